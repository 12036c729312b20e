"""A recorded gyro's angle increments between any times, with its bad samples left out."""

from typing import Any

import numpy as np

from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.geometry.integration import RunningIntegral

_MAX_GYRO_GAP_S = 0.25
# The rate is averaged this far to each side, so that its noise does not look like motion.
SMOOTHING_S = 0.04
_NOISE_BAND_HZ = 5.0
# A spike exceeds this many usual steps plus this many rad/s, which allows for coarse gyros.
_SPIKE, _LEAST_SPIKE = 10.0, 0.01


class GyroTrack:
    """A gyro's rates (N, 3) at times (N,), which may be NaN, spikes, repeated and unordered."""

    def __init__(self, t: Array, rates: Array) -> None:
        finite = np.isfinite(t) & np.isfinite(rates).all(axis=1)
        t, first = np.unique(t[finite], return_index=True)
        rates = rates[finite][first]
        healthy = ~_spikes(rates)
        self.t, self.rates = t[healthy], rates[healthy]
        self._angles = RunningIntegral(self.t, self.rates)
        self._gaps = running_sum(np.diff(self.t) > _MAX_GYRO_GAP_S)

    def increments(self, t: Array) -> Array:
        """(N - 1, 3) the integral of the rate from each time to the next."""
        return np.diff(self._angles.at(t), axis=0)

    def covers(self, t: Array) -> Mask:
        """(N - 1,) whether there are samples all the way from each time to the next."""
        begin = np.interp(t[:-1] - SMOOTHING_S, self.t, self._gaps, np.nan, np.nan)
        return begin == np.interp(t[1:] + SMOOTHING_S, self.t, self._gaps, np.nan, np.nan)

    def noise_alone(self, rng: np.random.Generator) -> "GyroTrack":
        """A gyro as noisy as this one, at rest."""
        white = GyroTrack(self.t, rng.standard_normal(self.rates.shape))
        return GyroTrack(self.t, white.rates * (self._noise_floor() / white._noise_floor()))

    def _noise_floor(self) -> float:
        """The median of the spectrum, which narrow bands from waves and vibration do not move."""
        dt = np.diff(self.t)
        changes = np.diff(self.rates, axis=0) * (dt < _MAX_GYRO_GAP_S)[:, None]
        spectrum = np.abs(np.fft.rfft(changes * np.hanning(len(dt))[:, None], axis=0))
        return float(np.median(spectrum[: int(_NOISE_BAND_HZ * np.median(dt) * len(dt)) + 1]))


def _spikes(rates: Array) -> Mask:
    """(N,) the samples that stand alone, far from both their neighbours."""
    spikes = np.zeros(len(rates), bool)
    if len(rates) > 2:
        usual = np.median(np.abs(np.diff(rates, axis=0)), axis=0).max()
        middle = np.median([rates[:-2], rates[1:-1], rates[2:]], axis=0)
        spikes[1:-1] = np.abs(rates[1:-1] - middle).max(axis=1) > _SPIKE * usual + _LEAST_SPIKE
    return spikes


def running_sum(values: Any) -> Any:
    """(N + 1, ...) the sum of the values (N, ...) before each place."""
    sums = np.cumsum(values, axis=0)
    return np.concatenate([np.zeros((1, *sums.shape[1:]), sums.dtype), sums])
