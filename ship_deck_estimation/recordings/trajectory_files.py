"""Trajectories and gyro logs in text: TUM, EuRoC, KITTI and CSV."""

from pathlib import Path

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.recordings.output import writing
from ship_deck_estimation.recordings.table_columns import Column, name_columns
from ship_deck_estimation.recordings.table_stamps import read_stamps
from ship_deck_estimation.recordings.text_tables import TextTable, read_table
from ship_deck_estimation.recordings.trajectory_rows import Rows, recording_from

_POSE = [f"position {axis}" for axis in "xyz"] + [f"quaternion {axis}" for axis in "xyzw"]
_RATES = [f"rate {axis}" for axis in "xyz"]
_TUM_HEADER = "timestamp tx ty tz qx qy qz qw"
# Without a header, the number of columns tells TUM, EuRoC's ground truth and its IMU log apart.
_HEADERS_BY_WIDTH = {8: _TUM_HEADER, 17: "t x y z qw qx qy qz", 7: "t wx wy wz"}
_KITTI_WIDTH = 12
_TO_SI = {"mm": 1e-3, "cm": 1e-2, "deg": np.pi / 180}
# Rounding to two decimals leaves a quaternion or a rotation matrix this close to sound.
_ROTATION_TOLERANCE = 0.03
_GRAVITY_M_S2 = (7.0, 13.0)
_SEGMENT_MARK = "# segment"


def read_trajectory(path: Path, times_path: Path | None = None) -> Trajectory | GyroLog:
    """The poses or turn rates in a file, named by its stem.

    KITTI's poses take their stamps from `times_path`, or else from `<stem>_times.txt` or
    `times.txt` beside them.
    """
    table = read_table(path, fewest_columns=4)
    columns = _named_columns(table)
    if not columns and len(table.rows[0]) in (_KITTI_WIDTH, _KITTI_WIDTH + 1):
        stamps_s, values = _kitti_stamps(table, times_path), _kitti_poses(table)
    else:
        columns = columns or _columns_by_width(table)
        stamps_s, values = _stamps(table, columns), _values(table, columns)
    starts = [row for row, text in table.comments.items() if text.startswith(_SEGMENT_MARK)]
    segments = np.searchsorted(starts, np.arange(len(values)), side="right")
    return recording_from(
        Rows(path.stem, str(path), stamps_s, values, segments, lambda n: f"line {table.lines[n]}")
    )


def write_tum(path: Path, trajectory: Trajectory) -> None:
    """Replace `path` with the poses. A comment marks each new segment."""
    quaternions = so3.to_quaternion_xyzw(trajectory.rotations)
    restarts = np.r_[False, np.diff(trajectory.segments) != 0]
    with writing(path) as file:
        file.write(f"# {_TUM_HEADER}\n")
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


def _named_columns(table: TextTable) -> dict[str, Column]:
    """The columns that the nearest header names; none if no line above the rows is one."""
    for header in table.headers:
        if len(header) == 1:  # A comment may part its names by blanks, above rows with commas.
            header = header[0].split()
        columns = name_columns(header)
        quaternion = [name for name in columns if name.startswith("quaternion")]
        is_gyro = all(name in columns for name in _RATES) and "position x" not in columns
        if len(quaternion) < 2 and not is_gyro:
            continue
        width = len(table.rows[0])
        while len(header) > width and not header[-1].strip():
            header = header[:-1]
        if len(header) > width:  # Words of prose, such as "columns:", stand before the names.
            columns = name_columns(header[-width:])
        missing = [
            name for name in ["time", *(_RATES if is_gyro else _POSE)] if name not in columns
        ]
        if missing or len(header) < width:
            lack = ", ".join(missing) or f"{width - len(header)} of the {width} columns"
            raise InputError(
                f"{table.path}: the header does not name {lack}. Name the columns as in "
                f"'{_TUM_HEADER}', in any order."
            )
        return columns
    return {}


def _columns_by_width(table: TextTable) -> dict[str, Column]:
    width = len(table.rows[0])
    known = width in _HEADERS_BY_WIDTH
    if width == 7:  # Seven columns may as well be a pose without a time, or with three angles.
        force = np.linalg.norm([table.numbers(column) for column in (4, 5, 6)], axis=0)
        known = bool(np.mean((force > _GRAVITY_M_S2[0]) & (force < _GRAVITY_M_S2[1])) > 0.5)
    if not known:
        raise InputError(
            f"{table.path} has {width} columns, and no header that names a time, a position and a "
            f"quaternion: add one such as '{_TUM_HEADER}', or 't wx wy wz' for a gyro."
        )
    return name_columns(_HEADERS_BY_WIDTH[width].split())


def _stamps(table: TextTable, columns: dict[str, Column]) -> Array:
    if "nanoseconds" in columns:
        seconds = table.numbers(columns["time"].index)
        return seconds + 1e-9 * table.numbers(columns["nanoseconds"].index)
    return read_stamps(table, columns["time"].index, columns["time"].unit)


def _values(table: TextTable, columns: dict[str, Column]) -> Array:
    is_pose = all(name in columns for name in _POSE)
    wanted = [columns[name] for name in (_POSE if is_pose else _RATES)]
    values = np.column_stack([table.numbers(c.index) * _TO_SI.get(c.unit, 1.0) for c in wanted])
    if is_pose:
        lengths = np.hypot.reduce(values[:, 3:], axis=1)
        wrong = (np.abs(lengths - 1) > _ROTATION_TOLERANCE) & (lengths > 0) & (lengths < np.inf)
        for row in np.flatnonzero(wrong)[:1]:
            problem = f"the quaternion has length {lengths[row]:.3g} (are the columns in order?)"
            raise table.bad_row(row, problem)
    return values


def _kitti_poses(table: TextTable) -> Array:
    entries = np.column_stack([table.numbers(column) for column in range(-_KITTI_WIDTH, 0)])
    matrices = np.clip(entries, -1e100, 1e100).reshape(-1, 3, 4)
    lost = np.asarray(~(np.isfinite(entries).all(axis=1) & entries.any(axis=1)))
    rotations = np.where(lost[:, None, None], np.eye(3), matrices[:, :, :3])
    skew = np.abs(rotations - so3.nearest_rotation(rotations)).max(axis=(1, 2))
    for row in np.flatnonzero(skew > _ROTATION_TOLERANCE)[:1]:
        raise table.bad_row(row, "the numbers are not a KITTI pose, three rows of [R | t]")
    positions = np.where(lost[:, None], np.nan, matrices[:, :, 3])
    return np.hstack([positions, so3.to_quaternion_xyzw(rotations)])


def _kitti_stamps(table: TextTable, times_path: Path | None) -> Array:
    path = table.path
    if len(table.rows[0]) > _KITTI_WIDTH:
        return read_stamps(table, 0)
    beside = (path.with_name(name) for name in (f"{path.stem}_times.txt", "times.txt"))
    times_path = times_path or next((each for each in beside if each.is_file()), None)
    if times_path is None:
        raise InputError(
            f"{path} holds KITTI poses, which have no stamps: put times.txt beside it, "
            f"or give {path}:TIMES_FILE."
        )
    stamps_s = read_stamps(read_table(times_path, fewest_columns=1), 0)
    if len(stamps_s) != len(table.rows):
        raise InputError(
            f"{path} has {len(table.rows)} poses, but {times_path} has {len(stamps_s)} stamps: "
            "give the times file of the same sequence."
        )
    return stamps_s
