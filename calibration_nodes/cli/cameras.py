"""`rig-calib cameras`."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from calibration_nodes.cli.trajectories import prior_option, read_option
from calibration_nodes.odometry.settings import WIDEST_FOV_DEG, LensGuess
from calibration_nodes.rig.options import CameraOptions
from ship_deck_estimation.cli.options import (
    FOLDER,
    PATH,
    columns_of,
    columns_option,
    no_report_option,
    out_option,
)
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.output import replacing_results

if TYPE_CHECKING:
    from ship_deck_estimation.io.files.calibration_file import Calibration

bag_argument = click.argument("bag", type=PATH, nargs=-1, required=True, metavar="BAG | VIDEO...")
lens_option = click.option(
    "--lens",
    type=(str, PATH),
    multiple=True,
    metavar="FRAME FILE",
    help="A ROS, Kalibr or OCamCalib calibration, in place of the CameraInfo.",
)
mask_option = click.option(
    "--mask",
    type=(str, PATH),
    multiple=True,
    metavar="FRAME FILE",
    help="An image that is black where the camera is to be ignored. Default: the hull, as found.",
)
fov_option = click.option(
    "--fov",
    multiple=True,
    metavar="[FRAME=]DEGREES",
    help="For a lens with no calibration: roughly the angle across the image's width.",
)
model_option = click.option(
    "--model",
    multiple=True,
    metavar="[FRAME=]MODEL",
    help=f"Its model: {', '.join(WIDEST_FOV_DEG)}. Default: pinhole; past 120°, equidistant.",
)
fps_option = click.option(
    "--fps", type=float, help="The videos' frame rate, in place of their own times."
)

_RESULTS = "calibration.yaml", "between_cameras.yaml", "lenses", "report.html"
_WIDEST_USUAL_PINHOLE_DEG = 120.0
_MODEL_NAMES = {
    "fisheye": "equidistant",
    "kannala_brandt": "equidistant",
    "plumb_bob": "pinhole",
    "radtan": "pinhole",
    "omni": "mei",
}


@click.command(short_help="Calibrate cameras from their images.")
@bag_argument
@out_option("calibration.yaml, the lenses and report.html")
@click.option(
    "--baseline",
    type=(str, str, float),
    metavar="FRAME FRAME METRES",
    help="The distance between two cameras: the scale, where there is no odometry.",
)
@lens_option
@fov_option
@model_option
@click.option(
    "--hold-lenses", is_flag=True, help="Do not refine the lenses, and assume global shutters."
)
@click.option("--same-clock", is_flag=True, help="The cameras share one clock or trigger.")
@mask_option
@prior_option
@click.option(
    "--odometry",
    metavar="TOPIC",
    help="The vessel's poses or GNSS fixes: a topic, a file, or none.",
)
@click.option("--imu", metavar="TOPIC", help="The IMU: a topic, a table, BAG:TOPIC, or none.")
@read_option
@columns_option
@fps_option
@click.option(
    "--stretches",
    type=click.IntRange(1),
    default=4,
    show_default=True,
    metavar="N",
    help="The most stretches, of 40 to 50 s, to use of a long trip.",
)
@click.option(
    "--cache",
    type=FOLDER,
    metavar="DIR",
    help="Where tracks are kept for a later run. Default: tracks/ in --out.",
)
@no_report_option
def cameras(
    bag: tuple[Path, ...],
    out: Path,
    lens: tuple[tuple[str, Path], ...],
    mask: tuple[tuple[str, Path], ...],
    prior: tuple[tuple[str, float, float, float], ...],
    odometry: str | None,
    imu: str | None,
    cache: Path | None,
    no_report: bool,
    fov: tuple[str, ...],
    model: tuple[str, ...],
    read: tuple[tuple[str, str], ...],
    columns: tuple[str, ...],
    **fields: Any,
) -> None:
    """Find each camera's place, clock and lens from an ordinary trip.

    Give one BAG, or a VIDEO or folder of images for each camera, which is named after it.
    It needs no target, no synchronised shutters and no shared view. The reference is the
    odometry's child frame, or else the IMU, or else the first camera by name.
    """
    tables = [each for each in (odometry, imu) if each and Path(each).is_file()]
    options = CameraOptions(
        lenses=dict(lens),
        masks=dict(mask),
        priors_m={name: xyz for name, *xyz in prior},
        odometry_topic=odometry,
        imu_topic=imu,
        cache=cache or out / "tracks",
        guesses=lens_guesses(fov, model),
        readings=read,
        columns=columns_of(tables, columns),
        **fields,
    )
    calibrate_and_show(bag, options, out, report=not no_report)


def lens_guesses(fovs: Sequence[str], models: Sequence[str]) -> dict[str, LensGuess]:
    """By frame, from `--fov` and `--model`. One that names no frame is under ""."""
    angles, names = (
        {a.rpartition("=")[0]: a.rpartition("=")[2] for a in given} for given in (fovs, models)
    )
    guesses = {}
    for frame in {*angles, *(name for name in names if name or not angles)}:
        try:
            fov_deg = float(angles.get(frame, angles.get("", "")))
        except ValueError:
            raise InputError(
                "Give --fov as DEGREES or FRAME=DEGREES, for each --model too."
            ) from None
        usual = "pinhole" if fov_deg <= _WIDEST_USUAL_PINHOLE_DEG else "equidistant"
        model = names.get(frame, names.get("", usual)).lower().replace("-", "_")
        guesses[frame] = LensGuess(fov_deg, _MODEL_NAMES.get(model, model))
    return guesses


def calibrate_and_show(
    bag: Path | Sequence[Path], options: CameraOptions, out: Path, report: bool
) -> "Calibration":
    """Calibrate, write the files, and print the table and the warnings."""
    from calibration_nodes.results.camera_results import results_text, write_camera_results
    from calibration_nodes.rig.calibration import calibrate_cameras

    fit = calibrate_cameras(bag, options, lambda text: click.echo(text, err=True))
    with replacing_results(out, _RESULTS) as draft:
        if (out / "lenses").is_dir():  # The user may keep other lenses there.
            shutil.copytree(out / "lenses", draft / "lenses")
        write_camera_results(draft, fit)
        click.echo(results_text(fit))
        if report:
            from calibration_nodes.results.camera_report import write_camera_report

            write_camera_report(draft / "report.html", fit)
        paths = [out / name for name in _RESULTS if (draft / name).exists()]
    click.echo(f"Wrote {', '.join(map(str, paths))}", err=True)
    return fit.calibration
