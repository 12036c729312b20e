"""A calibration in other tools' formats."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt, Mei, Pinhole
from ship_deck_estimation.cameras.rectification import lens_and_rotation
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration

# A file does not say what its reference is. Unless it has a lens, its name has to tell.
_CAMERA_NAME = re.compile(r"cam|optical", re.I)
_BODY_NAME = re.compile(
    r"base|body|imu|gyro|mru|nav|odom|gnss|gps|lidar|velo|vessel|boat|ship|mocap|vicon|hand"
    r"|(?<![a-z])ins(?![a-z])",
    re.I,
)
_log = logging.getLogger(__name__)
_LAUNCH_FILE = '''"""Publishes the calibrated mounts on /tf_static. Written by rig-calib export."""

from launch import LaunchDescription
from launch_ros.actions import Node

FLAGS = ["--frame-id", "--child-frame-id", "--x", "--y", "--z", "--qx", "--qy", "--qz", "--qw"]
MOUNTS = [
{mounts}]


def generate_launch_description():
    return LaunchDescription(
        [
            Node(
                package="tf2_ros",
                executable="static_transform_publisher",
                name=f"calibrated_mount_{{number}}",
                arguments=[str(word) for pair in zip(FLAGS, mount) for word in pair],
            )
            for number, mount in enumerate(MOUNTS)
        ]
    )
'''


def launch_file(calibration: Calibration) -> str:
    """A ROS 2 launch file with one `static_transform_publisher` for each sensor."""
    lines = []
    for name, sensor in calibration.sensors.items():
        numbers = np.r_[sensor.pose[:3, 3], so3.to_quaternion_xyzw(sensor.pose[:3, :3])]
        mount = (_frame(calibration.parent_of(name)), _frame(name), *_rounded(numbers))
        lines.append(f"    {mount!r},{f'  # {_caveat(sensor)}' if sensor.undetermined else ''}\n")
    return _LAUNCH_FILE.format(mounts="".join(lines))


def urdf(calibration: Calibration) -> str:
    """A URDF with a link for each frame and a fixed joint for each sensor.

    A URDF has one root, so another body, such as the deck, floats on the first. That joins no TF
    trees, since `robot_state_publisher` passes over floating joints.
    """
    robot = ElementTree.Element("robot", name="calibrated_rig")
    parents = [calibration.parent_of(name) for name in calibration.sensors]
    for frame in dict.fromkeys([*parents, *calibration.sensors]):
        ElementTree.SubElement(robot, "link", name=_frame(frame))
    for parent, (name, sensor) in zip(parents, calibration.sensors.items(), strict=True):
        joint = ElementTree.SubElement(robot, "joint", name=f"{name}_joint", type="fixed")
        if sensor.undetermined:
            joint.append(ElementTree.Comment(f" {_caveat(sensor)} "))
        ElementTree.SubElement(joint, "parent", link=parent)
        ElementTree.SubElement(joint, "child", link=name)
        xyz, rpy = sensor.pose[:3, 3], so3.to_roll_pitch_yaw(sensor.pose[:3, :3])
        ElementTree.SubElement(joint, "origin", xyz=_words(xyz), rpy=_words(rpy))
    roots = [frame for frame in dict.fromkeys(parents) if frame not in calibration.sensors]
    roots.sort(key=lambda frame: frame != calibration.reference)
    for body in roots[1:]:
        joint = ElementTree.SubElement(robot, "joint", name=f"{body}_joint", type="floating")
        ElementTree.SubElement(joint, "parent", link=roots[0])
        ElementTree.SubElement(joint, "child", link=body)
    ElementTree.indent(robot)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(robot, encoding="unicode")}\n'


def kalibr_camchain(
    calibration: Calibration,
    cameras: Sequence[str] = (),
    imu: str | None = None,
    lenses: Mapping[str, Camera] | None = None,
) -> str:
    """Kalibr's camchain, whose transforms map coordinates the other way than TF's poses.

    By default the IMU is the calibration's gyro, or else a reference that is no camera. The
    cameras are the frames with `lenses` or, if there are none, all other frames with angles.
    """
    lenses = lenses or {}
    rig = {calibration.reference: SensorCalibration(np.eye(4))}
    for name, sensor in calibration.sensors.items():
        if calibration.parent_of(name) == calibration.reference:
            rig[name] = sensor
    gyros = [name for name, sensor in rig.items() if sensor.gyro_bias_rad_s is not None]
    known_cameras = cameras or [name for name in rig if name in lenses]
    imu = imu or next(iter(gyros), None)
    if not imu and not _is_camera(calibration.reference, known_cameras):
        imu = calibration.reference
    cameras = known_cameras or [
        name
        for name, sensor in rig.items()
        if name not in (imu, *gyros) and not {"roll", "pitch", "yaw"} <= set(sensor.undetermined)
    ]
    for name in [*([imu] if imu else []), *cameras]:
        if name not in rig:
            raise InputError(f"The rig has no sensor '{name}': use {', '.join(rig)}.")

    for name in rig.keys() & lenses.keys():  # Kalibr's camera frame has the images' axes.
        rotation = se3.from_parts(lens_and_rotation(lenses[name].lens)[1].T, np.zeros(3))
        rig[name] = replace(rig[name], pose=rig[name].pose @ rotation)
    chain: dict[str, dict[str, Any]] = {}
    for number, name in enumerate(cameras):
        T_camera_reference = se3.inverse(rig[name].pose)
        entry = chain[f"cam{number}"] = {"frame": name}
        if name in lenses:
            entry |= _kalibr_lens(name, lenses[name])
        if number:
            entry["T_cn_cnm1"] = _rounded(T_camera_reference @ rig[cameras[number - 1]].pose)
        if imu:
            entry["T_cam_imu"] = _rounded(T_camera_reference @ rig[imu].pose)
            entry["timeshift_cam_imu"] = round(rig[name].time_offset_s - rig[imu].time_offset_s, 9)
    caveats = [f"# {name!a}: {_caveat(each)}\n" for name, each in rig.items() if each.undetermined]
    return "".join(caveats) + yaml.safe_dump(chain, sort_keys=False, default_flow_style=None)


def _is_camera(name: str, known_cameras: Sequence[str]) -> bool:
    if known_cameras:
        return name in known_cameras
    return bool(_CAMERA_NAME.search(name) or not _BODY_NAME.search(name))


def _kalibr_lens(name: str, camera: Camera) -> dict[str, Any]:
    """Nothing for a lens that Kalibr cannot state: it has four coefficients, and no skew."""
    lens = lens_and_rotation(camera.lens)[0]
    if not isinstance(lens, Pinhole | KannalaBrandt | Mei) or lens.skew or any(lens.distortion[4:]):
        _log.warning("Kalibr has no model for the lens of '%s': use its own camera file.", name)
        return {}
    xi = [lens.xi] if isinstance(lens, Mei) else []
    return {
        "camera_model": "omni" if xi else "pinhole",
        "intrinsics": _rounded(np.array([*xi, lens.fx, lens.fy, lens.cx, lens.cy])),
        "distortion_model": "equidistant" if isinstance(lens, KannalaBrandt) else "radtan",
        "distortion_coeffs": _rounded(np.r_[lens.distortion, np.zeros(4)][:4]),
        "resolution": [camera.width, camera.height],
    }


def _frame(name: str) -> str:
    if not name.isprintable() or name.startswith("-"):
        raise InputError(f"{name!r} cannot be a frame's name: rename it in the calibration file.")
    return name


def _caveat(sensor: SensorCalibration) -> str:
    return f"Not calibrated: {', '.join(sensor.undetermined)}."


def _rounded(values: Array) -> Any:
    return (np.round(values, 9) + 0.0).tolist()


def _words(values: Array) -> str:
    return " ".join(f"{value:.9f}" for value in _rounded(values))
