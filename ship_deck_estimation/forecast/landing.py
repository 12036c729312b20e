"""Whether the closing speed will stay under a limit. This is advice, and no safety function."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.estimates import DeckEstimate, State, Verdict
from ship_deck_estimation.forecast.forecaster import (
    CLOSING_SPEED,
    MAX_GAP_S,
    MAX_HORIZON_S,
    Forecast,
    Forecaster,
    ForecastSettings,
    MotionSample,
)

_CHECKS, _CHECKED_STRIDE = 41, 5
# A forecast has failed when the speed misses it by this many sigmas, and this share of the limit.
_MISS_SIGMAS, _MISS_SHARE = 3.0, 0.1
# Advice comes again when none has failed for about a wave.
_HELD_S = 8.0


@dataclass(frozen=True)
class LandingSettings:
    """From a forecast to advice."""

    speed_limit_m_s: float = setting(
        0.5, "m/s", "The fastest that deck and crane tip may close on each other.", low=0.0
    )
    window_s: float = setting(
        3.0, "s", "How long the speed must stay under the limit.", low=0.5, high=MAX_HORIZON_S
    )
    margin_sigmas: float = setting(
        2.0, "", "The forecast must clear the limit by this many sigmas.", low=0.0, high=10.0
    )


@dataclass(frozen=True)
class Advice:
    """The verdict, and the highest closing speed expected in the window, margin included."""

    verdict: Verdict
    peak_speed_m_s: float = math.nan


class LandingAdviser:
    """The landing spot's motion goes in. Advice comes out, while the forecasts have lately held.

    They do not while the crane manoeuvres, for they know only the waves.
    """

    def __init__(self, settings: LandingSettings, forecast: ForecastSettings | None = None) -> None:
        self.settings, self._forecaster = settings, Forecaster(forecast)
        self._spot = 0
        self._issued: deque[Forecast] = deque()
        self._failed_t, self._advice = -math.inf, Advice(Verdict.UNKNOWN)

    def follow(self, deck: DeckEstimate) -> Advice:
        """As `update`, from the tracker's estimate. There is no advice unless it is `tracking`."""
        if deck.spot and deck.spot.number != self._spot:
            self._spot, self._forecaster = deck.spot.number, Forecaster(self._forecaster.settings)
        motion = deck.roll, deck.pitch, -deck.spot_depth_m, deck.spot_speed_m_s
        advice = self.update(MotionSample(deck.t, *motion))
        # Without a lidar, the state is that of the attitude alone.
        bounded = deck.distance and deck.distance.state.usable
        return advice if deck.state is State.TRACKING and bounded else Advice(Verdict.UNKNOWN)

    def update(self, sample: MotionSample) -> Advice:
        """The advice as of a sample. It changes five times a second at most."""
        forecast, issued = self._forecaster.update(sample), self._issued
        if forecast is None:
            return Advice(Verdict.UNKNOWN)
        if issued and forecast is issued[-1]:
            return self._advice
        while issued and not 0 < sample.t - issued[0].t <= self.settings.window_s + MAX_GAP_S:
            issued.popleft()
        if not issued or self._has_failed(sample):
            self._failed_t = sample.t
        issued.append(forecast)
        held = sample.t > self._failed_t + _HELD_S
        self._advice = advise(forecast if held else None, self.settings)
        return self._advice

    def _has_failed(self, sample: MotionSample) -> bool:
        """Whether the oldest forecast, or one of the later ones, has missed this speed."""
        allowance = _MISS_SHARE * self.settings.speed_limit_m_s
        for forecast in list(self._issued)[::_CHECKED_STRIDE]:
            value, sigma = (each[CLOSING_SPEED] for each in forecast.at(sample.t))
            if abs(sample.closing_speed_m_s - value) > _MISS_SIGMAS * sigma + allowance:
                return True
        return False


def advise(forecast: Forecast | None, settings: LandingSettings) -> Advice:
    """The advice for the window that begins at the forecast's time."""
    if forecast is None:
        return Advice(Verdict.UNKNOWN)
    values, sigmas = forecast.at(forecast.t + np.linspace(0, settings.window_s, _CHECKS))
    peak = float((values + settings.margin_sigmas * sigmas)[:, CLOSING_SPEED].max())
    if math.isnan(peak):
        return Advice(Verdict.UNKNOWN)
    return Advice(Verdict.CLEAR if peak < settings.speed_limit_m_s else Verdict.WAIT, peak)
