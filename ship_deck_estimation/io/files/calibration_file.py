"""`calibration.yaml`: each sensor's mount, clock and scale, and how far to trust them."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.output import write_text
from ship_deck_estimation.io.files.yaml_fields import read_name, read_numbers, read_pose, rounded
from ship_deck_estimation.io.files.yaml_files import read_yaml, require

FORMAT_VERSION = 1
QUANTITIES = ("x", "y", "z", "roll", "pitch", "yaw", "time_offset", "scale")
"""What can be undetermined. Offsets are along, and angles about, the parent frame's axes."""

_KEYS = {
    "parent",
    "translation_m",
    "quaternion_xyzw",
    "time_offset_s",
    "scale",
    "gyro_bias_rad_s",
    "sigma_translation_m",
    "sigma_rotation_deg",
    "sigma_time_offset_s",
    "sigma_scale",
    "undetermined",
    "clock_drift_ppm",
    "sigma_clock_drift_ppm",
    "time_offset_stamp_s",
    "camera_file",
    "readout_s",
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SensorCalibration:
    """One sensor. A sigma is a standard deviation: 0 for what was given, infinite if unknown.

    Attributes:
        pose: (4, 4) the sensor's pose in its parent, as in TF.
        time_offset_s: Reference time = sensor time + this.
        scale: Metres per unit of the sensor's trajectory.
        sigma_translation_m: (3,) along the parent's axes.
        sigma_rotation_deg: (3,) about the parent's axes.
        undetermined: Those of `QUANTITIES` that the motion did not show.
        parent: The frame that the sensor hangs under, if that is not the reference.
        gyro_bias_rad_s: (3,) what a gyro reads at rest, in its own frame.
        clock_drift_ppm: How much faster the sensor's clock runs than the reference's.
        time_offset_stamp_s: The sensor's stamp at which a drifting clock has `time_offset_s`.
        camera_file: A camera's lens, as a path from the folder of `calibration.yaml`.
        readout_s: A rolling shutter's time from top to bottom. The offset is the middle row's.
    """

    pose: Array
    time_offset_s: float = 0.0
    scale: float = 1.0
    sigma_translation_m: Array = field(default_factory=lambda: np.full(3, np.inf))
    sigma_rotation_deg: Array = field(default_factory=lambda: np.full(3, np.inf))
    sigma_time_offset_s: float = math.inf
    sigma_scale: float = math.inf
    undetermined: tuple[str, ...] = ()
    parent: str | None = None
    gyro_bias_rad_s: Array | None = None
    clock_drift_ppm: float = 0.0
    sigma_clock_drift_ppm: float = math.inf
    time_offset_stamp_s: float = 0.0
    camera_file: str | None = None
    readout_s: float | None = None

    def time_offset_at(self, stamps_s: Array | float) -> Array | float:
        """Reference time less sensor time, at the sensor's stamps in the calibrated recording."""
        elapsed_s = stamps_s - self.time_offset_stamp_s
        return self.time_offset_s - 1e-6 * self.clock_drift_ppm * elapsed_s


@dataclass(frozen=True, eq=False)
class NavigationFaults:
    """What was wrong with one trajectory's positions. A sigma is infinite if nothing was found.

    Attributes:
        world_rotation_deg: (3,) the rotation vector that turns the positions into the world of
            the attitudes.
        scale: Metres per unit of the positions.
    """

    world_rotation_deg: Array = field(default_factory=lambda: np.zeros(3))
    sigma_world_rotation_deg: Array = field(default_factory=lambda: np.full(3, np.inf))
    scale: float = 1.0
    sigma_scale: float = math.inf


@dataclass(frozen=True, eq=False)
class Calibration:
    """A rig: its sensors by name, and the frame and clock that they are given in.

    `navigation` has the faults that were found in the recording, by the trajectory's name.
    `reference_camera_file` is the lens of a reference that is a camera.
    """

    reference: str
    sensors: Mapping[str, SensorCalibration]
    navigation: Mapping[str, NavigationFaults] = field(default_factory=dict)
    reference_camera_file: str | None = None

    def parent_of(self, name: str) -> str:
        """The frame that a sensor's pose is given in."""
        return self.sensors[name].parent or self.reference

    def camera_files(self) -> dict[str, str]:
        """The lens file of each frame that has one."""
        files = {name: sensor.camera_file for name, sensor in self.sensors.items()}
        files = {self.reference: self.reference_camera_file, **files}
        return {name: file for name, file in files.items() if file}


def write_calibration(path: Path, calibration: Calibration) -> None:
    """Replace `path` with the calibration."""
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "reference": calibration.reference,
        "sensors": {name: _entry(sensor) for name, sensor in calibration.sensors.items()},
    }
    if calibration.reference_camera_file:
        document["reference_camera_file"] = calibration.reference_camera_file
    if calibration.navigation:
        faults = calibration.navigation.items()
        document["navigation"] = {name: _faults_entry(each) for name, each in faults}
    text = yaml.safe_dump(
        document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )
    write_text(path, text)


def read_calibration(path: Path) -> Calibration:
    """A calibration. A sensor needs only `translation_m` and `quaternion_xyzw`."""
    document = read_yaml(path)
    check_version(document, path)
    reference = read_name(require(document, "reference", path), f"{path}: reference")
    entries = require(document, "sensors", path)
    if not isinstance(entries, dict) or not entries:
        raise InputError(f"{path} names no sensors: list them as in docs/formats.md.")
    sensors = {
        read_name(name, f"{path}: a sensor's name"): _sensor(entry, f"{path}: sensor '{name}'")
        for name, entry in entries.items()
    }
    navigation = document.get("navigation") or {}
    if not isinstance(navigation, dict) or not all(type(e) is dict for e in navigation.values()):
        raise InputError(f"{path}: 'navigation' is not as in docs/formats.md; mend or delete it.")
    faults = {name: _faults(each, f"{path}: '{name}'") for name, each in navigation.items()}
    lens = document.get("reference_camera_file")
    lens = None if lens is None else read_name(lens, f"{path}: reference_camera_file")
    return Calibration(reference, sensors, faults, lens)


def check_version(document: Any, path: Path) -> None:
    """Refuse a file of a later format."""
    version = require(document, "format_version", path)
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise InputError(
            f"{path} has format_version {version!s:.20}, and this release reads {FORMAT_VERSION}: "
            "upgrade ship_deck_estimation, or calibrate again."
        )


def _entry(sensor: SensorCalibration) -> dict[str, Any]:
    bias = sensor.gyro_bias_rad_s
    entry = {
        "parent": sensor.parent,
        "translation_m": rounded(sensor.pose[:3, 3], 6),
        "quaternion_xyzw": rounded(so3.to_quaternion_xyzw(sensor.pose[:3, :3]), 9),
        "time_offset_s": rounded(sensor.time_offset_s, 6),
        "scale": _digits(sensor.scale, 7),
        "gyro_bias_rad_s": None if bias is None else rounded(bias, 7),
        "sigma_translation_m": [_digits(sigma, 3) for sigma in sensor.sigma_translation_m],
        "sigma_rotation_deg": [_digits(sigma, 3) for sigma in sensor.sigma_rotation_deg],
        "sigma_time_offset_s": _digits(sensor.sigma_time_offset_s, 3),
        "sigma_scale": _digits(sensor.sigma_scale, 3),
        "undetermined": list(sensor.undetermined),
        "camera_file": sensor.camera_file,
        "readout_s": None if sensor.readout_s is None else rounded(sensor.readout_s, 6),
    }
    if sensor.clock_drift_ppm:
        entry["clock_drift_ppm"] = rounded(sensor.clock_drift_ppm, 3)
        entry["sigma_clock_drift_ppm"] = _digits(sensor.sigma_clock_drift_ppm, 3)
        entry["time_offset_stamp_s"] = rounded(sensor.time_offset_stamp_s, 3)
    return {key: value for key, value in entry.items() if value is not None}


def _faults_entry(faults: NavigationFaults) -> dict[str, Any]:
    return {
        "world_rotation_deg": rounded(faults.world_rotation_deg, 5),
        "sigma_world_rotation_deg": [_digits(each, 3) for each in faults.sigma_world_rotation_deg],
        "scale": _digits(faults.scale, 7),
        "sigma_scale": _digits(faults.sigma_scale, 3),
    }


def _faults(entry: Any, where: str) -> NavigationFaults:
    return NavigationFaults(
        read_numbers(entry, "world_rotation_deg", where, 3, 0.0),
        read_numbers(entry, "sigma_world_rotation_deg", where, 3, math.inf),
        read_numbers(entry, "scale", where, 1, 1.0).item(),
        read_numbers(entry, "sigma_scale", where, 1, math.inf).item(),
    )


def _digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _sensor(entry: Any, where: str) -> SensorCalibration:
    pose = read_pose(entry, where)
    for key in entry:
        if key not in _KEYS:
            _log.warning("%s: the key '%s' is unknown and ignored; check its spelling.", where, key)
    undetermined = entry.get("undetermined") or []
    if not isinstance(undetermined, list) or any(name not in QUANTITIES for name in undetermined):
        raise InputError(f"{where}: make 'undetermined' a list of {', '.join(QUANTITIES)}.")
    scale = read_numbers(entry, "scale", where, 1, 1.0).item()
    if scale <= 0:
        raise InputError(f"{where}: 'scale' is {scale:g}; give a positive number.")
    has_bias, parent = "gyro_bias_rad_s" in entry, entry.get("parent")
    camera_file = entry.get("camera_file")
    return SensorCalibration(
        pose=pose,
        time_offset_s=read_numbers(entry, "time_offset_s", where, 1, 0.0).item(),
        scale=scale,
        sigma_translation_m=read_numbers(entry, "sigma_translation_m", where, 3, math.inf),
        sigma_rotation_deg=read_numbers(entry, "sigma_rotation_deg", where, 3, math.inf),
        sigma_time_offset_s=read_numbers(entry, "sigma_time_offset_s", where, 1, math.inf).item(),
        sigma_scale=read_numbers(entry, "sigma_scale", where, 1, math.inf).item(),
        undetermined=tuple(undetermined),
        parent=None if parent is None else read_name(parent, f"{where}: parent"),
        gyro_bias_rad_s=read_numbers(entry, "gyro_bias_rad_s", where, 3) if has_bias else None,
        clock_drift_ppm=read_numbers(entry, "clock_drift_ppm", where, 1, 0.0).item(),
        sigma_clock_drift_ppm=read_numbers(
            entry, "sigma_clock_drift_ppm", where, 1, math.inf
        ).item(),
        time_offset_stamp_s=read_numbers(entry, "time_offset_stamp_s", where, 1, 0.0).item(),
        camera_file=None
        if camera_file is None
        else read_name(camera_file, f"{where}: camera_file"),
        readout_s=read_numbers(entry, "readout_s", where, 1).item()
        if "readout_s" in entry
        else None,
    )
