"""From a table's named columns to poses or rates, under the conventions that the names imply."""

import re
from dataclasses import replace

import numpy as np

from ship_deck_estimation.geometry import geodesy, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.columns import Columns
from ship_deck_estimation.io.tables.sensor_logs import RATES, read_rates
from ship_deck_estimation.io.tables.vocabulary import DEGREE
from ship_deck_estimation.io.trajectories.conventions import (
    VERTICAL_DILUTION,
    fix_sigmas,
    is_north_east_down,
)
from ship_deck_estimation.io.trajectories.matrices import ROTATION_TOLERANCE
from ship_deck_estimation.io.trajectories.rows import Rows

_QUATERNION, _ROTATION_VECTOR = ("qx", "qy", "qz", "qw"), ("rotvec_x", "rotvec_y", "rotvec_z")
_XY, _GRID, _GEODETIC = ("x", "y"), ("east", "north"), ("lat", "lon")
_NAUTICAL = "heading clockwise from north, pitch positive bow up and roll starboard down"
_REP_103 = "yaw anticlockwise about z, then pitch about y and roll about x (REP 103)"


def with_values(rows: Rows, columns: Columns) -> Rows:
    """`rows` with the table's poses or rates, and all that its columns say about them."""
    # Latitude and longitude come first, since they have no grid's convergence or scale.
    kinds = (_XY, _GEODETIC, _GRID) if "qx" in columns else (_GEODETIC, _GRID, _XY)
    level = next((kind for kind in kinds if all(name in columns for name in kind)), None)
    if level is None:
        if not any(columns.has(*kind) for kind in (RATES, *kinds)):
            columns.need("x", "y", "z")
        return replace(rows, values=read_rates(columns))
    positions = _positions(columns, level)
    rows = replace(rows, geodetic=level == _GEODETIC, sigmas_m=_sigmas(columns))
    has_yaw = "yaw" in columns or "heading" in columns
    if all(name in columns for name in _QUATERNION) or (not has_yaw and columns.has(*_QUATERNION)):
        quaternions = _quaternions(columns)
    elif not has_yaw and columns.has(*_ROTATION_VECTOR, otherwise="roll, pitch, yaw"):
        quaternions = so3.to_quaternion_xyzw(so3.exp(columns.values(*_ROTATION_VECTOR)))
    elif has_yaw or columns.has("roll", "pitch", "yaw") or columns.has("heading"):
        rotations, convention = _from_angles(columns, positions, level)
        quaternions = so3.to_quaternion_xyzw(rotations)
        rows = replace(rows, conventions=(convention,))
    else:
        quaternions = np.zeros((len(positions), 4))
    return replace(rows, values=np.hstack([positions, quaternions]))


def _positions(columns: Columns, level: tuple[str, ...]) -> Array:
    """(n, 3) x, y, z; east, north, up; or latitude and longitude in degrees, and height."""
    positions = np.zeros((len(columns.table.rows), 3))
    if level == _GEODETIC:
        positions[:, :2] = np.column_stack([columns.degrees(name) for name in level])
    else:
        positions[:, :2] = columns.values(*level)
    heights = ("z", "height", "down") if level == _XY else ("height", "down", "z")
    height = next((name for name in heights if name in columns), None)
    if height is None and (columns.has("height") or (level == _XY and "qx" in columns)):
        columns.need("z")
    if height:
        sign = -1 if height == "down" else 1
        positions[:, 2:] = sign * columns.values(height, sparse="qx" not in columns)
    return positions


def _quaternions(columns: Columns) -> Array:
    quaternions = columns.values(*_QUATERNION)
    lengths = np.hypot.reduce(quaternions, axis=1)
    wrong = (np.abs(lengths - 1) > ROTATION_TOLERANCE) & (lengths > 0) & (lengths < np.inf)
    if wrong.any():
        problem = f"the quaternion has length {lengths[wrong][0]:.3g} (are the columns in order?)"
        raise columns.table.bad_rows(wrong, problem)
    return quaternions


def _from_angles(columns: Columns, positions: Array, level: tuple[str, ...]) -> tuple[Array, str]:
    """(n, 3, 3) rotations from Euler angles, and the convention that was assumed, in words."""
    yaw = "yaw" if "yaw" in columns and (level == _XY or "heading" not in columns) else "heading"
    names = ["roll", "pitch"] * columns.has("roll", "pitch") + [yaw]
    angles = columns.values(*names)
    angles[~np.isfinite(angles)] = np.nan
    unit = next(filter(None, map(columns.unit, names)), None) or _angle_unit(angles)
    in_degrees = unit.startswith("deg")
    angles *= [DEGREE if in_degrees and not columns.unit(name) else 1.0 for name in names]
    angles = np.pad(angles, ((0, 0), (3 - len(names), 0)))
    rotations = so3.from_roll_pitch_yaw(angles)

    nautical = yaw == "heading"
    known = np.isfinite(angles + positions).all(axis=1)
    if level != _XY and known.sum() > 1:  # Here either word is in use for either convention.
        track = geodesy.to_local(positions[known])[0] if level == _GEODETIC else positions[known]
        usually = nautical or "down" in columns or angles[known, 2].max() > np.pi + 0.01
        nautical = is_north_east_down(track, rotations[known], usually=usually)
    words = _NAUTICAL if nautical else _REP_103
    convention = f"angles in {'degrees' if in_degrees else 'radians'}: {words}"
    return geodesy.from_nautical(angles) if nautical else rotations, convention


def _angle_unit(angles: Array) -> str:
    """Degrees if an angle passes a full turn of radians, unless it is an unwrapped yaw."""
    known = angles[np.isfinite(angles).all(axis=1)]
    tilt, yaw = np.abs(known[:, :-1]).max(initial=0.0), np.abs(known[:, -1]).max(initial=0.0)
    if tilt > 2 * np.pi + 0.01 or yaw > 45:
        return "deg"
    unwrapped = len(known) > 1 and np.ptp(known[:, -1]) > np.pi and 0 < tilt < 0.5
    return "deg" if yaw > 2 * np.pi + 0.01 and not unwrapped else "rad"


def _sigmas(columns: Columns) -> Array | None:
    """(n, 3) as stated, or else as is typical of the fix's quality; infinite for no fix."""

    def stated(*names: str) -> Array | None:
        name = next((name for name in names if name in columns), None)
        return columns.values(name, sparse=True)[:, 0] if name else None

    east, north = (stated(f"sigma_{axis}", "sigma_xy") for axis in "xy")
    up, hdop = stated("sigma_z"), stated("hdop")
    codes = columns.table.cells(columns.place("quality")) if "quality" in columns else []
    typical = None
    if any(codes) and all(re.fullmatch(r"(\d([.,]0*)?)?", code) for code in codes):
        typical = fix_sigmas(columns.values("quality")[:, 0], 1.0 if hdop is None else hdop)
    elif hdop is not None:
        typical = fix_sigmas(np.ones(len(hdop)), hdop)
    if east is None or north is None:
        return typical
    sigmas = np.column_stack([east, north, VERTICAL_DILUTION[2] * east if up is None else up])
    return sigmas if typical is None else np.where(np.isinf(typical), np.inf, sigmas)
