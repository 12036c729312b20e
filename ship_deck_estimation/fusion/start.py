"""Finds the deck, to start a map: the lowest large plane in the last seconds' patches."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ship_deck_estimation.fusion.reconstruction import Reconstruction, reconstruct
from ship_deck_estimation.fusion.surfaces import (
    FLATNESS,
    MIN_PLANE_PATCHES,
    RESOLVED,
    breadth,
    lower_surface,
    offset_and_roughness,
)
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.vision.features import Features

WINDOW_S = 5.0
"""A start looks back this far."""
NO_DECK = "There is no deck in view."
NO_PARALLAX = (
    "Too little moves to show which surface is the deck: "
    "move the crane, or choose the landing spot."
)
NOT_LARGE = "The lowest surface in view is too small for a deck: move the crane, or choose a spot."

_LEAST_WINDOW_S, _IMAGES = 0.7, 6  # the shortest window, and how many of its images are used
# The window goes back as long as this share of the newest image's patches is in it.
_LASTING_SHARE = 0.6
# Largest angle of the deck's normal: from the vertical or, without one, from the optical axis.
_LEVEL_COSINE, _FACING_COSINE = math.cos(math.radians(16.0)), math.cos(math.radians(72.0))
# RANSAC's trials, its gate in sigmas, and a patch's least sigma as a share of its depth.
_TRIALS, _SIGMAS, _PLANE_TOLERANCE = 400, 3.0, 0.002
# Little lies under a deck, so each patch under a plane cancels this many inliers.
_COST_BELOW = 2
# A camera that travels less than this share of its height is still.
_STILL = 0.02
_MAX_NORMAL_SIGMA = math.radians(0.6)
# Of a homography's two planes, one wins if its RMS residual is lower by this factor. Planes within
# this angle are the same.
_DECISIVE, _SAME_COSINE = 1.25, math.cos(math.radians(2.0))
# A deck's least RMS width (a container's is 0.7 m), or this share of the view's if that is less.
_LARGE_M, _LARGE_SHARE = 0.95, 0.55
# Below this height, cargo also fills the view, so the breadth is not tested.
_TOO_NEAR_M = 2.0


@dataclass(frozen=True)
class Start:
    """The deck in one image.

    Attributes:
        normal: (3,) in the camera frame.
        seen: (N,) the rows of the image's patches whose `rises` over the deck are known, to these
            `sigmas`, as shares of the camera's height. Empty for a start without parallax.
        on_deck: (N,) which of them lie on it, with this `roughness`.
        moving: The ids of the patches that move relative to the others.
    """

    features: Features
    normal: Array
    seen: Indices
    rises: Array
    sigmas: Array
    on_deck: Mask
    roughness: float = 0.0
    moving: frozenset[int] = frozenset()


def overlapping_images(images: Sequence[Features]) -> list[Features]:
    """The newest images, as far back as they share most patches; none if that is too short."""
    newest, first = images[-1], len(images) - 1
    least = max(_LASTING_SHARE * len(newest.ids), MIN_PLANE_PATCHES)
    while first and len(images[first - 1].shared_with(newest)[0]) >= least:
        first -= 1
    return list(images)[first:] if newest.t - images[first].t >= _LEAST_WINDOW_S else []


def find_by_parallax(
    images: Sequence[Features],
    rays_of: Callable[[Features, Indices], Array],
    up: Array | None,
    height_m: Callable[[Array], float] | None,
    chosen: bool,
) -> Start | str:
    """The deck in the first of these `overlapping_images`, or a message on why there is none.

    `up` (3,) is a rough vertical. `height_m(normal)` is the height over the lidar beam's end, NaN
    if unknown. The main plane is taken instead of the lowest if `height_m` is None, or if the
    operator has `chosen` a surface and the lowest is too small.
    """
    images = [images[k] for k in np.unique(np.linspace(0, len(images) - 1, _IMAGES).astype(int))]
    first, ids = images[0], reduce(np.intersect1d, (each.ids for each in images))
    if len(ids) < MIN_PLANE_PATCHES:
        return NO_DECK
    rows = [np.nonzero(ids[:, None] == each.ids)[1] for each in images]
    rays = np.array([rays_of(each, row) for each, row in zip(images, rows, strict=True)])
    variances = images[-1].covariances[rows[-1]].trace(axis1=1, axis2=2)
    sigmas = np.sqrt(variances / 2) / first.camera.focal_px

    guess = -unit(rays[0].mean(axis=0)) if up is None else up
    points = reconstruct(rays, sigmas, guess)
    plane = _main_plane(rays[0], points, up)
    if plane is None:
        return NO_PARALLAX if np.linalg.norm(points.travel) < _STILL else NO_DECK
    # The other solution swaps the normal and the direction of travel (Faugeras and Lustman 1988).
    other = unit(points.travel) * np.sign(points.travel @ guess)
    if other @ guess > _FACING_COSINE:
        swapped = reconstruct(rays, sigmas, other)
        other_plane = _main_plane(rays[0], swapped, up)
        if other_plane is not None and unit(other_plane) @ unit(plane) < _SAME_COSINE:
            if swapped.noise * _DECISIVE < points.noise:
                points, plane = swapped, other_plane
            elif swapped.noise < points.noise * _DECISIVE:
                return NO_DECK
    found = _lowest(first, rows[0], rays[0], points, plane, height_m)
    if chosen and isinstance(found, str):
        return _lowest(first, rows[0], rays[0], points, plane, None)
    return found


def find_by_lines(images: Sequence[Features]) -> Start | None:
    """Where nothing moves, the lines' Manhattan frame gives the normal."""
    first = next((each for each in images if each.rotation and len(each.lines)), None)
    if first is None or first.rotation is None:
        return None
    none = np.zeros(0)
    normal = first.rotation.R_camera_deck[:, 2]
    return Start(first, normal, none.astype(int), none, none, none.astype(bool))


def _main_plane(rays: Array, points: Reconstruction, up: Array | None) -> Array | None:
    """By RANSAC, m (3,) with `inverse = m · ray` for many patches; None if it is uncertain."""
    usable = np.flatnonzero(points.rigid & (points.sigmas < RESOLVED * points.inverses))
    if len(usable) < MIN_PLANE_PATCHES:
        return None
    rays, inverses = rays[usable], points.inverses[usable]
    widths = np.hypot(points.sigmas[usable], _PLANE_TOLERANCE * inverses)
    triples = np.argsort(np.random.default_rng(0).random((_TRIALS, len(usable))))[:, :3]
    planes = np.linalg.solve(rays[triples], inverses[triples, None])[..., 0]
    normals = -unit(planes)
    level = -normals[:, 2] > _FACING_COSINE if up is None else normals @ up > _LEVEL_COSINE
    rises = (inverses - planes @ rays.T) / widths
    inliers = (np.abs(rises) < _SIGMAS) & level[:, None]
    support = inliers.sum(axis=1)
    scores = support - _COST_BELOW * (rises < -2 * _SIGMAS).sum(axis=1)
    members = inliers[np.where(support >= MIN_PLANE_PATCHES, scores, -np.inf).argmax()]
    for _ in range(3):
        if np.count_nonzero(members) < MIN_PLANE_PATCHES:
            return None
        solver = np.linalg.pinv(rays * (members / widths)[:, None]) * (members / widths)
        plane = solver @ inverses
        members = np.abs(rays @ plane - inverses) < _SIGMAS * widths
    across = (np.eye(3) - np.outer(unit(plane), unit(plane))) @ solver / np.linalg.norm(plane)
    variance = (across @ points.covariance[np.ix_(usable, usable)] @ across.T).trace()
    # Among cargo, a slanted plane can fit several surfaces. So fewer inliers tighten the limit.
    return plane if variance < (_MAX_NORMAL_SIGMA * members.mean()) ** 2 else None


def _lowest(
    first: Features,
    seen: Indices,
    rays: Array,
    points: Reconstruction,
    plane: Array,
    height_m: Callable[[Array], float] | None,
) -> Start | str:
    moving = frozenset(first.ids[seen[~points.rigid]].tolist())
    normal, seen, rays = -unit(plane), seen[points.rigid], rays[points.rigid]
    inverses = points.inverses[points.rigid]
    depths, shares = rays @ plane / inverses, points.sigmas[points.rigid] / inverses
    axes = np.linalg.svd(normal[None])[2][1:]
    places = rays @ axes.T / np.maximum(-rays @ normal, 0.1)[:, None]
    while True:
        rises, sigmas = 1 - depths, shares * np.abs(depths)
        resolved = sigmas < RESOLVED
        roughness = float(offset_and_roughness(rises[resolved], sigmas[resolved])[1])
        spreads = np.hypot(sigmas, max(roughness, FLATNESS))
        lower = lower_surface(places, rises, spreads, height_m(normal)) if height_m else None
        if lower is None:
            break
        depths = depths / np.median(depths[lower])
    on_deck = resolved & (np.abs(rises) < _SIGMAS * np.hypot(spreads, _PLANE_TOLERANCE))
    if np.count_nonzero(on_deck) < MIN_PLANE_PATCHES:
        return NOT_LARGE
    if height_m and not height_m(normal) < _TOO_NEAR_M:
        view = min(first.camera.width, first.camera.height) / first.camera.focal_px / math.sqrt(12)
        if breadth(places[on_deck]) < np.fmin(_LARGE_M / height_m(normal), _LARGE_SHARE * view):
            return NOT_LARGE
    return Start(first, normal, seen, rises, sigmas, on_deck, roughness, moving)
