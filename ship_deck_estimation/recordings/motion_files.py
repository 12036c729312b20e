"""A table of a ship's motion: `t,roll_deg,pitch_deg,heave_m`, as `deck.csv` has them too."""

import re
from pathlib import Path

import numpy as np

from ship_deck_estimation.arrays import Array, Indices
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.recordings.table_columns import name_columns
from ship_deck_estimation.recordings.table_stamps import read_stamps
from ship_deck_estimation.recordings.text_tables import TextTable, read_table

_DEGREE = np.pi / 180
# Each quantity's units in SI. The unit may be left out where it is the usual one.
_ANGLE_UNITS = {"": _DEGREE, "deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE, "rad": 1.0}
_UNITS = {
    "roll": _ANGLE_UNITS,
    "pitch": _ANGLE_UNITS,
    "heave": {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3},
}


def read_motion(path: Path) -> tuple[Array, Array]:
    """Increasing stamps (N,), and roll, pitch and heave (N, 3) in SI, NaN where unknown."""
    table = read_table(path, fewest_columns=2)
    for header in table.headers:
        time, columns = name_columns(header).get("time"), _motion_columns(header)
        if time and len(columns) == len(_UNITS) and len(header) >= len(table.rows[0]):
            break
    else:
        raise InputError(f"{path} lacks the header t,roll_deg,pitch_deg,heave_m: name its columns.")
    if max(time.index, *(index for index, _ in columns)) >= len(table.rows[0]):
        raise table.bad_row(0, "it has fewer values than the header has names")
    t = read_stamps(table, time.index, time.unit)
    motion = np.column_stack([table.numbers(index) * unit for index, unit in columns])
    stamped = np.flatnonzero(np.isfinite(t))
    times, first, same = np.unique(t[stamped], return_index=True, return_inverse=True)
    _check_one_run(table, stamped, motion[stamped], motion[stamped][first][same])
    return times, motion[stamped][first]


def _motion_columns(header: list[str]) -> list[tuple[int, float]]:
    titles = [re.findall(r"[a-z]+|°", title.lower()) for title in header]
    found = {
        words[0]: (index, _UNITS[words[0]][unit])
        for index, words in reversed(list(enumerate(titles)))
        if words and (unit := " ".join(words[1:])) in _UNITS.get(words[0], ())
    }
    return [found[name] for name in _UNITS if name in found]


def _check_one_run(table: TextTable, rows: Indices, motion: Array, kept: Array) -> None:
    """A row may be repeated, but a time may not come again with other values."""
    differs = np.abs(motion - kept) > 0
    if differs.any():
        row = int(rows[differs.any(axis=1).argmax()])
        raise table.bad_row(row, "its time stands earlier with other values, as in a second run")
