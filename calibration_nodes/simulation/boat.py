"""A boat that sails the calibration manoeuvre, and the trajectories that its sensors report."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from calibration_nodes.rig.imu_term import ImuLog
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory, running_product
from ship_deck_estimation.simulation import seaway

EPOCH_S = 1_700_000_000
_WAVE_COMPONENTS = 7
_SWELL_PERIODS_S = (3.0, 8.0)
_MANOEUVRE_PERIOD_S = 45.0
_GYRO_BIAS_DEG_S = 0.4


@dataclass(frozen=True)
class Voyage:
    """Turns to either side at changing speed, in a seaway. Amplitudes are those of a sine."""

    duration_s: float = 90.0
    speed_m_s: float = 2.5
    turn_rate_deg_s: float = 10.0
    roll_deg: float = 2.0
    pitch_deg: float = 1.0
    heave_m: float = 0.1
    seed: int = 0

    def poses_at(self, times: Array) -> Array:
        """(n, 4, 4) ``T_world_boat``, with x to the bow and z up."""
        rng = np.random.default_rng(self.seed)
        roll, pitch, heave = (waves(times, rng) for _ in range(3))
        grid = np.arange(-5.0, self.duration_s + 5.0, 0.05)
        phase = 2 * np.pi * grid / _MANOEUVRE_PERIOD_S
        start = rng.uniform(0, 2 * np.pi, 4)
        helm = np.sin(phase + start[0]) + 0.4 * np.sin(2.7 * phase + start[1])
        heading = start[2] + cumulative_trapezoid(np.radians(self.turn_rate_deg_s) * helm, grid)
        speed = self.speed_m_s * (1 + 0.3 * np.sin(1.6 * phase[1:] + start[3]))
        track = cumulative_trapezoid(speed * [np.cos(heading), np.sin(heading)], grid[1:])
        east, north, yaw = CubicSpline(grid[2:], [*track, heading[1:]], axis=1)(times)
        angles = [np.radians(self.roll_deg) * roll, np.radians(self.pitch_deg) * pitch, yaw]
        positions = np.column_stack([east, north, self.heave_m * heave])
        return se3.from_parts(so3.from_roll_pitch_yaw(np.column_stack(angles)), positions)


@dataclass(frozen=True)
class SimulatedSensor:
    """A sensor's true mount, clock and scale, and its errors as sigmas per axis.

    `noise` is drawn afresh for each pose. `drift` is drawn for each step, and adds up.
    """

    name: str
    pose: Array = field(default_factory=lambda: np.eye(4))
    rate_hz: float = 20.0
    time_offset_s: float = 0.0
    scale: float = 1.0
    noise_m: float = 0.01
    noise_deg: float = 0.03
    drift_m: float = 0.0
    drift_deg: float = 0.0

    def trajectory(
        self, voyage: Voyage, rng: np.random.Generator, times: Array | None = None
    ) -> Trajectory:
        """What the sensor reports, in a world frame that starts at its own first pose.

        It samples at its own rate and phase, unless the true `times` are given.
        """
        times = self._times(voyage, rng) if times is None else times
        true = voyage.poses_at(times) @ self.pose
        steps = se3.inverse(true[:-1]) @ true[1:]
        steps = steps @ _errors(len(steps), self.drift_deg, self.drift_m, rng)
        poses = running_product(np.concatenate([np.eye(4)[None], steps]))
        poses = poses @ _errors(len(poses), self.noise_deg, self.noise_m, rng)
        reported = Trajectory(self.name, times - self.time_offset_s, poses, EPOCH_S)
        return reported.scaled(1 / self.scale)

    def gyro_log(self, voyage: Voyage, rng: np.random.Generator) -> GyroLog:
        """What a MEMS gyro of 0.01 °/s/√Hz reports in the sensor's place, biased on each axis."""
        times, half_step_s = self._times(voyage, rng), 1e-3
        early, late = (voyage.poses_at(times + s) @ self.pose for s in (-half_step_s, half_step_s))
        rates = se3.log(se3.inverse(early) @ late)[:, :3] / (2 * half_step_s)
        rates += np.radians(
            _GYRO_BIAS_DEG_S + 0.01 * np.sqrt(self.rate_hz) * rng.normal(size=rates.shape)
        )
        return GyroLog(self.name, times - self.time_offset_s, rates, EPOCH_S)

    def imu_log(self, voyage: Voyage, rng: np.random.Generator, gain_error: float = 0.0) -> ImuLog:
        """As `gyro_log`, with an accelerometer of 2 mm/s²/√Hz, walking biases and scale errors."""
        gyro, step_s = self.gyro_log(voyage, rng), 5e-3
        times = gyro.times + self.time_offset_s
        early, now, late = (voyage.poses_at(times + s) @ self.pose for s in (-step_s, 0, step_s))
        accelerations = (early - 2 * now + late)[:, :3, 3] / step_s**2 + (0.0, 0.0, 9.81)
        forces = se3.rotate(so3.inverse(now[:, :3, :3]), accelerations) + rng.normal(0, 0.05, 3)
        forces += rng.normal(0, 2e-3 * np.sqrt(self.rate_hz), forces.shape)
        readings = np.hstack([gyro.rates, forces]) * rng.normal(1, gain_error, 6)
        walks = rng.normal(0, np.repeat([2e-5, 1e-3], 3) / np.sqrt(self.rate_hz), readings.shape)
        readings += np.cumsum(walks, axis=0)
        return ImuLog(replace(gyro, rates=readings[:, :3]), readings[:, 3:])

    def _times(self, voyage: Voyage, rng: np.random.Generator) -> Array:
        return (np.arange(round(voyage.duration_s * self.rate_hz)) + rng.uniform()) / self.rate_hz


def mount(translation_m: tuple[float, ...], roll_pitch_yaw_deg: tuple[float, ...]) -> Array:
    """(4, 4) a pose from an offset and the angles of REP 103."""
    return seaway.pose(translation_m, np.radians(roll_pitch_yaw_deg))


def waves(times: Array, rng: np.random.Generator) -> Array:
    """An irregular sea with the power of a sine of amplitude 1."""
    frequencies = 2 * np.pi / rng.uniform(*_SWELL_PERIODS_S, _WAVE_COMPONENTS)
    phases = rng.uniform(0, 2 * np.pi, _WAVE_COMPONENTS)
    return np.sin(np.outer(times, frequencies) + phases).sum(axis=1) / np.sqrt(_WAVE_COMPONENTS)


def _errors(count: int, sigma_deg: float, sigma_m: float, rng: np.random.Generator) -> Array:
    angles, shifts = rng.normal(size=(2, count, 3))
    return se3.from_parts(so3.exp(np.radians(sigma_deg) * angles), sigma_m * shifts)
