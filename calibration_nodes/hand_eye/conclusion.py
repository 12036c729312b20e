"""From a converged fit to what the user is told: the values, their covariance, warnings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from calibration_nodes.hand_eye.attribution import (
    WORLD_NOTICED_RAD,
    Scales,
    attribute_scale,
    world_faults,
)
from calibration_nodes.hand_eye.clocks import ClockSearch
from calibration_nodes.hand_eye.faults import suspected
from calibration_nodes.hand_eye.lasting import lasting_covariance
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.partial_poses import MissingAxes
from calibration_nodes.hand_eye.problem import ATTITUDE_LAGS, BIAS_SIGMA, CLOCK_DRIFT, WORLD
from calibration_nodes.hand_eye.published import published_solution
from calibration_nodes.hand_eye.refinement import Fit
from calibration_nodes.hand_eye.residuals import Comparison
from calibration_nodes.hand_eye.uncertainty import (
    HELD_SIGMAS,
    LIKELY_SIGMAS,
    MOUNT,
    ROTATION,
    SCALE,
    TAPE_SIGMA_M,
    TIME_OFFSET,
    TRANSLATION,
    difference,
    held_at_prior,
    with_sigmas,
)
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.files.calibration_file import NavigationFaults, SensorCalibration

# Metric odometry is good to this share; a scale further from 1 is worth a warning.
_SCALE_NOTICED = 0.02
# A vessel's mean heel and trim on one trip, as a share of its roll and pitch.
_TRIM_SHARE = 0.5


@dataclass(frozen=True)
class SensorFit:
    """One sensor's calibration, and what led to it.

    Attributes:
        comparison: The motions and residuals at the solution.
        clocks: The search for the clock offset, unless that was given.
        covariance: (8, 8) in the order and units of `uncertainty`.
        held: (8,) the parameters that were held because the motion does not show them.
        warnings: Sentences for the user.
        navigation: The faults that were found and allowed for, by the trajectory's name.
    """

    calibration: SensorCalibration
    comparison: Comparison
    clocks: ClockSearch | None
    covariance: Array
    held: Mask
    warnings: tuple[str, ...]
    navigation: Mapping[str, NavigationFaults] = field(default_factory=dict)

    def metric_trajectory(self) -> Trajectory:
        """The sensor's poses in metres, each segment at its own scale, on the reference's clock."""
        problem, estimate = self.comparison.problem, self.comparison.estimate
        sensor = problem.trajectories(estimate)[1]
        metric = sensor.scaled(estimate.scales_at(sensor, sensor.times))
        times = (
            sensor.times + estimate.lag_s + estimate.clock_drift_s * problem.progress(sensor.times)
        )
        times += min(estimate.attitude_lags_s[0], 0.0)
        return replace(metric, times=times, epoch_s=problem.reference.epoch_s)


def conclude(
    fit: Fit, clocks: ClockSearch | None, options: Options, scales: Scales, alternative: Fit | None
) -> SensorFit:
    """The result. `alternative` fits as well, with the other trajectory's world rotated."""
    problem, estimate = fit.comparison.problem, fit.estimate
    name = problem.sensor.name
    suspected_steps = _suspected_steps(fit)
    whole = _whole_covariance(fit, options, suspected_steps)
    covariance = whole[MOUNT, MOUNT].copy()
    held, pose, scale = fit.held[MOUNT].copy(), estimate.pose, estimate.scale
    navigation, warnings = world_faults(fit, whole)
    lag_sigmas_s = np.sqrt(np.diag(whole)[ATTITUDE_LAGS])
    for index in np.flatnonzero(estimate.attitude_lags_s):
        late, lag_s = (problem.reference.name, name)[index], float(estimate.attitude_lags_s[index])
        faults = navigation.get(late, NavigationFaults())
        navigation[late] = replace(
            faults, attitude_lag_s=lag_s, sigma_attitude_lag_s=float(lag_sigmas_s[index])
        )
        other = ATTITUDE_LAGS.stop - 1 - index
        if_free = fit.if_freed(np.arange(len(whole)) == other)[1]
        if if_free[other, other] > (lag_s / LIKELY_SIGMAS) ** 2:
            covariance[TIME_OFFSET, TIME_OFFSET] += lag_s**2  # It may be the other's lag.
    if (suspected_rad := np.abs(suspected_steps[:, WORLD]).max(initial=0.0)) > WORLD_NOTICED_RAD:
        warnings.append(
            f"The attitudes of '{problem.reference.name}' or '{name}' seem to be about "
            f"{np.degrees(suspected_rad):.1f}° off its positions, as from a compass error. The "
            "sigmas cover that; more roll and pitch would settle it."
        )

    if alternative:
        covariance += np.outer(*[difference(alternative.estimate.pose, scale, pose, scale)] * 2)
    if options.method != "joint":
        pose, scale = published_solution(fit, options)
        covariance += np.outer(*[difference(pose, scale, estimate.pose, estimate.scale)] * 2)
    if scales.wrong:
        warnings.append(_scale_warning(name, scale))
        held[SCALE], scale = True, 1.0
    elif not problem.given[SCALE] and (problem.position_only or not options.scale):
        if abs(np.log(scale)) > _SCALE_NOTICED and not problem.position_only:
            warnings.append(_scale_warning(name, scale))
        pose, covariance = attribute_scale(fit, scales, pose, covariance, navigation)
        held[SCALE], scale = False, 1.0
    if problem.missing:
        held[ROTATION] |= _unobservable_angles(problem.missing, pose)
        covariance += _trim_covariance(problem.missing, pose)
    if problem.given[TIME_OFFSET] and options.time_offset_s is None:
        held[TIME_OFFSET] = True
    if clocks and clocks.alternative and not held[TIME_OFFSET]:
        shift = difference(clocks.alternative.pose, 1.0, pose, 1.0) * ~held
        shift[TIME_OFFSET] = clocks.alternative.lag_s - estimate.lag_s
        covariance += np.outer(shift, shift)
        warnings.append(
            f"The motion repeats itself: a time offset {shift[TIME_OFFSET]:+.2f} s from this one "
            f"fits '{name}' as well. Give --time-offset, or vary the manoeuvre."
        )

    lag_s = estimate.lag_s - estimate.clock_drift_s / 2
    lag_s += float(_offset_by_lags(fit) @ estimate.attitude_lags_s)
    time_offset_s = lag_s + (problem.reference.epoch_s - problem.sensor.epoch_s)
    calibration = with_sigmas(SensorCalibration(pose, time_offset_s, scale), covariance, held)
    calibration = held_at_prior(calibration, problem.prior_m)
    if isinstance(problem.sensor, GyroLog):
        calibration = replace(calibration, gyro_bias_rad_s=estimate.bias)
    if estimate.clock_drift_s:
        start_s, end_s = problem.overlap_s
        ppm_per_s = 1e6 / (end_s - start_s)
        calibration = replace(
            calibration,
            clock_drift_ppm=-ppm_per_s * estimate.clock_drift_s,
            sigma_clock_drift_ppm=ppm_per_s * float(np.sqrt(whole[CLOCK_DRIFT, CLOCK_DRIFT])),
            time_offset_stamp_s=problem.sensor.epoch_s + start_s,
        )
    return SensorFit(
        calibration, fit.comparison, clocks, covariance, held, tuple(warnings), navigation
    )


def _offset_by_lags(fit: Fit) -> Array:
    """(2,) the time offset's derivative by each lag. If positions lag, it is the attitudes'."""
    return np.array([1.0, -1.0]) * (fit.estimate.attitude_lags_s < 0)


def _suspected_steps(fit: Fit) -> Array:
    """(h, k) the step from estimating each fault that is suspected but not significant."""
    shifts, count = [], len(fit.held)
    for index in np.flatnonzero(suspected(fit)):
        shift, freed = fit.if_freed(np.arange(count) == index)
        if shift[index] ** 2 > LIKELY_SIGMAS**2 * freed[index, index]:
            shifts.append(shift)
    return np.reshape(shifts, (-1, count))


def _whole_covariance(fit: Fit, options: Options, suspected_steps: Array) -> Array:
    """(k, k) including held values and suspected faults. The lag is that at the start."""
    problem = fit.comparison.problem
    held_sigmas = np.r_[
        HELD_SIGMAS, np.full(3, BIAS_SIGMA), 0.0, np.minimum(problem.prior_sigmas[WORLD], 1.0)
    ]
    if problem.sensor.name in options.priors_m:
        held_sigmas[TRANSLATION] = TAPE_SIGMA_M
    covariance = fit.statistics.total_covariance(problem.given, fit.held, held_sigmas)
    covariance += lasting_covariance(fit)
    effects = suspected_steps * ~problem.given
    covariance += effects.T @ effects
    at_start = np.eye(len(covariance))
    at_start[TIME_OFFSET, CLOCK_DRIFT] = -0.5
    at_start[TIME_OFFSET, ATTITUDE_LAGS] = _offset_by_lags(fit)
    return at_start @ covariance @ at_start.T


def _unobservable_angles(missing: MissingAxes, pose: Array) -> Mask:
    """(3,) all angles of a track are unobservable, and the roll and pitch of a level sensor."""
    if missing.heading or missing.in_reference:
        return np.full(3, missing.heading)
    return np.arange(3) != np.abs(missing.yaw_axis(pose)).argmax()


def _trim_covariance(missing: MissingAxes, pose: Array) -> Array:
    """(8, 8) from taking a frame without roll and pitch to be level on average."""
    axis = missing.yaw_axis(pose)
    effect = np.zeros((MOUNT.stop, 3))
    effect[ROTATION] = _TRIM_SHARE * missing.tilt_rad * (np.eye(3) - np.outer(axis, axis))
    if missing.in_reference:
        effect[TRANSLATION] = -so3.hat(pose[:3, 3]) @ effect[ROTATION]
    return effect @ effect.T


def _scale_warning(name: str, scale: float) -> str:
    return f"The scale of '{name}' is about {scale:.3g}, not 1: if that is its own, add --scale."
