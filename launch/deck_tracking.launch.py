"""Tracks a ship's deck, from live sensors or from `ros2 bag play`."""

import importlib.util
import os
import re
import sys
from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch_ros.actions import Node

from launch import LaunchDescription
from ship_deck_estimation.config.settings import override
from ship_deck_estimation.io.files.parameter_files import find_config
from ship_deck_estimation.io.streams import ADDRESS_VARIABLE, is_address
from ship_deck_estimation.nodes.confinement import confined_environment
from ship_deck_estimation.nodes.display import require_display
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.tracker_settings import (
    SENSOR_TOPICS,
    TRACKING_NODES,
    choose_nodes,
    read_settings,
)

PACKAGE = "ship_deck_estimation"
CONFIG = get_package_share_path(PACKAGE) / "config"
SWITCHES = {
    "use_sim_time": "Follow /clock.",
    "forecast": "Also forecast the motion, and advise on landing.",
    "mru_output": "Also send MRU sentences, to where the config file says.",
    "rviz": "Show the deck in rviz.",
    "composed": "Run all nodes in one process, which costs less.",
}
ARGUMENTS = {
    "image": (SENSOR_TOPICS["image"], "The images' topic, or a stream: rtsp://..."),
    "camera": ("", "The calibration of a stream's lens."),
    "camera_info": (SENSOR_TOPICS["camera_info"], "The CameraInfo topic."),
    "fov": ("", "Without one: the horizontal field of view in degrees. The lens is then learnt."),
    "lidar": (SENSOR_TOPICS["lidar"], "A range, scan, cloud or depth topic, or 'none'."),
    "crane_imu": (SENSOR_TOPICS["crane_imu"], "The Imu topic of the crane."),
    "deck_imu": (SENSOR_TOPICS["deck_imu"], "The Imu topic of the vessel."),
    "crane_accel": ("crane_accel", "Where the crane's accelerometer has a topic of its own."),
    "deck_accel": ("deck_accel", "Where the vessel's accelerometer has a topic of its own."),
    "namespace": ("/deck", "For the nodes and what they publish."),
    "config": (str(CONFIG / "deck_tracking.yaml"), "The parameter file."),
    "mounts": ("", "A calibration.yaml or self_calibration.yaml, laid over the other mounts."),
    "bag": ("", "A bag to play once the nodes are ready."),
    "rate": ("1.0", "The bag's speed."),
    "local_only": ("", "Keep DDS on this machine: true or false. Empty: only with a bag."),
    "save_calibration": ("", "Save self_calibration.yaml here, on request and at exit."),
    "fixed_frame": ("", "The frame that rviz holds still. Empty: a level one at the landing spot."),
    **{name: ("false", meaning) for name, meaning in SWITCHES.items()},
}
TOPICS = [*SENSOR_TOPICS, "crane_accel", "deck_accel"]
FILES = {
    "camera": "stream.camera",
    "mounts": "mounts.calibration",
    "save_calibration": "self_calibration.file",
}
TRUTHS = ["true", "false", "True", "False"]
CHOICES = {**dict.fromkeys(SWITCHES, TRUTHS), "local_only": ["", *TRUTHS]}
RESPAWN_DELAY_S = 0.5
RATES, FOVS_DEG = (0.1, 100.0), (1.0, 179.0)


def tracking(context):
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    on = {name: given[name].lower() == "true" for name in SWITCHES}
    if on["rviz"]:
        require_display()
    rate = number("rate", given["rate"], RATES)
    on["use_sim_time"] |= bool(given["bag"]) and rate != 1
    on["local_only"] = (given["local_only"] or str(bool(given["bag"]))).lower() == "true"
    # Only these processes are confined, and not those of a launch file that includes this one.
    env = confined_environment() if on["local_only"] else None
    config = find_config(Path(given["config"]).expanduser())
    values = {name: os.path.expanduser(given[key]) for key, name in FILES.items() if given[key]}
    if given["fov"]:
        values["node.fov_deg"] = number("fov", given["fov"], FOVS_DEG)
    # A bad setting ends the launch here, rather than each node at each respawn.
    settings = override(read_settings(config, given["namespace"]), values)
    confined = bool(given["bag"]) and on["local_only"]
    stream = is_address(given["image"])
    names = choose_nodes(settings, on["forecast"], on["mru_output"], confined, stream)
    if (stream and given["bag"]) or (given["camera"] and not stream):
        raise RuntimeError("camera:= is for a stream, and a stream does not go with bag:=.")
    secret = {ADDRESS_VARIABLE: given["image"]} if stream else {}
    given |= {"image": "image", "camera_info": "camera_info"} if stream else {}
    optional = [name for name in names if name not in TRACKING_NODES]
    programs = {"composed_tracker": optional} if on["composed"] else {name: [] for name in names}
    nodes = [
        Node(
            package=PACKAGE,
            executable=name,
            arguments=arguments,
            namespace=given["namespace"],
            parameters=[config, {**values, "use_sim_time": on["use_sim_time"]}],
            remappings=[(topic, given[topic]) for topic in TOPICS],
            output="screen",
            env=env,
            additional_env=secret,
            respawn=True,
            respawn_delay=RESPAWN_DELAY_S,
        )
        for name, arguments in programs.items()
    ]
    actions = [playing(names, given, rate, on, env)] if given["bag"] else []
    if given["bag"] and not on["local_only"]:
        actions.append(LogInfo(msg="Other hosts can hear this bag, and take it for live sensors."))
    viewers = [viewer(given, on, env, Frames(settings.node.frame))] if on["rviz"] else []
    return [after_compiling([*actions, *nodes, *viewers])]


def after_compiling(actions):
    """The loops are compiled once, by one process, and not by each node."""

    def on_exit(event, context):
        if event.returncode and not context.is_shutdown:
            raise RuntimeError("The tracker could not be compiled: see the message above.")
        return None if context.is_shutdown else actions

    command = helper("first_start")
    return ExecuteProcess(cmd=command, name="compile", output="screen", on_exit=on_exit)


def helper(name):
    """The command of one of the package's programs that has no executable."""
    return [sys.executable, "-c", f"from {PACKAGE}.cli.executables import {name}; {name}()"]


def number(name, text, limits):
    if not (re.fullmatch(r"\d*\.?\d+|\d+\.", text) and limits[0] <= float(text) <= limits[1]):
        raise RuntimeError(f"{name}:={text} is out of range: give {limits[0]:g} to {limits[1]:g}.")
    return float(text)


def playing(names, given, rate, on, env):
    """Plays the bag once the nodes are ready, and fails with their warnings if it gives no pose."""

    def on_exit(event, context):
        if event.returncode and not context.is_shutdown:
            raise RuntimeError(f"{given['bag']} was not tracked: see the message above.")
        return None if on["rviz"] else Shutdown(reason="the bag has ended")

    path = os.path.abspath(os.path.expanduser(given["bag"]))
    if importlib.util.find_spec("ros2bag"):
        player = ["ros2", "bag", "play", path, "--delay", "1", "--disable-keyboard-controls"]
    else:  # `env` says whether other hosts hear it.
        player = [sys.executable, "-c", f"from {PACKAGE}.cli.main import main; main()"]
        player += ["play", path, "--network"]
    player += ["--rate", str(rate)]
    if on["use_sim_time"]:
        player += ["--clock", "100"] if player[0] == "ros2" else ["--clock"]
    watcher = [*helper("bag_run"), path, given["namespace"] or "/"]
    command = [*watcher, ",".join(names), *player]
    return ExecuteProcess(cmd=command, name="bag", output="screen", env=env, on_exit=on_exit)


def viewer(given, on, env, frames):
    """Closing it ends the launch. If it crashes, the launch fails."""

    def on_exit(event, context):
        if event.returncode and not context.is_shutdown:
            raise RuntimeError("rviz failed: see its log, or set rviz:=false.")
        return Shutdown(reason="rviz was closed")

    fixed_frame = given["fixed_frame"] or frames.view
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["-d", str(CONFIG / "deck_tracking.rviz"), "-f", fixed_frame],
        parameters=[{"use_sim_time": on["use_sim_time"]}],
        env=env,
        on_exit=on_exit,
    )


def generate_launch_description():
    declarations = [
        DeclareLaunchArgument(
            name,
            default_value=default,
            description=meaning,
            choices=CHOICES.get(name),
        )
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=tracking)])
