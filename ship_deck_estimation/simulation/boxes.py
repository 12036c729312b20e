"""Containers, bulwarks and loads: boxes that a beam meets and that hide each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.simulation.renderer import Face, Texture, middle_pose

SQUARE = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])

_CUBE = np.array([[x, y, z] for x, y in SQUARE for z in (-1, 1)])
# The axes of a box's lid and four walls, z outward. A wall's y is upright, like its ribs.
_R_BOX_FACES = so3.from_roll_pitch_yaw(
    np.pi / 2 * np.array([[0, 0, 0], [1, 0, 0], [1, 0, 1], [1, 0, 2], [1, 0, 3]])
).round()
_TOUCHING_M = 1e-6


@dataclass(frozen=True)
class Box:
    """A box about its centre. `T_deck_box` is (4, 4), or (N, 4, 4) for N instants.

    Each face shows the part of its texture about `texture_m`. A `helideck` has one on its lid.
    """

    T_deck_box: Array
    half_size: Array
    brightness: float
    texture_m: tuple[float, float] = (0.0, 0.0)
    helideck: bool = False

    def ranges(self, T_deck_beam: Array) -> Array:
        """(N,) how far each beam runs along its x axis to the box; infinite where it misses."""
        T_box_beam = se3.inverse(self.T_deck_box) @ T_deck_beam
        start, direction = T_box_beam[:, :3, 3], T_box_beam[:, :3, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = (-self.half_size - start) / direction, (self.half_size - start) / direction
        entry, leave = np.fmin(low, high).max(axis=1), np.fmax(low, high).min(axis=1)
        return np.where((entry > 0) & (entry <= leave), entry, np.inf)

    def faces(
        self, T_camera_deck: Array, sun: Array, wall: Texture, lid: Texture
    ) -> Iterator[Face]:
        """Those that the camera sees, lit from the direction `sun` (3,) in the deck's axes."""
        T_box_faces, outlines = self._sides
        T_camera_box = T_camera_deck @ self.T_deck_box
        seen = middle_pose(T_camera_box) @ T_box_faces
        normals = _R_BOX_FACES[..., 2] @ middle_pose(self.T_deck_box)[:3, :3].T
        for k in np.flatnonzero((seen[:, :3, 2] * seen[:, :3, 3]).sum(axis=1) < 0):
            lit = self.brightness * sunlight(normals[k], sun)
            yield Face(T_camera_box @ T_box_faces[k], outlines[k], wall if k else lid, lit)

    def shadow(self, sun: Array, T_deck_floor: Array) -> Array:
        """The outline (N, 2) of its shadow on the x-y plane of a floor."""
        corners = (self.corners - T_deck_floor[:3, 3]) @ T_deck_floor[:3, :3]
        sun = sun @ T_deck_floor[:3, :3]
        fallen = corners[:, :2] - corners[:, 2:] * sun[:2] / sun[2]
        return cv2.convexHull(fallen.astype(np.float32))[:, 0].astype(float)

    @cached_property
    def corners(self) -> Array:
        """(8, 3) in the deck frame, at the middle instant."""
        T_deck_box = middle_pose(self.T_deck_box)
        return (_CUBE * self.half_size) @ T_deck_box[:3, :3].T + T_deck_box[:3, 3]

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """`T_box_face` (5, 4, 4) and the outline (5, 4, 2) of the lid and of each wall."""
        halves = self.half_size @ np.abs(_R_BOX_FACES)
        origins = _R_BOX_FACES[..., 2] * halves[:, 2:] - _R_BOX_FACES[..., :2] @ self.texture_m
        return se3.from_parts(_R_BOX_FACES, origins), SQUARE * halves[:, None, :2] + self.texture_m


def sunlight(normal: Array, sun: Array) -> float:
    """How brightly a face is lit, by the sky and the sun."""
    return 0.55 + 0.55 * max(float(normal @ sun), 0.0)


def nearest_first(boxes: Sequence[Box], eye: Array) -> list[Box]:
    """An order in which no box hides an earlier one from `eye` (3,).

    Where the plane of a face parts two boxes, the one on the eye's side cannot be hidden.
    """
    if not boxes:
        return []
    T_boxes_deck = se3.inverse(np.array([middle_pose(box.T_deck_box) for box in boxes]))
    points = np.vstack([*(box.corners for box in boxes), eye])
    local = T_boxes_deck[:, :3, :3] @ points.T + T_boxes_deck[:, :3, 3:]
    halves = np.array([box.half_size for box in boxes])[..., None]
    outside = np.concatenate([local > halves - _TOUCHING_M, local < _TOUCHING_M - halves], axis=1)
    parted = outside[..., :-1].reshape(len(boxes), 6, len(boxes), 8).all(axis=-1)
    faces_eye = outside[..., -1:]
    cannot_hide = (parted & faces_eye).any(axis=1) | (parted & ~faces_eye).any(axis=1).T
    may_hide = ~cannot_hide & ~np.eye(len(boxes), dtype=bool)
    in_front = may_hide.sum(axis=0).astype(float)
    order = []
    for _ in boxes:
        first = int(in_front.argmin())
        order.append(boxes[first])
        in_front -= may_hide[first]
        in_front[first] = np.inf
    return order
