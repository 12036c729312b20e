"""What a log does not state: whether x and y are degrees, which way yaw runs, how good a fix is."""

import numpy as np

from ship_deck_estimation.geometry import geodesy, se3, so3
from ship_deck_estimation.geometry.arrays import Array

# A latitude that changed faster than this, in degrees a second, would be flying at 110 m/s.
_FASTEST_DEG_S = 1e-3
# Least ratio of a track's extent to its steps, and of heights in metres to positions in degrees.
_LARGE_RATIO = 10.0
# Another convention is accepted if it makes the direction of travel this much steadier.
_CLEARLY_STEADIER = 2.0
_COURSE_SAMPLES = 200
# Typical level sigmas in metres by GGA's fix quality: plain, differential, PPS, RTK fixed, RTK
# float, simulated and WAAS. The others are no fix, dead reckoning or typed in.
_SIGMA_BY_QUALITY_M = {1: 2.0, 2: 0.5, 3: 2.0, 4: 0.015, 5: 0.3, 8: 2.0, 9: 0.5}
VERTICAL_DILUTION = np.array([1.0, 1.0, 2.0])
"""A fix's sigmas east, north and up, over its level sigma."""


def fix_sigmas(quality: Array, hdop: Array | float = 1.0) -> Array:
    """(n, 3) sigmas in metres from GGA's fix quality; infinite where there was no fix."""
    level_m = np.array([_SIGMA_BY_QUALITY_M.get(code, np.inf) for code in quality.tolist()])
    return np.outer(level_m * np.where(np.greater(hdop, 0), hdop, 1.0), VERTICAL_DILUTION)


def geodetic_order(times: Array, positions: Array, rotations: Array) -> list[int] | None:
    """Which of x, y and z are latitude, longitude and height, or None if they are lengths.

    A track in degrees is smooth, very slow, far from the origin, and small beside its heights.
    """
    level, heights = positions[:, :2], positions[:, 2]
    steps = np.linalg.norm(np.diff(level, axis=0), axis=1)
    extent = np.ptp(level, axis=0).max()
    slow = np.quantile(steps / np.diff(times), 0.95) < _FASTEST_DEG_S
    smooth = extent > _LARGE_RATIO * np.quantile(steps, 0.9) > 0
    remote = np.abs(level).max() > max(1.0, _LARGE_RATIO * extent)
    flat = np.ptp(heights) == 0 or np.ptp(heights) > _LARGE_RATIO * extent
    largest = np.abs(positions).max(axis=0)
    orders = [o for o in ([0, 1, 2], [1, 0, 2]) if np.all(largest[o[:2]] <= (90, 360))]
    if not (slow and smooth and remote and flat and orders):
        return None
    tracks = (geodesy.to_local(positions[:, order])[0] for order in orders)
    spreads = [min(_course_spreads(track, rotations)) for track in tracks]
    return orders[-1] if _CLEARLY_STEADIER * spreads[-1] < spreads[0] else orders[0]


def is_north_east_down(positions: Array, rotations: Array, *, usually: bool) -> bool:
    """Whether the attitudes beside ENU positions are in NED. On a straight track, `usually`."""
    enu, ned = _course_spreads(positions, rotations)
    return ned < _CLEARLY_STEADIER * enu if usually else _CLEARLY_STEADIER * ned < enu


def _course_spreads(positions: Array, rotations: Array) -> tuple[float, float]:
    """How much the direction of travel varies in the body's frame, with attitudes in ENU and NED.

    A vessel or a car travels along one of its own axes. Under the wrong convention, that axis
    seems to swing at twice the rate of turn.
    """
    stride = max(1, len(positions) // _COURSE_SAMPLES)
    travel = np.diff(positions[::stride], axis=0)
    to_body = so3.inverse(rotations[stride // 2 :: stride][: len(travel)])
    spreads = []
    for world in (np.eye(3), geodesy.R_ENU_NED):
        ahead = se3.rotate(to_body, travel @ world)
        powers = np.linalg.eigvalsh(ahead.T @ ahead)
        spreads.append(1.001 - float(powers[-1] / (powers.sum() + 1e-30)))
    return spreads[0], spreads[1]
