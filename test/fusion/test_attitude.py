import numpy as np
import pytest
from numpy.testing import assert_allclose
from quick_trials import ALWAYS, NO_IMUS, quick, usable_share

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trials import estimates, exact, run_trial, tracker_for
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(3))
def test_the_vessels_gyro_shows_the_bow(seed):
    trial = run_trial(quick("calm", seed, 10, mounts="random"), exact())
    assert usable_share(trial, 8) > 0.99
    assert not trial.turns[trial.usable()].any()
    assert trial.attitude_deg[trial.usable(8)].rms < 0.04


@pytest.mark.parametrize(
    "silent", [{"no_crane_imu_s": ALWAYS}, {"no_deck_imu_s": ALWAYS}, NO_IMUS], ids="+".join
)
def test_with_one_gyro_or_none_the_turn_never_jumps(silent):
    trial = run_trial(quick("calm", 4, 11, **silent), exact())
    assert usable_share(trial, 8) > 0.99
    assert len(set(trial.turns[trial.usable()])) == 1
    assert trial.attitude_deg[trial.usable()].rms < 0.2
    assert trial.attitude_deg[trial.usable()].beyond_three_sigma < 0.05


def test_a_still_deck_has_an_attitude_but_no_bow_and_no_distance():
    simulation = DeckSimulation(quick("calm", 0, 7, sea=0, crane_sea=0, slew_deg=0))
    tracker = tracker_for(simulation, exact())
    rows = list(estimates(tracker, simulation, simulation.arrivals(), rate_hz=5))
    assert rows[-1].attitude.state is State.TRACKING
    assert not rows[-1].attitude.bow_known
    assert not any(row.state.usable for row in rows)
    assert any("choose the landing spot" in each for each in tracker.problems())


def test_the_order_of_arrival_makes_no_difference():
    simulation = DeckSimulation(quick("calm", 2, 8))
    arrivals = list(simulation.arrivals())
    delays = np.random.default_rng(0).uniform(0, 0.3, len(arrivals))
    times = [
        each.t + delay * (each.t > 6 and each.sensor != "camera")
        for each, delay in zip(arrivals, delays, strict=True)
    ]

    def final(stream):
        tracker = tracker_for(simulation, exact())
        repeated = [each for each in stream for _ in range(2)]
        list(estimates(tracker, simulation, repeated, rate_hz=1))
        return tracker.estimate(8.0).attitude

    in_order, late = final(arrivals), final([arrivals[k] for k in np.argsort(times, kind="stable")])
    assert_allclose(late.R_camera_deck, in_order.R_camera_deck, atol=1e-4)
    assert late.sigma == pytest.approx(in_order.sigma, rel=0.02)


def test_steady_turning_is_not_learnt_as_bias():
    trial = run_trial(quick("calm", 1, 25, turn_deg_s=1.0, no_images_s=(15, 25)), exact())
    assert trial.at(24).attitude.state is State.COASTING
    assert trial.attitude_deg[trial.t > 15].worst < 0.3


def test_without_any_sensor_the_deck_is_lost_and_then_found_in_the_same_turn():
    gap = dict.fromkeys(["no_images_s", "no_crane_imu_s", "no_deck_imu_s"], (7, 12))
    trial = run_trial(quick("calm", 3, 20, **gap), exact())
    assert usable_share(trial, 6, 7) > 0.99
    assert not trial.usable(9, 12).any()
    assert usable_share(trial, 19) > 0.99
    assert not trial.wrong().any()
    assert not trial.turns[trial.usable()].any()
    assert abs(trial.distance_m.error[-1]) < 0.02


@pytest.mark.parametrize(
    ("width", "height", "silent", "used_hz"),
    [(640, 480, {}, 10), (1280, 720, {}, 7.5), (1280, 720, NO_IMUS, 30)],
)
def test_images_at_30_hz_are_skipped_only_while_the_gyros_bridge_them(
    width, height, silent, used_hz
):
    sizes = {"width": width, "height": height, "image_hz": 30}
    simulation = DeckSimulation(preset("calm", 1, duration_s=8, landmarks=True, **sizes, **silent))
    tracker, used = tracker_for(simulation), []

    def thinned():
        for arrival in simulation.arrivals():
            if arrival.sensor != "camera" or not tracker.pass_over_image(arrival.sample.t):
                used.extend([arrival.sample.t] * (arrival.sensor == "camera"))
                yield arrival

    last = list(estimates(tracker, simulation, thinned(), rate_hz=1))[-1]
    assert last.attitude.state is State.TRACKING
    assert 1 / np.median(np.diff(used[-20:])) == pytest.approx(used_hz, rel=0.05)
