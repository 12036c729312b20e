"""No fault gives wrong usable rows; tracking returns; and no healthy sensor is blamed."""

from dataclasses import replace

import pytest
from quick_trials import quick, usable_share

from ship_deck_estimation.evaluation.trials import altered, record, restamped, run_trial, track
from ship_deck_estimation.simulation.faults import Fault, with_faults
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow

BLAME = {"lidar": "The lidar is", "crane_imu": "The crane's", "deck_imu": "The vessel's"}


def check(trial, fault):
    score = trial.score()
    assert usable_share(trial, fault.start_s - 1, fault.start_s - 0.2) > 0.99
    assert score.misleading_s <= 0.5
    assert usable_share(trial, fault.end_s + 10) > 0.99
    for sensor in BLAME.keys() - set(fault.sensors):
        assert not any(text.startswith(BLAME[sensor]) for text in score.messages)


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        ("lidar_drift", 0.05),
        ("lidar_unit", 1),
        ("lidar_hang", 1),
        ("deck_imu_hang", 1),
        ("crane_gyro_bias", 2),
        ("crane_imu_axis_swap", 1),
        ("camera_clock_step", 0.3),
    ],
)
def test_a_passing_fault(kind, size):
    fault = Fault(kind, 10, 13, size)
    check(
        run_trial(quick("installed", 0, 24), tamper=lambda all_: with_faults(all_, [fault])), fault
    )


@pytest.fixture(scope="module")
def recording():
    return record(preset("installed", 0, duration_s=24, imu_hz=50, lidar_hz=50))


@pytest.mark.parametrize(
    ("kind", "size"), [("camera_hang", 1), ("camera_zoom", 0.03), ("camera_mirror", 1)]
)
def test_a_passing_fault_of_the_images(recording, kind, size):
    fault = Fault(kind, 10, 13, size)
    check(track(recording, faults=[fault]), fault)


def test_a_new_map_does_not_forgive_a_shifted_image(recording):
    trial = track(recording, faults=[Fault("camera_shift", 10, size=25)])
    assert usable_share(trial, 9, 9.8) > 0.99
    assert trial.score().misleading_s <= 0.5


def test_the_bow_stays_put_when_a_new_map_has_no_lines():
    def without_lines(seen):
        bare = replace(seen, lines=seen.lines[:0], line_sigmas=seen.line_sigmas[:0], rotation=None)
        return bare if seen.t > 15 else seen

    scenario = quick("installed", 3, 38, no_images_s=(15, 28))
    trial = run_trial(scenario, tamper=altered("camera", without_lines))
    assert usable_share(trial, 36) > 0.99
    assert trial.errors["yaw_deg"][trial.usable(36)].rms < 0.5


def test_a_zoom_that_creeps_is_not_blamed_on_the_lidar(recording):
    fault = Fault("camera_zoom_drift", 9, 13, 0.002)
    check(track(recording, faults=[fault]), fault)


@pytest.mark.parametrize(
    ("sensor", "shift_s", "word"), [("camera", 0.5, "stamps"), ("lidar", 0.3, "lidar")]
)
def test_stamps_that_are_far_off_are_noticed(sensor, shift_s, word):
    trial = run_trial(quick("rough", 1, 14), tamper=restamped(sensor, shift_s))
    assert not trial.wrong().any()
    assert any(word in each for each in trial.messages)


@pytest.mark.parametrize("degrees", [15, -45, 90])
def test_a_turned_lidar_is_named(degrees):
    trial = run_trial(quick("rough", 1, 14), beam_error_deg=degrees)
    assert not trial.wrong().any()
    problems = trial.tracker.problems()
    assert any("lidar" in each and "mount" in each for each in problems)
    assert not any("gyro" in each for each in problems)


def test_a_turned_lidar_does_not_pass_for_sound_in_a_blind_spell():
    trial = run_trial(quick("calm", 1, 18, no_images_s=(11, 18)), beam_error_deg=30)
    assert not trial.wrong().any()
    assert trial.tracker.estimate(18).attitude.state.usable


def test_tracking_returns_once_the_stamps_are_mended():
    fault = Fault("lidar_clock_step", 0, 10, -0.3)
    trial = run_trial(quick("calm", 1, 36), tamper=lambda all_: with_faults(all_, [fault]))
    assert not trial.wrong(5).any()
    assert usable_share(trial, 30) > 0.99
    assert trial.distance_m[trial.usable(30)].worst < 0.05
