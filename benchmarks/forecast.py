"""The heave forecast beside a plain vector autoregression, and the landing advice."""

import os
import time
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from ship_deck_estimation.filters.forecast import CLOSING_SPEED, HEAVE
from ship_deck_estimation.filters.forecast_series import (
    LEARNING_S,
    forecast_series,
    forecasts,
    score_forecasts,
)
from ship_deck_estimation.filters.landing import LandingSettings, Verdict, advise

DATA = Path(os.environ.get("SHIP_DECK_DATA", Path(__file__).parents[2] / "shared" / "data"))
HORIZONS_S = (1, 2, 5, 10)
SEEDS = range(8)
PEER_ORDER = 8


def read_seapath(data):
    """Stamps, and roll, pitch and heave with the signs of REP 103."""
    rows = []
    for line in (data / "ship_motion" / "seapath.log").read_text().splitlines():
        if "$PSXN,23" in line:
            stamp = datetime.fromisoformat(line[:26]).replace(tzinfo=timezone.utc).timestamp()
            roll, bow_up, _, down = map(float, line.partition("*")[0].split(",")[2:])
            rows.append([stamp, np.radians(roll), -np.radians(bow_up), -down])
    return np.array(rows)[:, 0], np.array(rows)[:, 1:]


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


def heave_table(name, records):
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
        print(f"| {name} | {horizon_s} s | {ours:.3f} | {theirs:.3f} | {beyond:.1%} |")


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
    print("| Heave | Ahead | Error / standard deviation | The same, VAR(8) | Beyond 2 sigma |")
    print("|---|---|---|---|---|")
    if DATA.is_dir():
        heave_table("seapath.log, real", [read_seapath(DATA)])
    t = np.arange(600.0)
    heave_table("Eight seas, simulated", [(t, irregular_sea(seed, t)[:, :3]) for seed in SEEDS])

    t = np.arange(0, 600, 0.1)
    shares = [landing_shares(t, irregular_sea(seed, t), LandingSettings()) for seed in SEEDS]
    print("\n| Advised clear | Clear in hindsight | Of the advised, wrong |\n|---|---|---|")
    print("| " + " | ".join(f"{share:.1%}" for share in np.mean(shares, axis=0)) + " |")

    t = np.arange(0, 120, 0.01)
    motion, started = irregular_sea(0, t), time.process_time()
    forecast_series(t, motion, 5)
    print(
        f"\nAt 100 Hz the forecast takes {(time.process_time() - started) / t[-1]:.2%} of a core."
    )


if __name__ == "__main__":
    main()
