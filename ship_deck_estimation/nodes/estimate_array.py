"""A filter's whole estimate as one Float64MultiArray, so that no link delivers half of it.

The label is the optical frame. After the stamps come the attitude, distance, tilt and spot, each
with its dataclass's fields in their order, and NaN where it is unknown; then the clearance, and a
flag for each sensor that is excluded; then the world heave.
"""

import array
import math
from itertools import accumulate, compress, pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import (
    SENSOR_NAMES,
    AttitudeEstimate,
    DistanceEstimate,
    FilterEstimate,
    SpotEstimate,
    State,
    Tilt,
    WorldHeave,
)

_STATES = list(State)
_STAMPS = 4
_SIZES = (36, 7, 6, 152, 1 + len(SENSOR_NAMES), 4)
_SPANS = list(pairwise(accumulate(_SIZES, initial=_STAMPS)))


def write_estimate(known: FilterEstimate, stamp_ns: int, image_stamp_ns: int, frame: str) -> Any:
    """`image_stamp_ns` is that of the newest image that it rests on."""
    parts: list[list[Any]] = [[math.nan] * size for size in _SIZES]
    if a := known.attitude:
        rates = _flat(a.rate_covariance, 9) + _flat(a.deck_rate, 3)
        pose = _flat(a.R_camera_deck, 9) + _flat(a.covariance, 9) + _flat(a.rate, 3)
        parts[0] = [*pose, _STATES.index(a.state), a.bow_known, *rates, a.protection]
    if d := known.distance:
        speed = d.closing_speed_m_s, d.sigma_speed_m_s
        state = _STATES.index(d.state)
        parts[1] = [d.distance_m, d.sigma_m, *speed, state, d.blocked, d.protection_m]
    if tilt := known.tilt:
        parts[2] = [tilt.roll, tilt.pitch, tilt.sigma, *tilt.angle_sigmas, tilt.by_vessel_imu]
    if s := known.spot:
        motion = _flat(s.position, 3) + _flat(s.velocity, 3)
        parts[3] = [s.number, *motion, *_flat(s.covariance, 144), s.protection_xy_m]
    parts[4] = [known.clearance_m, *(name in known.excluded for name in SENSOR_NAMES)]
    if own := known.world_heave:
        parts[5] = [own.heave_m, own.speed_m_s, own.sigma_m, own.sigma_speed_m_s]
    data = array.array("d", (*divmod(stamp_ns, 10**9), *divmod(image_stamp_ns, 10**9)))
    for part in parts:
        data.fromlist(part)
    message = Float64MultiArray(data=data)
    message.layout.dim = [MultiArrayDimension(label=frame, size=len(data), stride=len(data))]
    return message


def stamped(message: Any) -> Any:
    """A stand-in with a `header`, and `image_stamp_ns`."""
    if len(message.data) != _STAMPS + sum(_SIZES) or len(message.layout.dim) != 1:
        raise InputError("This is not the tracker's message: check the topic's name.")
    sec, nanosec, image_sec, image_nanosec = map(int, message.data[:_STAMPS])
    stamp, frame = SimpleNamespace(sec=sec, nanosec=nanosec), message.layout.dim[0].label
    header = SimpleNamespace(stamp=stamp, frame_id=frame)
    return SimpleNamespace(header=header, image_stamp_ns=image_sec * 10**9 + image_nanosec)


def read_estimate(message: Any, t: float) -> FilterEstimate:
    """The estimate, with `t` as its time."""
    values = np.array(message.data)
    a, d, tilt, s, rest, own = (values[start:end] for start, end in _SPANS)
    attitude = distance = tilted = spot = None
    if not math.isnan(a[0]):
        pose = a[:9].reshape(3, 3), a[9:18].reshape(3, 3), a[18:21]
        by_rate = None if math.isnan(a[23]) else a[23:32].reshape(3, 3)
        deck_rate = None if math.isnan(a[32]) else a[32:35]
        attitude = AttitudeEstimate(
            t, *pose, _STATES[int(a[21])], bool(a[22]), by_rate, deck_rate, float(a[35])
        )
    if not math.isnan(d[0]):
        height, sigma, speed, sigma_speed, state, blocked, protection = d.tolist()
        distance = DistanceEstimate(
            t, height, sigma, speed, sigma_speed, _STATES[int(state)], bool(blocked), protection
        )
    if not math.isnan(tilt[0]):
        roll, pitch, sigma, sigma_roll, sigma_pitch, by_vessel_imu = tilt.tolist()
        tilted = Tilt(t, roll, pitch, sigma, (sigma_roll, sigma_pitch), bool(by_vessel_imu))
    if not math.isnan(s[0]):
        spot = SpotEstimate(t, int(s[0]), s[1:4], s[4:7], s[7:-1].reshape(12, 12), float(s[-1]))
    excluded = tuple(compress(SENSOR_NAMES, rest[1:]))
    heave = None if math.isnan(own[0]) else WorldHeave(*own.tolist())
    return FilterEstimate(attitude, distance, tilted, spot, float(rest[0]), excluded, heave)


def _flat(values: Any, size: int) -> list[float]:
    return [math.nan] * size if values is None else values.ravel().tolist()
