"""Runs `ship-deck track` in this process, and scores it."""

from dataclasses import dataclass

import pytest
from click.testing import CliRunner

from ship_deck_estimation.cli.main import main
from ship_deck_estimation.evaluation.scoring import read_truth, score
from ship_deck_estimation.io.tables.deck_csv import read_deck_csv


@dataclass
class Run:
    status: int
    said: str
    lines: list
    score: object

    def assert_accurate(self, degrees=0.05, metres=0.008):
        assert self.score.attitude_deg.rms < degrees
        assert self.score.distance_m.rms < metres


@pytest.fixture
def track(deck_recording, tmp_path, caplog):
    def run(bag=deck_recording / "bag", *flags, truth=deck_recording / "truth.csv", learn=False):
        """The simulated sensors are exact, and are taken so unless `learn` or a config says not."""
        if not learn and "--config" not in flags:
            flags = (*flags, "--config", tmp_path / "exact.yaml")
            flags[-1].write_text("/**:\n  ros__parameters:\n    self_calibration.enabled: false\n")
        caplog.clear()
        out = tmp_path / "out"
        result = CliRunner().invoke(
            main, ["track", *map(str, [bag, "--out", out, "--no-report", *flags])]
        )
        assert isinstance(result.exception, SystemExit | None), result.exception
        if result.exit_code:
            return Run(result.exit_code, caplog.text + result.output, [], None)
        scored = score(read_deck_csv(out / "deck.csv"), read_truth(truth))
        return Run(
            0, result.output + caplog.text, (out / "deck.csv").read_text().splitlines(), scored
        )

    return run
