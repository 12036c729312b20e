"""`report.html` of a calibration."""

from pathlib import Path
from typing import Any

import numpy as np

from calibration_nodes.hand_eye.conclusion import SensorFit
from calibration_nodes.hand_eye.rig import RigFit
from calibration_nodes.results import fit_plots
from calibration_nodes.results.advice import notices
from calibration_nodes.results.table import sensor_rows
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import Calibration
from ship_deck_estimation.reports.page import (
    AXIS_COLORS,
    Picture,
    Section,
    Table,
    new_figure,
    plot_picture,
    write_page,
)

_SMALLEST_VIEW_M = 0.1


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
    return Section("The rig", text, tables, _rig_pictures(calibration))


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


def _rig_pictures(calibration: Calibration) -> list[Picture]:
    """Each frame whose parent is the reference, as three axes."""
    poses: dict[str, Array] = {calibration.reference: np.eye(4)}
    for name, sensor in calibration.sensors.items():
        if calibration.parent_of(name) == calibration.reference:
            poses[name] = sensor.pose
    origins = np.array([pose[:3, 3] for pose in poses.values()])
    centre = (origins.min(axis=0) + origins.max(axis=0)) / 2
    reach = 0.8 * max(np.ptp(origins, axis=0).max(), _SMALLEST_VIEW_M)

    space, plan = new_figure(4.2, 4.6), new_figure(4.2, 4.6)
    in_space: Any = space.add_subplot(projection="3d")
    in_space.set_box_aspect((1, 1, 1), zoom=0.85)
    in_space.view_init(elev=24, azim=-130)
    from_above = plan.add_subplot(aspect="equal")
    from_above.grid(alpha=0.3)
    # In perspective the frames lie too close together for their names.
    numbered = {str(number): pose for number, pose in enumerate(poses.values(), 1)}
    key = ", ".join(f"{name} ({number})" for number, name in enumerate(poses, 1))
    for axes, dimensions, frames in ((in_space, 3, numbered), (from_above, 2, poses)):
        for name, middle in zip("xyz"[:dimensions], centre, strict=False):
            limits = middle - reach, middle + reach
            axes.set(**{f"{name}lim": limits, f"{name}label": f"{name} (m)"})
        axes.locator_params(nbins=5)
        _draw_frames(axes, frames, dimensions, 0.25 * reach)
    return [
        plot_picture(
            space, f"Each frame's axes: x red, y green, z blue. Frames: {key}.", wide=False
        ),
        plot_picture(plan, "The same, looking down the reference's z axis.", wide=False),
    ]


def _draw_frames(axes: Any, poses: dict[str, Array], dimensions: int, length: float) -> None:
    named: list[Array] = []
    for name, pose in poses.items():
        origin = pose[:dimensions, 3]
        axes.plot(*np.column_stack([0 * origin, origin]), color="0.6", linestyle=":")
        for direction, colour in zip(pose[:dimensions, :3].T, AXIS_COLORS, strict=True):
            axes.plot(*np.column_stack([origin, origin + length * direction]), color=colour, lw=2)
        # Names of frames that lie together go on lines of their own.
        crowd = sum(np.linalg.norm(origin - other) < length for other in named)
        axes.text(
            *origin, "\n" * (crowd + 1) + name, ha="center", va="top", size=9, linespacing=1.1
        )
        named.append(origin)
