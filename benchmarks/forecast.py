"""The heave forecast beside a plain vector autoregression, and the landing advice."""

import numpy as np
from irregular_sea import irregular_sea, peak_speeds

from benchmarks.harness import DATA, cpu_seconds, has_data, print_table
from ship_deck_estimation.forecast.forecaster import HEAVE
from ship_deck_estimation.forecast.landing import LandingSettings
from ship_deck_estimation.forecast.series import (
    LEARNING_S,
    forecast_series,
    landing_score,
    score_forecasts,
)
from ship_deck_estimation.io.tables.motion_files import read_motion

HORIZONS_S = (1, 2, 5, 10)
SEEDS = range(8)
PEER_ORDER = 8
SEAPATH = DATA / "ship_motion" / "seapath.log"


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


def landing_shares(t, motion):
    """Of the time after learning: advised clear, and truly clear; and of the advised, wrong."""
    settings = LandingSettings()
    foreseen, actual = peak_speeds(t, motion, settings)
    clear = foreseen < settings.speed_limit_m_s
    return landing_score(clear[t >= LEARNING_S], actual[t >= LEARNING_S], settings)


def main():
    t = np.arange(600.0)
    rows = []
    if has_data("the ship"):
        rows += heave_rows("seapath.log, real", [read_motion(SEAPATH)])
    rows += heave_rows(
        "Eight seas, simulated", [(t, irregular_sea(seed, t)[:, :3]) for seed in SEEDS]
    )
    header = ["Heave", "Ahead", "Error / standard deviation", "VAR(8)", "Beyond 2 sigma"]
    print_table("Heave forecast", header, rows)

    t = np.arange(0, 600, 0.1)
    shares = [landing_shares(t, irregular_sea(seed, t)) for seed in SEEDS]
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
