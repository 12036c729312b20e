"""A table's stamps, in whatever unit, as seconds."""

import re
from datetime import timezone

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.text_tables import TextTable
from ship_deck_estimation.io.tables.vocabulary import SECONDS

DAY_S = 86_400.0
# Seconds since 1970 lie between these, from 1973 to 2286; so no two units' ranges overlap.
EARLIEST_S, LATEST_S = 1e8, 1e10
# Least and greatest interval of a sensor's rows, and the longest session of still poses.
_SHORTEST_S, _LONGEST_S, _STILLS_S = 4e-4, 2.0, 3600.0
# As in file names: 2021-10-26-16-21-29-468, whose last field counts milliseconds or less.
_DASHED = re.compile(r"(\d{4})" + r"[-_T](\d\d?)" * 5 + r"(?:([-_.])(\d+))?")
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")


class UnknownUnitError(InputError):
    """Stamps that fit several units."""

    def __init__(self, table: TextTable, interval: float, likely: str) -> None:
        self.problem, self.likely = f"stamps {interval:g} apart do not show their unit", likely
        super().__init__(f"{table.path}: {self.problem}; give them in seconds since 1970.")


def read_stamps(table: TextTable, column: int, longest_s: float = 60.0) -> Array:
    """(n,) seconds, NaN where missing, from dates, times of day, or numbers without a unit."""
    first = table.rows[0][column].strip()
    if ":" not in first and not _DASHED.fullmatch(first):
        stamps = table.numbers(column)
        return stamps * SECONDS[_unit(table, stamps, longest_s)]
    cells, of_day = table.cells(column), _TIME_OF_DAY.fullmatch(first)
    stamps = np.array([date_seconds(f"1970-01-01T{c:0>8}" if of_day else c) for c in cells])
    for row in np.flatnonzero(np.isnan(stamps))[:1]:
        raise table.bad_row(row, f"{cells[row][:40]!r} is not a time like 2024-05-17T09:30:00.25Z")
    return past_midnight(stamps) if of_day else stamps


def date_seconds(text: str) -> float:
    """A date and time as seconds since 1970, or NaN if it is none.

    A date without a zone is taken as UTC. The search for the clock offset absorbs any other.
    """
    from dateutil.parser import isoparse  # type: ignore[import-untyped]  # Slow to load.

    if parts := _DASHED.fullmatch(text):
        *fields, mark, digits = parts.groups("0")
        fraction = digits.zfill(0 if mark == "." else 3 * ((len(digits) + 2) // 3))
        text = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>2}.{}".format(*fields, fraction)
    text = re.sub(r" ?UTC$| (?=[-+Z])", "", re.sub(r"T(?=\d:)", "T0", text)).replace("/", "-")
    try:
        time = isoparse(text if ":" in text else "")
    except (ValueError, OverflowError):
        return np.nan
    return time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp()


def past_midnight(times_of_day_s: Array) -> Array:
    """(n,) times of day that count on through each midnight."""
    return times_of_day_s + DAY_S * np.r_[0, np.cumsum(np.round(-np.diff(times_of_day_s) / DAY_S))]


def _unit(table: TextTable, stamps: Array, longest_s: float) -> str:
    """The unit that gives a plausible date, or else the only one that gives a plausible rate."""
    distinct = np.unique(stamps[np.isfinite(stamps)])
    if len(distinct) < 2:
        return "s"
    size = float(np.median(distinct))
    interval = float(np.quantile(np.diff(distinct), 0.9, method="lower"))  # Rows come in bursts.
    for unit, seconds in SECONDS.items():
        if EARLIEST_S < size * seconds < LATEST_S and 1e-4 < interval * seconds < 500:
            return unit
    if interval < _LONGEST_S:
        return "s"
    longest_s = min(longest_s, max(_LONGEST_S, _STILLS_S / len(distinct)))
    fitting = [unit for unit, s in SECONDS.items() if _SHORTEST_S < interval * s < longest_s]
    if len(fitting) != 1:
        raise UnknownUnitError(table, interval, fitting[-1] if fitting else "s")
    return fitting[0]
