"""A sea trial's results: `comparison.yaml`, `comparison.html`, and the lines that are printed."""

import math
from pathlib import Path
from typing import Any

from ship_deck_estimation.evaluation.sea_trial import CHANNELS, SETTLING_S, Limits, MruComparison
from ship_deck_estimation.io.files.output import replacing_results
from ship_deck_estimation.io.files.yaml_files import write_yaml
from ship_deck_estimation.reports import page
from ship_deck_estimation.reports.page import Section, Table

_LABELS = ("Roll (°)", "Pitch (°)", "Heave (m)", "Heave rate (m/s)")
_KEY_UNITS = ("deg", "deg", "m", "m_s")


def findings(result: MruComparison) -> list[str]:
    """What was fitted, in sentences. None if the logs do not match."""
    if not result.matched:
        return []
    roll, pitch, yaw = result.misalignment_deg
    drift = f", drifting by {result.clock_drift_ppm:.0f} ppm" * bool(result.clock_drift_ppm)
    return [
        f"Clock: our time = the log's {result.time_offset_s:+.3f} s{drift}.",
        f"Misalignment: roll {roll:+.2f}°, pitch {pitch:+.2f}°, yaw {yaw:+.1f}°.",
        *(
            f"Lever arm from spot {number}: {x:+.1f} m to the bow, {y:+.1f} m to port."
            for number, (x, y) in result.lever_arms_m.items()
        ),
        *(f"The log's {name} has the reverse sign of ours." for name in result.reversed_signs),
    ]


def differences_table(result: MruComparison, limits: Limits) -> Table:
    """A row for each channel."""
    bounds = limits.angle_deg, limits.angle_deg, math.inf, limits.heave_speed_m_s
    rows = []
    for channel, label, bound in zip(CHANNELS, _LABELS, bounds, strict=True):
        rms, worst, seconds = result.differences(channel)
        limit = f"{bound:g}" if bound < math.inf else "-"
        rows.append((label, f"{rms:.3f}", limit, f"{worst:.3f}", f"{seconds:.0f} s"))
    return Table(("Difference", "RMS", "Limit", "Worst", "Over"), rows)


def write_comparison(folder: Path, subtitle: str, result: MruComparison, limits: Limits) -> None:
    """Write both files."""
    text = (
        f"The first {SETTLING_S:g} s of roll and pitch are left out. {' '.join(findings(result))}"
    )
    caption = "The MRU's motion, moved to the landing spot. Gaps are where either log has none."
    tables, pictures = (
        [differences_table(result, limits)],
        [page.plot_picture(_plot(result), caption)],
    )
    section = Section("Failed" if result.failures else "Passed", text, tables, pictures)
    with replacing_results(folder, ["comparison.yaml", "comparison.html"]) as draft:
        write_yaml(draft / "comparison.yaml", _values(result))
        page.write_page(
            draft / "comparison.html", "Sea trial", subtitle, [section], result.failures
        )


def _values(result: MruComparison) -> dict[str, Any]:
    values: dict[str, Any] = {
        "passed": not result.failures,
        "matched": result.matched,
        "failures": result.failures,
        "time_offset_s": round(result.time_offset_s, 4),
        "clock_drift_ppm": round(float(result.clock_drift_ppm), 1),
        "misalignment_deg": result.misalignment_deg.round(3).tolist(),
        "lever_arms_m": {n: arm.round(2).tolist() for n, arm in result.lever_arms_m.items()},
        "reversed_signs": result.reversed_signs,
    }
    for channel, unit in zip(CHANNELS, _KEY_UNITS, strict=True):
        rms, worst, _ = result.differences(channel)
        values[f"{channel}_rms_{unit}"] = round(rms, 4)
        values[f"{channel}_worst_{unit}"] = round(worst, 4)
    return values


def _plot(result: MruComparison) -> Any:
    figure = page.new_figure(height_in=7.0)
    panels = figure.subplots(len(CHANNELS), 2, sharex=True)
    for (both, between), ours, theirs, label in zip(
        panels, result.ours.T, result.theirs.T, _LABELS, strict=True
    ):
        both.plot(result.t, theirs, color="#e8a33d", lw=2, label="MRU")
        both.plot(result.t, ours, color=page.INK, lw=0.8, label="tracker")
        between.plot(result.t, ours - theirs, color=page.BLUE, lw=0.8, label="difference")
        both.set_ylabel(label)
    for top, bottom in zip(panels[0], panels[-1], strict=True):
        page.legend_above(top)
        bottom.set_xlabel("Time (s)")
    for axes in panels.flat:
        axes.grid(alpha=0.3)
    return figure
