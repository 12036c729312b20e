"""The forecast stage: what the deck will do in the next ten seconds."""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.forecast.autoregression import STEP_S, STEPS_AHEAD, Autoregression
from ship_deck_estimation.geometry.arrays import Array

MAX_HORIZON_S = 10.0
MAX_GAP_S = 2.2
"""Longer silences are not bridged: the lags must fill again."""
ROLL, PITCH, HEAVE, CLOSING_SPEED = range(4)

# The short model answers sooner after a start or a gap; the long one sees the wave groups.
_ORDERS = (6, 24)
_UPDATE_S = 0.195
# Heave this far from its forecast is a spike or a new level, and no wave: it counts as a gap.
_SHOCK_SIGMAS, _LEAST_SHOCK_M = 8.0, 0.05
_OTHER_THREE = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
_KNOTS_S = STEP_S * np.arange(-2, STEPS_AHEAD + 1)


@dataclass(frozen=True)
class ForecastSettings:
    """From the deck's motion to its next seconds."""

    memory_s: float = setting(
        900.0,
        "s",
        "How much past motion the forecast learns from. A shorter time adapts sooner.",
        low=60.0,
        high=86400.0,
    )


@dataclass(frozen=True)
class MotionSample:
    """Radians by REP 103, heave up. Whatever is unknown is NaN; without heave it is no sample."""

    t: float
    roll: float
    pitch: float
    heave_m: float
    closing_speed_m_s: float = math.nan


@dataclass(frozen=True)
class Forecast:
    """The motion as foreseen at `t`. Columns are ROLL, PITCH, HEAVE and CLOSING_SPEED."""

    t: float
    _values: Array
    _sigmas: Array

    def at(self, t: ArrayLike) -> tuple[Array, Array]:
        """Values and sigmas (..., 4) at times (...) up to MAX_HORIZON_S after the newest sample."""
        ahead = np.asarray(t) - self.t
        sigmas = [np.interp(ahead, _KNOTS_S, column) for column in self._sigmas.T]
        return _cubic(_KNOTS_S, self._values, ahead), np.stack(sigmas, axis=-1)


class Forecaster:
    """Samples go in, at 1 Hz or any faster rate; after half a minute, forecasts come out."""

    def __init__(self, settings: ForecastSettings | None = None) -> None:
        self.settings = settings or ForecastSettings()
        self._history: deque[tuple[float, ...]] = deque()
        self._known: tuple[bool, ...] = ()
        self._models: dict[tuple[bool, ...], list[Autoregression]] = {}
        self._forecast: Forecast | None = None

    def update(self, sample: MotionSample) -> Forecast | None:
        """The newest forecast, made five times a second. None while learning, and after a gap."""
        if not math.isfinite(sample.t + sample.heave_m):
            return None
        dt = sample.t - self._history[-1][0] if self._history else math.inf
        if -MAX_GAP_S < dt < _UPDATE_S:
            return self._forecast if dt >= 0 else None
        values = sample.roll, sample.pitch, sample.heave_m, sample.closing_speed_m_s
        known = tuple(map(math.isfinite, values))
        if not 0 < dt <= MAX_GAP_S or known != self._known:
            self._begin_again(known, forget=dt < 0)
        elif self._forecast and _is_shock(sample, self._forecast):
            self._begin_again(known, forget=False)
            for model in self._models[known]:
                model.inflate()
        self._history.append((sample.t, *values))
        while self._history[0][0] < sample.t - max(_ORDERS) * STEP_S - 2 * MAX_GAP_S:
            self._history.popleft()
        self._forecast = self._foresee(sample.t, dt) if len(self._history) > 1 else None
        return self._forecast

    def _begin_again(self, known: tuple[bool, ...], forget: bool) -> None:
        """The models are kept across a gap, and dropped when the clock is set back."""
        self._history.clear()
        self._known = known
        if forget:
            self._models.clear()
        if known not in self._models:
            memory_s = self.settings.memory_s
            self._models[known] = [Autoregression(order, sum(known), memory_s) for order in _ORDERS]

    def _foresee(self, t: float, dt: float) -> Forecast | None:
        history, known = np.array(self._history), np.array(self._known)
        motion = partial(_cubic, history[:, 0], history[:, 1:][:, known])
        answers = [
            answer
            for model in self._models[self._known]
            if (answer := model.update(t, dt, motion, history[0, 0]))
        ]
        if not answers:
            return None
        ahead, spread = _blend(np.array(answers))
        values, sigmas = np.full((2, len(_KNOTS_S), len(known)), np.nan)
        past = motion(t + _KNOTS_S[:-STEPS_AHEAD])
        values[:, known] = np.vstack([past, ahead])
        sigmas[:, known] = np.vstack([np.zeros_like(past), spread])
        return Forecast(t, values, sigmas)


def _is_shock(sample: MotionSample, forecast: Forecast) -> bool:
    values, sigmas = forecast.at([sample.t, max(sample.t, forecast.t + STEP_S)])
    return (
        abs(sample.heave_m - values[0, HEAVE]) > _SHOCK_SIGMAS * sigmas[1, HEAVE] + _LEAST_SHOCK_M
    )


def _blend(answers: Array) -> Array:
    """The models' values and sigmas (models, 2, ...) as one, mostly the better model's.

    The sigma is that of errors that coincide, as they nearly do: the same waves surprise both.
    """
    weights = (answers[:, 1:] + 1e-9) ** -4
    return (weights * answers).sum(axis=0) / weights.sum(axis=0)


def _cubic(knots: Array, values: Array, t: Array) -> Array:
    """Lagrange's cubic through the four nearest of `values` (N, C), at times (...).

    SciPy's splines would add most of a second of imports to every run and every node's restart.
    """
    near = np.clip(np.searchsorted(knots, t) - 2, 0, len(knots) - 4)[..., None] + np.arange(4)
    own, others = knots[near][..., None], knots[near][..., _OTHER_THREE]
    weights = ((np.asarray(t)[..., None, None] - others) / (own - others)).prod(axis=-1)
    return (weights[..., None] * values[near]).sum(axis=-2)
