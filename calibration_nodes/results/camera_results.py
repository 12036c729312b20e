"""The files and the text that a calibration from images leaves."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibration_nodes.hand_eye.uncertainty import relative_to
from calibration_nodes.results.table import table_text, values_text
from calibration_nodes.rig.calibration import CameraRigFit
from calibration_nodes.rig.conclusion import pair_covariance
from calibration_nodes.rig.optics import PER_OPTIC
from ship_deck_estimation.io.files.calibration_file import (
    Calibration,
    ImuCalibration,
    write_calibration,
)
from ship_deck_estimation.io.files.camera_writing import camera_suffix, write_camera
from ship_deck_estimation.reports.plain_text import aligned


def write_camera_results(folder: Path, fit: CameraRigFit) -> None:
    """Write the lenses, `calibration.yaml` and `between_cameras.yaml`."""
    files: dict[str, str] = {}
    stems: list[str] = []
    topics = {source.frame: source.topic for source in fit.dataset.sources if not source.video}
    for name, camera in zip(fit.dataset.names, fit.rig.optics.cameras, strict=True):
        stems.append(file_stem(name, stems))
        files[name] = f"lenses/{stems[-1]}{camera_suffix(camera)}"
        write_camera(folder / files[name], camera, name)
    calibrations = {"calibration.yaml": fit.calibration, "between_cameras.yaml": in_camera(fit)}
    calibrations = {name: each for name, each in calibrations.items() if each.sensors}
    for file, calibration in calibrations.items():
        sensors = {
            name: replace(sensor, camera_file=files.get(name), topic=topics.get(name))
            for name, sensor in calibration.sensors.items()
        }
        own = calibration.reference if calibration.reference not in sensors else ""
        calibration = replace(
            calibration,
            sensors=sensors,
            reference_camera_file=files.get(own),
            reference_topic=topics.get(own),
        )
        write_calibration(folder / file, calibration)


def results_text(fit: CameraRigFit) -> str:
    """The mounts, the cameras relative to the first one, the IMU, the lenses and the warnings."""
    tables = [table_text(fit.calibration)]
    if fit.calibration.reference not in fit.dataset.names and len(fit.dataset.names) > 1:
        tables.append(table_text(in_camera(fit)))
    if fit.calibration.imu:
        tables.append(aligned(imu_rows(fit.calibration.imu)))
    if not fit.dataset.options.hold_lenses:
        tables.append(aligned(lens_rows(fit)))
    return "\n".join(["\n\n".join(tables), *fit.warnings])


def in_camera(fit: CameraRigFit, first: int = 0) -> Calibration:
    """The cameras after this one, in its frame and on its clock. Shared errors cancel there."""
    names, found, sensors = fit.dataset.names, fit.calibration.sensors, {}
    for index in range(first + 1, len(names)):
        covariance = pair_covariance(fit.covariance, first, index)
        sensors[names[index]] = relative_to(found[names[first]], found[names[index]], covariance)
    return Calibration(names[first], sensors)


def lens_rows(fit: CameraRigFit) -> list[tuple[str, ...]]:
    """A header, and each refined lens beside the one that was given."""
    optics = fit.rig.optics
    rows: list[tuple[str, ...]] = [
        ("lens", "focal length (px)", "change", "centre moved (px)", "edge moved (px)")
    ]
    sigmas = np.sqrt(np.diag(fit.covariance))[fit.rig.mounts.size :][: optics.values.size]
    for index, own in enumerate(sigmas.reshape(-1, PER_OPTIC)):
        camera = optics.cameras[index]
        focal = f"{camera.focal_px:.2f} ± {camera.focal_px * own[0]:.2f}"
        change = f"{camera.focal_px / optics.given[index].focal_px - 1:+.2%}"
        shifts_px = camera.width * np.c_[optics.values[index, 2:4], own[2:4]]
        centre = ", ".join(f"{shift:+.2f} ± {sigma:.2f}" for shift, sigma in shifts_px)
        edge = f"{optics.largest_change_px(index):.1f}"
        rows.append((f"  {fit.dataset.names[index]}", focal, change, centre, edge))
    return rows


def imu_rows(imu: ImuCalibration) -> list[tuple[str, ...]]:
    """A header, and the biases and noise of the gyro and of an accelerometer that was used."""
    parts = {
        "gyro (rad/s)": (imu.gyro_bias_rad_s, imu.gyroscope_noise_density),
        "accelerometer (m/s²)": (imu.accelerometer_bias_m_s2, imu.accelerometer_noise_density),
    }
    rows: list[tuple[str, ...]] = [(imu.frame, "bias", "noise density (/√Hz)")]
    for name, (bias, density) in parts.items():
        if bias is not None:
            rows.append((f"  {name}", values_text(bias, 4), f"{density:.2g}"))
    return rows


def file_stem(frame: str, taken: Collection[str]) -> str:
    """A unique file name from a frame's name, with only its letters, digits and underscores."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "_", frame)[:100]
    while stem in taken:
        stem += "_"
    return stem
