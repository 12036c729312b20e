"""Navigation as boats have it: rotated worlds, drifting clocks, GNSS alone, and still poses."""

import numpy as np
from calibration_errors import errors_and_sigmas
from sensor_pairs import CASES

from benchmarks.harness import print_table
from calibration_nodes import InputError, calibrate_hand_eye, calibrate_rig
from calibration_nodes.hand_eye.faults import findings
from calibration_nodes.hand_eye.readings import reread
from calibration_nodes.simulation.scenarios import EYE_IN_HAND, still_poses

SEEDS = range(20)
READINGS = [f"negated-{name}" for name in ("roll", "pitch", "yaw", *"xyz")]


def worst(errors, sigmas):
    sizes = [np.linalg.norm(part, axis=1).max() for part in np.split(errors, [3, 6], axis=1)]
    return [f"{figure:.2g}" for figure in (*sizes, np.max(np.abs(errors) / (sigmas + 1e-12)))]


def faults_table(cases=CASES, seeds=SEEDS):
    rows = []
    for name, case in cases.items():
        rigs = [calibrate_rig(*case.recordings(seed)) for seed in seeds]
        errors, sigmas = zip(*(case.score(rig.calibration) for rig in rigs), strict=True)
        found = [" ".join(findings(rig.calibration)) for rig in rigs]
        named = sum(case.named in each if case.named else not each for each in found)
        held = {q for r in rigs for s in r.calibration.sensors.values() for q in s.undetermined}
        rows.append(
            [name, *worst(np.array(errors), np.array(sigmas)), named, " ".join(sorted(held))]
        )
    header = ["", "cm", "degrees", "ms", "Sigmas", "Fault rightly named", "Ever undetermined"]
    print_table(f"Navigation (simulated): the worst of {len(seeds)} seeds", header, rows)


def is_named(reading, seed):
    reference, sensor = CASES["No fault"].recordings(seed)
    try:
        calibrate_rig(reread(reference, reading), [sensor])
    except InputError as error:
        return f"'ins': '{reading}'" in str(error)
    return False


def readings_table(seeds=SEEDS):
    row = [sum(is_named(reading, seed) for seed in seeds) for reading in READINGS]
    print_table(f"An INS's negated axis (simulated): named in {len(seeds)} seeds", READINGS, [row])


def stills_table():
    rows = []
    for count in (5, 10, 30):
        fits = [calibrate_hand_eye(*still_poses(count, seed)) for seed in SEEDS]
        found = [errors_and_sigmas(fit, EYE_IN_HAND) for fit in fits]
        cm, degrees, _, sigmas = worst(*np.swapaxes(found, 0, 1))
        rows.append([count, cm, degrees, sigmas])
    header = ["Poses", "cm", "degrees", "Sigmas"]
    print_table(f"Still poses (simulated): the worst of {len(SEEDS)} seeds", header, rows)


def main():
    faults_table()
    readings_table()
    stills_table()


if __name__ == "__main__":
    main()
