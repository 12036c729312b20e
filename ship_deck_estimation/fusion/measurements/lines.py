"""Straight lines on the deck measure its axes: the yaw, and the normal where nothing moves.

A line's error is the same in every image, so an update is weighted by how much of the view is new.
"""

import math

import numpy as np

from ship_deck_estimation.estimation.robust import student_weights
from ship_deck_estimation.fusion.landmarks import MIN_DEPRESSION_SINE, live_patches, patch_positions
from ship_deck_estimation.fusion.layout import (
    ATTITUDE,
    CAMERA_OFFSET,
    CENTRE,
    CORE,
    DECK,
    IMU_YAW,
    POSITION,
    one,
    part,
)
from ship_deck_estimation.fusion.projection import image_rows, project, rays_through
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.small_matrices import exp
from ship_deck_estimation.vision.features import Features

# Lines are used again once this share of the view is new. After this time, all counts as new.
_LEAST_NOVELTY, _RENEWAL_S = 0.25, 40.0
_MIN_LINES, _MAX_LINES = 3, 80
# Lines within this angle of each other, or of a right angle, may be along the deck's axes.
_PARALLEL = math.radians(1.5)
# Cargo has lines too. So at least the fraction `_COVERAGE` of the deck's patches must lie near
# the lines: within `_NEAR` times the camera's height.
_NEAR, _COVERAGE = 0.05, 0.2
# Lines in one direction may be hatching. They count only if their angle from the vessel IMU's axes,
# plus 3 sigma, is under this.
_NEAR_BOW = math.radians(12.0)
_SCATTERS = np.radians(np.geomspace(0.004, 1.5, 20))  # the values tried for the lines' scatter
_STUDENT_DOF, _ROUNDS = 4.0, 4
# This many lines share one error, as in a field of planks, so the scatter's variance is multiplied.
_NEIGHBOURS = 10.0
_SCATTER_RATE = 0.2  # the gain of `Deck.line_variance`, per update
_FITTED = np.r_[ATTITUDE:POSITION, CAMERA_OFFSET : CENTRE + 2]


def observe_lines(state: FilterState, features: Features) -> None:
    """Correct the state by the lines of an image that has just corrected it."""
    slots, deck = live_patches(state), state.deck
    novelty = (state.patches["added_t"][slots] > deck.lines_t).mean()
    novelty = min(novelty + (state.t - deck.lines_t) / _RENEWAL_S, 1.0)
    if len(features.lines) < _MIN_LINES or novelty < _LEAST_NOVELTY:
        return
    ends, yaws, H, variances = line_yaws(state, features)
    places = (patch_positions(state, slots)[0] - state.position) @ state.D
    places = places[:, :2] / -places[:, 2:]
    on_deck = np.isfinite(state.patches["tie"][slots]) | (not deck.from_parallax)
    distances = _distances(ends, places)
    usable = np.isfinite(variances)
    if not deck.has_lines:
        own = usable & on_deck[distances.argmin(axis=1)]
        angle = _deck_axes(state, yaws[own], distances[own][:, on_deck] < _NEAR)
        if angle is None:
            return
        if not deck.aligned:  # The x axis was only a convention so far.
            state.D, yaws = state.D @ exp(np.array([0.0, 0.0, angle]), 1.0), yaws - angle
            state.forget(one(DECK + 2), _PARALLEL)
            angle = 0.0
        usable &= np.abs(_off_axis(yaws - angle)) < 2 * _PARALLEL
    else:
        usable &= np.abs(_off_axis(yaws)) < 2 * _PARALLEL
    chosen = np.flatnonzero(usable)
    chosen = chosen[
        _alternate_directions(np.abs(np.sin(yaws[chosen])) > 0.7, variances[chosen])[:_MAX_LINES]
    ]
    if len(chosen) >= _MIN_LINES:
        # So far x was the vessel IMU's, which may be askew.
        if deck.aligned and not deck.has_lines:
            J = state.rows(1)
            J[0, [DECK + 2, IMU_YAW]] = 1.0, -1.0
            state.define(one(DECK + 2), J)
        offsets, H = _off_axis(yaws[chosen]), H[chosen]
        scatter, robust_weights = _fit_scatter(state, offsets, H, variances[chosen])
        # In one image, a rotation may happen to explain an error that many lines share.
        mean_variance = deck.line_variance + _SCATTER_RATE * (scatter**2 - deck.line_variance)
        noise = variances[chosen] + _NEIGHBOURS * max(scatter**2, mean_variance)
        state.observe(H, -offsets, noise / robust_weights / novelty)
        state.deck = state.deck._replace(
            has_lines=True, lines_t=state.t, line_variance=mean_variance
        )


def line_yaws(state: FilterState, features: Features) -> tuple[Array, Array, Array, Array]:
    """The lines' points on the deck (M, 2, 2), from below the camera, in camera heights; their
    angles from the deck's x axis (M,); the Jacobian (M, N); variances, infinite for flat rays."""
    pixels, axes = features.lines.reshape(-1, 2), state.D[:, :2]
    rays = np.nan_to_num(rays_through(state, features.camera, pixels)) @ state.R.T @ state.D
    steep = rays[:, 2] < -MIN_DEPRESSION_SINE
    points = np.where(steep[:, None], rays[:, :2] / np.minimum(rays[:, 2:], -0.01) * -1, 0.0)
    inverses, rows = np.full(len(points), 1 / state.height), image_rows(features.camera, pixels)
    at = project(state, state.R, features.t, points @ axes.T - state.normal, inverses, rows)
    to_deck = np.linalg.inv(np.nan_to_num(at.by_direction) @ axes + 1e-9 * np.eye(2))
    points += (to_deck @ np.nan_to_num(pixels - at.pixels)[..., None])[..., 0]

    ends = points.reshape(-1, 2, 2)
    run = ends[:, 1] - ends[:, 0] + 1e-12
    across = run[:, ::-1] * [-1, 1] / (run**2).sum(axis=1, keepdims=True)
    by_pixel = (across[:, None, None] @ to_deck.reshape(-1, 2, 2, 2)) * [[[-1]], [[1]]]
    H = state.rows(len(ends))
    H[:, :CORE] = -(by_pixel @ np.nan_to_num(at.H).reshape(-1, 2, 2, CORE)).sum(axis=(1, 2))
    H[:, part(DECK)], H[:, part(POSITION)] = -H[:, part(ATTITUDE)], 0.0
    variances = ((by_pixel[:, :, 0] ** 2).sum(axis=2) * features.line_sigmas**2).sum(axis=1)
    variances[~steep.reshape(-1, 2).all(axis=1)] = np.inf
    return ends, np.arctan2(run[:, 1], run[:, 0]), H, variances


def _off_axis(yaws: Array) -> Array:
    return (yaws + np.pi / 4) % (np.pi / 2) - np.pi / 4


def _distances(ends: Array, places: Array) -> Array:
    """(M, N): from each line to each place (N, 2). A line reaches beyond its two Gauss points."""
    middles, halves = ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) * math.sqrt(3) / 2
    offsets = places - middles[:, None]
    along = (offsets @ halves[..., None]) / ((halves**2).sum(axis=1) + 1e-12)[:, None, None]
    return np.linalg.norm(offsets - along.clip(-1, 1) * halves[:, None], axis=2)


def _deck_axes(state: FilterState, yaws: Array, near: Mask) -> float | None:
    """The angle of the lines that cover most of the deck, if they are its axes.

    `near` (M, N) says which of the deck's patches each line passes.
    """
    if len(yaws) < _MIN_LINES or not near.shape[1]:
        return None
    apart = _off_axis(yaws - yaws[:, None])
    parallel = np.abs(apart) < _PARALLEL
    coverage = (parallel.astype(float) @ near > 0).mean(axis=1) * (
        parallel.sum(axis=1) >= _MIN_LINES
    )
    best = int((coverage * parallel.sum(axis=1) ** 0.25).argmax())
    angle = float(_off_axis(yaws[best] + np.median(apart[best, parallel[best]])))
    if coverage[best] < _COVERAGE:
        return None
    crossing = parallel[best] & (np.abs(np.sin(yaws - yaws[best])) > 0.7)
    two_ways = near[crossing].any(axis=0).mean() > _COVERAGE / 2
    if state.deck.aligned and not two_ways:
        sigma = math.sqrt(state.P[DECK + 2, DECK + 2] + state.P[IMU_YAW, IMU_YAW])
        return angle if abs(angle) + 3 * sigma < _NEAR_BOW else None
    return angle


def _alternate_directions(along_y: Mask, variances: Array) -> Indices:
    """The order in which to take lines: most precise first, alternating between the two axes."""
    order = np.argsort(variances)
    rank = np.where(along_y[order], np.cumsum(along_y[order]), np.cumsum(~along_y[order]))
    return order[np.argsort(rank, kind="stable")]


def _fit_scatter(
    state: FilterState, offsets: Array, H: Array, variances: Array
) -> tuple[float, Array]:
    """The lines' scatter, and their weights under Student's t, so that ropes count little.

    The scatter is what no rotation and no change of the lens explains.
    """
    J = H[:, _FITTED]
    prior = 1 / (4 * state.P.diagonal()[_FITTED] + np.r_[[_PARALLEL**2] * 3, [1e-12] * 6])
    weights, residuals = 1 / (variances + (_PARALLEL / 10) ** 2), offsets - np.median(offsets)
    weights = weights * student_weights(residuals**2 * weights, _STUDENT_DOF, 1)
    for _ in range(_ROUNDS):
        covariance = np.linalg.inv(J.T * weights @ J + np.diag(prior))
        residuals = offsets - J @ covariance @ (weights * offsets @ J)
        kept = np.maximum(1 - weights * (J @ covariance * J).sum(axis=1), 0.02)
        scatter = _scatter(residuals / np.sqrt(kept), variances, kept)
        spreads = variances + scatter**2
        robust_weights = _STUDENT_DOF / (_STUDENT_DOF + residuals**2 / spreads)
        weights = robust_weights / spreads
    return scatter, robust_weights


def _scatter(residuals: Array, variances: Array, freedoms: Array) -> float:
    """The posterior RMS of the lines' scatter beyond their noise."""
    spreads = variances[:, None] + _SCATTERS**2
    robust_weights = (_STUDENT_DOF + 1) * np.log1p(residuals[:, None] ** 2 / spreads / _STUDENT_DOF)
    costs = freedoms @ (np.log(spreads) + robust_weights) / 2
    likelihoods = np.exp(costs.min() - costs)
    return math.sqrt(likelihoods @ _SCATTERS**2 / likelihoods.sum())
