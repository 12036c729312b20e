"""From two recordings to a problem, and a first estimate to refine."""

import logging
from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.clocks import ClockSearch, search_clocks
from calibration_nodes.hand_eye.first_guess import InitialEstimate, first_guess
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.partial_poses import find_missing_axes, levelled, rotation_between
from calibration_nodes.hand_eye.problem import (
    ATTITUDE_LAG_SIGMA_S,
    ATTITUDE_LAGS,
    BIAS,
    BIAS_SIGMA,
    CLOCK_DRIFT,
    CLOCK_RATE_SIGMA,
    SEGMENTS,
    WORLD,
    WORLD_SIGMA_RAD,
    Estimate,
    Problem,
    Recording,
    as_trajectory,
    has_gyro,
    is_on_grid,
    is_stills,
)
from calibration_nodes.hand_eye.uncertainty import ROTATION, SCALE, TIME_OFFSET
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.trajectories.files import missing_stamps

# Poses that are further apart than this cannot be interpolated, so they show no clock.
_COARSEST_STEP_RAD = np.radians(20.0)
_log = logging.getLogger(__name__)
# Each segment's scale is one more unknown, and the shortest segments add little.
_MOST_SEGMENTS = 16


def prepare_pair(
    reference: Recording, sensor: Recording, options: Options
) -> tuple[Recording, Recording]:
    """The two recordings, ready to be compared. Refuses a pair that cannot give a mount."""
    _check_stills(reference, sensor)
    no_attitude = _has_no_attitude(reference, sensor), _has_no_attitude(sensor, reference)
    if any(no_attitude) and (all(no_attitude) or has_gyro(reference, sensor)):
        raise InputError(
            f"'{(sensor if no_attitude[1] else reference).name}' has positions but no orientation: "
            "give a trajectory of whole poses as the reference for it."
        )
    if no_attitude[0]:
        raise InputError(
            f"'{reference.name}' has positions but no orientation, so it cannot be the reference: "
            f"swap them, and give '{sensor.name}' first."
        )
    if not (isinstance(reference, Trajectory) and isinstance(sensor, Trajectory)):
        return reference, sensor
    if no_attitude[1]:
        poses = se3.from_parts(np.eye(3), sensor.positions)
        return _longest_segment(reference), replace(sensor, poses=poses, oriented=False)
    return reference, _longest_segments_first(sensor) if options.scale else sensor


def find_start(
    reference: Recording, sensor: Recording, lag_s: float | None = None
) -> tuple[InitialEstimate | None, ClockSearch | None]:
    """The best guess, at this lag or else after a search. None if too little overlaps."""
    gyro, missing = has_gyro(reference, sensor), find_missing_axes(reference, sensor)
    ours, theirs = as_trajectory(reference), as_trajectory(sensor)
    if missing and not missing.heading:
        ours = ours if missing.in_reference else levelled(ours, missing.up)
        theirs = levelled(theirs, missing.up) if missing.in_reference else theirs
    if not theirs.stamped:
        lag_s = float(theirs.epoch_s - ours.epoch_s)
    if lag_s is None:
        clocks = search_clocks(ours, theirs, gyro=gyro)
        return next(iter(clocks.guesses), None), clocks
    return first_guess(ours, theirs, lag_s, gyro=gyro), None


def set_up_problem(
    reference: Recording,
    sensor: Recording,
    guess: InitialEstimate,
    options: Options,
    with_scale: bool,
) -> tuple[Problem, Estimate]:
    """What is to be solved for, and where the search starts."""
    gyro, missing = has_gyro(reference, sensor), find_missing_axes(reference, sensor)
    with_scale = with_scale and not gyro
    scale, bias, pose = guess.scale if with_scale else 1.0, guess.bias, guess.pose.copy()
    segments: Array = np.zeros(0)
    if isinstance(reference, GyroLog) and isinstance(sensor, Trajectory):
        bias = -pose[:3, :3] @ guess.bias
    elif options.scale and not gyro and not (missing and missing.heading):
        scale, segments = _segment_scales(as_trajectory(reference), as_trajectory(sensor), guess)
    if missing and not missing.heading:
        pose[:3, :3] = _upright(pose[:3, :3], missing.up, missing.in_reference)

    times = reference.times[[0, -1]] - guess.lag_s
    overlap_s = float(max(times[0], sensor.times[0])), float(min(times[1], sensor.times[-1]))
    on_grid = [is_on_grid(each) and not gyro for each in (reference, sensor)]
    far_world = not np.array_equal(guess.world, np.eye(3))

    given = np.zeros(SEGMENTS.start + len(segments), dtype=bool)
    given[ROTATION] = bool(missing and missing.heading)
    given[SCALE], given[BIAS] = not with_scale, is_stills(sensor)
    given[CLOCK_DRIFT] = given[ATTITUDE_LAGS] = True
    given[TIME_OFFSET] = options.time_offset_s is not None or _are_far_apart(reference, sensor)
    given[WORLD] = not (far_world or (any(on_grid) and not missing))
    sigmas = np.full(len(given), np.inf)
    sigmas[BIAS] = np.inf if gyro else BIAS_SIGMA
    sigmas[CLOCK_DRIFT] = CLOCK_RATE_SIGMA * (overlap_s[1] - overlap_s[0])
    sigmas[ATTITUDE_LAGS] = ATTITUDE_LAG_SIGMA_S
    sigmas[WORLD] = np.inf if far_world else WORLD_SIGMA_RAD
    prior_m = np.array(options.priors_m.get(sensor.name, [0.0] * 3), dtype=float)
    sensor_world = guess.sensor_world if far_world else on_grid == [False, True]
    problem = Problem(reference, sensor, given, prior_m, sigmas, overlap_s, sensor_world, missing)
    return problem, Estimate(pose, guess.lag_s, scale, bias, segments, world=guess.world)


def _check_stills(*recordings: Recording) -> None:
    stills = [each for each in recordings if is_stills(each)]
    if len(stills) == 1:
        raise missing_stamps(f"'{stills[0].name}'")
    counts = [round(each.epoch_s + each.times[-1]) + 1 + each.lost_at_end for each in stills]
    if len(set(counts)) > 1:
        raise InputError(
            f"'{stills[0].name}' has {counts[0]} poses without stamps, and '{stills[1].name}' "
            f"{counts[1]}: give lists that pair up row by row, or each as FILE:TIMES_FILE."
        )


def _has_no_attitude(recording: Recording, other: Recording) -> bool:
    """A constant orientation counts as missing, unless the other's is constant too."""
    if isinstance(recording, GyroLog) or recording.attitude != "none":
        return False
    return not (recording.oriented and isinstance(other, Trajectory) and other.attitude == "none")


def _longest_segment(reference: Trajectory) -> Trajectory:
    """Each segment has a world of its own, and only one can be aligned with a track's."""
    ranked = _longest_segments_first(reference)
    if ranked.segments.any():
        _log.warning("'%s' restarts, so a track is laid on its longest segment.", reference.name)
    return ranked[ranked.segments == 0]


def _upright(rotation: Array, up: Array, level_reference: bool) -> Array:
    """The nearest mount that lays the level frame's z on the other frame's mean vertical."""
    to_level = rotation if level_reference else rotation.T
    vertical = to_level @ up
    pole = np.array([0.0, 0.0, np.copysign(1.0, vertical[2])])
    to_level = rotation_between(vertical, pole) @ to_level
    return to_level if level_reference else to_level.T


def _are_far_apart(*recordings: Recording) -> bool:
    return all(
        isinstance(each, Trajectory)
        and np.median(so3.angle(so3.inverse(each.rotations[:-1]) @ each.rotations[1:]))
        > _COARSEST_STEP_RAD
        for each in recordings
    )


def _longest_segments_first(sensor: Trajectory) -> Trajectory:
    """The longest `_MOST_SEGMENTS` segments, labelled 0, 1, 2... from the one with most poses."""
    order_in_time = np.r_[0, np.cumsum(np.diff(sensor.segments) != 0)]
    ranks = np.argsort(np.argsort(-np.bincount(order_in_time), kind="stable"))[order_in_time]
    return replace(sensor, segments=ranks)[ranks < _MOST_SEGMENTS]


def _segment_scales(
    reference: Trajectory, sensor: Trajectory, guess: InitialEstimate
) -> tuple[float, Array]:
    """Segment 0's rough scale, and each other's relative to it. A restart changes the scale."""
    scales = np.full(sensor.segments.max() + 1, guess.scale)
    for label in range(len(scales)) if len(scales) > 1 else ():
        rows = sensor.segments == label
        own = first_guess(reference, sensor[rows], guess.lag_s) if rows.sum() > 1 else None
        scales[label] = own.scale if own else guess.scale
    return float(scales[0]), scales[1:] / scales[0]
