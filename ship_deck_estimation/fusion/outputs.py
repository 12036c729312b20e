"""The estimates that a filter state implies, in metres and in the camera's and the deck's axes."""

import math

import numpy as np

from ship_deck_estimation.estimates import AttitudeEstimate, DistanceEstimate, SpotEstimate, State
from ship_deck_estimation.fusion.layout import (
    ATTITUDE,
    CORE,
    DECK,
    FOCAL,
    LEVEL,
    POSITION,
    SCALE,
    SPOT,
    VESSEL,
    part,
)
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.small_matrices import hat
from ship_deck_estimation.tracker_settings import TrackerSettings

UNSEEN_S, UNREAD_S = 0.5, 0.35
"""The estimate coasts after this long without an image of the map, and without a fitting range."""
ALONG, HEIGHT, ROTATION = slice(0, 2), slice(2, 3), slice(3, 6)
"""Rows of `output_jacobian`."""
CLUTTER_ERROR = 0.0025
"""How far cargo, or an unknown lens, distorts a map (rad, and a share of the height)."""

# Floors of the sigmas, for errors common to all patches: of the attitude (rad, before noise
# inflation), and of the position along the deck (share of the height).
_ATTITUDE_FLOOR, _PLACE_FLOOR = 1.5e-4, 3e-4
# Without a lidar, second-order errors add this multiple of the scale's variance.
_EXTRA_VARIANCE = 1.5
# The view's breadth, and its distance from the camera's foot, as a share of the height.
_VIEW = 0.5
# Floor of the attitude's sigma with a guessed lens, whose principal point stays uncertain.
_GUESSED_CENTRE = math.radians(0.5)


def output_jacobian(state: FilterState) -> tuple[Array, Array]:
    """(12,) and (12, CORE), in the order of a `SpotEstimate`'s covariance: the camera's position
    from the spot, the attitude error, the velocity and the angular rate."""
    x, motion, axes = state.x, state.motion, state.D
    metres = 1 / (x[SCALE] if state.is_metric else state.scale)
    by_deck = np.zeros((3, CORE))
    by_deck[:, part(DECK)] = np.eye(3)
    offset, J = state.position - x[part(SPOT)], np.zeros((12, CORE))
    J[:3, part(POSITION)], J[:3, part(SPOT)] = axes.T, -axes.T
    J[:3] += axes.T @ hat(offset) @ by_deck
    values = np.concatenate([offset @ axes, np.zeros(3), motion.twist[3:] @ axes, np.zeros(3)])
    if state.spot.on_deck:
        values[2], J[2, part(SPOT)], J[2, LEVEL] = state.normal @ state.position - x[LEVEL], 0, -1
        J[2, part(DECK)] = state.normal @ hat(state.position)
    J[3:6] = state.R.T @ by_deck
    J[3:6, part(ATTITUDE)] = -state.R.T
    J[6:9] = axes.T @ (motion.J[3:] + hat(motion.twist[3:]) @ by_deck)
    values[9:], J[9:] = -motion.twist[:3] @ state.R, -state.R.T @ motion.J[:3]
    for rows in (slice(3), slice(6, 9)):
        values[rows] *= metres
        J[rows, SCALE] = -values[rows]
        J[rows] *= metres
    return values, J


def estimates_of(
    state: FilterState, t: float, blocked: bool, settings: TrackerSettings
) -> tuple[AttitudeEstimate, DistanceEstimate | None, SpotEstimate | None]:
    """Each is `tracking` or `coasting`, unless its sigma is too large."""
    values, J = output_jacobian(state)
    covariance = J @ state.P[:CORE, :CORE] @ J.T
    covariance.flat[::13] += _unmodelled(state, settings)
    if state.beam.fitted_t == -math.inf or state.lidar_excluded:
        covariance += _EXTRA_VARIANCE * state.P[SCALE, SCALE] * np.outer(J[:, SCALE], J[:, SCALE])
    by_attitude = covariance[ROTATION, ROTATION].copy()
    seen = State.TRACKING if t - state.seen_t < UNSEEN_S else State.COASTING
    if by_attitude.trace() > math.radians(settings.attitude.lost_sigma_deg) ** 2:
        seen = State.LOST
    attitude = AttitudeEstimate(
        t,
        state.R.T @ state.D,
        by_attitude,
        values[9:],
        seen,
        state.deck.aligned or state.deck.named,
        covariance[9:, 9:].copy(),
        state.motion.rates[VESSEL] @ state.R,
    )
    is_deck = state.deck.surveyed and not state.deck.refuted
    if not (state.is_metric and (is_deck or state.spot.chosen)):
        return attitude, None, None

    sigma = math.sqrt(covariance[2, 2])
    read = t - state.beam.fitted_t < UNREAD_S and not state.lidar_excluded
    measured = State.TRACKING if read else State.COASTING
    if sigma > settings.range.lost_sigma_m:
        measured = State.LOST
    speed = -float(values[8]), math.sqrt(covariance[8, 8])
    distance = DistanceEstimate(t, float(values[2]), sigma, *speed, measured, blocked)
    if not state.spot.number:
        return attitude, distance, None
    return (
        attitude,
        distance,
        SpotEstimate(t, state.spot.number, values[:3], values[6:9], covariance),
    )


def _unmodelled(state: FilterState, settings: TrackerSettings) -> Array:
    """(12,): the variances of the errors that the state does not model."""
    deck, noise = state.deck, state.motion.noise / [1, 1, 1, *[state.scale**2] * 3]
    # A map among cargo distorts. Its tilt and scale then err by half the change of focal length.
    clutter = max(deck.clutter, deck.surveyed and state.is_cluttered)
    distortion = clutter * (state.x[FOCAL] - deck.first_focal) / 2 * (not deck.finds_lens)
    along = (_PLACE_FLOOR**2 + distortion**2) * (state.height / state.scale) ** 2
    unevenness = math.hypot(deck.roughness, _VIEW * state.height * deck.slant)
    height = (unevenness**2 + (distortion * state.height) ** 2) / state.scale**2
    height += settings.range.calibration_sigma_m**2
    attitude = _ATTITUDE_FLOOR**2 * state.inflation.patches
    attitude += (unevenness / state.height / _VIEW) ** 2
    attitude += (max(clutter, deck.finds_lens) * CLUTTER_ERROR) ** 2 + distortion**2
    attitude += _GUESSED_CENTRE**2 * bool(state.camera and state.camera.guessed)
    attitude += math.radians(settings.attitude.calibration_sigma_deg) ** 2
    return np.array([along, along, height, *[attitude / 3] * 3, *noise[3:], *noise[:3]])
