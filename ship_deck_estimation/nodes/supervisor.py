"""Runs the tracking nodes as child processes, where `ros2 launch` is absent."""

import logging
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes import signals
from ship_deck_estimation.tracker_settings import TRACKING_NODES

logger = logging.getLogger(__name__)

_EXIT_S = 5.0
_POLL_S = 0.05
_CRASHES = -signal.SIGSEGV, -signal.SIGBUS, -signal.SIGABRT


class Supervisor:
    """A context manager. A node that dies is started again, once all have been up.

    Before that, its exit is an error, except for its first crash in native code.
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

    def wait_until_subscribed(self, node: Any, namespace: str, topics: Sequence[str]) -> None:
        """Return when the nodes, and not just a viewer, listen to each topic."""
        for topic in topics:
            while not any(
                each.node_namespace == namespace and each.node_name in self._names
                for each in node.get_subscriptions_info_by_topic(topic)
            ):
                time.sleep(_POLL_S)
                self.check_started()

    def restart_dead(self) -> None:
        """Start again each node that has died."""
        for name, child in self._children.items():
            if (status := child.poll()) is not None:
                self._restart(name, status)

    def check_started(self) -> None:
        """During the start: fail if a node has ended."""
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
