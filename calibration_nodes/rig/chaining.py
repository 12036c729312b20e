"""The body's trajectory where the vessel has no odometry, pieced together from its cameras'."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration_nodes.rig.extrinsics import Extrinsics
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory, running_product
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

_LEAST_SHARED_STEPS = 6
_MOST_DISAGREEMENT = 0.5  # of the motion; a segment that followed a ferry is off by more


def split_segments(trajectory: Trajectory) -> list[Trajectory]:
    """The segments that are long enough to interpolate, the longest first."""
    labels, counts = np.unique(trajectory.segments, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return [trajectory[trajectory.segments == labels[i]] for i in order if counts[i] > 3]


def chain(base: Trajectory, cameras: Sequence[tuple[Trajectory, SensorCalibration]]) -> Trajectory:
    """A `base` segment, extended by every segment that overlaps and agrees with it.

    Each step is the median over the cameras, which rejects one that follows a moving object. The
    result is in the base's frame, scale and clock, as are the cameras' mounts.
    """
    extents = [t.times[[0, -1]] + mount.time_offset_s for t, mount in cameras]
    times = np.arange(np.min(extents), np.max(extents), base.interval_s)
    pending = [
        (_steps(segment, times - mount.time_offset_s), mount.pose)
        for trajectory, mount in cameras
        for segment in split_segments(trajectory)
    ]
    measured: list[Array] = []
    known = _steps(base, times)
    while pending:
        shared = [np.isfinite(steps[:, 0] + known[:, 0]).sum() for steps, _ in pending]
        if max(shared) < _LEAST_SHARED_STEPS:
            break
        steps = _in_body(*pending.pop(int(np.argmax(shared))), known)
        if steps is not None:
            measured.append(steps)
            rows = np.isfinite(steps[:, 0])
            known[rows] = np.nanmedian(np.array(measured)[:, rows], axis=0)
    first, last = np.flatnonzero(np.isfinite(known[:, 0]))[[0, -1]]
    poses = running_product(se3.exp(np.vstack([np.zeros(6), known[first : last + 1]])))
    return Trajectory(base.name, times[first : last + 2], poses)


def with_tilt(level: Trajectory, cameras: Sequence[Trajectory], mounts: Extrinsics) -> Trajectory:
    """Odometry without roll and pitch, given the median of those that the cameras show.

    A segment's world is unknown, so its vertical is taken to be the body's on average.
    """
    ups = np.full((len(cameras), len(level), 3), np.nan)
    for up, camera, pose, offset_s in zip(
        ups, cameras, mounts.poses, mounts.offsets_s, strict=True
    ):
        for segment in split_segments(camera):
            rows = segment.covers(level.times - offset_s)
            if rows.any():
                poses = segment.poses_at(level.times[rows] - offset_s)
                rotations = poses[:, :3, :3] @ pose[:3, :3].T
                up[rows] = rotations[:, :, 2].mean(axis=0) @ rotations
    ups[0, np.isnan(ups).all(axis=(0, 2))] = 0.0, 0.0, 1.0
    tilts = so3.exp(np.cross(np.nanmedian(ups, axis=0), (0.0, 0.0, 1.0)))
    return replace(level, poses=se3.from_parts(level.rotations @ tilts, level.positions))


def _steps(segment: Trajectory, times: Array) -> Array:
    """(n - 1, 6) twists from each time to the next; NaN outside the segment."""
    poses = segment.poses_at(times)
    inside = (times[:-1] >= segment.times[0]) & (times[1:] <= segment.times[-1])
    return np.where(inside[:, None], se3.log(se3.inverse(poses[:-1]) @ poses[1:]), np.nan)


def _in_body(steps: Array, mount: Array, known: Array) -> Array | None:
    """A camera's steps as the body's, at the scale of the known ones, unless they disagree."""
    shared = np.isfinite(steps[:, 0] + known[:, 0])
    expected = known[shared] @ se3.adjoint(se3.inverse(mount)).T
    travel, expected_travel = (np.linalg.norm(s[:, 3:], axis=1) for s in (steps[shared], expected))
    scaled = steps * np.repeat([1.0, expected_travel.sum() / (travel.sum() + 1e-12)], 3)
    errors = np.linalg.norm((scaled[shared] - expected)[:, 3:], axis=1)
    if np.median(errors) > _MOST_DISAGREEMENT * np.median(expected_travel):
        return None
    return scaled @ se3.adjoint(mount).T
