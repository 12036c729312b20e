"""Several sensors, solved into one rig."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from calibration_nodes.hand_eye.conclusion import SensorFit
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.problem import Recording
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from calibration_nodes.hand_eye.uncertainty import (
    LIMITS,
    ROTATION,
    SCALE,
    TIME_OFFSET,
    TRANSLATION,
    difference,
    held_at_prior,
    moved_mount,
    with_sigmas,
)
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.calibration_file import (
    QUANTITIES,
    Calibration,
    NavigationFaults,
    SensorCalibration,
)

# A loop of three mounts that misses by this many sigmas is left out, and reported.
_OPEN_LOOP_SIGMAS = 8.0
# Variances of given parameters are zero; this keeps the loops' covariance invertible.
_LEAST_VARIANCE = (1e-5 * LIMITS) ** 2


@dataclass(frozen=True)
class RigFit:
    """The calibration, each sensor's own fit against the reference, and sentences for the user."""

    calibration: Calibration
    fits: Mapping[str, SensorFit]
    warnings: tuple[str, ...]


def calibrate_rig(
    reference: Recording,
    sensors: Sequence[Recording],
    options: Options | None = None,
    *,
    partial: bool = False,
) -> RigFit:
    """Every sensor against the reference and against each other, so that all loops close.

    Raises:
        InputError: A sensor fits neither the reference nor any other sensor. With `partial`,
            such a sensor is left out with a warning, unless none is left.
    """
    options = options or Options()
    _check_names(reference, sensors, options)
    fits: dict[str, SensorFit] = {}
    refused: list[tuple[Recording, InputError]] = []
    for sensor in sensors:
        try:
            fits[sensor.name] = calibrate_sensor(reference, sensor, options)
        except InputError as error:
            refused.append((sensor, error))
    fits = _with_reference_scale_checked(fits, reference, sensors, options)
    entries, warnings = _close_loops(fits, options)
    for sensor, refusal in refused:
        fit = _through_another(sensor, fits, options)
        if fit:
            fits[sensor.name], entries[sensor.name] = fit, fit.calibration
        elif partial and fits:
            warnings.append(str(refusal))
        else:
            raise refusal
    ordered = {sensor.name: entries[sensor.name] for sensor in sensors if sensor.name in entries}
    own_warnings = [warning for fit in fits.values() for warning in fit.warnings]
    calibration = Calibration(reference.name, ordered, _navigation(fits))
    return RigFit(calibration, fits, tuple(dict.fromkeys([*own_warnings, *warnings])))


def _with_reference_scale_checked(
    fits: dict[str, SensorFit], reference: Recording, sensors: Sequence[Recording], options: Options
) -> dict[str, SensorFit]:
    """If any metric sensor agrees with the reference, a scale error is the other sensor's."""
    problems = [fit.comparison.problem for fit in fits.values()]
    if not any(each.given[SCALE] and not each.rotation_only for each in problems):
        return fits
    recordings = {sensor.name: sensor for sensor in sensors}
    return {
        name: calibrate_sensor(reference, recordings[name], options, metric_reference=True)
        if fit.navigation.get(reference.name, NavigationFaults()).scale != 1
        else fit
        for name, fit in fits.items()
    }


def _navigation(fits: Mapping[str, SensorFit]) -> dict[str, NavigationFaults]:
    """Of each fault that several sensors show, the most precise estimate."""
    merged = {}
    for name in dict.fromkeys(name for fit in fits.values() for name in fit.navigation):
        found = [fit.navigation[name] for fit in fits.values() if name in fit.navigation]
        world = min(found, key=lambda each: each.sigma_world_rotation_deg.max())
        scale = min(found, key=lambda each: each.sigma_scale)
        lag = min(found, key=lambda each: each.sigma_attitude_lag_s)
        merged[name] = replace(
            lag,
            world_rotation_deg=world.world_rotation_deg,
            sigma_world_rotation_deg=world.sigma_world_rotation_deg,
            scale=scale.scale,
            sigma_scale=scale.sigma_scale,
        )
    return merged


def _check_names(reference: Recording, sensors: Sequence[Recording], options: Options) -> None:
    names = [sensor.name for sensor in sensors]
    for name in names:
        if [reference.name, *names].count(name) > 1:
            raise InputError(f"Two trajectories are named '{name}': give one another name.")
    for name in options.priors_m:
        if name not in names:
            raise InputError(f"A prior names '{name}', which is no sensor: use {', '.join(names)}.")


def _as_reference(fit: SensorFit) -> Trajectory | None:
    """The reference's trajectory, computed from a calibrated sensor's. None without full poses."""
    if fit.comparison.problem.rotation_only or fit.comparison.problem.missing:
        return None
    metric = fit.metric_trajectory()
    poses = metric.poses @ se3.inverse(fit.comparison.estimate.pose)
    return replace(metric, name=fit.comparison.problem.reference.name, poses=poses)


def _chain_jacobian(via: SensorCalibration, sensor: SensorCalibration) -> Array:
    """(8, 8) the Jacobian of a mount that was found through another, by that other mount."""
    arm = sensor.pose[:3, 3] - via.pose[:3, 3]
    jacobian = np.eye(len(LIMITS))
    jacobian[TRANSLATION, ROTATION] = -so3.hat(arm)
    jacobian[TRANSLATION, SCALE] = arm
    return jacobian


def _through_another(
    sensor: Recording, fits: Mapping[str, SensorFit], options: Options
) -> SensorFit | None:
    """The fit of a sensor that ran while the reference did not, but another sensor did."""
    for name, via in fits.items():
        proxy = _as_reference(via)
        try:
            fit = calibrate_sensor(proxy, sensor, options) if proxy else None
        except InputError:
            continue
        if fit:
            jacobian = _chain_jacobian(via.calibration, fit.calibration)
            covariance = fit.covariance + jacobian @ via.covariance @ jacobian.T
            entry = with_sigmas(fit.calibration, covariance, fit.held)
            entry = held_at_prior(entry, fit.comparison.problem.prior_m)
            warning = f"'{sensor.name}' fits only through '{name}', not the reference."
            warnings = (*fit.warnings, warning)
            return replace(fit, calibration=entry, covariance=covariance, warnings=warnings)
    return None


def _close_loops(
    fits: Mapping[str, SensorFit], options: Options
) -> tuple[dict[str, SensorCalibration], list[str]]:
    """Each pair of sensors is a measurement of both mounts, applied as in a Kalman filter.

    The sigmas stay those against the reference: the pairs share their sensors' errors, and so
    add less than they seem to.
    """
    healthy = (
        name for name, fit in fits.items() if not (fit.warnings or fit.comparison.problem.missing)
    )
    names = list(healthy) if options.method == "joint" else []
    count = len(LIMITS)
    covariance = block_diag(*(fits[name].covariance for name in names))
    steps, warnings = np.zeros(count * len(names)), []
    for (i, first), (j, second) in combinations(enumerate(names), 2):
        loop = _loop(fits[first], fits[second], options)
        if loop is None:
            continue
        misclosure, loop_covariance = loop
        rows = np.zeros((count, len(names), count))
        rows[:, i] = -_chain_jacobian(fits[first].calibration, fits[second].calibration)
        rows[:, j] = np.eye(count)
        model = rows.reshape(count, -1)
        expected = model @ covariance @ model.T + loop_covariance + np.diag(_LEAST_VARIANCE)
        misclosure -= model @ steps
        if np.max(np.abs(misclosure) / np.sqrt(np.diag(expected))) > _OPEN_LOOP_SIGMAS:
            warnings.append(
                f"'{first}' and '{second}' disagree with their mounts by far more than the sigmas: "
                "check that the rig is stiff, and compare a second recording."
            )
            continue
        gain = np.linalg.solve(expected, model @ covariance).T
        steps += gain @ misclosure
        covariance -= gain @ model @ covariance
    entries = {name: fit.calibration for name, fit in fits.items()}
    for name, step in zip(names, steps.reshape(-1, count), strict=True):
        held = np.isin(QUANTITIES, entries[name].undetermined)
        entries[name] = _moved(entries[name], step * ~held)
    return entries, warnings


def _loop(via: SensorFit, fit: SensorFit, options: Options) -> tuple[Array, Array] | None:
    """A sensor's mount through another sensor minus its direct one, and the first's covariance."""
    proxy, direct = _as_reference(via), fit.calibration
    if proxy is None:
        return None
    try:
        through = calibrate_sensor(proxy, fit.comparison.problem.sensor, options)
    except InputError:  # Two sensors of one rig need not have run at the same time.
        return None
    if through.held[ROTATION].any():
        return None
    indirect, problem = through.calibration, through.comparison.problem
    misclosure = difference(indirect.pose, indirect.scale, direct.pose, direct.scale)
    middle_s = problem.sensor.epoch_s + float(np.mean(problem.overlap_s))
    misclosure[TIME_OFFSET] = indirect.time_offset_at(middle_s) - direct.time_offset_at(middle_s)
    return misclosure, through.covariance + np.diag(through.held * 1e4)


def _moved(entry: SensorCalibration, step: Array) -> SensorCalibration:
    return replace(
        entry,
        pose=moved_mount(entry.pose, step),
        time_offset_s=entry.time_offset_s + float(step[TIME_OFFSET]),
        scale=entry.scale * float(np.exp(step[SCALE])),
    )
