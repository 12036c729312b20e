import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


# `ship-deck live`, which signals itself at the very moment that it starts a node for the n-th time.
LIVE = """
import os, sys
from ship_deck_estimation.cli.main import main

starts = []

def watch(event, arguments):
    if event == "subprocess.Popen" and "{node}" in arguments[1]:
        starts.append(arguments)
        if len(starts) == {start}:
            os.kill({target}, {number})

sys.addaudithook(watch)
main()
"""

INTERRUPTED_IMPORT = """
import os, signal, time
from ship_deck_estimation.nodes.supervisor import Supervisor

signal.signal(signal.SIGINT, lambda *_: None)
with Supervisor(["deck_plane"], []):
    time.sleep(0.1)
    os.kill(0, signal.SIGINT)
    print("node's status:", os.wait()[1])
"""


def child_named(live, name):
    for pid in live.children:
        with suppress(OSError):  # It may have ended just now.
            if name in Path(f"/proc/{pid}/cmdline").read_text():
                return pid
    return None


def assert_all_ended_cleanly(live):
    assert live.wait() == 0
    with pytest.raises(ProcessLookupError):
        os.killpg(live.popen.pid, signal.SIGKILL)
    assert "Traceback" not in live.output


@pytest.mark.parametrize(
    ("target", "number"),
    [("0", signal.SIGINT), ("os.getpid()", signal.SIGINT), ("os.getpid()", signal.SIGTERM)],
    ids=["ctrl_c", "sigint", "sigterm"],
)
def test_a_signal_amid_the_start_ends_the_nodes_so_far(processes, target, number):
    program = LIVE.format(node="attitude_filter", start=1, target=target, number=int(number))
    assert_all_ended_cleanly(processes.python(program, "live"))


def test_a_dead_node_is_restarted_and_ctrl_c_amid_a_restart_ends_all(processes, observer):
    program = LIVE.format(node="deck_plane", start=3, target=0, number=int(signal.SIGINT))
    live = processes.python(program, "live", "--namespace", "port_crane")
    observer.until(lambda: "/port_crane/pose" in live.output)
    observer.until_said("deck_filter", "waiting for the lidar on /crane/lidar (nothing publishes")
    first = live.children
    os.kill(child_named(live, "deck_plane"), signal.SIGKILL)
    (restarted,) = observer.until(lambda: set(live.children) - set(first))
    os.kill(restarted, signal.SIGKILL)
    assert_all_ended_cleanly(live)
    assert live.output.count("deck_plane ended with status -9: restarting it") == 2
    assert not any(Path(f"/proc/{pid}").exists() for pid in first)


def test_a_node_that_is_interrupted_as_it_imports_ends_without_a_traceback(processes):
    supervisor = processes.python(INTERRUPTED_IMPORT)
    assert supervisor.wait() == 0
    assert "node's status: 0\n" in supervisor.output
    assert "Traceback" not in supervisor.output


def test_a_node_that_crashes_as_it_starts_gets_one_more_try(processes, observer):
    live = processes.ship_deck("live")
    first = observer.until(lambda: child_named(live, "deck_plane"))
    os.kill(first, signal.SIGSEGV)
    observer.until(lambda: child_named(live, "deck_plane") not in (first, None))
    os.kill(child_named(live, "deck_plane"), signal.SIGSEGV)
    assert live.wait() == 1
    assert "deck_plane ended as it started, with status -11" in live.output
    assert "Traceback" not in live.output
