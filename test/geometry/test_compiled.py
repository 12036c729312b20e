import subprocess
import sys

import pytest

CALLER = """
from ship_deck_estimation.geometry.compiled import compiled
from loops.called import scaled

@compiled
def loop(x):
    return scaled(x)
"""
CALLED = """
from ship_deck_estimation.geometry.compiled import compiled
from loops import (
    constants,
)

@compiled
def scaled(x):
    return constants.FACTOR * x
"""
PROGRAM = "from loops.caller import loop; print(loop(1), len(loop.stats.cache_hits))"


@pytest.mark.slow
def test_the_cache_serves_until_a_file_that_is_compiled_in_changes(tmp_path):
    (tmp_path / "loops").mkdir()
    for name, text in {"__init__": "", "caller": CALLER, "called": CALLED}.items():
        (tmp_path / "loops" / f"{name}.py").write_text(text)

    def run(factor):
        (tmp_path / "loops" / "constants.py").write_text(f"FACTOR = {factor}")
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert [run(2), run(2), run(3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
