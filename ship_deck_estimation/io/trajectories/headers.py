"""From a table's named columns to poses or rates, under the conventions that the names imply."""

import re
from dataclasses import replace

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import geodesy, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.columns import Column, name_columns
from ship_deck_estimation.io.tables.text_tables import TextTable
from ship_deck_estimation.io.trajectories.conventions import (
    VERTICAL_DILUTION,
    fix_sigmas,
    is_north_east_down,
)
from ship_deck_estimation.io.trajectories.matrices import ROTATION_TOLERANCE
from ship_deck_estimation.io.trajectories.rows import Rows

TUM_HEADER = "timestamp tx ty tz qx qy qz qw"
_QUATERNION = [f"quaternion {axis}" for axis in "xyzw"]
_RATES = [f"rate {axis}" for axis in "xyz"]
_XY, _GRID, _GEODETIC = ("position x", "position y"), ("east", "north"), ("latitude", "longitude")
_HEIGHTS = ("position z", "height", "down")
_TO_SI = {"mm": 1e-3, "cm": 1e-2, "deg": np.pi / 180}
_NAUTICAL = "heading clockwise from north, pitch positive bow up and roll starboard down"
_REP_103 = "yaw anticlockwise about z, then pitch about y and roll about x (REP 103)"

Columns = dict[str, Column]


def named_columns(table: TextTable) -> Columns:
    """The columns that the nearest header names; none if no line above the rows is one."""
    width = len(table.rows[0])
    for header in table.headers:
        if len(header) == 1:  # A comment may part its names by blanks, above rows with commas.
            header = header[0].split()
        if not _needed(name_columns(header)):
            continue
        while len(header) > width and not header[-1].strip():
            header = header[:-1]
        columns = name_columns(header[-width:])  # Prose, such as "columns:", may stand first.
        needed = _needed(columns)
        if len(header) > width and not needed:
            continue
        missing = [name for name in needed if name not in columns]
        if missing or len(header) < width:
            lack = ", ".join(missing) or f"{width - len(header)} of the {width} columns"
            raise InputError(
                f"{table.path}: the header does not name {lack}. Name the columns as in "
                f"'{TUM_HEADER}', in any order."
            )
        return columns
    return {}


def with_values(rows: Rows, table: TextTable, columns: Columns) -> Rows:
    """`rows` with the table's poses or rates, and all that its columns say about them."""
    for name in _needed(columns):
        if not any(table.cells(columns[name].index)):
            raise InputError(
                f"{table.path}: the column {columns[name].title} is empty; export it with values."
            )
    level = _level_names(columns)
    if not level:
        return replace(rows, values=_in_si(table, columns, _RATES))
    positions = _positions(table, columns, level)
    rows = replace(rows, geodetic=level == _GEODETIC, sigmas_m=_sigmas(table, columns))
    if "quaternion x" in columns:
        return replace(rows, values=np.hstack([positions, _quaternions(table, columns)]))
    if not {"yaw", "heading"} & columns.keys():
        return replace(rows, values=np.pad(positions, ((0, 0), (0, 4))), oriented=False)
    rotations, convention = _from_angles(table, columns, positions, level)
    values = np.hstack([positions, so3.to_quaternion_xyzw(rotations)])
    return replace(rows, values=values, conventions=(convention,))


def _level_names(columns: Columns) -> tuple[str, ...]:
    """Latitude and longitude come first, since they have no grid's convergence or scale."""
    kinds = (_XY, _GEODETIC, _GRID) if "quaternion x" in columns else (_GEODETIC, _GRID, _XY)
    return next((kind for kind in kinds if all(name in columns for name in kind)), ())


def _needed(columns: Columns) -> list[str]:
    """The columns that a header of this kind must have. None at all if it is of no kind."""
    level = _level_names(columns)
    if sum(name in columns for name in _QUATERNION) > 1:
        no_height = level in ((), _XY) and not set(_HEIGHTS) & columns.keys()
        return [*(level or _XY), *["position z"] * no_height, *_QUATERNION]
    if not level:
        return ["time", *_RATES] if all(name in columns for name in _RATES) else []
    yaw = "heading" if "heading" in columns else "yaw"
    if {"roll", "pitch"} & columns.keys():
        return [*level, "roll", "pitch", yaw]
    return [*level, "time"]


def _in_si(table: TextTable, columns: Columns, names: list[str]) -> Array:
    wanted = [columns[name] for name in names]
    return np.column_stack([table.numbers(c.index) * _TO_SI.get(c.unit, 1.0) for c in wanted])


def _positions(table: TextTable, columns: Columns, level: tuple[str, ...]) -> Array:
    """(n, 3) x, y, z; east, north, up; or latitude and longitude in degrees, and height."""
    positions = np.zeros((len(table.rows), 3))
    if level == _GEODETIC:
        for axis, column in enumerate(columns[name] for name in level):
            values = table.numbers(column.index)
            positions[:, axis] = np.degrees(values) if column.unit == "rad" else values
    else:
        positions[:, :2] = _in_si(table, columns, list(level))
    heights = _HEIGHTS if level == _XY else (*_HEIGHTS[1:], _HEIGHTS[0])
    height = next((name for name in heights if name in columns), None)
    if height:
        positions[:, 2:] = _in_si(table, columns, [height]) * (-1 if height == "down" else 1)
    return positions


def _quaternions(table: TextTable, columns: Columns) -> Array:
    quaternions = _in_si(table, columns, _QUATERNION)
    lengths = np.hypot.reduce(quaternions, axis=1)
    wrong = (np.abs(lengths - 1) > ROTATION_TOLERANCE) & (lengths > 0) & (lengths < np.inf)
    if wrong.any():
        problem = f"the quaternion has length {lengths[wrong][0]:.3g} (are the columns in order?)"
        raise table.bad_rows(wrong, problem)
    return quaternions


def _from_angles(
    table: TextTable, columns: Columns, positions: Array, level: tuple[str, ...]
) -> tuple[Array, str]:
    """(n, 3, 3) rotations from Euler angles, and the convention that was assumed, in words."""
    has_tilt = "roll" in columns
    yaw = "yaw" if "yaw" in columns and (level == _XY or "heading" not in columns) else "heading"
    wanted = [columns[name] for name in ["roll", "pitch"] * has_tilt + [yaw]]
    angles = np.column_stack([table.numbers(column.index) for column in wanted])
    angles[~np.isfinite(angles)] = np.nan
    unit = next((c.unit for c in wanted if c.unit in ("deg", "rad")), None) or _angle_unit(angles)
    angles *= [_TO_SI.get(column.unit or unit, 1.0) for column in wanted]
    angles = np.pad(angles, ((0, 0), (3 - len(wanted), 0)))
    rotations = so3.from_roll_pitch_yaw(angles)

    nautical = yaw == "heading"
    known = np.isfinite(angles + positions).all(axis=1)
    if level != _XY and known.sum() > 1:  # Here either word is in use for either convention.
        track = geodesy.to_local(positions[known])[0] if level == _GEODETIC else positions[known]
        usually = nautical or "down" in columns or angles[known, 2].max() > np.pi + 0.01
        nautical = is_north_east_down(track, rotations[known], usually=usually)
    words = _NAUTICAL if nautical else _REP_103
    convention = f"angles in {'degrees' if unit == 'deg' else 'radians'}: {words}"
    return geodesy.from_nautical(angles) if nautical else rotations, convention


def _angle_unit(angles: Array) -> str:
    """Degrees if an angle passes a full turn of radians, unless it is a yaw that runs on."""
    known = angles[np.isfinite(angles).all(axis=1)]
    tilt, yaw = np.abs(known[:, :-1]).max(initial=0.0), np.abs(known[:, -1]).max(initial=0.0)
    if tilt > 2 * np.pi + 0.01 or yaw > 45:
        return "deg"
    runs_on = len(known) > 1 and np.ptp(known[:, -1]) > np.pi and 0 < tilt < 0.5
    return "deg" if yaw > 2 * np.pi + 0.01 and not runs_on else "rad"


def _sigmas(table: TextTable, columns: Columns) -> Array | None:
    """(n, 3) as stated, or else as is typical of the fix's quality; infinite for no fix."""

    def stated(*names: str) -> Array | None:
        name = next((name for name in names if name in columns), None)
        return _in_si(table, columns, [name])[:, 0] if name else None

    east, north = (stated(f"sigma {axis}", "sigma level") for axis in "xy")
    up, hdop = stated("sigma z"), stated("hdop")
    codes = table.cells(columns["quality"].index) if "quality" in columns else []
    typical = None
    if any(codes) and all(re.fullmatch(r"(\d([.,]0*)?)?", code) for code in codes):
        typical = fix_sigmas(table.numbers(columns["quality"].index), 1.0 if hdop is None else hdop)
    elif hdop is not None:
        typical = fix_sigmas(np.ones(len(hdop)), hdop)
    if east is None or north is None:
        return typical
    sigmas = np.column_stack([east, north, VERTICAL_DILUTION[2] * east if up is None else up])
    return sigmas if typical is None else np.where(np.isinf(typical), np.inf, sigmas)
