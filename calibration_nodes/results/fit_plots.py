"""One sensor's fit in pictures: trajectories, clocks, residuals and motion coverage."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from calibration_nodes.hand_eye.clocks import ClockSearch
from calibration_nodes.hand_eye.evaluation import umeyama
from calibration_nodes.hand_eye.problem import as_trajectory
from calibration_nodes.hand_eye.residuals import Comparison
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.reports.page import (
    AXIS_COLORS,
    Picture,
    new_figure,
    plot_picture,
    plotted_rows,
)

_REFERENCE_STYLE = {"color": "0.7", "linewidth": 3.5}
_SENSOR_STYLE: dict[str, Any] = {"color": "#b3430a", "linewidth": 1.0}


def trajectories_picture(comparison: Comparison) -> Picture:
    """The two paths as recorded, and after calibration; with a gyro, the rates of turn."""
    problem, estimate = comparison.problem, comparison.estimate
    figure = new_figure(3.4)
    before, after = figure.subplots(1, 2, sharey=problem.rotation_only)
    if problem.rotation_only:
        rates = np.degrees(comparison.velocities()[:, :, :3])
        axis = int(np.argmax(rates[0].std(axis=0)))
        raw = rates[1] @ estimate.pose[:3, :3]
        times = _times(comparison)
        curves = [np.column_stack([times, each[:, axis]]) for each in (rates[0], raw, rates[1])]
        labels = "time (s)", f"rate about {'xyz'[axis]} (°/s)"
        caption = "The rate of turn in each sensor's own axes, and with both in the reference's."
    else:
        path = comparison.reference_poses[:, :3, 3]
        plane = _widest_axes(path)
        sensor_times = comparison.pairs.instants(estimate.lag_s)[1]
        sensor = problem.trajectories(estimate)[1]
        implied = (comparison.sensor_poses @ se3.inverse(estimate.pose))[:, :3, 3]
        segments = sensor.segments_at(sensor_times)
        for own in (segments == label for label in np.unique(segments)):
            alignment = umeyama(implied[own], path[own])[0]
            implied[own] = implied[own] @ alignment[:3, :3].T + alignment[:3, 3]
        raw = as_trajectory(problem.sensor).poses_at(sensor_times)[:, :3, 3]
        curves = [(each - path[0])[:, plane] for each in (path, raw - raw[0] + path[0], implied)]
        labels = f"{'xyz'[plane[0]]} (m)", f"{'xyz'[plane[1]]} (m)"
        caption = "The paths as recorded, and the reference's path as the sensor implies it."
    rows = plotted_rows(curves[0])
    for axes, curve, title in ((before, curves[1], "Before"), (after, curves[2], "After")):
        (ours,) = axes.plot(*curves[0][rows].T, **_REFERENCE_STYLE)
        (theirs,) = axes.plot(*curve[rows].T, **_SENSOR_STYLE)
        axes.set(title=title, xlabel=labels[0], ylabel=labels[1])
        if not problem.rotation_only:
            axes.set_aspect("equal", adjustable="datalim")
    names = [f" {problem.reference.name}", f" {problem.sensor.name}"]  # A leading _ would hide one.
    before.legend([ours, theirs], names, loc="upper left", fontsize=8)
    return plot_picture(figure, caption)


def clocks_picture(clocks: ClockSearch, comparison: Comparison) -> Picture:
    """The correlation at every offset, and the peaks that were tried."""
    epochs_s = comparison.problem.reference.epoch_s - comparison.problem.sensor.epoch_s
    figure = new_figure(2.4)
    axes = figure.subplots()
    axes.plot(clocks.lags_s + epochs_s, clocks.correlation, color="0.35", linewidth=0.8)
    if len(clocks.lags_s):
        tried = np.array([guess.lag_s for guess in clocks.guesses])
        heights = np.interp(tried, clocks.lags_s, clocks.correlation, np.nan, np.nan)
        axes.plot(tried + epochs_s, heights, "o", color="#1f77b4", fillstyle="none")
    axes.axvline(comparison.estimate.lag_s + epochs_s, **_SENSOR_STYLE)
    axes.set(xlabel="time offset (s)", ylabel="correlation")
    return plot_picture(
        figure,
        "How well the rates of turn correlate at each clock offset. "
        "The ringed offsets were checked by their fit; the line marks the result.",
    )


def residuals_picture(comparison: Comparison) -> Picture:
    """What the calibration leaves unexplained, through the recording."""
    pairs = comparison.pairs
    span = pairs.span_near()
    times, errors = _times(comparison)[pairs.first[span]], comparison.residuals[span]
    parts = [("rotation (°)", np.degrees(errors[:, :3])), ("position (cm)", 100 * errors[:, 3:])]
    parts = parts[comparison.problem.position_only : 1 if comparison.problem.rotation_only else 2]
    figure = new_figure(1.0 + 1.3 * len(parts))
    rows = figure.subplots(len(parts), sharex=True, squeeze=False)[:, 0]
    for axes, (label, values) in zip(rows, parts, strict=True):
        _plot_axes(axes, times, values, label)
        limit = 2.5 * np.quantile(np.abs(values), 0.95) + 1e-6
        axes.set_ylim(-limit, limit)
    rows[0].legend(ncols=3, loc="upper right", fontsize=8)
    rows[-1].set_xlabel("time (s)")
    return plot_picture(
        figure,
        f"Errors of the motions over {np.median(pairs.durations_s[span]):.1f} s. "
        "They should look like noise: a pattern that follows the turns means flex or a bad lens.",
    )


def stills_picture(comparison: Comparison) -> Picture:
    """Each still pose's median error over the motions that it is in."""
    pairs = comparison.pairs
    sizes = np.linalg.norm(comparison.residuals.reshape(-1, 2, 3), axis=2) * [np.degrees(1), 100]
    ends = (
        np.flatnonzero((pairs.first == n) | (pairs.second == n)) for n in range(len(pairs.times))
    )
    medians = np.array([np.median(sizes[motions], axis=0) for motions in ends])
    figure = new_figure(3.0)
    rows = figure.subplots(2, sharex=True)
    for axes, values, label in zip(rows, medians.T, ("rotation (°)", "position (cm)"), strict=True):
        axes.bar(pairs.times + comparison.problem.reference.epoch_s + 1, values, color="0.5")
        axes.set_ylabel(label)
    rows[-1].set_xlabel("pose")
    return plot_picture(figure, "Each pose's error. One that stands out was probably mismeasured.")


def coverage_picture(comparison: Comparison) -> Picture:
    """How much the rig turned about each axis, beside the noise."""
    pairs = comparison.pairs
    span = pairs.span_near()
    seconds = pairs.durations_s[span, None]
    rates = np.degrees(so3.log(comparison.measured[span, :3, :3])) / seconds
    noise = np.degrees(comparison.residuals[span, :3]) / seconds
    figure = new_figure(2.4)
    history, totals = figure.subplots(1, 2, width_ratios=[2.4, 1])
    _plot_axes(history, _times(comparison)[pairs.first[span]], rates, "rate of turn (°/s)")
    history.set_xlabel("time (s)")
    for shift, values, colour in ((-0.2, rates, AXIS_COLORS), (0.2, noise, "0.7")):
        totals.bar(np.arange(3) + shift, np.abs(values).mean(axis=0) + 1e-4, 0.4, color=colour)
    totals.set(xticks=range(3), xticklabels=list("xyz"), yscale="log", ylabel="mean (°/s)")
    totals.yaxis.set_major_formatter("{x:g}")
    totals.minorticks_off()
    return plot_picture(
        figure,
        "Turning about the reference's axes, and its mean beside the errors' (gray). "
        "An offset along one axis shows only in turns about the other two.",
    )


def _plot_axes(axes: Axes, times: Array, values: Array, label: str) -> None:
    rows = plotted_rows(times)
    for name, column, colour in zip("xyz", values[rows].T, AXIS_COLORS, strict=True):
        axes.plot(times[rows], column, color=colour, linewidth=0.7, label=name)
    axes.set_ylabel(label)


def _times(comparison: Comparison) -> Array:
    return comparison.pairs.times - comparison.pairs.times[0]


def _widest_axes(path: Array) -> list[int]:
    return sorted(np.argsort(np.ptp(path, axis=0))[1:].tolist())
