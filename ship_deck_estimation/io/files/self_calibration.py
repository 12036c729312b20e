"""`self_calibration.yaml`: what a run has learnt, with the mounts and the lens that it corrects."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.files.calibration_file import FORMAT_VERSION, check_version
from ship_deck_estimation.io.files.camera_writing import write_camera
from ship_deck_estimation.io.files.yaml_fields import (
    pose_fields,
    read_name,
    read_numbers,
    read_pose,
    rounded,
)
from ship_deck_estimation.io.files.yaml_files import read_yaml, require, write_yaml
from ship_deck_estimation.self_calibration.mounts import SENSORS, Mount, Mounts, SensorFrames
from ship_deck_estimation.self_calibration.quantities import QUANTITIES, Installation, Learnt
from ship_deck_estimation.self_calibration.warm_start import (
    corrected_camera,
    corrected_rotation,
    lens_signature,
)

_KEY = "corrections"
_SUFFIXES = {"°": "_deg", "%": "_percent", "ms": "_ms", "mm": "_mm", "ppm": "_ppm", "": ""}
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SelfCalibration:
    """The sensors' frames, their mounts as they were given, and corrections in `mounts.learnt`."""

    frames: SensorFrames
    mounts: Mounts


def write_self_calibration(
    path: Path,
    installation: Installation,
    mounts: Mounts,
    frames: SensorFrames,
    camera: Camera | None = None,
) -> list[Path]:
    """Replace `path`. `installation` holds corrections to these mounts and to this lens.

    A lens that was only guessed is also written, as learnt, to `lens_path`. Returns the files.
    """
    given: dict[str, Any] = {"camera": {"frame": frames.camera}}
    if camera:
        given["camera"]["lens_deg"] = rounded(np.array(lens_signature(camera)), 4)
    corrected = {}
    for sensor in SENSORS:
        if mount := getattr(mounts, sensor):
            given[sensor] = {
                "frame": getattr(frames, sensor) or "",
                **pose_fields(mount.pose),
                "time_offset_s": rounded(mount.time_offset_s, 6),
            }
            R = corrected_rotation(sensor, mount, installation)
            corrected[sensor] = rounded(so3.to_quaternion_xyzw(R), 6)
    document = {
        "format_version": FORMAT_VERSION,
        "given": given,
        _KEY: {_key(name): _entry(name, learnt) for name, learnt in installation.items()},
        "corrected_quaternion_xyzw": corrected,
    }
    write_yaml(path, document)
    if not (camera and camera.guessed):
        return [path]
    write_camera(lens_path(path), corrected_camera(camera, installation), frames.camera)
    return [path, lens_path(path)]


def lens_path(path: Path) -> Path:
    """The camera file that goes with a self-calibration file."""
    return path.with_name(f"{path.stem}_lens.yaml")


def is_self_calibration(path: Path) -> bool:
    """Whether a YAML file is a `self_calibration.yaml`, and not a `calibration.yaml`."""
    return _KEY in read_yaml(path)


def read_self_calibration(path: Path) -> SelfCalibration:
    """A file as the tracker wrote it. Only the camera's entry is required."""
    document = read_yaml(path)
    check_version(document, path)
    given = require(document, "given", path)
    camera = require(given, "camera", f"{path}: 'given'")
    entries = {name: given[name] for name in ("camera", *SENSORS) if name in given}
    frames = {name: _frame(entry, f"{path}: '{name}'") for name, entry in entries.items()}
    lidar, crane_imu, deck_imu = (
        _mount(given[name], f"{path}: '{name}'") if name in given else None for name in SENSORS
    )
    lens = None
    if "lens_deg" in camera:
        lens = tuple(read_numbers(camera, "lens_deg", f"{path}: 'camera'", 2).tolist())
    learnt = {
        name: each
        for name, each in _corrections(document[_KEY] or {}, path).items()
        if QUANTITIES[name].sensor in given
    }
    return SelfCalibration(SensorFrames(**frames), Mounts(lidar, crane_imu, deck_imu, learnt, lens))


def _key(name: str) -> str:
    return name + _SUFFIXES[QUANTITIES[name].unit]


def _entry(name: str, learnt: Learnt) -> dict[str, Any]:
    value, sigma = (
        rounded(QUANTITIES[name].factor * each.squeeze(), 5)
        for each in (learnt.value, learnt.sigma)
    )
    return {"value": value, "sigma": sigma}


def _frame(entry: Any, where: str) -> str:
    frame = require(entry, "frame", where)
    return frame if frame == "" else read_name(frame, f"{where}: frame")


def _mount(entry: Any, where: str) -> Mount:
    offset_s = 0.0
    if entry.get("time_offset_s") is not None:
        offset_s = read_numbers(entry, "time_offset_s", where, 1).item()
    return Mount(read_pose(entry, where), offset_s, final=True)


def _corrections(entries: Any, path: Path) -> Installation:
    if not isinstance(entries, Mapping):
        raise InputError(f"{path}: '{_KEY}' is not as in docs/formats.md; fix it, or track again.")
    names, learnt = {_key(name): name for name in QUANTITIES}, {}
    for key, entry in entries.items():
        if key not in names:
            _log.warning("%s: the key '%s' is unknown and ignored; check its spelling.", path, key)
            continue
        quantity = QUANTITIES[names[key]]
        value, sigma = (
            read_numbers(entry, part, f"{path}: '{key}'", quantity.size) / quantity.factor
            for part in ("value", "sigma")
        )
        learnt[names[key]] = Learnt(value, sigma)
    return learnt
