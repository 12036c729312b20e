"""`rig-calib compare`."""

import sys
from pathlib import Path

import click

from ship_deck_estimation.cli.options import PATH

_MOVED_STATUS = 3  # 1 is bad input, and 2 bad usage
_POSITIVE = click.FloatRange(0, min_open=True)


@click.command(short_help="Tell whether an old calibration still holds.")
@click.argument("old", type=PATH)
@click.argument("new", type=PATH)
@click.option(
    "--tolerance",
    type=(_POSITIVE, _POSITIVE),
    default=(0.5, 0.05),
    show_default=True,
    metavar="DEGREES METRES",
    help="A sensor holds if its change is shown to be smaller on every axis.",
)
def compare(old: Path, new: Path, tolerance: tuple[float, float]) -> None:
    """Print each sensor's change from OLD to NEW: "holds", "has moved" or "cannot tell".

    Each is a calibration.yaml or its folder. Their references may differ. The exit status is 3
    if a sensor has moved.
    """
    from calibration_nodes.results import compare as comparing
    from ship_deck_estimation.io.files.calibration_file import read_calibration

    both = [read_calibration(p / "calibration.yaml" if p.is_dir() else p) for p in (old, new)]
    changes = comparing.compare(both[0], both[1], *tolerance)
    click.echo(comparing.changes_text(changes))
    compared = {frame for each in changes for frame in (each.name, each.base)}
    for name in sorted({name for each in both for name in each.sensors} - compared):
        click.echo(f"{name}: cannot tell, as it is not in both calibrations.")
    if any(each.verdict == "has moved" for each in changes):
        sys.exit(_MOVED_STATUS)
