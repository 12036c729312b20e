"""What the commands that need ROS 2 check and set before they import it."""

import importlib.util
import os
import signal
import sys
from collections.abc import Callable

import click

from ship_deck_estimation.cli.failure import use_one_blas_thread
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes import signals
from ship_deck_estimation.nodes.confinement import confine

network_option = click.option(
    "--network",
    is_flag=True,
    help="Let other hosts receive the bag. By default, recorded sensors stay on this machine.",
)


def prepare_ros(local_only: bool) -> None:
    """Refuse to go on without rclpy, and keep DDS on this machine if asked.

    SIGINT and SIGTERM then both act as Ctrl-C, also in a script's background job, which would
    otherwise ignore the first.
    """
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(
            "This command needs ROS 2: source its setup.bash, or install the extra 'ros'."
        )
    if local_only:
        confine()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)


def node_executable(module: str, *arguments: str) -> Callable[[], None]:
    """An entry point for the `main` of a module whose imports take seconds, and need ROS."""

    def main() -> None:
        use_one_blas_thread()
        try:
            prepare_ros(local_only=False)
        except InputError as error:
            sys.exit(f"Error: {error}")
        signals.on_ending(lambda: os._exit(0))  # Until the imports are over, nothing needs closing.
        importlib.import_module(module).main(*arguments)

    return main
