"""`report.html` of a calibration."""

from pathlib import Path

from calibration_nodes.hand_eye.conclusion import SensorFit
from calibration_nodes.hand_eye.rig import RigFit
from calibration_nodes.results import fit_plots
from calibration_nodes.results.advice import notices
from calibration_nodes.results.rig_plot import rig_pictures
from calibration_nodes.results.table import sensor_rows
from ship_deck_estimation.io.files.calibration_file import Calibration
from ship_deck_estimation.reports.page import Section, Table, write_page


def write_report(path: Path, rig: RigFit) -> None:
    """Replace `path` with the rig, and each sensor's fit."""
    sections = [rig_section(rig.calibration), *map(_fit_section, rig.fits.values())]
    subtitle = (
        f"From the trajectories, in the frame and on the clock of {rig.calibration.reference}"
    )
    write_page(path, "Rig calibration", subtitle, sections, notices(rig))


def rig_section(calibration: Calibration) -> Section:
    """Each sensor's figures, and the rig in 3D."""
    tables = [
        Table((f"{name} in {calibration.parent_of(name)}", "value", "sigma"), sensor_rows(sensor))
        for name, sensor in calibration.sensors.items()
    ]
    text = (
        "Each sensor's pose, as in TF. Reference time is the sensor's time plus the offset. "
        "Sigmas are standard deviations, along and about the reference's x, y and z."
    )
    return Section("The rig", text, tables, rig_pictures(calibration))


def _fit_section(fit: SensorFit) -> Section:
    comparison, pairs = fit.comparison, fit.comparison.pairs
    name = comparison.problem.sensor.name
    text = f"{len(pairs.first):,} motions between {len(pairs.times):,}"
    if comparison.problem.stills:
        pictures = [fit_plots.stills_picture(comparison)]
        return Section(name, f"{text} still poses.", pictures=pictures)
    pictures = [
        fit_plots.trajectories_picture(comparison),
        *([fit_plots.clocks_picture(fit.clocks, comparison)] if fit.clocks else []),
        fit_plots.residuals_picture(comparison),
        fit_plots.coverage_picture(comparison),
    ]
    duration_s = pairs.times[-1] - pairs.times[0]
    return Section(name, f"{text} poses, over {duration_s:.0f} s.", pictures=pictures)
