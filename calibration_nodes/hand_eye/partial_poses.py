"""Trajectories that lack part of a pose: GNSS has no attitude, and a compass no roll or pitch.

What one trajectory lacks it borrows from the other, so that the same solver serves. What was
borrowed is left out of the residuals, and is not claimed in the result.
"""

from dataclasses import dataclass, replace

import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

# If the rig rolls and pitches less than this (RMS), a level trajectory counts as complete.
_LEAST_TILT_RAD = np.radians(0.15)
# Headings that scatter by this much (RMS) are turns, and not a seaway. They show the vertical.
TURNING_RAD = np.radians(10.0)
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
        x, y, z = verticals(borrowed, np.array([0.0, 0.0, 1.0]), segments).T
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
    _, tilt_rad, up = swings(full.rotations, full.segments)
    turning_rad = swings(level.rotations, level.segments)[0]
    if tilt_rad < _LEAST_TILT_RAD or turning_rad < max(TURNING_RAD, tilt_rad):
        return None
    return MissingAxes(level is reference, False, _is_flat(level), up, tilt_rad)


def levelled(trajectory: Trajectory, up: Array) -> Trajectory:
    """The trajectory without its roll and pitch about the mean vertical `up`."""
    tilts = rotation_between(up, verticals(trajectory.rotations, up, trajectory.segments))
    poses = se3.from_parts(trajectory.rotations @ tilts, trajectory.positions)
    return replace(trajectory, poses=poses)


def rotation_between(first: Array, second: Array) -> Array:
    """(..., 3, 3) the smallest rotations that take unit vectors (..., 3) to others."""
    angles = np.arccos(np.clip(np.sum(first * second, axis=-1, keepdims=True), -1, 1))
    return so3.exp(np.cross(first, second) / np.sinc(angles / np.pi))


def verticals(rotations: Array, up: Array, segments: Indices) -> Array:
    """(n, 3) in the body's frame, the direction in each segment's world that is `up` on average."""
    labels = np.unique(segments, return_inverse=True)[1]
    sums = np.column_stack([np.bincount(labels, each) for each in (rotations @ up).T])
    in_world = sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-12)
    return se3.rotate(so3.inverse(rotations), in_world[labels])


def swings(rotations: Array, segments: Indices) -> tuple[float, float, Array]:
    """The most and the least that a body's axis swings in the world (rad RMS), and the latter (3,).

    On a boat these are its turning, its roll and pitch, and its vertical.
    """
    labels, counts = np.unique(segments, return_counts=True)
    means = np.array([rotations[segments == label].mean(axis=0) for label in labels])
    steadiness, axes = np.linalg.eigh(np.average(so3.inverse(means) @ means, 0, counts))
    most, _, least = np.sqrt(np.maximum(1 - steadiness, 0.0)).tolist()
    return most, least, axes[:, -1]


def _is_flat(trajectory: Trajectory) -> bool:
    """Heights that are filled in stay the same, but for the Earth's curve under a long track."""
    steps = np.abs(np.diff(trajectory.positions, axis=0))
    smooth = np.median(np.abs(np.diff(steps[:, 2]))) < 1e-5 if len(steps) > 1 else True
    return bool(smooth and steps[:, 2].sum() <= 1e-3 * steps.sum())
