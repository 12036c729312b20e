"""`rig-calib cameras`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from calibration_nodes.cli.trajectories import prior_option
from ship_deck_estimation.cli.options import FOLDER, PATH, no_report_option, out_option

if TYPE_CHECKING:
    from calibration_nodes.rig.options import CameraOptions
    from ship_deck_estimation.recordings.calibration_file import Calibration

bag_argument = click.argument("bag", type=PATH)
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
imu_option = click.option("--imu", metavar="TOPIC", help="The gyro, if there are several; or none.")


@click.command(short_help="Calibrate cameras from their images.")
@bag_argument
@out_option("calibration.yaml and report.html")
@click.option(
    "--baseline",
    type=(str, str, float),
    metavar="FRAME FRAME METRES",
    help="The distance between two cameras: the scale, where there is no odometry.",
)
@lens_option
@mask_option
@prior_option
@click.option(
    "--odometry", metavar="TOPIC", help="The vessel's poses, if there are several; or none."
)
@imu_option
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
    bag: Path,
    out: Path,
    baseline: tuple[str, str, float] | None,
    lens: tuple[tuple[str, Path], ...],
    mask: tuple[tuple[str, Path], ...],
    prior: tuple[tuple[str, float, float, float], ...],
    odometry: str | None,
    imu: str | None,
    stretches: int,
    cache: Path | None,
    no_report: bool,
) -> None:
    """Find where each camera in BAG sits, and how its clock runs, from an ordinary trip.

    It needs no target, no synchronised shutters and no shared view. The reference is the
    odometry's child frame, or else the first camera by name.
    """
    from calibration_nodes.rig.options import CameraOptions

    options = CameraOptions(
        baseline=baseline,
        lenses=dict(lens),
        masks=dict(mask),
        priors_m={name: xyz for name, *xyz in prior},
        odometry_topic=odometry,
        imu_topic=imu,
        stretches=stretches,
        cache=cache or out / "tracks",
    )
    calibrate_and_show(bag, options, out, report=not no_report)


def calibrate_and_show(
    bag: Path, options: "CameraOptions", out: Path, report: bool
) -> "Calibration":
    """Calibrate, write the files, and print the table and the warnings."""
    from calibration_nodes.results.table import table_text
    from calibration_nodes.rig.calibration import calibrate_cameras
    from ship_deck_estimation.recordings.calibration_file import write_calibration

    fit = calibrate_cameras(bag, options, lambda text: click.echo(text, err=True))
    paths = [out / "calibration.yaml"]
    write_calibration(paths[0], fit.calibration)
    click.echo("\n".join([table_text(fit.calibration), *fit.warnings]))
    if report:
        from calibration_nodes.results.camera_report import write_camera_report

        paths.append(out / "report.html")
        write_camera_report(paths[1], fit)
    click.echo(f"Wrote {' and '.join(map(str, paths))}", err=True)
    return fit.calibration


def harbour_demo(out: Path, seed: int, report: bool) -> None:
    """`rig-calib demo --cameras`."""
    from calibration_nodes.results.table import errors_text
    from calibration_nodes.rig.harbour_recording import short_trip, write_harbour_bag
    from calibration_nodes.rig.options import CameraOptions

    truth = write_harbour_bag(short_trip(seed), out / "bag")
    calibration = calibrate_and_show(out / "bag", CameraOptions(), out, report)
    click.echo(f"\n{errors_text(calibration, truth)}")
