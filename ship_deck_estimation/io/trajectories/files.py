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
from ship_deck_estimation.io.tables.columns import Columns
from ship_deck_estimation.io.tables.sensor_logs import LONGEST_INTERVAL_S, gravity_unit
from ship_deck_estimation.io.tables.sentences import is_sentence_log
from ship_deck_estimation.io.tables.stamps import read_stamps
from ship_deck_estimation.io.tables.text_tables import (
    NoTableError,
    TextTable,
    parse_table,
    read_table,
)
from ship_deck_estimation.io.trajectories.headers import with_values
from ship_deck_estimation.io.trajectories.matrices import (
    ROTATION_TOLERANCE,
    ends_a_matrix,
    matrix_poses,
    read_yaml_poses,
)
from ship_deck_estimation.io.trajectories.nmea import nmea_rows
from ship_deck_estimation.io.trajectories.rows import Rows, recording_from, unstamped_rows

TUM_HEADER = "timestamp tx ty tz qx qy qz qw"
_W_FIRST = "t x y z qw qx qy qz"
# Without a header, the number of columns tells a track, TUM, VINS and EuRoC's ground truth apart.
_HEADERS_BY_WIDTH = {4: "t x y z", 8: TUM_HEADER, 11: _W_FIRST, 17: _W_FIRST}
_SEGMENT_MARK = "# segment"


def read_trajectory(
    path: Path, times_path: Path | None = None, *, stills: bool = False, names: str = ""
) -> Trajectory | GyroLog:
    """The poses or turn rates in a file, named by its stem.

    Poses without stamps take them from `times_path`; KITTI's also from `<stem>_times.txt` or
    `times.txt` beside them. Failing that they are refused, unless `stills` allows them. In a YAML
    file, `times_path` is the key of a list of poses, and in an NMEA log the talker. `names` is
    `--columns`.
    """
    if path.suffix.lower() in (".yaml", ".yml"):
        key = str(times_path or "")
        rows = unstamped_rows(key or path.stem, str(path), read_yaml_poses(path, key))
    else:
        text = read_text(path)
        if is_sentence_log(text):
            rows = nmea_rows(path, text, str(times_path or ""))
        else:
            rows = _table_rows(path, text, times_path, names)
    if not (rows.stamped or stills):
        raise missing_stamps(str(path))
    return recording_from(rows)


def missing_stamps(source: str) -> InputError:
    """The error for poses that have neither stamps, nor a second list to pair them with."""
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


def _table_rows(path: Path, text: str, times_path: Path | None, names: str) -> Rows:
    try:
        table = _join_matrix_rows(parse_table(path, text, fewest_columns=4))
    except NoTableError:  # A track without heights has three columns, but so may a title's date.
        table = parse_table(path, text, fewest_columns=3)
    width, columns = len(table.rows[0]), Columns(table, names)
    starts = [row for row, text in table.comments.items() if text.startswith(_SEGMENT_MARK)]
    rows = replace(
        unstamped_rows(path.stem, str(path), np.zeros((len(table.rows), 7))),
        segments=np.searchsorted(starts, np.arange(len(table.rows)), side="right"),
        place=lambda n: f"line {table.lines[n]}",
    )
    is_matrix = not columns.named and width in (12, 13, 16, 17)
    if is_matrix and (width < 17 or ends_a_matrix(_last_columns(table, 4))):
        values, wrong = matrix_poses(_last_columns(table, width - width % 2))
        if wrong.any():
            raise table.bad_rows(wrong, "the numbers are not the rows of a pose [R | t]")
        rows = replace(rows, values=values)
        columns.assume("t" * (width % 2))
    else:
        if not columns.named:
            columns.assume(header := _header_by_width(columns))
            rows = replace(rows, conventions=(f"columns {header}",) * (header != TUM_HEADER))
        rows = with_values(rows, columns)
    if rows.values.shape[1] == 3:
        stamps_s: Array | None = columns.stamps(LONGEST_INTERVAL_S)
    elif columns.has("t") or not (times_path or rows.values[:, 3:].any()):
        stamps_s = columns.stamps()
    else:
        stamps_s = _stamps_beside(table, times_path)
    return rows if stamps_s is None else replace(rows, stamps_s=stamps_s, stamped=True)


def _join_matrix_rows(table: TextTable) -> TextTable:
    """The table with 4×4 matrices that take four lines each as one row each."""
    rows = table.rows
    if len(rows[0]) != 4 or len(rows) % 4:
        return table
    if not all(re.fullmatch(r"-?0([.,]0*)?(e.0+)?", row[0].strip()) for row in rows[3::4]):
        return table
    joined = [[cell for row in rows[n : n + 4] for cell in row] for n in range(0, len(rows), 4)]
    return TextTable(table.path, joined, table.lines[::4])


def _last_columns(table: TextTable, count: int) -> Array:
    return np.column_stack([table.numbers(column) for column in range(-count, 0)])


def _header_by_width(columns: Columns) -> str:
    table, width = columns.table, columns.width
    if width == 7:  # A still pose ends in a unit quaternion, and an IMU's row holds gravity.
        numbers = _last_columns(table, 6)
        if gravity_unit(numbers[:, 3:]) == 1:
            return "t wx wy wz"
        if np.mean(np.abs(np.hypot.reduce(numbers[:, 2:], axis=1) - 1) < ROTATION_TOLERANCE) > 0.8:
            return "x y z qx qy qz qw"
        if gravity_unit(numbers[:, :3]):
            columns.assume("t ax ay az wx wy wz")
            raise columns.refusal("it has no header, and forces seem to come first")
    if width not in _HEADERS_BY_WIDTH:
        angles = "x y z roll[rad] pitch[rad] yaw[rad]"
        columns.assume(
            {6: angles, 7: f"t {angles}"}.get(width, TUM_HEADER if width > 8 else "t x y")
        )
        hint = ", and Euler angles or a rotation vector cannot be guessed" * (width in (6, 7))
        raise columns.refusal(f"it has {width} columns and no header{hint}")
    if width == 8 and table.path.name.startswith("vins_result") and table.rows[0][0].isdigit():
        return _W_FIRST
    return _HEADERS_BY_WIDTH[width]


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
