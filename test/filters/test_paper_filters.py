"""The paper's two filters, against closed forms and on simulated seas."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.estimates import RotationMeasurement, State
from ship_deck_estimation.evaluation.trials import altered, run_trial
from ship_deck_estimation.filters.attitude import AttitudeFilter
from ship_deck_estimation.filters.complementary import ComplementaryFilter, ComplementarySettings
from ship_deck_estimation.filters.gains import observer_gains
from ship_deck_estimation.filters.gyro import Gyro
from ship_deck_estimation.filters.low_pass import RangeFilter
from ship_deck_estimation.samples import ImuSample, RangeSample
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.tracker_settings import read_settings

PAPER = read_settings(Path("config/paper.yaml"))
NEVER = (0, 1000)


def turn(vector):
    return Rotation.from_rotvec(vector).as_matrix()


def trial_of(seed=0, tamper=iter, **changes):
    quick = {"duration_s": 10, "imu_hz": 50, "lidar_hz": 50, "sighting_noise_deg": 0.05}
    return run_trial(preset("calm", seed, **quick | changes), PAPER, tamper=tamper)


def test_the_gains_are_the_papers_for_a_small_step_and_a_lines_fit_at_first():
    assert observer_gains(1e-4, 7, 2, 10**6) == pytest.approx((7e-4, 2e-4), rel=1e-3)
    times, values = 0.1 * np.arange(5), np.random.default_rng(0).normal(size=5)
    value, rate = values[0], 0.0
    for count, measured in enumerate(values[1:], 2):
        to_value, to_rate = observer_gains(0.1, 1, 0.1, count)
        error = measured - value - 0.1 * rate
        value, rate = value + 0.1 * rate + to_value * error, rate + to_rate * error
    assert (rate, value) == pytest.approx(np.polyfit(times - times[-1], values, 1))


def test_both_biases_are_learnt_while_the_crane_slews():
    crane_rate, deck_rate = np.array([0, 0, 0.3]), np.array([0.02, 0, 0])
    crane_bias, deck_bias = np.array([0.01, 0, 0]), np.array([0, -0.02, 0])
    crane, deck = Gyro(), Gyro()
    core = ComplementaryFilter(ComplementarySettings(), 0.0, np.eye(3), crane, deck)
    for t in np.arange(0, 80, 0.1):
        crane.add(ImuSample(t, crane_rate + crane_bias, np.zeros(3)))
        deck.add(ImuSample(t, deck_rate + deck_bias, np.zeros(3)))
        if t:
            core.advance(t)
            core.correct(core.error(turn(-t * crane_rate) @ turn(t * deck_rate)))
    later = t + 10
    truth = turn(-later * crane_rate) @ turn(later * deck_rate)
    assert np.degrees(Rotation.from_matrix(core.predict(later).T @ truth).magnitude()) < 0.2


def test_the_low_pass_lags_by_the_acceleration_times_its_time_constant_squared():
    low_pass = RangeFilter()
    for t in np.arange(0, 2, 0.001):
        low_pass.add_range(RangeSample(t, 10 + 3 * t**2 / 2))
        low_pass.add_range(RangeSample(t + 1e-4, np.nan))
        low_pass.add_range(RangeSample(t - 0.5, 1.0))
    assert 10 + 3 * t**2 / 2 - low_pass.range_m == pytest.approx(3 * 0.08**2, rel=0.05)


def test_the_user_names_the_bow_and_turns_it():
    stage = AttitudeFilter(ComplementarySettings(bow="left"))
    for t in np.arange(0, 1, 0.1):
        stage.add_sighting(RotationMeasurement(t, np.diag([1.0, -1, -1]), 1e-6 * np.eye(3)))
    named = stage.estimate(1.0)
    assert (named.state, named.bow_known) == (State.TRACKING, True)
    assert named.R_camera_deck[:, 0] == pytest.approx([-1, 0, 0])
    assert stage.turn_bow()
    assert stage.estimate(1.0).R_camera_deck[:, 0] == pytest.approx(named.R_camera_deck[:, 1])


@pytest.mark.parametrize("seed", range(3))
def test_it_starts_once_in_the_right_quarter_turn_and_without_the_ekf(seed):
    def turned(seen):
        quarter = turn([0, 0, np.pi / 2 * (seed + int(3 * seen.t))])
        return replace(seen, R_camera_deck=seen.R_camera_deck @ quarter)

    trial = trial_of(seed, altered("camera", turned), mounts="random")
    assert trial.tracker.filter is None
    assert np.count_nonzero(np.diff(trial.usable())) == 1
    assert trial.at(9).attitude.bow_known
    assert not trial.turns[trial.usable(5)].any()
    assert trial.attitude_deg[trial.usable(5)].rms < 0.1
    assert trial.distance_m[trial.usable(5)].rms < 0.015


@pytest.mark.parametrize(
    ("changes", "worst_deg"),
    [
        ({"sea": 0}, 0.17),
        ({"no_crane_imu_s": NEVER, "no_deck_imu_s": NEVER}, 0.5),
        ({"no_deck_imu_s": (6, 8)}, 0.5),
        ({"no_images_s": (10, 20), "duration_s": 22}, 1.0),
    ],
)
def test_sigma_stays_honest_without_motion_gyros_or_images(changes, worst_deg):
    trial = trial_of(**changes)
    rows = trial.usable(5)
    assert rows[trial.t > 5].mean() > 0.9
    assert trial.attitude_deg[rows].worst < worst_deg
    assert not trial.wrong().any()


@pytest.mark.parametrize(("start", "end"), [(6, 8), (0, 1)])
def test_other_lines_are_left_out_or_given_up(start, end):
    def askew(seen):
        angle = np.radians(20) * (start <= seen.t < end)
        return replace(seen, R_camera_deck=seen.R_camera_deck @ turn([0, 0, angle]))

    trial = trial_of(tamper=altered("camera", askew))
    assert trial.at(9.5).state is State.TRACKING
    assert trial.attitude_deg[trial.usable(5)].worst < 0.3


def test_a_frozen_camera_is_not_followed():
    first = []

    def frozen(seen):
        first.extend([seen] * (seen.t > 6 and not first))
        return replace(first[0], t=seen.t) if first else seen

    trial = trial_of(tamper=altered("camera", frozen))
    assert trial.at(9.5).state is State.COASTING
    assert "repeats one picture" in trial.tracker.problems()[0]
    assert not trial.wrong().any()
