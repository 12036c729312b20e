"""A vector autoregression that learns as it goes, and keeps score of its own forecasts."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from ship_deck_estimation.geometry.arrays import Array

STEP_S = 1.0
"""The spacing of the lags and of the forecasts. Hulls do not follow waves shorter than 3 s."""
STEPS_AHEAD = 11

# The prior of Litterman (1986): a coefficient's spread shrinks with its lag, and is smaller on the
# other channels than on the forecast one. The evidence chooses how tight the whole of it is.
_LAG_DECAY = 1.5
_CROSS_SHARE = 0.3
_TIGHTNESSES = np.logspace(-6, 2, 17)
_STILL = 1e-4  # In radians, metres or m/s: a channel that moves less is as good as constant.
_LEAST_ERROR = 1e-3
_REFIT_S = 3.0
_MIN_LEARNT_S = 8.0
_MIN_SCORED_S = 4.0
# Errors are averaged over the last third of the time, up to this, so that early ones are forgotten.
_SCORE_MEMORY_S = 90.0
# Errors are correlated for about a wave, so a sigma from a short time is widened.
_WAVE_S = 8.0


class Autoregression:
    """Forecasts `channels` signals from the last `order` steps of them all."""

    def __init__(self, order: int, channels: int, memory_s: float) -> None:
        self.order = order
        self._channels, self._memory_s = channels, memory_s
        size = (order + 1) * channels + 1
        self._moments = np.zeros((size, size))
        self._weights: Array | None = None
        self._unfitted_s = math.inf
        self._issued: deque[tuple[float, Array]] = deque()
        self._square_errors: Array = np.zeros((STEPS_AHEAD, channels))
        self._scored_s = 0.0

    def update(
        self, t: float, dt: float, motion: Callable[[Array], Array], since: float
    ) -> tuple[Array, Array] | None:
        """Learn from the motion, a function of times from `since` to `t`, and forecast it.

        Returns values and sigmas (STEPS_AHEAD, channels), once its forecasts have been scored.
        """
        self._score(t, dt, motion, since)
        if t - since < self.order * STEP_S:
            return None
        past = motion(t - STEP_S * np.arange(self.order + 1)).ravel()
        self._learn(np.append(past, 1.0), dt)
        if self._weights is None:
            return None
        values = self._iterate(self._weights, past[: -self._channels])
        self._issued.append((t, values))
        if self._scored_s < _MIN_SCORED_S:
            return None
        return values, np.sqrt(self._square_errors * (1 + _WAVE_S / self._score_memory_s))

    def inflate(self) -> None:
        """Double the sigmas now. The scores would widen them only when the forecasts are due."""
        self._square_errors = 4 * self._square_errors + _LEAST_ERROR**2

    @property
    def _score_memory_s(self) -> float:
        return min(self._scored_s, max(self._scored_s / 3, _WAVE_S), _SCORE_MEMORY_S)

    def _score(self, t: float, dt: float, motion: Callable[[Array], Array], since: float) -> None:
        while self._issued and self._issued[0][0] + STEPS_AHEAD * STEP_S <= t:
            issued_t, values = self._issued.popleft()
            if issued_t >= since:
                errors = values - motion(issued_t + STEP_S * np.arange(1, STEPS_AHEAD + 1))
                self._scored_s += dt
                self._square_errors += dt / self._score_memory_s * (errors**2 - self._square_errors)

    def _learn(self, row: Array, dt: float) -> None:
        self._moments *= math.exp(-dt / self._memory_s)
        self._moments += np.outer(dt * row, row)
        self._unfitted_s += dt
        if self._unfitted_s >= _REFIT_S and self._moments[-1, -1] >= _MIN_LEARNT_S:
            self._weights, self._unfitted_s = self._fit(), 0.0

    def _fit(self) -> Array:
        """(order × channels + 1, channels): from the lags, newest first, and a one."""
        n, count = self._channels, self._moments[-1, -1]
        mean = self._moments[-1, :-1] / count
        scatter = self._moments[:-1, :-1] - count * np.outer(mean, mean)
        variances = np.maximum(scatter.diagonal()[:n] / count, 0) + _STILL**2
        spreads = np.arange(1, self.order + 1)[:, None] ** -_LAG_DECAY / np.sqrt(variances)
        slopes = np.empty((self.order * n, n))
        for channel in range(n):
            prior = (spreads * np.where(np.arange(n) == channel, 1.0, _CROSS_SHARE)).ravel()
            gram, cross = scatter[n:, n:] * np.outer(prior, prior), scatter[n:, channel] * prior
            slopes[:, channel] = prior * _ridge(gram, cross, count * variances[channel], count)
        return np.vstack([slopes, mean[:n] - mean[n:] @ slopes])

    def _iterate(self, weights: Array, lags: Array) -> Array:
        n = self._channels
        series = np.concatenate([np.empty(STEPS_AHEAD * n), lags])
        for end in range(STEPS_AHEAD * n, 0, -n):
            series[end - n : end] = series[end : end + len(lags)] @ weights[:-1] + weights[-1]
        return series.reshape(-1, n)[STEPS_AHEAD - 1 :: -1]


def _ridge(gram: Array, cross: Array, square_sum: float, count: float) -> Array:
    """Ridge regression, at the tightness with the greatest marginal likelihood (MacKay 1992)."""
    powers, axes = np.linalg.eigh(gram)
    powers, projected = np.maximum(powers, 0), axes.T @ cross
    explained = (projected**2 / (powers + _TIGHTNESSES[:, None])).sum(axis=1)
    fit_cost = count * np.log(np.maximum(square_sum - explained, 1e-12 * square_sum))
    complexity = np.log1p(powers / _TIGHTNESSES[:, None]).sum(axis=1)
    return axes @ (projected / (powers + _TIGHTNESSES[np.argmin(fit_cost + complexity)]))
