"""The options that several commands share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from ship_deck_estimation.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)

config_option = click.option(
    "--config", type=PATH, metavar="F", help="A parameter file, as for ros2 launch."
)
mounts_option = click.option(
    "--mounts",
    type=PATH,
    metavar="F",
    help="A calibration.yaml or self_calibration.yaml; overrides other mounts.",
)
no_gyros_option = click.option(
    "--no-gyros", is_flag=True, help="Use the camera and the lidar alone."
)
no_report_option = click.option("--no-report", is_flag=True, help="Write no report.html.")
columns_option = click.option(
    "--columns",
    multiple=True,
    metavar="[FILE=]NAMES",
    help="What a table's columns are, in their order: lidar.csv=t[ms],range[cm],-",
)
log_rate_option = click.option(
    "--rate", type=click.FloatRange(0.5, 1000), metavar="HZ", help="For a log without times."
)


def tracker_values(mounts: Path | None, no_gyros: bool) -> dict[str, object]:
    """The parameters that `--mounts` and `--no-gyros` set."""
    values: dict[str, object] = {"mounts.calibration": str(mounts)} if mounts else {}
    return values | ({"node.imus": "none"} if no_gyros else {})


def columns_of(files: Sequence[str], options: Sequence[str]) -> dict[str, str]:
    """Maps each of `files` to the names that a `--columns` gives it."""
    columns = {}
    for option in options:
        name, _, names = option.rpartition("=")
        meant = [file for file in files if name in ("", file, Path(file).name)]
        if len(meant) != 1:
            raise InputError(
                f"--columns {option} is not for one of the tables ({', '.join(files) or 'none'}): "
                "begin it with that table's path and =."
            )
        columns[meant[0]] = names
    return columns


def accelerometer_options(command: Command) -> Command:
    """`--crane-accel` and `--deck-accel`."""
    for body in ("deck", "crane"):
        meaning = f"The topic of the {body} IMU's accelerometer, if it has its own."
        command = click.option(f"--{body}-accel", metavar="TOPIC", help=meaning)(command)
    return command


def out_option(what: str, default: str | None = None) -> Callable[[Command], Command]:
    """`--out DIR`, which is required unless it has a default."""
    choice: dict[str, Any] = {"default": default} if default else {"required": True}
    return click.option(
        "--out", type=FOLDER, metavar="DIR", show_default=True, help=f"For {what}.", **choice
    )
