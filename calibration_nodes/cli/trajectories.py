"""What the commands on trajectories share: reading their arguments, and showing a result."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from calibration_nodes.hand_eye.options import GYRO_READINGS, POSE_READINGS
from ship_deck_estimation.cli.options import columns_of

if TYPE_CHECKING:
    from calibration_nodes.hand_eye.problem import Recording
    from calibration_nodes.hand_eye.rig import RigFit

_READINGS = [*POSE_READINGS, *GYRO_READINGS]
_log = logging.getLogger(__name__)

read_option = click.option(
    "--read",
    type=(str, click.Choice(_READINGS)),
    multiple=True,
    metavar="SENSOR HOW",
    help=f"Read a sensor's data another way: {', '.join(_READINGS)}.",
)
prior_option = click.option(
    "--prior",
    type=(str, float, float, float),
    multiple=True,
    metavar="SENSOR X Y Z",
    help="A measured position in metres, for what the motion does not show.",
)


def read_recordings(
    sources: Sequence[str], readings: Sequence[tuple[str, str]], columns: Sequence[str] = ()
) -> list["Recording"]:
    """Each `[NAME=]SOURCE`, under a name of its own, and read as `--read` and `--columns` say."""
    from calibration_nodes.hand_eye.readings import reread_all
    from ship_deck_estimation.io.trajectories.sources import read_source, split_source, summary

    recordings: dict[str, Recording] = {}
    named = [_name_and_source(argument) for argument in sources]
    files = [str(split_source(source)[0]) for _, source in named]
    names = columns_of(list(dict.fromkeys(files)), columns)
    for (name, source), file in zip(named, files, strict=True):
        recording = read_source(source, stills=True, names=names.get(file, ""))
        name = name or recording.name
        if name in recordings:
            name = f"{name}_{len(recordings)}"
            _log.warning("Two sensors share a name, so %s is '%s'; see NAME=.", source, name)
        recordings[name] = replace(recording, name=name)
        click.echo(f"{name}: {summary(recording)}", err=True)
    return reread_all(list(recordings.values()), readings)


def show_results(rig: "RigFit", out: Path, *, report: bool) -> None:
    """Write the files, and print the table with what the user should know about it."""
    from calibration_nodes.results.advice import notices
    from calibration_nodes.results.files import write_results
    from calibration_nodes.results.table import table_text

    paths = write_results(out, rig, report=report)
    click.echo("\n".join([table_text(rig.calibration), *notices(rig)]))
    click.echo(f"Wrote {' and '.join(map(str, paths))}", err=True)


def _name_and_source(argument: str) -> tuple[str, str]:
    name, equals, source = argument.partition("=")
    is_path = os.path.exists(argument) or os.path.exists(argument.partition(":")[0])
    return (name, source) if equals and not is_path else ("", argument)
