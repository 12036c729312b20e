import pytest

pytestmark = pytest.mark.slow

STARTING = """
from signal import SIGINT, SIGTERM, raise_signal
from ship_deck_estimation.nodes.deck_plane import DeckPlaneNode
from ship_deck_estimation.nodes.process import run

class Finalized:
    def __del__(self):
        raise_signal(SIGINT)

def signalled_twice():
    try:
        raise_signal(SIGINT)
    finally:
        raise_signal(SIGTERM)
        print("cleaned up")

def signalled_in_a_finalizer():
    Finalized()
    return DeckPlaneNode()

"""

# A PyDLL call keeps the interpreter's lock, as a deadlocked DDS does.
STUCK = """
import ctypes, rclpy
from ship_deck_estimation.nodes import process

process._LEAVING_S = 3.0

def never_return():
    ctypes.PyDLL(None).pause()

with process.plain_node("stuck"):
    rclpy.get_default_context().on_shutdown(never_return)
"""


def test_a_second_signal_lets_a_starting_node_clean_up(processes):
    node = processes.python(STARTING + "run(signalled_twice)")
    assert node.wait() == 0
    assert "cleaned up" in node.output


def test_a_signal_ends_a_starting_node_even_from_within_a_finalizer(processes):
    node = processes.python(STARTING + "run(signalled_in_a_finalizer)")
    assert node.wait() == 0
    assert "Traceback" not in node.output


def test_a_shutdown_that_hangs_ends_the_process_and_says_where(processes):
    node = processes.python(STUCK)
    assert node.wait() == 1
    assert "in never_return" in node.output
