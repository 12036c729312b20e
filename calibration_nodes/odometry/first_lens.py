"""A lens that is good enough for odometry, from the epipolar geometry of one camera's tracks.

Pairs of images a second or so apart each have a motion of their own, and share the lens. Their
Sampson errors (Hartley and Zisserman, Multiple View Geometry, 11.4.3) are minimised in pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from calibration_nodes.odometry.bundle import moved_poses
from calibration_nodes.odometry.rays import ray_stencils, relative_poses
from calibration_nodes.odometry.tracks import Tracks
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import LENS_PARAMETERS
from ship_deck_estimation.estimation.least_squares import NormalEquations, gauss_newton
from ship_deck_estimation.estimation.robust import cauchy_weights
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.vectors import cross, unit

UNKNOWN_LENS = np.array([0.1, 0.003, 0.025, 0.025, 0.15, 0.05, 0.02])
"""Sigmas of `LENS_PARAMETERS` around a lens that is known by its field of view alone."""
LENS_STEP = 1e-6
"""For finite differences."""

_PAIRS = 30
_LONGEST_S = 1.5
_FEWEST_POINTS, _MOST_POINTS = 50, 120
_TOLERANCES_PX = (2.0, 0.7, 0.4)  # of each pass, which starts the motions anew
_ITERATIONS = 8
_REPETITION = 10.0  # neighbouring tracks share their errors

_State = tuple[Array, Array]  # the lens's steps, and the pairs' motions


@dataclass(frozen=True)
class _Pairs:
    """Pixels (n, 2, 2) of one point in two images, and which pair (n,) of images that is."""

    pixels: Array
    numbers: Indices


def first_lens(tracks: Tracks, lens_after: Callable[[Array], Camera]) -> Array:
    """The steps (7,) of the lens that fit the tracks best; zeros if there are too few of them."""
    steps: Array = np.zeros(LENS_PARAMETERS)
    everything = _pairs(tracks)
    for tolerance_px in _TOLERANCES_PX:
        pairs, poses = _with_motions(everything, lens_after(steps), tolerance_px)
        if len(poses):
            linearise = partial(_linearised, pairs, lens_after, tolerance_px)
            steps = gauss_newton((steps, poses), linearise, _moved, iterations=_ITERATIONS).state[0]
    return steps


def _pairs(tracks: Tracks) -> list[Array]:
    """For some images, the pixels shared with the latest image that still shares enough."""
    found, rows = [], np.arange(len(tracks.images))
    last_rows = np.searchsorted(tracks.tracks, tracks.tracks, "right") - 1
    for image in np.unique(np.linspace(0, len(tracks.times), _PAIRS, endpoint=False).astype(int)):
        seen = rows[tracks.images == image]
        if len(seen) >= _FEWEST_POINTS:
            lasting = np.sort(last_rows[seen] - seen)[-max(_FEWEST_POINTS, len(seen) // 4)]
            latest = np.searchsorted(tracks.times, tracks.times[image] + _LONGEST_S)
            gap = min(lasting, latest - image)
            seen = seen[last_rows[seen] - seen >= gap]
            seen = seen[:: len(seen) // _MOST_POINTS + 1]
            found += [tracks.pixels[np.column_stack([seen, seen + gap])]] if gap else []
    return found


def _with_motions(pairs: list[Array], lens: Camera, tolerance_px: float) -> tuple[_Pairs, Array]:
    kept: list[Array] = [np.zeros((0, 2, 2))]
    poses = []
    for pixels in pairs:
        stencils = _stencils(lens, pixels)
        stencils = stencils[np.isfinite(stencils).all(axis=(1, 2, 3))]
        tried = relative_poses(stencils[:, 0, 0], stencils[:, 1, 0], tolerance_px / lens.focal_px)
        if tried:
            poses.append(min(tried, key=lambda pose: np.median(_errors(stencils, pose) ** 2)))
            kept.append(pixels)
    numbers = np.repeat(np.arange(-1, len(poses)), [len(each) for each in kept])
    return _Pairs(np.concatenate(kept), numbers), np.array(poses)


def _linearised(
    pairs: _Pairs, lens_after: Callable[[Array], Camera], scale_px: float, state: _State
) -> NormalEquations:
    """Under Cauchy's loss, for the lens and then each pair's motion."""
    steps, poses = state
    stencils, each = _stencils(lens_after(steps), pairs.pixels), poses[pairs.numbers]
    errors = _errors(stencils, each)
    jacobian = np.zeros((len(errors), LENS_PARAMETERS + 6 * len(poses)))
    for column, step in enumerate(LENS_STEP * np.eye(LENS_PARAMETERS)):
        changed = _stencils(lens_after(steps + step), pairs.pixels)
        jacobian[:, column] = _errors(changed, each) - errors
    for axis, step in enumerate(LENS_STEP * np.eye(6)):
        moved = moved_poses(poses, step[None])[pairs.numbers]
        columns = LENS_PARAMETERS + 6 * pairs.numbers + axis
        jacobian[np.arange(len(errors)), columns] = _errors(stencils, moved) - errors
    usable = np.isfinite(jacobian).all(axis=1)
    jacobian, errors = jacobian[usable] / LENS_STEP, errors[usable]
    roots = np.sqrt(cauchy_weights(errors**2, scale_px) / _REPETITION) / scale_px
    precision = np.r_[UNKNOWN_LENS**-2.0, np.full(6 * len(poses), 10.0)]  # Motions: only damping.
    equations = NormalEquations.of(jacobian * roots[:, None], errors * roots)
    return equations.with_prior(np.diag(precision), np.pad(steps, (0, 6 * len(poses))))


def _moved(state: _State, change: Array) -> _State:
    poses = moved_poses(state[1], change[LENS_PARAMETERS:].reshape(-1, 6))
    poses = se3.from_parts(poses[:, :3, :3], unit(poses[:, :3, 3]))
    return state[0] + change[:LENS_PARAMETERS], poses


def _stencils(lens: Camera, pixels: Array) -> Array:
    return ray_stencils(lens, pixels.reshape(-1, 2)).reshape(-1, 2, 3, 3)


def _errors(stencils: Array, poses: Array) -> Array:
    """(n,) pixels, of stencils (n, 2, 3, 3) under `T_first_second`."""
    first, second = stencils[:, 0], stencils[:, 1] @ poses[..., :3, :3].swapaxes(-1, -2)
    baselines = poses[..., :3, 3]
    of_first = se3.rotate(first, cross(baselines, second[:, 0]))
    of_second = se3.rotate(second, cross(first[:, 0], baselines))
    slopes = np.hstack([of_first[:, 1:], of_second[:, 1:]]) - of_first[:, :1]
    return of_first[:, 0] / np.linalg.norm(slopes, axis=1)
