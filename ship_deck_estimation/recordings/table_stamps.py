"""A table's stamps, in whatever unit, as seconds."""

import logging
import re
from datetime import datetime

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.recordings.text_tables import TextTable

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Seconds since 1970 lie between these, from 1973 to 2286; so no two units' ranges overlap.
_EARLIEST_S, _LATEST_S = 1e8, 1e10
# Stamps from another origin are in the unit that puts their interval between 2 ms and this.
_LONGEST_INTERVAL_S = 2.0
_ISO_8601 = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(?:Z|UTC|([-+]\d\d):?(\d\d)?)?"
)
_log = logging.getLogger(__name__)


def read_stamps(table: TextTable, column: int, unit: str = "") -> Array:
    """(n,) seconds, NaN where missing. Without a unit of `SECONDS_PER`, their size tells it."""
    if ":" in table.rows[0][column]:
        return np.array([_iso_seconds(table, *cell) for cell in enumerate(table.cells(column))])
    stamps = table.numbers(column)
    return stamps * SECONDS_PER[unit if unit in SECONDS_PER else _likely_unit(table, stamps)]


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


def _iso_seconds(table: TextTable, row: int, cell: str) -> float:
    """A date without a zone is taken as UTC. The search for the clock offset absorbs any other."""
    parts = _ISO_8601.fullmatch(cell)
    try:
        if parts:
            day, time, fraction, hours, minutes = parts.groups()
            whole = datetime.fromisoformat(f"{day}T{time}{hours or '+00'}:{minutes or '00'}")
            return whole.timestamp() + float(f"0.{fraction or 0}")
    except ValueError:
        pass
    raise table.bad_row(row, f"{cell[:40]!r} is not a time like 2024-05-17T09:30:00.25Z")
