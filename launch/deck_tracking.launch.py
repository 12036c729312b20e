"""Tracks a ship's deck, from live sensors or from `ros2 bag play`."""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessIO
from launch_ros.actions import Node

from launch import LaunchDescription
from ship_deck_estimation.configuration import SENSOR_TOPICS, choose_nodes, read_settings
from ship_deck_estimation.nodes.process import READY
from ship_deck_estimation.settings import override

PACKAGE = "ship_deck_estimation"
CONFIG = get_package_share_path(PACKAGE) / "config"
SWITCHES = {
    "use_sim_time": "Follow /clock.",
    "forecast": "Also forecast the motion, and advise on landing.",
    "mru_output": "Also send MRU sentences, to where the config file says.",
    "rviz": "Show the deck in rviz.",
}
ARGUMENTS = {
    "image": (SENSOR_TOPICS["image"], "The Image or CompressedImage topic."),
    "camera_info": (SENSOR_TOPICS["camera_info"], "The CameraInfo topic."),
    "lidar": (SENSOR_TOPICS["lidar"], "The Range topic."),
    "crane_imu": (SENSOR_TOPICS["crane_imu"], "The Imu topic of the crane."),
    "deck_imu": (SENSOR_TOPICS["deck_imu"], "The Imu topic of the vessel."),
    "namespace": ("/deck", "For the nodes and what they publish."),
    "config": (str(CONFIG / "deck_tracking.yaml"), "The parameter file."),
    "mounts": ("", "A calibration.yaml, laid over the other mounts."),
    "bag": ("", "A bag to play once the nodes are ready."),
    "fixed_frame": ("camera_optical", "The frame that rviz holds still."),
    **{name: ("false", meaning) for name, meaning in SWITCHES.items()},
}
RESPAWN_DELAY_S = 0.5


def tracking(context):
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    on = {name: given[name].lower() == "true" for name in SWITCHES}
    config = Path(given["config"]).expanduser()
    values = {"mounts.calibration": os.path.expanduser(given["mounts"])} if given["mounts"] else {}
    # A bad setting ends the launch here, rather than each node at each respawn.
    settings = override(read_settings(config, given["namespace"]), values)
    nodes = [
        Node(
            package=PACKAGE,
            executable=name,
            namespace=given["namespace"],
            parameters=[config, {**values, "use_sim_time": on["use_sim_time"]}],
            remappings=[(topic, given[topic]) for topic in SENSOR_TOPICS],
            output="screen",
            respawn=True,
            respawn_delay=RESPAWN_DELAY_S,
        )
        for name in choose_nodes(settings, on["forecast"], on["mru_output"])
    ]
    actions = [when_ready(nodes, player(given["bag"], on))] if given["bag"] else []
    return [*actions, *nodes, *([viewer(given, on)] if on["rviz"] else [])]


def player(bag, on):
    def on_exit(event, context):
        if event.returncode and not context.is_shutdown:
            raise RuntimeError(f"ros2 bag play failed on {bag}: see its message above.")
        return None if on["rviz"] else Shutdown(reason="the bag has ended")

    path = os.path.abspath(os.path.expanduser(bag))
    clock = ["--clock", "100"] if on["use_sim_time"] else []
    command = ["ros2", "bag", "play", path, "--delay", "1", *clock]
    return ExecuteProcess(cmd=command, output="screen", on_exit=on_exit)


def viewer(given, on):
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["-d", str(CONFIG / "deck_tracking.rviz"), "-f", given["fixed_frame"]],
        parameters=[{"use_sim_time": on["use_sim_time"]}],
    )


def when_ready(nodes, action):
    """The first start compiles the filters, which can take longer than a bag lasts."""
    starting = set(nodes)

    def on_output(event):
        if event.action in starting and f"]: {READY}".encode() in event.text:
            starting.remove(event.action)
            return None if starting else action
        return None

    return RegisterEventHandler(OnProcessIO(on_stdout=on_output, on_stderr=on_output))


def generate_launch_description():
    declarations = [
        DeclareLaunchArgument(
            name,
            default_value=default,
            description=meaning,
            choices=["true", "false", "True", "False"] if name in SWITCHES else None,
        )
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=tracking)])
