"""What to buy: one thing at a time is changed in a head that was only bolted on."""

import argparse

import numpy as np

from benchmarks.harness import RATE_HZ, in_parallel, print_table
from ship_deck_estimation.evaluation.trials import record, track
from ship_deck_estimation.simulation.scenario import preset

SETTLING_S = 20.0
BASE = {"duration_s": 30.0, "height_m": 20.0, "fov_deg": 64.0, "deck_scale": 1.5}
CHANGES = {
    "None": {},
    "10 m": {"height_m": 10.0},
    "40 m": {"height_m": 40.0},
    "40 m, 37° lens": {"height_m": 40.0, "fov_deg": 37.0},
    "60 m": {"height_m": 60.0},
    "60 m, 25° lens": {"height_m": 60.0, "fov_deg": 25.0},
    "90° lens": {"fov_deg": 90.0},
    "320×240": {"width": 320, "height": 240},
    "1280×960": {"width": 1280, "height": 960},
    "5 Hz": {"image_hz": 5.0},
    "20 Hz": {"image_hz": 20.0},
    "IMUs 5 times as noisy": {"gyro_noise_deg": 0.05, "force_noise": 0.01, "force_bias_m_s2": 0.1},
    "IMUs a fifth as noisy": {"gyro_noise_deg": 0.002, "force_noise": 0.0004},
    "30% of the light": {"light": 0.3},
    "10% of the light": {"light": 0.1},
    "Lidar with 5 cm of noise": {"lidar_noise_m": 0.05},
    "No lidar": {"lidar": False},
    "Looking 5° from plumb": {"tilt_deg": 5.0},
    "Looking 50° from plumb": {"tilt_deg": 50.0},
}
QUANTITIES = {"attitude_deg": "{:.3f}°", "distance_m": "{:.3f} m", "spot_m": "{:.3f} m"}


def figures(run):
    """The unusable share; then each quantity's RMS error and median protection level."""
    name, seed = run
    trial = track(record(preset("installed", seed, **BASE | CHANGES[name])), rate_hz=RATE_HZ)
    score = trial.score(SETTLING_S)
    errors = [score.errors.get(quantity) for quantity in QUANTITIES]
    pairs = [(e.rms, np.median(e.protection)) if e else (np.nan, np.nan) for e in errors]
    return np.r_[1 - score.usable_share, score.misleading_s, np.ravel(pairs)]


def row(name, runs):
    unusable, misleading_s, *rest = np.fmax.reduce(runs)
    pairs = zip(QUANTITIES.values(), np.reshape(rest, (-1, 2)), strict=True)
    cells = [" / ".join(map(form.format, pair)) for form, pair in pairs]
    return name, f"{1 - unusable:.0%}", f"{misleading_s:.1f} s", *cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="how many, from 0 on")
    seeds = parser.parse_args().seeds
    results = in_parallel(figures, [(name, seed) for name in CHANGES for seed in range(seeds)])
    rows = map(row, CHANGES, np.reshape(results, (len(CHANGES), seeds, -1)))
    header = "Change", "Usable", "Misleading", "Attitude", "Distance", "Spot"
    print_table("Hardware (rendered): RMS error / median protection level", header, rows)


if __name__ == "__main__":
    main()
