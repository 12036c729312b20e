"""`rig-calib mounts`."""

from pathlib import Path

import click

from ship_deck_estimation.cli.options import PATH, out_option

_BOWS = ("up", "down", "left", "right", "x", "-x", "y", "-y", "z", "-z")


@click.command(short_help="Find the mounts and delays of the deck tracker's IMUs.")
@click.argument("bag", type=PATH)
@out_option("calibration.yaml")
@click.option("--crane-imu", metavar="TOPIC", help="The IMU beside the camera.")
@click.option("--deck-imu", metavar="TOPIC", help="The IMU on the vessel.")
@click.option("--image", metavar="TOPIC", help="The images, if the bag has several cameras.")
@click.option("--camera-info", metavar="TOPIC", help="Their CameraInfo, if that is ambiguous.")
@click.option(
    "--bow",
    type=click.Choice(_BOWS),
    help="Roughly where the bow points: in the first image, or as an axis of the deck's IMU. "
    "By default as on /tf_static, else x.",
)
def mounts(bag: Path, out: Path, bow: str | None, **topics: str | None) -> None:
    """Find the deck tracker's IMU mounts and delays from a recording of the deck."""
    from calibration_nodes.mounts.calibrator import calibrate_mounts
    from calibration_nodes.mounts.recording import read_recording
    from calibration_nodes.results.table import table_text
    from ship_deck_estimation.io.bags.deck_sensors import Topics
    from ship_deck_estimation.io.bags.reader import Bag
    from ship_deck_estimation.io.files.calibration_file import write_calibration
    from ship_deck_estimation.io.files.output import replacing_results

    with Bag(bag) as opened:
        result = calibrate_mounts(read_recording(opened, Topics(**topics)), bow)
    # Beside a deck.csv, the report is the tracker's and not an earlier calibration's.
    names = ["calibration.yaml"] + ["report.html"] * (not (out / "deck.csv").exists())
    with replacing_results(out, names) as draft:
        write_calibration(draft / "calibration.yaml", result.calibration)
    click.echo(table_text(result.calibration) + "\n")
    click.echo("\n".join(result.notes))
    click.echo(f"Wrote {out / 'calibration.yaml'}")
