"""Whole lifts, and the recordings that are not this project's own."""

import numpy as np
import pytest

from ship_deck_estimation.evaluation.scoring import read_truth, score
from ship_deck_estimation.evaluation.trials import exact, run_trial
from ship_deck_estimation.io.tables.deck_csv import read_deck_csv
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "changes",
    [{"start_on_cargo": True}, {"no_deck_imu_s": (0, 100)}],
    ids=["from a container", "from the sea, with no vessel IMU"],
)
def test_a_lift_is_followed_down_and_out_again(changes):
    scenario = preset("lift", 1, duration_s=58, landmarks=True, imu_hz=50, **changes)
    trial, simulation = run_trial(scenario, exact()), DeckSimulation(scenario)
    due = trial.usable() & simulation.due(trial.t)
    # By then the crane is far enough over the vessel to show that its lowest surface is large.
    rows_due = simulation.due(np.arange(25, 57.99, 0.02)).sum()
    assert due[trial.t >= 25].sum() > 0.97 * rows_due
    assert trial.attitude_deg[due].rms < (0.1 if scenario.no_deck_imu_s else 0.04)
    assert trial.distance_m[due].rms < 0.015
    assert trial.along_deck(simulation, due)[due].known.rms < 0.03
    assert not trial.wrong().any()
    assert not any("check" in each or "mend" in each for each in trial.tracker.problems())


def scored(ship_deck, recording, out):
    assert ship_deck("track", recording / "bag", "--out", out, "--no-report").returncode == 0
    table = read_deck_csv(out / "deck.csv")
    return table, score(table, read_truth(recording / "truth.csv"))


def test_the_spot_is_found_again_on_a_second_visit(shared_data, ship_deck, tmp_path):
    table, errors = scored(ship_deck, shared_data / "deck_lift", tmp_path)
    second = table["t"] > table["t"][-1] - 17
    assert table.usable[second].all()
    assert set(table["spot"][second]) == {1}
    assert errors.xy_m[errors.t > errors.t[-1] - 17].rms < 0.06
    assert errors.distance_m.beyond_three_sigma < 0.05


def test_a_real_camera_and_imu_are_tracked_honestly(shared_data, ship_deck, tmp_path):
    table, errors = scored(ship_deck, shared_data / "tag_carpet", tmp_path)
    assert table.usable.mean() > 0.85
    assert errors.attitude_deg.rms < 0.7
    assert errors.attitude_deg.beyond_three_sigma < 0.05
