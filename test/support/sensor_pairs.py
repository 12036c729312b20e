"""Pairs of sensors as boats have them: rotated worlds, drifting clocks, and GNSS."""

from dataclasses import dataclass, replace

import numpy as np
from calibration_errors import errors_and_sigmas
from simulated_navigation import SimulatedNavigation

from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.calibration_file import Calibration

Sensor = SimulatedSensor | SimulatedNavigation

BASE_LINK = SimulatedSensor("base_link", rate_hz=50.0)
CAMERA = SimulatedSensor("camera", mount((3.0, 0.8, 2.0), (-100, 2, -88)), time_offset_s=0.123)
SEA, FLAT = Voyage(roll_deg=4.0), Voyage(roll_deg=0.0, pitch_deg=0.0, heave_m=0.0)
INS = SimulatedNavigation("ins")
LIDAR = SimulatedSensor("lidar", mount((-3.0, 0.8, 2.0), (4, -12, 35)), 10.0, time_offset_s=0.12)
ANTENNA = SimulatedNavigation(
    "gnss", mount((1.5, -0.5, 4.0), (0, 0, 0)), 5.0, 18.0, attitude="none"
)
GRID = replace(INS, world_deg=(0, 0, 1.5), origin_m=(595e3, 6650e3, 44))
DRIFTING = replace(LIDAR, drift_m=0.003, drift_deg=0.01)


def recordings(
    voyage: Voyage, sensor: Sensor, reference: Sensor = BASE_LINK
) -> tuple[Trajectory, Trajectory]:
    """What the reference and the sensor report, with noise from the voyage's seed."""
    rng = np.random.default_rng(voyage.seed)
    return reference.trajectory(voyage, rng), sensor.trajectory(voyage, rng)


def changed(trajectory: Trajectory, at_s: float, slip: Array, step_s: float = 0.0) -> Trajectory:
    """From this time on, the sensor has slipped by (4, 4) and its stamps are later by `step_s`."""
    after = trajectory.times > at_s
    times, rows = np.unique(np.round(trajectory.times + step_s * after, 6), return_index=True)
    poses = np.where(after[:, None, None], trajectory.poses @ slip, trajectory.poses)
    return replace(trajectory[rows], times=times, poses=poses[rows])


@dataclass(frozen=True)
class Case:
    """Two sensors on a voyage, and the words that name their fault."""

    reference: Sensor
    sensor: Sensor
    named: str = ""
    voyage: Voyage = SEA

    def recordings(self, seed: int) -> tuple[Trajectory, Trajectory]:
        """The reference's and the sensor's."""
        return recordings(replace(self.voyage, seed=seed), self.sensor, self.reference)

    def score(self, calibration: Calibration) -> tuple[Array, Array]:
        """(7,) errors and sigmas in cm, degrees and ms. What is undetermined has no error."""
        errors, sigmas = errors_and_sigmas(
            calibration.sensors[self.sensor.name],
            se3.inverse(self.reference.pose) @ self.sensor.pose,
            self.sensor.time_offset_s - self.reference.time_offset_s,
        )
        return np.where(np.isfinite(sigmas), errors, 0.0), sigmas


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
    "Attitudes 0.1 s late": Case(replace(INS, attitude_lag_s=0.1), LIDAR, "'ins' lag"),
    "Late attitudes, as the sensor": Case(LIDAR, replace(INS, attitude_lag_s=0.1), "'ins' lag"),
    "Positions 0.05 s late": Case(replace(INS, attitude_lag_s=-0.05), LIDAR, "positions of 'ins'"),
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
