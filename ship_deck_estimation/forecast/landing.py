"""Whether the closing speed will stay under a limit. This is advice, and no safety function."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.forecast.forecaster import CLOSING_SPEED, MAX_HORIZON_S, Forecast

_CHECKS = 41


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


class Verdict(str, Enum):
    """`unknown` is no permission."""

    CLEAR = "clear"
    WAIT = "wait"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Advice:
    """The verdict, and the highest closing speed expected in the window, margin included."""

    verdict: Verdict
    peak_speed_m_s: float = math.nan


def advise(forecast: Forecast | None, settings: LandingSettings) -> Advice:
    """The advice for the window that begins at the forecast's time."""
    if forecast is None:
        return Advice(Verdict.UNKNOWN)
    values, sigmas = forecast.at(forecast.t + np.linspace(0, settings.window_s, _CHECKS))
    peak = float((values + settings.margin_sigmas * sigmas)[:, CLOSING_SPEED].max())
    if math.isnan(peak):
        return Advice(Verdict.UNKNOWN)
    return Advice(Verdict.CLEAR if peak < settings.speed_limit_m_s else Verdict.WAIT, peak)
