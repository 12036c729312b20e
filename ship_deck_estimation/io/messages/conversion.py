"""From a message to a sample, for rclpy's messages and a bag's alike."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.point_beams import has_many_rays, range_on_axis
from ship_deck_estimation.samples import ImuSample, RangeSample

# Lidars that count centimetres in 16 bits send 0xFFFF for "no return", whatever their max_range.
_NO_RETURN_M = 655.0


def header_of(message: Any) -> Any:
    """The header. Foxglove's messages have its two fields at their top instead."""
    if hasattr(message, "header"):
        return message.header
    return SimpleNamespace(stamp=message.timestamp, frame_id=message.frame_id)


def stamp_ns(message: Any, arrival_ns: int = 0) -> int:
    """The header's stamp, or the arrival where the driver left it at zero."""
    stamp = header_of(message).stamp
    return stamp.sec * 10**9 + stamp.nanosec or arrival_ns


def frame_name(frame_id: str) -> str:
    """A frame's name without ROS 1's leading slash."""
    return frame_id.lstrip("/")


def vector(message: Any) -> Array:
    """A Vector3 or Point as (3,)."""
    return np.array((message.x, message.y, message.z))


def pose_matrix(position: Any, orientation: Any) -> Array:
    """A Point or Vector3 and a Quaternion as (4, 4)."""
    quaternion = (orientation.x, orientation.y, orientation.z, orientation.w)
    T = np.eye(4)
    T[:3, 3] = vector(position)
    if not (0 < math.hypot(*quaternion) < math.inf and np.isfinite(T).all()):
        raise InputError("A pose holds NaN or an all-zero quaternion: fix its publisher.")
    T[:3, :3] = so3.from_quaternion_xyzw(quaternion)
    return T


def imu_sample(message: Any, t: float) -> ImuSample:
    """An Imu's readings.

    Covariances are not read: drivers leave them at zero, and set -1 ("no such data") on good data.
    A reading marked -1 counts as absent only when it is also all zero.
    """
    return ImuSample(
        t,
        _reading(message.angular_velocity, message.angular_velocity_covariance),
        _reading(message.linear_acceleration, message.linear_acceleration_covariance),
    )


def range_sample(message: Any, t: float) -> RangeSample:
    """The range along a lidar's beam; NaN unless within the sensor's limits (REP 117)."""
    if has_many_rays(message):
        distance, lowest, highest = range_on_axis(message), 0.0, math.inf
    elif hasattr(message, "ranges"):
        distance = float(message.ranges[0]) if len(message.ranges) else math.nan
        lowest, highest = message.range_min, message.range_max
    else:
        distance, lowest, highest = float(message.range), message.min_range, message.max_range
    valid = lowest <= distance <= (highest if highest > 0 else math.inf)
    valid &= 0 < distance < _NO_RETURN_M
    return RangeSample(t, distance if valid else math.nan)


def _reading(message: Any, covariance: Any) -> Array:
    values = vector(message)
    if covariance[0] == -1 and not values.any():
        values[:] = np.nan
    return values
