"""Projects points of the map into the image, with the learnt lens and the rolling shutter."""

from typing import NamedTuple

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.fusion.imu_signal import above_noise
from ship_deck_estimation.fusion.layout import (
    CAMERA_OFFSET,
    CENTRE,
    CORE,
    CRANE,
    FOCAL,
    RADIAL,
    READOUT,
)
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.small_matrices import hat
from ship_deck_estimation.geometry.vectors import unit

POSE = 6
"""The number of pose states: the attitude and the position come first."""

# A slower rotation or parallax (rad/s) may be noise, and is not used to estimate time offsets.
_LEAST_RATE = 0.006
_CONVERGED_PX = 0.03
_PROBE = 1e-6  # the step of a finite difference in direction
_PROBES = _PROBE * np.eye(4, 3, -1)[:, None]
_AXIS = np.array([[0.0, 0.0, 1.0]])


class Projection(NamedTuple):
    """N `pixels` (N, 2), and their Jacobians: `H` (N, 2, CORE), and `by_direction` (N, 2, 3)."""

    pixels: Array
    H: Array
    by_direction: Array


def significant_twist(state: FilterState) -> Array:
    """(6,): the camera's twist, shrunk to zero near the noise level, for timing Jacobians."""
    twist = state.motion.twist.copy()
    twist[:3] *= above_noise(twist, _LEAST_RATE**2)
    twist[3:] *= above_noise(twist[3:], (_LEAST_RATE * state.height) ** 2)
    return twist


def is_still(state: FilterState) -> bool:
    """Whether most of the twist may be noise. A filter would fit the calibration to that noise."""
    return bool(2 * np.abs(significant_twist(state)).sum() < np.abs(state.motion.twist).sum())


def image_rows(camera: Camera, pixels: Array) -> Array:
    """(N,): from -0.5 at the top to 0.5 at the bottom."""
    return (pixels[:, 1] + 0.5) / camera.height - 0.5


def project(
    state: FilterState, R: Array, stamp: float, directions: Array, inverses: Array, rows: Array
) -> Projection:
    """Project the points `directions` (N, 3) / `inverses` (N,) for a camera with attitude R.

    They are in these `image_rows` (N,) of the image with this stamp.
    """
    camera, x, twist = state.camera, state.x, state.motion.twist
    assert camera
    delays = (stamp + x[CAMERA_OFFSET] - state.t + rows * x[READOUT])[:, None]
    moved = directions - delays * (directions @ hat(twist).T + inverses[:, None] * twist[3:])
    pixels, by_lens = _through_lens(camera, x, (moved + _PROBES) @ R)
    by_direction = (pixels[1:] - pixels[0]).transpose(1, 2, 0) / _PROBE
    H = np.zeros((len(directions), 2, CORE))
    H[..., :3] = by_direction @ so3.hat(moved)
    H[..., 3:POSE] = -inverses[:, None, None] * by_direction
    by_time = H[..., :POSE] @ significant_twist(state)
    H[..., READOUT] = by_time * rows[:, None]
    H[..., CAMERA_OFFSET] = by_time * state.motion.fused[CRANE]  # Needs the crane's gyro.
    H[..., FOCAL], H[..., RADIAL] = by_lens[0][0], by_lens[1][0]
    H[:, 0, CENTRE] = H[:, 1, CENTRE + 1] = camera.focal_px
    return Projection(pixels[0], H, by_direction)


def rays_through(state: FilterState, camera: Camera, pixels: Array) -> Array:
    """Unit rays (N, 3) in the camera frame, through pixels (N, 2) of the lens as learnt."""
    given = pixels
    for _ in range(4):
        rays = camera.rays(given)
        residual = pixels - _through_lens(camera, state.x, rays)[0]
        if not (np.abs(residual) > _CONVERGED_PX).any():
            break
        given = given + residual / (1 + state.x[FOCAL])
    return rays


def _through_lens(camera: Camera, x: Array, rays: Array) -> tuple[Array, tuple[Array, Array]]:
    """The pixels (..., 2) of rays (..., 3), and their derivatives by `FOCAL` and by `RADIAL`."""
    given = camera.pixels(np.concatenate([_AXIS, rays.reshape(-1, 3)]))
    centre, radial = given[0], (given[1:] - given[0]).reshape(*rays.shape[:-1], 2)
    lens = camera.lens
    while hasattr(lens, "lens"):  # A binned or rectified view of another lens.
        lens = lens.lens
    angle = np.arctan2(np.hypot(rays[..., 0], rays[..., 1]), rays[..., 2])
    ideal = np.tan(angle) if isinstance(lens, Pinhole) else angle
    by_k1 = (camera.focal_px * ideal**3)[..., None] * unit(radial)
    radial = radial + x[RADIAL] * by_k1
    pixels = centre + camera.focal_px * x[CENTRE : CENTRE + 2] + (1 + x[FOCAL]) * radial
    return pixels, (radial, (1 + x[FOCAL]) * by_k1)
