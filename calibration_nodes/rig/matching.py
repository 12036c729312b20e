"""Finds each camera's landmarks again in what the others saw, at any time.

This ties the cameras together where motion cannot: a boat that hardly rolls shows their relative
heights only through what they have both seen. The adjusted rig says in which ellipse to look and
how the patch will be warped, so a match is as exact as a track.

Where the rig is too uncertain for that, SIFT descriptors (Lowe, IJCV 2004) are matched first. They
join two tracks' corners, which differ by a pixel or so: enough for patches to take over.
"""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from calibration_nodes.odometry.features import is_mild
from calibration_nodes.odometry.landmarks import Observations
from calibration_nodes.odometry.patch_search import search_ellipses
from calibration_nodes.odometry.patches import align_affine
from calibration_nodes.odometry.rays import rays_and_gains
from calibration_nodes.rig.prediction import Predictor
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices
from ship_deck_estimation.geometry.vectors import unit

_GATE_SIGMAS = 3.0
_REACH_PX = 45.0  # Further out, a wrong corner is likely to fit a patch as well as the right one.
_MOST_PER_IMAGE = 100
_WIDEST_VIEW_CHANGE = np.radians(30.0)
_WARP_STIFFNESS_PX2 = 0.1  # loose: the facade's slant is not known
_WORTH_ALIGNING = 0.75  # least correlation at a whole pixel, before the sub-pixel alignment
_LEAST_CORRELATION = 0.93
_TIE_WEIGHT = 4.0  # how much more a tie is worth than a camera's own landmark, found again
_SIFT_SIZE_PX = 5.0  # SIFT describes a square six times as wide
_SIFT_VIEW_CHANGE = np.radians(45.0)
_NEAREST_RATIO = 0.7  # Lowe's ratio test
_FURTHEST = 0.45  # largest distance between two matching descriptors, which have length one


def match_patches(predictor: Predictor, images: Mapping[int, GrayImage]) -> Observations:
    """The observations in smoothed images, which are given by view."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found = pool.map(partial(_match_view, predictor), images, images.values())
        return Observations.joined(list(found))


def _match_view(predictor: Predictor, view: int, image: GrayImage) -> Observations:
    scene, camera = predictor.scene, predictor.scene.cameras[view]
    numbers = predictor.in_sight(view, _WIDEST_VIEW_CHANGE)
    own = scene.owners[numbers] == camera
    ranks = predictor.weights[numbers] * np.where(own, 1.0, _TIE_WEIGHT)
    expected = predictor.expected(view, numbers[np.argsort(-ranks)[: 2 * _MOST_PER_IMAGE]])
    within_reach = _GATE_SIGMAS * expected.sigmas_px < _REACH_PX
    expected = expected[np.flatnonzero(within_reach)[:_MOST_PER_IMAGE]]

    patches, ellipses = predictor.patches[expected.numbers], _GATE_SIGMAS**2 * expected.covariances
    starts, correlations = search_ellipses(
        image, patches, expected.pixels, expected.warps, ellipses
    )
    promising = correlations > _WORTH_ALIGNING
    expected = expected[promising]
    pixels, warps, correlations = align_affine(
        image, patches[promising], starts[promising], expected.warps, _WARP_STIFFNESS_PX2
    )
    rays, gains = rays_and_gains(scene.optics.lenses[camera], pixels)
    found = (correlations > _LEAST_CORRELATION) & is_mild(warps)
    found &= (expected.sigmas_to(pixels) < _GATE_SIGMAS) & np.isfinite(gains).all(axis=(1, 2))
    return Observations(np.full(len(rays), view), expected.numbers, rays, gains)[found]


def match_descriptors(predictor: Predictor, images: Mapping[int, GrayImage]) -> Observations:
    """Each view's tracked corners that match another camera's landmark, within its gate."""
    scene, observations = predictor.scene, predictor.scene.observations
    rows = np.flatnonzero(np.isin(observations.views, list(images)) & ~scene.matched)
    down = unit(predictor.poses[:, :3, 1].mean(axis=0))
    descriptors = np.zeros((len(rows), 128), np.float32)
    corners = {view: np.flatnonzero(observations.views[rows] == view) for view in images}
    corners = {view: own for view, own in corners.items() if len(own) > 1}
    for view, own in corners.items():
        downs = observations.gains[rows[own]] @ (down @ predictor.poses[view, :3, :3])
        descriptors[own] = _describe(images[view], scene.pixels[rows[own]], downs)

    found = []
    for view, own in corners.items():
        numbers = predictor.in_sight(view, _SIFT_VIEW_CHANGE)
        numbers = numbers[scene.owners[numbers] != scene.cameras[view]]
        others = np.flatnonzero(np.isin(observations.landmarks[rows], numbers))
        which, nearest = _distinct_nearest(descriptors[others], descriptors[own])
        numbers, first = np.unique(observations.landmarks[rows[others[which]]], return_index=True)
        expected = predictor.expected(view, numbers)
        seen = rows[own[nearest[first]]][np.isin(numbers, expected.numbers)]
        near = expected.sigmas_to(scene.pixels[seen]) < _GATE_SIGMAS
        found.append(replace(observations[seen], landmarks=expected.numbers)[near])
    return Observations.joined(found)


def _describe(image: GrayImage, pixels: Array, downs: Array) -> Array:
    """(n, 128) RootSIFT, turned to one direction of the world so that all cameras agree."""
    angles = np.degrees(np.arctan2(downs[:, 1], downs[:, 0])) % 360
    points = [cv2.KeyPoint(x, y, _SIFT_SIZE_PX, a) for x, y, a in np.c_[pixels, angles].tolist()]
    histograms = cv2.SIFT_create().compute(image, points)[1]
    return np.sqrt(histograms / (histograms.sum(axis=1, keepdims=True) + 1e-9))


def _distinct_nearest(wanted: Array, offered: Array) -> tuple[Indices, Indices]:
    """Which of the wanted have one offered descriptor far nearer than the rest, and that one."""
    squares = 2 - 2 * wanted @ offered.T
    best, second = np.partition(squares, 1, axis=1)[:, :2].T
    which = np.flatnonzero((best < _NEAREST_RATIO**2 * second) & (best < _FURTHEST**2))
    return which, squares[which].argmin(axis=1)
