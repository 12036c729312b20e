"""The integrity section of the tracking report: the sensors' health, and Stanford diagrams."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from ship_deck_estimation.config.ekf_settings import IntegritySettings
from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.scoring import Errors, RunScore
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.integrity.faults import NAMES
from ship_deck_estimation.io.tables.deck_csv import STATES, DeckTable
from ship_deck_estimation.reports import page
from ship_deck_estimation.reports.page import Picture, Section, Table

Silences = Mapping[str, Sequence[tuple[float, float]]]

_GREEN, _AMBER, _GRAY = "#7cc98a", "#f5c451", "#c3ccd4"
_STATE_COLORS = {
    State.STARTING: _GRAY,
    State.TRACKING: _GREEN,
    State.COASTING: _AMBER,
    State.LOST: page.RED,
}
_QUANTITIES = {"deg": ("Attitude", "°"), "m": ("Distance", "m"), "xy_m": ("Along the deck", "m")}
_HEADER = ("Protection level", "Median", "Largest", "Alert limit", "Rows with a larger error")
# The diagrams reach down to this share of the alert limit.
_LEAST_SHARE = 1e-3


def integrity_section(
    table: DeckTable, score: RunScore | None, limits: IntegritySettings, silences: Silences
) -> Section:
    """`silences` has each sensor of the run, by its name. The diagrams need a score."""
    scored = (score.attitude_deg, score.distance_m, score.xy_m) if score else (None,) * 3
    rows, diagrams = [], []
    for (key, (name, unit)), errors in zip(_QUANTITIES.items(), scored, strict=True):
        levels, limit = table[f"protection_{key}"], getattr(limits, f"alert_limit_{key}")
        if not (levels := levels[np.isfinite(levels)]).size:
            continue
        points = _errors_and_levels(errors)
        beyond = f"{np.mean(points[0] > points[1]):.1%}" if points.size else "no truth"
        figures = (f"{value:.3g} {unit}" for value in (np.median(levels), levels.max(), limit))
        rows.append((name, *(each.replace(" °", "°") for each in figures), beyond))
        if points.size:
            diagrams.append((f"{name} ({unit})", points, limit))
    return Section(
        "Integrity",
        "A protection level bounds the error, even under a fault that could not yet be seen. "
        "A row is usable only while its levels are within the alert limits.",
        [Table(_HEADER, rows)] if rows else [],
        [_health(table, silences), *([_stanford(diagrams)] if diagrams else [])],
    )


def _errors_and_levels(errors: Errors | None) -> Array:
    """(2, N): the absolute errors, and their protection levels."""
    if errors is None or errors.protection is None:
        return np.zeros((2, 0))
    points = np.array([np.abs(errors.error), errors.protection])
    return points[:, np.isfinite(points).all(axis=0)]


def _health(table: DeckTable, silences: Silences) -> Picture:
    silent, healthy, excluded = map(STATES.index, (State.STARTING, State.TRACKING, State.LOST))
    t, bands = table.elapsed_s, []
    for sensor, intervals in silences.items():
        is_silent = np.searchsorted(np.ravel(intervals), t) % 2 == 1
        bands.append(np.select([table.excludes(sensor), is_silent], [excluded, silent], healthy))
    figure = page.new_figure(height_in=0.9 + 0.3 * len(bands))
    axes = figure.subplots()
    colors = ListedColormap([_STATE_COLORS[state] for state in STATES])
    edges = np.append(t, t[-1])
    for row, band in enumerate([table["state"], *bands]):
        axes.pcolormesh(
            edges, [row - 0.4, row + 0.4], band[None], cmap=colors, vmin=0, vmax=len(STATES) - 1
        )
    axes.set_yticks(range(len(bands) + 1), ["state", *(NAMES[sensor] for sensor in silences)])
    axes.invert_yaxis()
    axes.set_xlabel("Time (s)")
    return page.plot_picture(
        figure,
        "A sensor is gray while silent, and red while excluded; the warnings say why. "
        "The state is gray while starting, yellow while coasting, and red while lost.",
    )


def _stanford(diagrams: Sequence[tuple[str, Array, float]]) -> Picture:
    figure = page.new_figure(height_in=3.0)
    panels = figure.subplots(1, len(diagrams), squeeze=False)[0]
    for axes, diagram in zip(panels, diagrams, strict=True):
        _diagram(axes, *diagram)
    panels[0].set_ylabel("Protection level")
    return page.plot_picture(
        figure,
        "Stanford diagrams of the usable rows. Above the diagonal, the level bounds the error. "
        "Yellow is misleading, and red is also beyond the alert limit (dashed).",
    )


def _diagram(axes: Axes, title: str, points: Array, limit: float) -> None:
    low, high = _LEAST_SHARE * limit, 2 * max(limit, points.max())
    axes.fill([low, high, high], [low, low, high], color=_AMBER, alpha=0.3, lw=0)
    axes.fill([limit, high, high, limit], [low, low, limit, limit], color=page.RED, alpha=0.3, lw=0)
    axes.axhline(limit, color=page.RED, lw=0.8, ls="--")
    shown = points[0] > points[1]
    shown[page.plotted_rows(shown)] = True
    axes.plot(*np.maximum(points[:, shown], low), ".", color=page.INK, ms=2, alpha=0.4)
    axes.set(xscale="log", yscale="log", xlim=(low, high), ylim=(low, high), aspect="equal")
    axes.set(xlabel="Error", title=title)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
