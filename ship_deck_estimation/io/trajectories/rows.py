"""From stamped rows, as files and topics deliver them, to a trajectory that is in order."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import geodesy, se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.messages.bursts import LONGEST_BURST_S, Bursts
from ship_deck_estimation.io.trajectories.conventions import geodetic_order

# Sorting two runs into one zigzags between them, which lengthens the path at least this much.
_ZIGZAG = 3.0
_FEWEST_RUN_ROWS = 10
# A pause this long, and longer than all else in the recording, is between two runs.
_LONG_PAUSE_S = 60.0
# Larger numbers than this are a tracker's "no result", not a place or a time.
_NO_RESULT = 1e12
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rows:
    """Samples in the order of their arrival.

    Attributes:
        name: The sensor's name.
        source: The file or topic, for messages.
        stamps_s: (n,) in any order, and NaN where missing.
        values: (n, 7) position and quaternion x, y, z, w, or (n, 3) turn rates; NaN where lost.
        segments: (n,) as in `Trajectory`.
        place: Names a row for the user, such as "line 7".
        sigmas_m: (n, 3) of each position; 0 or NaN where unknown, and infinite for no fix.
        geodetic: Whether a position is latitude and longitude in degrees, and height.
        stamped, conventions: As in `Trajectory`.
    """

    name: str
    source: str
    stamps_s: Array
    values: Array
    segments: Indices
    place: Callable[[int], str]
    sigmas_m: Array | None = None
    geodetic: bool = False
    stamped: bool = True
    conventions: tuple[str, ...] = ()


def unstamped_rows(name: str, source: str, values: Array) -> Rows:
    """(n, 7) poses whose times are their rows' numbers."""
    order, segments = np.arange(len(values), dtype=float), np.zeros(len(values), dtype=np.int64)
    return Rows(name, source, order, values, segments, lambda n: f"pose {n + 1}", stamped=False)


def recording_from(rows: Rows) -> Trajectory | GyroLog:
    """The rows in order of time, without the lost and the repeated ones."""
    is_pose = rows.values.shape[1] == 7
    oriented = bool(np.nan_to_num(rows.values[:, 3:]).any())
    rows = _filled_in(rows, oriented) if is_pose else rows
    usable = (np.abs(rows.values) < _NO_RESULT).all(axis=1) & (np.abs(rows.stamps_s) < _NO_RESULT)
    if is_pose:
        usable &= rows.values[:, 3:].any(axis=1)
    if rows.sigmas_m is not None:
        usable &= ~np.isinf(rows.sigmas_m).any(axis=1)
    if rows.geodetic:  # Receivers send 0, 0 until they have a fix.
        usable &= rows.values[:, :2].any(axis=1)
    kept = np.flatnonzero(usable)
    if len(kept) < 2:
        raise InputError(f"{rows.source} has {len(kept)} usable samples: record for longer.")
    # A float64 stamp is good to 0.2 µs. Rounding makes the result the same in any unit.
    epoch_s = int(np.floor(np.median(rows.stamps_s[kept])))
    times = np.round(rows.stamps_s[kept] - epoch_s, 6)
    _refuse_two_runs(rows, kept, times)
    if not is_pose and np.quantile(np.diff(times), 0.99) < LONGEST_BURST_S:
        times = np.array(list(map(Bursts().time, times.tolist())))
    times, firsts = np.unique(times, return_index=True)
    _refuse_coarse_stamps(rows, kept, len(times))
    kept = kept[firsts]
    epoch_s, times = epoch_s + int(np.floor(times[0])), times - np.floor(times[0])

    values = rows.values[kept]
    if not is_pose:
        return GyroLog(rows.name, times, values, epoch_s)
    poses = se3.from_parts(so3.from_quaternion_xyzw(values[:, 3:]), values[:, :3])
    restarts = (np.diff(rows.segments[kept]) != 0) | _long_pause(rows, kept, times)
    trajectory = Trajectory(
        rows.name,
        times,
        poses,
        epoch_s,
        np.r_[0, np.cumsum(restarts)],
        None if rows.sigmas_m is None else _known_sigmas(rows.sigmas_m[kept]),
        oriented,
        rows.stamped,
        conventions=rows.conventions,
        lost_at_end=int(usable[::-1].argmax()),
    )
    return _in_metres(trajectory, rows)


def _filled_in(rows: Rows, oriented: bool) -> Rows:
    """Poses with zero for a height, and the identity for an orientation, that no row has."""
    values = rows.values.copy()
    if np.isnan(values[:, 2]).all():
        values[:, 2] = 0.0
    if not oriented:
        values[:, 3:] = 0.0, 0.0, 0.0, 1.0
    return replace(rows, values=values)


def _known_sigmas(sigmas_m: Array) -> Array | None:
    """A fix of unknown quality gets the largest sigmas of the others."""
    known = np.asarray((sigmas_m > 0).all(axis=1))
    return np.where(known[:, None], sigmas_m, sigmas_m[known].max(axis=0)) if known.any() else None


def _in_metres(trajectory: Trajectory, rows: Rows) -> Trajectory:
    """The trajectory with any latitude and longitude as east, north and up of its first fix."""
    positions, rotations = trajectory.positions, trajectory.rotations
    order, words = [0, 1, 2], "latitude and longitude on WGS 84"
    if not rows.geodetic:
        found = geodetic_order(trajectory.times, positions, rotations) if rows.stamped else None
        if found is None:
            return trajectory
        order, words = found, f"{words} in {'y and x' if found[0] else 'x and y'}"
    if np.any(np.abs(positions[:, order[:2]]) > (90, 360)):
        raise InputError(
            f"{rows.source} has a latitude beyond 90° or a longitude beyond 360°: "
            "give both in decimal degrees."
        )
    positions, R_local_enu = geodesy.to_local(positions[:, order])
    if trajectory.attitude == "heading":  # The heading stays level, as it was given.
        R_local_enu = so3.exp(so3.log(R_local_enu) * [0, 0, 1])
    if trajectory.attitude != "none":
        rotations = R_local_enu @ rotations
    conventions = (*trajectory.conventions, words)
    poses = se3.from_parts(rotations, positions)
    return replace(trajectory, poses=poses, geodetic=True, conventions=conventions)


def _refuse_two_runs(rows: Rows, kept: Indices, times: Array) -> None:
    if np.all(np.diff(times) >= 0) or len(kept) < 2 * _FEWEST_RUN_ROWS:
        return
    values = np.abs(rows.values[kept])  # A quaternion may change its sign at any row.
    as_given, in_order = (
        np.sort(np.linalg.norm(np.diff(each, axis=0), axis=1))[:-2].sum()
        for each in (values, values[np.argsort(times, kind="stable")])
    )
    if in_order > _ZIGZAG * as_given:
        restart = int(kept[np.diff(times).argmin() + 1])
        raise InputError(
            f"{rows.source} holds two runs: time starts again at {rows.place(restart)}. "
            "Split it there, and give one run."
        )


def _refuse_coarse_stamps(rows: Rows, kept: Indices, distinct: int) -> None:
    if distinct > max(1, len(kept) // 2):
        return
    if distinct < 2 or len(np.unique(rows.values[kept], axis=0)) > 3 * distinct:
        raise InputError(
            f"{rows.source} has only {distinct} different stamps for {len(kept)} samples: "
            "export it again with all the digits of each stamp."
        )


def _long_pause(rows: Rows, kept: Indices, times: Array) -> Mask:
    """(n - 1,) where a second run seems to follow the first, in a world frame of its own."""
    pauses = np.diff(times)
    long = pauses > max(_LONG_PAUSE_S, 0.5 * (times[-1] - times[0]))
    if long[_FEWEST_RUN_ROWS:-_FEWEST_RUN_ROWS].any():
        _log.warning(
            "%s seems to hold two runs: the second starts %.0f s later, at %s. "
            "Split it there unless both are on one clock.",
            rows.source,
            pauses.max(),
            rows.place(int(kept[pauses.argmax() + 1])),
        )
    return long
