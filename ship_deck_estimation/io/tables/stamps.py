"""A table's stamps, in whatever unit, as seconds."""

import logging
import re
from collections.abc import Callable
from datetime import datetime

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.text_tables import TextTable

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Seconds since 1970 lie between these, from 1973 to 2286; so no two units' ranges overlap.
_EARLIEST_S, _LATEST_S = 1e8, 1e10
# Stamps from another origin are in the unit that puts their interval between 2 ms and this.
_LONGEST_INTERVAL_S = 2.0
DAY_S = 86_400.0
_ISO_8601 = re.compile(
    r"(\d{4}[-/]\d\d[-/]\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(?:Z|UTC|([-+]\d\d):?(\d\d)?)?"
)
# As in file names: 2021-10-26-16-21-29-468, whose last field counts milliseconds or less.
_DASHED = re.compile(r"(\d{4})" + r"[-_T](\d\d?)" * 5 + r"(?:([-_.])(\d+))?")
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_log = logging.getLogger(__name__)


def read_stamps(table: TextTable, column: int, unit: str = "") -> Array:
    """(n,) seconds, NaN where missing. Without a unit of `SECONDS_PER`, their size tells it."""
    first = table.rows[0][column].strip()
    if _TIME_OF_DAY.fullmatch(first):
        return past_midnight(_from_text(table, column, _day_seconds))
    if ":" in first or _DASHED.fullmatch(first):
        return _from_text(table, column, date_seconds)
    stamps = table.numbers(column)
    return stamps * SECONDS_PER[unit if unit in SECONDS_PER else _likely_unit(table, stamps)]


def date_seconds(text: str) -> float:
    """A date and time as seconds since 1970, or NaN if it is none.

    A date without a zone is taken as UTC. The search for the clock offset absorbs any other.
    """
    try:
        if parts := _ISO_8601.fullmatch(text):
            day, time, fraction, hours, minutes = parts.groups()
            iso = f"{day.replace('/', '-')}T{time}{hours or '+00'}:{minutes or '00'}"
            return datetime.fromisoformat(iso).timestamp() + float(f"0.{fraction or 0}")
        if parts := _DASHED.fullmatch(text):
            *fields, mark, digits = parts.groups("0")
            whole = datetime.strptime(f"{' '.join(fields)} Z", "%Y %m %d %H %M %S %z")
            width = 0 if mark == "." else 3 * ((len(digits) + 2) // 3)
            return whole.timestamp() + float(f"0.{digits.zfill(width)}")
    except ValueError:
        pass
    return np.nan


def past_midnight(times_of_day_s: Array) -> Array:
    """(n,) times of day that count on through each midnight."""
    return times_of_day_s + DAY_S * np.r_[0, np.cumsum(np.round(-np.diff(times_of_day_s) / DAY_S))]


def _likely_unit(table: TextTable, stamps: Array) -> str:
    distinct = np.unique(stamps[np.isfinite(stamps)])
    if len(distinct) < 2:
        return "s"
    size, interval = float(np.median(distinct)), float(np.median(np.diff(distinct)))
    for unit, seconds in SECONDS_PER.items():
        if _EARLIEST_S < size * seconds < _LATEST_S and 1e-4 < interval * seconds < 500:
            return unit
    fitting = (unit for unit, s in SECONDS_PER.items() if interval * s < _LONGEST_INTERVAL_S)
    unit = next(fitting, "ns")
    if unit != "s":
        _log.warning(
            "%s: stamps %g apart are read as %s; if that is wrong, add a header with 't [s]'.",
            table.path,
            interval,
            unit,
        )
    return unit


def _day_seconds(text: str) -> float:
    parts = _TIME_OF_DAY.fullmatch(text.replace(",", "."))
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3]) if parts else np.nan


def _from_text(table: TextTable, column: int, seconds: Callable[[str], float]) -> Array:
    cells = table.cells(column)
    stamps_s = np.array([seconds(cell) for cell in cells])
    for row in np.flatnonzero(np.isnan(stamps_s))[:1]:
        raise table.bad_row(row, f"{cells[row][:40]!r} is not a time like 2024-05-17T09:30:00.25Z")
    return stamps_s
