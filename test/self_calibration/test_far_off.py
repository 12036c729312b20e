"""Faults far outside the priors: no row is confidently wrong, and the right sensor is named."""

import pytest

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trials import restamped, run_trial
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow
known_limit = pytest.mark.xfail(
    reason="For a second or two, readings that are far off can follow the heave as the deck would."
)


def scenario(name, seed, duration_s=14, **changes):
    return preset(name, seed, duration_s=duration_s, landmarks=True, image_hz=10, **changes)


@pytest.mark.parametrize(
    ("name", "sensor", "shift_s"),
    [
        ("calm", "camera", 0.5),
        ("rough", "camera", 0.5),
        ("calm", "lidar", 0.3),
        ("rough", "lidar", 0.3),
    ],
)
def test_stamps_that_are_far_off_are_named(name, sensor, shift_s):
    trial = run_trial(scenario(name, 1), tamper=restamped(sensor, shift_s))
    assert not trial.wrong(4).any()
    assert any(word in " ".join(trial.tracker.problems()) for word in ("stamp", "time offset"))


@pytest.mark.parametrize("degrees", [15, -45, 90])
def test_a_turned_lidar_is_named(degrees):
    trial = run_trial(scenario("rough", 1), beam_error_deg=degrees)
    assert not trial.wrong(8).any()
    problems = trial.tracker.problems()
    assert any("lidar" in each and ("mount" in each or "direction" in each) for each in problems)
    assert not any("gyro" in each for each in problems)


@known_limit
def test_a_turned_lidar_does_not_pass_for_sound_in_a_blind_spell():
    trial = run_trial(scenario("calm", 1, 18, no_images_s=(11, 18)), beam_error_deg=30)
    assert not trial.wrong(8).any()


@known_limit
def test_tracking_returns_once_the_stamps_are_mended():
    def late_at_first(arrivals):
        arrivals = list(arrivals)
        early = [each for each in arrivals if each.t < 10]
        return [*restamped("lidar", -0.3)(early), *arrivals[len(early) :]]

    trial = run_trial(scenario("calm", 1, 36, imu_hz=50, lidar_hz=50), tamper=late_at_first)
    assert not trial.wrong(5).any()
    assert trial.at(35).state is State.TRACKING
    assert trial.distance_m[trial.usable(30)].worst < 0.05


@pytest.mark.parametrize(("name", "seed"), [("calm", 0), ("calm", 4), ("rough", 1), ("rough", 8)])
def test_cargo_and_the_load_in_the_beam_are_no_fault(name, seed):
    trial = run_trial(scenario(name, seed, 16, cargo_in_beam=True))
    assert any(each.distance.blocked for each in trial.estimates)
    assert State.LOST not in {each.distance.state for each in trial.estimates}
    assert not any("check" in each or "mend" in each for each in trial.tracker.problems())
