"""`rig-calib odometry`."""

import logging
from dataclasses import replace
from pathlib import Path

import click

from calibration_nodes.cli.cameras import (
    bag_argument,
    fov_option,
    fps_option,
    lens_guesses,
    lens_option,
    mask_option,
    model_option,
)
from ship_deck_estimation.cli.options import out_option
from ship_deck_estimation.errors import InputError


@click.command(short_help="Find each camera's trajectory from its images.")
@bag_argument
@out_option("each camera's FRAME.tum")
@click.option(
    "--camera", "cameras", multiple=True, metavar="FRAME", help="Only this one; or its topic."
)
@lens_option
@fov_option
@model_option
@mask_option
@click.option("--imu", metavar="TOPIC", help="The gyro, if there are several; or none.")
@fps_option
@click.option(
    "--board",
    type=(click.IntRange(3, 100), click.IntRange(3, 100), click.FloatRange(1e-4, 10)),
    metavar="COLUMNS ROWS METRES",
    help="Use a chessboard: its inner corners, and the side of a square.",
)
def odometry(
    bag: tuple[Path, ...],
    out: Path,
    cameras: tuple[str, ...],
    lens: tuple[tuple[str, Path], ...],
    mask: tuple[tuple[str, Path], ...],
    imu: str | None,
    board: tuple[int, int, float] | None,
    fov: tuple[str, ...],
    model: tuple[str, ...],
    fps: float | None,
) -> None:
    """Write the trajectory of each camera in BAG, or of each VIDEO, for `rig-calib solve --scale`.

    Without a board the scale is arbitrary, and begins anew wherever the track was lost.
    """
    from calibration_nodes.odometry import sources, videos
    from calibration_nodes.odometry.board import Chessboard
    from calibration_nodes.odometry.jobs import Job, find_trajectory
    from calibration_nodes.odometry.settings import OdometrySettings
    from calibration_nodes.odometry.workers import in_processes
    from calibration_nodes.results.camera_results import file_stem
    from ship_deck_estimation.geometry.trajectory import Trajectory
    from ship_deck_estimation.io.bags.reader import Bag
    from ship_deck_estimation.io.files.output import replacing_results
    from ship_deck_estimation.io.trajectories.files import write_tum

    guesses, failures = lens_guesses(fov, model), dict[str, str]()
    if board and guesses:
        raise InputError("A board's pose needs a calibrated lens: give --lens in place of --fov.")
    if videos.are_videos(bag):
        if cameras or imu not in (None, "none"):
            raise InputError("--camera and --imu choose a bag's topics: leave them out for videos.")
        found = videos.open_videos(bag, dict(lens), dict(mask), guesses, fps)
        span, imu = videos.videos_span(found), None
    else:
        with Bag(bag[0]) as recording:
            found, failures = sources.open_sources(
                recording, dict(lens), dict(mask), cameras, guesses
            )
            imu = None if board else sources.optional_topic(recording, ["Imu"], "--imu", imu)
            span = recording.start_ns, recording.end_ns
    click.echo(sources.choices_text(found, {"Gyro": imu}), err=True)
    chessboard = Chessboard(*board) if board else None
    jobs = [Job(source, span, imu, OdometrySettings(), chessboard) for source in found]
    trajectories: dict[str, Trajectory] = {}
    for source, result in zip(found, list(in_processes(find_trajectory, jobs)), strict=True):
        if isinstance(result, InputError):
            failures[source.frame] = str(result)
            continue
        trajectory, remarks = result
        for remark in remarks:
            logging.warning("%s", remark)
        stem = file_stem(source.frame, trajectories)
        trajectories[stem] = replace(trajectory, epoch_s=source.epoch_s)
    if not trajectories:
        raise InputError(" ".join(f"{name}: {reason}" for name, reason in failures.items()))
    with replacing_results(out, [f"{file_stem(each.frame, ())}.tum" for each in found]) as draft:
        for stem, poses in trajectories.items():
            write_tum(draft / f"{stem}.tum", poses)
    for stem, poses in trajectories.items():
        segments = len(set(poses.segments.tolist()))
        click.echo(f"Wrote {out / stem}.tum: {len(poses)} poses in {segments} segment(s).")
    for name, reason in failures.items():
        logging.warning("%s is left out. %s", name, reason)
