from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ship_deck_estimation.estimates import RotationMeasurement, State
from ship_deck_estimation.evaluation.trials import exact, run_trial, tracker_for
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

ALWAYS = (0, 1000)

pytestmark = pytest.mark.slow


def trial_of(scenario, tamper=iter, gains="kalman"):
    """Rotations from exact sensors. With the low pass, no row waits for the beam's verdict."""
    settings = exact(attitude={"gains": gains}, range={"method": "low_pass"})
    return run_trial(scenario, settings, tamper=tamper)


def turning(degrees, start=0.0, end=np.inf):
    """Turns the measurements of a stretch of time about the deck's normal, by `degrees(t)`."""

    def turned(sample):
        if not (isinstance(sample, RotationMeasurement) and start <= sample.t < end):
            return sample
        turn = Rotation.from_euler("z", degrees(sample.t), degrees=True).as_matrix()
        return replace(sample, R_camera_deck=sample.R_camera_deck @ turn)

    return lambda arrivals: (each._replace(sample=turned(each.sample)) for each in arrivals)


@pytest.mark.parametrize("seed", range(4))
def test_the_deck_gyro_settles_the_quarter_turn_whichever_the_images_show(seed):
    tamper = turning(lambda t: 90 * (seed + int(3 * t)))
    trial = trial_of(preset("calm", seed, duration_s=8, mounts="random"), tamper=tamper)
    assert trial.usable()[trial.t > 3].all()
    assert not trial.turns[trial.usable()].any()
    assert trial.attitude_deg[trial.usable(3)].rms < 0.04


@pytest.mark.parametrize(
    "silent", [["no_crane_imu_s"], ["no_deck_imu_s"], ["no_crane_imu_s", "no_deck_imu_s"]]
)
@pytest.mark.parametrize("gains", ["kalman", "fixed"])
def test_with_one_gyro_or_none_the_turn_never_jumps(silent, gains):
    scenario = preset("calm", 4, duration_s=10, **dict.fromkeys(silent, ALWAYS))
    trial = trial_of(scenario, turning(lambda t: 90 * int(t)), gains)
    assert trial.usable()[trial.t > 5].all()
    assert len(set(trial.turns[trial.usable()])) == 1
    assert trial.attitude_deg[trial.usable(5)].rms < 0.2
    assert trial.attitude_deg[trial.usable(5)].beyond_three_sigma < 0.05


def test_a_still_deck_is_tracked_and_its_bow_is_not_claimed():
    trial = run_trial(preset("calm", sea=0, duration_s=6), exact())
    assert trial.at(5.5).state is State.TRACKING
    assert not trial.at(5.5).attitude.bow_known
    assert "bow" in trial.tracker.problems()[0]


def test_the_order_of_arrival_makes_no_difference():
    simulation = DeckSimulation(preset("calm", 2, duration_s=4))
    arrivals = list(simulation.arrivals())
    delays = np.random.default_rng(0).uniform(0, 0.3, len(arrivals))
    shuffled = [
        arrivals[k]
        for k in np.argsort([a.t + d * (a.t > 2) for a, d in zip(arrivals, delays, strict=True)])
    ]

    def final(stream):
        stage = tracker_for(simulation, exact()).filter
        add = {
            "camera": stage.add_sighting,
            "crane_imu": stage.add_crane_imu,
            "deck_imu": stage.add_deck_imu,
        }
        for _, sensor, sample in stream:
            if sensor in add:
                add[sensor](sample)
                add[sensor](sample)  # a repeat
                stage.estimate(sample.t)
        return stage.estimate(4.0).attitude

    in_order, late = final(sorted(arrivals, key=lambda each: each.sample.t)), final(shuffled)
    assert_allclose(late.R_camera_deck, in_order.R_camera_deck, atol=1e-4)
    assert late.sigma == pytest.approx(in_order.sigma, rel=0.02)


def test_steady_turning_is_not_learnt_as_bias():
    trial = trial_of(preset("calm", 1, duration_s=25, turn_deg_s=1.0, no_images_s=(15, 25)))
    assert trial.at(24).state is State.COASTING
    assert trial.attitude_deg[trial.usable(15)].worst < 0.3


def test_a_weakly_seen_axis_is_weighted_accordingly():
    covariance = np.diag(np.radians([0.5, 0.01, 0.01]) ** 2)
    rng = np.random.default_rng(0)

    def weak(sample):
        if not isinstance(sample, RotationMeasurement):
            return sample
        error = Rotation.from_rotvec(rng.multivariate_normal(np.zeros(3), covariance))
        return RotationMeasurement(sample.t, error.as_matrix() @ sample.R_camera_deck, covariance)

    scenario = preset("helideck", 1, duration_s=15, sighting_noise_deg=1e-4)
    trial = trial_of(
        scenario, tamper=lambda all_: (each._replace(sample=weak(each.sample)) for each in all_)
    )
    errors = trial.attitude_deg[trial.usable(8)]
    assert errors.rms < min(0.3, 1.5 * errors.rms_sigma)


def test_measurements_of_a_spinning_load_are_refused():
    trial = trial_of(
        preset("rough", 1, duration_s=12), tamper=turning(lambda t: 20 + 8 * np.sin(t), 6, 10)
    )
    assert trial.at(9).state is State.COASTING
    assert trial.attitude_deg[trial.usable(2)].worst < 0.3
    assert trial.at(11.5).attitude.state is State.TRACKING


@pytest.mark.parametrize("wrong_deg", [3, 40])
def test_a_wrong_track_is_left(wrong_deg):
    trial = trial_of(preset("calm", 1, duration_s=14), tamper=turning(lambda t: wrong_deg, 0, 6))
    assert trial.usable()[trial.t > 12].all()
    assert trial.attitude_deg[trial.usable(9)].worst < 0.1
    assert not trial.turns[trial.usable(9)].any()


def test_without_any_sensor_the_deck_is_lost_and_then_found_in_the_same_turn():
    gap = dict.fromkeys(["no_images_s", "no_crane_imu_s", "no_deck_imu_s"], (4, 9))
    trial = trial_of(
        preset("calm", 3, duration_s=13, **gap), tamper=turning(lambda t: 90 * (t > 6))
    )
    assert [trial.at(t).state for t in (3.9, 8, 11)] == [State.TRACKING, State.LOST, State.TRACKING]
    assert trial.attitude_deg[trial.usable()].beyond_three_sigma < 0.02
    assert not trial.turns[trial.usable()].any()


@pytest.mark.parametrize(
    "fault", [np.diag([1.0, -1, 1]), Rotation.from_euler("x", 1.5).as_matrix()]
)
def test_a_gyro_that_contradicts_the_images_is_left_out(fault):
    def faulty(arrivals):
        for each in arrivals:
            hit = each.sensor == "crane_imu"
            yield (
                each._replace(sample=replace(each.sample, rate=fault @ each.sample.rate))
                if hit
                else each
            )

    trial = trial_of(preset("rough", 1, duration_s=14, sighting_noise_deg=0.01), tamper=faulty)
    rows = trial.usable(6)
    assert rows[trial.t > 6].mean() > 0.8
    assert len(set(trial.turns[rows])) == 1
    assert trial.attitude_deg[rows].beyond_three_sigma < 0.05
    assert not trial.at(13).attitude.bow_known
