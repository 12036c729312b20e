"""Runs `ship-deck` in this process, which spares each run the imports and the compiled loops."""

import shutil
import warnings
from dataclasses import dataclass
from subprocess import CompletedProcess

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
def ship_deck_here(caplog):
    """As the fixture `ship_deck`. Its stderr has the warnings that a process would print."""

    def run(*arguments):
        caplog.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            for shown in (RuntimeWarning, UserWarning, FutureWarning):
                warnings.simplefilter("default", shown)
            result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        warned = "".join(f"{each.message}\n" for each in caught) + caplog.text
        return CompletedProcess(arguments, result.exit_code, result.stdout, warned + result.stderr)

    return run


@pytest.fixture(scope="session")
def plain_runs():
    """By `learn`: the run of the unedited recording without flags, and its results' folder."""
    return {}


@pytest.fixture
def track(deck_recording, tmp_path, caplog, plain_runs, tmp_path_factory):
    def run_or_reuse(*arguments, learn=False, **options):
        if arguments or options:
            return run(*arguments, learn=learn, **options)
        if learn not in plain_runs:
            plain_runs[learn] = run(learn=learn), tmp_path_factory.mktemp("plain")
            shutil.copytree(tmp_path / "out", plain_runs[learn][1], dirs_exist_ok=True)
        shutil.copytree(plain_runs[learn][1], tmp_path / "out", dirs_exist_ok=True)
        return plain_runs[learn][0]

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

    return run_or_reuse
