"""Mounts that are published on `/tf`, over and over, rather than once on `/tf_static`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ship_deck_estimation.io.messages.conversion import frame_name

# A fixed link under a world frame (REP 105) is a vehicle at rest, not a mount.
_WORLDS = {"earth", "world", "map", "odom", "utm"}
# Mounts are given in these frames, so they must stay the roots of their trees.
_BODIES = {"deck", "base_link"}
_SAME = 1e-9


class FixedLinks:
    """TransformStamped messages go in. `fixed` holds, by child, those that have never changed."""

    def __init__(self) -> None:
        self.fixed: dict[str, Any] = {}
        self._moving: set[str] = set()

    def add(self, transforms: Iterable[Any]) -> None:
        """Take messages of `/tf`."""
        for each in transforms:
            parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
            if child in self._moving or _base(parent) in _WORLDS or _base(child) in _BODIES:
                continue
            first = self.fixed.setdefault(child, each)
            change = np.abs(_values(first) - _values(each)).max()
            if first.header.frame_id != each.header.frame_id or not change < _SAME:
                self._moving.add(child)
                del self.fixed[child]


def _base(frame: str) -> str:
    return frame.rpartition("/")[2]


def _values(message: Any) -> Any:
    p, q = message.transform.translation, message.transform.rotation
    return np.array((p.x, p.y, p.z, q.x, q.y, q.z, q.w))
