"""The tracker on each kind of deck, with default settings, judged by the worst seed."""

import argparse

import numpy as np

from benchmarks.harness import RATE_HZ, in_parallel, print_table
from ship_deck_estimation.cameras.lens_parameters import camera_from_fov
from ship_deck_estimation.estimates import Verdict
from ship_deck_estimation.evaluation.trials import follow, record, tracker_for
from ship_deck_estimation.forecast.landing import LandingAdviser, LandingSettings
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

SPOT = [(2.0, 319.5, 239.5)]  # The image's middle, after 2 s.
CASES = {  # The preset, the spots that are chosen, and the time from which errors count.
    "plate": ("plate", [], 12),
    "planks": ("planks", [], 12),
    "barge": ("barge", [], 12),
    "low_load": ("low_load", [], 12),
    "platform": ("platform", [], 12),
    "platform_spot": ("platform", SPOT, 12),
    "cambered": ("cambered", [], 12),
    "harbour_spot": ("harbour", SPOT, 12),
    "installed": ("installed", [], 45),
    "high": ("high", [], 45),
    "no_lidar": ("no_lidar", [], 30),
    "fov": ("installed", [], 18),
    "under_way": ("under_way", [], 45),
    "lift": ("lift", [], 12),
    "lift_from_cargo": ("lift_from_cargo", [], 12),
}
COLUMNS = {
    "Misleading": "{:.1f} s",
    "First usable": "{:.1f} s",
    "Unusable": "{:.0%}",
    "Tilt": "{:.3f}°",
    "Yaw": "{:.3f}°",
    "Roll": "{:.2f}°",
    "Distance": "{:.1f} cm",
    "Spot": "{:.1f} cm",
    "Beyond 3 sigma": "{:.0%}",
    "Fastest after `clear`": "{:.2f} m/s",
}
FACTORS = {"tilt_deg": 1, "yaw_deg": 1, "roll_deg": 1, "distance_m": 100, "spot_m": 100}


def fastest_after_clear(trial, spots):
    """The true closing speed of the spot, at most, in the window after any `clear`."""
    settings, simulation = LandingSettings(), trial.simulation
    adviser, places = LandingAdviser(settings), {each.number: each.place for each in spots}
    fastest = 0.0
    for deck in trial.estimates:
        if adviser.follow(deck).verdict is Verdict.CLEAR:
            t = deck.t + np.linspace(0, settings.window_s, 31)
            camera = simulation.seaway.crane_tip(t) @ simulation.rig.T_tip_camera
            spot = simulation.seaway.deck(t) @ (*places[deck.spot.number], 0, 1)
            fastest = max(fastest, np.gradient(spot[:, 2] - camera[:, 2, 3], t).max())
    return fastest


def simulation_of(case, scenario):
    """In the case `fov`, the tracker is told only a field of view, which is 10% off."""
    simulation = DeckSimulation(scenario)
    if case == "fov":
        true_deg = 2 * np.degrees(np.arctan(scenario.width / 2 / scenario.focal_px))
        told_deg = true_deg * (1.1 if scenario.seed % 2 else 0.9)
        lens = camera_from_fov(scenario.width, scenario.height, told_deg, "pinhole")
        simulation.rig.given_camera = lens
    return simulation


def figures(run):
    case, seed = run
    name, spots, settling_s = CASES[case]
    recording = record(preset(name, seed))
    simulation = simulation_of(case, recording.scenario)
    trial = follow(tracker_for(simulation), simulation, recording, spots, RATE_HZ)
    return figures_of(trial, settling_s)


def figures_of(trial, settling_s):
    """By `COLUMNS`. A lift is expected to be usable only over clear deck."""
    scenario = trial.simulation.scenario
    score = trial.score(settling_s)
    usable = score.usable_share
    if scenario.lift:
        t = np.arange(1, scenario.duration_s * RATE_HZ) / RATE_HZ
        usable = np.isin(t[trial.simulation.due(t)], trial.t[trial.usable()]).mean()
    errors = {name: score.errors[name] for name in FACTORS if name in score.errors}
    rms = [FACTORS[name] * errors[name].rms if name in errors else np.nan for name in FACTORS]
    beyond = max((each.beyond_three_sigma for each in errors.values()), default=0)
    fastest = fastest_after_clear(trial, score.spots)
    return np.array([score.misleading_s, score.first_usable_s, 1 - usable, *rms, beyond, fastest])


def row(case, runs):
    worst = zip(COLUMNS.values(), np.fmax.reduce(runs), strict=True)
    return f"`{case}`", len(runs), *(form.format(value) for form, value in worst)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=f"of {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=20, help="how many, from 0 on")
    args = parser.parse_args()
    runs = {case: [(case, seed) for seed in range(args.seeds)] for case in args.cases}
    rows = (row(case, in_parallel(figures, runs[case])) for case in args.cases)
    print_table("Kinds of deck (rendered): the worst seed", ("Case", "Seeds", *COLUMNS), rows)


if __name__ == "__main__":
    main()
