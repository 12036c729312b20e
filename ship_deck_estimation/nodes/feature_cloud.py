"""What was found in one image, as one PointCloud2. An image without the deck has no points.

`kind` says what a point stands for. Pixels are those of the lens on the topic `lens`.
"""

import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.nodes.links import Topic
from ship_deck_estimation.nodes.wire import write_header
from ship_deck_estimation.vision.features import Features

# Single precision resolves 0.0003 px, and halves the packets that a lossy link must all deliver.
_POINT = np.dtype([("values", "<f4", 6), ("id", "<u4"), ("kind", "<u4")])
_FIELDS = [
    PointField(name="values", offset=0, datatype=PointField.FLOAT32, count=6),
    PointField(name="id", offset=24, datatype=PointField.UINT32, count=1),
    PointField(name="kind", offset=28, datatype=PointField.UINT32, count=1),
]
_NO_CAMERA = Camera(1, 1, Pinhole(1.0, 1.0, 0.0, 0.0))


class Kind(IntEnum):
    """What a point's six values are."""

    PATCH = 0
    """Its pixel, and that pixel's covariance."""
    LINE = 1
    """Two pixels on it, and their sigmas across it."""
    AXIS = 2
    """One of the three of the lines' rotation, and a row of that rotation's covariance."""
    SKIPPED = 3
    """The first value is one of `StampedFeatures.skipped_s`."""


@dataclass(frozen=True)
class StampedFeatures:
    """`seen` is None where the deck was not seen. Read it with `features` or `rotation`.

    `skipped_s` says how much older the images were that were skipped just before this one.
    """

    stamp_ns: int
    frame: str
    seen: Features | None = None
    skipped_s: Sequence[float] = ()

    def features(self, t: float, camera: Camera) -> Features | None:
        """With the receiver's time and lens."""
        return self.seen and replace(self.seen, t=t, camera=camera, rotation=self.rotation(t))

    def rotation(self, t: float) -> RotationMeasurement | None:
        """The lines' rotation alone, which needs no lens."""
        return replace(self.seen.rotation, t=t) if self.seen and self.seen.rotation else None


def _write(image: StampedFeatures) -> Any:
    parts = []
    if seen := image.seen:
        parts.append(_points(Kind.PATCH, seen.pixels, seen.covariances.reshape(-1, 4)))
        parts[0]["id"] = seen.ids
        parts.append(_points(Kind.LINE, seen.lines.reshape(-1, 4), seen.line_sigmas))
        parts.append(_points(Kind.SKIPPED, np.reshape(image.skipped_s, (-1, 1))))
        if rotation := seen.rotation:
            parts.append(_points(Kind.AXIS, rotation.R_camera_deck.T, rotation.covariance))
    data = b"".join(part.tobytes() for part in parts)
    cloud = PointCloud2(height=1, fields=_FIELDS, point_step=_POINT.itemsize, is_dense=True)
    cloud.width, cloud.row_step = len(data) // _POINT.itemsize, len(data)
    cloud.data = array.array("B", data)
    write_header(cloud, image.stamp_ns, image.frame)
    return cloud


def _read(cloud: Any) -> StampedFeatures:
    laid_out = [field.name for field in cloud.fields] == [field.name for field in _FIELDS]
    if not laid_out or len(cloud.data) != cloud.width * _POINT.itemsize:
        raise InputError("This is not the tracker's message: check the topic's name.")
    if not cloud.width:
        return StampedFeatures(stamp_ns(cloud), cloud.header.frame_id)
    points = np.frombuffer(cloud.data, _POINT)
    patches, lines, axes, skipped = (
        points["values"][points["kind"] == kind].astype(float) for kind in Kind
    )
    rotation = None
    if len(axes) == 3:
        R = so3.nearest_rotation(axes[:, :3].T)
        rotation = RotationMeasurement(0.0, R, axes[:, 3:].copy())
    seen = Features(
        0.0,
        _NO_CAMERA,
        points["id"][points["kind"] == Kind.PATCH].astype(int),
        patches[:, :2].copy(),
        patches[:, 2:].copy().reshape(-1, 2, 2),
        lines[:, :4].copy().reshape(-1, 2, 2),
        lines[:, 4:].copy(),
        rotation,
    )
    return StampedFeatures(stamp_ns(cloud), cloud.header.frame_id, seen, skipped[:, 0].tolist())


def _points(kind: Kind, *columns: Array) -> Any:
    points = np.zeros(len(columns[0]), _POINT)
    points["values"], points["kind"] = np.hstack(columns), kind
    return points


FEATURES = Topic("features", PointCloud2, _write, _read)
