"""`ship-deck track`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from ship_deck_estimation.cli.options import (
    PATH,
    accelerometer_options,
    columns_of,
    columns_option,
    config_option,
    mounts_option,
    no_gyros_option,
    no_report_option,
    out_option,
    tracker_values,
)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Imports leave no garbage, and checking their objects again and again costs half a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@click.command()
@click.argument("bag", type=PATH, metavar="BAG|VIDEO|FOLDER")
@out_option("deck.csv, self_calibration.yaml and report.html")
@config_option
@mounts_option
@click.option("--truth", type=PATH, metavar="F", help="Score against t,qx,qy,qz,qw,distance_m.")
@click.option(
    "--board",
    metavar="LAYOUT",
    help="Score against an ArUco board on the deck: COLUMNSxROWS:MARKER_M:GAP_M[:DICTIONARY].",
)
@click.option(
    "--spot",
    "spots",
    type=(float, float, float),
    multiple=True,
    metavar="T U V",
    help="Move the landing spot to pixel U, V at T: a stamp, or seconds after the first image.",
)
@click.option(
    "--bow",
    type=click.Choice(["up", "right", "down", "left"]),
    help="With no gyro on the vessel: where its bow points in the first image of the deck.",
)
@no_gyros_option
@no_report_option
@click.option("--image", metavar="TOPIC", help="The image topic, if the bag has several.")
@click.option("--camera-info", metavar="TOPIC", help="The CameraInfo, if the bag has several.")
@click.option("--lidar", metavar="TOPIC|F", help="One of several topics, a CSV file, or 'none'.")
@click.option("--crane-imu", metavar="TOPIC|F", help="The crane IMU's topic, or a CSV file.")
@click.option("--deck-imu", metavar="TOPIC|F", help="The vessel IMU's topic, or a CSV file.")
@accelerometer_options
@click.option(
    "--camera", type=PATH, metavar="F", help="The lens's calibration; a video needs it, or --fov."
)
@click.option("--fov", type=float, metavar="DEG", help="Or else the horizontal field of view.")
@columns_option
@click.option("--fps", type=float, metavar="HZ", help="For images or a video without times.")
@click.option("--start", type=float, metavar="S", help="The first frame's time in the CSV files.")
def track(
    bag: Path,
    out: Path,
    config: Path | None,
    mounts: Path | None,
    truth: Path | None,
    board: str | None,
    spots: tuple[tuple[float, float, float], ...],
    bow: str | None,
    no_gyros: bool,
    no_report: bool,
    camera: Path | None,
    fov: float | None,
    columns: tuple[str, ...],
    fps: float | None,
    start: float | None,
    **topics: str | None,
) -> None:
    """Track the deck in a ROS 2 or ROS 1 bag, a video, or a folder of images."""
    with _without_garbage_collection():
        from ship_deck_estimation.cli.tracking_run import run_tracking
    from ship_deck_estimation.config.settings import override
    from ship_deck_estimation.evaluation.scoring import read_truth
    from ship_deck_estimation.io.bags.dataset import Dataset
    from ship_deck_estimation.io.bags.deck_sensors import Topics
    from ship_deck_estimation.io.tables.sensor_logs import is_table
    from ship_deck_estimation.tracker_settings import TrackerSettings, read_settings
    from ship_deck_estimation.vision.board import Board

    if truth and board:
        raise click.UsageError("--truth and --board are two truths: give one.")
    layout = Board.parse(board) if board else None
    values = tracker_values(mounts, no_gyros) | ({"attitude.bow": bow} if bow else {})
    settings = override(read_settings(config) if config else TrackerSettings(), values)
    reference = read_truth(truth) if truth else layout
    names = columns_of([each for each in topics.values() if each and is_table(each)], columns)
    with Dataset(bag, Topics(**topics), fps, start, names) as dataset:
        sensors = dataset.sensors(settings.mounts, settings.node.imus, camera, fov)
        run_tracking(dataset, sensors, settings, out, reference, spots, not no_report)
