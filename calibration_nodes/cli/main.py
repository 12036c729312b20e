"""`rig-calib`. Commands import what they need when they run, so that `--help` is instant."""

import click

from calibration_nodes.cli.cameras import cameras
from calibration_nodes.cli.compare import compare
from calibration_nodes.cli.demo import demo
from calibration_nodes.cli.evaluate import evaluate
from calibration_nodes.cli.export import export
from calibration_nodes.cli.mounts import mounts
from calibration_nodes.cli.odometry import odometry
from calibration_nodes.cli.solve import solve
from ship_deck_estimation.cli.failure import Commands

_COMMANDS = [mounts, solve, cameras, odometry, compare, export, evaluate, demo]


@click.group("rig-calib", cls=Commands, commands=_COMMANDS)
@click.version_option(package_name="ship_deck_estimation")
def main() -> None:
    """Find where each sensor sits, and how its clock runs, from motion alone."""
