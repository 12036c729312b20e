"""A calibration in other tools' formats."""

from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.recordings.calibration_file import Calibration, SensorCalibration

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
    """A URDF with a link for each frame and a fixed joint for each sensor."""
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
    ElementTree.indent(robot)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(robot, encoding="unicode")}\n'


def kalibr_camchain(
    calibration: Calibration, cameras: Sequence[str] = (), imu: str | None = None
) -> str:
    """The extrinsics of Kalibr's camchain, which map coordinates the other way than TF's poses.

    By default the IMU is the calibration's gyro, or else its reference, and all else is a camera.
    """
    rig = {calibration.reference: SensorCalibration(np.eye(4))}
    for name, sensor in calibration.sensors.items():
        if calibration.parent_of(name) == calibration.reference:
            rig[name] = sensor
    gyros = [name for name, sensor in rig.items() if sensor.gyro_bias_rad_s is not None]
    imu = imu or next(iter(gyros), calibration.reference)
    cameras = cameras or [name for name in rig if name != imu and name not in gyros]
    for name in [imu, *cameras]:
        if name not in rig:
            raise InputError(f"The rig has no sensor '{name}': use {', '.join(rig)}.")

    chain: dict[str, dict[str, Any]] = {}
    for number, name in enumerate(cameras):
        T_camera_reference = se3.inverse(rig[name].pose)
        entry = chain[f"cam{number}"] = {"frame": name}
        if number:
            entry["T_cn_cnm1"] = _rounded(T_camera_reference @ rig[cameras[number - 1]].pose)
        entry["T_cam_imu"] = _rounded(T_camera_reference @ rig[imu].pose)
        entry["timeshift_cam_imu"] = round(rig[name].time_offset_s - rig[imu].time_offset_s, 9)
    caveats = [f"# {name!a}: {_caveat(each)}\n" for name, each in rig.items() if each.undetermined]
    return "".join(caveats) + yaml.safe_dump(chain, sort_keys=False, default_flow_style=None)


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
