"""The residuals and Jacobians of the vessel's navigation: its odometry, or GNSS fixes alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from calibration_nodes.odometry.bundle import BlockJacobian
from calibration_nodes.rig.extrinsics import Extrinsics
from calibration_nodes.rig.faults import ATTITUDE_LAG, DRIFT, FAULTS, SCALE
from calibration_nodes.rig.spline import PoseSpline
from calibration_nodes.rig.step_noise import StepNoise
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.trajectory import Trajectory

_MOST_RATE_HZ = 25.0
# Per step, in rad and m. Even exact odometry differs from a spline by this much.
_LEAST_NOISE = np.repeat([5e-5, 1e-3], 3)
# Before anything is learnt, loose enough that the images decide the trajectory's shape.
_FIRST_NOISE = np.repeat([2e-3, 2e-2], 3)
# Noise inflation for odometry without roll, pitch and heave, where all of those are error.
_LEVEL_INFLATION = np.array([100.0, 100.0, 5.0, 1.0, 1.0, 50.0])
_ANGLES = np.arange(24) % 6 < 3  # among the parameters of four control poses


@dataclass(frozen=True)
class NavigationTerm(ABC):
    """Poses (n, 4, 4) at times (n,), compared step by step.

    The body's time is `t + drift * (t - middle_s)`. Jacobians have `size` columns: the spline's
    first, the mounts' from `first`, and the `FAULTS` last.
    """

    times: Array
    poses: Array
    middle_s: float
    noise: StepNoise

    @abstractmethod
    def errors(self, body: PoseSpline, mounts: Extrinsics, faults: Array) -> Array:
        """(n - 1, a) how each step differs from the spline's."""

    @abstractmethod
    def jacobian(
        self, body: PoseSpline, mounts: Extrinsics, faults: Array, first: int, size: int
    ) -> sparse.csr_matrix:
        """(a (n - 1), size) of the errors, while they are small."""

    def relearnt(self, body: PoseSpline, mounts: Extrinsics, faults: Array) -> "NavigationTerm":
        """With the noise levels under which the present errors are likeliest."""
        return replace(self, noise=self.noise.relearnt(self.errors(body, mounts, faults)))

    def _times(self, faults: Array) -> Array:
        return self.times + faults[DRIFT] * (self.times - self.middle_s)

    def _with_drift(self, poses: BlockJacobian, velocities: Array) -> BlockJacobian:
        return with_fault(poses, DRIFT, velocities * (self.times - self.middle_s)[:, None])


class OdometryTerm(NavigationTerm):
    """Attitudes and positions of the body itself, in a world of their own."""

    @classmethod
    def within(cls, odometry: Trajectory, body: PoseSpline, middle_s: float) -> "OdometryTerm":
        """The part of the odometry that the spline covers."""
        part = odometry[_rows(odometry, body.covers(odometry.times))]
        breaks, qualities = np.diff(part.segments) != 0, np.ones(len(part))
        level = odometry.attitude == "heading"
        first = _FIRST_NOISE * (_LEVEL_INFLATION if level else 1.0)
        noise = StepNoise.first(part.times, breaks, qualities, _LEAST_NOISE, first)
        return cls(part.times, part.poses, middle_s, replace(noise, bounded=(0, 1) * level))

    def errors(self, body: PoseSpline, mounts: Extrinsics, faults: Array) -> Array:
        """(n - 1, 6) of each step's rotation and travel."""
        rotations, travel = self._misalignment(body, faults)
        increment = so3.log(so3.inverse(rotations[:-1]) @ rotations[1:])
        measured = np.diff(self.poses[:, :3, 3], axis=0)
        predicted = se3.rotate(_to_positions(faults) @ rotations[:-1], travel)
        return np.hstack([increment, measured - predicted])

    def jacobian(
        self, body: PoseSpline, mounts: Extrinsics, faults: Array, first: int, size: int
    ) -> sparse.csr_matrix:
        """(6 (n - 1), size)."""
        rotations, travel = self._misalignment(body, faults)
        rotations, times = _to_positions(faults) @ rotations[:-1], self._times(faults)
        earlier, later = np.zeros((2, len(travel), 6, 6))
        earlier[:, :3, :3], later[:, :3, :3] = np.eye(3), -np.eye(3)
        earlier[:, 3:, 3:], later[:, 3:, 3:] = rotations, -rotations
        earlier[:, 3:, :3] = -rotations @ so3.hat(travel)
        by_world, predicted = np.zeros((len(travel), 6, 4)), se3.rotate(rotations, travel)
        by_world[:, 3:] = np.dstack([so3.hat(predicted), predicted])
        columns = np.tile(size - FAULTS + np.r_[:3, SCALE], (len(travel), 1))
        older = times - faults[ATTITUDE_LAG]
        attitudes, positions = body.pose_jacobian(older, size), body.pose_jacobian(times, size)
        angular = np.repeat([1.0, 0.0], 3)
        rates = body.velocities_at(older) * angular
        poses = BlockJacobian(
            np.dstack([attitudes.blocks[..., _ANGLES], positions.blocks[..., ~_ANGLES]]),
            np.hstack([attitudes.columns[:, _ANGLES], positions.columns[:, ~_ANGLES]]),
            size,
        )
        poses = self._with_drift(poses, rates + body.velocities_at(times) * (1 - angular))
        poses = with_fault(poses, ATTITUDE_LAG, -rates)
        return _of_steps(poses, earlier, later) + BlockJacobian(by_world, columns, size).matrix()

    def _misalignment(self, body: PoseSpline, faults: Array) -> tuple[Array, Array]:
        """`R_odometry_world` (n, 3, 3) as each pose has it, and the spline's travel (n - 1, 3)."""
        times = self._times(faults)
        attitudes = body.poses_at(times - faults[ATTITUDE_LAG])[:, :3, :3]
        travel = np.diff(body.poses_at(times)[:, :3, 3], axis=0)
        return self.poses[:, :3, :3] @ so3.inverse(attitudes), travel


@dataclass(frozen=True)
class FixTerm(NavigationTerm):
    """Positions of an antenna, which is this `mount` of the rig, in the spline's own world."""

    mount: int

    @classmethod
    def within(
        cls, fixes: Trajectory, sigmas: Array, body: PoseSpline, mounts: Extrinsics, middle_s: float
    ) -> "FixTerm":
        """The last mount's fixes that the spline covers. Only the ratios of sigmas (n,) count."""
        rows = _rows(fixes, body.covers(fixes.times + mounts.offsets_s[-1]))
        part, qualities = fixes[rows], (sigmas[rows] / sigmas[rows].min()) ** 2
        breaks, first = np.diff(part.segments) != 0, np.full(3, max(sigmas[rows].min(), 0.05))
        noise = StepNoise.first(part.times, breaks, qualities, _LEAST_NOISE[3:], first)
        return cls(part.times, part.poses, middle_s, noise, len(mounts.poses) - 1)

    def errors(self, body: PoseSpline, mounts: Extrinsics, faults: Array) -> Array:
        """(n - 1, 3) of each step's travel."""
        antenna = mounts.camera_poses(body, *self._views(faults))
        return np.diff((self.poses - antenna)[:, :3, 3], axis=0)

    def jacobian(
        self, body: PoseSpline, mounts: Extrinsics, faults: Array, first: int, size: int
    ) -> sparse.csr_matrix:
        """(3 (n - 1), size)."""
        poses = mounts.pose_jacobian(body, *self._views(faults), first + mounts.size)
        poses = self._with_drift(replace(poses, size=size), poses.blocks[:, :, -1])
        return _of_steps(poses, np.eye(6)[3:], -np.eye(6)[3:])

    def _views(self, faults: Array) -> tuple[Indices, Array]:
        return np.full(len(self.times), self.mount), self._times(faults)


def with_fault(poses: BlockJacobian, fault: slice, slopes: Array) -> BlockJacobian:
    """The poses' Jacobian, with a column (n, 6) added for one of the `FAULTS`."""
    columns = np.full(len(slopes), poses.size - FAULTS + fault.start)
    blocks = np.dstack([poses.blocks, slopes])
    return BlockJacobian(blocks, np.c_[poses.columns, columns], poses.size)


def _to_positions(faults: Array) -> Array:
    """(3, 3) from metres in the world of the odometry's attitudes, to its positions."""
    return np.exp(-faults[SCALE]) * so3.exp(faults[:3])


def _rows(source: Trajectory, covered: Mask) -> Indices:
    return np.flatnonzero(covered)[:: int(np.ceil(1 / _MOST_RATE_HZ / source.interval_s - 0.01))]


def _of_steps(poses: BlockJacobian, earlier: Array, later: Array) -> sparse.csr_matrix:
    """The Jacobian of the steps, from their derivatives by the poses at their two ends."""
    return poses[:-1].then(earlier).matrix() + poses[1:].then(later).matrix()
