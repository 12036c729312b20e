"""`report.html` of a tracked recording."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.run_log import RunLog
from ship_deck_estimation.evaluation.scoring import SETTLING_S, RunScore
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.bags.deck_sensors import DeckSensors
from ship_deck_estimation.io.tables.deck_csv import STATES, DeckTable
from ship_deck_estimation.reports import page
from ship_deck_estimation.reports.installation import installation_section
from ship_deck_estimation.reports.integrity import integrity_section
from ship_deck_estimation.reports.landing import landing_section
from ship_deck_estimation.reports.page import Section, Table
from ship_deck_estimation.reports.spot import spot_section
from ship_deck_estimation.reports.tracking_summary import (
    ERROR_HEADER,
    error_rows,
    input_rows,
    state_shares,
)
from ship_deck_estimation.self_calibration.mounts import SENSORS
from ship_deck_estimation.tracker_settings import TrackerSettings

_SHADES = {State.STARTING: "#dfe5ea", State.COASTING: "#ffe9b8", State.LOST: "#f6c6c0"}
_SHADING = "Gray: starting. Yellow: coasting, without the images or the lidar. Red: lost."


def write_tracking_report(
    path: Path,
    bag: str,
    sensors: DeckSensors,
    table: DeckTable,
    run_log: RunLog,
    score: RunScore | None,
    settings: TrackerSettings,
    score_notes: Sequence[str],
) -> None:
    """Errors where there is a truth, then the motion, the spot, the installation and the rest."""
    counts = Counter(STATES[int(index)] for index in table["state"])
    duration_s = table["t"].max() - table["t"].min()
    thinned = table.select(page.plotted_rows(table["t"]))
    sections = [_errors(thinned, score, score_notes)] if score else []
    if thinned.usable.any():
        sections += [_motion(thinned), _uncertainty(thinned)]
    if settings.uses_ekf:
        topics = {name: getattr(sensors.topics, name) for name in SENSORS}
        topics = {"camera": sensors.topics.image, **topics}
        silences = {name: run_log.silences(topic) for name, topic in topics.items() if topic}
        sections.append(integrity_section(thinned, score, settings.integrity, silences))
    if thinned["spot"].any():
        sections.append(spot_section(thinned))
    if run_log.installation:
        sections.append(installation_section(run_log.installations.items, run_log.installation))
    if thinned["spot"].any():
        sections.append(landing_section(table, settings.landing))
    sections += [_overlays(run_log), _timing(run_log)]
    inputs = Table(("Sensor", "Topic", "Frame"), input_rows(sensors))
    sections.append(Section("Inputs", tables=[inputs]))
    subtitle = f"{bag}: {duration_s:.1f} s; {state_shares(counts)}."
    page.write_page(path, "Deck tracking", subtitle, sections, run_log.warnings())


def _errors(table: DeckTable, score: RunScore, notes: Sequence[str]) -> Section:
    figure, panels = _error_panels(table, along_deck=score.xy_m is not None)
    quantities = [score.attitude_deg, score.distance_m, *filter(None, [score.xy_m])]
    rows = page.plotted_rows(score.t)
    for axes, errors, scale in zip(panels, quantities, (1, 100, 100), strict=False):
        bound = 3 * scale * errors.sigma[rows]
        low = -bound if errors is score.distance_m else 0
        axes.fill_between(
            score.t[rows], low, bound, color="#9ec3ee", alpha=0.6, lw=0, label="3 sigma"
        )
        axes.plot(score.t[rows], scale * errors.error[rows], color=page.INK, lw=0.8, label="error")
    page.legend_above(panels[0])
    scope = f"Of the rows that are tracking or coasting, after the first {SETTLING_S:g} s."
    return Section(
        "Errors against the truth",
        " ".join([scope, *notes]),
        [Table(ERROR_HEADER, error_rows(score))],
        [page.plot_picture(figure, f"The error should stay within the 3-sigma band. {_SHADING}")],
    )


def _motion(table: DeckTable) -> Section:
    level = np.isfinite(table["roll_deg"]).any()
    labels = [
        "Attitude (°)",
        *(["Distance (m)", "Closing (m/s)", "Heave (m)"] if _has_distance(table) else []),
        *(["Against gravity (°)"] if level else []),
    ]
    figure, panels = _panels(table, *labels)
    R = table.rotations(table.usable)
    angles = np.full((len(table["t"]), 3), np.nan)
    angles[table.usable] = np.degrees(so3.log(so3.nearest_rotation(R.mean(axis=0)).T @ R))
    names = "roll", "pitch", "yaw"
    for angle, name, color in zip(angles.T, names, page.AXIS_COLORS, strict=True):
        _plot(panels[0], table, angle, color, name)
    page.legend_above(panels[0])
    if _has_distance(table):
        _plot(panels[1], table, table["distance_m"])
        _plot(panels[2], table, table["closing_speed_m_s"])
        _plot(panels[3], table, table["heave_m"], label="relative to the camera")
        _plot(panels[3], table, table["world_heave_m"], page.BLUE, "the spot's own")
        page.legend_above(panels[3])
    if level:
        _plot(panels[-1], table, table["roll_deg"], page.RED)
        _plot(panels[-1], table, table["pitch_deg"], page.GREEN)
    caption = f"The attitude is the deck's as the camera sees it, about its mean. {_SHADING}"
    return Section("The deck's motion", pictures=[page.plot_picture(figure, caption)])


def _uncertainty(table: DeckTable) -> Section:
    figure, panels = _error_panels(table, along_deck=bool(table["spot"].any()))
    sigmas = table["sigma_deg"], 100 * table["sigma_m"], 100 * table["sigma_xy_m"]
    for axes, sigma in zip(panels, sigmas, strict=False):
        _plot(axes, table, sigma)
        axes.set_ylim(bottom=0)
    return Section(
        "Uncertainty", pictures=[page.plot_picture(figure, "One sigma: the expected RMS error.")]
    )


def _overlays(log: RunLog) -> Section:
    return Section(
        "What the camera saw",
        "Red and green lines run along the deck's two directions; yellow ones were left out. "
        "The blue axis should stand upright on the deck. The magenta ring is the landing spot.",
        pictures=[
            page.photo_picture(image, f"{t:.1f} s")
            for t, image in log.overlays.items
            if image is not None
        ],
    )


def _timing(log: RunLog) -> Section:
    spent_ms = 1e3 * np.array(log.timings_s.items or [np.nan])
    figures = [f"{value:.1f} ms" for value in np.percentile(spent_ms, [50, 99, 100])]
    header = ("Images", "Median", "99th percentile", "Longest")
    return Section(
        "Timing",
        "Processor time to decode and track an image. The first takes longest, because it loads "
        "the compiled loops, or on a first run compiles them.",
        [Table(header, [(str(log.images), *figures)])],
    )


def _has_distance(table: DeckTable) -> bool:
    return bool(np.isfinite(table["distance_m"]).any())


def _error_panels(table: DeckTable, along_deck: bool) -> tuple[Figure, list[Axes]]:
    lengths = ["Distance (cm)"] * _has_distance(table) + ["Along the deck (cm)"] * along_deck
    return _panels(table, "Attitude (°)", *lengths)


def _panels(table: DeckTable, *labels: str) -> tuple[Figure, list[Axes]]:
    """Plots over time, one above the other, shaded where the state is not tracking."""
    figure = page.new_figure(height_in=0.4 + 1.6 * len(labels))
    panels: list[Axes] = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
    for axes, label in zip(panels, labels, strict=True):
        for state, color in _SHADES.items():
            page.shade(axes, table.elapsed_s, table["state"] == STATES.index(state), color)
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
        axes.margins(x=0)
    panels[-1].set_xlabel("Time (s)")
    figure.align_ylabels()
    return figure, panels


def _plot(
    axes: Axes, table: DeckTable, values: Array, color: str = page.INK, label: str = ""
) -> None:
    axes.plot(table.elapsed_s, np.where(table.usable, values, np.nan), color, lw=1, label=label)
