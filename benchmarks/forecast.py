"""The heave forecast beside a plain vector autoregression, and the landing advice."""

import numpy as np

from benchmarks.harness import DATA, cpu_seconds, has_data, print_table
from ship_deck_estimation.forecast.forecaster import CLOSING_SPEED, HEAVE
from ship_deck_estimation.forecast.landing import LandingSettings, Verdict, advise
from ship_deck_estimation.forecast.series import (
    LEARNING_S,
    forecast_series,
    forecasts,
    score_forecasts,
)
from ship_deck_estimation.io.tables.motion_files import read_motion

HORIZONS_S = (1, 2, 5, 10)
SEEDS = range(8)
PEER_ORDER = 8


def read_seapath(data):
    """Stamps, and roll, pitch and heave with the signs of REP 103."""
    return read_motion(data / "ship_motion" / "seapath.log")


def irregular_sea(seed, t):
    """Roll, pitch, heave and its speed (N, 4) of a hull in 400 waves of a JONSWAP spectrum.

    Heave is 0.6 m RMS, and every channel has 1% of noise.
    """
    rng = np.random.default_rng(seed)
    w, peak = rng.uniform(0.25, 2.2, 400), 2 * np.pi / rng.uniform(7, 11)
    enhancement = 3.3 ** np.exp(-(((w - peak) / (0.08 * peak)) ** 2) / 2)
    spectrum = w**-5 * np.exp(-1.25 * (peak / w) ** 4) * enhancement
    waves = np.sqrt(spectrum) * np.exp(2j * np.pi * rng.random(len(w)) - (w / 1.3) ** 2)
    direction = rng.normal(0.8, 0.5, len(w))

    def resonance(natural, damping):
        return waves / (1 - (w / natural) ** 2 + 2j * damping * w / natural)

    roll = 1j * w**2 * np.sin(direction) * resonance(0.6, 0.1)
    pitch = 1j * w**2 * np.cos(direction) * resonance(0.9, 0.3)
    responses = np.column_stack([roll, pitch, resonance(0.9, 0.3)])
    responses *= np.sqrt(2) * np.array([0.03, 0.015, 0.6]) / np.linalg.norm(responses, axis=0)
    responses = np.column_stack([responses, 1j * w * responses[:, HEAVE]])
    noise = 0.01 * np.linalg.norm(responses, axis=0) / np.sqrt(2) * rng.normal(size=(len(t), 4))
    return (np.exp(1j * np.outer(t, w)) @ responses).real + noise


def peer_heave(motion):
    """(N, 10) steps ahead by least squares on all the past, refitted at each sample."""
    windows = np.lib.stride_tricks.sliding_window_view(motion, PEER_ORDER, axis=0)
    lags = np.column_stack(
        [windows[..., ::-1].swapaxes(1, 2).reshape(len(windows), -1), np.ones(len(windows))]
    )
    result = np.full((len(motion), max(HORIZONS_S)), np.nan)
    for row in range(5 * PEER_ORDER, len(motion)):
        known = row + 1 - PEER_ORDER
        weights, state = (
            np.linalg.lstsq(lags[:known], motion[PEER_ORDER : row + 1], None)[0],
            lags[known],
        )
        for step in range(result.shape[1]):
            state = np.concatenate([state @ weights, state[:-4], [1.0]])
            result[row, step] = state[HEAVE]
    return result


def heave_rows(name, records):
    figures = []
    for t, motion in records:
        peer, heave = peer_heave(motion), motion[:, HEAVE]
        for horizon_s in HORIZONS_S:
            values, sigmas = (each[:, HEAVE] for each in forecast_series(t, motion, horizon_s))
            ours = score_forecasts(t, heave, values, sigmas, horizon_s)
            theirs = score_forecasts(t, heave, peer[:, horizon_s - 1], sigmas, horizon_s)
            figures.append([ours.relative, theirs.relative, ours.beyond_two_sigma])
    means = np.reshape(figures, (-1, len(HORIZONS_S), 3)).mean(axis=0)
    for horizon_s, (ours, theirs, beyond) in zip(HORIZONS_S, means, strict=True):
        yield name, f"{horizon_s} s", f"{ours:.3f}", f"{theirs:.3f}", f"{beyond:.1%}"


def landing_shares(t, motion, settings):
    """Of the time after learning: advised clear, and truly clear; and of the advised, wrong."""
    cases = []
    for rows, forecast in forecasts(t, motion):
        start = t[rows.start]
        if forecast and LEARNING_S <= start < t[-1] - settings.window_s:
            peak = motion[(t >= start) & (t <= start + settings.window_s), CLOSING_SPEED].max()
            advised = advise(forecast, settings).verdict is Verdict.CLEAR
            cases.append((advised, peak < settings.speed_limit_m_s))
    advised, possible = np.array(cases).T
    return advised.mean(), possible.mean(), 1 - possible[advised].mean()


def main():
    t = np.arange(600.0)
    rows = [*heave_rows("seapath.log, real", [read_seapath(DATA)])] if has_data("the ship") else []
    rows += heave_rows(
        "Eight seas, simulated", [(t, irregular_sea(seed, t)[:, :3]) for seed in SEEDS]
    )
    header = ["Heave", "Ahead", "Error / standard deviation", "VAR(8)", "Beyond 2 sigma"]
    print_table("Heave forecast", header, rows)

    t = np.arange(0, 600, 0.1)
    shares = [landing_shares(t, irregular_sea(seed, t), LandingSettings()) for seed in SEEDS]
    t = np.arange(0, 120, 0.01)
    load = cpu_seconds(forecast_series, t, irregular_sea(0, t), 5) / t[-1]
    header = [
        "Advised clear",
        "Clear in hindsight",
        "Of the advised, wrong",
        "Of a core, at 100 Hz",
    ]
    print_table("Landing advice", header, [[f"{x:.1%}" for x in (*np.mean(shares, axis=0), load)]])


if __name__ == "__main__":
    main()
