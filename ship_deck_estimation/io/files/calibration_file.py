"""`calibration.yaml`: each sensor's mount, clock and scale, with their sigmas."""

import logging
import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.yaml_fields import (
    pose_fields,
    read_name,
    read_numbers,
    read_pose,
    rounded,
)
from ship_deck_estimation.io.files.yaml_files import read_yaml, require, write_yaml

FORMAT_VERSION = 1
QUANTITIES = ("x", "y", "z", "roll", "pitch", "yaw", "time_offset", "scale")
"""What can be undetermined. Offsets are along, and angles about, the parent frame's axes."""

# Decimal places in the file. Other numbers have significant digits: 3 for a sigma, else 7.
_PLACES = {
    "time_offset_s": 6,
    "gyro_bias_rad_s": 7,
    "accelerometer_bias_m_s2": 4,
    "clock_drift_ppm": 3,
    "time_offset_stamp_s": 3,
    "changed_at_stamp_s": 3,
    "readout_s": 6,
    "world_rotation_deg": 5,
    "attitude_lag_s": 6,
}
_NAMES = {"parent", "camera_file", "topic", "frame"}
_VECTORS = ("_translation_m", "_rotation_deg", "_bias_rad_s", "_bias_m_s2")
_DRIFT_KEYS = ("clock_drift_ppm", "sigma_clock_drift_ppm", "time_offset_stamp_s")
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
        parent: The sensor's parent frame, if that is not the reference.
        gyro_bias_rad_s: (3,) what a gyro reads at rest, in its own frame.
        clock_drift_ppm: How much faster the sensor's clock runs than the reference's.
        time_offset_stamp_s: The sensor's stamp at which a drifting clock has `time_offset_s`.
        camera_file: A camera's lens, as a path from the folder of `calibration.yaml`.
        readout_s: A rolling shutter's time from top to bottom. The offset is the middle row's.
        topic: Where a camera's images were recorded.
        changed_at_stamp_s: The sensor's stamp at which its mount slipped or its clock stepped.
            The calibration holds for the time after it.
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
    topic: str | None = None
    changed_at_stamp_s: float | None = None

    def time_offset_at(self, stamps_s: Array | float) -> Array | float:
        """Reference time minus sensor time, at the sensor's stamps in the calibrated recording."""
        elapsed_s = stamps_s - self.time_offset_stamp_s
        return self.time_offset_s - 1e-6 * self.clock_drift_ppm * elapsed_s


@dataclass(frozen=True, eq=False)
class NavigationFaults:
    """What was wrong with one trajectory. A sigma is infinite if nothing was found.

    Attributes:
        world_rotation_deg: (3,) the rotation vector that rotates the positions into the world of
            the attitudes.
        scale: Metres per unit of the positions.
        attitude_lag_s: How much older the attitudes are than the positions with the same stamp.
            Time offsets refer to whichever of the two is not late.
    """

    world_rotation_deg: Array = field(default_factory=lambda: np.zeros(3))
    sigma_world_rotation_deg: Array = field(default_factory=lambda: np.full(3, np.inf))
    scale: float = 1.0
    sigma_scale: float = math.inf
    attitude_lag_s: float = 0.0
    sigma_attitude_lag_s: float = math.inf


@dataclass(frozen=True, eq=False)
class ImuCalibration:
    """An IMU's mean biases in its own frame, and its noise under Kalibr's names and units.

    The accelerometer's values are None if it was not used.
    """

    frame: str
    update_rate: float
    gyro_bias_rad_s: Array
    gyroscope_noise_density: float
    gyroscope_random_walk: float
    accelerometer_bias_m_s2: Array | None = None
    accelerometer_noise_density: float | None = None
    accelerometer_random_walk: float | None = None
    topic: str | None = None


@dataclass(frozen=True, eq=False)
class Calibration:
    """A rig: its sensors by name, and the frame and clock that they are given in.

    `navigation` has the faults that were found in the recording, by the trajectory's name.
    `reference_camera_file` and `reference_topic` are those of a reference that is a camera.
    """

    reference: str
    sensors: Mapping[str, SensorCalibration]
    navigation: Mapping[str, NavigationFaults] = field(default_factory=dict)
    reference_camera_file: str | None = None
    reference_topic: str | None = None
    imu: ImuCalibration | None = None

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
    faults = calibration.navigation.items()
    document = {
        "format_version": FORMAT_VERSION,
        "reference": calibration.reference,
        "sensors": {name: _sensor_entry(each) for name, each in calibration.sensors.items()},
        "reference_camera_file": calibration.reference_camera_file,
        "reference_topic": calibration.reference_topic,
        "navigation": {name: _entry(NavigationFaults, each) for name, each in faults} or None,
        "imu": calibration.imu and _entry(ImuCalibration, calibration.imu),
    }
    write_yaml(path, {key: value for key, value in document.items() if value is not None})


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
        raise InputError(f"{path}: 'navigation' is not as in docs/formats.md; fix or delete it.")
    faults = {
        name: NavigationFaults(**_values(NavigationFaults, entry, f"{path}: '{name}'"))
        for name, entry in navigation.items()
    }
    lens, topic = (
        None if document.get(key) is None else read_name(document[key], f"{path}: {key}")
        for key in ("reference_camera_file", "reference_topic")
    )
    imu = document.get("imu")
    imu = None if imu is None else ImuCalibration(**_values(ImuCalibration, imu, f"{path}: imu"))
    return Calibration(reference, sensors, faults, lens, topic, imu)


def check_version(document: Any, path: Path) -> None:
    """Refuse a file of a later format."""
    version = require(document, "format_version", path)
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise InputError(
            f"{path} has format_version {version!s:.20}, and this release reads {FORMAT_VERSION}: "
            "upgrade ship_deck_estimation, or calibrate again."
        )


def _sensor_entry(sensor: SensorCalibration) -> dict[str, Any]:
    entry = _entry(SensorCalibration, sensor)
    for key in () if sensor.clock_drift_ppm else _DRIFT_KEYS:
        del entry[key]
    return pose_fields(sensor.pose) | entry


def _entry(kind: Any, record: Any) -> dict[str, Any]:
    """A dataclass's fields under their own names, without a pose and those that are None."""
    entry = {}
    for key, value in ((each.name, getattr(record, each.name)) for each in fields(kind)):
        if key == "pose" or value is None:
            continue
        if key in _PLACES:
            value = rounded(value, _PLACES[key])
        elif key == "undetermined":
            value = list(value)
        elif key not in _NAMES:
            digits = 7 if key == "scale" else 3
            value = np.char.mod(f"%.{digits}g", value).astype(float).tolist()
        entry[key] = value
    return entry


def _values(kind: Any, entry: Any, where: str) -> dict[str, Any]:
    """The names and numbers that an entry gives for a dataclass's fields."""
    values: dict[str, Any] = {}
    for each in fields(kind):
        key = each.name
        if key in ("pose", "undetermined"):
            continue
        if each.default is each.default_factory is MISSING:
            require(entry, key, where)
        elif entry.get(key) is None:
            continue
        if key in _NAMES:
            values[key] = read_name(entry[key], f"{where}: {key}")
        else:
            numbers = read_numbers(entry, key, where, 3 if key.endswith(_VECTORS) else 1)
            values[key] = numbers if len(numbers) > 1 else numbers.item()
    return values


def _sensor(entry: Any, where: str) -> SensorCalibration:
    pose = read_pose(entry, where)
    known = {"translation_m", "quaternion_xyzw", *vars(SensorCalibration(pose))} - {"pose"}
    for key in entry:
        if key not in known:
            _log.warning("%s: the key '%s' is unknown and ignored; check its spelling.", where, key)
    undetermined = entry.get("undetermined") or []
    if not isinstance(undetermined, list) or any(name not in QUANTITIES for name in undetermined):
        raise InputError(f"{where}: make 'undetermined' a list of {', '.join(QUANTITIES)}.")
    values = _values(SensorCalibration, entry, where)
    if values.get("scale", 1.0) <= 0:
        raise InputError(f"{where}: 'scale' is {values['scale']:g}; give a positive number.")
    return SensorCalibration(pose, undetermined=tuple(undetermined), **values)
