"""Whether a mount or a clock has changed: between two calibrations, or within one recording.

Within a recording, a score test on the fit proposes a change point. The parts before and after it
are then calibrated apart, and compared like any two calibrations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibration_nodes.hand_eye.conclusion import SensorFit
from calibration_nodes.hand_eye.pairs import FEWEST_POSES, USUAL_SPAN_S
from calibration_nodes.hand_eye.problem import CLOCK_DRIFT, Recording
from calibration_nodes.hand_eye.refinement import STRETCHES, Fit
from calibration_nodes.hand_eye.residuals import Comparison
from calibration_nodes.hand_eye.uncertainty import (
    ROTATION,
    TIME_OFFSET,
    TRANSLATION,
    difference,
    inverse_root,
)
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimation.least_squares import NormalEquations
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.io.files.calibration_file import QUANTITIES, SensorCalibration

_SEARCHED_SIGMAS = 5.0  # Above `SIGNIFICANT_SIGMAS`, because many change points are tried.
LEAST_STEP = np.array([0.02, 0.02, 0.02, *np.radians([0.2, 0.2, 0.2]), 0.01])
"""Metres, radians and seconds: a smaller step within a recording is taken for flex or jitter."""
_STEP = slice(0, TIME_OFFSET + 1)
_LEAST_SCORE = 30.0  # χ² with 7 degrees of freedom: chance passes it at one split in 10,000


@dataclass(frozen=True)
class Difference:
    """A new calibration minus an old one: (7,) metres, radians and seconds, and their sigmas."""

    values: Array
    sigmas: Array

    @classmethod
    def between(
        cls, old: SensorCalibration, new: SensorCalibration, stamp_s: float | None = None
    ) -> "Difference":
        """Of independent calibrations. Drifting clocks are compared at `stamp_s`, if given."""
        values = difference(new.pose, 1.0, old.pose, 1.0)[_STEP]
        values[TIME_OFFSET] = new.time_offset_s - old.time_offset_s
        if stamp_s is not None:
            values[TIME_OFFSET] = new.time_offset_at(stamp_s) - old.time_offset_at(stamp_s)
        return cls(values, np.hypot(sigmas_of(old), sigmas_of(new)))

    def beyond(self, sigmas: float, least: Array) -> Mask:
        """(7,) where it exceeds both this many sigmas and these sizes."""
        return np.abs(self.values) > np.maximum(sigmas * self.sigmas, least)


def sigmas_of(sensor: SensorCalibration) -> Array:
    """(7,) in metres, radians and seconds; infinite for what is undetermined."""
    angles = np.radians(sensor.sigma_rotation_deg)
    sigmas = np.r_[sensor.sigma_translation_m, angles, sensor.sigma_time_offset_s]
    return np.where(np.isin(QUANTITIES[_STEP], sensor.undetermined), np.inf, sigmas)


@dataclass(frozen=True)
class Change:
    """A slip or a clock step: the sensor's stamp, its data after that, and words for the user."""

    stamp_s: float
    after: Recording
    sentence: str


def change_within(
    fit: Fit, sensor: Recording, calibrate: Callable[[Recording], SensorFit], least: Array
) -> Change | None:
    """The clearest change in the fit's recording, if any. `calibrate` solves a part of it.

    A step on an axis counts from its size in `least` (7,).
    """

    def compare_parts(time_s: float, margin_s: float) -> tuple[SensorCalibration, Difference]:
        parts = sensor.times < time_s - margin_s, sensor.times > time_s + margin_s
        old, new = [calibrate(_part(sensor, rows)).calibration for rows in parts]
        return old, Difference.between(old, new, sensor.epoch_s + time_s)

    if (rough_s := _proposed_time(fit, np.isfinite(least))) is None:
        return None
    try:
        old, step = compare_parts(rough_s, 0.0)
        if not step.beyond(_SEARCHED_SIGMAS / 2, least).any():
            return None
        if (time_s := _likeliest_time(fit, old, step, sensor.epoch_s + rough_s)) is None:
            return None
        # Stamps that step back overlap the earlier ones by the length of the step.
        margin_s = USUAL_SPAN_S + abs(step.values[TIME_OFFSET])
        step = compare_parts(time_s, margin_s)[1]
    except InputError:
        return None
    changed = step.beyond(_SEARCHED_SIGMAS, least)
    if not changed.any():
        return None
    what, reference = [], fit.comparison.problem.reference.name
    sizes = step.values * step.beyond(2.0, 0 * LEAST_STEP)
    if changed[:TIME_OFFSET].any():
        angle_deg, shift_m = np.degrees(sizes[ROTATION]), sizes[TRANSLATION]
        slip = f"{np.linalg.norm(angle_deg):.2f}° and {100 * np.linalg.norm(shift_m):.1f} cm"
        what.append(f"mount slipped by {slip}")
    if changed[TIME_OFFSET]:
        what.append(f"clock stepped by {-sizes[TIME_OFFSET]:+.3f} s")
    sentence = (
        f"'{sensor.name}' changed against '{reference}' after "
        f"{time_s - sensor.times[0]:.1f} s: its {' and its '.join(what)}. "
        "The result is from the data after that."
    )
    return Change(sensor.epoch_s + time_s, sensor[sensor.times > time_s + margin_s], sentence)


def _part(recording: Recording, rows: Mask) -> Recording:
    if rows.sum() < FEWEST_POSES:
        raise InputError(f"'{recording.name}' has too few samples in this part.")
    return recording[rows]


def _proposed_time(fit: Fit, sought: Mask) -> float | None:
    """The sensor's time at which a step in mount and clock would explain most, if enough.

    Only motions within one stretch count, so that a jump of the odometry is no evidence. The
    clock's drift is always free, so that it does not pass for a step.
    """
    comparison, problem, pairs = fit.comparison, fit.comparison.problem, fit.comparison.pairs
    if problem.stills or len(pairs.times) < STRETCHES * FEWEST_POSES:
        return None
    jacobian = comparison.jacobian(comparison.measured, comparison.velocities().mean(axis=0))
    rows = fit.noise.whiten(np.dstack([jacobian, jacobian[:, :, _STEP], comparison.residuals]))
    stretch = np.arange(len(pairs.times)) * STRETCHES // len(pairs.times)
    inside = np.where(stretch[pairs.first] == stretch[pairs.second], stretch[pairs.first], -1)
    parts = [rows[inside == number] for number in range(STRETCHES)]
    equations = [NormalEquations.of(part[:, :, :-1], part[:, :, -1]) for part in parts]
    information = np.array([each.information for each in equations])
    gradients = np.array([each.gradient for each in equations])
    shared = ~problem.given & ~fit.held
    shared[CLOCK_DRIFT] = shared[TIME_OFFSET]
    free = np.r_[shared, shared[_STEP] & sought]

    def fitted(split: int) -> tuple[float, Array]:
        """The χ² that is explained with a step before this stretch, and each one's gradient."""
        used = np.tile(free, (STRETCHES, 1))
        used[:split, len(shared) :] = False
        blocks = information * used[:, :, None] * used[:, None]
        root = inverse_root(blocks.sum(axis=0), free)
        whitened = (gradients * used).sum(axis=0) @ root
        return float(whitened @ whitened), gradients * used - blocks @ root @ whitened

    split = max(range(1, STRETCHES), key=lambda split: fitted(split)[0])
    explained, left = fitted(split)
    mount = free & (np.arange(len(free)) < _STEP.stop)
    scatter = [
        np.sum((gradient @ inverse_root(block, mount)) ** 2) / max(mount.sum(), 1)
        for block, gradient in zip(information, left, strict=True)
    ]
    if explained - fitted(STRETCHES)[0] <= _LEAST_SCORE * np.median(scatter):
        return None
    return float(pairs.instants(fit.estimate.lag_s)[1][np.searchsorted(stretch, split)])


def _likeliest_time(
    fit: Fit, old: SensorCalibration, step: Difference, stamp_s: float
) -> float | None:
    """The change point: the sensor's time from which the new calibration fits better."""
    problem, pairs = fit.comparison.problem, fit.comparison.pairs
    lag_s = old.time_offset_at(stamp_s) + problem.sensor.epoch_s - problem.reference.epoch_s
    first = replace(fit.estimate, pose=old.pose, lag_s=float(lag_s), clock_drift_s=0.0)
    known = np.zeros(len(problem.given))
    known[_STEP] = step.values * np.isfinite(step.sigmas)
    before, after = (Comparison(problem, pairs, each) for each in (first, first.moved(known)))
    span = pairs.span_near()
    starts, ends = pairs.first[span], pairs.second[span]

    def errors(start: Comparison, end: Comparison) -> Array:
        """(m, 2) squared, in rotation and translation, with one calibration at each end."""
        ours = se3.inverse(start.reference_poses[starts]) @ end.reference_poses[ends]
        theirs = start.estimate.pose @ se3.inverse(start.sensor_poses[starts])
        theirs = theirs @ end.sensor_poses[ends] @ se3.inverse(end.estimate.pose)
        angles = so3.angle(theirs[:, :3, :3] @ so3.inverse(ours[:, :3, :3]))
        shifts = np.linalg.norm((theirs - ours)[:, :3, 3], axis=1) * (not problem.rotation_only)
        return np.column_stack([angles, shifts]) ** 2

    squares = np.array([errors(before, before), errors(before, after), errors(after, after)])
    usual = np.median(squares.min(axis=0), axis=0) + 1e-12
    early, across, late = np.log1p(squares / usual).sum(axis=2)
    # As the change moves past a motion's start and then its end, that motion's cost changes.
    count = len(pairs.times)
    gains = np.bincount(starts, across - late, count) + np.bincount(ends, early - across, count)
    row = int(np.cumsum(gains).argmin())
    if not FEWEST_POSES < row < count - FEWEST_POSES:
        return None
    return float(pairs.instants(first.lag_s)[1][row])
