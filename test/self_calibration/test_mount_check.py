"""The online check names real faults, and only those."""

import dataclasses
import re
import tracemalloc

import numpy as np
import pytest
from ship_deck_estimation.self_calibration.mount_check import MountCheck

from calibration_nodes.mounts.gyro_track import GyroTrack
from calibration_nodes.mounts.mount_model import PARAMETERS, GyroMount
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

SOUND = np.eye(3)
QUICK = {"duration_s": 45, "imu_hz": 25, "lidar_hz": 1, "no_images_s": [], "mounts": "aligned"}

pytestmark = pytest.mark.slow


def feed(stage, seed=0, crane=SOUND, deck=SOUND, see=lambda measurement: measurement, **changes):
    """Every warning that is ever given, with these faults applied to the rates."""
    simulation = DeckSimulation(preset("rough", seed, **{**QUICK, **changes}))
    R_camera_imu = simulation.rig.T_tip_camera[:3, :3].T
    warnings = {}
    for _, sensor, sample in simulation.arrivals():
        if sensor == "crane_imu":
            stage.add_crane_imu(ImuSample(sample.t, crane @ R_camera_imu @ sample.rate, None))
        elif sensor == "deck_imu":
            stage.add_deck_imu(ImuSample(sample.t, deck @ sample.rate, None))
        elif sensor == "camera":
            stage.add_sighting(see(sample))
            warnings |= dict.fromkeys(stage.warnings())
    return list(warnings)


def turn(*degrees):
    return so3.exp(np.radians(degrees))


@pytest.mark.parametrize(
    ("faults", "named", "size"),
    [
        ({"crane": turn(0, 4, 0)}, "crane's gyro is turned", 4),
        ({"crane": turn(180, 0, 0)}, "crane's gyro is turned", 180),
        ({"deck": turn(0, 0, 5)}, "deck's gyro is turned", 5),
        ({"deck": turn(90, 0, 0)}, "deck's gyro is turned", 90),
        ({"crane": turn(10, 0, 0), "crane_sea": 0}, "crane's gyro is turned", 9.5),
        ({"crane_imu_offset_s": -0.08}, "crane's gyro is stamped .* later", 80),
        ({"deck_imu_offset_s": 0.4}, "deck's gyro is stamped .* earlier", 400),
        ({"crane": np.diag([1, -1, 1])}, "crane's gyro is left-handed", None),
        ({"deck": np.diag([1, 1, -1])}, "deck's gyro is left-handed", None),
        ({"crane": np.degrees(SOUND)}, "crane's gyro is in deg/s", None),
        ({"deck": np.degrees(SOUND)}, "deck's gyro is in deg/s", None),
    ],
)
def test_a_fault_is_named_with_its_size_and_nothing_else_is(faults, named, size):
    stage = MountCheck()
    assert all(re.search(named, warning) for warning in feed(stage, **faults))
    (warning,) = stage.warnings()
    if size:
        assert float(re.search(r"[\d.]+", warning)[0]) == pytest.approx(size, rel=0.12)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sea": 0, "slew_deg": 0},
        {"sea": 0.2},
        {"crane_sea": 0},
        {"crane_sea": 0, "slew_deg": 0, "turn_deg_s": 1},
        {"sighting_noise_deg": 0.5},
        {"gyro_noise_deg": 0.05, "gyro_bias_deg_s": 2, "scale_error": 0.01},
        {"no_crane_imu_s": [0, 99]},
        {"no_deck_imu_s": [0, 99]},
        {"no_deck_imu_s": [10, 15], "no_images_s": [20, 30]},
        {"image_hz": 2, "imu_hz": 10},
    ],
)
def test_sound_sensors_are_never_blamed(changes):
    assert [feed(MountCheck(), seed, **changes) for seed in (1, 2)] == [[], []]


def test_quarter_turns_outliers_and_a_spell_on_askew_cargo_are_not_blamed_on_the_gyros():
    rng = np.random.default_rng(0)

    def see(measurement):
        R = measurement.R_camera_deck @ QUARTER_TURNS[rng.integers(4)]
        R = R @ turn(0, 0, 25 * (12 < measurement.t < 20))
        R = R @ turn(*rng.normal(0, 30 * (rng.random() < 0.02), 3))
        return dataclasses.replace(measurement, R_camera_deck=R)

    assert feed(MountCheck(), see=see, duration_s=65) == []
    assert "turned" in feed(MountCheck(), see=see, duration_s=65, crane=turn(5, 0, 0))[-1]


def test_wild_samples_neither_raise_a_warning_nor_hide_one():
    rng = np.random.default_rng(0)

    class Disturbed(MountCheck):
        def add_deck_imu(self, sample):
            spike = rng.choice([0, 30, np.nan], p=[0.99, 0.005, 0.005]) * rng.normal(size=3)
            super().add_deck_imu(ImuSample(sample.t, sample.rate + spike, None))

    assert feed(Disturbed()) == []
    assert "crane's gyro is turned 8." in feed(Disturbed(), crane=turn(8.5, 0, 0))[-1]


@pytest.mark.parametrize("R_camera_deck", [np.eye(3), np.full((3, 3), np.nan)])
def test_noiseless_and_unfit_measurements_are_survived(R_camera_deck):
    def see(measurement):
        return dataclasses.replace(measurement, R_camera_deck=R_camera_deck, covariance=0 * SOUND)

    assert feed(MountCheck(), crane=0 * SOUND, deck=0 * SOUND, see=see) == []


def test_a_warning_ends_when_a_restarted_recording_is_sound():
    stage = MountCheck()
    assert feed(stage, crane=turn(0, 10, 0))
    feed(stage)
    assert stage.warnings() == []


def test_memory_stays_bounded_without_images():
    stage, sizes = MountCheck(), []
    tracemalloc.start()
    for t in np.arange(0, 600, 0.06).tolist():
        stage.add_deck_imu(ImuSample(t, np.ones(3), None))
        if t % 300 > 299.9:
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 1.05 * sizes[0]


def test_the_jacobian_agrees_with_finite_differences():
    stamps = np.arange(0, 10, 0.002)
    gyro = GyroTrack(stamps, np.sin(np.outer(stamps, [0.5, 0.7, 0.9])))
    mount = GyroMount(turn(20, -50, 70), 0.03, np.array([0.01, 0.02, -0.03]), np.full(3, 0.01))
    t = np.arange(1, 9, 0.1)
    steps = 1e-6 * np.eye(PARAMETERS)
    differences = [mount.moved(step).turns(gyro, t) - mount.turns(gyro, t) for step in steps]
    assert mount.jacobian(gyro, t) == pytest.approx(np.stack(differences, -1) / 1e-6, abs=2e-4)
