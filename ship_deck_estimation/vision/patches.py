"""Patches: small image templates around corners, such as rust spots, tracked in each image.

A patch is always compared with its first picture, warped as the main plane in view has moved since.
So tracking errors do not accumulate from image to image.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices, Mask
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.vision.patch_alignment import CROP_RADIUS_PX, align_patches

MARGIN_PX = 9
"""A patch must be this far inside the image."""
MIN_PATCHES_FOR_PLANE = 8

# The least correlation with its first picture: of a new patch, and of one that has lasted.
_MIN_CORRELATIONS = 0.85, 0.75
# Water changes its appearance. A patch's residual (1 − correlation²) may reach this factor times
# its first one plus this margin, and more if blur or light raises that of all patches.
_DECAY_FACTOR, _MAX_DECAY = 2.0, 0.05
_MAX_SIGMA_PX = 0.4
# A patch that spans two depths changes with the view. If its residual grows by more than the first
# factor, the excess is a systematic error, and raises its variance by up to the second.
_CHANCE_GROWTH, _SYSTEMATIC = 2.5, 15.0
# Blur, or someone who walks by, hides a patch for about this long.
_MISSED_S = 1.5
# Interpolation and the warp's own error, which the correlation does not show.
_LEAST_SIGMA_PX = 0.03
# Ribs and planks may have no corner. This is the sigma of such a patch along its edge.
_EDGE_SIGMA_PX = 10.0
_MAX_ZOOM = 1.6
# Water has corners too, but they look different after this long.
_WATER_LIFE_S = 0.25
_PLANE_TOLERANCE_PX = 0.7
_MIN_FORWARD_COSINE = 0.2


@dataclass(frozen=True)
class Patches:
    """N patches, as of one image.

    Attributes:
        ids: (N,) a patch keeps its number, also when it is found again.
        crops: (N, S, S) the first pictures, cut at the times `cut_t` (N,).
        found_t: (N,) when each was last found. A missed one is predicted for a while.
        first_residuals: (N,) each one's residual, 1 − correlation², in its first match.
        frames: (N, 3, 3) the rays to each crop's centre, and to a pixel right and down from there,
            had it moved with the main plane.
        pixels: (N, 2), with their `covariances` (N, 2, 2) and unit `rays` (N, 3).
        parallax: (N, 3) how far each ray moved beyond the main plane since the image before.
    """

    ids: Indices
    crops: GrayImage
    cut_t: Array
    found_t: Array
    first_residuals: Array
    frames: Array
    pixels: Array
    covariances: Array
    rays: Array
    parallax: Array

    @classmethod
    def cut(
        cls, t: float, image: GrayImage, camera: Camera, pixels: Array, ids: Iterator[int]
    ) -> "Patches":
        """New patches at whole pixels (N, 2)."""
        size, count = 2 * CROP_RADIUS_PX + 1, len(pixels)
        crops = [cv2.getRectSubPix(image, (size, size), tuple(each)) for each in pixels.tolist()]
        steps = pixels[:, None] + np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
        frames = camera.rays(steps.reshape(-1, 2)).reshape(-1, 3, 3)
        return cls(
            np.fromiter(ids, int, count),
            np.array(crops, np.uint8).reshape(count, size, size),
            np.full(count, t),
            np.full(count, t),
            np.full(count, np.nan),
            frames,
            pixels,
            np.tile(_MAX_SIGMA_PX**2 * np.eye(2), (count, 1, 1)),
            frames[:, 0],
            np.zeros((count, 3)),
        )

    def lasting(self, t: float) -> Mask | None:
        """Which patches are too old to be on water; None if they are too few for a plane."""
        old = self.cut_t < t - _WATER_LIFE_S
        return old if np.count_nonzero(old) >= MIN_PATCHES_FOR_PLANE else None

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: Indices | Mask | slice) -> "Patches":
        return Patches(*(each[chosen] for each in vars(self).values()))

    def __add__(self, other: "Patches") -> "Patches":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Patches(*map(np.concatenate, pairs))


@dataclass(frozen=True)
class PatchMatch:
    """The patches that were found, their `share` of those in view, and their plane's `motion`.

    Those that were `missed` may be found in the next image.
    """

    patches: Patches
    missed: Patches
    share: float
    motion: Array | None


def find_patches(
    t: float, image: GrayImage, camera: Camera, patches: Patches, motion: Array
) -> PatchMatch:
    """The homography `motion` (3, 3) is expected to take the patches' rays to this image's."""
    expected = unit(patches.rays @ motion.T) + patches.parallax
    rays = np.concatenate([expected[:, None], patches.frames @ motion.T], axis=1)
    pixels = camera.pixels(rays.reshape(-1, 3)).reshape(-1, 4, 2)
    (a, c), (b, d) = (pixels[:, 2] - pixels[:, 1]).T, (pixels[:, 3] - pixels[:, 1]).T
    with np.errstate(invalid="ignore", divide="ignore"):
        area = a * d - b * c
        warps = np.stack([d, -b, -c, a], axis=1).reshape(-1, 2, 2) / area[:, None, None]
        sought = inside(pixels[:, 0], camera) & (np.abs(np.log(area)) < 2 * math.log(_MAX_ZOOM))
    patches = patches[sought]
    results = align_patches(image, patches.crops, warps[sought], pixels[sought, 0])
    now = camera.rays(results[:, :2])
    lasting = patches.lasting(t)
    counted = np.ones(len(patches), bool) if lasting is None else lasting
    old = counted & (lasting is not None)
    found = (results[:, 2] > np.take(_MIN_CORRELATIONS, old)) & np.isfinite(now[:, 0])
    residuals = 1 - results[:, 2] ** 2 + 1e-4
    first_residuals = np.where(
        np.isnan(patches.first_residuals), residuals, patches.first_residuals
    )
    # Blur and light change all patches alike. The best quarter shows by how much.
    decay, growth = residuals - _DECAY_FACTOR * first_residuals, residuals / first_residuals
    best = np.sort([decay[found & counted], growth[found & counted]])
    shared = best[:, best.shape[1] // 4] if best.size else np.zeros(2)
    own_share = np.maximum(1 - _CHANCE_GROWTH * max(shared[1], 1.0) / growth, 0.0)
    results[:, 3:7] *= 1 + _SYSTEMATIC * own_share[:, None]
    found &= results[:, 3] + results[:, 6] < _MAX_SIGMA_PX**2
    found &= decay < _MAX_DECAY + _DECAY_FACTOR * max(shared[0], 0.0)
    expected = counted & (patches.found_t == patches.found_t.max(initial=-math.inf))
    share, counted = found[expected].sum() / max(expected.sum(), 1), counted[found]
    missed = patches[old & ~found & (patches.found_t > t - _MISSED_S)]
    results, before, now = results[found], patches[found], now[found]
    # Blur or a rolling shutter can defeat the homography. Enough old patches keep the track anyway.
    is_followed = np.count_nonzero(old & found) >= MIN_PATCHES_FOR_PLANE

    tolerance, along = _PLANE_TOLERANCE_PX / camera.focal_px, results[:, 7:]
    edges = along.any(axis=1)
    plane = fit_homography(before.frames[counted & ~edges, 0], now[counted & ~edges], tolerance)
    if plane is not None and edges.any():  # Along itself, an edge goes with the plane.
        lag = camera.pixels(before.rays[edges] @ plane.T) - results[edges, :2]
        results[edges, :2] += along[edges] * (along[edges] * lag).sum(axis=1, keepdims=True)
        now[edges] = camera.rays(results[edges, :2])
    along_edge = _EDGE_SIGMA_PX**2 * along[:, None] * along[..., None]
    motion = motion if plane is None else plane
    frames = unit(before.frames @ motion.T)
    # A patch above or below the plane keeps the plane's warp, at its own place.
    strayed = now - frames[:, 0]
    frames += (strayed * (np.linalg.norm(strayed, axis=1, keepdims=True) > tolerance))[:, None]
    after = replace(
        before,
        found_t=np.full(len(before), t),
        first_residuals=first_residuals[found],
        frames=frames,
        pixels=results[:, :2],
        covariances=results[:, 3:7].reshape(-1, 2, 2) + along_edge + _LEAST_SIGMA_PX**2 * np.eye(2),
        rays=now,
        parallax=0 * now if plane is None else now - unit(before.rays @ plane.T),
    )
    rays = unit(missed.rays @ motion.T) + missed.parallax
    missed = replace(
        missed, frames=unit(missed.frames @ motion.T), rays=rays, pixels=camera.pixels(rays)
    )
    return PatchMatch(after, missed, share, motion if is_followed else plane)


def fit_homography(before: Array, after: Array, tolerance: float) -> Array | None:
    """The homography (3, 3) from rays `before` (N, 3) to `after`, by RANSAC; tolerance in rad."""
    pairs = np.stack([before, after])
    pairs = pairs[:, (pairs[..., 2] > _MIN_FORWARD_COSINE).all(axis=0)]
    if pairs.shape[1] < MIN_PATCHES_FOR_PLANE:
        return None
    points = pairs[..., :2] / pairs[..., 2:]
    homography, agreeing = cv2.findHomography(
        points[0], points[1], cv2.RANSAC, tolerance, maxIters=200
    )
    if homography is None or agreeing.sum() < MIN_PATCHES_FOR_PLANE:
        return None
    determinant = np.linalg.det(homography)
    return homography / np.cbrt(determinant) if determinant > 1e-6 else None


def inside(pixels: Array, camera: Camera, margin: float = MARGIN_PX) -> Mask:
    """Which pixels (N, 2) lie at least `margin` inside the image."""
    far = np.array([camera.width, camera.height]) - 1 - margin
    return ((pixels >= margin) & (pixels <= far)).all(axis=1)
