"""Decks of other shapes, and ships that move in other ways."""

import cv2
import numpy as np
import pytest

from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_scene import BeamTarget
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.simulation.seaway import inertial_readings

T = np.arange(0, 20, 0.1)


@pytest.mark.parametrize(("name", "height_m"), [("platform", 3), ("low_load", 0.3), ("barge", 0.4)])
def test_the_beam_starts_on_what_is_raised(name, height_m):
    for seed in range(5):
        simulation = DeckSimulation(preset(name, seed, crew=0))
        assert np.median(simulation.beam_end(T[:30])[:, 2]) == pytest.approx(height_m)


def test_crew_walk_through_the_beam_in_a_still_harbour():
    for seed in range(5):
        surfaces = DeckSimulation(preset("harbour", seed)).beam_on(T)
        assert set(surfaces) == {BeamTarget.DECK, BeamTarget.CREW}
        assert 0.05 < (surfaces == BeamTarget.CREW).mean() < 0.4


def test_a_cambered_deck_is_a_parabola_to_the_beam_and_in_the_images():
    simulation = DeckSimulation(preset("cambered", 1, containers=0, height_m=8, tilt_deg=10))
    first, second = (simulation.image(t) for t in (0.0, 2.0))
    pixels = cv2.goodFeaturesToTrack(first, 200, 0.02, 10)
    points = np.array([simulation.point_at(0.0, pixel) for pixel in pixels])
    on_deck = np.abs(points[:, 1]) < 7
    pixels, points = pixels[on_deck], points[on_deck]
    assert points[:, 2] == pytest.approx(-16 / 50 * (points[:, 1] / 8) ** 2, abs=0.002)

    def expected(points):
        pose = simulation.truth(2.0).T_camera_deck
        return simulation.rig.camera.pixels(points @ pose[:3, :3].T + pose[:3, 3])

    guess = expected(points).astype(np.float32).reshape(pixels.shape).copy()
    flags = cv2.OPTFLOW_USE_INITIAL_FLOW
    found = cv2.calcOpticalFlowPyrLK(first, second, pixels, guess, winSize=(11, 11), flags=flags)[0]
    eye = np.linalg.inv(simulation.truth(0.0).T_camera_deck)[:3, 3]
    flat = eye + (points - eye) * eye[2] / (eye[2] - points[:, 2:])
    misses = [
        np.linalg.norm(found.reshape(-1, 2) - expected(each), axis=1) for each in (points, flat)
    ]
    low = points[:, 2] < -0.05
    assert np.median(misses[0][low]) < 0.5 * np.median(misses[1][low])


def test_a_turn_under_way_pulls_the_accelerometers_sideways():
    seaway = DeckSimulation(preset("under_way", sea=0, speed_m_s=6, turn_deg_s=2)).seaway
    _, force = inertial_readings(seaway.deck, np.eye(4), np.array([0.0, 500.0]))
    assert force == pytest.approx(np.tile([0, 6 * np.radians(2), 9.81], (2, 1)), abs=1e-5)


def test_the_ship_follows_a_log_without_its_rounding(tmp_path):
    t = np.arange(0, 30, 0.01)
    motion = np.sin(np.outer(t, (0.6, 0.8, 0.7))) * (3, 1, 0.5)
    table = np.column_stack([1.7e9 + t, motion])
    np.savetxt(
        tmp_path / "log.csv", table, "%.2f", ",", header="t,roll_deg,pitch_deg,heave_m", comments=""
    )
    simulation = DeckSimulation(preset("calm", motion_log=str(tmp_path / "log.csv")))
    inner = slice(500, 2500)
    truth = simulation.truth(t[inner])
    assert pytest.approx(motion[inner, :2], abs=0.01) == np.degrees([truth.roll, truth.pitch]).T
    centre = simulation.seaway.deck(t[inner]) @ (8, 0, -3, 1)
    assert centre[:, 2] + 3 == pytest.approx(motion[inner, 2], abs=0.005)
    _, force = inertial_readings(simulation.seaway.deck, np.eye(4), np.arange(0, 90, 0.01))
    assert np.abs(np.diff(force, axis=0)).max() < 0.05


def test_a_field_of_view_sets_the_lens_and_the_lidar_may_be_absent():
    simulation = DeckSimulation(preset("high", duration_s=1, lidar=False, distortion=0))
    left, right = simulation.rig.camera.rays(np.array([[0.0, 240], [640, 240]]))
    assert np.degrees(np.arccos(left @ right)) == pytest.approx(37, abs=0.1)
    assert {each.sensor for each in simulation.arrivals()} == {"camera", "crane_imu", "deck_imu"}
