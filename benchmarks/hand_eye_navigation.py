"""Navigation as boats have it: rotated worlds, drifting clocks, GNSS alone, and still poses."""

from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.hand_eye_simulated import errors_and_sigmas
from benchmarks.harness import print_table
from calibration_nodes.hand_eye.faults import findings
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.readings import reread
from calibration_nodes.hand_eye.rig import calibrate_rig
from calibration_nodes.simulation.boat import SimulatedNavigation, SimulatedSensor, Voyage, mount
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.trajectory import Trajectory

SEEDS = range(20)
SEA, FLAT = Voyage(roll_deg=4.0), Voyage(roll_deg=0.0, pitch_deg=0.0, heave_m=0.0)
INS = SimulatedNavigation("ins")
LIDAR = SimulatedSensor("lidar", mount((-3.0, 0.8, 2.0), (4, -12, 35)), 10.0, time_offset_s=0.12)
ANTENNA = SimulatedNavigation(
    "gnss", mount((1.5, -0.5, 4.0), (0, 0, 0)), 5.0, 18.0, attitude="none"
)
GRID = replace(INS, world_deg=(0, 0, 1.5), origin_m=(595e3, 6650e3, 44))
DRIFTING = replace(LIDAR, drift_m=0.003, drift_deg=0.01)


@dataclass(frozen=True)
class Case:
    """Two sensors on a voyage, and the words that name their fault."""

    reference: object
    sensor: object
    named: str = ""
    voyage: Voyage = SEA
    options: Options = field(default_factory=Options)

    def recordings(self, seed):
        voyage, rng = replace(self.voyage, seed=seed), np.random.default_rng(seed)
        return self.reference.trajectory(voyage, rng), self.sensor.trajectory(voyage, rng)

    def solve(self, seed):
        """The calibration, and (2, 7) its errors and sigmas in cm, degrees and ms."""
        reference, sensor = self.recordings(seed)
        rig = calibrate_rig(reference, [sensor], self.options)
        truth = SimulatedSensor(
            "truth",
            se3.inverse(self.reference.pose) @ self.sensor.pose,
            time_offset_s=self.sensor.time_offset_s - self.reference.time_offset_s,
        )
        errors, sigmas = errors_and_sigmas(rig.calibration.sensors[sensor.name], truth)
        return rig, np.where(np.isfinite(sigmas), errors, 0.0), sigmas


CASES = {
    "No fault": Case(INS, LIDAR),
    "UTM, 1.5° of grid convergence": Case(GRID, LIDAR, "off the grid"),
    "The same from a local origin": Case(
        replace(INS, world_deg=(0, 0, 1.5)), LIDAR, "off the grid"
    ),
    "The same, as the sensor": Case(
        LIDAR, replace(INS, world_deg=(0, 0, 1.5)), "'ins' are in diff"
    ),
    "UTM on flat water": Case(GRID, LIDAR, voyage=FLAT),
    "UTM, drifting odometry": Case(GRID, DRIFTING, "off the grid"),
    "ECEF": Case(
        replace(INS, world_deg=(20, 25, 95), origin_m=(3.2e6, 0.3e6, 5.5e6)), LIDAR, "ECEF"
    ),
    "Yaw from north": Case(replace(INS, world_deg=(0, 0, 90)), LIDAR, "another zero"),
    "A scale error of 2%": Case(replace(INS, scale=1.02), LIDAR, "'ins' has a scale error"),
    "A clock 100 ppm fast": Case(
        INS, SimulatedNavigation("ins_2", LIDAR.pose, 10.0, 0.12, clock_drift_ppm=100), "ppm fast"
    ),
    "RTK fixes at 5 Hz": Case(LIDAR, ANTENNA),
    "The same, a quarter of them 0.5 m off": Case(LIDAR, replace(ANTENNA, degraded_m=0.5)),
    "RTK on flat water": Case(INS, ANTENNA, voyage=FLAT),
    "RTK, drifting odometry": Case(DRIFTING, ANTENNA),
    "RTK, odometry without scale": Case(replace(LIDAR, scale=7.0), ANTENNA, "scale error"),
    "Plain fixes at 1 Hz, 1.5 m, for 10 min": Case(
        INS,
        replace(ANTENNA, rate_hz=1.0, noise_m=0.3, wander_m=1.5),
        voyage=replace(SEA, duration_s=600.0),
    ),
    "RTK with a heading, as the sensor": Case(INS, replace(ANTENNA, attitude="heading")),
    "Odometry without roll and pitch": Case(replace(INS, attitude="heading"), LIDAR),
    "The same without heights": Case(replace(INS, attitude="heading", height=False), LIDAR),
}
READINGS = [f"negated-{name}" for name in ("roll", "pitch", "yaw", *"xyz")]


def stills(count, seed):
    """A hand's and an eye's still poses, with 1 mm and 0.05° of noise, and the mount."""
    rng, truth = np.random.default_rng(seed), mount((0.05, -0.1, 0.15), (10, -20, 90))
    hand = se3.exp(rng.normal(size=(count, 6)) * np.repeat([0.5, 0.3], 3))
    eye = hand @ truth @ se3.exp(rng.normal(size=(count, 6)) * np.repeat([0.00087, 0.001], 3))
    order = np.arange(float(count))
    lists = (
        Trajectory(*each, stamped=False) for each in (("hand", order, hand), ("eye", order, eye))
    )
    return *lists, SimulatedSensor("eye", truth)


def worst(errors, sigmas):
    sizes = [np.linalg.norm(part, axis=1).max() for part in np.split(errors, [3, 6], axis=1)]
    return [f"{figure:.2g}" for figure in (*sizes, np.max(np.abs(errors) / (sigmas + 1e-12)))]


def faults_table(cases=CASES, seeds=SEEDS):
    rows = []
    for name, case in cases.items():
        rigs, errors, sigmas = zip(*map(case.solve, seeds), strict=True)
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
        return f"--read ins {reading}." in str(error)
    return False


def readings_table(seeds=SEEDS):
    row = [sum(is_named(reading, seed) for seed in seeds) for reading in READINGS]
    print_table(f"An INS's negated axis (simulated): named in {len(seeds)} seeds", READINGS, [row])


def stills_table():
    rows = []
    for count in (5, 10, 30):
        trials = (stills(count, seed) for seed in SEEDS)
        found = [
            errors_and_sigmas(calibrate_rig(hand, [eye]).calibration.sensors["eye"], truth)
            for hand, eye, truth in trials
        ]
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
