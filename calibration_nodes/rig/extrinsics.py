"""The cameras' places on the body, and their clocks."""

from dataclasses import dataclass

import numpy as np

from calibration_nodes.hand_eye.uncertainty import moved_mount
from calibration_nodes.odometry.bundle import BlockJacobian
from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices

PER_CAMERA = 7
"""A camera's parameters: translation, rotation (both in the body's axes) and time offset."""


@dataclass(frozen=True)
class Extrinsics:
    """`T_body_camera` (c, 4, 4), and time offsets (c,): body time = a camera's stamp + offset."""

    poses: Array
    offsets_s: Array

    @property
    def size(self) -> int:
        """The number of parameters."""
        return PER_CAMERA * len(self.poses)

    def distance(self, first: int, second: int) -> float:
        """Between two cameras."""
        return float(np.linalg.norm((self.poses[first] - self.poses[second])[:3, 3]))

    def relative_to(self, index: int) -> "Extrinsics":
        """With this mount's frame and clock as the body's."""
        poses = se3.inverse(self.poses[index]) @ self.poses
        poses[index] = np.eye(4)
        return Extrinsics(poses, self.offsets_s - self.offsets_s[index])

    def moved(self, steps: Array) -> "Extrinsics":
        """After a step (size,) of the parameters."""
        steps = steps.reshape(-1, PER_CAMERA)
        return Extrinsics(moved_mount(self.poses, steps), self.offsets_s + steps[:, 6])

    def camera_poses(self, body: PoseSpline, cameras: Indices, stamps: Array) -> Array:
        """(v, 4, 4) `T_world_camera` of these cameras (v,) at their stamps (v,)."""
        return body.poses_at(stamps + self.offsets_s[cameras]) @ self.poses[cameras]

    def pose_jacobian(
        self, body: PoseSpline, cameras: Indices, stamps: Array, size: int
    ) -> BlockJacobian:
        """Of `camera_poses`, by `size` parameters: the body's first, the mounts' last."""
        times = stamps + self.offsets_s[cameras]
        rotations = body.poses_at(times)[:, :3, :3]
        lever = np.tile(np.eye(6), (len(times), 1, 1))
        lever[:, 3:, :3] = -so3.hat(se3.rotate(rotations, self.poses[cameras, :3, 3]))
        by_body = body.pose_jacobian(times, size)
        by_mount = np.zeros((len(times), 6, PER_CAMERA))
        by_mount[:, 3:, :3] = by_mount[:, :3, 3:6] = rotations
        by_mount[:, :, 6] = np.einsum("vij,vj->vi", lever, body.velocities_at(times))
        columns = size - self.size + PER_CAMERA * cameras[:, None] + np.arange(PER_CAMERA)
        return BlockJacobian(
            np.concatenate([lever @ by_body.blocks, by_mount], axis=2),
            np.hstack([by_body.columns, columns]),
            size,
        )
