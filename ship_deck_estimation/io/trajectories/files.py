"""Trajectories and gyro logs in text: TUM, EuRoC, KITTI, VINS, CSV, NMEA and OpenCV's YAML."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.files.output import writing
from ship_deck_estimation.io.files.text_files import read_text
from ship_deck_estimation.io.tables.columns import name_columns
from ship_deck_estimation.io.tables.stamps import read_stamps
from ship_deck_estimation.io.tables.text_tables import (
    NoTableError,
    TextTable,
    parse_table,
    read_table,
)
from ship_deck_estimation.io.trajectories.headers import (
    TUM_HEADER,
    Columns,
    named_columns,
    with_values,
)
from ship_deck_estimation.io.trajectories.matrices import (
    ROTATION_TOLERANCE,
    ends_a_matrix,
    matrix_poses,
    read_yaml_poses,
)
from ship_deck_estimation.io.trajectories.nmea import is_nmea, nmea_rows
from ship_deck_estimation.io.trajectories.rows import Rows, recording_from, unstamped_rows

_W_FIRST = "t x y z qw qx qy qz"
# Without a header, the number of columns tells a track, TUM, VINS and EuRoC's ground truth apart.
_HEADERS_BY_WIDTH = {4: "t x y z", 8: TUM_HEADER, 11: _W_FIRST, 17: _W_FIRST}
_GRAVITY_M_S2 = (7.0, 13.0)
_SEGMENT_MARK = "# segment"


def read_trajectory(
    path: Path, times_path: Path | None = None, *, stills: bool = False
) -> Trajectory | GyroLog:
    """The poses or turn rates in a file, named by its stem.

    Poses without stamps take them from `times_path`; KITTI's also from `<stem>_times.txt` or
    `times.txt` beside them. Failing that they are refused, unless `stills` allows them. In a YAML
    file, `times_path` is the key of a list of poses.
    """
    if path.suffix.lower() in (".yaml", ".yml"):
        key = str(times_path or "")
        rows = unstamped_rows(key or path.stem, str(path), read_yaml_poses(path, key))
    else:
        text = read_text(path)
        rows = nmea_rows(path, text) if is_nmea(text) else _table_rows(path, text, times_path)
    if not (rows.stamped or stills):
        raise missing_stamps(str(path))
    return recording_from(rows)


def missing_stamps(source: str) -> InputError:
    """The refusal of poses that have neither stamps, nor a second list to pair them with."""
    return InputError(
        f"{source} holds poses without stamps: put times.txt beside it if they are KITTI's, give "
        "FILE:TIMES_FILE, or pair it with another list of as many still poses."
    )


def write_tum(path: Path, trajectory: Trajectory) -> None:
    """Replace `path` with the poses. A comment marks each new segment."""
    quaternions = so3.to_quaternion_xyzw(trajectory.rotations)
    restarts = np.r_[False, np.diff(trajectory.segments) != 0]
    with writing(path) as file:
        file.write(f"# {TUM_HEADER}\n")
        for row, pose in enumerate(np.hstack([trajectory.positions, quaternions]).tolist()):
            if restarts[row]:
                file.write(f"{_SEGMENT_MARK} {trajectory.segments[row]}\n")
            stamp_s = trajectory.epoch_s + trajectory.times[row]
            file.write(f"{stamp_s:.6f} {' '.join(f'{value:.9f}' for value in pose)}\n")


def write_gyro_log(path: Path, gyro: GyroLog) -> None:
    """Replace `path` with the rates, as CSV."""
    with writing(path) as file:
        file.write("t [s],wx [rad/s],wy [rad/s],wz [rad/s]\n")
        for t, (x, y, z) in zip(gyro.times, gyro.rates.tolist(), strict=True):
            file.write(f"{gyro.epoch_s + t:.6f},{x:.9f},{y:.9f},{z:.9f}\n")


def _table_rows(path: Path, text: str, times_path: Path | None) -> Rows:
    try:
        table = _a_matrix_a_row(parse_table(path, text, fewest_columns=4))
    except NoTableError:  # A track without heights has three columns, but so may a title's date.
        table = parse_table(path, text, fewest_columns=3)
    width, columns = len(table.rows[0]), named_columns(table)
    starts = [row for row, text in table.comments.items() if text.startswith(_SEGMENT_MARK)]
    rows = replace(
        unstamped_rows(path.stem, str(path), np.zeros((len(table.rows), 7))),
        segments=np.searchsorted(starts, np.arange(len(table.rows)), side="right"),
        place=lambda n: f"line {table.lines[n]}",
    )
    if not columns and (width in (12, 13, 16) or (width == 17 and ends_a_matrix(_last(table, 4)))):
        values, wrong = matrix_poses(_last(table, width - width % 2))
        if wrong.any():
            raise table.bad_rows(wrong, "the numbers are not the rows of a pose [R | t]")
        rows, columns = replace(rows, values=values), name_columns(["t"] * (width % 2))
    elif columns:
        rows = with_values(rows, table, columns)
    else:
        header = _header_by_width(table)
        columns = name_columns(header.split())
        rows = with_values(rows, table, columns)
        rows = replace(rows, conventions=(f"columns {header}",) * (header != TUM_HEADER))
    stamps_s = _stamps(table, columns) if "time" in columns else _stamps_beside(table, times_path)
    return rows if stamps_s is None else replace(rows, stamps_s=stamps_s, stamped=True)


def _a_matrix_a_row(table: TextTable) -> TextTable:
    """The table with 4×4 matrices that take four lines each as one row each."""
    rows = table.rows
    if len(rows[0]) != 4 or len(rows) % 4:
        return table
    if not all(re.fullmatch(r"-?0([.,]0*)?(e.0+)?", row[0].strip()) for row in rows[3::4]):
        return table
    joined = [[cell for row in rows[n : n + 4] for cell in row] for n in range(0, len(rows), 4)]
    return TextTable(table.path, joined, table.lines[::4], [], {})


def _last(table: TextTable, count: int) -> Array:
    return np.column_stack([table.numbers(column) for column in range(-count, 0)])


def _header_by_width(table: TextTable) -> str:
    width = len(table.rows[0])
    if width == 7:
        return _header_of_seven(table)
    if width not in _HEADERS_BY_WIDTH:
        raise InputError(
            f"{table.path} is in an unknown format: it has {width} columns, and no header that "
            f"names them. Add one such as '{TUM_HEADER}', or 't wx wy wz' for a gyro."
        )
    if width == 8 and table.path.name.startswith("vins_result") and table.rows[0][0].isdigit():
        return _W_FIRST
    return _HEADERS_BY_WIDTH[width]


def _header_of_seven(table: TextTable) -> str:
    """A still pose ends in a unit quaternion, and an IMU's row in gravity."""
    numbers = _last(table, 4)
    if np.mean(np.abs(np.hypot.reduce(numbers, axis=1) - 1) < ROTATION_TOLERANCE) > 0.8:
        return "x y z qx qy qz qw"
    force = np.hypot.reduce(numbers[:, 1:], axis=1)
    if np.mean((force > _GRAVITY_M_S2[0]) & (force < _GRAVITY_M_S2[1])) > 0.5:
        return "t wx wy wz"
    raise InputError(
        f"{table.path} has 7 columns, and no header. If the last three are Euler angles, their "
        "order and unit cannot be guessed: add a header such as "
        "'t x y z roll[rad] pitch[rad] yaw[rad]', or 't wx wy wz ax ay az' for an IMU."
    )


def _stamps(table: TextTable, columns: Columns) -> Array:
    if "nanoseconds" in columns:
        seconds = table.numbers(columns["time"].index)
        return seconds + 1e-9 * table.numbers(columns["nanoseconds"].index)
    return read_stamps(table, columns["time"].index, columns["time"].unit)


def _stamps_beside(table: TextTable, times_path: Path | None) -> Array | None:
    path = table.path
    if len(table.rows[0]) == 12:
        beside = (path.with_name(name) for name in (f"{path.stem}_times.txt", "times.txt"))
        times_path = times_path or next((each for each in beside if each.is_file()), None)
    if times_path is None:
        return None
    stamps_s = read_stamps(read_table(times_path, fewest_columns=1), 0)
    if len(stamps_s) != len(table.rows):
        raise InputError(
            f"{path} has {len(table.rows)} poses, but {times_path} has {len(stamps_s)} stamps: "
            "give the times file of the same sequence."
        )
    return stamps_s
