"""A hull's motion in a sea of many waves, which is harder to foresee than a few sinusoids."""

import numpy as np

from ship_deck_estimation.forecast.forecaster import CLOSING_SPEED, ForecastSettings, MotionSample
from ship_deck_estimation.forecast.landing import LandingAdviser, LandingSettings
from ship_deck_estimation.forecast.series import actual_peaks
from ship_deck_estimation.geometry.arrays import Array


def irregular_sea(seed: int, t: Array) -> Array:
    """Roll, pitch, heave and its speed (N, 4) of a hull in 400 waves of a JONSWAP spectrum.

    Heave is 0.6 m RMS, and every channel has 1% of noise.
    """
    rng = np.random.default_rng(seed)
    w, peak = rng.uniform(0.25, 2.2, 400), 2 * np.pi / rng.uniform(7, 11)
    enhancement = 3.3 ** np.exp(-(((w - peak) / (0.08 * peak)) ** 2) / 2)
    spectrum = w**-5 * np.exp(-1.25 * (peak / w) ** 4) * enhancement
    waves = np.sqrt(spectrum) * np.exp(2j * np.pi * rng.random(len(w)) - (w / 1.3) ** 2)
    direction = rng.normal(0.8, 0.5, len(w))

    def resonance(natural: float, damping: float) -> Array:
        return waves / (1 - (w / natural) ** 2 + 2j * damping * w / natural)

    roll = 1j * w**2 * np.sin(direction) * resonance(0.6, 0.1)
    pitch = 1j * w**2 * np.cos(direction) * resonance(0.9, 0.3)
    responses = np.column_stack([roll, pitch, resonance(0.9, 0.3)])
    responses *= np.sqrt(2) * np.array([0.03, 0.015, 0.6]) / np.linalg.norm(responses, axis=0)
    responses = np.column_stack([responses, 1j * w * responses[:, -1]])
    noise = 0.01 * np.linalg.norm(responses, axis=0) / np.sqrt(2) * rng.normal(size=(len(t), 4))
    return (np.exp(1j * np.outer(t, w)) @ responses).real + noise


def peak_speeds(
    t: Array, motion: Array, landing: LandingSettings, settings: ForecastSettings | None = None
) -> tuple[Array, Array]:
    """The coming window's highest closing speed (N,): as foreseen with margin, and as it came."""
    adviser, rows = LandingAdviser(landing, settings), np.column_stack([t - t[:1], motion])
    foreseen = np.array(
        [adviser.update(MotionSample(*row)).peak_speed_m_s for row in rows.tolist()]
    )
    actual = actual_peaks(t, motion[:, CLOSING_SPEED], landing.window_s)
    return foreseen, np.where(np.isnan(foreseen), np.nan, actual)
