"""Sensor heads that were only bolted on: what is learnt is true, and sigma holds meanwhile."""

from dataclasses import replace

import numpy as np
import pytest
from installation_truth import worst_learnt
from quick_trials import NO_IMUS, quick

from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.scoring import read_truth, score
from ship_deck_estimation.evaluation.trials import altered, exact, run_trial
from ship_deck_estimation.io.tables.deck_csv import read_deck_csv
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_recording import write_recording
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "seed"), [("calm", 0), ("rough", 1)])
def test_an_ordinary_installation_is_learnt_within_its_sigmas(name, seed):
    bolted = quick(name, seed, 30, installation=1.0)
    trial = run_trial(bolted)
    late, learnt = trial.usable(25), trial.tracker.installation()
    assert late[trial.t >= 25].all()
    assert trial.attitude_deg[late].rms < 0.05
    assert trial.distance_m[late].rms < 0.035
    for errors in (trial.attitude_deg, trial.distance_m):
        assert errors[trial.usable()].beyond_three_sigma < 0.05
    assert worst_learnt(learnt, DeckSimulation(bolted))[1] < 3
    assert learnt["focal_length"].sigma < 0.002
    assert not any("check" in each or "mend" in each for each in trial.tracker.problems())


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_guessed_lens_is_learnt_before_any_row_is_usable(factor):
    bare = quick("calm", 0, 9, sea=1.6)
    true = DeckSimulation(bare).rig.camera
    focal_px, centre = factor * true.focal_px, ((true.width - 1) / 2, (true.height - 1) / 2)
    guess = replace(true, lens=Pinhole(focal_px, focal_px, *centre), guessed=True)
    trial = run_trial(bare, tamper=altered("camera", lambda each: replace(each, camera=guess)))
    assert trial.usable(7).sum() > 90
    assert not trial.wrong().any()
    learnt = 1 + trial.tracker.installation()["focal_length"].value.item()
    assert factor * learnt == pytest.approx(1, abs=0.02)


def test_a_still_deck_leaves_the_beam_and_the_clocks_at_their_priors():
    learnt = run_trial(quick("calm", 3, 12, sea=0, installation=1.0)).tracker.installation()
    assert np.degrees(learnt["lidar_direction"].sigma).min() > 0.9
    assert learnt["camera_time_offset"].sigma > 0.045


def test_images_alone_teach_nothing_of_the_scale():
    """The lidar gives the metres, to its unknown direction. A plain EKF then halves that sigma."""
    trial = run_trial(quick("calm", 0, 15, no_lidar_s=(3, 15), **NO_IMUS))
    shares = trial.distance_m.sigma / [each.distance.distance_m for each in trial.estimates]
    assert shares[trial.t > 14].min() > 0.95 * shares[(trial.t > 3) & (trial.t < 3.5)].mean()


def test_a_knocked_imu_is_learnt_again():
    knock = {"knocked": "crane_imu", "knock_s": 24, "knock_deg": 2}
    knocked = quick("rough", 0, 38, load=False, no_images_s=(), **knock)
    trial = run_trial(knocked)
    assert trial.at(37.9).state is State.TRACKING
    assert not trial.wrong(28).any()
    assert worst_learnt(trial.tracker.installation(), DeckSimulation(knocked))[1] < 3.5
    assert any("learnt again" in each for each in trial.messages)


@pytest.mark.parametrize("gyro", ["crane", "deck"])
def test_a_large_gyro_bias_does_not_reach_the_distance(gyro):
    trial = run_trial(quick("rough", 4, 16, **{f"{gyro}_gyro_bias_deg_s": 5}), exact())
    assert trial.usable(10)[trial.t >= 10].all()
    assert trial.distance_m[trial.usable(10)].worst < 0.04
    assert trial.distance_m[trial.usable()].beyond_three_sigma < 0.05


def test_sigma_carries_the_scatter_of_an_inexact_deck_and_imu_gaps_are_bridged():
    trial = run_trial(quick("calm", 5, 15, line_scatter_deg=0.4, imu_gap_period_s=1), exact())
    rows = trial.usable(5)
    assert rows[trial.t >= 5].all()
    assert trial.attitude_deg[rows].rms < 0.6
    assert trial.attitude_deg[rows].beyond_three_sigma < 0.05
    assert not trial.at(14).excluded


def test_a_large_fast_camera_does_not_make_a_young_map_overconfident(ship_deck, tmp_path):
    """Without a limit on the first images' information, this seed's distance is 20 cm off."""
    camera = {"width": 1280, "height": 720, "image_hz": 30}
    write_recording(preset("installed", 209, duration_s=16, **camera), tmp_path)
    ship_deck("track", tmp_path / "bag", "--out", tmp_path / "out", "--no-report")
    errors = score(read_deck_csv(tmp_path / "out" / "deck.csv"), read_truth(tmp_path / "truth.csv"))
    assert (np.abs(errors.distance_m.error) < errors.distance_m.protection).all()
