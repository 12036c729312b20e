"""A calibration as a short table, for the terminal and the report."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration
from ship_deck_estimation.reports.plain_text import aligned


def sensor_rows(sensor: SensorCalibration) -> list[tuple[str, str, str]]:
    """Label, value and sigma. The angles are roll, pitch and yaw, with sigmas about x, y, z."""
    angles_deg = np.degrees(so3.to_roll_pitch_yaw(sensor.pose[:3, :3]))
    rows = [
        row("x, y, z (m)", sensor.pose[:3, 3], 4, sensor.sigma_translation_m),
        row("roll, pitch, yaw (°)", angles_deg, 3, sensor.sigma_rotation_deg),
        row("time offset (s)", sensor.time_offset_s, 4, sensor.sigma_time_offset_s),
    ]
    if sensor.scale != 1:
        rows.append(("scale", f"{sensor.scale:#.5g}", _sigma(sensor.sigma_scale)))
    if sensor.gyro_bias_rad_s is not None:
        rows.append(row("gyro bias (rad/s)", sensor.gyro_bias_rad_s, 4))
    if drift_ppm := sensor.clock_drift_ppm:
        rows.append(row("clock drift (ppm)", drift_ppm, 1, sensor.sigma_clock_drift_ppm))
    if sensor.readout_s is not None:
        rows.append(row("readout (s)", sensor.readout_s, 4))
    if sensor.changed_at_stamp_s is not None:
        rows.append(row("changed at stamp (s)", sensor.changed_at_stamp_s, 1))
    if sensor.undetermined:
        rows.append(("undetermined", ", ".join(sensor.undetermined), ""))
    return rows


def table_text(calibration: Calibration) -> str:
    """Every sensor's rows, in aligned columns."""
    rows: list[tuple[str, str, str]] = []
    for name, sensor in calibration.sensors.items():
        rows.append((f"{name} in {calibration.parent_of(name)}", "value", "sigma"))
        rows += [(f"  {label}", value, sigma) for label, value, sigma in sensor_rows(sensor)]
    return aligned(rows)


def errors_text(calibration: Calibration, truth: Calibration) -> str:
    """Each sensor's errors against a known truth, leaving out the undetermined offsets."""
    rows = [("error against the truth", "rotation", "position", "time offset", "scale")]
    for name, found in calibration.sensors.items():
        true = truth.sensors[name]
        angle_deg = np.degrees(so3.angle(found.pose[:3, :3] @ true.pose[:3, :3].T))
        known = [axis not in found.undetermined for axis in "xyz"]
        distance_m = np.linalg.norm((found.pose - true.pose)[:3, 3][known])
        position = f"{100 * distance_m:.2f} cm" if any(known) else "-"
        clock = f"{1000 * abs(found.time_offset_s - true.time_offset_s):.2f} ms"
        scale = f"{abs(found.scale / true.scale - 1):.3%}" if found.scale != 1 else "-"
        rows.append((f"  {name}", f"{angle_deg:.3f}°", position, clock, scale))
    return aligned(rows)


def row(label: str, values: ArrayLike, places: int, sigmas: ArrayLike = ()) -> tuple[str, str, str]:
    """The label, the values with these decimal places, and their sigmas."""
    return label, values_text(values, places), ", ".join(map(_sigma, np.ravel(sigmas)))


def values_text(values: ArrayLike, places: int) -> str:
    """With commas between them, and no negative zero."""
    return ", ".join(f"{round(value, places) + 0.0:.{places}f}" for value in np.ravel(values))


def _sigma(sigma: float) -> str:
    """Two digits, or a word for zero and for infinity."""
    if sigma == 0 or math.isinf(sigma):
        return "given" if sigma == 0 else "unknown"
    return np.format_float_positional(sigma, precision=2, fractional=False, trim="-")
