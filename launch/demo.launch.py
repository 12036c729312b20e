"""Simulates a recording, tracks the deck in it, and shows that in rviz."""

import shutil
import tempfile
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnShutdown
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription
from ship_deck_estimation.nodes.display import require_display

# The preset `lift` begins over the sea, where there is nothing to track for a quarter of a minute.
ARGUMENTS = {
    "scenario": ("lift_from_cargo", "A preset of 'ship-deck simulate'."),
    "duration": ("", "Seconds to simulate. Empty: as the preset has it."),
    "rviz": ("true", "Show the deck in rviz."),
    "forecast": ("true", "Also forecast the motion, and advise on landing."),
}


def demo(context):
    given = context.launch_configurations
    if given["rviz"].lower() == "true":
        require_display()
    folder = tempfile.mkdtemp(prefix="ship_deck_demo_")
    tracking = IncludeLaunchDescription(
        str(Path(__file__).with_name("deck_tracking.launch.py")),
        launch_arguments=[("bag", f"{folder}/bag")],
    )

    def on_exit(event, context):
        if event.returncode and not context.is_shutdown:
            raise RuntimeError("The simulation failed: see its message above.")
        return None if context.is_shutdown else tracking

    command = [ExecutableInPackage("ship-deck", "ship_deck_estimation"), "simulate"]
    command += ["--out", folder, "--scenario", given["scenario"]]
    command += ["--duration", given["duration"]] if given["duration"] else []
    remove = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))
    return [
        RegisterEventHandler(remove),
        LogInfo(msg="Rendering the recording, which takes about as long as it lasts."),
        ExecuteProcess(cmd=command, name="simulate", output="screen", on_exit=on_exit),
    ]


def generate_launch_description():
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=demo)])
