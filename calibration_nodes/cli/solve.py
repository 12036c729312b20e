"""`rig-calib solve`."""

from pathlib import Path

import click

from calibration_nodes.cli.trajectories import (
    prior_option,
    read_option,
    read_recordings,
    show_results,
)
from calibration_nodes.hand_eye.options import METHODS, Options
from ship_deck_estimation.cli.options import columns_option, no_report_option, out_option


@click.command(short_help="Calibrate sensors from their trajectories.")
@click.argument("reference")
@click.argument("others", metavar="OTHER...", nargs=-1, required=True)
@out_option("calibration.yaml and report.html")
@click.option("--scale", is_flag=True, help="Estimate each other sensor's scale as well.")
@click.option(
    "--time-offset", type=float, metavar="S", help="If known: reference time = sensor time + S."
)
@prior_option
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default=METHODS[0],
    show_default=True,
    help="The solver.",
)
@read_option
@columns_option
@no_report_option
def solve(
    reference: str,
    others: tuple[str, ...],
    out: Path,
    scale: bool,
    time_offset: float | None,
    prior: tuple[tuple[str, float, float, float], ...],
    method: str,
    read: tuple[tuple[str, str], ...],
    columns: tuple[str, ...],
    no_report: bool,
) -> None:
    """Find where each OTHER sensor sits on the REFERENCE, and how its clock runs.

    \b
    Each is a trajectory, or a gyro's log:
      FILE                  TUM, EuRoC, KITTI, CSV or NMEA; named by its stem
      FILE:TIMES            poses and their stamps
      FILE:TALKER           one receiver in an NMEA log, such as GP
      FILE.yaml:KEY         one of the lists of still poses that OpenCV wrote
      BAG:TOPIC             odometry, poses, fixes or an IMU; named by its frame
      BAG:/tf:WORLD:FRAME   a chain of transforms
    Put NAME= before any of these to name the sensor yourself. A GNSS track cannot be the
    REFERENCE. Two lists of poses without stamps are paired row by row.
    """
    from calibration_nodes.hand_eye.rig import calibrate_rig

    options = Options(scale, time_offset, {name: xyz for name, *xyz in prior}, method)
    base, *sensors = read_recordings([reference, *others], read, columns)
    show_results(calibrate_rig(base, sensors, options), out, report=not no_report)
