"""A filter's whole estimate as one Float64MultiArray, so that no link delivers half of it.

The label is the optical frame. Each part has its dataclass's fields in their order, and is NaN
where it is unknown.
"""

import array
import math
from dataclasses import astuple, dataclass
from itertools import accumulate, compress, pairwise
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
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes.links import Topic

_STATES = list(State)
# Stamps and offset; attitude; distance; tilt; spot; clearance and exclusions; world heave; beam.
_SIZES = (5, 36, 7, 6, 152, 1 + len(SENSOR_NAMES), 4, 6)
_SPANS = list(pairwise(accumulate(_SIZES, initial=0)))


@dataclass(frozen=True)
class StampedEstimate:
    """What a filter publishes. Use `stamp_ns`: the `t` of the parts counts from the sender's epoch.

    Attributes:
        frame: The optical frame.
        image_stamp_ns: That of the newest image that the filter has had.
        camera_offset_s: The camera's time offset: true time = an image's stamp + this.
        beam: (2, 3) the lidar's origin and direction in the optical frame, if they are known.
    """

    stamp_ns: int
    frame: str
    known: FilterEstimate
    image_stamp_ns: int = 0
    camera_offset_s: float = 0.0
    beam: Array | None = None


def _write(estimate: StampedEstimate) -> Any:
    known = estimate.known
    parts: list[list[Any]] = [[math.nan] * size for size in _SIZES]
    stamps = divmod(estimate.stamp_ns, 10**9) + divmod(estimate.image_stamp_ns, 10**9)
    parts[0] = [*stamps, estimate.camera_offset_s]
    if a := known.attitude:
        rates = _flat(a.rate_covariance, 9) + _flat(a.deck_rate, 3)
        pose = _flat(a.R_camera_deck, 9) + _flat(a.covariance, 9) + _flat(a.rate, 3)
        parts[1] = [*pose, _STATES.index(a.state), a.bow_known, *rates, a.protection]
    if d := known.distance:
        speed = d.closing_speed_m_s, d.sigma_speed_m_s
        state = _STATES.index(d.state)
        parts[2] = [d.distance_m, d.sigma_m, *speed, state, d.blocked, d.protection_m]
    if tilt := known.tilt:
        parts[3] = [tilt.roll, tilt.pitch, tilt.sigma, *tilt.angle_sigmas, tilt.by_vessel_imu]
    if s := known.spot:
        motion = _flat(s.position, 3) + _flat(s.velocity, 3)
        parts[4] = [s.number, *motion, *_flat(s.covariance, 144), s.protection_xy_m]
    parts[5] = [known.clearance_m, *(name in known.excluded for name in SENSOR_NAMES)]
    if known.world_heave:
        parts[6] = list(astuple(known.world_heave))
    parts[7] = _flat(estimate.beam, 6)
    data = array.array("d")
    for part in parts:
        data.fromlist(part)
    message = Float64MultiArray(data=data)
    size = len(data)
    message.layout.dim = [MultiArrayDimension(label=estimate.frame, size=size, stride=size)]
    return message


def _read(message: Any) -> StampedEstimate:
    if len(message.data) != sum(_SIZES) or len(message.layout.dim) != 1:
        raise InputError("This is not the tracker's message: check the topic's name.")
    values, t = np.array(message.data), 0.0
    times, a, d, tilt, s, rest, own, beam = (values[start:end] for start, end in _SPANS)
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
    sec, nanosec, image_sec, image_nanosec = map(int, times[:4])
    return StampedEstimate(
        sec * 10**9 + nanosec,
        message.layout.dim[0].label,
        FilterEstimate(attitude, distance, tilted, spot, float(rest[0]), excluded, heave),
        image_sec * 10**9 + image_nanosec,
        float(times[4]),
        None if math.isnan(beam[0]) else beam.reshape(2, 3),
    )


def _flat(values: Any, size: int) -> list[float]:
    return [math.nan] * size if values is None else values.ravel().tolist()


ESTIMATE = Topic("estimate", Float64MultiArray, _write, _read)
ATTITUDE_ESTIMATE = Topic("attitude_estimate", Float64MultiArray, _write, _read)
