"""The tracker's accuracy and honesty: the default pipeline beside that of Holen et al. 2021."""

import tempfile
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import DATA, cpu_seconds, has_data, print_table, run_installed
from ship_deck_estimation.config.tracker_settings import read_settings
from ship_deck_estimation.evaluation.scoring import SETTLING_S, Errors, read_truth, score
from ship_deck_estimation.evaluation.trials import exact, run_trial
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.io.tables.deck_csv import read_deck_csv
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import during, preset
from ship_deck_estimation.vision.detection import DetectionSettings, detect_deck

PAPER = Path(__file__).parents[1] / "config" / "paper.yaml"
HEADER = (
    "Attitude RMS (worst)",
    "Distance RMS (worst)",
    "Sigma / error: attitude, distance",
    "Beyond 3 sigma",
)
NO_GYROS = {"no_crane_imu_s": (0, 1e6), "no_deck_imu_s": (0, 1e6)}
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
    """Through the installed command: the rows, their errors, and what was learnt."""
    with tempfile.TemporaryDirectory() as out:
        run_installed(
            "ship-deck", "track", DATA / name / "bag", "--out", out, "--no-report", *flags
        )
        table, learnt = read_deck_csv(Path(out) / "deck.csv"), Path(out) / "self_calibration.yaml"
        text = learnt.read_text(encoding="utf-8") if learnt.exists() else ""
    return table, score(table, read_truth(DATA / name / "truth.csv")), text


def row(label, table, errors, *spells):
    """Over these stretches of time (start, end), in seconds from the first row."""
    times = np.ravel(spells or (SETTLING_S, np.inf))
    usable = table.usable[during(times, table["t"] - table["t"][0])].mean()
    rows = during(times, errors.t)
    return label, f"{usable:.0%}", *cells(errors.attitude_deg[rows], errors.distance_m[rows])


def recordings(folder):
    exactly = folder / "exact.yaml"
    exactly.write_text("/**: {ros__parameters: {self_calibration.enabled: false}}")

    *run, learnt = tracked("deck_installed")
    yield row("`deck_installed`, after 45 s", *run, (45, np.inf))
    yield row("The same, after 5 s", *run)
    (warm := folder / "learnt.yaml").write_text(learnt)
    yield row("The same, from what it learnt", *tracked("deck_installed", "--mounts", warm)[:2])
    yield row("`tag_carpet` (real)", *tracked("tag_carpet")[:2])
    yield row("`tag_carpet` (real), paper", *tracked("tag_carpet", "--config", PAPER)[:2])
    for name, seeing in (("deck_calm", [(20, 99)]), ("deck_rough", [(20, 29.5), (40.5, 99)])):
        yield row(f"`{name}`, after 20 s, while it sees", *tracked(name)[:2], *seeing)
        yield row(f"`{name}`, exact", *tracked(name, "--config", exactly)[:2])
    yield row("`deck_calm`, paper", *tracked("deck_calm", "--config", PAPER)[:2])
    paper = tracked("deck_rough", "--config", PAPER)[:2]
    yield row("`deck_rough`, paper", *paper)
    yield row("The same, while it sees", *paper, (SETTLING_S, 29.5), (40.5, 99))
    no_gyros = tracked("deck_calm", "--config", exactly, "--no-gyros")
    yield row("`deck_calm`, exact, no IMUs", *no_gyros[:2])

    for case, flags in (("", []), (", exact", ["--config", exactly])):
        table, errors, _ = tracked("deck_lift", *flags)
        start = table["t"][0] - read_truth(DATA / "deck_lift" / "truth.csv").t[0]
        visits = np.array(LIFT_DUE_S) - start
        label, *figures = row(f"`deck_lift`{case}", table, errors, *visits)
        spot = [100 * errors.xy_m[during(each, errors.t)].known.rms for each in visits]
        yield f"{label}; spot {spot[0]:.1f} and {spot[1]:.1f} cm", *figures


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
        with tempfile.TemporaryDirectory() as folder:
            print_table("Recordings", ("Recording", "Usable", *HEADER), recordings(Path(folder)))
    header = "Case", "Pipeline", "Usable", *HEADER
    print_table("The paper's cases (rendered)", header, paper_cases())
    print_table("Hard views (rendered)", ("Condition", "Usable", *HEADER), conditions())
    header = "Hypotheses", "Attitude RMS", "Time / LSD alone"
    print_table("Hypotheses of J-linkage (rendered)", header, hypotheses())


if __name__ == "__main__":
    main()
