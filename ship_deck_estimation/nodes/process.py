"""A node as a process: it starts, spins, and ends cleanly or with one line."""

import faulthandler
import gc
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes import signals
from ship_deck_estimation.nodes.base import SettingsNode
from ship_deck_estimation.nodes.confinement import fast_dds_profile_variable
from ship_deck_estimation.nodes.parameters import split_parameter_files

try:
    from rclpy.experimental import EventsExecutor as Executor  # A quarter of the cost a message.
except ImportError:
    from rclpy.executors import SingleThreadedExecutor as Executor

TAKES_IN_ORDER = Executor.__name__ == "EventsExecutor"
"""Whether callbacks come in the order of arrival. The other executor serves topics in turn."""
Groups = Sequence[Sequence[SettingsNode[Any]]]

READY = "ready"
"""What a node logs once it listens."""

# Always spin with a time limit: without one, some builds of EventsExecutor never fire a timer.
_SPIN_S = 0.1
_LEAVING_S = 10.0  # Leaving DDS takes a fraction of a second, or for ever.
_STDERR = 2
_FAST_DDS_NAMES = ("FASTDDS", "FASTRTPS")


def run(make_node: Callable[[], SettingsNode[Any]]) -> None:
    """A node's `main`. Ctrl-C and SIGTERM let the callback in progress finish, then exit with 0."""
    run_together(lambda: [[make_node()]])


def run_together(make_groups: Callable[[], Groups]) -> None:
    """As `run`, for several nodes: each group has a thread, and all end with any of them."""
    signals.exit_on_ending()
    faulthandler.enable(_STDERR)  # A crash in native code would otherwise be silent.
    try:
        with _ros_context(split_parameter_files(sys.argv)[1]):
            groups = _construct(make_groups)
            nodes = [node for group in groups for node in group]
            signals.on_ending(lambda: setattr(nodes[0], "finished", True))
            gc.freeze()  # Collecting over all that was imported would stall the node.
            executors = [Executor() for _ in groups]
            for executor, group in zip(executors, groups, strict=True):
                for node in group:
                    executor.add_node(node)
            for node in nodes:
                node.get_logger().info(READY)
            with ThreadPoolExecutor() as threads:
                others = [threads.submit(_spin, executor, nodes) for executor in executors[1:]]
                _spin(executors[0], nodes)
            for other in others:
                other.result()
            for node in nodes:
                node.close()
            with _leaving_dds():
                for executor in executors:
                    executor.shutdown()
                for node in nodes:
                    node.destroy_node()
    except InputError as error:
        sys.exit(f"Error: {Path(sys.argv[0]).stem}: {error}")


def _spin(executor: Any, nodes: Sequence[SettingsNode[Any]]) -> None:
    never = Future()  # `spin_once` would return to Python after each message, at twice the cost.
    try:
        while not any(node.finished for node in nodes):
            executor.spin_until_future_complete(never, timeout_sec=_SPIN_S)
    finally:
        nodes[0].finished = True


@contextmanager
def plain_node(name: str) -> Iterator[Any]:
    """A node for a command that publishes or looks at the graph, and does not spin."""
    with _ros_context():
        node = rclpy.create_node(name, start_parameter_services=False)
        try:
            yield node
        finally:
            with _leaving_dds():
                node.destroy_node()


def quicken_discovery() -> None:
    """Make Fast DDS discover a restarted node or sensor at once, unless the user has a profile."""
    for name in _FAST_DDS_NAMES:
        named = os.environ.get(f"{name}_DEFAULT_PROFILES_FILE")
        if named or Path(f"DEFAULT_{name}_PROFILES.xml").exists():
            return
    os.environ[fast_dds_profile_variable()] = str(Path(__file__).with_name("quick_discovery.xml"))


@contextmanager
def _ros_context(arguments: Sequence[str] = ()) -> Iterator[None]:
    """Start and shut down rclpy, without its signal handlers."""
    quicken_discovery()
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        reason = re.sub(r", at \S+:\d+", "", " ".join(str(error).split()))
        raise InputError(
            f"ROS 2 cannot start ({reason}): check --ros-args and ROS_DOMAIN_ID."
        ) from None
    try:
        yield
    finally:
        with _leaving_dds():
            rclpy.try_shutdown()


@contextmanager
def _leaving_dds() -> Iterator[None]:
    """If the block hangs, say where, and exit with 1.

    Fast DDS can deadlock when it leaves as others come or go. It holds the interpreter's lock
    then, so neither a signal handler nor a thread of Python's could end the process.
    """
    faulthandler.dump_traceback_later(_LEAVING_S, file=_STDERR, exit=True)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def _construct(make_groups: Callable[[], Groups]) -> Groups:
    try:
        return make_groups()
    except rclpy.exceptions.NameValidationException as error:
        reason, name = (line.strip() for line in str(error).splitlines()[:2])
        raise InputError(f"{reason.rstrip(':')} in {name}: correct that name.") from None
