"""`ship-deck track`."""

from pathlib import Path

import click

from ship_deck_estimation.cli.options import (
    PATH,
    config_option,
    mounts_option,
    no_gyros_option,
    no_report_option,
    out_option,
)


@click.command()
@click.argument("bag", type=PATH)
@out_option("deck.csv and report.html")
@config_option
@mounts_option
@click.option("--truth", type=PATH, metavar="F", help="Score against t,qx,qy,qz,qw,distance_m.")
@click.option(
    "--board",
    metavar="LAYOUT",
    help="Score against an ArUco board on the deck: COLUMNSxROWS:MARKER_M:GAP_M[:DICTIONARY].",
)
@no_gyros_option
@no_report_option
@click.option("--image", metavar="TOPIC", help="Where the bag has several.")
@click.option("--camera-info", metavar="TOPIC", help="Where the bag has several.")
@click.option("--lidar", metavar="TOPIC", help="Where the bag has several.")
@click.option("--crane-imu", metavar="TOPIC", help="Where the frame tree does not tell.")
@click.option("--deck-imu", metavar="TOPIC", help="Where the frame tree does not tell.")
def track(
    bag: Path,
    out: Path,
    config: Path | None,
    mounts: Path | None,
    truth: Path | None,
    board: str | None,
    no_gyros: bool,
    no_report: bool,
    **topics: str | None,
) -> None:
    """Track the deck in a ROS 2 or ROS 1 bag."""
    from ship_deck_estimation.cli.tracking_run import TrackingRun
    from ship_deck_estimation.configuration import TrackerSettings, read_settings
    from ship_deck_estimation.recordings.deck_sensors import Topics
    from ship_deck_estimation.scoring import read_truth
    from ship_deck_estimation.settings import override
    from ship_deck_estimation.vision.board import Board

    if truth and board:
        raise click.UsageError("--truth and --board are two truths: give one.")
    layout = Board.parse(board) if board else None
    settings = read_settings(config) if config else TrackerSettings()
    if mounts:
        settings = override(settings, {"mounts.calibration": str(mounts)})
    gyros = not no_gyros and settings.node.imus != "none"
    known = read_truth(truth) if truth else None
    TrackingRun(bag, out, settings, Topics(**topics), known, gyros, not no_report, layout).run()
