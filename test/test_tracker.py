import gc
import sys

import numpy as np
import pytest

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trials import estimates, exact, run_trial, tracker_for
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "seed"), [("calm", 11), ("rough", 12), ("helideck", 13)])
def test_rendered_decks_are_tracked_with_honest_sigmas(name, seed):
    trial = run_trial(preset(name, seed, duration_s=8, image_hz=10), exact(), rendered=True)
    rows = trial.usable(5)
    assert rows[trial.t > 5].all()
    assert not trial.turns[rows].any()
    for errors, limit in ((trial.attitude_deg[rows], 0.04), (trial.distance_m[rows], 0.01)):
        assert errors.rms < limit
        assert errors.beyond_three_sigma < 0.05
    assert trial.at(7.9).protection_deg < 0.5
    assert trial.at(7.9).protection_m < 0.25


@pytest.mark.parametrize("sensor", ["no_images_s", "no_lidar_s", "no_crane_imu_s", "no_deck_imu_s"])
def test_sigma_follows_each_sensors_loss_and_return(sensor):
    changes = {"landmarks": True, "image_hz": 10, "sighting_noise_deg": 0.01, sensor: (7, 11)}
    trial = run_trial(preset("calm", 5, duration_s=14, **changes), exact())
    sigma = (trial.distance_m if sensor == "no_lidar_s" else trial.attitude_deg).sigma
    during, after = (sigma[trial.usable(t, t + 0.5)].mean() for t in (10.4, 13.4))
    assert during > 1.05 * after
    assert trial.at(10.5).state is (State.TRACKING if "imu" in sensor else State.COASTING)
    assert trial.at(13.5).state is State.TRACKING
    assert trial.distance_m[trial.usable(2)].beyond_three_sigma < 0.05


def test_heave_is_up_positive_and_about_its_mean():
    scenario = preset("calm", 2, duration_s=60, imu_hz=25, lidar_hz=25, image_hz=5)
    trial = run_trial(scenario)
    late = trial.t > 40
    plumb = DeckSimulation(scenario).truth(trial.t).plumb_m
    heave = np.array([each.heave_m for each in trial.estimates])
    assert np.std(plumb[late]) > 0.3
    assert np.abs(heave + plumb - plumb.mean())[late].max() < 0.15


def held_bytes(root):
    """The size of all that an object keeps alive, short of code."""
    seen, stack, total = set(), [root], 0
    while stack:
        item = stack.pop()
        if id(item) not in seen and not isinstance(item, type | type(sys) | type(held_bytes)):
            seen.add(id(item))
            total += sys.getsizeof(item)
            stack += gc.get_referents(item)
    return total


def test_five_minutes_leave_memory_flat_and_rotations_orthonormal():
    slow = {"imu_hz": 20, "lidar_hz": 5, "image_hz": 3, "landmarks": True}
    simulation = DeckSimulation(preset("calm", duration_s=300, **slow))
    tracker, sizes = tracker_for(simulation), []
    for row, estimate in enumerate(
        estimates(tracker, simulation, simulation.arrivals(), rate_hz=1)
    ):
        if row % 25 == 24:
            sizes.append(held_bytes(tracker))
            assert estimate.state.usable
    R, truth = estimate.attitude.R_camera_deck, simulation.truth(estimate.t)
    assert max(sizes[6:]) < 1.2 * max(sizes[:3])
    assert np.abs(R @ R.T - np.eye(3)).max() < 1e-12
    assert np.abs(R - truth.R_camera_deck).max() < np.radians(0.2)
