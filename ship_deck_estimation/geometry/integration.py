"""The integral of a sampled signal between any two times, such as a gyro's angle increments."""

import numpy as np

from ship_deck_estimation.geometry.arrays import Array


class RunningIntegral:
    """The trapezoidal integral of `values` (n, ...) over increasing `times` (n,).

    Attributes:
        increments: (n - 1, ...) from each sample to the next.
    """

    def __init__(self, times: Array, values: Array) -> None:
        self._times = times
        self.increments: Array = (0.5 * (values[1:] + values[:-1]).T * np.diff(times)).T
        zero = np.zeros((1, *values.shape[1:]))
        self._sums = np.concatenate([zero, np.cumsum(self.increments, axis=0)])

    def at(self, times: Array) -> Array:
        """(m, ...) from the first sample to each of (m,) times. Past either end it is constant."""
        columns = self._sums.reshape(len(self._sums), -1).T
        sums = np.column_stack([np.interp(times, self._times, column) for column in columns])
        return sums.reshape(len(times), *self._sums.shape[1:])
