"""Calibrates a rig from its trajectories, on a live vessel or from `ros2 bag play`."""

import posixpath

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

# The calibrator's commonest parameters. One that is left empty keeps its value from `config`.
ARGUMENTS = {
    "reference": (str, "The reference's topic, or /tf:WORLD:FRAME. Empty: found by type."),
    "sensors": (str, "The sensors' topics or chains, parted by commas. Empty: all the others."),
    "out": (str, "The folder for calibration.yaml and report.html."),
    "priors": (str, "Measured positions, as 'SENSOR X Y Z', parted by commas."),
    "scale": (bool, "Whether to estimate each sensor's scale."),
    "exit_when_done": (bool, "Whether to exit once the data has ended and is solved."),
    "use_sim_time": (bool, "Whether to follow /clock."),
}


def calibrator(context):
    given = context.launch_configurations
    values = {
        name: ParameterValue(given[name] if kind is str else is_true(name, given[name]))
        for name, (kind, _) in ARGUMENTS.items()
        if given[name]
    }
    if given["cameras"]:
        values.setdefault("scale", ParameterValue(True))
    return [
        Node(
            package="ship_deck_estimation",
            executable="calibrator",
            namespace=given["namespace"],
            parameters=[each for each in (given["config"], values) if each],
            output="screen",
            # At Ctrl-C it solves what it has, which may take longer than the usual five seconds.
            sigterm_timeout="60",
            on_exit=Shutdown(),
        )
    ]


def camera_odometries(context):
    """A node for each camera, in the namespace of its images."""
    given = context.launch_configurations
    root = posixpath.join("/", given["namespace"])
    topics = [posixpath.join(root, topic) for topic in given["cameras"].replace(",", " ").split()]
    spaces = [posixpath.dirname(topic.removesuffix("/compressed")) for topic in topics]
    imu = {"imu": posixpath.join(root, given["imu"])} if given["imu"] else {}
    return [
        Node(
            package="ship_deck_estimation",
            executable="camera_odometry",
            namespace=space if spaces.count(space) == 1 else topic,
            parameters=[each for each in (given["config"], {"image": topic, **imu}) if each],
            output="screen",
        )
        for topic, space in zip(topics, spaces, strict=True)
    ]


def is_true(name, text):
    if text.lower() not in ("true", "false"):
        raise ValueError(f"{name} is '{text}': give true or false.")
    return text.lower() == "true"


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="For the nodes."),
            DeclareLaunchArgument("config", default_value="", description="A parameter file."),
            *(
                DeclareLaunchArgument(name, default_value="", description=meaning)
                for name, (_, meaning) in ARGUMENTS.items()
            ),
            DeclareLaunchArgument(
                "cameras", default_value="", description="Image topics, parted by commas."
            ),
            DeclareLaunchArgument("imu", default_value="", description="A gyro for the cameras."),
            OpaqueFunction(function=calibrator),
            OpaqueFunction(function=camera_odometries),
        ]
    )
