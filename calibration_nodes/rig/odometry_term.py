"""What the vessel's own odometry says about the body's trajectory.

An INS has noise that never adds up; a log and a compass drift; most sources do some of each. So
the errors of successive steps are taken, axis by axis, as a random walk's plus the difference of
white noise, and both levels are learnt. Their covariance is tridiagonal.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.arrays import Array
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.trajectory import Trajectory

_MOST_RATE_HZ = 25.0
# Per step, in rad and m. Even exact odometry differs from a spline by this much.
_LEAST_NOISE = np.repeat([5e-5, 1e-3], 3)
# Before anything is learnt, loose enough that the images decide the trajectory's shape.
_FIRST_NOISE = np.repeat([2e-3, 2e-2], 3)
_DRIFT_SHARES = np.logspace(-4, 2, 13)  # of the white noise's variance
_JUMP_SIGMAS = 6.0


@dataclass(frozen=True)
class OdometryTerm:
    """Poses (n, 4, 4) at times (n,), and for each of six axes the variances of their errors.

    Attributes:
        breaks: (n - 1,) true where the odometry started anew.
        white: (6,) of each pose.
        drift: (n - 1, 6) of each step; huge at a jump.
    """

    times: Array
    poses: Array
    breaks: Array
    white: Array
    drift: Array

    @classmethod
    def within(cls, odometry: Trajectory, body: PoseSpline) -> "OdometryTerm":
        """The part of the odometry that the spline covers."""
        rows = np.flatnonzero(body.covers(odometry.times))
        rows = rows[:: int(np.ceil(1 / _MOST_RATE_HZ / odometry.interval_s - 0.01))]
        breaks = np.diff(odometry.segments[rows]) != 0
        drift = np.where(breaks[:, None], 1e6, 0.1 * _FIRST_NOISE**2)
        return cls(odometry.times[rows], odometry.poses[rows], breaks, _FIRST_NOISE**2, drift)

    def errors(self, body: PoseSpline) -> Array:
        """(n - 1, 6) how each step's turn and travel differ from the spline's."""
        rotations, travel = self._misalignment(body)
        turn = so3.log(so3.inverse(rotations[:-1]) @ rotations[1:])
        measured = np.diff(self.poses[:, :3, 3], axis=0)
        return np.hstack([turn, measured - se3.rotate(rotations[:-1], travel)])

    def cost(self, body: PoseSpline) -> float:
        """The squared Mahalanobis length of the errors."""
        errors = self.errors(body).T
        return sum(float(errors[axis] @ self._weigh(axis, errors[axis])) for axis in range(6))

    def jacobian(self, body: PoseSpline) -> sparse.csr_matrix:
        """(6 (n - 1), body.size) of the errors, while they are small."""
        rotations, travel = self._misalignment(body)
        earlier, later = np.zeros((2, len(travel), 6, 6))
        earlier[:, :3, :3], later[:, :3, :3] = np.eye(3), -np.eye(3)
        earlier[:, 3:, 3:], later[:, 3:, 3:] = rotations[:-1], -rotations[:-1]
        earlier[:, 3:, :3] = -rotations[:-1] @ so3.hat(travel)
        start, end = (body.dependence(t, body.size) for t in (self.times[:-1], self.times[1:]))
        return start.then(earlier).matrix() + end.then(later).matrix()

    def add_to(self, normal: Array, gradient: Array, body: PoseSpline) -> None:
        """Add this term to normal equations whose first parameters are the spline's."""
        errors, jacobian, size = self.errors(body), self.jacobian(body), body.size
        for axis in range(6):
            rows = jacobian[axis::6]
            weighted = self._weigh(axis, rows.toarray())
            normal[:size, :size] += rows.T @ weighted
            gradient[:size] += errors[:, axis] @ weighted

    def relearnt(self, body: PoseSpline) -> "OdometryTerm":
        """With the noise levels under which the present errors are likeliest."""
        errors = self.errors(body)
        usual = np.maximum(np.quantile(np.abs(errors), 0.9, axis=0) / 1.645, _LEAST_NOISE)
        jumps = (np.abs(errors) > _JUMP_SIGMAS * usual).any(axis=1) | self.breaks
        lengths = np.diff(self.times) / np.median(np.diff(self.times))
        white, drift = np.zeros(6), np.zeros(errors.shape)
        for axis in range(6):
            shapes = [np.where(jumps, 1e12, share * lengths) for share in _DRIFT_SHARES]
            fits = [_likelihood(errors[:, axis], shape) for shape in shapes]
            best = int(np.argmax([likelihood for likelihood, _ in fits]))
            least = _LEAST_NOISE[axis] ** 2 / (1 + _DRIFT_SHARES[best])
            white[axis] = max(fits[best][1], least)
            drift[:, axis] = white[axis] * shapes[best]
        return replace(self, white=white, drift=drift)

    def _misalignment(self, body: PoseSpline) -> tuple[Array, Array]:
        """`R_odometry_world` (n, 3, 3) as each pose has it, and the spline's travel (n - 1, 3)."""
        poses = body.poses_at(self.times)
        rotations = self.poses[:, :3, :3] @ so3.inverse(poses[:, :3, :3])
        return rotations, np.diff(poses[:, :3, 3], axis=0)

    def _weigh(self, axis: int, values: Array) -> Array:
        factor = _factor(self.white[axis], self.drift[:, axis])
        return cho_solve_banded((factor, False), values, check_finite=False)


def _factor(white: float, drift: Array) -> Array:
    return cholesky_banded([np.full(len(drift), -white), drift + 2 * white])


def _likelihood(errors: Array, drift_shares: Array) -> tuple[float, float]:
    """Twice the log-likelihood at the best white variance, and that variance."""
    factor = _factor(1.0, drift_shares)
    white = errors @ cho_solve_banded((factor, False), errors) / len(errors) + 1e-30
    return -len(errors) * np.log(white) - 2 * np.log(factor[1]).sum(), white
