import numpy as np
import pytest
from quick_trials import NO_IMUS, lengthened, quick, usable_share

from ship_deck_estimation.evaluation.trials import exact, restamped, run_trial

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("changes", "share", "worst_m"), [({}, 0.98, 0.03), (NO_IMUS, 0.5, 0.12)], ids=["all", "images"]
)
def test_a_load_in_the_beam_is_bridged(changes, share, worst_m):
    """Without gyros, a rough sea passes the alert limit between some images."""
    trial = run_trial(quick("rough", 1, 16, **changes), exact())
    assert sum(each.distance.blocked for each in trial.estimates) > 150
    assert usable_share(trial, 8) > share
    assert trial.distance_m[trial.usable(8)].worst < worst_m
    assert trial.distance_m[trial.usable()].beyond_three_sigma < 0.05


def test_spikes_and_dropouts_change_nothing():
    rng = np.random.default_rng(0)
    spikes = lengthened(lambda t: rng.choice([0, -5, 8, np.nan], p=[0.85, 0.05, 0.05, 0.05]))
    trial = run_trial(quick("calm", 1, 11, lidar_hz=100), exact(), tamper=spikes)
    assert usable_share(trial, 8) > 0.99
    assert trial.distance_m[trial.usable(8)].rms < 0.006
    clean = run_trial(quick("calm", 1, 11, lidar_hz=100), exact())
    assert trial.distance_m[trial.usable()].rms < 1.2 * clean.distance_m[clean.usable()].rms


@pytest.mark.parametrize("seed", [0, 4])
def test_cargo_in_the_beam_is_no_fault_and_never_the_deck(seed):
    trial = run_trial(quick("calm", seed, 16, cargo_in_beam=True), exact())
    assert any(each.distance.blocked for each in trial.estimates)
    assert usable_share(trial, 12) > 0.97
    assert trial.distance_m[trial.usable()].worst < 0.08
    assert not any("check" in each or "mend" in each for each in trial.tracker.problems())


def test_a_start_on_the_side_of_a_container_gives_no_wrong_row():
    trial = run_trial(quick("calm", 2, 14, cargo_in_beam=True), exact())
    assert usable_share(trial, 12) > 0.97
    assert not trial.wrong().any()


@pytest.mark.parametrize(
    "metres",
    [
        pytest.param(lambda t: -6.0 * (t < 2), id="a start on the load"),
        pytest.param(lambda t: 5.0 * (t < 0.4), id="a start past the deck"),
        pytest.param(lambda t: 3.0 * (8 < t < 11), id="the sea"),
        pytest.param(lambda t: -1.5 * (7 < t < 12), id="a load"),
        pytest.param(lambda t: (-4 + 0.18 * (int(t * 50) % 2)) * (8 < t < 10), id="a load's side"),
    ],
)
def test_what_passes_through_the_beam_is_not_the_deck(metres):
    trial = run_trial(quick("calm", 1, 15), exact(), tamper=lengthened(metres))
    assert usable_share(trial, 13) > 0.99
    assert not trial.at(14).distance.blocked
    assert not trial.wrong().any()
    assert trial.distance_m[trial.usable(13)].worst < 0.03
    assert trial.at(14).protection_m < 0.15


def test_sensors_noisier_than_the_settings_widen_sigma():
    noisy = {"force_noise": 0.03, "gyro_noise_deg": 0.05, "lidar_noise_m": 0.05}
    trial = run_trial(quick("rough", 1, 20, no_images_s=(14, 16), **noisy), exact())
    assert usable_share(trial, 12) > 0.7
    assert trial.distance_m[trial.usable()].beyond_three_sigma < 0.05
    assert trial.attitude_deg[trial.usable()].beyond_three_sigma < 0.05


def test_distance_and_closing_speed_follow_a_heavy_sea():
    trial = run_trial(quick("calm", 1, 12, sea=2), exact())
    assert usable_share(trial, 8) > 0.99
    assert trial.distance_m[trial.usable()].rms < 0.006
    assert trial.errors["speed_m_s"][trial.usable()].rms < 0.04


@pytest.mark.parametrize("sensor", ["lidar", "camera"])
def test_late_stamps_are_learnt_and_sigma_covers_them_till_then(sensor):
    trial = run_trial(quick("calm", 1, 14, sea=2), tamper=restamped(sensor, 0.06))
    learnt = trial.tracker.installation()[f"{sensor}_time_offset"]
    assert learnt.value.item() == pytest.approx(-0.06, abs=0.01)
    assert usable_share(trial, 8) > 0.99
    assert trial.distance_m[trial.usable()].beyond_three_sigma < 0.05


def test_the_accelerometers_give_metres_without_a_lidar():
    trial = run_trial(quick("no_lidar", 0, 35))
    assert usable_share(trial, 30) > 0.99
    assert max(each.protection_m for each in trial.estimates if each.state.usable) <= 1.25
    assert trial.distance_m[trial.usable(30)].rms < 0.04 * trial.simulation.scenario.height_m
    assert trial.distance_m[trial.usable()].beyond_three_sigma < 0.05
