"""A calibration as Kalibr's camchain and IMU file, which OpenVINS reads too."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import yaml

from calibration_nodes.hand_eye.uncertainty import ANGLES
from calibration_nodes.results.exports import caveat
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt, Mei, Pinhole
from ship_deck_estimation.cameras.rectification import lens_and_rotation
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration
from ship_deck_estimation.io.files.camera_writing import kalibr_camera
from ship_deck_estimation.io.files.yaml_fields import rounded

# A trajectory does not say which kind of sensor made it. Without a lens, the name is the only hint.
_CAMERA_NAME = re.compile(r"cam|optical", re.I)
_OTHER_NAME = re.compile(
    r"base|body|imu|gyro|mru|nav|odom|gnss|gps|vessel|boat|ship|mocap|vicon|hand"
    r"|lidar|laser|scan|velo|ouster|livox|hesai|radar|sonar|(?<![a-z])ins(?![a-z])",
    re.I,
)
_log = logging.getLogger(__name__)


class _Dumper(yaml.SafeDumper):
    """Indents lists, as OpenCV's parser needs. OpenVINS reads its files with that."""

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)


def cameras_of(calibration: Calibration) -> list[str]:
    """The frames with lenses, or else with a camera's name, or else without another kind's."""
    rig = _rig(calibration)
    oriented = [
        name
        for name, sensor in rig.items()
        if sensor.gyro_bias_rad_s is None and not ANGLES.issubset(sensor.undetermined)
    ]
    return (
        [name for name in calibration.camera_files() if name in rig]
        or [name for name in oriented if _CAMERA_NAME.search(name)]
        or [name for name in oriented if not _OTHER_NAME.search(name)]
    )


def camchain(
    calibration: Calibration,
    cameras: Sequence[str] = (),
    imu: str | None = None,
    lenses: Mapping[str, Camera] | None = None,
) -> str:
    """Kalibr's camchain, whose transforms map coordinates the other way than TF's poses.

    By default the IMU is the calibration's own, or else a reference that is no camera.
    """
    lenses, rig = lenses or {}, _rig(calibration)
    cameras = cameras or [name for name in cameras_of(calibration) if name != imu]
    if not cameras:
        raise InputError(f"None of {', '.join(rig)} seems to be a camera: name one with --camera.")
    imus = [calibration.imu.frame] if calibration.imu else []
    imus += [name for name, sensor in rig.items() if sensor.gyro_bias_rad_s is not None]
    imus += [calibration.reference] if calibration.reference not in cameras else []
    imu = imu or next(iter(imus), None)
    for name in [*([imu] if imu else []), *cameras]:
        if name not in rig:
            raise InputError(f"The rig has no sensor '{name}': use {', '.join(rig)}.")

    for name in rig.keys() & lenses.keys():  # Kalibr's camera frame has the images' axes.
        rotation = se3.from_parts(lens_and_rotation(lenses[name].lens)[1].T, np.zeros(3))
        rig[name] = replace(rig[name], pose=rig[name].pose @ rotation)
    chain: dict[str, dict[str, Any]] = {}
    for number, name in enumerate(cameras):
        T_camera_reference = se3.inverse(rig[name].pose)
        topic = rig[name].topic or f"/{name}/image_raw"
        entry = chain[f"cam{number}"] = {"frame": name, "rostopic": topic}
        if name in lenses:
            entry |= _kalibr_lens(name, lenses[name])
        if number:
            entry["T_cn_cnm1"] = rounded(T_camera_reference @ rig[cameras[number - 1]].pose, 12)
        if imu:
            entry["T_cam_imu"] = rounded(T_camera_reference @ rig[imu].pose, 12)
            entry["timeshift_cam_imu"] = round(rig[name].time_offset_s - rig[imu].time_offset_s, 9)
    caveats = [f"# {name!a}: {caveat(each)}\n" for name, each in rig.items() if each.undetermined]
    return _text(chain, caveats)


def imu_file(calibration: Calibration) -> str | None:
    """The IMU's noise, if it is known: at the top for Kalibr, and under `imu0` for OpenVINS."""
    imu = calibration.imu
    if imu is None or imu.accelerometer_noise_density is None:
        return None
    keys = [key for key in vars(imu) if key.endswith(("_density", "_walk", "_rate"))]
    noise = {"rostopic": imu.topic or "/imu0"} | {key: float(vars(imu)[key]) for key in keys}
    ideal = {key: np.eye(3).tolist() for key in ("Tw", "Ta", "R_IMUtoGYRO", "R_IMUtoACC")}
    ideal |= {"Tg": np.zeros((3, 3)).tolist(), "T_i_b": np.eye(4).tolist()}
    return _text({**noise, "imu0": {**noise, "model": "kalibr", "time_offset": 0.0, **ideal}})


def _rig(calibration: Calibration) -> dict[str, SensorCalibration]:
    """The frames on the reference's body, the reference first."""
    rig = {calibration.reference: SensorCalibration(np.eye(4), topic=calibration.reference_topic)}
    for name, sensor in calibration.sensors.items():
        if calibration.parent_of(name) == calibration.reference:
            rig[name] = sensor
    return rig


def _text(document: Mapping[str, Any], comments: Sequence[str] = ()) -> str:
    """With the one form of the version line that both PyYAML and OpenCV accept."""
    body = yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=200)
    return "".join(["%YAML 1.0\n---\n", *comments, body])


def _kalibr_lens(name: str, camera: Camera) -> dict[str, Any]:
    """Nothing for a lens that Kalibr cannot state: it has four coefficients, and no skew."""
    lens = lens_and_rotation(camera.lens)[0]
    if not isinstance(lens, Pinhole | KannalaBrandt | Mei) or lens.skew or any(lens.distortion[4:]):
        _log.warning("Kalibr has no model for the lens of '%s': use its own camera file.", name)
        return {}
    return kalibr_camera(camera, lens)
