"""`ship-deck attitude`."""

from pathlib import Path

import click

from ship_deck_estimation.cli.options import PATH, config_option


@click.command()
@click.argument("images", nargs=-1, required=True, type=PATH, metavar="IMAGE...")
@click.option(
    "--camera", required=True, type=PATH, metavar="F", help="The lens's calibration file."
)
@click.option("--csv", type=PATH, metavar="F", help="Write the table here too.")
@click.option("--overlays", type=PATH, metavar="DIR", help="Draw the lines and axes on each image.")
@config_option
def attitude(
    images: tuple[Path, ...],
    camera: Path,
    csv: Path | None,
    overlays: Path | None,
    config: Path | None,
) -> None:
    """The deck's rotation in single photographs, up to quarter turns."""
    from ship_deck_estimation.cli.photographs import attitude_table
    from ship_deck_estimation.io.files.camera_files import read_camera
    from ship_deck_estimation.io.files.output import write_text
    from ship_deck_estimation.tracker_settings import TrackerSettings, read_settings

    settings = read_settings(config) if config else TrackerSettings()
    table = attitude_table(images, read_camera(camera), settings, overlays)
    if csv:
        write_text(csv, table)
    click.echo(table, nl=False)
