"""The static frame tree: which sensors are connected, and their poses."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.conversion import frame_name, pose_matrix

# A fixed link under a world frame (REP 105) is a vehicle at rest, not a mount.
_WORLDS = {"earth", "world", "map", "odom", "utm"}
# Mounts are given in these frames, so they must stay the roots of their trees.
_BODIES = {"deck", "base_link"}
_SAME = 1e-9


class FrameTree:
    """Fixed poses between named frames. As in TF, a frame's latest parent replaces the former."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}
        self._repeated: set[str] = set()
        self._moving: set[str] = set()

    def add_transforms(self, transforms: Iterable[Any]) -> None:
        """Add TransformStamped messages of `/tf_static`."""
        for each in transforms:
            self.add(*_edge(each))

    def add_while_fixed(self, transform: Any) -> bool:
        """Add a link of `/tf`, or remove it for good if it has moved. True if the tree changed.

        Some drivers repeat their mounts on `/tf`. A link from `/tf_static` is left as it is.
        """
        names = frame_name(transform.header.frame_id), frame_name(transform.child_frame_id)
        parent, child = names
        top, bottom = (name.rpartition("/")[2] for name in names)
        if child in self._moving or top in _WORLDS or bottom in _BODIES:
            return False
        with suppress(InputError):
            T_parent_child = _edge(transform)[2]
            if child not in self._parents:
                self.add(parent, child, T_parent_child)
                self._repeated.add(child)
                return True
            former, T_former = self._parents[child]
            moved = former != parent or np.abs(T_former - T_parent_child).max() > _SAME
            if moved and child in self._repeated:
                self._moving.add(child)
                del self._parents[child]
                return True
        return False

    def add(self, parent: str, child: str, T_parent_child: Array) -> None:
        """Make `parent` the parent of `child`."""
        if child in self.ancestry(parent):
            raise InputError(f"The static frames loop through '{child}': remove one transform.")
        self._parents[child] = parent, T_parent_child
        self._repeated.discard(child)

    def edges(self) -> list[tuple[str, str, Array]]:
        """Each parent, child and `T_parent_child`."""
        return [(parent, child, T) for child, (parent, T) in self._parents.items()]

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        chain = [frame]
        while chain[-1] in self._parents:
            chain.append(self._parents[chain[-1]][0])
        return chain

    def root(self, frame: str) -> str:
        """The top of the frame's tree: the frame itself where it has no parent."""
        return self.ancestry(frame)[-1]

    def pose(self, reference: str, frame: str) -> Array | None:
        """`T_reference_frame` (4, 4), or None where the two are not connected."""
        if self.root(reference) != self.root(frame):
            return None
        return np.linalg.solve(self._pose_in_root(reference), self._pose_in_root(frame))

    def _pose_in_root(self, frame: str) -> Array:
        T: Array = np.eye(4)
        for name in self.ancestry(frame)[:-1]:
            T = self._parents[name][1] @ T
        return T


def _edge(message: Any) -> tuple[str, str, Array]:
    T_parent_child = pose_matrix(message.transform.translation, message.transform.rotation)
    return frame_name(message.header.frame_id), frame_name(message.child_frame_id), T_parent_child
