"""From a converged fit to what the user is told: the values, every doubt about them, warnings."""

from dataclasses import dataclass, replace

import numpy as np

from calibration_nodes.hand_eye import solvers
from calibration_nodes.hand_eye.clocks import ClockSearch
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.problem import DRIFT_SIGMA
from calibration_nodes.hand_eye.refinement import Fit
from calibration_nodes.hand_eye.residuals import Comparison
from calibration_nodes.hand_eye.uncertainty import (
    DOUBTS,
    MOUNT,
    PRIOR_DOUBT_M,
    ROTATION,
    SCALE,
    TIME_OFFSET,
    TRANSLATION,
    describe,
    difference,
    inverse_root,
)
from ship_deck_estimation.arrays import Array, Mask
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.recordings.calibration_file import SensorCalibration

# Metric odometry is good to this share; a scale further from 1 is worth a warning.
_SCALE_NOTICED = 0.02
# The published solvers weigh all motions alike, so they get one span that suits most sensors.
_PUBLISHED_SPAN_S = 2.0


@dataclass(frozen=True)
class SensorFit:
    """One sensor's calibration, and what led to it.

    Attributes:
        comparison: The motions and residuals at the solution.
        clocks: The search for the clock offset, unless that was given.
        covariance: (8, 8) in the order and units of `uncertainty`.
        held: (8,) the parameters that were held because the motion does not show them.
        warnings: Sentences for the user.
    """

    calibration: SensorCalibration
    comparison: Comparison
    clocks: ClockSearch | None
    covariance: Array
    held: Mask
    warnings: tuple[str, ...]

    def metric_trajectory(self) -> Trajectory:
        """The sensor's poses in metres, each segment at its own scale, on the reference's clock."""
        problem, estimate = self.comparison.problem, self.comparison.estimate
        sensor = problem.trajectories(estimate)[1]
        metric = sensor.scaled(estimate.scales_at(sensor, sensor.times))
        return replace(
            metric, times=sensor.times + estimate.lag_s, epoch_s=problem.reference.epoch_s
        )


def conclude(
    fit: Fit, clocks: ClockSearch | None, options: Options, wrong_scale: bool
) -> SensorFit:
    """The result. `wrong_scale` says that the fit needed a scale that was not asked for."""
    problem, estimate = fit.comparison.problem, fit.estimate
    name = problem.sensor.name
    doubts = np.r_[DOUBTS, np.full(3, DRIFT_SIGMA)]
    if name in options.priors_m:
        doubts[TRANSLATION] = PRIOR_DOUBT_M
    covariance = fit.evidence.total_covariance(problem.given, fit.held, doubts)[MOUNT, MOUNT]
    held, pose, scale = fit.held[MOUNT].copy(), estimate.pose, estimate.scale
    warnings = []

    if options.method != "joint":
        pose, scale = _published_solution(fit, options)
        shift = difference(pose, scale, estimate.pose, estimate.scale)
        covariance += np.outer(shift, shift)
    if problem.given[SCALE] and not problem.turns_only:
        shift = _shift_if_scale_were_free(fit)
        if abs(shift[SCALE]) > _SCALE_NOTICED:
            warnings.append(_scale_warning(name, float(np.exp(shift[SCALE]))))
        shift[SCALE] = 0.0
        covariance += np.outer(shift, shift)
    if wrong_scale:
        warnings.append(_scale_warning(name, scale))
        held[SCALE], scale = True, 1.0
    if problem.given[TIME_OFFSET] and options.time_offset_s is None:
        held[TIME_OFFSET] = True
    rival = clocks.rival if clocks and not held[TIME_OFFSET] else None
    if rival:
        shift = difference(rival.pose, 1.0, pose, 1.0) * ~held
        shift[TIME_OFFSET] = rival.lag_s - estimate.lag_s
        covariance += np.outer(shift, shift)
        warnings.append(
            f"The motion repeats itself: a time offset {shift[TIME_OFFSET]:+.2f} s from this one "
            f"fits '{name}' as well. Give --time-offset, or vary the manoeuvre."
        )

    time_offset_s = estimate.lag_s + (problem.reference.epoch_s - problem.sensor.epoch_s)
    calibration = describe(pose, time_offset_s, scale, covariance, held)
    if isinstance(problem.sensor, GyroLog):
        calibration = replace(calibration, gyro_bias_rad_s=estimate.drift)
    return SensorFit(calibration, fit.comparison, clocks, covariance, held, tuple(warnings))


def _scale_warning(name: str, scale: float) -> str:
    return f"The scale of '{name}' is about {scale:.3g}, not 1: add --scale to estimate it."


def _shift_if_scale_were_free(fit: Fit) -> Array:
    """(8,) how the answer would move, or zeros unless the scale is three sigmas from 1."""
    free = ~fit.comparison.problem.given & ~fit.held
    free[SCALE] = True
    root = inverse_root(fit.evidence.information, free)
    shift = -root @ (root.T @ fit.gradient)
    # About the free solution, each block's gradient lacks the part that all of them agree on.
    gradients = fit.evidence.block_gradients + fit.evidence.block_information @ shift
    variance = replace(fit.evidence, block_gradients=gradients).covariance(free)[SCALE, SCALE]
    return shift[MOUNT] * (shift[SCALE] ** 2 > 9 * variance)


def _published_solution(fit: Fit, options: Options) -> tuple[Array, float]:
    """The pose and scale by a published solver, at the fit's clock and held where the fit is."""
    comparison, estimate = fit.comparison, fit.estimate
    span = comparison.pairs.span_near(_PUBLISHED_SPAN_S)
    a, b = comparison.measured[span], comparison.pairs.motions(comparison.sensor_poses)[span]
    if comparison.problem.turns_only:
        b[:, :3, 3] = 0.0
    solution = solvers.park_martin(a, b)
    if options.method == "kronecker":
        with_scale = not (comparison.problem.given[SCALE] or fit.held[SCALE])
        solution = solvers.kronecker(a, b, with_scale=with_scale)
    elif options.method == "gauss-newton":
        solution = solvers.gauss_newton(a, b, start=solution.pose)
    rotation = (estimate if fit.held[ROTATION].any() else solution).pose[:3, :3]
    translation = np.where(fit.held[TRANSLATION], estimate.pose[:3, 3], solution.pose[:3, 3])
    return se3.from_parts(rotation, translation), estimate.scale * max(solution.scale, 1e-6)
