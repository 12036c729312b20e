from dataclasses import replace

import numpy as np
import pytest

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trials import altered, exact, restamped, run_trial
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

NO_IMUS = {"no_crane_imu_s": (0, 1000), "no_deck_imu_s": (0, 1000)}

pytestmark = pytest.mark.slow


def scenario(name, seed, duration_s, **changes):
    quick = {"landmarks": True, "image_hz": 10, "sighting_noise_deg": 0.01}
    return preset(name, seed, duration_s=duration_s, **quick | changes)


def trial_of(scenario, tamper=iter):
    return run_trial(scenario, exact(), tamper=tamper)


def lengthened(metres):
    """Adds `metres(t)` to the lidar's readings."""
    return altered("lidar", lambda each: replace(each, range_m=each.range_m + metres(each.t)))


@pytest.mark.parametrize(
    ("changes", "worst_m"),
    [({}, 0.03), (NO_IMUS, 0.12), ({"no_images_s": (9, 16)}, 0.12)],
    ids=["both", "images", "accelerometers"],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_a_load_in_the_beam_is_bridged_by(changes, worst_m, seed):
    trial = trial_of(scenario("rough", seed, 16, **changes))
    assert sum(each.distance.blocked for each in trial.estimates) > 150
    assert trial.usable()[trial.t > 2].mean() > 0.98
    assert trial.distance_m[trial.usable(2)].worst < worst_m
    assert trial.distance_m[trial.usable(2)].beyond_three_sigma < 0.05


def test_with_nothing_to_bridge_it_the_load_is_still_not_the_deck():
    rotations_alone = altered("camera", lambda each: replace(each, anchor=None))
    trial = trial_of(scenario("rough", 1, 18, landmarks=False, **NO_IMUS), rotations_alone)
    assert State.LOST in [each.state for each in trial.estimates]
    assert trial.distance_m[trial.usable(2)].worst < 0.7
    assert trial.at(17).state is State.TRACKING


def test_spikes_and_dropouts_change_nothing():
    rng = np.random.default_rng(0)
    spikes = lengthened(lambda t: rng.choice([0, -5, 8, np.nan], p=[0.85, 0.05, 0.05, 0.05]))
    trial = trial_of(scenario("calm", 1, 10), tamper=spikes)
    assert trial.usable()[trial.t > 2].all()
    assert trial.distance_m[trial.usable(2)].rms < 0.006


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_a_beam_that_climbs_the_side_of_a_container_is_not_followed(seed):
    trial = trial_of(scenario("calm", seed, 16, cargo_in_beam=True))
    assert any(each.distance.blocked for each in trial.estimates)
    assert trial.distance_m[trial.usable(2)].worst < 0.08


def test_a_start_on_cargo_is_noticed_from_the_heave():
    trial = trial_of(scenario("calm", 2, 12, cargo_in_beam=True))
    assert not trial.usable(6).any()
    assert "blocked by something on the deck" in trial.tracker.problems()[0]


def test_a_start_on_the_load_is_put_right_when_the_deck_appears():
    trial = trial_of(scenario("calm", 1, 5), tamper=lengthened(lambda t: -6.0 * (t < 2)))
    assert trial.at(4.9).state is State.TRACKING
    assert trial.distance_m[trial.usable()].worst < 0.03


def test_a_beam_over_the_side_does_not_take_the_sea_for_the_deck():
    trial = trial_of(scenario("calm", 1, 12), tamper=lengthened(lambda t: 3.0 * (t > 8)))
    assert trial.at(11).state is State.COASTING
    assert trial.distance_m[trial.usable(2)].worst < 0.04


def test_sensors_noisier_than_the_settings_widen_sigma():
    noisy = {"force_noise": 0.03, "gyro_noise_deg": 0.05, "lidar_noise_m": 0.05}
    trial = trial_of(scenario("rough", 1, 20, no_images_s=(10, 16), **noisy))
    assert trial.distance_m[trial.usable(2)].beyond_three_sigma < 0.05
    assert trial.attitude_deg[trial.usable(2)].beyond_three_sigma < 0.05


@pytest.mark.parametrize(
    ("method", "rms_m", "speed_m_s"), [("fused", 0.006, 0.04), ("low_pass", 0.02, 0.2)]
)
def test_distance_and_closing_speed_follow_a_heavy_sea(method, rms_m, speed_m_s):
    heavy = scenario("calm", 1, 10, sea=2)
    trial = run_trial(heavy, exact(range={"method": method}))
    rows, truth = trial.usable(3), DeckSimulation(heavy).truth
    closing = (truth(trial.t - 0.001).distance_m - truth(trial.t + 0.001).distance_m) / 0.002
    speeds = np.array([each.distance.closing_speed_m_s for each in trial.estimates])
    assert trial.distance_m[rows].rms < rms_m
    assert np.sqrt(np.mean((speeds - closing)[rows] ** 2)) < speed_m_s < np.std(closing) / 2


def test_a_load_that_came_while_the_deck_was_lost_is_not_taken_for_it():
    blind = scenario("calm", 1, 14, no_images_s=(4, 10), **NO_IMUS)
    trial = trial_of(blind, tamper=lengthened(lambda t: -5.0 * (9 < t < 12)))
    assert trial.distance_m[trial.usable(2)].worst < 0.5
    assert trial.at(13.5).state is State.TRACKING


@pytest.mark.parametrize("stretch", [(0.0, 0.4), (3.0, 3.5)])
def test_an_early_glimpse_past_the_deck_does_not_become_the_deck(stretch):
    trial = trial_of(
        scenario("calm", 1, 6), tamper=lengthened(lambda t: 5.0 * (stretch[0] <= t < stretch[1]))
    )
    assert trial.at(5).state is State.TRACKING
    assert trial.distance_m[trial.usable(1)].worst < 0.05


def test_the_side_of_a_load_is_not_learnt_as_noise():
    ragged = lengthened(lambda t: (-4.0 + 0.18 * (int(t * 100) % 2)) * (6 < t < 8))
    trial = trial_of(scenario("calm", 1, 10), tamper=ragged)
    assert trial.usable()[trial.t > 2].all()
    assert trial.distance_m[trial.usable(5)].sigma.max() < 0.015


def test_cargo_never_becomes_the_deck_and_the_deck_is_taken_again_at_once():
    trial = trial_of(scenario("calm", 1, 15), tamper=lengthened(lambda t: -1.5 * (7 < t < 12)))
    assert [trial.at(t).distance.blocked for t in (9.5, 11.9, 12.9)] == [True, True, False]
    assert trial.distance_m[trial.usable(2)].worst < 0.03


@pytest.mark.parametrize("sensor", ["lidar", "camera"])
def test_late_stamps_are_learnt_and_sigma_covers_them_till_then(sensor):
    trial = run_trial(scenario("calm", 1, 14, sea=2), tamper=restamped(sensor, 0.06))
    learnt = trial.tracker.installation()[f"{sensor}_time_offset"]
    assert learnt.value.item() == pytest.approx(-0.06, abs=0.01)
    assert trial.usable()[trial.t > 5].all()
    assert trial.distance_m[trial.usable()].beyond_three_sigma < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_rotations_and_anchors_without_landmarks_give_the_distance(seed):
    trial = trial_of(scenario("calm", seed, 8, landmarks=False))
    assert trial.usable(5).sum() > 140
    assert trial.distance_m[trial.usable(5)].rms < 0.01


def test_the_distance_is_back_within_five_seconds_of_a_long_outage():
    outage = dict.fromkeys(["no_images_s", "no_crane_imu_s", "no_deck_imu_s"], (6, 12))
    trial = trial_of(scenario("calm", 6, 17.1, **outage))
    assert [trial.at(t).state for t in (7, 17)] == [State.LOST, State.TRACKING]
    assert not trial.wrong().any()
    assert abs(trial.distance_m.error[-1]) < 0.02
