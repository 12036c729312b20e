"""Where the adjusted rig expects each landmark in a view that did not track it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration_nodes.odometry.features import is_mild
from calibration_nodes.odometry.patches import RADIUS_PX
from calibration_nodes.odometry.rays import project_stencils, ray_stencils, rays_and_gains
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig.extrinsics import PER_CAMERA, Extrinsics
from calibration_nodes.rig.optics import READOUT
from calibration_nodes.rig.scene import FLOW_STEP_S, Scene
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.vectors import cross, unit

_DEPTH_INFLATION = 2.0  # the formal sigma assumes exact poses
_LEAST_SIGMA_PX = 0.7
_DRIFT_PX_S = 0.05  # of the trajectory, between the track and the view


@dataclass(frozen=True)
class Expected:
    """Landmarks (m,) in one view: pixels (m, 2), covariances (m, 2, 2) and patch warps."""

    numbers: Indices
    pixels: Array
    covariances: Array
    warps: Array

    def __getitem__(self, rows: Mask | Indices) -> "Expected":
        return Expected(*(column[rows] for column in vars(self).values()))

    @property
    def sigmas_px(self) -> Array:
        """(m,) along each ellipse's long axis."""
        (a, b), (_, d) = self.covariances.transpose(1, 2, 0)
        return np.sqrt((a + d) / 2 + np.hypot((a - d) / 2, b))

    def sigmas_to(self, pixels: Array) -> Array:
        """(m,) the Mahalanobis distances of pixels (m, 2)."""
        away = pixels - self.pixels
        return np.sqrt(np.sum(away * se3.rotate(np.linalg.inv(self.covariances), away), axis=1))


class Predictor:
    """Projects a scene's landmarks, under the covariance of the mounts (7 c, 7 c)."""

    def __init__(
        self, scene: Scene, mounts: Extrinsics, covariance: Array, tracks: Sequence[Tracks]
    ) -> None:
        self.scene, self.poses, self._tracks = scene, scene.poses(mounts), tracks
        self._later = scene.poses(mounts, FLOW_STEP_S)
        self._times = scene.stamps + mounts.offsets_s[scene.cameras]
        self._mounts, count = mounts, len(mounts.poses)
        blocks = covariance.reshape(count, PER_CAMERA, count, PER_CAMERA).transpose(0, 2, 1, 3)
        own = blocks[np.arange(count), np.arange(count)]
        self._between = (own + own[:, None] - blocks - blocks.swapaxes(0, 1))[..., :6, :6]
        self._depth_sigmas = _DEPTH_INFLATION * scene.bundle(mounts).inverse_depth_sigmas

        errors = scene.errors(mounts)
        weights = scene.loss(errors).weights(errors)
        self.weights = scene.observations.total(weights * ~scene.matched)
        """(m,) how well each landmark's own track fits."""

        views = np.where(scene.matched, -1, scene.observations.views)
        firsts = scene.observations.firsts
        self._tracked = views[firsts], np.maximum.reduceat(views, firsts)
        births, stencils = np.zeros(len(firsts)), np.zeros((len(firsts), 3, 3))
        self.patches = np.zeros((len(firsts), *tracks[0].patches.shape[1:]), np.uint8)
        for camera, (lens, each) in enumerate(zip(scene.optics.lenses, tracks, strict=True)):
            own_rows = scene.owners == camera
            rows = scene.tracks[own_rows]
            births[own_rows], self.patches[own_rows] = each.births[rows], each.patches[rows]
            stencils[own_rows] = ray_stencils(lens, each.origins[rows])
        poses = mounts.camera_poses(scene.body, scene.owners, births)
        towards = scene.landmarks.seen_from(poses[:, :3, 3])
        spreads = (stencils - stencils[:, :1]) @ poses[:, :3, :3].swapaxes(1, 2)
        self._spreads = spreads * np.linalg.norm(towards, axis=1)[:, None, None]
        self._first_rays = unit(towards)

    def in_sight(self, view: int, widest_change_rad: float) -> Indices:
        """The landmarks that the view faces, from nearly the side that they were first seen on."""
        scene, (first, last) = self.scene, self._tracked
        rays = unit(scene.landmarks.seen_from(self.poses[view, :3, 3]))
        alike = np.einsum("mi,mi->m", rays, self._first_rays) > np.cos(widest_change_rad)
        numbers = np.flatnonzero(alike & ((view < first) | (view > last)))
        camera = scene.cameras[view]
        pixels = scene.optics.lenses[camera].pixels(rays[numbers] @ self.poses[view, :3, :3])
        return numbers[_is_clear(pixels, self._tracks[camera].mask)]

    def expected(self, view: int, numbers: Indices) -> Expected:
        """These landmarks in this view, without those whose patch would be warped too much."""
        scene, camera = self.scene, self.scene.cameras[view]
        lens, landmarks = scene.optics.lenses[camera], scene.landmarks[numbers]
        rotation, position = self.poses[view, :3, :3], self.poses[view, :3, 3]
        towards = landmarks.seen_from(position)
        stencils = (towards[:, None] + self._spreads[numbers]) @ rotation
        pixels, warps = project_stencils(lens, stencils)
        later = self._later[view]
        flow = lens.pixels(landmarks.seen_from(later[:3, 3]) @ later[:3, :3]) - pixels
        delays_s = scene.optics.values[camera, READOUT] * (pixels[:, 1] / lens.height - 0.5)
        pixels = pixels + flow * delays_s[:, None] / FLOW_STEP_S

        lengths = np.linalg.norm(towards, axis=1)[:, None, None]
        by_ray = rays_and_gains(lens, pixels)[1] @ rotation.T / lengths
        R_world_body = rotation @ self._mounts.poses[camera, :3, :3].T
        by_shift = -landmarks.inverse_depths[:, None, None] * by_ray @ R_world_body
        by_mount = np.dstack([by_shift, cross(by_ray, towards[:, None]) @ R_world_body])
        of_mounts = self._between[camera, scene.owners[numbers]]
        covariances = by_mount @ of_mounts @ by_mount.swapaxes(1, 2)
        by_depth = se3.rotate(by_ray, landmarks.origins - position)
        by_depth *= self._depth_sigmas[numbers, None]
        gaps_s = self._times[view] - self._times[self._tracked[0][numbers]]
        floors = _LEAST_SIGMA_PX**2 + (_DRIFT_PX_S * gaps_s) ** 2
        covariances += by_depth[:, None] * by_depth[:, :, None] + floors[:, None, None] * np.eye(2)
        usable = is_mild(warps) & np.isfinite(covariances).all(axis=(1, 2))
        return Expected(numbers, pixels, covariances, warps)[usable]


def _is_clear(pixels: Array, mask: Mask) -> Mask:
    """Whether each pixel is well inside the image, and off the hull."""
    x, y = pixels.T
    clear = (np.minimum(x, y) > RADIUS_PX) & (x < mask.shape[1] - 1 - RADIUS_PX)
    clear &= y < mask.shape[0] - 1 - RADIUS_PX
    clear[clear] = ~mask[y[clear].astype(int), x[clear].astype(int)]
    return clear
