"""The stages' estimates as the standard messages that users read.

Writers fill a message in place, as making a new one costs as much as sending it.
"""

import array
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sensor_msgs.msg import Image
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DeckEstimate,
    DistanceEstimate,
    RotationMeasurement,
    State,
)
from ship_deck_estimation.forecast.forecaster import MotionSample
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array

MOTION_NAMES = ["roll", "pitch", "heave", "closing_speed"]

_SEEN, _MISS = "deck", "miss"
_BOW_KNOWN, _BLOCKED, _SETTLED = "bow_known", "blocked", "settled"
_NOWHERE = np.full(3, np.nan)
_VERTICAL_SPEED_VARIANCE = 14


def write_header(message: Any, stamp_ns: int, frame: str) -> None:
    """Stamp any message."""
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(stamp_ns, 10**9)
    header.frame_id = frame


def write_vector(message: Any, values: Array) -> None:
    """Fill a Vector3 or Point."""
    message.x, message.y, message.z = values.tolist()


def write_quaternion(message: Any, R: Array) -> None:
    """Fill a Quaternion from a rotation matrix."""
    message.x, message.y, message.z, message.w = so3.to_quaternion_xyzw(R).tolist()


def write_pose(pose: Any, R: Array, position: Array) -> None:
    """Fill a Pose."""
    write_quaternion(pose.orientation, R)
    write_vector(pose.position, position)


def table_message(columns: str, values: ArrayLike) -> Any:
    """A Float64MultiArray of one row (C,) or of a row for each time (N, C)."""
    table = np.asarray(values, float)
    message, width = Float64MultiArray(data=table.ravel().tolist()), table.shape[-1]
    rows = [MultiArrayDimension(label="time", size=n, stride=table.size) for n in table.shape[:-1]]
    message.layout.dim = [*rows, MultiArrayDimension(label=columns, size=width, stride=width)]
    return message


def image_message(pixels: Any, stamp_ns: int, frame: str) -> Any:
    """An Image of gray or BGR pixels."""
    (height, width), encoding = pixels.shape[:2], "bgr8" if pixels.ndim == 3 else "mono8"
    message = Image(height=height, width=width, step=pixels[0].nbytes, encoding=encoding)
    message.data = array.array("B", pixels.tobytes())
    write_header(message, stamp_ns, frame)
    return message


def write_rotation_measurement(odometry: Any, seen: RotationMeasurement | None) -> None:
    """The rotation of an image's lines, which is NaN where they have none."""
    odometry.child_frame_id = _SEEN if seen else _MISS
    write_vector(odometry.pose.pose.position, _NOWHERE)
    if seen:
        _write_rotation(odometry, seen.R_camera_deck, seen.covariance)
    else:
        q = odometry.pose.pose.orientation
        q.x = q.y = q.z = q.w = math.nan


def write_attitude(odometry: Any, attitude: AttitudeEstimate) -> None:
    """The twist is in the deck's axes, as Odometry has it."""
    odometry.child_frame_id = _label(attitude.state, {_BOW_KNOWN: attitude.bow_known})
    _write_rotation(odometry, attitude.R_camera_deck, attitude.covariance)
    write_vector(odometry.twist.twist.angular, attitude.rate @ attitude.R_camera_deck)


def add_distance(odometry: Any, distance: DistanceEstimate, point: Array, normal: Array) -> None:
    """Extend an attitude's message by the distance, given as a `point` (3,) of the plane."""
    odometry.child_frame_id += " " + _label(distance.state, {_BLOCKED: distance.blocked})
    write_vector(odometry.pose.pose.position, point)
    odometry.pose.covariance.reshape(6, 6)[:3, :3] = distance.sigma_m**2 * normal[:, None] * normal
    odometry.twist.twist.linear.z = float(distance.closing_speed_m_s)
    odometry.twist.covariance[_VERTICAL_SPEED_VARIANCE] = distance.sigma_speed_m_s**2


def no_distance(attitude: AttitudeEstimate) -> DistanceEstimate:
    """A distance of NaN, for the messages that are published without a lidar."""
    return DistanceEstimate(
        attitude.t, math.nan, math.inf, math.nan, math.inf, attitude.state, False
    )


def write_motion(joints: Any, stamp_ns: int, deck: DeckEstimate, settled: bool) -> None:
    """A JointState, all NaN unless the estimate may be used."""
    write_header(joints, stamp_ns, _label(deck.state, {_SETTLED: settled}))
    joints.name, joints.position = MOTION_NAMES, [math.nan] * len(MOTION_NAMES)
    if deck.state.usable:
        speed = deck.heave_speed_m_s
        if math.isnan(speed) and deck.distance and math.isfinite(deck.heave_m):
            speed = deck.distance.closing_speed_m_s
        motion = deck.roll, deck.pitch, deck.heave_m, speed
        joints.position = [float(value) for value in motion]


def read_motion(joints: Any, t: float) -> tuple[MotionSample, bool]:
    """The motion, and whether it is at its full accuracy."""
    values = dict(zip(joints.name, joints.position, strict=False))
    if "heave" not in values:
        raise InputError(f"The motion has no 'heave': name its values {', '.join(MOTION_NAMES)}.")
    sample = MotionSample(t, *(values.get(name, math.nan) for name in MOTION_NAMES))
    return sample, joints.header.frame_id == _label(State.TRACKING, {_SETTLED: True})


def _write_rotation(odometry: Any, R: Array, covariance: Array) -> None:
    write_quaternion(odometry.pose.pose.orientation, R)
    odometry.pose.covariance.reshape(6, 6)[3:, 3:] = covariance


def _label(state: State, flags: dict[str, bool]) -> str:
    return "/".join([state.value, *(name for name, raised in flags.items() if raised)])
