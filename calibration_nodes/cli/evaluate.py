"""`rig-calib evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from calibration_nodes.cli.trajectories import read_option, read_recordings
from calibration_nodes.hand_eye.options import Options
from ship_deck_estimation.cli.options import PATH, columns_option
from ship_deck_estimation.errors import InputError

if TYPE_CHECKING:
    from calibration_nodes.hand_eye.evaluation import Evaluation
    from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration


@click.command(short_help="Score a SLAM run against a reference, through the mount.")
@click.argument("reference")
@click.argument("run")
@click.option(
    "--calibration",
    "calibration_file",
    type=PATH,
    metavar="FILE",
    help="The mount, best from another recording. Without it, it is solved from this one.",
)
@click.option("--scale", is_flag=True, help="Fit the run's scale, as for a single camera.")
@click.option("--time-offset", type=float, metavar="S", help="In place of the calibration's.")
@click.option(
    "--span",
    type=click.FloatRange(0, 1e6, min_open=True),
    default=1.0,
    show_default=True,
    metavar="S",
    help="The length of the motions for the relative error.",
)
@read_option
@columns_option
def evaluate(
    reference: str,
    run: str,
    calibration_file: Path | None,
    scale: bool,
    time_offset: float | None,
    span: float,
    read: tuple[tuple[str, str], ...],
    columns: tuple[str, ...],
) -> None:
    """Print RUN's errors against REFERENCE, through the mount and by plain Umeyama alignment.

    Both are given as to `rig-calib solve`.
    """
    from calibration_nodes.hand_eye import evaluation
    from calibration_nodes.hand_eye.faults import corrected
    from calibration_nodes.hand_eye.sensor import calibrate_sensor
    from ship_deck_estimation.geometry.trajectory import Trajectory
    from ship_deck_estimation.io.files.calibration_file import read_calibration

    options = Options(scale, time_offset)
    truth, estimate = read_recordings([reference, run], read, columns)
    if not (isinstance(truth, Trajectory) and isinstance(estimate, Trajectory)):
        raise InputError("A gyro's log has no positions to score: give two trajectories of poses.")
    for each in (truth, estimate):
        if not (each.oriented and each.stamped):
            raise InputError(f"'{each.name}' lacks orientations or stamps: give whole poses.")
    if calibration_file:
        calibration = read_calibration(calibration_file)
        mount = _mount(calibration, calibration_file, truth.name, estimate.name)
        if time_offset is not None:
            mount = replace(mount, time_offset_s=time_offset, clock_drift_ppm=0.0)
        faults = calibration.navigation.get(truth.name)
    else:
        fit = calibrate_sensor(truth, estimate, options)
        mount, faults = fit.calibration, fit.navigation.get(truth.name)
        note = "The mount is solved from this same run, so the errors are a little too small."
        click.echo("\n".join([note, *fit.warnings]), err=True)
    # A difference in scale counts as the run's error, so the reference keeps its own.
    truth = corrected(truth, faults and replace(faults, scale=1.0))
    scores = evaluation.evaluate(truth, estimate, mount, span_s=span, with_scale=scale)
    click.echo(_table(scores, span))


def _mount(
    calibration: "Calibration", path: Path, reference: str, sensor: str
) -> "SensorCalibration":
    """The sensor of that name or else the only one, since runs are seldom named alike."""
    names = list(calibration.sensors)
    if sensor == calibration.reference or reference in names:
        raise InputError(f"{path} has '{calibration.reference}' as its reference: give that first.")
    if sensor not in names and len(names) > 1:
        raise InputError(f"{path} has no sensor '{sensor}': give NAME=RUN, of {', '.join(names)}.")
    return calibration.sensors[sensor if sensor in names else names[0]]


def _table(scores: "Evaluation", span_s: float) -> str:
    from ship_deck_estimation.reports.plain_text import aligned

    rows = [(f"RMS over {scores.poses:,} poses", "through the mount", "plain Umeyama")]
    ours, plain = scores.through_mount, scores.plain
    for label, *errors in (
        ("absolute", ours.absolute, plain.absolute),
        ("from the first pose", ours.from_start, plain.from_start),
        (f"relative, over {span_s:g} s", ours.relative, plain.relative),
    ):
        first, second = (f"{e.position_m:.5f} m  {e.rotation_deg:.3f}°" for e in errors)
        rows.append((label, first, second))
    return aligned(rows)
