"""`rig-calib odometry`."""

import logging
import re
from pathlib import Path

import click

from calibration_nodes.cli.cameras import bag_argument, imu_option, lens_option, mask_option
from ship_deck_estimation.cli.options import out_option
from ship_deck_estimation.errors import InputError


@click.command(short_help="Find each camera's trajectory from its images.")
@bag_argument
@out_option("each camera's FRAME.tum")
@click.option(
    "--camera", "cameras", multiple=True, metavar="FRAME", help="Only this one; or its topic."
)
@lens_option
@mask_option
@imu_option
@click.option(
    "--board",
    type=(click.IntRange(3, 100), click.IntRange(3, 100), click.FloatRange(1e-4, 10)),
    metavar="COLUMNS ROWS METRES",
    help="Go by a chessboard: its inner corners, and the side of a square.",
)
def odometry(
    bag: Path,
    out: Path,
    cameras: tuple[str, ...],
    lens: tuple[tuple[str, Path], ...],
    mask: tuple[tuple[str, Path], ...],
    imu: str | None,
    board: tuple[int, int, float] | None,
) -> None:
    """Write the trajectory of each camera in BAG, for `rig-calib solve --scale`.

    Without a board the scale is arbitrary, and begins anew wherever the track was lost.
    """
    from dataclasses import replace

    from calibration_nodes.odometry import sources
    from calibration_nodes.odometry.board import Chessboard
    from calibration_nodes.odometry.jobs import Job, find_trajectory
    from calibration_nodes.odometry.settings import OdometrySettings
    from calibration_nodes.odometry.workers import in_processes
    from ship_deck_estimation.recordings.bags import Bag
    from ship_deck_estimation.recordings.trajectory_files import write_tum

    with Bag(bag) as recording:
        found, failures = sources.open_sources(recording, dict(lens), dict(mask), cameras)
        imu = None if board else sources.optional_topic(recording, ["Imu"], "--imu", imu)
        span, epoch = (recording.start_ns, recording.end_ns), sources.bag_epoch(recording)
    click.echo(sources.choices_text(found, {"Gyro": imu}), err=True)
    chessboard = Chessboard(*board) if board else None
    jobs = [Job(source, span, imu, OdometrySettings(), chessboard) for source in found]
    written: list[Path] = []
    for source, result in zip(found, list(in_processes(find_trajectory, jobs)), strict=True):
        if isinstance(result, InputError):
            failures[source.frame] = str(result)
            continue
        trajectory, remarks = result
        for remark in remarks:
            logging.warning("%s", remark)
        written.append(_free_path(out, source.frame, written))
        write_tum(written[-1], replace(trajectory, epoch_s=epoch.second))
        segments = len(set(trajectory.segments.tolist()))
        click.echo(f"Wrote {written[-1]}: {len(trajectory)} poses in {segments} segment(s).")
    if not written:
        raise InputError(" ".join(f"{name}: {reason}" for name, reason in failures.items()))
    for name, reason in failures.items():
        logging.warning("%s is left out. %s", name, reason)


def _free_path(folder: Path, frame: str, taken: list[Path]) -> Path:
    """A frame's name is text from outside: only its letters and digits reach the path."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "_", frame)[:100]
    while (path := folder / f"{stem}.tum") in taken:
        stem += "_"
    return path
