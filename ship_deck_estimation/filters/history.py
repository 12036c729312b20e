"""The last seconds of one signal, in time order however its samples arrive."""

import math

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.compiled import compiled

HORIZON_S = 1.0
"""A sample that comes later than this is dropped."""

_KEPT_S = HORIZON_S + 1.0
_SHORTEST_SILENCE_S = 0.12
_LONGEST_SILENCE_S = 0.5
_SILENT_PERIODS = 2.5
_NOISE_SAMPLES = 64


class History:
    """Rows of a time and `width` values."""

    def __init__(self, width: int) -> None:
        self._buffer: Array = np.zeros((256, 1 + width))
        self._count = 0
        self.newest_t = -math.inf

    @property
    def rows(self) -> Array:
        """(N, 1 + width), oldest first."""
        return self._buffer[: self._count]

    def add(self, t: float, values: Array) -> float:
        """Returns the time after which the signal has changed: infinite for a dropped sample."""
        if t < self.newest_t - HORIZON_S or not math.isfinite(t + values.sum()):
            return math.inf
        if self._count == len(self._buffer):
            kept = self.rows[self.rows[:, 0] > self.newest_t - _KEPT_S]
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
    """Write the signal's mean between two times into `mean`.

    The signal is linear between samples, and held after the last. Returns how far the interval is
    from the nearest sample: infinite where the sensor was silent.
    """
    t = (start + end) / 2
    low = _count_until(rows, t)
    if low == 0:
        return math.inf
    before, after = low - 1, min(low, len(rows) - 1)
    period = (rows[before, 0] - rows[max(before - 4, 0), 0]) / max(min(before, 4), 1)
    silence = min(max(_SILENT_PERIODS * period, _SHORTEST_SILENCE_S), _LONGEST_SILENCE_S)
    gap, age = rows[after, 0] - rows[before, 0], t - rows[before, 0]
    if age > silence:
        return math.inf

    # A sensor much faster than the filter's step is averaged, lest its vibration alias.
    first, last = low, low
    while first > 0 and rows[first - 1, 0] >= start:
        first -= 1
    while last < len(rows) and rows[last, 0] < end:
        last += 1
    share = age / gap if 0 < gap <= silence else 0.0
    for k in range(len(mean)):
        mean[k] = (1 - share) * rows[before, k + 1] + share * rows[after, k + 1]
        if last - first > 2:
            mean[k] = 0.0
            for row in range(first, last):
                mean[k] += rows[row, k + 1] / (last - first)
    return min(age, gap - age) if share else age


@compiled
def noise_density(rows: Array, t: float, column: int) -> float:
    """The variance times the period of the noise in three columns, just before a time.

    Second differences leave the sea out, and keep the noise and the vibration of engines.
    """
    end = _count_until(rows, t)
    start = max(end - _NOISE_SAMPLES, 0)
    if end - start < 8:
        return 0.0
    total = 0.0
    period = (rows[end - 1, 0] - rows[start, 0]) / (end - 1 - start)
    for row in range(start + 2, end):
        if rows[row, 0] - rows[row - 2, 0] < 3 * period:
            for k in range(column + 1, column + 4):
                total += (rows[row, k] - 2 * rows[row - 1, k] + rows[row - 2, k]) ** 2
    return total / 18 / (end - start - 2) * min(period, _SHORTEST_SILENCE_S)


@compiled
def _count_until(rows: Array, t: float) -> int:
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle, 0] <= t else (low, middle)
    return low
