"""`rig-calib export`."""

import logging
from pathlib import Path

import click

from ship_deck_estimation.cli.options import PATH, out_option

_FILES = {"launch": "static_transforms.launch.py", "urdf": "joints.urdf", "kalibr": "camchain.yaml"}
_log = logging.getLogger(__name__)


@click.command(short_help="Write a calibration as a launch file, URDF and Kalibr's camchain.")
@click.argument("calibration_file", metavar="CALIBRATION", type=PATH)
@out_option("the files")
@click.option(
    "--format", "formats", type=click.Choice(list(_FILES)), multiple=True, help="Only this format."
)
@click.option("--camera", multiple=True, metavar="SENSOR", help="Kalibr's cam0, then cam1...")
@click.option(
    "--imu",
    metavar="SENSOR",
    help="Kalibr's IMU; by default the calibration's own, or a reference that is no camera.",
)
def export(
    calibration_file: Path,
    out: Path,
    formats: tuple[str, ...],
    camera: tuple[str, ...],
    imu: str | None,
) -> None:
    """Write CALIBRATION as static_transforms.launch.py, joints.urdf, camchain.yaml and imu.yaml."""
    from calibration_nodes.results import exports, kalibr
    from ship_deck_estimation.io.files.calibration_file import read_calibration
    from ship_deck_estimation.io.files.camera_files import read_camera
    from ship_deck_estimation.io.files.output import replacing_results, write_text

    calibration = read_calibration(calibration_file)
    files = calibration.camera_files()
    paths = {name: calibration_file.parent / file for name, file in files.items()}
    for path in (path for path in paths.values() if not path.exists()):
        _log.warning("%s is missing, so that lens is not exported: copy it there.", path)
    lenses = {name: read_camera(path) for name, path in paths.items() if path.exists()}
    writers = {
        "launch": lambda: exports.launch_file(calibration),
        "urdf": lambda: exports.urdf(calibration),
        "kalibr": lambda: kalibr.camchain(calibration, camera, imu, lenses),
    }
    formats = formats or tuple(
        name for name in _FILES if name != "kalibr" or camera or kalibr.cameras_of(calibration)
    )
    texts = {_FILES[name]: writers[name]() for name in formats}
    if "kalibr" in formats and (noise := kalibr.imu_file(calibration)):
        texts["imu.yaml"] = noise
    for name, sensor in calibration.sensors.items():
        if sensor.undetermined:
            unknown = ", ".join(sensor.undetermined)
            _log.warning("'%s' is exported with %s undetermined: check those.", name, unknown)
    with replacing_results(out, texts) as draft:
        for name, text in texts.items():
            write_text(draft / name, text)
    click.echo("\n".join(str(out / name) for name in texts))
