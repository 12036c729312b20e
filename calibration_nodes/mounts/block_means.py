"""A long memory of one signal, whose size does not depend on the sensor's rate."""

import math
from collections import deque

import numpy as np

from ship_deck_estimation.geometry.arrays import Array

_BLOCK_S = 0.05
_MOST_BLOCK_SAMPLES = 1000


class BlockMeans:
    """The means of a time and some values over each twentieth of a second, for `memory_s`."""

    def __init__(self, memory_s: float) -> None:
        self._means: deque[list[float]] = deque(maxlen=round(memory_s / _BLOCK_S))
        self._open: list[tuple[float, ...]] = []

    @property
    def rows(self) -> Array:
        """(N, 1 + values), in the order of arrival."""
        return np.array(self._means)

    @property
    def last_t(self) -> float:
        """The time of the last row."""
        return self._means[-1][0] if self._means else -math.inf

    def add(self, t: float, *values: float) -> None:
        """Take a sample, unless it holds NaN."""
        if not math.isfinite(t + sum(values)):
            return
        rows = self._open
        if rows and (abs(t - rows[0][0]) >= _BLOCK_S or len(rows) >= _MOST_BLOCK_SAMPLES):
            self._means.append([sum(column) / len(rows) for column in zip(*rows, strict=True)])
            rows.clear()
        rows.append((t, *values))
