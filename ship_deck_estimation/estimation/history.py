"""The last seconds of one signal, in time order however its samples arrive."""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled

LATE_S = 1.0
"""A sample that comes later than this is dropped."""

_MARGIN_S = 4.0
# The longest gap that is interpolated; and how long a sample is held before its sensor is silent.
_LONGEST_GAP_S, _LONGEST_HOLD_S = 0.6, 0.13
_NOISE_SAMPLES = 64
# The variance of pure noise stays under this factor times its estimate from second differences.
_CHANCE_SPREAD = 1.5


class History:
    """Rows of a time and `width` values, kept for a little longer than `span_s`."""

    def __init__(self, width: int, span_s: float = 0.0) -> None:
        self._kept_s = span_s + _MARGIN_S
        self._buffer: Array = np.zeros((256, 1 + width))
        self._count = 0
        self.newest_t = -math.inf

    @property
    def rows(self) -> Array:
        """(N, 1 + width), oldest first."""
        return self._buffer[: self._count]

    def add(self, t: float, values: Array) -> float:
        """Returns the time after which the signal has changed: infinite for a dropped sample."""
        if t < self.newest_t - LATE_S or not math.isfinite(sum(values.tolist(), t)):
            return math.inf
        if self._count == len(self._buffer):
            kept = self.rows[self.rows[:, 0] > self.newest_t - self._kept_s]
            self._buffer, self._count = np.concatenate([kept, np.zeros_like(kept)]), len(kept)
        buffer, place = self._buffer, self._count
        if t <= self.newest_t:
            place = int(np.searchsorted(self.rows[:, 0], t))
            if buffer[place, 0] == t:
                return math.inf
            buffer[place + 1 : self._count + 1] = buffer[place : self._count]
        buffer[place, 0], buffer[place, 1:] = t, values
        self._count += 1
        self.newest_t = max(self.newest_t, t)
        return buffer[place - 1, 0] if place else -math.inf


@compiled
def mean_over(rows: Array, start: float, end: float, mean: Array) -> float:
    """Write the signal's mean between two times into `mean`: linear between samples, then held.

    Returns a squared gap (s²). Times the diffusion from `roughness`, it is the noise density of
    the error of interpolating or holding. It is infinite where the sensor was silent.
    """
    t = (start + end) / 2
    after = count_until(rows, t)
    if after == 0:
        return math.inf
    age = t - rows[after - 1, 0]
    gap = rows[after, 0] - rows[after - 1, 0] if after < len(rows) else math.inf
    if gap > _LONGEST_GAP_S and age > _LONGEST_HOLD_S:
        return math.inf

    mean[:] = 0.0
    low, row = start, count_until(rows, start)
    while True:
        high = min(rows[row, 0], end) if row < len(rows) else end
        first, second = max(row - 1, 0), min(row, len(rows) - 1)
        step = rows[second, 0] - rows[first, 0]
        share = ((low + high) / 2 - rows[first, 0]) / step if 0 < step <= _LONGEST_GAP_S else 0.0
        weight = (high - low) / (end - start) if end > start else 1.0
        for k in range(len(mean)):
            mean[k] += weight * ((1 - share) * rows[first, k + 1] + share * rows[second, k + 1])
        if high >= end:
            return gap**2 / 12 if gap <= _LONGEST_GAP_S else age**2
        low, row = high, row + 1


@compiled
def roughness(rows: Array, t: float, column: int) -> tuple[float, float, float]:
    """Three columns' white noise density, diffusion and share of signal, just before a time.

    Second differences leave the sea out of the density, and keep the vibration of engines. The
    diffusion is the mean square change per second, as if the signal were a random walk.
    """
    end = count_until(rows, t)
    start = max(end - _NOISE_SAMPLES, 0)
    if end - start < 8:
        return 0.0, 0.0, 0.0
    bends = changes = squares = 0.0
    sums = np.zeros(3)
    period = (rows[end - 1, 0] - rows[start, 0]) / (end - 1 - start)
    for row in range(start + 2, end):
        for k in range(column + 1, column + 4):
            changes += (rows[row, k] - rows[row - 1, k]) ** 2
            sums[k - column - 1] += rows[row, k]
            squares += rows[row, k] ** 2
            if rows[row, 0] - rows[row - 2, 0] < 3 * period:
                bends += (rows[row, k] - 2 * rows[row - 1, k] + rows[row - 2, k]) ** 2
    count = end - start - 2
    noise = bends / 18 / count
    spread = (squares - (sums[0] ** 2 + sums[1] ** 2 + sums[2] ** 2) / count) / 3 / count
    share = max(0.0, 1 - _CHANCE_SPREAD * noise / spread) if spread > 1e-12 else 0.0
    return noise * min(period, _LONGEST_HOLD_S), changes / 3 / count / period, share


@compiled
def count_until(rows: Array, t: float) -> int:
    """How many rows are not later than `t`."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle, 0] <= t else (low, middle)
    return low
