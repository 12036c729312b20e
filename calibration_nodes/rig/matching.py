"""Finds each camera's landmarks again in what the others saw, at any time.

This ties the cameras together where motion cannot: a boat that hardly rolls shows their relative
heights only through what they have both seen. The adjusted rig says in which ellipse to look and
how the patch will be warped, so a match is as exact as a track.
"""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from calibration_nodes.odometry.features import is_mild
from calibration_nodes.odometry.landmarks import Observations
from calibration_nodes.odometry.patch_search import search_ellipses
from calibration_nodes.odometry.patches import align_affine
from calibration_nodes.odometry.rays import rays_and_gains
from calibration_nodes.rig.prediction import Predictor
from ship_deck_estimation.geometry.arrays import GrayImage

GATE_SIGMAS = 3.0

_REACH_PX = 45.0  # Further out, a wrong corner is likely to fit a patch as well as the right one.
_MOST_PER_IMAGE = 100
_WIDEST_VIEW_CHANGE = np.radians(30.0)
_WARP_STIFFNESS_PX2 = 0.1  # loose: the facade's slant is not known
_WORTH_ALIGNING = 0.75
_LEAST_CORRELATION = 0.93
_TIE_WEIGHT = 4.0  # how much more a tie is worth than a camera's own landmark, found again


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
    within_reach = GATE_SIGMAS * expected.sigmas_px < _REACH_PX
    expected = expected[np.flatnonzero(within_reach)[:_MOST_PER_IMAGE]]

    patches, ellipses = predictor.patches[expected.numbers], GATE_SIGMAS**2 * expected.covariances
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
    found &= (expected.sigmas_to(pixels) < GATE_SIGMAS) & np.isfinite(gains).all(axis=(1, 2))
    return Observations(np.full(len(rays), view), expected.numbers, rays, gains)[found]
