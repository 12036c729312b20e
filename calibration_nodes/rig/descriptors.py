"""Ties cameras by SIFT descriptors (Lowe, IJCV 2004), where the rig is too uncertain for patches.

A match joins two tracks' corners, which differ by a pixel or so: enough for patches to take over.
"""

from collections.abc import Mapping
from dataclasses import replace

import cv2
import numpy as np

from calibration_nodes.odometry.landmarks import Observations
from calibration_nodes.rig.matching import GATE_SIGMAS
from calibration_nodes.rig.prediction import Predictor
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices
from ship_deck_estimation.geometry.vectors import unit

_SIZE_PX = 5.0  # SIFT describes a square six times as wide
_WIDEST_VIEW_CHANGE = np.radians(45.0)
_NEAREST_RATIO = 0.7
_FURTHEST = 0.45  # between descriptors of length one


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
        numbers = predictor.in_sight(view, _WIDEST_VIEW_CHANGE)
        numbers = numbers[scene.owners[numbers] != scene.cameras[view]]
        others = np.flatnonzero(np.isin(observations.landmarks[rows], numbers))
        which, nearest = _distinct_nearest(descriptors[others], descriptors[own])
        numbers, first = np.unique(observations.landmarks[rows[others[which]]], return_index=True)
        expected = predictor.expected(view, numbers)
        seen = rows[own[nearest[first]]][np.isin(numbers, expected.numbers)]
        near = expected.sigmas_to(scene.pixels[seen]) < GATE_SIGMAS
        found.append(replace(observations[seen], landmarks=expected.numbers)[near])
    return Observations.joined(found)


def _describe(image: GrayImage, pixels: Array, downs: Array) -> Array:
    """(n, 128) RootSIFT, turned to one direction of the world so that all cameras agree."""
    angles = np.degrees(np.arctan2(downs[:, 1], downs[:, 0])) % 360
    points = [cv2.KeyPoint(x, y, _SIZE_PX, a) for x, y, a in np.c_[pixels, angles].tolist()]
    histograms = cv2.SIFT_create().compute(image, points)[1]
    return np.sqrt(histograms / (histograms.sum(axis=1, keepdims=True) + 1e-9))


def _distinct_nearest(wanted: Array, offered: Array) -> tuple[Indices, Indices]:
    """Which of the wanted have one offered descriptor far nearer than the rest, and that one."""
    squares = 2 - 2 * wanted @ offered.T
    best, second = np.partition(squares, 1, axis=1)[:, :2].T
    which = np.flatnonzero((best < _NEAREST_RATIO**2 * second) & (best < _FURTHEST**2))
    return which, squares[which].argmin(axis=1)
