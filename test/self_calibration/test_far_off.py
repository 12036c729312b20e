import re

import pytest

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trials import restamped, run_trial
from ship_deck_estimation.simulation.scenario import preset


def scenario(name, seed, duration_s=12, **changes):
    return preset(name, seed, duration_s=duration_s, sighting_noise_deg=0.01, **changes)


@pytest.mark.parametrize("name", ["calm", "rough"])
@pytest.mark.parametrize(
    ("sensor", "shift_s", "named"),
    [("camera", 0.5, "0.50 s earlier"), ("lidar", 0.3, "0.30 s later")],
)
def test_stamps_that_are_far_off_are_named_and_no_later_row_is_usable(name, sensor, shift_s, named):
    trial = run_trial(scenario(name, 1), tamper=restamped(sensor, shift_s))
    assert not trial.usable(4).any()
    assert named in " ".join(trial.tracker.problems())


@pytest.mark.parametrize("degrees", [15, -45, 90])
def test_a_turned_lidar_is_named_with_its_angle(degrees):
    trial = run_trial(scenario("rough", 1), beam_error_deg=degrees)
    assert not trial.usable(8).any()
    (problem,) = trial.tracker.problems()
    assert int(re.search(r"point (\d+)°", problem)[1]) == pytest.approx(abs(degrees), abs=2)


def test_a_fault_that_a_whole_wave_has_shown_outlasts_a_blind_spell():
    trial = run_trial(scenario("calm", 1, 18, no_images_s=(11, 18)), beam_error_deg=30)
    assert {each.state for each in trial.estimates if each.t > 8} == {State.LOST}


def test_tracking_returns_once_the_stamps_are_mended():
    def late_at_first(arrivals):
        arrivals = list(arrivals)
        early = [each for each in arrivals if each.t < 10]
        return [*restamped("lidar", -0.3)(early), *arrivals[len(early) :]]

    trial = run_trial(scenario("calm", 1, 36, imu_hz=25, lidar_hz=50), tamper=late_at_first)
    assert not trial.usable(5, 20).any()
    assert trial.at(35).state is State.TRACKING
    assert trial.distance_m[trial.usable(20)].worst < 0.05


@pytest.mark.parametrize(("name", "seed"), [("calm", 0), ("calm", 4), ("rough", 1), ("rough", 8)])
def test_cargo_and_the_load_in_the_beam_are_no_fault(name, seed):
    trial = run_trial(scenario(name, seed, 16, cargo_in_beam=True))
    assert any(each.distance.blocked for each in trial.estimates)
    assert State.LOST not in {each.distance.state for each in trial.estimates}
