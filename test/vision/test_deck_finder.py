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
    """No patch counts in the image that it is cut from, so a new finder sees one image more."""
    if finder is None:
        finder = DeckFinder(rotations=True)
        watch(simulation, [times[0] - 0.1], finder)
    return [
        finder.update(ImageSample(t, simulation.image(t)), simulation.rig.camera) for t in times
    ]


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
    first, *_, last = watch(simulation, [0.0, 0.1, 0.2, 0.3, 0.6, 0.7, 0.8, 1.1, 1.2, 1.3, 1.4])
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
    patch = np.s_[170:310, 240:400]
    askew = DeckSimulation(preset("calm", 1, sea=0, heading_deg=25, containers=0)).image(0.0)[patch]
    finder, seen = DeckFinder(VisionSettings(refresh_s=0.5), rotations=True), []
    for t in np.arange(16) / 10:
        image = deck.image(t) if t > 0.2 else np.full((480, 640), 110, np.uint8)
        image[patch] = askew
        seen.append(finder.update(ImageSample(t, image), deck.rig.camera))
    assert errors_deg(deck, seen[1:5]).min() > 20
    assert errors_deg(deck, seen[-3:]).max() < 0.1


def test_tracking_goes_on_while_a_detection_waits_and_then_takes_its_lines():
    simulation, free = DeckSimulation(preset("rough", 9)), threading.Event()
    half = simulation.image(0.0)
    half[:, :320] = 110
    with ThreadPoolExecutor(1) as background:
        background.submit(free.wait, 60)
        finder = DeckFinder(VisionSettings(refresh_s=0.5), background, rotations=True)
        finder.update(ImageSample(0.0, half), simulation.rig.camera)
        meanwhile = watch(simulation, np.arange(1, 9) / 10, finder)
        free.set()
        background.submit(free.wait).result()  # One worker: the detection is over by then.
        after = watch(simulation, [0.9, 1.0, 1.1], finder)
    assert len(after[-1].lines) > 1.2 * len(meanwhile[-1].lines) > 0
    assert errors_deg(simulation, after).max() < 0.1


def test_the_papers_method_keeps_no_lines():
    simulation = DeckSimulation(preset("calm", 1))
    seen = watch(simulation, [0.0, 0.1], DeckFinder(VisionSettings(method="detect")))
    assert [len(each.lines) for each in seen] == [0, 0]
    assert errors_deg(simulation, seen).max() < 0.3
