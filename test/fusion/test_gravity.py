"""Roll and pitch against gravity."""

import dataclasses
import math

import numpy as np
import pytest

from ship_deck_estimation.evaluation.trials import exact
from ship_deck_estimation.fusion.deck_filter import DeckFilter
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow


def deck_imu_alone():
    """Its priors are those of the simulator's IMU, which is better than an ordinary one."""
    settings = exact(attitude={"gyro_bias_deg_s": 0.5}, gravity={"force_bias_m_s2": 0.02})
    return DeckFilter(Mounts(None, None, Mount(np.eye(4))), settings)


def voyage(seed=0, **changes):
    quick = {"duration_s": 120, "imu_hz": 25, "lidar_hz": 1, "image_hz": 0.1, "mounts": "aligned"}
    simulation = DeckSimulation(preset("rough", seed, **{**quick, **changes}))
    return simulation, [each.sample for each in simulation.arrivals() if each.sensor == "deck_imu"]


def errors_deg(simulation, samples, ahead_s=0.03):
    """The answers' times (N,), errors (N, 2) and sigmas (N, 1)."""
    stage, tilts, asked_t = deck_imu_alone(), [], 0.0
    for sample in samples:
        stage.add_deck_imu(sample)
        if abs(sample.t - asked_t) < 0.45:
            continue
        asked_t = sample.t if math.isfinite(sample.t) else asked_t
        if tilt := stage.estimate(sample.t + ahead_s).tilt:
            tilts.append((tilt.t, tilt.roll, tilt.pitch, tilt.sigma))
    t, roll, pitch, sigma = np.transpose(tilts)
    truth = simulation.truth(t)
    errors = np.column_stack([roll - truth.roll, pitch - truth.pitch])
    return t, np.degrees(errors), np.degrees(sigma)[:, None]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_it_is_within_a_third_of_a_degree_after_a_minute_and_knows_its_error():
    runs = [errors_deg(*voyage(seed)) for seed in range(4)]
    assert max(rms(errors[t > 60]) for t, errors, _ in runs) < 0.3
    ratios = np.vstack([errors / sigma for _, errors, sigma in runs])
    assert (np.abs(ratios) > 3).mean() < 0.02
    assert rms(ratios) > 0.5


@pytest.mark.parametrize("changes", [{"imu_hz": 2}, {"imu_hz": 200}, {"turn_deg_s": 0.5}])
def test_any_rate_and_a_steady_turn_do_no_harm(changes):
    t, errors, _ = errors_deg(*voyage(force_bias_m_s2=0, **changes))
    assert rms(errors[t > 60]) < 0.15


def test_unfit_repeated_and_unordered_samples_are_bridged():
    simulation, samples = voyage()
    rng = np.random.default_rng(0)
    spoiled = list(samples)
    for index in rng.choice(len(samples), 90, replace=False):
        faults = [{"rate": np.full(3, np.nan)}, {"force": np.full(3, 1e9)}, {"t": math.nan}]
        spoiled[index] = dataclasses.replace(samples[index], **faults[index % 3])
    order = np.argsort(np.arange(2 * len(samples)) / 2 + rng.uniform(0, 2, 2 * len(samples)))
    t, errors, _ = errors_deg(simulation, [spoiled[index // 2] for index in order])
    clean_t, clean, _ = errors_deg(simulation, samples)
    assert rms(errors[t > 60]) == pytest.approx(rms(clean[clean_t > 60]), abs=0.05)


@pytest.mark.parametrize("gap_s", [1.5, 10])
def test_after_a_gap_it_is_honest_and_recovers(gap_s):
    t, errors, sigma = errors_deg(*voyage(no_deck_imu_s=[60, 60 + gap_s]))
    assert (np.abs(errors) < 3 * sigma).all()
    assert t[t > 60 + gap_s][0] < 70 + gap_s
    assert rms(errors[t > 105]) < 0.3


@pytest.mark.parametrize(("force", "known"), [(9.81, True), (1.0, False), (math.nan, False)])
def test_a_heel_to_starboard_is_positive_roll_if_the_force_is_gravity(force, known):
    stage = deck_imu_alone()
    assert stage.estimate(0.0).tilt is None
    heel = math.radians(5)
    for t in np.arange(0, 30, 0.1):
        reading = force * np.array([0, math.sin(heel), math.cos(heel)])
        stage.add_deck_imu(ImuSample(t, np.zeros(3), reading))
    tilt = stage.estimate(30.0).tilt
    assert (tilt is not None) == known
    assert not known or (tilt.roll, tilt.pitch) == pytest.approx((heel, 0))
    assert stage.estimate(33.0).tilt is None
