import subprocess
import sys

import pytest

PROGRAM = """
import sys

from numba.core import dispatcher

from ship_deck_estimation.cli.main import main
from ship_deck_estimation.fusion.warm_up import warm_up


def loaded():
    return {
        f"{loop.py_func.__qualname__}{signature}"
        for module in list(sys.modules.values())
        if module.__name__.startswith("ship_deck_estimation")
        for loop in vars(module).values()
        if isinstance(loop, dispatcher.Dispatcher)
        for signature in loop.signatures
    }


warm_up()
warm = loaded()
for options in ([], ["--no-gyros"], ["--config", "config/paper.yaml"]):
    try:
        main([*sys.argv[1:], *options])
    except SystemExit as ending:
        assert not ending.code
print(f"{len(warm) > 10}, cold: {sorted(loaded() - warm)}")
"""


@pytest.mark.slow
def test_tracking_reaches_no_loop_that_the_warm_up_has_not(deck_recording, tmp_path, request):
    track = ["track", deck_recording / "bag", "--no-report", "--out", tmp_path]
    command = [sys.executable, "-c", PROGRAM, *track]
    result = subprocess.run(command, capture_output=True, text=True, cwd=request.config.rootpath)
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines()[-1] == "True, cold: []"
