"""The forecaster over a whole record, and its score in hindsight."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.forecast.forecaster import (
    MAX_GAP_S,
    Forecast,
    Forecaster,
    ForecastSettings,
    MotionSample,
)
from ship_deck_estimation.forecast.landing import LandingSettings
from ship_deck_estimation.geometry.arrays import Array, Mask

LEARNING_S = 120.0
"""Scores leave out the start of a record."""


@dataclass(frozen=True)
class ForecastScore:
    """The RMS error; the same as a share of the signal's standard deviation; and its honesty."""

    rms: float
    relative: float
    beyond_two_sigma: float


class LandingScore(NamedTuple):
    """Shares of the time with advice; and the share of the time advised clear that was not."""

    advised_clear: float
    clear_in_hindsight: float
    wrongly_clear: float


def forecasts(
    t: Array, motion: Array, settings: ForecastSettings | None = None
) -> Iterator[tuple[slice, Forecast | None]]:
    """Each run of rows with its forecast, from stamps (N,) and `MotionSample`'s values (N, 3 or 4).

    The forecasts' times are seconds after the first stamp.
    """
    forecaster, held, first = Forecaster(settings), None, 0
    for row, values in enumerate(np.column_stack([t - t[:1], motion])):
        forecast = forecaster.update(MotionSample(*values.tolist()))
        if forecast is not held:
            yield slice(first, row), held
            held, first = forecast, row
    yield slice(first, len(t)), held


def forecast_series(
    t: Array, motion: Array, horizon_s: float, settings: ForecastSettings | None = None
) -> tuple[Array, Array]:
    """Values and sigmas, shaped as `motion`, as foreseen at each stamp for `horizon_s` later."""
    result = np.full((2, *motion.shape), np.nan)
    for rows, forecast in forecasts(t, motion, settings):
        if forecast:
            foreseen = forecast.at(t[rows] - t[0] + horizon_s)
            result[:, rows] = np.array(foreseen)[..., : motion.shape[1]]
    return result[0], result[1]


def score_forecasts(
    t: Array, signal: Array, values: Array, sigmas: Array, horizon_s: float
) -> ForecastScore | None:
    """One signal's forecasts (N,) against what it then did. None for a short or still record."""
    due = t + horizon_s
    after = np.clip(np.searchsorted(t, due), 1, len(t) - 1)
    errors = values - np.interp(due, t, signal, right=np.nan)
    rows = np.isfinite(errors) & (t >= t[0] + LEARNING_S) & (t[after] - t[after - 1] <= MAX_GAP_S)
    if not rows.any() or not np.nanstd(signal) > 0:
        return None
    rms = float(np.sqrt(np.mean(errors[rows] ** 2)))
    beyond = float(np.mean(np.abs(errors[rows]) > 2 * sigmas[rows]))
    return ForecastScore(rms, rms / float(np.nanstd(signal)), beyond)


def actual_peaks(t: Array, speeds: Array, window_s: float) -> Array:
    """(N,): the highest of the `speeds` (N,) in each coming window; NaN unless all are known."""
    ends = np.searchsorted(t, t + window_s)
    spans = np.column_stack([np.arange(len(t)), ends]).ravel()
    peaks = np.maximum.reduceat(np.append(speeds, np.nan), spans)[::2]
    return np.where(ends < len(t), peaks, np.nan)


def landing_score(clear: Mask, actual: Array, landing: LandingSettings) -> LandingScore:
    """From (N,) where the advice was `clear`, and `actual_peaks`. A share of no cases is NaN."""
    known = np.isfinite(actual)
    advised, possible = clear[known], actual[known] < landing.speed_limit_m_s
    cases = advised, possible, ~possible[advised]
    return LandingScore(*(float(each.mean()) if len(each) else np.nan for each in cases))
