"""The tracker's accuracy and honesty: the default pipeline beside that of Holen et al. 2021."""

import tempfile
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import DATA, cpu_seconds, has_data, print_table, run_installed
from ship_deck_estimation.attitude.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.config.tracker_settings import read_settings
from ship_deck_estimation.evaluation.scoring import SETTLING_S, Errors, read_truth, score
from ship_deck_estimation.evaluation.trials import run_trial
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.tables.deck_csv import read_deck_csv
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.vision.detection import DetectionSettings, detect_deck

PAPER = Path(__file__).parents[1] / "config" / "paper.yaml"
HEADER = (
    "Attitude RMS (worst)",
    "Distance RMS (worst)",
    "Sigma / error: attitude, distance",
    "Beyond 3 sigma",
)
NO_GYROS = {"no_crane_imu_s": (0, 1e6), "no_deck_imu_s": (0, 1e6)}
SEEDS = range(100, 104)


def cells(attitude, distance):
    return (
        f"{attitude.rms:.3f}° ({attitude.worst:.2f}°)",
        f"{100 * distance.rms:.2f} cm ({100 * distance.worst:.1f})",
        f"{attitude.rms_sigma / attitude.rms:.1f}, {distance.rms_sigma / distance.rms:.1f}",
        f"{attitude.beyond_three_sigma:.1%}, {distance.beyond_three_sigma:.1%}",
    )


def recordings():
    """Through the installed command. `deck_rough` has no images from 30 to 40 s."""
    runs = [("deck_calm", []), ("deck_calm", ["--no-gyros"]), ("deck_rough", [])]
    for name, flags in runs:
        for pipeline, config in (("default", []), ("paper", ["--config", PAPER])):
            with tempfile.TemporaryDirectory() as out:
                bag = DATA / name / "bag"
                run_installed(
                    "ship-deck", "track", bag, "--out", out, "--no-report", *flags, *config
                )
                table = read_deck_csv(Path(out) / "deck.csv")
            scored = score(table, read_truth(DATA / name / "truth.csv"))
            label = " ".join([f"`{name}`", *flags])
            usable = f"{table.usable[table['t'] - table['t'][0] >= SETTLING_S].mean():.0%}"
            yield label, pipeline, usable, *cells(scored.attitude_deg, scored.distance_m)
            if name == "deck_rough" and pipeline == "default":
                blind = (scored.t > 29.9) & (scored.t < 40.1)
                for part, rows in (("while it sees", ~blind), ("while blind", blind)):
                    errors = scored.attitude_deg[rows], scored.distance_m[rows]
                    yield f"{label}, {part}", pipeline, "", *cells(*errors)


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
        scenarios = [preset("calm", seed, **changes) for seed in SEEDS[:2]]
        for pipeline, settings in (("default", None), ("paper", read_settings(PAPER))):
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
        yield case, *pooled([preset(name, seed, duration_s=15, **changes) for seed in SEEDS])


def hypotheses():
    """Table 3 of the paper: four images, each with many random draws."""
    cv2.setNumThreads(1)
    simulations = [DeckSimulation(preset("calm", seed)) for seed in SEEDS]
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
        header = "Recording", "Pipeline", "Usable", *HEADER
        print_table("Recordings from another renderer (rendered)", header, recordings())
    header = "Case", "Pipeline", "Usable", *HEADER
    print_table("The paper's cases (rendered)", header, paper_cases())
    print_table("Hard views (rendered)", ("Condition", "Usable", *HEADER), conditions())
    header = "Hypotheses", "Attitude RMS", "Time / LSD alone"
    print_table("Hypotheses of J-linkage (rendered)", header, hypotheses())


if __name__ == "__main__":
    main()
