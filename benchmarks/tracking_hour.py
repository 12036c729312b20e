"""One healthy hour of a head that was only bolted on: false alarms, and errors beyond their bounds.

The camera gives the simulator's synthetic landmarks, not rendered images.
"""

import numpy as np

from benchmarks.harness import print_table
from ship_deck_estimation.evaluation.trials import follow, tracker_for
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

# An odd rate, so that the rows fall at every age of the last image.
DURATION_S, RATE_HZ = 3600.0, 2.3


def main():
    rates = {"imu_hz": 50, "lidar_hz": 50}
    simulation = DeckSimulation(preset("installed", duration_s=DURATION_S, landmarks=True, **rates))
    trial = follow(tracker_for(simulation), simulation, simulation.arrivals(), rate_hz=RATE_HZ)
    score, usable = trial.score(), trial.usable(60)
    cells = [f"{score.first_usable_s:.1f} s", f"{1 - score.usable_share:.2%}"]
    cells += [f"{score.misleading_s:.1f} s", len(score.spots)]
    for name, form in (
        ("attitude_deg", "{:.3f}°"),
        ("distance_m", "{:.3f} m"),
        ("spot_m", "{:.3f} m"),
    ):
        errors = trial.errors[name][usable].known
        cells.append(f"{form.format(errors.rms)} / {form.format(np.median(errors.protection))}")
    header = "First usable", "Unusable", "Misleading", "Spots", "Attitude", "Distance", "Spot"
    print_table("A healthy hour (simulated): RMS error / median protection level", header, [cells])
    for text, (start_s, end_s) in trial.messages.items():
        print(f"- {start_s:.0f} to {end_s:.0f} s: {text}")


if __name__ == "__main__":
    main()
