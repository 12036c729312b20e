"""The errors of a SLAM run against a reference that sits elsewhere on the rig."""

from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

_FEWEST_POSES = 3


@dataclass(frozen=True)
class PoseError:
    """Root mean squares, in metres and degrees."""

    position_m: float
    rotation_deg: float


@dataclass(frozen=True)
class TrajectoryErrors:
    """How far a run is from the truth.

    Attributes:
        absolute: After Umeyama's alignment of the positions.
        from_start: With only the first poses made equal, so that no fit hides the drift.
        relative: Of the motions over the chosen span; NaN if the run is shorter.
    """

    absolute: PoseError
    from_start: PoseError
    relative: PoseError


@dataclass(frozen=True)
class Evaluation:
    """A run's errors with the mount, and with the two sensors taken to be in one place."""

    poses: int
    through_mount: TrajectoryErrors
    plain: TrajectoryErrors


def evaluate(
    reference: Trajectory,
    run: Trajectory,
    mount: SensorCalibration,
    *,
    span_s: float = 1.0,
    with_scale: bool = False,
) -> Evaluation:
    """Both sets of errors, on the mount's clock and scale. `with_scale` fits the scale anew."""
    offsets_s = mount.time_offset_at(run.epoch_s + run.times)
    times = run.times + (offsets_s + (run.epoch_s - reference.epoch_s))
    covered = reference.covers(times)
    if covered.sum() < _FEWEST_POSES:
        raise InputError(
            f"'{run.name}' and '{reference.name}' share no time at an offset of "
            f"{mount.time_offset_s:.3f} s: give this recording's with --time-offset."
        )
    truth, run = reference.poses_at(times[covered]), run.scaled(mount.scale)[covered]
    errors = (_errors(poses, run, span_s, with_scale) for poses in (truth @ mount.pose, truth))
    return Evaluation(len(run), *errors)


def umeyama(source: Array, target: Array, with_scale: bool = False) -> tuple[Array, float]:
    """The (4, 4) motion, and the scale before it, that best align (n, 3) points with others."""
    source_centre, target_centre = source.mean(axis=0), target.mean(axis=0)
    products = (target - target_centre).T @ (source - source_centre)
    rotation = so3.nearest_rotation(products)
    spread = np.sum((source - source_centre) ** 2)
    scale = float(np.sum(rotation * products) / spread) if with_scale and spread else 1.0
    return se3.from_parts(rotation, target_centre - scale * rotation @ source_centre), scale


def _errors(truth: Array, run: Trajectory, span_s: float, with_scale: bool) -> TrajectoryErrors:
    """Each segment is aligned by itself, since it has a world frame of its own."""
    aligned, started = np.empty_like(truth), np.empty_like(truth)
    for label in np.unique(run.segments):
        rows = run.segments == label
        alignment, scale = umeyama(run.positions[rows], truth[rows, :3, 3], with_scale)
        aligned[rows] = alignment @ se3.from_parts(run.rotations[rows], scale * run.positions[rows])
        started[rows] = truth[rows][0] @ se3.inverse(aligned[rows][0]) @ aligned[rows]

    # The pose nearest to one span later, where there is one before twice that.
    ends = np.searchsorted(run.times, run.times + max(span_s - run.interval_s / 2, 1e-6))
    first = np.flatnonzero(ends < len(run))
    soon = run.times[ends[first]] - run.times[first] < 2 * max(span_s, run.interval_s)
    first = first[soon & (run.segments[ends[first]] == run.segments[first])]
    true_motions, motions = (
        se3.inverse(each[first]) @ each[ends[first]] for each in (truth, aligned)
    )
    return TrajectoryErrors(_rms(truth, aligned), _rms(truth, started), _rms(true_motions, motions))


def _rms(truth: Array, poses: Array) -> PoseError:
    if len(truth) == 0:
        return PoseError(np.nan, np.nan)
    errors = se3.inverse(truth) @ poses
    position_m = np.sqrt(np.mean(np.sum(errors[:, :3, 3] ** 2, axis=1)))
    rotation = np.sqrt(np.mean(so3.angle(errors[:, :3, :3]) ** 2))
    return PoseError(float(position_m), float(np.degrees(rotation)))
