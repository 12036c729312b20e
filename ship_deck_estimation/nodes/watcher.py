"""Watches the tracking nodes from outside: whether they are up, and whether they give a pose."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes.diagnostics import Level

_MOST_CALLBACKS = 10
_POLL_S = 0.05


class Watcher:
    """Listens on a node that does not spin, until the first pose or `close`."""

    def __init__(self, node: Any, namespace: str) -> None:
        self._node, self._prefix = node, f"{namespace.rstrip('/')}/"
        self._has_pose = False
        self._warnings: dict[str, str] = {}
        """Each node's last diagnostic message, which is empty if all was well."""
        self._subscriptions = [
            node.create_subscription(
                PoseWithCovarianceStamped, f"{self._prefix}pose", self._on_pose, 1
            ),
            node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 10),
        ]

    def wait_for(self, names: Sequence[str], check: Callable[[], None] = lambda: None) -> None:
        """Return when each of these nodes has reported on `/diagnostics`. `check` may raise."""
        while not self._warnings.keys() >= set(names):
            rclpy.spin_once(self._node, timeout_sec=_POLL_S)
            check()

    def poll(self, wait_s: float = 0.0) -> None:
        """Handle the messages that have arrived."""
        for _ in range(_MOST_CALLBACKS if self._subscriptions else 0):
            rclpy.spin_once(self._node, timeout_sec=wait_s)
        if self._has_pose:
            self.close()

    def close(self) -> None:
        """Stop listening."""
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    def require_pose(self, bag: Path) -> None:
        """Fail if there was no pose, with the nodes' last warnings."""
        reasons = "; ".join(f"{name}: {text}" for name, text in self._warnings.items() if text)
        self.poll(_POLL_S)
        if not self._has_pose:
            raise InputError(
                f"{bag} gave no pose ({reasons or 'it is too short'}): "
                "'ship-deck track' tells more."
            )

    def _on_pose(self, _: Any) -> None:
        self._has_pose = True

    def _on_report(self, message: Any) -> None:
        for status in message.status:
            if status.name.startswith(self._prefix):
                name = status.name.removeprefix(self._prefix)
                self._warnings[name] = "" if status.level == bytes([Level.OK]) else status.message
