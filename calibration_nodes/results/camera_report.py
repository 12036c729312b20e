"""`report.html` of a calibration from images."""

from pathlib import Path

import numpy as np

from calibration_nodes.results.camera_pictures import panorama_picture, sample_views, track_pictures
from calibration_nodes.results.camera_plots import error_pictures, map_picture
from calibration_nodes.results.camera_results import imu_rows, in_camera, lens_rows
from calibration_nodes.results.report import rig_section
from calibration_nodes.results.table import sensor_rows
from calibration_nodes.rig.calibration import CameraRigFit
from calibration_nodes.rig.observability import shared_landmarks
from ship_deck_estimation.reports.page import Section, Table, write_page


def write_camera_report(path: Path, fit: CameraRigFit) -> None:
    """Replace `path` with the rig, the view around it, the tracks, the errors and the map."""
    sections = [rig_section(fit.calibration)]
    if len(fit.dataset.names) > 1:
        between = "Errors that the cameras share cancel here, so these sigmas are smaller."
        sections.append(Section("Between the cameras", between, [_pairs_table(fit)]))
    if fit.calibration.imu:
        header, *rows = imu_rows(fit.calibration.imu)
        noise = "The noise comes from the residuals, so it includes vibration."
        sections.append(Section("The IMU", noise, [Table(header, rows)]))
    if not fit.dataset.options.hold_lenses:
        lenses = "Compared with the given lenses. They are written to the folder lenses."
        header, *rows = lens_rows(fit)
        sections.append(Section("Refined lenses", lenses, [Table(header, rows)]))
    if views := sample_views(fit):
        around = (
            "One moment of all cameras, each in a tint of its own, laid onto the landmarks. Where "
            "the rig fits, the horizon is level and the shore runs on across each seam. The hull "
            "and the water nearby have no landmarks, and do not join."
        )
        tracks = (
            "Green: tracks that were used, with their last half second. Blue: landmarks of other "
            "cameras or times that were found here too. Orange: tracks that were rejected. Red: "
            "the mask."
        )
        sections += [
            Section("Around the boat", around, pictures=[panorama_picture(fit, views)]),
            Section("Tracks and masks", tracks, pictures=track_pictures(fit, views)),
        ]
    errors = "How far each landmark falls from where it was seen."
    spans = ", ".join(f"{s.body.start_s:.0f} to {s.body.end_s:.0f} s" for s in fit.rig.scenes)
    used = f"The calibration uses the recording from {spans}."
    sections += [
        Section("Reprojection errors", errors, [_errors_table(fit)], error_pictures(fit)),
        Section("The map", used, pictures=[map_picture(fit, scene) for scene in fit.rig.scenes]),
    ]
    subtitle = f"From the images, in the frame and on the clock of {fit.calibration.reference}"
    write_page(path, "Camera calibration", subtitle, sections, fit.warnings)


def _pairs_table(fit: CameraRigFit) -> Table:
    shared, names, rows = shared_landmarks(fit.rig), fit.dataset.names, []
    for first, base in enumerate(names):
        for name, sensor in in_camera(fit, first).sensors.items():
            cells = (cell for row in sensor_rows(sensor)[:2] for cell in row[1:])
            rows.append((f"{name} in {base}", *cells, f"{shared[first, names.index(name)]:,}"))
    return Table(
        ("pair", "x, y, z (m)", "sigma", "roll, pitch, yaw (°)", "sigma", "shared landmarks"), rows
    )


def _errors_table(fit: CameraRigFit) -> Table:
    shared, rows = shared_landmarks(fit.rig), []
    for index, errors in enumerate(fit.rig.errors_by_camera()):
        figures = (f"{error:.2f}" for error in np.quantile(errors, (0.5, 0.95)))
        most = np.delete(shared[index], index).max(initial=0)
        rows.append((fit.dataset.names[index], *figures, f"{shared[index, index]:,}", f"{most:,}"))
    return Table(
        ("camera", "median (px)", "95% (px)", "landmarks", "most shared with another camera"), rows
    )
