import pytest

pytestmark = pytest.mark.slow

EMPTY_CACHE = """
import signal
from ship_deck_estimation.nodes.first_start import compile_once
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    compile_once()
except KeyboardInterrupt:
    print("interrupted")
"""


def test_an_empty_cache_is_announced_and_ctrl_c_ends_the_wait(
    processes, observer, monkeypatch, tmp_path
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    compiling = processes.python(EMPTY_CACHE)
    observer.until(lambda: "Compiling the tracker" in compiling.output)
    assert compiling.stop() == 0
    assert compiling.output.endswith("interrupted\n")
