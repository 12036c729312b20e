"""A calibration as a ROS 2 launch file, and as URDF."""

from xml.etree import ElementTree

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration
from ship_deck_estimation.io.files.yaml_fields import rounded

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
        mount = (_frame(calibration.parent_of(name)), _frame(name), *rounded(numbers, 9))
        lines.append(f"    {mount!r},{f'  # {caveat(sensor)}' if sensor.undetermined else ''}\n")
    return _LAUNCH_FILE.format(mounts="".join(lines))


def urdf(calibration: Calibration) -> str:
    """A URDF with a link for each frame and a fixed joint for each sensor.

    A URDF has one root, so another body, such as the deck, floats on the first. That joins no TF
    trees, since `robot_state_publisher` ignores floating joints.
    """
    robot = ElementTree.Element("robot", name="calibrated_rig")
    parents = [calibration.parent_of(name) for name in calibration.sensors]
    for frame in dict.fromkeys([*parents, *calibration.sensors]):
        ElementTree.SubElement(robot, "link", name=_frame(frame))
    for parent, (name, sensor) in zip(parents, calibration.sensors.items(), strict=True):
        joint = ElementTree.SubElement(robot, "joint", name=f"{name}_joint", type="fixed")
        if sensor.undetermined:
            joint.append(ElementTree.Comment(f" {caveat(sensor)} "))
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


def _frame(name: str) -> str:
    if not name.isprintable() or name.startswith("-"):
        raise InputError(f"{name!r} cannot be a frame's name: rename it in the calibration file.")
    return name


def caveat(sensor: SensorCalibration) -> str:
    """The comment on a sensor with something undetermined."""
    return f"Not calibrated: {', '.join(sensor.undetermined)}."


def _words(values: Array) -> str:
    return " ".join(f"{value:.9f}" for value in rounded(values, 9))
