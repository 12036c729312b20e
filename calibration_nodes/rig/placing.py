"""Places one camera on the body by its trajectory alone, with the hand-eye calibrator."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from calibration_nodes.hand_eye.conclusion import SensorFit
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.pairs import FEWEST_POSES
from calibration_nodes.hand_eye.readings import MisreadError
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from calibration_nodes.hand_eye.start import find_start
from calibration_nodes.hand_eye.uncertainty import ROTATION
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig.chaining import split_segments
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

_SEGMENTS_TRIED = 3
_AGREEING_SHARE = 0.1  # errors as a share of the motion
# One camera's odometry drifts in scale and course, so only larger rotations and clock steps count.
_LEAST_STEP = np.array([np.inf, np.inf, np.inf, *np.radians([0.3, 0.3, 0.3]), 0.02])


class CameraError(InputError):
    """One camera cannot be placed; the others may be."""

    def __init__(self, name: str, reason: object) -> None:
        super().__init__(str(reason))
        self.name = name


class CameraChangedError(Exception):
    """A camera slipped or its clock stepped at `time_s`. Its images from `healthy_s` on fit."""

    def __init__(self, name: str, fit: SensorFit, time_s: float) -> None:
        super().__init__(fit.warnings[0])
        self.name = name
        self.time_s, self.healthy_s = time_s, float(fit.comparison.problem.sensor.times[0])


def camera_trajectory(name: str, stretches: Sequence[Tracks]) -> Trajectory:
    """One camera's odometry in all stretches, each of which begins a new segment."""
    labels = [each.segments * len(stretches) + index for index, each in enumerate(stretches)]
    times, rows = np.unique(np.concatenate([each.pose_times for each in stretches]), True)
    poses, segments = np.concatenate([each.poses for each in stretches]), np.concatenate(labels)
    if np.bincount(segments, minlength=1).max() < FEWEST_POSES:
        raise CameraError(name, "It loses its track all the time: sail nearer to the shore.")
    return Trajectory(name, times, poses[rows], segments=segments[rows])


def most_agreed(segments: Sequence[Trajectory]) -> Trajectory:
    """The longest of the segments that fit most others. One that tracked a ferry fits none."""
    agreements = np.zeros(len(segments))
    for first, second in combinations(range(len(segments)), 2) if len(segments) > 2 else ():
        guess = find_start(segments[first], segments[second])[0]
        agreements[[first, second]] += bool(guess and guess.share < _AGREEING_SHARE)
    return segments[max(range(len(segments)), key=lambda i: (agreements[i], len(segments[i])))]


def place_all(odometry: Trajectory, cameras: Sequence[Trajectory]) -> list[SensorFit]:
    """Each camera on the odometry, unless half of them show that the odometry is misread."""
    tried = [_tried(odometry, camera) for camera in cameras]
    misread = [e for e in tried if isinstance(e, MisreadError) and odometry.name in e.names]
    if 2 * len(misread) >= len(cameras):
        raise misread[0]
    return [_or_best_part(fit, odometry, each) for fit, each in zip(tried, cameras, strict=True)]


def place(body: Trajectory, camera: Trajectory) -> SensorFit:
    """From the whole trajectory or, if the camera tracked a moving vessel, from its best part."""
    return _or_best_part(_tried(body, camera), body, camera)


def estimated_mount(fit: SensorFit) -> SensorCalibration:
    """The mount and the clock as they were estimated, even where undetermined."""
    estimate = fit.comparison.estimate
    return SensorCalibration(estimate.pose, estimate.lag_s)


def _tried(body: Trajectory, camera: Trajectory) -> SensorFit | InputError:
    try:
        return calibrate_sensor(body, camera, Options(scale=True), least_step=_LEAST_STEP)
    except InputError as error:
        return error


def _or_best_part(whole: SensorFit | InputError, body: Trajectory, camera: Trajectory) -> SensorFit:
    if isinstance(whole, SensorFit):
        if (time_s := whole.calibration.changed_at_stamp_s) is not None:
            raise CameraChangedError(camera.name, whole, time_s)
        return whole
    segments = split_segments(camera)
    parts = segments[:_SEGMENTS_TRIED] if len(segments) > 1 else []
    for count in (2, 3):
        if len(longest := segments[0]) >= count * FEWEST_POSES:
            parts += [longest[rows] for rows in np.array_split(np.arange(len(longest)), count)]
    if fits := [fit for part in parts if isinstance(fit := _tried(body, part), SensorFit)]:
        return min(fits, key=lambda fit: np.trace(fit.covariance[ROTATION, ROTATION]))
    raise CameraError(camera.name, str(whole).replace(f"'{camera.name}' and", "It and"))
