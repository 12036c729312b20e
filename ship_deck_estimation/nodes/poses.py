"""The deck plane and the landing spot as ROS gives a pose and a twist.

Poses are in the optical frame. Twists are relative to that frame, and in the deck's axes.
"""

from typing import Any

import numpy as np

from ship_deck_estimation.estimates import AttitudeEstimate, DistanceEstimate, SpotEstimate
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.so3 import hat
from ship_deck_estimation.nodes import wire

# For a rate whose error is not estimated, such as the plane's speed along itself.
_UNKNOWN_VARIANCE = 1e6
# Of a yaw that may be anything, in rad².
_UNKNOWN_YAW_VARIANCE = np.pi**2 / 3
# A ray that grazes the deck counts as this steep.
_LEAST_COSINE = 0.1


def where_rays_meet(rays: Array, attitude: AttitudeEstimate, distance: DistanceEstimate) -> Array:
    """(..., 3): the points of the deck's plane that unit rays (..., 3) from the camera meet."""
    normal = attitude.R_camera_deck[:, 2]
    points = rays * distance.distance_m / np.maximum(-rays @ normal, _LEAST_COSINE)[..., None]
    return points - (distance.distance_m + points @ normal)[..., None] * normal


def write_plane_pose(pose: Any, attitude: AttitudeEstimate, distance: DistanceEstimate) -> None:
    """A PoseWithCovariance at the foot of the camera's perpendicular on the deck."""
    normal = attitude.R_camera_deck[:, 2]
    wire.write_pose(pose.pose, attitude.R_camera_deck, -distance.distance_m * normal)
    # An error e of the attitude swings the foot by distance × (normal × e).
    x, y, z = (distance.distance_m * normal).tolist()
    J = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    covariance = J @ attitude.covariance @ J.T
    covariance[:3, :3] += distance.sigma_m**2 * normal[:, None] * normal
    covariance[3:, 3:] += _bow_covariance(attitude)
    pose.covariance[:] = covariance.ravel()


def write_plane_twist(twist: Any, attitude: AttitudeEstimate, distance: DistanceEstimate) -> None:
    """A TwistWithCovariance with the angular rate, and the closing speed as `linear.z`."""
    R, covariance = attitude.R_camera_deck, _UNKNOWN_VARIANCE * np.eye(6)
    wire.write_vector(twist.twist.angular, attitude.rate @ R)
    twist.twist.linear.z = float(distance.closing_speed_m_s)
    covariance[2, 2] = distance.sigma_speed_m_s**2
    if attitude.rate_covariance is not None:
        covariance[3:, 3:] = R.T @ attitude.rate_covariance @ R
    twist.covariance[:] = covariance.ravel()


def spot_position(attitude: AttitudeEstimate, spot: SpotEstimate) -> Array:
    """(3,): the spot in the optical frame."""
    return -attitude.R_camera_deck @ spot.position


def write_spot(odometry: Any, attitude: AttitudeEstimate, spot: SpotEstimate) -> None:
    """An Odometry. As the camera turns, the spot moves in its frame too."""
    R, position = attitude.R_camera_deck, spot_position(attitude, spot)
    rate, by_arm = attitude.rate @ R, hat(spot.position)
    wire.write_pose(odometry.pose.pose, R, position)
    wire.write_vector(odometry.twist.twist.linear, by_arm @ rate - spot.velocity)
    wire.write_vector(odometry.twist.twist.angular, rate)
    # From the errors of `SpotEstimate.covariance` to those of the pose and of the twist.
    J = np.zeros((12, 12))
    J[:3, :3], J[:3, 3:6], J[3:6, 3:6] = -R, -hat(position), np.eye(3)
    J[9:, 3:6], J[9:, 9:] = hat(rate) @ R.T, R.T
    J[6:9] = by_arm @ J[9:]
    J[6:9, :3], J[6:9, 6:9] = -hat(rate), -np.eye(3)
    covariance = J @ spot.covariance @ J.T
    covariance[3:6, 3:6] += _bow_covariance(attitude)
    odometry.pose.covariance[:] = covariance[:6, :6].ravel()
    odometry.twist.covariance[:] = covariance[6:, 6:].ravel()


def _bow_covariance(attitude: AttitudeEstimate) -> Array:
    """(3, 3): a bow that is only a guess leaves the rotation about the normal unknown."""
    normal = attitude.R_camera_deck[:, 2]
    return (not attitude.bow_known) * _UNKNOWN_YAW_VARIANCE * normal[:, None] * normal
