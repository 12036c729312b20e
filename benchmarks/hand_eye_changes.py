"""`rig-calib compare`, and slips and clock steps within a recording."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
from sensor_pairs import INS, LIDAR, SEA, changed, recordings

from benchmarks.harness import DATA, has_data, print_table
from calibration_nodes import calibrate_rig
from calibration_nodes.results.compare import compare
from ship_deck_estimation.geometry import se3, so3

TRIP = replace(SEA, duration_s=120.0)
SEEDS, PAIRS = range(20), 100
VERDICTS = "holds", "has moved", "cannot tell"


def slip(seed, degrees, metres):
    """(4, 4) of these sizes, in a random direction."""
    direction = np.random.default_rng(seed).normal(size=3)
    direction /= np.linalg.norm(direction)
    return se3.from_parts(so3.exp(np.radians(degrees) * direction), metres * direction)


def calibrated(seed, sensor=LIDAR):
    return calibrate_rig(*recordings(replace(TRIP, seed=seed), sensor, INS)).calibration


def tally(name, pairs):
    counts = Counter(change.verdict for pair in pairs for change in compare(*pair))
    return name, *(counts[verdict] for verdict in VERDICTS)


def compare_table():
    trips = [calibrated(seed) for seed in range(PAIRS + 1)]
    rows = [tally("Unchanged, each trip with the next", pairwise(trips))]
    for name, size in {"Turned by 0.5°": (0.5, 0.0), "Shifted by 5 cm": (0.0, 0.05)}.items():
        moved = [replace(LIDAR, pose=LIDAR.pose @ slip(seed, *size)) for seed in SEEDS]
        rows.append(tally(name, ((trips[n], calibrated(1000 + n, moved[n])) for n in SEEDS)))
    if has_data("the car's drives"):
        for name, scale in (("lidar", False), ("camera", True)):
            drives = [
                calibrate_rig(drive / "ins.tum", drive / f"{name}.tum", scale=scale).calibration
                for drive in sorted((DATA / "trajectories" / "car_drives").iterdir())
            ]
            rows.append(tally(f"`car_drives` (real), {name}", combinations(drives, 2)))
    print_table("Comparing two-minute trips in waves (simulated)", ("", *VERDICTS), rows)
    alarms = sum(trip.sensors["lidar"].changed_at_stamp_s is not None for trip in trips)
    print(f"\nA change within the trip was reported in {alarms} of {len(trips)} unchanged ones.")


def within_table():
    changes = {"0.5°": (0.5, 0.0, 0.0), "5 cm": (0.0, 0.05, 0.0), "0.3 s": (0.0, 0.0, 0.3)}
    rows = []
    for name, (degrees, metres, step_s) in changes.items():
        errors_s = []
        for seed, at_s in zip(SEEDS, np.linspace(15, 105, len(SEEDS)), strict=True):
            reference, sensor = recordings(replace(TRIP, seed=seed), LIDAR, INS)
            sensor = changed(sensor, at_s, slip(seed, degrees, metres), step_s * (-1) ** seed)
            found = calibrate_rig(reference, sensor).calibration.sensors["lidar"]
            if found.changed_at_stamp_s is not None:
                errors_s.append(abs(found.changed_at_stamp_s - sensor.epoch_s - at_s))
        rows.append((name, len(errors_s), f"{max(errors_s, default=np.nan):.1f} s"))
    header = "Step", f"Found, of {len(SEEDS)}", "Worst error of its date"
    print_table("A change within a two-minute trip (simulated)", header, rows)


def main():
    compare_table()
    within_table()


if __name__ == "__main__":
    main()
