import pytest

pytestmark = pytest.mark.slow

# A node that says so whenever Numba compiles, or loads from its cache, after the node is ready.
WATCHED = """
import gc, sys
from numba.core import event
from ship_deck_estimation.nodes import composed

class Late(event.Listener):
    def on_start(self, _):
        if gc.get_freeze_count():
            print("A loop was cold.", flush=True)

    def on_end(self, _):
        pass

event.register("numba:compiler_lock", Late())
composed.main()
"""
EMPTY_CACHE = """
import signal
from ship_deck_estimation.nodes.first_start import compile_once
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    compile_once()
except KeyboardInterrupt:
    print("interrupted")
"""


def test_no_loop_is_compiled_or_loaded_once_the_nodes_are_ready(
    processes, observer, recording, tmp_path
):
    from node_trials.tracking import node_arguments

    arguments = node_arguments(recording.config(tmp_path, exact=False))
    nodes = processes.python(WATCHED, "forecast", "--ros-args", "-r", "__ns:=/deck", *arguments)
    observer.until(lambda: nodes.output.count("]: ready") == 6)
    processes.ship_deck("play", recording.bag, "--loop")
    observer.until(lambda: observer.value("deck_filter", "spot"))
    assert nodes.stop() == 0
    assert "A loop was cold" not in nodes.output


def test_an_empty_cache_is_announced_and_ctrl_c_ends_the_wait(
    processes, observer, monkeypatch, tmp_path
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    compiling = processes.python(EMPTY_CACHE)
    observer.until(lambda: "Compiling the tracker" in compiling.output)
    assert compiling.stop() == 0
    assert compiling.output.endswith("interrupted\n")
