"""A ship's motion: `t,roll_deg,pitch_deg,heave_m`, as `deck.csv` has them; or an MRU's log."""

import re
from pathlib import Path

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.io.files.text_files import read_text
from ship_deck_estimation.io.tables.columns import name_columns
from ship_deck_estimation.io.tables.motion_logs import is_motion_log, parse_motion_log
from ship_deck_estimation.io.tables.stamps import read_stamps
from ship_deck_estimation.io.tables.text_tables import TextTable, parse_table

_DEGREE = np.pi / 180
# Each quantity's units in SI. The unit may be left out where it is the usual one.
_ANGLE_UNITS = {"": _DEGREE, "deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE, "rad": 1.0}
_UNITS = {
    "roll": _ANGLE_UNITS,
    "pitch": _ANGLE_UNITS,
    "heave": {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3},
}


def read_motion(path: Path, rate_hz: float | None = None) -> tuple[Array, Array]:
    """Increasing stamps (N,), and roll, pitch and heave (N, 3) in SI, NaN where unknown.

    `rate_hz` is for a log of sentences that has no times.
    """
    text = read_text(path)
    if is_motion_log(text):
        return parse_motion_log(path, text, rate_hz)
    table = parse_table(path, text, fewest_columns=2)
    for header in table.headers:
        time, columns = name_columns(header).get("time"), _motion_columns(header)
        if time and columns and len(header) >= len(table.rows[0]):
            break
    else:
        raise InputError(f"{path} lacks the header t,roll_deg,pitch_deg,heave_m: name its columns.")
    if max(time.index, *(index for index, _ in columns.values())) >= len(table.rows[0]):
        raise table.bad_row(0, "it has fewer values than the header has names")
    t = read_stamps(table, time.index, time.unit)
    known = {name: table.numbers(index) * unit for name, (index, unit) in columns.items()}
    motion = np.column_stack([known.get(name, np.full(len(t), np.nan)) for name in _UNITS])
    stamped = np.flatnonzero(np.isfinite(t))
    times, first, same = np.unique(t[stamped], return_index=True, return_inverse=True)
    _check_one_run(table, stamped, motion[stamped], motion[stamped][first][same])
    return times, motion[stamped][first]


def _motion_columns(header: list[str]) -> dict[str, tuple[int, float]]:
    titles = [re.findall(r"[a-z]+|°", title.lower()) for title in header]
    found = {
        words[0]: (index, _UNITS[words[0]][unit])
        for index, words in reversed(list(enumerate(titles)))
        if words and (unit := " ".join(words[1:])) in _UNITS.get(words[0], ())
    }
    misspelt = any(words[:1] == [name] for name in _UNITS.keys() - found for words in titles)
    return {} if misspelt else found  # A unit that is unknown must not pass for a missing column.


def _check_one_run(table: TextTable, rows: Indices, motion: Array, kept: Array) -> None:
    """A row may be repeated, but a time may not come again with other values."""
    differs = np.abs(motion - kept) > 0
    if differs.any():
        row = int(rows[differs.any(axis=1).argmax()])
        raise table.bad_row(row, "its time stands earlier with other values, as in a second run")
