"""From an adjusted rig and its covariance to what `calibration.yaml` says."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from calibration_nodes.hand_eye.uncertainty import (
    HELD_SIGMAS,
    LIKELY_SIGMAS,
    LIMITS,
    TAPE_SIGMA_M,
    WRONG_SCALE,
    relative_to,
    with_sigmas,
)
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.dataset import CameraDataset
from calibration_nodes.rig.extrinsics import PER_CAMERA
from calibration_nodes.rig.faults import ATTITUDE_LAG, DRIFT, FAULTS, IMU_DRIFT, SCALE
from calibration_nodes.rig.observability import untied_changes
from calibration_nodes.rig.optics import READOUT
from calibration_nodes.rig.uncertainty import keeping_distance
from ship_deck_estimation.estimation.observability import conditioned
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import (
    Calibration,
    ImuCalibration,
    NavigationFaults,
    SensorCalibration,
)

_TRIM_SHARE = 0.3  # a vessel's mean heel and trim on one trip, as a share of its roll and pitch
_BASELINE_SIGMA_M = 0.015


def conclude(rig: Rig, dataset: CameraDataset, covariance: Array) -> tuple[Rig, Calibration, Array]:
    """The calibration, with the rig and the covariance in its unit of length."""
    faults = _navigation_faults(rig, dataset, covariance)
    if dataset.baseline and rig.is_metric:
        rig, covariance, faults = _with_baseline(rig, dataset.baseline, covariance, faults)
    if dataset.odometry and dataset.odometry.attitude == "heading":
        covariance = covariance + _trim_covariance(rig, len(covariance))
    adjusted = rig
    if faults and faults.attitude_lag_s < 0:  # The positions are late: use the attitudes' clock.
        shift = np.eye(len(covariance))
        shift[PER_CAMERA - 1 : rig.mounts.size : PER_CAMERA, ATTITUDE_LAG.start - FAULTS] = 1.0
        mounts = replace(rig.mounts, offsets_s=rig.mounts.offsets_s + faults.attitude_lag_s)
        rig, covariance = replace(rig, mounts=mounts), shift @ covariance @ shift.T
    if rig.is_metric or dataset.baseline:
        rig, covariance = _unknown_at_priors(rig, dataset, covariance)
    sensors, up_to_scale = {}, not rig.is_metric and not dataset.baseline
    for index, name in enumerate(dataset.mount_names):
        own = slice(PER_CAMERA * index, PER_CAMERA * (index + 1))
        held = np.r_[rig.unknown[index], up_to_scale]
        held[:3] |= up_to_scale and index > 0
        block = covariance[own, own] * (index != rig.reference)
        pose, offset_s = rig.mounts.poses[index], float(rig.mounts.offsets_s[index])
        sensor = with_sigmas(SensorCalibration(pose, offset_s), np.pad(block, (0, 1)), held)
        sensors[name] = _with_timing(sensor, index, rig, dataset, covariance)
    odometry, imu = dataset.odometry, _imu(rig, dataset)
    reference = odometry.name if odometry else ""
    reference = reference if rig.reference is None else dataset.mount_names[rig.reference]
    if dataset.imu and dataset.imu.forces is not None and not (odometry or rig.has_body):
        reference, sensors = dataset.mount_names[-1], _in_imu_frame(sensors, covariance)
        to_gyro = block_diag(*[rig.mounts.poses[-1, :3, :3].T] * 2, 1.0)
        axes = block_diag(*[to_gyro] * len(sensors), np.eye(len(covariance) - rig.mounts.size))
        covariance = axes @ covariance @ axes.T
    if imu and imu.frame == reference:
        del sensors[reference]
    elif imu:
        sensors[imu.frame] = replace(sensors[imu.frame], gyro_bias_rad_s=imu.gyro_bias_rad_s)
    navigation = {odometry.name: faults} if odometry and faults else {}
    return adjusted, Calibration(reference, sensors, navigation, imu=imu), covariance


def _in_imu_frame(
    sensors: Mapping[str, SensorCalibration], covariance: Array
) -> dict[str, SensorCalibration]:
    """In the frame of the last sensor: an IMU whose position the motion was too gentle to show."""
    *_, gyro = sensors.values()
    moved = {}
    for index, (name, sensor) in enumerate(sensors.items()):
        found = relative_to(gyro, sensor, pair_covariance(covariance, len(sensors) - 1, index))
        changed_s = sensor.changed_at_stamp_s or gyro.changed_at_stamp_s
        moved[name] = replace(found, readout_s=sensor.readout_s, changed_at_stamp_s=changed_s)
    return moved


def pair_covariance(covariance: Array, first: int, second: int) -> Array:
    """(14, 14) of two mounts, from the covariance of the rig's parameters."""
    rows = np.add.outer([PER_CAMERA * first, PER_CAMERA * second], np.arange(PER_CAMERA)).ravel()
    return covariance[np.ix_(rows, rows)]


def _imu(rig: Rig, dataset: CameraDataset) -> ImuCalibration | None:
    """The mean of the scenes' biases and noise."""
    terms = [scene.imu for scene in rig.scenes if scene.imu]
    if not (dataset.imu and terms):
        return None
    terms, gyro = [term for term in terms if term.uses_forces] or terms, dataset.imu.gyro
    bias = np.vstack([term.biases for term in terms]).mean(axis=0)
    noise = np.mean([term.noise for term in terms], axis=0).tolist()
    rate_hz = 1 / float(np.median(np.diff(gyro.times)))
    imu = ImuCalibration(gyro.name, rate_hz, bias[:3], noise[0], noise[2], topic=dataset.imu.topic)
    if not terms[0].uses_forces:
        return imu
    return replace(
        imu,
        accelerometer_bias_m_s2=bias[3:],
        accelerometer_noise_density=noise[1],
        accelerometer_random_walk=noise[3],
    )


def _unknown_at_priors(rig: Rig, dataset: CameraDataset, covariance: Array) -> tuple[Rig, Array]:
    """Offsets between untied cameras whose sigma is past the limit are set to their priors."""
    poses, held, covariance = rig.mounts.poses.copy(), rig.held.copy(), covariance.copy()
    untied = np.linalg.norm(untied_changes(rig), axis=1).reshape(held.shape)
    for index, axis in np.argwhere(untied[:, :3] > LIMITS[:3]):
        if not held[index, axis]:
            prior_m = dataset.options.priors_m.get(dataset.mount_names[index])
            row = PER_CAMERA * index + axis
            poses[index, axis, 3] = prior_m[axis] if prior_m is not None else 0.0
            held[index, axis] = True
            covariance[row] = covariance[:, row] = 0.0
            covariance[row, row] = (HELD_SIGMAS[axis] if prior_m is None else TAPE_SIGMA_M) ** 2
    return replace(rig, mounts=replace(rig.mounts, poses=poses), held=held), covariance


def _trim_covariance(rig: Rig, size: int) -> Array:
    """Odometry without roll and pitch is taken to be of a body that is level on average."""
    ups = np.concatenate([scene.body.controls[:, 2, :2] for scene in rig.scenes])
    changes = np.zeros((*rig.held.shape, 2))
    changes[:, :3], changes[:, 3:5] = -so3.hat(rig.mounts.poses[:, :3, 3])[..., :2], np.eye(2)
    changes = np.pad(changes.reshape(-1, 2), ((0, size - rig.mounts.size), (0, 0)))
    return _TRIM_SHARE**2 * ups.var(axis=0).sum() * changes @ changes.T


def _navigation_faults(
    rig: Rig, dataset: CameraDataset, covariance: Array
) -> NavigationFaults | None:
    """What the first guess took out of the odometry, and what the adjustment found beyond that."""
    faults, sigmas = None, np.sqrt(np.diag(covariance)[-FAULTS:])
    if rig.accepts("tilt") or rig.accepts("heading") or dataset.world_rotation.any():
        rotation = so3.exp(-rig.faults[:3]) @ so3.exp(dataset.world_rotation)
        faults = NavigationFaults(np.degrees(so3.log(rotation)), np.degrees(sigmas[:3]))
    if rig.accepts("attitude lag"):
        faults = replace(
            faults or NavigationFaults(),
            attitude_lag_s=rig.faults[ATTITUDE_LAG].item(),
            sigma_attitude_lag_s=sigmas[ATTITUDE_LAG].item(),
        )
    if rig.accepts("scale"):
        scale, sigma = np.exp(rig.faults[SCALE]).item(), sigmas[SCALE].item()
        faults = replace(faults or NavigationFaults(), scale=scale, sigma_scale=sigma)
    return faults


def _with_baseline(
    rig: Rig, baseline: tuple[int, int, float], covariance: Array, faults: NavigationFaults | None
) -> tuple[Rig, Array, NavigationFaults | None]:
    """A baseline overrules an accelerometer's scale, and the navigation's if that is clearly wrong.

    Otherwise it is one more measurement, which only narrows the sigmas. So is one that is off by
    `WRONG_SCALE`, which was probably measured between other cameras.
    """
    first, second, length_m = baseline
    found_m, slope = rig.mounts.distance(first, second), np.zeros(len(covariance))
    direction = (rig.mounts.poses[second] - rig.mounts.poses[first])[:3, 3] / found_m
    slope[PER_CAMERA * second :][:3], slope[PER_CAMERA * first :][:3] = direction, -direction
    is_scale = np.arange(-len(covariance), 0) == SCALE.start - FAULTS
    at_known_scale = conditioned(covariance, is_scale)
    sigma_m = float(np.sqrt(slope @ at_known_scale @ slope + _BASELINE_SIGMA_M**2))
    least_m = LIKELY_SIGMAS * sigma_m if any(scene.odometry for scene in rig.scenes) else 0.0
    if least_m <= abs(found_m - length_m) < WRONG_SCALE * length_m:
        gauge = keeping_distance(rig, first, second, len(slope))
        faults = faults or NavigationFaults()
        factor = length_m / found_m
        faults = replace(faults, scale=faults.scale * factor, sigma_scale=sigma_m / length_m)
        return rig.scaled(factor), gauge @ covariance @ gauge.T, faults
    shared = covariance @ slope
    variance = slope @ shared + _BASELINE_SIGMA_M**2 + (found_m - length_m) ** 2
    return rig, covariance - np.outer(shared, shared) / variance, faults


def _with_timing(
    sensor: SensorCalibration, index: int, rig: Rig, dataset: CameraDataset, covariance: Array
) -> SensorCalibration:
    """With its shutter, drift and any change, and its time offset between the recorded stamps."""
    is_camera = index < len(rig.optics)
    if is_camera and rig.accepts("shutter", index):
        sensor = replace(sensor, readout_s=float(rig.optics.values[index, READOUT]))
    epoch_s = dataset.epochs_s[index]
    if (time_s := dataset.changes.get(dataset.mount_names[index])) is not None:
        sensor = replace(sensor, changed_at_stamp_s=epoch_s + time_s)
    elif rig.reference and dataset.mount_names[rig.reference] in dataset.changes:
        time_s = dataset.changes[dataset.mount_names[rig.reference]] - sensor.time_offset_s
        sensor = replace(sensor, changed_at_stamp_s=epoch_s + time_s)
    is_imu = bool(dataset.imu) and index == len(rig.held) - 1
    by_imu = is_imu or (bool(dataset.imu) and rig.reference == len(rig.held) - 1)
    # The drift is of the body's clock, which is the cameras', against the other sensor's.
    drifts = is_imu or is_camera == rig.has_body
    if drifts and rig.accepts("imu drift" if by_imu else "drift"):
        terms = (scene.imu if by_imu else scene.odometry for scene in rig.scenes)
        middle_s = next(term.middle_s for term in terms if term)
        column = (IMU_DRIFT if by_imu else DRIFT).start - FAULTS
        sensor = replace(
            sensor,
            clock_drift_ppm=float(1e6 * rig.faults[column] * (1 if is_camera else -1)),
            sigma_clock_drift_ppm=float(1e6 * np.sqrt(covariance[column, column])),
            time_offset_stamp_s=epoch_s + middle_s - (sensor.time_offset_s if is_camera else 0.0),
        )
    reference_s = dataset.epochs_s[-1 if rig.reference is None else rig.reference]
    return replace(sensor, time_offset_s=sensor.time_offset_s + (reference_s - epoch_s))
