"""`ship-deck attitude`."""

from pathlib import Path

import click

_FILE = click.Path(path_type=Path)


@click.command()
@click.argument("images", nargs=-1, required=True, type=_FILE, metavar="IMAGE...")
@click.option(
    "--camera", required=True, type=_FILE, metavar="F", help="The lens's calibration file."
)
@click.option("--csv", type=_FILE, metavar="F", help="Write the table here too.")
@click.option(
    "--overlays", type=_FILE, metavar="DIR", help="Draw the lines and axes on each image."
)
@click.option("--config", type=_FILE, metavar="F", help="A parameter file, as for ros2 launch.")
def attitude(
    images: tuple[Path, ...],
    camera: Path,
    csv: Path | None,
    overlays: Path | None,
    config: Path | None,
) -> None:
    """The deck's rotation in single photographs, up to quarter turns."""
    from ship_deck_estimation.cameras.camera_files import read_camera
    from ship_deck_estimation.cli.photographs import attitude_table
    from ship_deck_estimation.configuration import TrackerSettings, read_settings
    from ship_deck_estimation.recordings.output import write_text

    settings = read_settings(config) if config else TrackerSettings()
    table = attitude_table(images, read_camera(camera), settings, overlays)
    if csv:
        write_text(csv, table)
    click.echo(table, nl=False)
