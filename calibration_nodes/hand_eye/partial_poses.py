"""Trajectories that lack part of a pose: GNSS has no attitude, and a compass no roll or pitch.

What one trajectory lacks it borrows from the other, so that the same solver serves. What was
borrowed is left out of the residuals, and is not claimed in the result.
"""

from dataclasses import dataclass, replace

import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

# With less roll and pitch than this (RMS), a level trajectory lacks nothing that matters.
_LEAST_TILT_RAD = np.radians(0.15)
# The vertical is found as the axis of the turns, so headings must vary by this much (RMS).
_LEAST_TURNING_RAD = np.radians(10.0)
_MOST_SAMPLES = 2000


@dataclass(frozen=True)
class MissingAxes:
    """What one of two trajectories lacks.

    Attributes:
        in_reference: Whether that one is the reference.
        heading: Whether it lacks its heading too, and not only roll and pitch.
        height: Whether its positions are all at one height.
        up: (3,) the mean vertical in the other one's frame; zero if the heading is lacking.
        tilt_rad: How much the other one rolls and pitches (RMS).
    """

    in_reference: bool
    heading: bool
    height: bool
    up: Array
    tilt_rad: float = 0.0

    def yaw_axis(self, mount: Array) -> Array:
        """(3,) the axis that both measure rotation about, in the reference's frame; or zero."""
        return mount[:3, :3] @ self.up if self.in_reference else self.up

    def completed(self, own: Array, borrowed: Array, segments: Indices) -> Array:
        """(n, 3, 3) the `own` attitudes with what they lack.

        `borrowed` are the same frame's attitudes as the other trajectory implies them, in its
        world, which changes with its (n,) `segments`.
        """
        if self.heading:
            return borrowed
        x, y, z = _verticals(borrowed, np.array([0.0, 0.0, 1.0]), segments).T
        angles = np.column_stack([np.arctan2(y, z), np.arctan2(-x, np.hypot(y, z)), 0 * x])
        return own @ so3.from_roll_pitch_yaw(angles)


def find_missing_axes(
    reference: Trajectory | GyroLog, sensor: Trajectory | GyroLog
) -> MissingAxes | None:
    """What the one lacks and the other has. The reference must have an attitude."""
    if isinstance(reference, GyroLog) or isinstance(sensor, GyroLog):
        return None
    if not sensor.oriented:
        return MissingAxes(False, True, _is_flat(sensor), np.zeros(3))
    if {reference.attitude, sensor.attitude} != {"heading", "full"}:
        return None
    level, full = (reference, sensor) if reference.attitude == "heading" else (sensor, reference)
    full = full[:: 1 + len(full) // _MOST_SAMPLES]
    steadiness, axes = np.linalg.eigh(_steadiness(full))
    tilt_rad = float(np.sqrt(max(1 - steadiness[-1], 0.0)))
    turning_rad = np.sqrt(max(1 - np.linalg.eigvalsh(_steadiness(level))[0], 0.0))
    if tilt_rad < _LEAST_TILT_RAD or turning_rad < max(_LEAST_TURNING_RAD, tilt_rad):
        return None
    return MissingAxes(level is reference, False, _is_flat(level), axes[:, -1], tilt_rad)


def levelled(trajectory: Trajectory, up: Array) -> Trajectory:
    """The trajectory without its roll and pitch about the mean vertical `up`."""
    verticals = _verticals(trajectory.rotations, up, trajectory.segments)
    axes = np.cross(up, verticals)
    tilts = so3.exp(axes / np.sinc(np.arccos(np.clip(verticals @ up, -1, 1)) / np.pi)[:, None])
    poses = se3.from_parts(trajectory.rotations @ tilts, trajectory.positions)
    return replace(trajectory, poses=poses)


def _verticals(rotations: Array, up: Array, segments: Indices) -> Array:
    """(n, 3) in the body's frame, the direction in each segment's world that is `up` on average."""
    labels = np.unique(segments, return_inverse=True)[1]
    sums = np.column_stack([np.bincount(labels, each) for each in (rotations @ up).T])
    in_world = sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-12)
    return se3.rotate(so3.inverse(rotations), in_world[labels])


def _steadiness(trajectory: Trajectory) -> Array:
    """(3, 3) S, where ``u' S u`` is 1 minus the variance in the world of the body's axis u."""
    labels, counts = np.unique(trajectory.segments, return_counts=True)
    means = np.array([trajectory.rotations[trajectory.segments == n].mean(axis=0) for n in labels])
    return np.average(so3.inverse(means) @ means, axis=0, weights=counts)


def _is_flat(trajectory: Trajectory) -> bool:
    """Heights that are filled in stay the same, but for the Earth's curve under a long track."""
    steps = np.abs(np.diff(trajectory.positions, axis=0))
    smooth = np.median(np.abs(np.diff(steps[:, 2]))) < 1e-5 if len(steps) > 1 else True
    return bool(smooth and steps[:, 2].sum() <= 1e-3 * steps.sum())
