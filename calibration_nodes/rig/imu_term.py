"""The IMU's residuals and Jacobians, for the adjustment of the body's trajectory.

The readings are preintegrated from knot to knot, so vibration that the spline cannot follow does no
harm. Rates are compared with each interval's rotation. Forces are compared with the second
difference of the positions, which needs no velocity.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid

from calibration_nodes.odometry.bundle import BlockJacobian
from calibration_nodes.rig.extrinsics import Extrinsics
from calibration_nodes.rig.faults import (
    FAULTS,
    FORCE_DELAY,
    FORCE_GAINS,
    FORCE_PLACES,
    GYRO_GAINS,
    IMU_DRIFT,
)
from calibration_nodes.rig.odometry_term import with_fault
from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.trajectory import GyroLog, running_product
from ship_deck_estimation.geometry.vectors import unit

GRAVITY_M_S2, _GRAVITY_SIGMA = 9.806, 0.015  # from the equator to the poles
BIAS_SIGMAS = np.repeat([0.2, 0.2], 3)
"""Of a MEMS IMU's biases at power-on, in rad/s and m/s²."""
_BIAS_KNOTS_S = 4.0
# Noise densities and random walks of the gyro and the accelerometer, in Kalibr's units. These are
# a good MEMS IMU's, and a minute of data cannot show a slower walk.
_LEAST_NOISE = np.array([1e-5, 1e-4, 2e-5, 1e-3])
_SPECTRUM_SAMPLES = 256
_BANDS = 4  # in the spectrum's lower half, which a driver's low-pass filter does not attenuate

_ANY = np.eye(9).reshape(9, 3, 3)
_SYMMETRIC = np.maximum(_ANY, _ANY.swapaxes(1, 2))[[0, 4, 8, 1, 2, 5]]


@dataclass(frozen=True, eq=False)
class ImuLog:
    """A gyro's log, and the specific forces (n, 3) at its times if there is an accelerometer."""

    gyro: GyroLog
    forces: Array | None = None
    topic: str | None = None

    def __getitem__(self, rows: Indices) -> "ImuLog":
        forces = None if self.forces is None else self.forces[rows]
        return ImuLog(self.gyro[rows], forces, self.topic)


@dataclass(frozen=True)
class ImuTerm:
    """One scene's readings. Its own parameters are gravity and the biases, which are random walks.

    Attributes:
        times: (s,) of the samples, on the IMU's clock.
        readings: (s, 6) rates and forces.
        rows: (n + 1,) the samples that the n intervals begin and end at.
        used: (n, 2) whether each interval's rates and forces count.
        middle_s: The stamp that a drifting clock's time offset is for. The IMU is the last mount.
        gravity: (3,) in the scene's world.
        biases: (b, 6) at equal steps of time.
        noise: (4,) as `_LEAST_NOISE`.
        least_noise: (4,) what the readings' own spectrum shows.
    """

    times: Array
    readings: Array
    rows: Indices
    used: Mask
    middle_s: float
    gravity: Array
    biases: Array
    noise: Array
    least_noise: Array

    @classmethod
    def at(cls, log: ImuLog, stamps: Array, gyro_bias: Array, middle_s: float) -> "ImuTerm":
        """Over the intervals between evenly spaced stamps, of which the log must cover some."""
        start, end = np.searchsorted(log.gyro.times, stamps[[0, -1]])
        log = log[np.arange(max(start - 2, 0), min(end + 2, len(log.gyro)))]
        gyro = log.gyro
        readings = np.hstack([gyro.rates, 0 * gyro.rates if log.forces is None else log.forces])
        attitudes, used = gyro.integrate(), np.zeros((len(stamps) - 1, 2), bool)
        covered = attitudes.covers(stamps)
        used[:, 0] = covered[1:] & covered[:-1] & (np.diff(attitudes.segments_at(stamps)) == 0)
        used[1:, 1] = used[1:, 0] & used[:-1, 0] & (log.forces is not None)
        least = np.maximum(np.r_[_noise_floors(readings, attitudes.interval_s), 0, 0], _LEAST_NOISE)
        times = np.union1d(gyro.times, stamps)
        readings = np.column_stack([np.interp(times, gyro.times, each) for each in readings.T])
        knots = int(np.ptp(stamps) / _BIAS_KNOTS_S) + 2
        biases = np.tile(np.r_[gyro_bias, 0.0, 0.0, 0.0], (knots, 1))
        rows, down = np.searchsorted(times, stamps), np.array([0.0, 0.0, -GRAVITY_M_S2])
        return cls(times, readings, rows, used, middle_s, down, biases, 2 * least, least)

    @property
    def size(self) -> int:
        """The number of its own parameters."""
        return 3 + self.biases.size

    @property
    def step_s(self) -> float:
        """The length of an interval."""
        return float(np.ptp(self.times[self.rows[:2]]))

    @property
    def uses_forces(self) -> bool:
        """Whether the accelerometer takes part, and so gives metres."""
        return bool(self.used[:, 1].any())

    def poses(self, body: PoseSpline, mounts: Extrinsics, faults: Array) -> Array:
        """(n + 1, 4, 4) `T_world_imu` at the intervals' ends."""
        return mounts.camera_poses(body, *self._views(mounts, faults))

    def integrals(self, faults: Array) -> tuple[Array, Array]:
        """At each sample: the attitude (s, 3, 3) by the gyro, and the force (s, 3) in its world."""
        readings = self.readings - self._bias_shares(self.times) @ self.biases
        readings[:, :3] += self.readings[:, :3] @ np.tensordot(faults[GYRO_GAINS], _SYMMETRIC, 1).T
        readings[:, 3:] += self.readings[:, 3:] @ np.tensordot(faults[FORCE_GAINS], _ANY, 1).T
        readings[:, 3:] += faults[FORCE_DELAY] * self._jerks()
        steps = so3.exp(np.diff(self._integral(readings[:, :3]), axis=0, prepend=0.0))
        attitudes = running_product(steps)
        return attitudes, se3.rotate(attitudes, readings[:, 3:])

    def second_differences(self, values: Array) -> Array:
        """(n, ...) of the double integral of values (s, ...), about each interval's start."""
        steps = np.diff(self.times)
        gains = self._integral(values)[:-1].T * steps
        gains += (2 * values[:-1] + values[1:]).T * steps**2 / 6
        travel = np.add.reduceat(gains.T[: self.rows[-1]], self.rows[:-1])
        return np.diff(travel, axis=0, prepend=travel[:1])

    def errors(self, body: PoseSpline, mounts: Extrinsics, faults: Array) -> Array:
        """(n, 6) the spline's motion minus the IMU's, in radians and metres, in the IMU's axes."""
        poses, (attitudes, forces) = self.poses(body, mounts, faults), self.integrals(faults)
        ours, theirs = poses[:, :3, :3], attitudes[self.rows]
        angles = so3.log(so3.inverse(theirs[1:]) @ theirs[:-1] @ so3.inverse(ours[:-1]) @ ours[1:])
        sensed = se3.rotate(so3.inverse(theirs[:-1]), self.second_differences(forces))
        sensed -= _size_effects(ours) @ faults[FORCE_PLACES]
        travel = se3.rotate(so3.inverse(ours[:-1]), self._displacements(poses))
        return np.hstack([angles, travel - sensed])

    def residuals(self, body: PoseSpline, mounts: Extrinsics, faults: Array) -> Array:
        """The errors, the biases' steps, the first biases and gravity's size, over their sigmas."""
        steps, gravity = np.diff(self.biases, axis=0), np.linalg.norm(self.gravity) - GRAVITY_M_S2
        errors = self.errors(body, mounts, faults)
        return self._precisions() * np.r_[errors.ravel(), steps.ravel(), self.biases[0], gravity]

    def jacobian(
        self, body: PoseSpline, mounts: Extrinsics, faults: Array, size: int
    ) -> sparse.csr_matrix:
        """Of the residuals. The `size` columns are the spline's, its own, and then the rig's."""
        first, views = body.size + self.size, self._views(mounts, faults)
        poses, count = self.poses(body, mounts, faults), len(self.used)
        to_imu = so3.inverse(poses[:, :3, :3])
        before, start, end = np.zeros((3, count, 6, 6))
        start[:, :3, :3], end[:, :3, :3] = -to_imu[1:], to_imu[1:]
        before[:, 3:, 3:] = end[:, 3:, 3:] = to_imu[:-1]
        start[:, 3:, :3] = to_imu[:-1] @ so3.hat(self._displacements(poses))
        start[:, 3:, 3:] = -2 * to_imu[:-1]
        by_pose = replace(mounts.pose_jacobian(body, *views, first + mounts.size), size=size)
        elapsed_s = self.times[self.rows, None] - self.middle_s
        by_pose = with_fault(by_pose, IMU_DRIFT, by_pose.blocks[:, :, -1] * elapsed_s)
        here = np.arange(count)
        parts = ((np.maximum(here - 1, 0), before), (here, start), (here + 1, end))
        measured = sum(by_pose[rows].then(slopes).matrix() for rows, slopes in parts)

        by_gravity = _position_rows(-(self.step_s**2) * to_imu[:-1])
        by_places = _position_rows(_size_effects(poses[:, :3, :3]))
        slopes = np.dstack([by_gravity, *self._by_biases_and_gains(faults), by_places])
        columns = np.r_[body.size : first, size - FAULTS + GYRO_GAINS.start : size]
        measured += BlockJacobian(slopes, np.tile(columns, (count, 1)), size).matrix()
        priors, knots = np.zeros((self.biases.size + 1, size)), np.eye(len(self.biases))
        priors[:-1, body.size + 3 : first] = np.kron([*np.diff(knots, axis=0), knots[0]], np.eye(6))
        priors[-1, body.size : body.size + 3] = unit(self.gravity)
        whole = sparse.vstack([measured, sparse.csr_matrix(priors)])
        return (sparse.diags(self._precisions()) @ whole).tocsr()

    def moved(self, steps: Array) -> "ImuTerm":
        """After a step (size,) of its own parameters."""
        gravity, biases = self.gravity + steps[:3], self.biases + steps[3:].reshape(-1, 6)
        length = gravity @ unit(self.gravity)  # A step across gravity only rotates it.
        return replace(self, gravity=length * unit(gravity), biases=biases)

    def noise_groups(self) -> Array:
        """(4, residuals) one where a residual has this part of `noise`."""
        groups = np.r_[np.tile([0, 1], len(self.used)), np.tile([2, 3], len(self.biases) - 1)]
        groups = np.r_[np.repeat(groups, 3), np.full(7, -1)]
        return 1.0 * (groups == np.arange(4)[:, None]) * (self._precisions() > 0)

    def relearnt(self, residuals: Array, redundancies: Array) -> "ImuTerm":
        """With the noise that the residuals show, by variance component estimation.

        The spline follows the IMU closely, so each group of residuals has only a few degrees of
        freedom: its redundancy (4,).
        """
        squares = self.noise**2 * (self.noise_groups() @ residuals**2) + self.least_noise**2
        noise = np.maximum(np.sqrt(squares / (redundancies + 1)), self.least_noise)
        return replace(self, noise=noise)

    def _views(self, mounts: Extrinsics, faults: Array) -> tuple[Indices, Array]:
        stamps = self.times[self.rows]
        stamps = stamps + faults[IMU_DRIFT] * (stamps - self.middle_s)
        return np.full(len(stamps), len(mounts.poses) - 1), stamps

    def _displacements(self, poses: Array) -> Array:
        """(n, 3) the positions' second differences, minus gravity's part."""
        travel = np.diff(poses[:, :3, 3], axis=0)
        return np.diff(travel, axis=0, prepend=travel[:1]) - self.gravity * self.step_s**2

    def _precisions(self) -> Array:
        """One over each residual's sigma."""
        sigmas = self.noise[:2] * self.step_s ** np.array([0.5, 1.5])
        walks = self.noise[2:] * np.sqrt(np.ptp(self.times) / (len(self.biases) - 1))
        precisions = np.r_[(self.used / sigmas).ravel(), np.tile(1 / walks, len(self.biases) - 1)]
        return np.r_[np.repeat(precisions, 3), 1 / BIAS_SIGMAS, 1 / _GRAVITY_SIGMA]

    def _by_biases_and_gains(self, faults: Array) -> tuple[Array, Array]:
        """(n, 6, 6 b) and (n, 6, 16) slopes of the errors; the last is by the delay."""
        attitudes, forces = self.integrals(faults)
        at_ends, stamps = so3.inverse(attitudes[self.rows]), self.times[self.rows]
        by_rate, by_force = (
            np.dstack([-attitudes, attitudes @ np.einsum("kij,sj->sik", gains, readings)])
            for gains, readings in zip((_SYMMETRIC, _ANY), np.hsplit(self.readings, 2), strict=True)
        )
        by_force = np.dstack([by_force, se3.rotate(attitudes, self._jerks())])
        angles = self._integral(by_rate)
        # An error in the rates also rotates the forces, from each interval's start on.
        tilted = so3.hat(self.second_differences(forces)) @ angles[self.rows[:-1]]
        tilted -= self.second_differences(so3.hat(forces) @ angles)
        increments = np.diff(angles[self.rows], axis=0)
        by_rate = -np.hstack([at_ends[1:] @ increments, at_ends[:-1] @ tilted])
        by_force = _position_rows(-at_ends[:-1] @ self.second_differences(by_force))
        by_bias = np.dstack([by_rate[:, :, :3], by_force[:, :, :3]])
        middles = stamps[:-1, None] + np.repeat([self.step_s / 2, 0.0], 3)
        by_knot = self._bias_shares(middles)[..., None] * by_bias[:, :, None]
        by_gains = np.dstack([by_rate[..., 3:], by_force[..., 3:]])
        return by_knot.reshape(len(middles), 6, -1), by_gains

    def _jerks(self) -> Array:
        """(s, 3) the rate of change of the forces."""
        before, after = np.r_[0, : len(self.times) - 1], np.r_[1 : len(self.times), -1]
        changes = (self.readings[after] - self.readings[before])[:, 3:]
        return changes / (self.times[after] - self.times[before])[:, None]

    def _bias_shares(self, times: Array) -> Array:
        """(..., b) how much each knot of the biases counts at these times."""
        places = (times - self.times[0]) / np.ptp(self.times) * (len(self.biases) - 1)
        return np.maximum(1 - np.abs(places[..., None] - np.arange(len(self.biases))), 0.0)

    def _integral(self, values: Array) -> Array:
        return cumulative_trapezoid(values, self.times, axis=0, initial=0)


def _position_rows(blocks: Array) -> Array:
    """(n, 6, k) from the (n, 3, k) derivatives by parameters that change no angle."""
    return np.pad(blocks, ((0, 0), (3, 0), (0, 0)))


def _size_effects(rotations: Array) -> Array:
    """(n, 3, 9) what each axis's own lever arm adds to the second difference along it."""
    steps = np.diff(rotations, axis=0)
    bends = so3.inverse(rotations[:-1]) @ np.diff(steps, axis=0, prepend=steps[:1])
    return (np.eye(3)[:, :, None] * bends[:, :, None]).reshape(-1, 3, 9)


def _noise_floors(readings: Array, interval_s: float) -> Array:
    """(2,) the density of the rates and the forces in the quietest band of their usual spectrum."""
    length = min(_SPECTRUM_SAMPLES, len(readings))
    pieces = readings[: len(readings) // length * length].reshape(-1, length, 2, 3)
    window = np.hanning(length)[:, None, None]
    power = np.abs(np.fft.rfft((pieces - pieces.mean(axis=1)[:, None]) * window, axis=1)) ** 2
    bands = np.array_split(power[:, : length // 4] * interval_s / np.sum(window**2), _BANDS, 1)
    return np.sqrt(np.median([band.mean(axis=(1, 3)) for band in bands], axis=1).min(axis=0))
