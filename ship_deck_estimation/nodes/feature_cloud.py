"""All that one image has shown, as one PointCloud2 in the optical frame.

A point is a direction from the camera, and `kind` says what lies there. An image without the deck
has no points.
"""

import array
from enum import IntEnum
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Features, ImagePoints, Miss, RotationMeasurement
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array

# Single precision resolves 0.02″, and halves the packets of which a lossy link must deliver all.
_FLOATS = ("x", "y", "z", "row", "by_focal", "by_k1", "sigma")
_POINT = np.dtype([("values", "<f4", len(_FLOATS)), ("id", "<u4"), ("kind", "u1")], align=True)
_FIELDS = [
    *(
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate(_FLOATS)
    ),
    PointField(name="id", offset=4 * len(_FLOATS), datatype=PointField.UINT32, count=1),
    PointField(name="kind", offset=4 * len(_FLOATS) + 4, datatype=PointField.UINT8, count=1),
]


class Kind(IntEnum):
    """What a point stands for. The last three have the track's number as their id."""

    PATCH = 0
    LINE_START = 1
    LINE_END = 2
    VANISHING_POINT = 3
    COVARIANCE_ROW = 4
    ANCHOR = 5


def write_features(seen: RotationMeasurement | Miss, first_id: int) -> Any:
    """Numbers count on from `first_id`, so that a restarted stage does not repeat one."""
    parts = [np.zeros(0, _POINT)]
    if isinstance(seen, RotationMeasurement):
        track = (first_id + seen.lock) % 2**32
        parts.append(_points(Kind.VANISHING_POINT, track, seen.R_camera_deck.T))
        parts.append(_points(Kind.COVARIANCE_ROW, track, seen.covariance))
        if seen.anchor is not None:
            parts.append(_points(Kind.ANCHOR, track, seen.anchor[None]))
        if features := seen.features:
            observed = features.patches, features.starts, features.ends
            for kind, each in zip(Kind, observed, strict=False):
                values = np.column_stack([each.points, each.sigmas])
                parts.append(_points(kind, (first_id + each.ids) % 2**32, values))
    data = b"".join(part.tobytes() for part in parts)
    cloud = PointCloud2(height=1, fields=_FIELDS, point_step=_POINT.itemsize, is_dense=True)
    cloud.width, cloud.row_step = len(data) // _POINT.itemsize, len(data)
    cloud.data = array.array("B", data)
    return cloud


def read_features(cloud: Any, t: float) -> RotationMeasurement | None:
    """None for an image in which the deck was not seen."""
    laid_out = [field.name for field in cloud.fields] == [field.name for field in _FIELDS]
    if not laid_out or len(cloud.data) != cloud.width * _POINT.itemsize:
        raise InputError("This is not the tracker's message: check the topic's name.")
    points = np.frombuffer(cloud.data, _POINT)
    values, ids = points["values"].astype(float), points["id"].astype(int)
    *observed, axes, covariance, anchor = (np.flatnonzero(points["kind"] == k) for k in range(6))
    if len(axes) != 3 or len(covariance) != 3:
        return None
    patches, starts, ends = (
        ImagePoints(ids[rows], values[rows, -1], values[rows, :-1].copy()) for rows in observed
    )
    return RotationMeasurement(
        t,
        so3.nearest_rotation(values[axes, :3].T),
        values[covariance, :3].copy(),
        values[anchor[0], :3].copy() if len(anchor) else None,
        int(ids[axes[0]]),
        Features(patches, starts, ends) if len(anchor) else None,
    )


def _points(kind: Kind, ids: Any, values: Array) -> Any:
    points = np.zeros(len(values), _POINT)
    points["values"][:, : values.shape[1]], points["id"], points["kind"] = values, ids, kind
    return points
