"""From an adjusted rig and its covariance to what `calibration.yaml` says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.uncertainty import (
    HELD_SIGMAS,
    LIMITS,
    TAPE_SIGMA_M,
    describe,
    relative_to,
)
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.dataset import CameraDataset
from calibration_nodes.rig.extrinsics import PER_CAMERA
from calibration_nodes.rig.observability import untied_changes
from calibration_nodes.rig.odometry_term import FAULTS
from calibration_nodes.rig.optics import READOUT
from calibration_nodes.rig.uncertainty import keeping_distance
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import (
    Calibration,
    NavigationFaults,
    SensorCalibration,
)

_TRIM_SHARE = 0.3  # of its roll and pitch: a vessel's mean heel and trim on one trip
_TAPE_M = 0.015
_SURE_SIGMAS = 3.0
_LARGEST_SCALE_ERROR = 0.1  # beyond it, the baseline is likelier to be of other cameras


def conclude(rig: Rig, dataset: CameraDataset, covariance: Array) -> tuple[Rig, Calibration, Array]:
    """The calibration, with the rig and the covariance in its unit of length."""
    faults = _world_rotation(rig, dataset, covariance)
    if scale := _scale_error(rig, dataset, covariance):
        gauge = np.eye(len(covariance))
        gauge[: rig.mounts.size, : rig.mounts.size] = keeping_distance(rig, *scale[2])
        rig, covariance = rig.scaled(scale[0]), gauge @ covariance @ gauge.T
        faults = replace(faults or NavigationFaults(), scale=scale[0], sigma_scale=scale[1])

    if dataset.odometry and dataset.odometry.attitude == "heading":
        covariance = covariance + _trim_covariance(rig, len(covariance))
    adjusted = rig
    if rig.is_metric or dataset.baseline:
        rig, covariance = _unknown_at_priors(rig, dataset, covariance)
    sensors, up_to_scale = {}, not rig.is_metric and not dataset.baseline
    for index, name in enumerate(dataset.mount_names):
        own = slice(PER_CAMERA * index, PER_CAMERA * (index + 1))
        held = np.r_[rig.held[index] & ~rig.given[index], up_to_scale]
        held[:3] |= up_to_scale and index > 0
        held[3:6] |= index >= len(rig.optics)
        block = covariance[own, own] * ~rig.given[index]
        pose, offset_s = rig.mounts.poses[index], float(rig.mounts.offsets_s[index])
        sensor = describe(pose, offset_s, 1.0, np.pad(block, (0, 1)), held)
        sensors[name] = _timed(sensor, index, rig, dataset, covariance)
    odometry = dataset.odometry
    reference = odometry.name if odometry and rig.has_body else dataset.names[0]
    navigation = {odometry.name: faults} if odometry and faults else {}
    return adjusted, Calibration(reference, sensors, navigation), covariance


def between_cameras(
    calibration: Calibration, names: Sequence[str], covariance: Array, first: int = 0
) -> Calibration:
    """The cameras after the `first` of `names`, in its frame and on its clock."""
    base, sensors = calibration.sensors[names[first]], {}
    for index, name in list(enumerate(names))[first + 1 :]:
        rows = np.add.outer([PER_CAMERA * first, PER_CAMERA * index], np.arange(PER_CAMERA)).ravel()
        sensors[name] = relative_to(base, calibration.sensors[name], covariance[np.ix_(rows, rows)])
    return Calibration(names[first], sensors)


def _unknown_at_priors(rig: Rig, dataset: CameraDataset, covariance: Array) -> tuple[Rig, Array]:
    """Offsets that the adjustment found, but too loosely to be told, are held like the others."""
    poses, held, covariance = rig.mounts.poses.copy(), rig.held.copy(), covariance.copy()
    untied = np.linalg.norm(untied_changes(rig), axis=1).reshape(held.shape)
    for index, axis in np.argwhere(untied[:, :3] > LIMITS[:3]):
        if not held[index, axis]:
            prior_m, row = (
                dataset.options.priors_m.get(dataset.mount_names[index]),
                PER_CAMERA * index + axis,
            )
            poses[index, axis, 3], held[index, axis] = (
                prior_m[axis] if prior_m is not None else 0.0,
                True,
            )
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


def _world_rotation(rig: Rig, dataset: CameraDataset, covariance: Array) -> NavigationFaults | None:
    """What the first guess took out of the odometry, and what the adjustment found beyond that."""
    if not (rig.accepts("tilt") or rig.accepts("heading") or dataset.world_rotation.any()):
        return None
    rotation = so3.exp(-rig.faults[:3]) @ so3.exp(dataset.world_rotation)
    sigmas = np.sqrt(np.diag(covariance)[-FAULTS:-1])
    return NavigationFaults(np.degrees(so3.log(rotation)), np.degrees(sigmas))


def _scale_error(
    rig: Rig, dataset: CameraDataset, covariance: Array
) -> tuple[float, float, tuple[int, int]] | None:
    """Metres per unit of the navigation and their sigma, if a baseline between these shows any."""
    if not (dataset.baseline and rig.is_metric):
        return None
    first, second, length_m = dataset.baseline
    found_m, slope = rig.mounts.distance(first, second), np.zeros(rig.held.shape)
    slope[second, :3] = (rig.mounts.poses[second] - rig.mounts.poses[first])[:3, 3] / found_m
    slope[first] = -slope[second]
    variance = slope.ravel() @ covariance[: slope.size, : slope.size] @ slope.ravel() + _TAPE_M**2
    if (
        not _SURE_SIGMAS * np.sqrt(variance)
        < abs(found_m - length_m)
        < _LARGEST_SCALE_ERROR * length_m
    ):
        return None
    return length_m / found_m, float(np.sqrt(variance) / length_m), (first, second)


def _timed(
    sensor: SensorCalibration, index: int, rig: Rig, dataset: CameraDataset, covariance: Array
) -> SensorCalibration:
    """With its shutter and its clock's drift, and its time offset between the recorded stamps."""
    is_camera = index < len(rig.optics)
    if is_camera and rig.accepts("shutter", index):
        sensor = replace(sensor, readout_s=float(rig.optics.values[index, READOUT]))
    epoch_s = dataset.epochs_s[index]
    if rig.accepts("drift") and is_camera == rig.has_body:
        middle_s = next(scene.odometry.middle_s for scene in rig.scenes if scene.odometry)
        sensor = replace(
            sensor,
            clock_drift_ppm=float(1e6 * rig.faults[-1] * (1 if is_camera else -1)),
            sigma_clock_drift_ppm=float(1e6 * np.sqrt(covariance[-1, -1])),
            time_offset_stamp_s=epoch_s + middle_s - (sensor.time_offset_s if is_camera else 0.0),
        )
    reference_s = dataset.epochs_s[-1 if rig.has_body else 0]
    return replace(sensor, time_offset_s=sensor.time_offset_s + (reference_s - epoch_s))
