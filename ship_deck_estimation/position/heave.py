"""How far a place on the deck lies below the camera, along gravity: heave is its change."""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimates import AttitudeEstimate, DistanceEstimate, SpotEstimate, Tilt
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.so3 import hat

# Without an accelerometer the deck's normal stands in for the vertical: this share off at 5°.
_UNLEVELLED_SHARE = 0.004


class Depth(NamedTuple):
    """`place` is the spot's number, or 0 for the deck plumb below the camera."""

    place: int
    depth_m: float
    sigma_m: float
    closing_speed_m_s: float


def plumb_depth(distance: DistanceEstimate, tilt: Tilt | None) -> Depth:
    """Of the deck plumb below the camera."""
    height_m, speed = distance.distance_m, distance.closing_speed_m_s
    if tilt is None:
        return Depth(0, height_m, math.hypot(distance.sigma_m, _UNLEVELLED_SHARE * height_m), speed)
    cosine, (sigma_roll, sigma_pitch) = (
        math.cos(tilt.roll) * math.cos(tilt.pitch),
        tilt.angle_sigmas,
    )
    by_tilt = math.hypot(math.tan(tilt.roll) * sigma_roll, math.tan(tilt.pitch) * sigma_pitch)
    sigma_m = math.hypot(distance.sigma_m, height_m * by_tilt) / cosine
    return Depth(0, height_m / cosine, sigma_m, speed)


def normal_depth(distance: DistanceEstimate, spot: SpotEstimate) -> Depth:
    """Of the landing spot's surface along the deck's normal, which needs no vertical."""
    return Depth(spot.number, distance.distance_m, distance.sigma_m, distance.closing_speed_m_s)


def deck_up(attitude: AttitudeEstimate, tilt: Tilt | None) -> Array | None:
    """(3,): the vertical in the deck's axes; None while the tilt may be about another bow."""
    if tilt is None or (tilt.by_vessel_imu and not attitude.bow_known):
        return None
    level = math.cos(tilt.pitch)
    return np.array(
        [-math.sin(tilt.pitch), math.sin(tilt.roll) * level, math.cos(tilt.roll) * level]
    )


def spot_depth(
    attitude: AttitudeEstimate, spot: SpotEstimate | None, tilt: Tilt | None
) -> Depth | None:
    """Of the landing spot, which roll and pitch lift too. None without `deck_up`."""
    up = deck_up(attitude, tilt)
    if spot is None or tilt is None or up is None or attitude.deck_rate is None:
        return None
    by_arm = hat(spot.position)
    (by_roll, by_pitch, _), (sigma_roll, sigma_pitch) = up @ by_arm, tilt.angle_sigmas
    variance = (
        up @ spot.covariance[:3, :3] @ up
        + (by_roll * sigma_roll) ** 2
        + (by_pitch * sigma_pitch) ** 2
    )
    velocity = spot.velocity + attitude.deck_rate @ attitude.R_camera_deck @ by_arm
    return Depth(spot.number, float(up @ spot.position), math.sqrt(variance), -float(up @ velocity))
