"""The tracker's accuracy and honesty: the default pipeline beside that of Holen et al. 2021."""

import tempfile
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import DATA, cpu_seconds, has_data, print_table, run_installed
from ship_deck_estimation.evaluation.scoring import SETTLING_S, Errors, read_truth, score
from ship_deck_estimation.evaluation.trials import exact, run_trial
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.io.tables.deck_csv import read_deck_csv
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import during, preset
from ship_deck_estimation.tracker_settings import read_settings
from ship_deck_estimation.vision.detection import DetectionSettings, detect_deck

PAPER = Path(__file__).parents[1] / "config" / "paper.yaml"
HEADER = (
    "Attitude RMS (worst)",
    "Distance RMS (worst)",
    "Sigma / error: attitude, distance",
    "Beyond 3 sigma",
)
PROTECTION = "Median protection", "Beyond it"
NO_GYROS = {"no_crane_imu_s": (0, 1e6), "no_deck_imu_s": (0, 1e6)}
SETTLED_S = 12.0
SEEDS = range(100, 102)
LIFT_DUE_S = (16.7, 49.4), (72.4, 90.0)


def cells(attitude, distance):
    return (
        f"{attitude.rms:.3f}° ({attitude.worst:.2f}°)",
        f"{100 * distance.rms:.2f} cm ({100 * distance.worst:.1f})",
        f"{attitude.rms_sigma / attitude.rms:.1f}, {distance.rms_sigma / distance.rms:.1f}",
        f"{attitude.beyond_three_sigma:.1%}, {distance.beyond_three_sigma:.1%}",
    )


def tracked(name, *flags):
    """Through the installed command: the rows and their errors."""
    with tempfile.TemporaryDirectory() as out:
        run_installed(
            "ship-deck", "track", DATA / name / "bag", "--out", out, "--no-report", *flags
        )
        table = read_deck_csv(Path(out) / "deck.csv")
    return table, score(table, read_truth(DATA / name / "truth.csv"))


def row(label, table, errors, *spells):
    """Over these stretches of time (start, end), in seconds from the first row."""
    times = np.ravel(spells or (SETTLED_S, np.inf))
    t = table["t"] - table["t"][0]
    usable = f"{table.usable[during(times, t)].mean():.0%}"
    if not errors or not (rows := during(times, errors.t)).any():
        return label, usable
    attitude, distance = errors.attitude_deg[rows], errors.distance_m[rows].known
    everything = filter(None, (errors.attitude_deg, errors.distance_m, errors.xy_m))
    beyond = np.any([np.abs(each.error) > each.protection for each in everything], axis=0)
    return (
        label,
        usable,
        *cells(attitude, distance),
        f"{np.median(attitude.protection):.2f}°, {100 * np.median(distance.protection):.0f} cm",
        f"{beyond.mean():.1%}",
    )


def recordings():
    yield row("`deck_calm`", *tracked("deck_calm"))
    rough = tracked("deck_rough")
    yield row("`deck_rough`", *rough)
    yield row("The same, while it sees", *rough, (SETTLED_S, 29.5), (40.5, np.inf))
    installed = tracked("deck_installed")
    yield row("`deck_installed`", *installed)
    yield row("The same, after 45 s", *installed, (45, np.inf))

    table, errors = tracked("deck_lift")
    start = table["t"][0] - read_truth(DATA / "deck_lift" / "truth.csv").t[0]
    visits = np.array(LIFT_DUE_S) - start
    spot = [100 * errors.xy_m[during(each, errors.t)].known.rms for each in visits]
    yield row(f"`deck_lift`; spot {spot[0]:.1f} and {spot[1]:.1f} cm", table, errors, *visits)

    yield row("`deck_barge`", *tracked("deck_barge"))
    yield row("`tag_carpet` (real)", *tracked("tag_carpet"))
    for name in ("tag_carpet", "deck_calm"):
        yield row(f"`{name}`, paper", *tracked(name, "--config", PAPER))


def pooled(scenarios, settings=None, start_s=SETTLING_S):
    trials = [run_trial(scenario, settings, rendered=True) for scenario in scenarios]
    usable = np.mean([trial.usable()[trial.t >= start_s].mean() for trial in trials])

    def joined(name):
        parts = [getattr(trial, name)[trial.usable(start_s)] for trial in trials]
        errors, sigmas = ([getattr(part, field) for part in parts] for field in ("error", "sigma"))
        return Errors(np.concatenate(errors), np.concatenate(sigmas))

    return f"{usable:.0%}", *cells(joined("attitude_deg"), joined("distance_m"))


def paper_cases():
    cases = {
        "Static": ({"sea": 0, "duration_s": 15}, SETTLING_S),
        "Moving, no gyros": ({**NO_GYROS, "duration_s": 20}, SETTLING_S),
        "Moving, gyros": ({"duration_s": 20}, SETTLING_S),
        "Ten blind seconds": ({"duration_s": 30, "no_images_s": (20, 30)}, 20.0),
    }
    for case, (changes, start_s) in cases.items():
        scenarios = [preset("calm", seed, **changes) for seed in SEEDS]
        for pipeline, settings in (("exact", exact()), ("paper", read_settings(PAPER))):
            yield case, pipeline, *pooled(scenarios, settings, start_s)


def conditions():
    cases = {
        "Helideck from straight above": ("helideck", {}),
        "The same, only the H and the circle in view": ("helideck", {"focal": 1.3}),
        "Helideck at 45°": ("helideck", {"tilt_deg": 45}),
        "Cargo deck from straight above": ("calm", {"tilt_deg": 0}),
        "Cargo deck at 50°": ("calm", {"tilt_deg": 50}),
        "Glare": ("calm", {"glare": 1}),
        "Blur of 1.5 px": ("calm", {"blur_px": 1.5}),
        "A fifth of the light": ("calm", {"light": 0.2}),
        "Heavy sea, askew cargo, swinging load": ("rough", {}),
    }
    for case, (name, changes) in cases.items():
        yield (
            case,
            *pooled([preset(name, seed, duration_s=15, **changes) for seed in SEEDS], exact()),
        )


def hypotheses():
    """Table 3 of the paper: four images, each with many random draws."""
    cv2.setNumThreads(1)
    simulations = [DeckSimulation(preset("calm", seed)) for seed in range(100, 104)]
    views = [
        (each.image(0.0), each.rig.camera, each.truth(0.0).R_camera_deck) for each in simulations
    ]
    for count in (50, 100, 200, 500, 1000):
        errors, spent, lsd = [], 0.0, 0.0
        for image, camera, truth in views:
            for seed in range(10):
                settings = DetectionSettings(hypotheses=count, seed=seed)
                R = detect_deck(image, camera, settings).fit.R
                errors.append(so3.angle(R @ QUARTER_TURNS @ truth.T).min())
                spent += cpu_seconds(detect_deck, image, camera, settings)
                lsd += cpu_seconds(cv2.createLineSegmentDetector().detect, image)
        yield count, f"{np.degrees(np.sqrt(np.mean(np.square(errors)))):.3f}°", f"{spent / lsd:.2f}"


def main():
    if has_data("the recordings"):
        header = "Recording", "Usable", *HEADER, *PROTECTION
        print_table("Recordings", header, recordings())
    header = "Case", "Pipeline", "Usable", *HEADER
    print_table("The paper's cases (rendered)", header, paper_cases())
    print_table("Hard views (rendered)", ("Condition", "Usable", *HEADER), conditions())
    header = "Hypotheses", "Attitude RMS", "Time / LSD alone"
    print_table("Hypotheses of J-linkage (rendered)", header, hypotheses())


if __name__ == "__main__":
    main()
