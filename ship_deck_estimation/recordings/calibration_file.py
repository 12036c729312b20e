"""`calibration.yaml`: each sensor's mount, clock and scale, and how far to trust them."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.recordings.output import write_text
from ship_deck_estimation.recordings.yaml_files import read_yaml, require

FORMAT_VERSION = 1
QUANTITIES = ("x", "y", "z", "roll", "pitch", "yaw", "time_offset", "scale")
"""What can be undetermined. Offsets are along, and angles about, the parent frame's axes."""

# Three decimals leave a quaternion's length this close to 1; a slip of the keyboard does not.
_QUATERNION_TOLERANCE = 0.01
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


@dataclass(frozen=True, eq=False)
class Calibration:
    """A rig: its sensors by name, and the frame and clock that they are given in."""

    reference: str
    sensors: Mapping[str, SensorCalibration]

    def parent_of(self, name: str) -> str:
        """The frame that a sensor's pose is given in."""
        return self.sensors[name].parent or self.reference


def write_calibration(path: Path, calibration: Calibration) -> None:
    """Replace `path` with the calibration."""
    document = {
        "format_version": FORMAT_VERSION,
        "reference": calibration.reference,
        "sensors": {name: _entry(sensor) for name, sensor in calibration.sensors.items()},
    }
    text = yaml.safe_dump(
        document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )
    write_text(path, text)


def read_calibration(path: Path) -> Calibration:
    """A calibration. A sensor needs only `translation_m` and `quaternion_xyzw`."""
    document = read_yaml(path)
    version = require(document, "format_version", path)
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise InputError(
            f"{path} has format_version {version!s:.20}, and this release reads {FORMAT_VERSION}: "
            "upgrade ship_deck_estimation, or calibrate again."
        )
    reference = _name(require(document, "reference", path), f"{path}: reference")
    entries = require(document, "sensors", path)
    if not isinstance(entries, dict) or not entries:
        raise InputError(f"{path} names no sensors: list them as in docs/formats.md.")
    sensors = {
        _name(name, f"{path}: a sensor's name"): _sensor(entry, f"{path}: sensor '{name}'")
        for name, entry in entries.items()
    }
    return Calibration(reference, sensors)


def _entry(sensor: SensorCalibration) -> dict[str, Any]:
    bias = sensor.gyro_bias_rad_s
    entry = {
        "parent": sensor.parent,
        "translation_m": _decimals(sensor.pose[:3, 3], 6),
        "quaternion_xyzw": _decimals(so3.to_quaternion_xyzw(sensor.pose[:3, :3]), 9),
        "time_offset_s": _decimals(sensor.time_offset_s, 6),
        "scale": _digits(sensor.scale, 7),
        "gyro_bias_rad_s": None if bias is None else _decimals(bias, 7),
        "sigma_translation_m": [_digits(sigma, 3) for sigma in sensor.sigma_translation_m],
        "sigma_rotation_deg": [_digits(sigma, 3) for sigma in sensor.sigma_rotation_deg],
        "sigma_time_offset_s": _digits(sensor.sigma_time_offset_s, 3),
        "sigma_scale": _digits(sensor.sigma_scale, 3),
        "undetermined": list(sensor.undetermined),
    }
    return {key: value for key, value in entry.items() if value is not None}


def _decimals(values: Array | float, places: int) -> Any:
    return (np.round(values, places) + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.


def _digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _sensor(entry: Any, where: str) -> SensorCalibration:
    translation = _numbers(entry, "translation_m", where, 3)
    quaternion = _numbers(entry, "quaternion_xyzw", where, 4)
    if abs(math.hypot(*quaternion) - 1) > _QUATERNION_TOLERANCE:
        raise InputError(f"{where}: 'quaternion_xyzw' is not of length 1; check its four numbers.")
    for key in entry:
        if key not in _KEYS:
            _log.warning("%s: the key '%s' is unknown and ignored; check its spelling.", where, key)
    undetermined = entry.get("undetermined") or []
    if not isinstance(undetermined, list) or any(name not in QUANTITIES for name in undetermined):
        raise InputError(f"{where}: make 'undetermined' a list of {', '.join(QUANTITIES)}.")
    scale = _numbers(entry, "scale", where, 1, 1.0).item()
    if scale <= 0:
        raise InputError(f"{where}: 'scale' is {scale:g}; give a positive number.")
    has_bias, parent = "gyro_bias_rad_s" in entry, entry.get("parent")
    return SensorCalibration(
        pose=se3.from_parts(so3.from_quaternion_xyzw(quaternion), translation),
        time_offset_s=_numbers(entry, "time_offset_s", where, 1, 0.0).item(),
        scale=scale,
        sigma_translation_m=_numbers(entry, "sigma_translation_m", where, 3, math.inf),
        sigma_rotation_deg=_numbers(entry, "sigma_rotation_deg", where, 3, math.inf),
        sigma_time_offset_s=_numbers(entry, "sigma_time_offset_s", where, 1, math.inf).item(),
        sigma_scale=_numbers(entry, "sigma_scale", where, 1, math.inf).item(),
        undetermined=tuple(undetermined),
        parent=None if parent is None else _name(parent, f"{where}: parent"),
        gyro_bias_rad_s=_numbers(entry, "gyro_bias_rad_s", where, 3) if has_bias else None,
    )


def _numbers(entry: Any, key: str, where: str, count: int, default: float | None = None) -> Array:
    """(count,) finite numbers, or sigmas, which may be infinite but not negative."""
    if default is not None and entry.get(key) is None:
        return np.full(count, default)
    value = require(entry, key, where)
    items = value if count > 1 and isinstance(value, list) else [value]
    if len(items) == count and all(type(item) in (int, float) for item in items):
        numbers = np.array([float(str(item)) for item in items])  # A huge integer becomes inf.
        if np.all(numbers >= 0 if key.startswith("sigma") else np.isfinite(numbers)):
            return numbers
    wanted = f"a list of {count} numbers" if count > 1 else "a number"
    raise InputError(f"{where}: '{key}' is {value!r:.60}; give {wanted}.")


def _name(value: Any, where: str) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{where} is {value!r:.60}, which is not a name: give it in quotes.")
    return value
