"""What self-calibration has learnt, as a section of the tracking report."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ship_deck_estimation.reports import page
from ship_deck_estimation.reports.page import Picture, Section, Table
from ship_deck_estimation.self_calibration.quantities import QUANTITIES, Installation, describe

_COLUMNS = 3

History = Sequence[tuple[float, Installation]]


def installation_section(history: History, final: Installation) -> Section:
    """Each correction at the end, and how it got there."""
    first = history[0][1] if history else final
    rows = [
        (
            QUANTITIES[name].label,
            describe(name, learnt),
            f"{(learnt.sigma / first[name].sigma).max():.0%}",
        )
        for name, learnt in final.items()
    ]
    return Section(
        "Self-calibration",
        "Corrections to the given mounts, clocks and lens. A sigma that stays near its first value "
        "belongs to something that the motion did not show. Give self_calibration.yaml to --mounts "
        "to start from these.",
        [Table(("Quantity", "Correction", "Sigma left"), rows)],
        [_convergence(history, list(final))] if len(history) > 1 else [],
    )


def _convergence(history: History, names: list[str]) -> Picture:
    rows = math.ceil(len(names) / _COLUMNS)
    figure = page.new_figure(height_in=0.3 + 1.35 * rows)
    panels = figure.subplots(rows, _COLUMNS, squeeze=False).ravel()
    for axes, name in zip(panels, names, strict=False):
        _plot(axes, name, history)
    for axes in panels[len(names) :]:
        axes.remove()
    figure.supxlabel("Time (s)", fontsize=9)
    return page.plot_picture(
        figure, "Bands are 3 sigma. Red, green and blue are the axes in order."
    )


def _plot(axes: Axes, name: str, history: History) -> None:
    quantity, t = QUANTITIES[name], [t for t, _ in history]
    values = quantity.factor * np.array([each[name].value for _, each in history])
    bounds = 3 * quantity.factor * np.array([each[name].sigma for _, each in history])
    colors = page.AXIS_COLORS if quantity.size > 1 else (page.INK,)
    for value, bound, color in zip(values.T, bounds.T, colors, strict=False):
        axes.fill_between(t, value - bound, value + bound, color=color, alpha=0.15, lw=0)
        axes.plot(t, value, color, lw=1)
    label = quantity.label.removeprefix("The ")
    unit = f" ({quantity.unit})" if quantity.unit else ""
    axes.set_title(label[0].upper() + label[1:] + unit, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.3)
    axes.margins(x=0)
