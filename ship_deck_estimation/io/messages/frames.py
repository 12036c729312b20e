"""The static frame tree: which sensors are connected, and their poses."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.conversion import frame_name, pose_matrix


class FrameTree:
    """Fixed poses between named frames. As in TF, a frame's latest parent replaces the former."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def add_fixed(self, transforms: Iterable[Any]) -> None:
        """Add the unchanging links of `/tf`, where `/tf_static` has none for their child."""
        for each in transforms:
            if frame_name(each.child_frame_id) not in self._parents:
                with suppress(InputError):
                    self.add_transforms([each])

    def remove(self, child: str) -> None:
        """Forget a frame's parent."""
        self._parents.pop(child, None)

    def add_transforms(self, transforms: Iterable[Any]) -> None:
        """Add TransformStamped messages."""
        for each in transforms:
            T_parent_child = pose_matrix(each.transform.translation, each.transform.rotation)
            parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
            self.add(parent, child, T_parent_child)

    def add(self, parent: str, child: str, T_parent_child: Array) -> None:
        """Make `parent` the parent of `child`."""
        if child in self.ancestry(parent):
            raise InputError(f"The static frames loop through '{child}': remove one transform.")
        self._parents[child] = parent, T_parent_child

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
