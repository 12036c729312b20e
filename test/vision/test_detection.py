import csv

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.images import read_image
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.vision.detection import detect_deck
from ship_deck_estimation.vision.overlay import draw_overlay

CAMERA = Camera(640, 480, Pinhole(500.0, 500.0, 320.0, 240.0))


def error_deg(R, truth, symmetry):
    misfit = (truth * Rotation.create_group(symmetry)).inv() * Rotation.from_matrix(R)
    return np.degrees(misfit.magnitude().min())


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("calm", {"tilt_deg": 0}),
        ("calm", {"tilt_deg": 50}),
        ("calm", {"lens": "equidistant", "focal": 0.55}),
        ("calm", {"light": 0.25}),
        ("rough", {}),
        ("helideck", {}),
    ],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_deck_is_found_with_its_normal_as_z(name, changes, seed):
    simulation = DeckSimulation(preset(name, seed, **changes))
    fit = detect_deck(simulation.image(1.0), simulation.rig.camera).fit
    error = error_deg(fit.R, Rotation.from_matrix(simulation.truth(1.0).R_camera_deck), "C4")
    assert error < min(0.8, 4 * np.degrees(np.sqrt(fit.covariance.trace())))


def test_the_same_image_gives_the_same_answer():
    simulation = DeckSimulation(preset("calm"))
    first, second = (detect_deck(simulation.image(0.0), simulation.rig.camera) for _ in range(2))
    assert (first.fit.R == second.fit.R).all()


def test_a_blank_image_and_stripes_give_reasons():
    stripes = np.tile(np.where(np.arange(640) % 40 < 12, 60, 190).astype(np.uint8), (480, 1))
    assert detect_deck(np.zeros((480, 640), np.uint8), CAMERA) == Miss("no straight lines")
    assert detect_deck(stripes, CAMERA) == Miss("lines in one direction only")


def test_a_refused_images_overlay_shows_its_lines():
    stripes = np.tile(np.where(np.arange(640) % 40 < 12, 60, 190).astype(np.uint8), (480, 1))
    for image, edges in ((stripes, 30), (0 * stripes, 0)):
        overlay = draw_overlay(image, CAMERA, detect_deck(image, CAMERA)).astype(int)
        yellow = overlay[240, :, 2] - overlay[240, :, 0] > 60
        assert np.diff(yellow).sum() // 2 == pytest.approx(edges, abs=1)


def test_gravity_vetoes_a_wall_as_the_deck():
    simulation = DeckSimulation(preset("calm", 1, containers=0))
    image, camera = simulation.image(1.0), simulation.rig.camera
    R = simulation.truth(1.0).R_camera_deck
    # Were `up` along the planks, they would be a wall, seen squarely.
    rough_up = Rotation.from_rotvec(np.radians(18) * R[:, 1]).apply(R[:, 0])
    assert detect_deck(image, camera, up=rough_up).fit.R[:, 2] @ R[:, 0] > 0.9999
    assert isinstance(detect_deck(image, camera, up=R.sum(axis=1) / 3**0.5), Miss)


@pytest.mark.parametrize("seed", range(4))
def test_waves_and_scattered_sticks_give_no_answer(seed):
    rng = np.random.default_rng(seed)
    waves = cv2.GaussianBlur(rng.normal(size=(480, 640)), (0, 0), 2 + 2 * seed, sigmaY=2)
    waves = cv2.normalize(waves, None, 0, 255, cv2.NORM_MINMAX).astype(np.uint8)
    sticks = np.full((480, 640), 100, np.uint8)
    for start, end in rng.integers(0, 640, (10 + 20 * seed, 2, 2)).tolist():
        cv2.line(sticks, start, end, 230, 5, cv2.LINE_AA)
    assert isinstance(detect_deck(waves, CAMERA), Miss)
    assert isinstance(detect_deck(sticks, CAMERA), Miss)


@pytest.mark.parametrize(
    ("name", "median_deg", "over_2_deg"), [("york", 1.2, 0.2), ("chessboard", 0.8, 0.08)]
)
def test_real_photographs(shared_data, name, median_deg, over_2_deg):
    folder = shared_data / "photos" / name
    camera, errors, sigmas = read_camera(folder / "camera.yaml"), [], []
    for image, *quaternion in list(csv.reader((folder / "truth.csv").read_text().splitlines()))[1:]:
        seen = detect_deck(read_image(folder / "images" / image), camera)
        truth = Rotation.from_quat(np.array(quaternion, float))
        errors.append(np.inf if isinstance(seen, Miss) else error_deg(seen.fit.R, truth, "O"))
        sigmas.append(np.inf if isinstance(seen, Miss) else seen.fit.covariance.trace() ** 0.5)
    assert 0.5 < np.median(errors) / np.degrees(np.median(sigmas)) < 2
    assert np.median(errors) <= median_deg
    assert np.mean(np.array(errors) > 2) <= over_2_deg
