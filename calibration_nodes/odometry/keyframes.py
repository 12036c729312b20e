"""A sliding window of keyframes with the landmarks that they see."""

from dataclasses import dataclass, replace

import numpy as np

from calibration_nodes.odometry.bundle import BlockJacobian, Bundle, moved_poses
from calibration_nodes.odometry.gyro_prior import RotationPrior
from calibration_nodes.odometry.landmarks import (
    BEHIND_PX,
    Landmarks,
    Observations,
    reprojection_errors,
    triangulate,
)
from ship_deck_estimation.estimation.robust import cauchy_weights, geman_mcclure_weights
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices

LEAST_LANDMARKS = 15
_NOISE_PX = 0.3
_OUTLIER_PX = 1.2
_MOST_LOCATING_STEPS = 12
_SETTLING_STEPS = 3  # further steps, once the median error is below `_OUTLIER_PX`
_DAMPING = 1e-6  # holds the scale while too few keyframes are fixed to do so
_TWO_VIEW_WEIGHT = 0.1  # Low, because two views of a moving vessel also fit a fixed point.


@dataclass(frozen=True)
class PosedImage:
    """One image's features, as rays and gains (see `Observations`), and the camera's pose."""

    t: float
    ids: Indices
    rays: Array
    gains: Array
    pose: Array


class KeyframeWindow:
    """Local bundle adjustment. The oldest keyframes are held fixed, which keeps the scale."""

    def __init__(self, length: int, keyframes: list[PosedImage]) -> None:
        self.keyframes = keyframes
        self._length = length
        self._ids: Indices = np.zeros(0, int)
        self._rejected: Indices = np.zeros(0, int)
        self._track_weights: Array = np.zeros(0)
        self.landmarks = Landmarks(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))
        self.error_px = np.inf

    def add(self, frame: PosedImage, iterations: int) -> None:
        """Take a keyframe, drop the oldest, and adjust."""
        self.keyframes = [*self.keyframes, frame][-self._length :]
        self.adjust(iterations)

    def locate(self, frame: PosedImage, prior: RotationPrior | None = None) -> PosedImage | None:
        """The frame with its pose fitted to the landmarks, or None if too few of them agree.

        With `prior`, the rotation that the frame came with is a prior of that sigma.
        """
        _, rows, known = np.intersect1d(frame.ids, self._ids, True, return_indices=True)
        if len(rows) < LEAST_LANDMARKS:
            return None
        numbers = np.arange(len(rows))
        observations = Observations(0 * numbers, numbers, frame.rays[rows], frame.gains[rows])
        landmarks, poses = self.landmarks[known], frame.pose[None]
        settled = 0
        for _ in range(_MOST_LOCATING_STEPS):
            errors = reprojection_errors(observations, landmarks, poses)
            scale_px = max(2 * _NOISE_PX, float(np.median(np.linalg.norm(errors, axis=1))))
            if (settled := settled + (scale_px < _OUTLIER_PX)) > _SETTLING_STEPS:
                break
            weights = self._track_weights[known] * _weights(errors, scale_px)
            system = Bundle(observations, weights, landmarks, poses, errors).view_normals[0]
            if prior:
                system[:3, :3] += np.eye(3) / prior.sigma**2
                system[:3, 6] += so3.log(poses[0, :3, :3] @ frame.pose[:3, :3].T) / prior.sigma**2
            poses = moved_poses(poses, _solve(system[:, :6], system[:, 6]))
        errors = np.linalg.norm(reprojection_errors(observations, landmarks, poses), axis=1)
        if np.sum(errors < _OUTLIER_PX) < max(LEAST_LANDMARKS, len(rows) / 3):
            return None
        return replace(frame, pose=poses[0])

    def adjust(self, iterations: int) -> None:
        """Triangulate again, adjust poses and landmarks, and reject the tracks that do not fit."""
        observations, ids = self._observations()
        self._ids = ids[:0]
        if len(ids) < LEAST_LANDMARKS:
            return
        poses = np.array([frame.pose for frame in self.keyframes])
        landmarks = triangulate(observations, poses)
        count, held = len(poses), max(1, len(poses) - 2 * self._length // 3)
        own = BlockJacobian(
            np.tile(np.eye(6), (count, 1, 1)), np.arange(6 * count).reshape(-1, 6), 6 * count
        )
        for iteration in range(iterations + 1):
            errors = reprojection_errors(observations, landmarks, poses)
            weights = _weights(errors, 2 * _NOISE_PX)
            weights *= _track_weights(observations, errors)[observations.landmarks]
            bundle = Bundle(observations, weights, landmarks, poses, errors)
            steps = np.zeros((count, 6))
            if iteration:  # The first moves only the landmarks, so that their weights are right.
                normal, gradient = bundle.reduce(own)
                steps[held:] = _solve(normal[6 * held :, 6 * held :], gradient[6 * held :])
            poses = moved_poses(poses, steps)
            landmarks = landmarks.moved(bundle.landmark_steps(steps))

        errors = reprojection_errors(observations, landmarks, poses)
        lengths = np.linalg.norm(errors, axis=1)
        ahead = landmarks.inverse_depths > -5 * bundle.inverse_depth_sigmas
        fits = ahead & (np.maximum.reduceat(lengths, observations.firsts) < _OUTLIER_PX)
        self.keyframes = [replace(f, pose=p) for f, p in zip(self.keyframes, poses, strict=True)]
        self._rejected = np.union1d(
            np.intersect1d(self._rejected, self.keyframes[-1].ids), ids[~fits]
        )
        self._ids, self.landmarks = ids[fits], landmarks[fits]
        self._track_weights = _track_weights(observations, errors)[fits]
        self.error_px = float(
            np.median(np.where(ahead[observations.landmarks], lengths, BEHIND_PX))
        )

    def _observations(self) -> tuple[Observations, Indices]:
        frames = self.keyframes
        ids = np.unique(np.concatenate([frame.ids for frame in frames]))
        observations = Observations.joined(
            [
                Observations(np.full(len(f.ids), view), ids.searchsorted(f.ids), f.rays, f.gains)
                for view, f in enumerate(frames)
            ]
        )
        accepted = ~np.isin(ids, self._rejected)
        observations, kept = observations.keep(accepted[observations.landmarks])
        return observations, ids[kept]


def _weights(errors: Array, scale_px: float) -> Array:
    return cauchy_weights(np.einsum("ni,ni->n", errors, errors), scale_px) / _NOISE_PX**2


def _track_weights(observations: Observations, errors: Array) -> Array:
    """Each landmark's weight. It is low for a track that fits badly, as on water or a ship."""
    counts = observations.counts
    variances = observations.total(np.einsum("ni,ni->n", errors, errors)) / (2 * counts - 3)
    usual = np.median(variances) + 0.02**2
    return np.where(counts > 2, 1.0, _TWO_VIEW_WEIGHT) * geman_mcclure_weights(
        variances / (2 * usual)
    )


def _solve(normal: Array, gradient: Array) -> Array:
    damped = normal + np.diag(_DAMPING * np.abs(np.diag(normal)) + 1e-9)
    return -np.linalg.solve(damped, gradient).reshape(-1, 6)
