"""The tracker as it is used: bolted on, and through whole lifts, judged by the worst seed."""

import numpy as np

from benchmarks.harness import print_table
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.evaluation.installation_truth import worst_learnt
from ship_deck_estimation.evaluation.trials import exact, run_trial, tracker_for
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

SEEDS = range(100, 120)
SETTLED_S = 45.0
BETWEEN_VISITS_S = 60.0


def installation(seed):
    rough = {"installation": 1.0, "duration_s": 65, "no_images_s": ()}
    return preset("rough", seed, **rough) if seed % 2 else preset("installed", seed)


def lift(seed):
    return preset("lift", seed, start_on_cargo=seed % 4 == 3)


def tracked(scenario):
    """All samples, with the vision stage's results for the images, to be filtered many times."""
    simulation = DeckSimulation(scenario)
    tracker, arrivals = tracker_for(simulation), []
    vision, vision.beam = tracker.vision, tracker.filter.beam
    for arrival in simulation.arrivals(rendered=True):
        sample = arrival.sample
        if arrival.sensor == "camera":
            sample = vision.update(sample, simulation.rig.given_camera)
        elif arrival.sensor == "crane_imu":
            vision.add_crane_imu(tracker.mounts.crane_imu.imu_sample(sample))
        if not isinstance(sample, Miss):
            arrivals.append(arrival._replace(sample=sample))
    return arrivals


def installation_figures(seed):
    scenario = installation(seed)
    arrivals = tracked(scenario)
    trial = run_trial(scenario, tamper=lambda _: arrivals)
    settled, usable = trial.usable(SETTLED_S), trial.usable()
    attitude, distance = trial.attitude_deg, trial.distance_m
    return (
        1 - settled[trial.t >= SETTLED_S].mean(),
        attitude[settled].rms,
        100 * distance[settled].rms,
        attitude[settled].rms_sigma,
        100 * distance[settled].rms_sigma,
        max(attitude[usable].beyond_three_sigma, distance[usable].beyond_three_sigma),
        worst_learnt(trial.tracker.installation(), DeckSimulation(scenario))[1],
    )


def lift_figures(seed):
    """Taken as exact; the same without the vessel's IMU; and with self-calibration."""
    scenario = lift(seed)
    simulation, arrivals = DeckSimulation(scenario), tracked(scenario)
    alone = [each for each in arrivals if each.sensor != "deck_imu"]
    due_rows = simulation.due(np.arange(0.02, scenario.duration_s - 0.01, 0.02)).sum()
    for settings, samples in ((exact(), arrivals), (exact(), alone), (None, arrivals)):
        trial = run_trial(scenario, settings, tamper=lambda _, samples=samples: samples)
        due = trial.usable() & simulation.due(trial.t)
        first = due & (trial.t < BETWEEN_VISITS_S)
        xy = trial.along_deck(simulation, first)
        yield (
            max(1 - due.sum() / due_rows, 0.0),
            trial.attitude_deg[due].rms,
            100 * trial.distance_m[due].rms,
            trial.wrong().sum() / 50,
            100 * xy[first].known.rms,
            100 * xy[due & ~first].known.rms,
            xy[due].known.beyond_three_sigma,
        )


def summary(figures, formats):
    """Each column's median and worst. A seed that gave no figure is the worst."""
    columns = np.nan_to_num(figures, nan=np.inf).T
    return [
        f"{form.format(np.median(each))} ({form.format(each.max())})"
        for each, form in zip(columns, formats, strict=True)
    ]


def main():
    figures = np.array([installation_figures(seed) for seed in SEEDS])
    formats = "{:.0%}", "{:.3f}°", "{:.1f} cm", "{:.2f}°", "{:.1f} cm", "{:.0%}", "{:.1f}"
    header = "Unusable", "Attitude", "Distance", "Sigma", "Sigma", "Beyond 3 sigma", "Learnt"
    rows = [(sea, *summary(figures[odd::2], formats)) for odd, sea in enumerate(("Calm", "Rough"))]
    print_table("Twenty installations (rendered): median (worst)", ("Sea", *header), rows)

    figures = np.array([list(lift_figures(seed)) for seed in SEEDS])
    formats = "{:.0%}", "{:.3f}°", "{:.1f} cm", "{:.1f} s", "{:.1f} cm", "{:.1f} cm", "{:.0%}"
    header = "Unusable", "Attitude", "Distance", "Wrong", "Spot", "Second visit", "Beyond 3 sigma"
    cases = "Taken as exact", "The same, no vessel IMU", "Self-calibrating"
    rows = [(case, *summary(figures[:, n], formats)) for n, case in enumerate(cases)]
    print_table("Twenty lifts (rendered): median (worst)", ("Case", *header), rows)


if __name__ == "__main__":
    main()
