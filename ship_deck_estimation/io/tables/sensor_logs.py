"""An IMU's or a lidar's readings as a table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.columns import Column, name_columns
from ship_deck_estimation.io.tables.stamps import read_stamps
from ship_deck_estimation.io.tables.text_tables import TextTable, read_table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat")

_FORCE_WORD = r"a|f|acc|accel|acceleration|accelerometer|force"
_RANGE_WORDS = {"r", "range", "dist", "distance"}
_LENGTHS = {"cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
_FORCES = {"g": 9.80665, "mg": 9.80665e-3}

_Columns = list[tuple[int, float]]
"""Each one's place, and its unit in SI."""


@dataclass(frozen=True)
class SensorLog:
    """Increasing stamps (N,) in seconds, and readings (N, C) in SI, NaN where missing."""

    path: Path
    t: Array
    values: Array


def is_table(name: str) -> bool:
    """Whether an option names a file rather than a topic, whose name cannot hold a dot."""
    return Path(name).suffix.lower() in TABLE_SUFFIXES


def read_imu_log(path: Path) -> SensorLog:
    """Rates, then forces (N, 6), from `t,wx,wy,wz,ax,ay,az`. The forces may be left out."""
    table = read_table(path, fewest_columns=4)
    header = _header(table)
    if header is None:
        _check_width(table, (4, 7), "t,wx,wy,wz,ax,ay,az")
        columns = [(index, 1.0) for index in range(1, len(table.rows[0]))]
    else:
        named = name_columns(header)
        rates = [named.get(f"rate {axis}") for axis in "xyz"]
        columns = [
            (each.index, np.pi / 180 if each.unit == "deg" else 1.0) for each in rates if each
        ]
        if len(columns) < 3:
            raise InputError(f"{path} names no gyro: give it the header t,wx,wy,wz,ax,ay,az.")
        columns += _force_columns(header)
    log = _log(table, header, columns)
    missing = np.full((len(log.t), 6 - len(columns)), np.nan)
    return SensorLog(path, log.t, np.hstack([log.values, missing]))


def read_range_log(path: Path) -> SensorLog:
    """Ranges (N, 1), from `t,range_m`."""
    table = read_table(path, fewest_columns=2)
    header = _header(table)
    titles = [_words(title) for title in header or []]
    columns = [
        (index, _LENGTHS.get(words[-1], 1.0))
        for index, words in enumerate(titles)
        if _RANGE_WORDS & set(words) and not {"min", "max", "sigma", "std"} & set(words)
    ]
    if not columns:
        _check_width(table, (2,), "t,range_m")
        index = 1 - name_columns(header)["time"].index if header else 1
        columns = [(index, _LENGTHS.get("".join(titles[index][-1:]), 1.0) if titles else 1.0)]
    return _log(table, header, columns[:1])


def _header(table: TextTable) -> list[str] | None:
    width = len(table.rows[0])
    fitting = (
        each for each in table.headers if len(each) >= width and "time" in name_columns(each)
    )
    return next(fitting, None)


def _check_width(table: TextTable, widths: tuple[int, ...], header: str) -> None:
    named = any(len(each) == len(table.rows[0]) for each in table.headers[:1])
    if len(table.rows[0]) not in widths or (named and _header(table) is None):
        raise InputError(f"The columns of {table.path} are unknown: give it the header {header}.")


def _words(title: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())


def _force_columns(header: list[str]) -> _Columns:
    found: dict[str, tuple[int, float]] = {}
    for index, title in enumerate(header):
        words = _words(title)
        spaced = re.sub(rf"\b({_FORCE_WORD})([xyz])\b", r"\1 \2", " ".join(words)).split()
        axes = [word for word in spaced if word in ("x", "y", "z")]
        if axes and "angular" not in words and any(re.fullmatch(_FORCE_WORD, w) for w in spaced):
            found.setdefault(axes[0], (index, _FORCES.get(words[-1], 1.0)))
    return [found[axis] for axis in "xyz"] if len(found) == 3 else []


def _log(table: TextTable, header: list[str] | None, columns: _Columns) -> SensorLog:
    named = name_columns(header or [])
    time, width = named.get("time", Column(0)), len(table.rows[0])
    t = read_stamps(table, time.index, time.unit)
    if "nanoseconds" in named:
        t = t + 1e-9 * table.numbers(named["nanoseconds"].index)
    empty = np.full(len(t), np.nan)
    values = [table.numbers(index) * unit if index < width else empty for index, unit in columns]
    stamped = np.flatnonzero(np.isfinite(t))
    times, first = np.unique(t[stamped], return_index=True)
    if 2 * len(times) <= len(t):
        raise InputError(
            f"{table.path} has only {len(times)} different stamps: export it with all their digits."
        )
    return SensorLog(table.path, times, np.column_stack(values)[stamped[first]])
