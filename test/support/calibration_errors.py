"""A calibration's errors against a known truth, and against repeats of itself."""

from collections.abc import Mapping, Sequence

import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration


def pose_error(pose: Array, truth: Array) -> Array:
    """(2,) in degrees and centimetres; infinite where a solver gave no number."""
    if not np.isfinite(pose).all():
        return np.array([np.inf, np.inf])
    angle = so3.angle(pose[:3, :3] @ truth[:3, :3].T)
    return np.array([np.degrees(angle), 100 * np.linalg.norm((pose - truth)[:3, 3])])


def errors_and_sigmas(found: SensorCalibration, pose: Array, time_offset_s: float = 0.0) -> Array:
    """(2, 7) against the true pose and offset, by axis, in cm, degrees and ms."""
    angles_deg = np.degrees(so3.log(found.pose[:3, :3] @ pose[:3, :3].T))
    errors = np.r_[(found.pose - pose)[:3, 3], angles_deg, found.time_offset_s - time_offset_s]
    sigmas = np.r_[found.sigma_translation_m, found.sigma_rotation_deg, found.sigma_time_offset_s]
    return np.array([errors, sigmas]) * [100, 100, 100, 1, 1, 1, 1000]


def scatter_and_sigmas(repeats: Sequence[SensorCalibration]) -> tuple[Array, Array]:
    """(6,) each, in cm and degrees: the poses' standard deviation, and their median sigma.

    Both are NaN along an axis that any of them leaves undetermined.
    """
    both = np.array([errors_and_sigmas(each, repeats[0].pose)[:, :6] for each in repeats])
    errors, sigmas = both.swapaxes(0, 1)
    known = np.where(np.isfinite(sigmas).all(axis=0), 1.0, np.nan)
    return errors.std(axis=0, ddof=1) * known, np.median(sigmas, axis=0) * known


def rig_errors_and_sigmas(found: Calibration, truth: Mapping[str, SensorCalibration]) -> Array:
    """(2, sensors, 7) as `errors_and_sigmas`, of the sensors that have a truth.

    A reference that is not among them is the frame that the truth is given in.
    """
    base = truth.get(found.reference, SensorCalibration(np.eye(4)))
    rows = [
        errors_and_sigmas(
            sensor,
            se3.inverse(base.pose) @ truth[name].pose,
            truth[name].time_offset_s - base.time_offset_s,
        )
        for name, sensor in found.sensors.items()
        if name in truth and name != found.reference
    ]
    return np.stack(rows, axis=1)
