"""The body's trajectory in continuous time: a uniform cubic B-spline of poses.

Rotations are blended as quaternions and normalised. That is as smooth as the cumulative form on
SO(3), as independent of the choice of frames, and has a much simpler Jacobian.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from calibration_nodes.odometry.bundle import BlockJacobian, moved_poses
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.trajectory import Trajectory

_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_VELOCITY_STEP_S = 1e-3
_FIT_SMOOTHING = 1e-3  # only enough to bridge times without a pose


@dataclass(frozen=True)
class PoseSpline:
    """Control poses (k, 4, 4), the second at `start_s` and the others `step_s` apart.

    Its parameters are a rotation vector and a shift for each, both in the world's axes.
    """

    start_s: float
    step_s: float
    controls: Array

    @classmethod
    def through(
        cls, poses: Trajectory, start_s: float, end_s: float, step_s: float
    ) -> "PoseSpline":
        """The least-squares fit to the poses between two times."""
        poses = poses[(poses.times >= start_s) & (poses.times <= end_s)]
        times = poses.times
        count = int(np.ceil((end_s - start_s) / step_s)) + 3
        spline = cls(start_s, step_s, np.zeros((count, 4, 4)))
        rows, weights = spline._blend(times)
        starts = 4 * np.arange(len(times) + 1)
        design = sparse.csr_matrix((weights.ravel(), rows.ravel(), starts), (len(times), count))
        bending = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (count - 2, count))
        normal = design.T @ design + _FIT_SMOOTHING * bending.T @ bending
        values = np.hstack([so3.to_quaternion_path(poses.rotations), poses.positions])
        fitted = spsolve(normal.tocsc(), design.T @ values)
        controls = se3.from_parts(so3.from_quaternion_xyzw(fitted[:, :4]), fitted[:, 4:])
        return replace(spline, controls=controls)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return 6 * len(self.controls)

    @property
    def end_s(self) -> float:
        """The last time that is not extrapolated."""
        return self.start_s + (len(self.controls) - 3) * self.step_s

    @property
    def knots(self) -> Array:
        """The times of all control poses but the outer two."""
        return self.start_s + self.step_s * np.arange(len(self.controls) - 2)

    def covers(self, times: Array) -> Mask:
        """Whether each time lies within the spline."""
        return (times >= self.start_s) & (times <= self.end_s)

    def poses_at(self, times: Array) -> Array:
        """(n, 4, 4) `T_world_body`."""
        rows, weights = self._blend(times)
        quaternions = np.einsum("nk,nki->ni", weights, self._quaternions[rows])
        positions = np.einsum("nk,nki->ni", weights, self.controls[rows, :3, 3])
        return se3.from_parts(so3.from_quaternion_xyzw(quaternions), positions)

    def velocities_at(self, times: Array) -> Array:
        """(n, 6) angular and linear, in the world's axes."""
        early, late = (self.poses_at(times + s) for s in (-_VELOCITY_STEP_S, _VELOCITY_STEP_S))
        increment = so3.log(late[:, :3, :3] @ so3.inverse(early[:, :3, :3]))
        return np.hstack([increment, (late - early)[:, :3, 3]]) / (2 * _VELOCITY_STEP_S)

    def pose_jacobian(self, times: Array, size: int) -> BlockJacobian:
        """Of `poses_at`, by the spline's parameters, which are the first of `size`."""
        rows, weights = self._blend(times)
        controls = self._quaternions[rows]
        blend = np.einsum("nk,nki->ni", weights, controls)[:, None]
        # Each control quaternion times the blend's inverse, as a scalar and a vector.
        inverse = blend / np.sum(blend**2, axis=-1, keepdims=True)
        scalar = np.sum(controls * inverse, axis=-1)
        vector = controls[..., :3] * inverse[..., 3:] - controls[..., 3:] * inverse[..., :3]
        vector -= np.cross(controls[..., :3], inverse[..., :3])
        blocks = np.zeros((len(times), 4, 6, 6))
        blocks[..., :3, :3] = scalar[..., None, None] * np.eye(3) - so3.hat(vector)
        blocks[..., 3:, 3:] = np.eye(3)
        jacobians = (weights[..., None, None] * blocks).swapaxes(1, 2).reshape(-1, 6, 24)
        return BlockJacobian(jacobians, 6 * rows[:, :1] + np.arange(24), size)

    def moved(self, steps: Array) -> "PoseSpline":
        """After a step (size,) of the parameters."""
        return replace(self, controls=moved_poses(self.controls, steps.reshape(-1, 6)))

    @property
    def _quaternions(self) -> Array:
        return so3.to_quaternion_path(self.controls[:, :3, :3])

    def _blend(self, times: Array) -> tuple[Indices, Array]:
        """The four control poses (n, 4) of each time, and their weights (n, 4)."""
        knots = (times - self.start_s) / self.step_s
        first = np.clip(np.floor(knots), 0, len(self.controls) - 4).astype(int)
        return first[:, None] + np.arange(4), (knots - first)[:, None] ** np.arange(4) @ _BASIS
