"""Patches of the deck, followed from image to image. Planks repeat, and rust does not.

A patch is always compared with its first picture, warped by the deck's plane, so it cannot drift.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices, Mask
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.vision.patch_alignment import CROP_RADIUS_PX, align_patches

COUNT = 48

_MIN_CORRELATION = 0.85
_MAX_SIGMA_PX = 0.35
# Interpolation and the warp's own error, which the correlation does not show.
_LEAST_SIGMA_PX = 0.03
_MAX_ZOOM = 1.6
_MARGIN_PX = 12
_CORNER_BLOCK_PX = 9
_MAX_SEARCHED_PIXELS = 400_000
# New patches keep this share of the distance that an even grid would give them.
_SPACING = 0.7
# Patches nearer than this share of that make way, a few at a time, as the view widens.
_CROWDED, _MOST_THINNED = 0.6, 8
# The patch that witnesses the beam's surface lies within this angle of the beam.
_BEAM_REACH = math.radians(1.5)
_MIN_PATCHES_FOR_PLANE = 8
_PLANE_TOLERANCE_PX = 0.7
_MIN_FORWARD_COSINE = 0.2


@dataclass(frozen=True)
class Patches:
    """N patches, as of one image.

    Attributes:
        ids: (N,) a patch keeps its number, also when it is found again.
        crops: (N, S, S) the first pictures.
        frames: (N, 3, 3) on the deck, homogeneous: the crop's centre, and a pixel right and down.
        pixels: (N, 2), with their `sigmas_px` (N,) and unit `rays` (N, 3).
        parallax: (N, 3) how far each ray moved beyond what the deck's plane explains.
    """

    ids: Indices
    crops: GrayImage
    frames: Array
    pixels: Array
    sigmas_px: Array
    rays: Array
    parallax: Array

    @classmethod
    def cut(
        cls, image: GrayImage, camera: Camera, homography: Array, pixels: Array, ids: Iterator[int]
    ) -> "Patches":
        """New patches at whole pixels (N, 2). The homography (3, 3) takes the deck to rays."""
        size, count = 2 * CROP_RADIUS_PX + 1, len(pixels)
        crops = [cv2.getRectSubPix(image, (size, size), tuple(each)) for each in pixels.tolist()]
        steps = pixels[:, None] + np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
        rays = camera.rays(steps.reshape(-1, 2)).reshape(-1, 3, 3)
        return cls(
            np.fromiter(ids, int, count),
            np.array(crops, np.uint8).reshape(count, size, size),
            rays @ np.linalg.inv(homography).T,
            pixels,
            np.full(count, _MAX_SIGMA_PX),
            rays[:, 0],
            np.zeros((count, 3)),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: Indices | Mask | slice) -> "Patches":
        return Patches(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def __add__(self, other: "Patches") -> "Patches":
        names = [each.name for each in fields(self)]
        return Patches(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


@dataclass(frozen=True)
class PatchMatch:
    """The patches that were found, their `share` of those in view, and their plane's `motion`."""

    patches: Patches
    share: float
    motion: Array | None


def smoothed(image: GrayImage) -> GrayImage:
    """The image that patches are cut from and sought in: less aliasing, and a wider basin."""
    return cv2.GaussianBlur(image, (3, 3), 0)


def find_patches(
    image: GrayImage, camera: Camera, patches: Patches, motion: Array, homography: Array
) -> PatchMatch:
    """`motion` (3, 3) is expected to take the patches' rays, and `homography` the deck, to rays."""
    expected = unit(patches.rays @ motion.T) + patches.parallax
    rays = np.concatenate([expected[:, None], patches.frames @ homography.T], axis=1)
    pixels = camera.pixels(rays.reshape(-1, 3)).reshape(-1, 4, 2)
    (a, c), (b, d) = (pixels[:, 2] - pixels[:, 1]).T, (pixels[:, 3] - pixels[:, 1]).T
    with np.errstate(invalid="ignore", divide="ignore"):
        area = a * d - b * c
        warps = np.stack([d, -b, -c, a], axis=1).reshape(-1, 2, 2) / area[:, None, None]
        sought = _inside(pixels[:, 0], camera) & (np.abs(np.log(area)) < 2 * math.log(_MAX_ZOOM))
    patches = patches[sought]
    results = align_patches(image, patches.crops, warps[sought], pixels[sought, 0])
    found = (results[:, 3] > _MIN_CORRELATION) & (results[:, 2] < _MAX_SIGMA_PX)
    results, before = results[found], patches[found]

    now = camera.rays(results[:, :2])
    plane = fit_homography(before.rays, now, _PLANE_TOLERANCE_PX / camera.focal_px)
    after = replace(
        before,
        pixels=results[:, :2],
        sigmas_px=np.hypot(results[:, 2], _LEAST_SIGMA_PX),
        rays=now,
        parallax=0 * now if plane is None else now - unit(before.rays @ plane.T),
    )
    return PatchMatch(after[np.isfinite(now[:, 0])], found.sum() / max(len(found), 1), plane)


def fit_homography(before: Array, after: Array, tolerance: float) -> Array | None:
    """The homography (3, 3) that takes the most rays (N, 3) to theirs, within an angle."""
    pairs = np.stack([before, after])
    pairs = pairs[:, (pairs[..., 2] > _MIN_FORWARD_COSINE).all(axis=0)]
    if pairs.shape[1] < _MIN_PATCHES_FOR_PLANE:
        return None
    points = pairs[..., :2] / pairs[..., 2:]
    homography, agreeing = cv2.findHomography(points[0], points[1], cv2.RANSAC, tolerance)
    if homography is None or agreeing.sum() < _MIN_PATCHES_FOR_PLANE:
        return None
    determinant = np.linalg.det(homography)
    return homography / np.cbrt(determinant) if determinant > 1e-6 else None


def hull(pixels: Array) -> Array:
    """The convex polygon (M, 2) around these pixels (N, 2), for use as a `region`."""
    return cv2.convexHull(np.nan_to_num(pixels).astype(np.float32)).reshape(-1, 2)


def spacing_px(region: Array) -> float:
    """How far apart patches stand that fill a region."""
    return max(_SPACING * math.sqrt(cv2.contourArea(region) / COUNT), _MARGIN_PX)


def thinned(patches: Patches, count: int, apart_px: float, spared: Array | None) -> Patches:
    """At most `count` patches, and fewer where they crowd. The younger of two goes.

    The patch nearest to the ray `spared` (3,) stays.
    """
    gaps = np.linalg.norm(patches.pixels[:, None] - patches.pixels, axis=-1)
    gaps[patches.ids[:, None] <= patches.ids] = np.inf
    nearest = gaps.min(axis=1, initial=np.inf)
    if spared is not None and len(patches):
        nearest[(patches.rays @ spared).argmax()] = np.inf
    crowded = min(np.count_nonzero(nearest < _CROWDED * apart_px), _MOST_THINNED)
    return patches[np.sort(np.argsort(nearest)[max(crowded, len(patches) - count) :])]


def new_corners(image: GrayImage, region: Array, taken: Array) -> Array:
    """Whole pixels (M, 2) for more patches, in a region and apart from `taken`."""
    if len(taken) >= COUNT:
        return np.zeros((0, 2))
    step = math.ceil(math.sqrt(image.size / _MAX_SEARCHED_PIXELS))
    small = np.ascontiguousarray(image[::step, ::step])
    mask, margin = np.zeros(small.shape, np.uint8), _MARGIN_PX // step
    cv2.fillConvexPoly(mask, (region / step).astype(np.int32), 255)
    mask[:margin] = mask[-margin:] = mask[:, :margin] = mask[:, -margin:] = 0
    spacing = round(spacing_px(region) / step)
    for pixel in (taken / step).astype(int).tolist():
        cv2.circle(mask, pixel, spacing, 0, -1)
    return step * _corners(small, COUNT - len(taken), spacing, mask)


def corner_at_beam(
    image: GrayImage, camera: Camera, beam: Array, region: Array, taken: Array
) -> Array:
    """(1, 2) the best corner near the ray `beam` (3,); (0, 2) if none is wanted there."""
    centre, reach = camera.pixels(beam[None]), round(_BEAM_REACH * camera.focal_px)
    if (
        not _inside(centre, camera, _MARGIN_PX + reach)[0]
        or cv2.pointPolygonTest(region, centre[0].tolist(), False) < 0
        or (np.abs(taken - centre).max(axis=1) < 1.2 * reach).any()
    ):
        return np.zeros((0, 2))
    left, top = centre[0].astype(int) - reach
    window = image[top : top + 2 * reach, left : left + 2 * reach]
    return _corners(window, 1, 1, None) + np.array([left, top])


def _corners(image: GrayImage, count: int, spacing: int, mask: GrayImage | None) -> Array:
    corners = cv2.goodFeaturesToTrack(
        image, count, 0.002, spacing, mask=mask, blockSize=_CORNER_BLOCK_PX
    )
    return np.zeros((0, 2)) if corners is None else corners.reshape(-1, 2).astype(float)


def _inside(pixels: Array, camera: Camera, margin: float = _MARGIN_PX - 3) -> Mask:
    far = np.array([camera.width, camera.height]) - 1 - margin
    return ((pixels >= margin) & (pixels <= far)).all(axis=1)
