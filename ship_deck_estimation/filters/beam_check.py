"""Notices that the lidar's clock or direction is far from what was given.

The tracked lines give the camera's height up to scale, and that height over the lidar's range is
the cosine between the beam and the deck's normal. The range filter would take a gross fault for
cargo in the beam. Here a fault is named only if it explains the readings, and cargo does not.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.arrays import Array, Mask
from ship_deck_estimation.estimates import Sighting
from ship_deck_estimation.filters.beam import SILENCE_S, is_jump
from ship_deck_estimation.filters.block_means import BlockMeans
from ship_deck_estimation.mounts import Mounts
from ship_deck_estimation.recordings.samples import RangeSample

_MEMORY_S = 16.0
_SIGHTING_EVERY_S = 0.09
# A verdict needs this long, and one that rests on a whole wave is replaced only by another such.
_SHORTEST_S, _WAVE_S = 1.5, 8.0
# The next check comes after this share of the time that the last one saw.
_PAUSE_SHARE = 0.15
# For a second or two, the load or the side of a box can pass for a fault. So a verdict on less
# than a wave lapses this long after the next check is due, unless that confirms it.
_GRACE_S = 0.3
# A delay counts if it leaves this many sightings with a reading, and this share of the most.
_LEAST_SIGHTINGS, _LEAST_SHARE = 10, 0.6
# A sound lidar has the benefit of the doubt: what misses by this many sigmas may be cargo.
_TRIMS, _OUTLIER = 3, 2.5
_DELAYS_S = np.linspace(-0.9, 0.9, 73)
# The range filter allows for a delay up to this, and a deck's camber can pass for such an angle.
_TOLERATED_S, _TOLERATED_ANGLE = 0.11, math.radians(5.0)
# Readings this share away from the usual one are of the load, or of the sea.
_OTHER_SURFACE = 0.15
# A fault must fit within a deck's unevenness, and this many times better than a sound lidar.
_UNEVENNESS_M, _DECISIVE = 0.02, 3.0
_LEAST_COSINE = 0.1


@dataclass(frozen=True)
class _Fit:
    """The delay that fits best, the coefficients there, the RMS misfit, and the sightings used."""

    delay_s: float
    coefficients: Array
    misfit_m: float
    used: Mask


class BeamCheck:
    """Readings and sightings go in; a reason not to use the distance may come out."""

    def __init__(self, mounts: Mounts) -> None:
        self._fault: str | None = None
        self._lapses_t = -math.inf
        self._mounts = mounts
        self._ranges = BlockMeans(_MEMORY_S)
        self._sightings: deque[list[float]] = deque()
        self._lock = -1
        self._due_t, self._judged_s = -math.inf, _SHORTEST_S

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading that is no spike."""
        self._ranges.add(sample.t, sample.range_m)

    def add_sighting(self, sighting: Sighting) -> None:
        """Take what an image has shown. Each lock has a scale of its own, and so starts afresh."""
        seen, t, normal = self._sightings, sighting.t, sighting.R_camera_deck[:, 2]
        if sighting.anchor is None or (seen and t < seen[-1][0] + _SIGHTING_EVERY_S):
            return
        while seen and (sighting.lock != self._lock or seen[0][0] < t - _MEMORY_S):
            seen.popleft()
        height = -float(normal @ sighting.anchor)
        if not 0 < height < math.inf:
            return
        self._lock = sighting.lock
        seen.append([t, height, *normal.tolist()])
        span_s = t - seen[0][0]
        if t >= self._due_t and span_s >= self._judged_s and self._ranges.last_t > seen[0][0]:
            self._due_t = t + _PAUSE_SHARE * span_s
            self._judge(span_s)

    def fault(self, t: float) -> str | None:
        """What is wrong at this time, with its remedy."""
        return self._fault if t < self._lapses_t else None

    def _judge(self, span_s: float) -> None:
        fits = _explanations(np.array(self._sightings), self._ranges.rows, self._mounts)
        if fits and min(fit.misfit_m for fit in fits) < _UNEVENNESS_M:
            self._fault = _fault(*fits, self._mounts.beam_direction)
            self._judged_s = min(span_s, _WAVE_S)
            self._lapses_t = self._due_t + _GRACE_S if span_s < _WAVE_S else math.inf


def _explanations(seen: Array, readings: Array, mounts: Mounts) -> tuple[_Fit, _Fit, _Fit] | None:
    """The fits of a sound lidar, a late one, and one that may be turned too; None if too few."""
    t, heights, normals = seen[:, 0], seen[:, 1], seen[:, 2:]
    ranges = _ranges_at(readings, t + _DELAYS_S[:, None])
    if not np.isfinite(ranges).any():
        return None
    usual = np.nanmedian(ranges / heights)
    ranges[np.abs(ranges / heights / usual - 1) > _OTHER_SURFACE] = np.nan
    cosines = -normals @ mounts.beam_direction
    metres_per_unit = usual * max(cosines.mean(), _LEAST_COSINE)
    heights = heights + normals @ mounts.beam_point(0.0) / metres_per_unit

    turned = _fit(heights, ranges, -normals)
    if turned is None:
        return None
    ranges[:, ~turned.used] = np.nan
    late = _fit(heights, ranges, cosines[:, None])
    ranges[np.abs(_DELAYS_S) > _TOLERATED_S] = np.nan
    # Cargo under the beam, or under the lines, adds a constant to the height.
    sound = _fit(heights, ranges, np.column_stack([cosines, cosines / heights]), _TRIMS)
    return (sound, late, turned) if sound and late else None


def _fault(sound: _Fit, late: _Fit, turned: _Fit, beam: Array) -> str | None:
    if sound.misfit_m < _UNEVENNESS_M:
        return None
    if sound.misfit_m > _DECISIVE * late.misfit_m and abs(late.delay_s) > _TOLERATED_S:
        lag = f"{abs(late.delay_s):.2f} s {'later' if late.delay_s > 0 else 'earlier'}"
        return (
            f"The lidar is stamped about {lag} than the images, so the deck counts as lost: "
            "make each driver stamp the time of measurement, on one clock."
        )
    direction = turned.coefficients
    angle = math.atan2(np.linalg.norm(np.cross(direction, beam)), direction @ beam)
    if sound.misfit_m > _DECISIVE * turned.misfit_m and angle > _TOLERATED_ANGLE:
        return (
            f"The lidar's beam seems to point {math.degrees(angle):.0f}° from its given mount, so "
            "the deck counts as lost: check the mount, and that the beam is on the deck."
        )
    return None


def _ranges_at(rows: Array, t: Array) -> Array:
    """The range at the times (...), from rows of time and range; NaN in silences and at jumps."""
    times, ranges = rows[np.argsort(rows[:, 0])].T
    dt = np.diff(times)
    jumps = np.fromiter(map(is_jump, np.diff(ranges).tolist(), dt.tolist()), bool)
    breaks = np.r_[0, np.cumsum(jumps | (dt > SILENCE_S))]
    unbroken = np.interp(t, times, breaks, np.nan, np.nan) % 1 == 0
    return np.where(unbroken, np.interp(t, times, ranges), np.nan)


def _fit(heights: Array, ranges: Array, columns: Array, trims: int = 0) -> _Fit | None:
    """Fit heights (N,) over ranges (delays, N) by columns (N, K), at the best delay."""
    counts = np.isfinite(ranges).sum(axis=1)
    enough = counts >= max(_LEAST_SIGHTINGS, _LEAST_SHARE * counts.max())
    if not enough.any():
        return None
    used, ranges = np.isfinite(ranges[enough]), np.nan_to_num(ranges[enough])
    # Each row is the predicted cosine over the measured one, so its misfit is a share of the range.
    design = (ranges / heights)[..., None] * columns
    weights = used.astype(float)
    for _ in range(1 + trims):
        weighted = (design * weights[..., None]).swapaxes(1, 2)
        coefficients = np.linalg.pinv(weighted @ design) @ weighted.sum(axis=2, keepdims=True)
        squares = (((design @ coefficients)[..., 0] - 1) * ranges) ** 2
        variances = (weights * squares).sum(axis=1) / (weights.sum(axis=1) - columns.shape[1])
        weights = used * (squares <= _OUTLIER**2 * variances[:, None])
    best = int(variances.argmin())
    misfit_m = math.sqrt(variances[best])
    return _Fit(_DELAYS_S[enough][best], coefficients[best, :, 0], misfit_m, used[best])
