import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.samples import ImageSample
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.vision.deck_finder import DeckFinder, VisionSettings


def watch(simulation, times, finder=None):
    finder = finder or DeckFinder(rotations=True)
    return [
        finder.update(ImageSample(t, simulation.image(t)), simulation.rig.camera) for t in times
    ]


def share_on_the_left(seen):
    return np.mean(np.vstack([each.lines for each in seen])[..., 0] < 220)


def errors_deg(simulation, sightings):
    truth = Rotation.from_matrix(simulation.truth([each.t for each in sightings]).R_camera_deck)
    seen = Rotation.from_matrix([each.rotation.R_camera_deck for each in sightings])
    turns = Rotation.create_group("C4")
    errors = np.array([(seen.inv() * truth * turns[k]).magnitude() for k in range(4)])
    return np.degrees(errors[errors.sum(axis=1).argmin()])


@pytest.mark.parametrize(
    ("name", "seed", "changes", "limit_deg"),
    [
        ("calm", 3, {}, 0.04),
        ("calm", 4, {"tilt_deg": 50, "distortion": -0.25}, 0.04),
        ("calm", 5, {"tilt_deg": 10, "lens": "equidistant"}, 0.04),
        ("calm", 6, {"glare": 1.0}, 0.05),
        ("calm", 7, {"blur_px": 1.5}, 0.15),
        ("calm", 8, {"light": 0.2}, 0.1),
        ("rough", 9, {}, 0.04),
        ("helideck", 10, {}, 0.05),
    ],
)
@pytest.mark.slow
def test_tracked_lines_give_the_rotation_and_an_honest_sigma(name, seed, changes, limit_deg):
    simulation = DeckSimulation(preset(name, seed, **changes))
    sightings = watch(simulation, np.arange(20) / 10)
    errors = errors_deg(simulation, sightings)
    sigmas = np.degrees([np.sqrt(each.rotation.covariance.trace()) for each in sightings])
    assert np.sqrt(np.mean(errors**2)) < limit_deg
    assert (errors < 3.5 * sigmas).all()


def test_patches_keep_to_the_deck_through_dropped_frames():
    simulation = DeckSimulation(preset("rough", 2))
    _, first, *_, last = watch(simulation, [0.0, 0.1, 0.2, 0.3, 0.6, 0.7, 0.8, 1.1, 1.2, 1.3, 1.4])
    places = [
        np.array([simulation.point_at(each.t, pixel) for pixel in each.pixels[rows]])
        for each, rows in zip((first, last), first.shared_with(last), strict=True)
    ]
    assert len(places[0]) > len(first.ids) / 2
    assert np.nanmedian(np.linalg.norm(places[1] - places[0], axis=1)) < 0.005


def test_spray_gives_no_answer_and_the_deck_is_found_again():
    simulation = DeckSimulation(preset("calm", 1, blind_s=(0.25, 1.25)))
    seen = watch(simulation, [0.0, 0.1, 0.2, 0.3, 1.2, 1.3, 1.4])
    assert [isinstance(each, Miss) for each in seen] == [False] * 3 + [True] * 2 + [False] * 2
    assert errors_deg(simulation, seen[-2:]).max() < 0.1


def test_a_lock_on_a_patch_of_askew_lines_gives_way_to_the_deck():
    deck = DeckSimulation(preset("calm", 1, sea=0, heading_deg=0))
    patch = np.s_[120:360, 180:460]
    askew = DeckSimulation(preset("calm", 1, sea=0, heading_deg=25, containers=0)).image(0.0)[patch]
    finder, seen = DeckFinder(VisionSettings(refresh_s=0.5), rotations=True), []
    for t in np.arange(24) / 10:
        image = deck.image(t) if t > 0.6 else np.zeros((480, 640), np.uint8) + 110
        image[patch] = askew
        seen.append(finder.update(ImageSample(t, image), deck.rig.camera))
    assert errors_deg(deck, seen[4:7]).min() > 20
    assert errors_deg(deck, seen[-3:]).max() < 0.1


def test_tracking_goes_on_while_a_detection_waits_and_then_takes_its_lines():
    simulation, free = DeckSimulation(preset("rough", 9)), threading.Event()
    half = simulation.image(0.0)
    half[:, :320] = 110
    with ThreadPoolExecutor(1) as background:
        finder = DeckFinder(VisionSettings(refresh_s=0.5), background, rotations=True)
        free.set()
        for t in np.arange(-4, 1) / 10:
            finder.update(ImageSample(t, half), simulation.rig.camera)
            background.submit(free.wait).result()
        free.clear()
        background.submit(free.wait, 60)
        meanwhile = watch(simulation, np.arange(1, 9) / 10, finder)
        free.set()
        background.submit(free.wait).result()  # One worker: the detection is over by then.
        after = watch(simulation, [0.9, 1.0, 1.1], finder)
    assert share_on_the_left(after) > 0.2 > share_on_the_left(meanwhile)
    assert errors_deg(simulation, after).max() < 0.1


def test_the_papers_method_finds_the_rotation_in_each_image_alone():
    simulation = DeckSimulation(preset("calm", 1))
    seen = watch(simulation, [0.0, 0.1], DeckFinder(VisionSettings(method="detect")))
    assert errors_deg(simulation, seen).max() < 0.3
