from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ship_deck_estimation.config.settings import override
from ship_deck_estimation.config.tracker_settings import TrackerSettings
from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trials import estimates, restamped, run_trial, tracker_for
from ship_deck_estimation.fusion.stages import AttitudeFilter
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

NO_IMUS = {"no_crane_imu_s": (0, 1000), "no_deck_imu_s": (0, 1000)}


def scenario(name, seed, duration_s, **changes):
    return preset(name, seed, duration_s=duration_s, sighting_noise_deg=0.01, **changes)


def lengthened(metres):
    """Adds `metres(t)` to the lidar's readings."""

    def change(arrival):
        if arrival.sensor != "lidar":
            return arrival
        sample = arrival.sample
        return arrival._replace(sample=replace(sample, range_m=sample.range_m + metres(sample.t)))

    return lambda arrivals: map(change, arrivals)


@pytest.mark.parametrize(
    ("changes", "worst_m"),
    [({}, 0.03), (NO_IMUS, 0.12), ({"no_images_s": (9, 16)}, 0.12)],
    ids=["both", "images", "accelerometers"],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_a_load_in_the_beam_is_bridged_by(changes, worst_m, seed):
    trial = run_trial(scenario("rough", seed, 16, **changes))
    assert sum(each.distance.blocked for each in trial.estimates) > 150
    assert trial.usable()[trial.t > 2].mean() > 0.98
    assert trial.distance_m[trial.usable(2)].worst < worst_m
    assert trial.distance_m[trial.usable(2)].beyond_three_sigma < 0.05


def test_with_nothing_to_bridge_it_the_load_is_still_not_the_deck():
    def without_anchors(arrivals):
        for each in arrivals:
            yield (
                each._replace(sample=replace(each.sample, anchor=None))
                if each.sensor == "camera"
                else each
            )

    trial = run_trial(scenario("rough", 1, 18, **NO_IMUS), tamper=without_anchors)
    assert State.LOST in [each.state for each in trial.estimates]
    assert trial.distance_m[trial.usable(2)].worst < 0.7
    assert trial.at(17.5).state is State.TRACKING


def test_spikes_and_dropouts_change_nothing():
    rng = np.random.default_rng(0)
    spikes = lengthened(lambda t: rng.choice([0, -5, 8, np.nan], p=[0.85, 0.05, 0.05, 0.05]))
    trial = run_trial(scenario("calm", 1, 10), tamper=spikes)
    assert trial.usable()[trial.t > 2].all()
    assert trial.distance_m[trial.usable(2)].rms < 0.006


def test_cargo_is_a_new_level_only_after_the_users_time_and_the_deck_at_once():
    settings = override(TrackerSettings(), {"range.new_level_s": 3})
    trial = run_trial(
        scenario("calm", 1, 15), settings, tamper=lengthened(lambda t: -1.5 * (7 < t < 12))
    )
    assert trial.at(9.5).distance.blocked
    assert trial.distance_m[trial.usable(2, 9.9)].worst < 0.03
    assert (trial.distance_m[trial.usable(10.2, 12)].error < -1).all()
    assert trial.distance_m[trial.usable(12.5)].worst < 0.03


def test_a_new_level_is_announced():
    settings = override(TrackerSettings(), {"range.new_level_s": 1})
    trial = run_trial(scenario("calm", 1, 9), settings, tamper=lengthened(lambda t: -1.5 * (t > 7)))
    assert any("new level, +1." in line for line in trial.tracker.problems())


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_a_beam_that_climbs_the_side_of_a_container_is_not_followed(seed):
    trial = run_trial(scenario("calm", seed, 16, cargo_in_beam=True))
    assert any(each.distance.blocked for each in trial.estimates)
    assert trial.distance_m[trial.usable(2)].worst < 0.08


def test_a_start_on_cargo_is_noticed_from_the_heave():
    trial = run_trial(scenario("calm", 2, 12, cargo_in_beam=True))
    assert trial.at(10).distance.blocked
    assert trial.distance_m[trial.usable(6)].worst < 0.3


def test_a_start_on_the_load_is_put_right_when_the_deck_appears():
    trial = run_trial(scenario("calm", 1, 5), tamper=lengthened(lambda t: -6.0 * (t < 2)))
    assert trial.at(3.6).state is State.TRACKING
    assert trial.distance_m[trial.usable(2.2)].worst < 0.03


def test_a_beam_over_the_side_does_not_take_the_sea_for_the_deck():
    trial = run_trial(scenario("calm", 1, 12), tamper=lengthened(lambda t: 3.0 * (t > 8)))
    assert trial.at(11).state is State.COASTING
    assert trial.distance_m[trial.usable(2)].worst < 0.04


def test_sensors_noisier_than_the_settings_widen_sigma():
    noisy = {"force_noise": 0.03, "gyro_noise_deg": 0.05, "lidar_noise_m": 0.05}
    trial = run_trial(scenario("rough", 1, 20, no_images_s=(10, 16), **noisy))
    assert trial.distance_m[trial.usable(2)].beyond_three_sigma < 0.05
    assert trial.attitude_deg[trial.usable(2)].beyond_three_sigma < 0.05


@pytest.mark.parametrize(
    ("method", "rms_m", "speed_m_s"), [("fused", 0.006, 0.04), ("low_pass", 0.02, 0.2)]
)
def test_distance_and_closing_speed_follow_a_heavy_sea(method, rms_m, speed_m_s):
    heavy = scenario("calm", 1, 10, sea=2)
    trial = run_trial(heavy, override(TrackerSettings(), {"range.method": method}))
    rows, truth = trial.usable(3), DeckSimulation(heavy).truth
    closing = (truth(trial.t - 0.001).distance_m - truth(trial.t + 0.001).distance_m) / 0.002
    speeds = np.array([each.distance.closing_speed_m_s for each in trial.estimates])
    assert trial.distance_m[rows].rms < rms_m
    assert np.sqrt(np.mean((speeds - closing)[rows] ** 2)) < speed_m_s < np.std(closing) / 2


def test_a_load_that_came_while_the_deck_was_lost_is_not_taken_for_it():
    blind = scenario("calm", 1, 14, no_images_s=(4, 10), **NO_IMUS)
    trial = run_trial(blind, tamper=lengthened(lambda t: -5.0 * (9 < t < 12)))
    assert trial.distance_m[trial.usable(2)].worst < 0.5
    assert trial.at(13.5).state is State.TRACKING


@pytest.mark.parametrize("stretch", [(0.0, 0.4), (3.0, 3.5)])
def test_an_early_glimpse_past_the_deck_does_not_become_the_deck(stretch):
    trial = run_trial(
        scenario("calm", 1, 6), tamper=lengthened(lambda t: 5.0 * (stretch[0] <= t < stretch[1]))
    )
    assert trial.at(5).state is State.TRACKING
    assert trial.distance_m[trial.usable(1)].worst < 0.05


def test_a_late_lidar_is_allowed_for_and_named():
    trial = run_trial(scenario("calm", 1, 12, sea=2), tamper=restamped("lidar", 0.06))
    assert trial.distance_m[trial.usable(5)].rms < 0.008
    assert any("lidar's stamps" in line for line in trial.tracker.problems())


def test_images_stamped_on_arrival_widen_the_distances_sigma():
    trial = run_trial(scenario("calm", 2, 14), tamper=restamped("camera", 0.06))
    errors = trial.distance_m[trial.usable(5)]
    assert errors.rms > 0.015
    assert errors.beyond_three_sigma < 0.05


def test_an_accelerometer_upside_down_is_named_and_left_out():
    def negated(arrivals):
        for each in arrivals:
            flip = each.sensor == "deck_imu"
            yield (
                each._replace(sample=replace(each.sample, force=-each.sample.force))
                if flip
                else each
            )

    trial = run_trial(scenario("calm", 1, 6), tamper=negated)
    assert trial.distance_m[trial.usable(2)].worst < 0.04
    assert any("does not point up" in line for line in trial.tracker.problems())


def test_the_side_of_a_load_is_not_learnt_as_noise():
    ragged = lengthened(lambda t: (-4.0 + 0.18 * (int(t * 100) % 2)) * (6 < t < 8))
    trial = run_trial(scenario("calm", 1, 10), tamper=ragged)
    assert trial.usable()[trial.t > 2].all()
    assert trial.distance_m[trial.usable(5)].sigma.max() < 0.015


@pytest.mark.parametrize("seed", [6, 15])
def test_the_distance_is_back_within_two_seconds_of_a_restarted_attitude(seed):
    killed_t, back_t = 14 + 0.3 * seed, 20 + 0.3 * seed
    simulation = DeckSimulation(scenario("calm", seed, back_t + 2, no_images_s=(killed_t, back_t)))
    tracker = tracker_for(simulation)
    for estimate in estimates(tracker, simulation, simulation.arrivals(False)):
        if killed_t < estimate.t < back_t:
            tracker.attitude = AttitudeFilter()
    truth = simulation.truth(np.array([estimate.t]))
    assert estimate.state is State.TRACKING
    assert estimate.distance.distance_m == pytest.approx(truth.distance_m[0], abs=0.02)
