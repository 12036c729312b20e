"""An IMU's or a lidar's readings as a table."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.bursts import LONGEST_BURST_S
from ship_deck_estimation.io.tables.columns import Columns
from ship_deck_estimation.io.tables.text_tables import read_table
from ship_deck_estimation.io.tables.vocabulary import GRAVITY

RATES, FORCES = ("wx", "wy", "wz"), ("ax", "ay", "az")
LONGEST_INTERVAL_S = 0.5
"""No IMU or lidar is slower."""
# The shortest and longest plausible distance from a crane's lidar to the deck.
_NEAREST_M, _FARTHEST_M = 0.1, 300.0


@dataclass(frozen=True)
class SensorLog:
    """Stamps (N,) in seconds, in order, and readings (N, C) in SI, NaN where missing."""

    path: Path
    t: Array
    values: Array


def is_table(name: str) -> bool:
    """Whether an option names a file rather than a topic, whose name cannot hold a dot."""
    return bool(Path(name).suffix)


def read_imu_log(path: Path, names: str = "") -> SensorLog:
    """Rates, then forces (N, 6), from `t,wx,wy,wz,ax,ay,az`. The forces may be left out."""
    columns = Columns(read_table(path, fewest_columns=4), names)
    if not columns.named and columns.width in (4, 7) and not columns.table.has_titles:
        columns.assume(" ".join(["t", *RATES, *FORCES][: columns.width]))
    rates = read_rates(columns)
    forces = np.full(rates.shape, np.nan)
    if columns.has(*FORCES):
        forces = columns.values(*FORCES)
        forces *= 1.0 if columns.unit("ax") else gravity_unit(forces) or 1.0
    elif _has_unnamed_forces(columns):
        raise columns.refusal("three columns that are not understood may be forces", *FORCES)
    return ordered_log(columns, np.hstack([rates, forces]), LONGEST_INTERVAL_S)


def _has_unnamed_forces(columns: Columns) -> bool:
    """Whether three adjacent columns with unknown titles have the length of gravity."""
    spare, numbers = set(columns.unnamed()), columns.table.numbers
    for triple in (range(n, n + 3) for n in spare if {n + 1, n + 2} <= spare):
        with suppress(InputError):  # They may be words.
            if gravity_unit(np.column_stack([numbers(place) for place in triple])):
                return True
    return False


def read_rates(columns: Columns) -> Array:
    """(n, 3). Refused where they seem to be forces, or a converter's counts."""
    rates = columns.values(*RATES)
    if not columns.named and gravity_unit(rates):
        columns.assume(" ".join(["t", *FORCES, *RATES][: columns.width]))
        raise columns.refusal("the forces seem to come first, where the rates belong")
    if not columns.unit("wx") and _are_integers(rates):
        wanted = (f"{name}[0.001rad/s]" for name in RATES)
        raise columns.refusal("its rates are whole numbers, of a unit that it must name", *wanted)
    return rates


def gravity_unit(vectors: Array) -> float | None:
    """The unit, of m/s², g and mg, in which (n, 3) vectors keep the length of gravity."""
    lengths = np.hypot.reduce(vectors[np.isfinite(vectors).all(axis=1)], axis=1)
    for unit in (1.0, GRAVITY, GRAVITY / 1000):
        if np.sum(np.abs(lengths * unit / GRAVITY - 1) < 0.3) > 0.75 * len(lengths):
            return unit
    return None


def read_range_log(path: Path, names: str = "") -> SensorLog:
    """Ranges (N, 1), from `t,range_m`."""
    columns = Columns(read_table(path, fewest_columns=2), names)
    if not columns.named and columns.width == 2 and not columns.table.has_titles:
        columns.assume("t range")
    ranges = columns.values("range")
    returns = ranges[(ranges > 0) & (ranges < np.inf)]
    usual_m = np.quantile(returns, 0.25) if len(returns) else 1.0  # The rest may be "no return".
    coarse = _are_integers(returns) and not columns.unit("range")
    if coarse or not _NEAREST_M < usual_m < _FARTHEST_M:
        unit = "m" if usual_m < _NEAREST_M else "cm" if usual_m < 3000 else "mm"
        problem = f"readings near {usual_m:g} m are too large or coarse for metres"
        if usual_m < _NEAREST_M:
            problem = f"readings near {usual_m:g} m are too small: a point may mark thousands"
        raise columns.refusal(problem, f"range[{unit}]")
    return ordered_log(columns, ranges, LONGEST_INTERVAL_S)


def ordered_log(columns: Columns, values: Array, longest_s: float) -> SensorLog:
    """The rows in order of time, and once each. Those of one burst may share a stamp."""
    table, t = columns.table, columns.stamps(longest_s)
    values = np.where(np.isfinite(values), values, np.nan)
    rows = np.flatnonzero(np.isfinite(t))
    rows = rows[np.sort(np.unique(np.nan_to_num(np.c_[t, values][rows]), True, axis=0)[1])]
    back = np.flatnonzero(np.diff(t[rows]) < 0) + 1
    if len(back) == 1:  # Rows that are merely shuffled step back often, or not far.
        first, second = np.split(t[rows], back)
        if second[0] < np.median(first) and second[-1] >= first[0] and len(first) > 1:
            raise table.bad_row(rows[back[0]], "time starts again, as in a second run")
    rows = rows[np.argsort(t[rows], kind="stable")]
    times = np.unique(t[rows])
    if 2 * len(times) <= len(rows) and not (np.diff(times) < LONGEST_BURST_S).any():
        raise columns.refusal(f"it has only {len(times)} different stamps, which may lack digits")
    return SensorLog(table.path, t[rows], values[rows])


def _are_integers(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return len(np.unique(known)) > 1 and not (known % 1).any()
