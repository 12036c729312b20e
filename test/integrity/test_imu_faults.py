"""What rests on a sensor that is mounted or wired wrongly is NaN, and nothing else is absurd."""

import math
from dataclasses import replace

import numpy as np
import pytest
from quick_trials import quick

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trials import altered, estimates, tracker_for
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.simulation.deck import DeckSimulation

pytestmark = pytest.mark.slow

DOWN = np.array([1.0, -1.0, -1.0])
FAULTS = {
    "force reversed": lambda each: replace(each, force=-each.force),
    "forward-right-down": lambda each: replace(
        each, rate=DOWN * each.rate, force=DOWN * each.force
    ),
    "gyro reversed": lambda each: replace(each, rate=-each.rate),
    "on its side": lambda each: replace(
        each, rate=np.roll(each.rate, 1), force=np.roll(each.force, 1)
    ),
}


def track(tamper, start_s=0.0, **changes):
    scenario = quick("calm", 3, 14, sea=2, **changes)
    simulation = DeckSimulation(scenario)
    tracker = tracker_for(simulation)
    rows = list(estimates(tracker, simulation, tamper(simulation.arrivals()), rate_hz=20))
    rows = [each for each in rows if each.t > start_s]
    return rows, simulation.truth([each.t for each in rows]), " ".join(tracker.problems())


def assert_nothing_absurd(rows, truth):
    """Each figure is NaN, or near the truth, or has a sigma that says how far it is."""
    for index, row in enumerate(rows):
        pairs = [(row.roll - truth.roll[index], row.sigma_roll)]
        pairs += [(row.pitch - truth.pitch[index], row.sigma_pitch)]
        if row.attitude and not row.attitude.bow_known:  # The angles may be each other's.
            tilt = math.hypot(row.roll, row.pitch) - math.hypot(
                truth.roll[index], truth.pitch[index]
            )
            pairs = [(tilt, max(row.sigma_roll, row.sigma_pitch))]
        assert not any(abs(error) > max(5 * sigma, math.radians(1)) for error, sigma in pairs), (
            row.t
        )
        assert not abs(row.heave_m) > np.ptp(truth.plumb_m) + 0.5, row.t
        if row.state.usable:
            turns = row.attitude.R_camera_deck.T @ truth.R_camera_deck[index] @ QUARTER_TURNS
            assert so3.angle(turns).min() < max(5 * row.attitude.sigma, math.radians(0.5)), row.t
            error_m = row.distance.distance_m - truth.distance_m[index]
            assert abs(error_m) < max(5 * row.distance.sigma_m, 0.15), row.t
        else:
            assert math.isnan(row.heave_m)
            assert row.spot is None


@pytest.mark.parametrize("fault", ["force reversed", "on its side"])
@pytest.mark.parametrize(("body", "name"), [("crane", "crane's"), ("deck", "vessel's")])
def test_an_imu_that_feels_no_gravity_from_below_is_excluded(body, name, fault):
    rows, truth, problems = track(altered(f"{body}_imu", FAULTS[fault]))
    assert_nothing_absurd(rows, truth)
    assert f"The {name} IMU" in problems
    assert {"crane_imu", "deck_imu"} & {*rows[-1].excluded} == {f"{body}_imu"}
    assert rows[-1].state.usable


@pytest.mark.parametrize("body", ["crane", "deck"])
def test_a_reversed_gyro_leaves_nothing_usable_and_says_why(body):
    rows, _, problems = track(altered(f"{body}_imu", FAULTS["gyro reversed"]))
    assert not any(row.state.usable for row in rows)
    assert "disagree" in problems


@pytest.mark.parametrize("fault", ["forward-right-down", "gyro reversed"])
def test_roll_and_pitch_are_withheld_where_the_only_imu_is_faulty(fault):
    rows, truth, _ = track(altered("crane_imu", FAULTS[fault]), no_deck_imu_s=(0, 99))
    assert_nothing_absurd(rows, truth)
    assert math.isnan(rows[-1].roll)
    assert rows[-1].sigma_roll == math.inf


@pytest.mark.parametrize(
    "change",
    [lambda m: 12.0, lambda m: math.nan],
    ids=["stuck", "dead"],
)
def test_a_faulty_lidar_leaves_the_metres_to_the_accelerometers(change):
    fault = altered("lidar", lambda each: replace(each, range_m=change(each.range_m)))
    rows, truth, _ = track(fault, start_s=8)
    assert_nothing_absurd(rows, truth)
    assert rows[-1].state is State.COASTING
    assert rows[-1].distance.sigma_m > 0.03
