"""Runs the tracking nodes as child processes, where `ros2 launch` is absent."""

import logging
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes import signals
from ship_deck_estimation.tracker_settings import TRACKING_NODES

logger = logging.getLogger(__name__)

_EXIT_S = 5.0
_POLL_S = 0.05
_CRASHES = -signal.SIGSEGV, -signal.SIGBUS, -signal.SIGABRT


def await_reports(
    node: Any, namespace: str, names: Sequence[str], check: Callable[[], None] = lambda: None
) -> None:
    """Return when each of these nodes has reported on `/diagnostics`. `check` may raise."""
    silent = {f"{namespace.rstrip('/')}/{name}" for name in names}

    def note(message: Any) -> None:
        silent.difference_update(status.name for status in message.status)

    subscription = node.create_subscription(DiagnosticArray, "/diagnostics", note, 10)
    while silent:
        rclpy.spin_once(node, timeout_sec=_POLL_S)
        check()
    node.destroy_subscription(subscription)


class Supervisor:
    """A context manager. A node that dies is started again, once all have been up.

    Until then its end is an error. Only a first crash of native code is not: that may not recur.
    """

    def __init__(
        self, names: Sequence[str], arguments: Sequence[str], composed: bool = False
    ) -> None:
        optional = [name for name in names if name not in TRACKING_NODES]
        self._names, self._programs = names, ["composed"] if composed else names
        self._arguments = [*optional * composed, *arguments]
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._crashed: set[str] = set()

    def __enter__(self) -> "Supervisor":
        try:
            for name in self._programs:
                self._start(name)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with signals.deferred():
            for child in self._children.values():
                child.terminate()
            for child in self._children.values():
                try:
                    child.wait(_EXIT_S)
                except subprocess.TimeoutExpired:
                    child.kill()
                    child.wait()

    def wait_until_ready(self, node: Any, namespace: str) -> None:
        """Return when each node has reported on `/diagnostics`."""
        await_reports(node, namespace, self._names, self._check_started)

    def wait_until_heard(self, node: Any, namespace: str, topics: Sequence[str]) -> None:
        """Return when the nodes, and not just a viewer, listen to each topic."""
        for topic in topics:
            while not any(
                each.node_namespace == namespace and each.node_name in self._names
                for each in node.get_subscriptions_info_by_topic(topic)
            ):
                time.sleep(_POLL_S)
                self._check_started()

    def revive(self) -> None:
        """Start again each node that has died."""
        for name, child in self._children.items():
            if (status := child.poll()) is not None:
                self._restart(name, status)

    def _check_started(self) -> None:
        for name, child in self._children.items():
            if (status := child.poll()) in _CRASHES and name not in self._crashed:
                self._crashed.add(name)
                self._restart(name, status)
            elif status is not None:
                raise InputError(
                    f"The node {name} ended as it started, with status {status}: "
                    "see any message above."
                )

    def _restart(self, name: str, status: int) -> None:
        logger.warning("%s ended with status %d: restarting it.", name, status)
        self._start(name)

    def _start(self, name: str) -> None:
        command = [sys.executable, "-m", f"{__package__}.programs", name, *self._arguments]
        with signals.deferred():  # An interrupt here would leave the node running, unrecorded.
            self._children[name] = subprocess.Popen(command, stdin=subprocess.DEVNULL)
