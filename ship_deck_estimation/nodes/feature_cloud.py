"""All that one image has shown, as one PointCloud2. An image without the deck has no points.

`kind` says what a point stands for. Pixels are those of the lens on the topic `lens`.
"""

import array
from enum import IntEnum
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss, RotationMeasurement
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.vision.features import Features

# Single precision resolves 0.0003 px, and halves the packets that a lossy link must all deliver.
_POINT = np.dtype([("values", "<f4", 6), ("id", "<u4"), ("kind", "<u4")])
_FIELDS = [
    PointField(name="values", offset=0, datatype=PointField.FLOAT32, count=6),
    PointField(name="id", offset=24, datatype=PointField.UINT32, count=1),
    PointField(name="kind", offset=28, datatype=PointField.UINT32, count=1),
]


class Kind(IntEnum):
    """What a point's six values are."""

    PATCH = 0
    """Its pixel, and that pixel's covariance."""
    LINE = 1
    """Two pixels on it, and their sigmas across it."""
    AXIS = 2
    """One of the three of the lines' rotation, and a row of that rotation's covariance."""


def write_features(seen: Features | Miss, first_id: int) -> Any:
    """The patches' numbers count on from `first_id`, so that a restarted stage repeats none."""
    parts = []
    if isinstance(seen, Features):
        parts.append(_points(Kind.PATCH, seen.pixels, seen.covariances.reshape(-1, 4)))
        parts[0]["id"] = (first_id + seen.ids) % 2**32
        parts.append(_points(Kind.LINE, seen.lines.reshape(-1, 4), seen.line_sigmas))
        if rotation := seen.rotation:
            parts.append(_points(Kind.AXIS, rotation.R_camera_deck.T, rotation.covariance))
    data = b"".join(part.tobytes() for part in parts)
    cloud = PointCloud2(height=1, fields=_FIELDS, point_step=_POINT.itemsize, is_dense=True)
    cloud.width, cloud.row_step = len(data) // _POINT.itemsize, len(data)
    cloud.data = array.array("B", data)
    return cloud


def read_features(cloud: Any, t: float, camera: Camera) -> Features | None:
    """None for an image in which the deck was not seen."""
    patches, lines = _of_kind(cloud, Kind.PATCH), _of_kind(cloud, Kind.LINE)
    if not cloud.width:
        return None
    return Features(
        t,
        camera,
        patches["id"].astype(int),
        patches["values"][:, :2].astype(float),
        patches["values"][:, 2:].astype(float).reshape(-1, 2, 2),
        lines["values"][:, :4].astype(float).reshape(-1, 2, 2),
        lines["values"][:, 4:].astype(float),
        read_rotation(cloud, t),
    )


def read_rotation(cloud: Any, t: float) -> RotationMeasurement | None:
    """The lines' rotation alone, which needs no lens."""
    axes = _of_kind(cloud, Kind.AXIS)["values"].astype(float)
    if len(axes) != 3:
        return None
    return RotationMeasurement(t, so3.nearest_rotation(axes[:, :3].T), axes[:, 3:].copy())


def _of_kind(cloud: Any, kind: Kind) -> Any:
    laid_out = [field.name for field in cloud.fields] == [field.name for field in _FIELDS]
    if not laid_out or len(cloud.data) != cloud.width * _POINT.itemsize:
        raise InputError("This is not the tracker's message: check the topic's name.")
    points = np.frombuffer(cloud.data, _POINT)
    return points[points["kind"] == kind]


def _points(kind: Kind, *columns: Array) -> Any:
    points = np.zeros(len(columns[0]), _POINT)
    points["values"], points["kind"] = np.hstack(columns), kind
    return points
