"""`rig-calib demo`."""

from pathlib import Path

import click

from calibration_nodes.cli.cameras import calibrate_and_show
from calibration_nodes.cli.trajectories import read_recordings, show_results
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.rig.options import CameraOptions
from ship_deck_estimation.cli.options import no_report_option, out_option


@click.command(short_help="Simulate a boat, calibrate it and score the result.")
@out_option("the recordings and the results", "out/rig-demo")
@click.option("--seed", type=click.IntRange(0), default=0, help="Another sea, and other noise.")
@click.option("--cameras", is_flag=True, help="Four fisheyes in a harbour, from their images.")
@no_report_option
def demo(out: Path, seed: int, cameras: bool, no_report: bool) -> None:
    """Calibrate a simulated boat's lidar, camera and gyro against its navigation system."""
    from calibration_nodes.hand_eye.rig import calibrate_rig
    from calibration_nodes.results.table import errors_text
    from calibration_nodes.simulation.demo_boat import write_demo_boat

    if cameras:
        from calibration_nodes.simulation.harbour_recording import short_trip, write_harbour_bag

        truth = write_harbour_bag(short_trip(seed), out / "bag")
        found = calibrate_and_show(out / "bag", CameraOptions(), out, report=not no_report)
    else:
        paths, truth = write_demo_boat(out, seed)
        reference, *sensors = read_recordings([str(path) for path in paths], ())
        rig = calibrate_rig(reference, sensors, Options(scale=True))
        show_results(rig, out, report=not no_report)
        found = rig.calibration
    click.echo(f"\n{errors_text(found, truth)}")
