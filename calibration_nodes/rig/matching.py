"""Finds each camera's landmarks again in what the others saw, at any time.

This ties the cameras together where motion cannot: a boat that hardly rolls shows their relative
heights only through what they have both seen. The adjusted rig says where to look and how the
patch will be warped, so no descriptor is needed, and a match is as exact as a track.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calibration_nodes.odometry.features import is_mild
from calibration_nodes.odometry.landmarks import Landmarks, Sightings
from calibration_nodes.odometry.patches import RADIUS_PX, align_patches, smooth
from calibration_nodes.odometry.rays import project_stencils, ray_stencils, rays_and_gains
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig.mounts import Mounts
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.arrays import Array, GrayImage, Indices, Mask
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.recordings.samples import ImageSample

_MOST_CANDIDATES = 1500
_MOST_PER_IMAGE = 200
_WIDEST_VIEW_CHANGE = np.cos(np.radians(30.0))
_MOST_DOUBT_PX = 3.0  # of the prediction, from the landmark's depth
_WARP_STIFFNESS_PX2 = 0.1  # loose: the facade's slant is not known
_LEAST_CORRELATION = 0.93


@dataclass(frozen=True)
class _Candidates:
    """Landmarks to look for, the best first.

    Attributes:
        numbers: (m,) in the scene.
        spreads: (m, 3, 3) from each to its patch's stencil, in the units of `Landmarks.seen_from`.
        first_rays: (m, 3) in the world, along which the patches were seen.
    """

    numbers: Indices
    landmarks: Landmarks
    sigmas: Array
    patches: GrayImage
    spreads: Array
    first_rays: Array


class Matcher:
    """Looks for a scene's landmarks in its images."""

    def __init__(
        self, scene: Scene, mounts: Mounts, lenses: Sequence[Camera], tracks: Sequence[Tracks]
    ) -> None:
        self._scene, self._lenses, self._tracks = scene, lenses, tracks
        self._poses = scene.poses(mounts)
        self._covered = scene.body.covers(scene.stamps + mounts.offsets_s[scene.cameras])
        self._candidates = _choose_candidates(scene, mounts, lenses, tracks)
        views = np.where(scene.matched, -1, scene.sightings.views)
        firsts = scene.sightings.firsts
        self._tracked = views[firsts], np.maximum.reduceat(views, firsts)

    def match(self, camera: int, images: Iterable[ImageSample], search_px: int) -> list[Sightings]:
        """The sightings in each of one camera's images, which are at the size it was tracked at."""
        views = np.flatnonzero((self._scene.cameras == camera) & self._covered)
        by_stamp = dict(zip(self._scene.stamps[views].tolist(), views.tolist(), strict=True))
        return [
            self._match_view(by_stamp[sample.t], smooth(sample.image), search_px)
            for sample in images
            if sample.t in by_stamp
        ]

    def _match_view(self, view: int, image: GrayImage, search_px: int) -> Sightings:
        camera = self._scene.cameras[view]
        lens, candidates = self._lenses[camera], self._candidates
        rotation, position = self._poses[view, :3, :3], self._poses[view, :3, 3]
        towards = candidates.landmarks.seen_from(position)
        rays = unit(towards)
        baselines = np.linalg.norm(np.cross(rays, candidates.landmarks.origins - position), axis=1)
        first, last = (views[candidates.numbers] for views in self._tracked)
        rows = np.flatnonzero(
            (np.sum(rays * candidates.first_rays, axis=1) > _WIDEST_VIEW_CHANGE)
            & (candidates.sigmas * baselines * lens.focal_px < _MOST_DOUBT_PX)
            & ((view < first) | (view > last))
        )
        stencils = (towards[rows, None] + candidates.spreads[rows]) @ rotation
        predicted, warps = project_stencils(lens, stencils)
        clear = _is_clear(predicted, self._tracks[camera].mask) & is_mild(warps)
        best = np.flatnonzero(clear)[:_MOST_PER_IMAGE]
        rows, predicted, warps = rows[best], predicted[best], warps[best]

        pixels, warps, correlations = align_patches(
            image, candidates.patches[rows], predicted, warps, _WARP_STIFFNESS_PX2, search_px
        )
        rays, gains = rays_and_gains(lens, pixels)
        found = (correlations > _LEAST_CORRELATION) & is_mild(warps)
        found &= np.abs(pixels - predicted).max(axis=1) < search_px + 1.5
        found &= np.isfinite(gains).all(axis=(1, 2))
        numbers = candidates.numbers[rows[found]]
        return Sightings(np.full(len(numbers), view), numbers, rays[found], gains[found])


def _choose_candidates(
    scene: Scene, mounts: Mounts, lenses: Sequence[Camera], tracks: Sequence[Tracks]
) -> _Candidates:
    """The landmarks whose tracks carry the most weight."""
    weights = scene.sightings.total(scene.weights(scene.errors(mounts)) * ~scene.matched)
    numbers = np.argsort(-weights, kind="stable")[:_MOST_CANDIDATES]
    owners, landmarks = scene.owners[numbers], scene.landmarks[numbers]
    births, stencils = np.zeros(len(numbers)), np.zeros((len(numbers), 3, 3))
    patches = np.zeros((len(numbers), *tracks[0].patches.shape[1:]), np.uint8)
    for camera, (lens, each) in enumerate(zip(lenses, tracks, strict=True)):
        own = owners == camera
        rows = scene.tracks[numbers[own]]
        births[own], patches[own] = each.births[rows], each.patches[rows]
        stencils[own] = ray_stencils(lens, each.origins[rows])
    poses = mounts.camera_poses(scene.body, owners, births)
    towards = landmarks.seen_from(poses[:, :3, 3])
    spreads = (stencils - stencils[:, :1]) @ poses[:, :3, :3].swapaxes(1, 2)
    spreads *= np.linalg.norm(towards, axis=1)[:, None, None]
    sigmas = scene.bundle(mounts).inverse_depth_sigmas[numbers]
    return _Candidates(numbers, landmarks, sigmas, patches, spreads, unit(towards))


def _is_clear(pixels: Array, mask: Mask) -> Mask:
    """Whether each pixel is well inside the image, and off the hull."""
    size = np.array(mask.shape[::-1])
    clear = ((pixels > RADIUS_PX) & (pixels < size - 1 - RADIUS_PX)).all(axis=1)
    columns, rows = pixels[clear].astype(int).T
    clear[clear] = ~mask[rows, columns]
    return clear
