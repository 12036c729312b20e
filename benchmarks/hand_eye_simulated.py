"""A simulated boat: errors, the honesty of the sigmas, and speed beside OpenCV."""

import tempfile
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from calibration_errors import errors_and_sigmas
from sensor_pairs import BASE_LINK, CAMERA, recordings

from benchmarks.hand_eye_peers import OPENCV, matched, opencv_mount
from benchmarks.harness import cpu_seconds, print_table, run_installed
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from calibration_nodes.simulation.boat import Voyage
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.trajectories.files import write_tum

SEEDS = range(60)
UNRELATED_SEEDS = range(100, 108)
CASES = {
    "2° of roll": (Voyage(), CAMERA),
    "Flat water": (Voyage(roll_deg=0.0, pitch_deg=0.0, heave_m=0.0), CAMERA),
    "2° of roll, drifting 3 mm and 0.01° a pose": (
        Voyage(),
        replace(CAMERA, drift_m=0.003, drift_deg=0.01),
    ),
}


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def accuracy_table():
    rows = []
    for name, (voyage, sensor) in CASES.items():
        fits = [calibrate_sensor(*recordings(replace(voyage, seed=s), sensor)) for s in SEEDS]
        scores = [errors_and_sigmas(f.calibration, sensor.pose, sensor.time_offset_s) for f in fits]
        errors, sigmas = np.swapaxes(scores, 0, 1)
        known = np.isfinite(sigmas).all(axis=0)
        errors = np.where(np.isfinite(sigmas), errors, 0.0)
        sizes = [np.linalg.norm(errors[:, part], axis=1) for part in np.split(np.arange(7), [3, 6])]
        ratios = rms(sigmas[:, known]) / rms(errors[:, known])
        held = sum("z" in fit.calibration.undetermined for fit in fits)
        figures = (
            " / ".join(f"{q:.2g}" for q in np.quantile(size, [0.5, 0.95, 1])) for size in sizes
        )
        rows.append([name, *figures, f"{ratios.min():.2f} to {ratios.max():.2f}", held])
    header = ["", "cm", "degrees", "ms", "Sigma over RMS error, by axis", "Height undetermined"]
    print_table(f"Simulated boat, {len(SEEDS)} seeds: median / 95% / worst error", header, rows)


def verdict(reference, sensor):
    try:
        return "warned" if calibrate_sensor(reference, sensor).warnings else "passed"
    except InputError:
        return "refused"


def refusal_table():
    verdicts, rows = ("refused", "warned", "passed"), []
    for name in ("2° of roll", "Flat water"):
        voyage, sensor = CASES[name]
        trips = [recordings(replace(voyage, seed=seed), sensor) for seed in UNRELATED_SEEDS]
        found = [verdict(ours[0], theirs[1]) for ours, theirs in combinations(trips, 2)]
        rows.append([name, *map(found.count, verdicts)])
    header = ["", *map(str.capitalize, verdicts)]
    print_table("Pairs of different trips in one style of manoeuvre (simulated)", header, rows)


def speed_table():
    pair = recordings(Voyage(duration_s=50.0), CAMERA, replace(BASE_LINK, rate_hz=20.0))
    ours_s = cpu_seconds(calibrate_sensor, *pair, repeats=3)
    poses = matched(*pair, calibrate_sensor(*pair).calibration)
    rows = [["`calibrate_sensor`, with clock search and sigmas", f"{ours_s:.2f}", "1"]]
    for name, method in OPENCV.items():
        seconds = cpu_seconds(opencv_mount, *poses, method)
        rows.append([name, f"{seconds:.1f}", f"{seconds / ours_s:.0f}"])
    print_table("1,000 poses (simulated)", ["", "CPU seconds", "Ratio"], rows)


def scaling_table():
    rows = []
    for count in (2_000, 20_000, 200_000):
        pair = recordings(Voyage(duration_s=count / 20), CAMERA, replace(BASE_LINK, rate_hz=20.0))
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{each.name}.tum") for each in pair]
            for path, trajectory in zip(paths, pair, strict=True):
                write_tum(path, trajectory)
            seconds, mebibytes = run_installed(
                "rig-calib", "solve", *paths, "--no-report", "--out", folder
            )
        rows.append([f"{count:,}", f"{seconds:.1f}", f"{mebibytes:.0f}"])
    print_table("The whole command (simulated)", ["Poses a file", "CPU seconds", "Peak MiB"], rows)


def main():
    accuracy_table()
    refusal_table()
    speed_table()
    scaling_table()


if __name__ == "__main__":
    main()
