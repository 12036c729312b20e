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
)
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import (
    accumulate,
    add_to,
    apply,
    cross,
    dot,
    hat,
    product,
    transposed,
)
from ship_deck_estimation.tracker_settings import TrackerSettings

IMAGE_TIMEOUT_S, RANGE_TIMEOUT_S = 0.5, 0.35
"""The estimate coasts after this long without an image of the map, and without a fitting range."""
ALONG, HEIGHT, ROTATION = slice(0, 2), slice(2, 3), slice(3, 6)
"""Rows of `output_jacobian`."""
CLUTTER_ERROR = 0.0025
"""How far cargo, or an unknown lens, distorts a map (rad, and a share of the height)."""

# Floors of the sigmas, for errors common to all patches: of the attitude (rad, before noise
# inflation), and of the position along the deck (share of the height).
_ATTITUDE_FLOOR, _POSITION_FLOOR = 1.5e-4, 3e-4
# Without a lidar, second-order errors add this multiple of the scale's variance.
_EXTRA_VARIANCE = 1.5
# Typical size of the visible deck, and its distance from below the camera, over the height.
_VIEW = 0.5
# Floor of the attitude's sigma with a guessed lens, whose principal point stays uncertain.
_GUESSED_CENTRE = math.radians(0.5)


def output_jacobian(state: FilterState) -> tuple[Array, Array]:
    """(12,) and (12, CORE), in the order of a `SpotEstimate`'s covariance: the camera's position
    from the spot, the attitude error, the velocity and the angular rate."""
    motion, scale = state.motion, state.x[SCALE] if state.is_metric else state.scale
    return _outputs(state.R, state.D, state.x, motion.twist, motion.J, scale, state.spot.on_deck)


@compiled
def _outputs(
    R: Array, D: Array, x: Array, twist: Array, by_twist: Array, scale: float, on_deck: bool
) -> tuple[Array, Array]:
    values, J = np.zeros(12), np.zeros((12, CORE))
    to_deck, to_camera, offset = transposed(D), transposed(R), x[POSITION : POSITION + 3].copy()
    add_to(offset, x[SPOT:], -1.0)
    add_to(values[:3], apply(to_deck, offset), 1 / scale)
    accumulate(J, 0, POSITION, to_deck, 1 / scale)
    accumulate(J, 0, SPOT, to_deck, -1 / scale)
    accumulate(J, 0, DECK, product(to_deck, hat(offset)), 1 / scale)
    if on_deck:  # The height is then over the deck plane, not over the spot's own state.
        values[2] = (dot(to_deck[2], x[POSITION:]) - x[LEVEL]) / scale
        J[2, SPOT : SPOT + 3], J[2, DECK : DECK + 3], J[2, LEVEL] = 0.0, 0.0, -1 / scale
        add_to(J[2, DECK : DECK + 3], cross(to_deck[2], x[POSITION:]), 1 / scale)

    accumulate(J, 3, DECK, to_camera, 1.0)
    accumulate(J, 3, ATTITUDE, to_camera, -1.0)

    add_to(values[6:9], apply(to_deck, twist[3:]), 1 / scale)
    accumulate(J, 6, 0, product(to_deck, by_twist[3:]), 1 / scale)
    accumulate(J, 6, DECK, product(to_deck, hat(twist[3:])), 1 / scale)
    for row in (0, 1, 2, 6, 7, 8):
        J[row, SCALE] = -values[row] / scale

    add_to(values[9:], apply(to_camera, twist), -1.0)
    accumulate(J, 9, 0, product(to_camera, by_twist[:3]), -1.0)
    return values, J


def estimates_of(
    state: FilterState, t: float, blocked: bool, settings: TrackerSettings
) -> tuple[AttitudeEstimate, DistanceEstimate | None, SpotEstimate | None]:
    """Attitude, distance and spot. The state is `lost` where a sigma exceeds its limit."""
    values, J = output_jacobian(state)
    covariance = J @ state.P[:CORE, :CORE] @ J.T
    covariance.flat[::13] += _unmodelled(state, settings)
    if state.beam.fitted_t == -math.inf or state.lidar_excluded:
        covariance += _EXTRA_VARIANCE * state.P[SCALE, SCALE] * np.outer(J[:, SCALE], J[:, SCALE])
    by_attitude = covariance[ROTATION, ROTATION].copy()
    attitude_state = State.TRACKING if t - state.seen_t < IMAGE_TIMEOUT_S else State.COASTING
    if by_attitude.trace() > math.radians(settings.attitude.lost_sigma_deg) ** 2:
        attitude_state = State.LOST
    attitude = AttitudeEstimate(
        t,
        state.R.T @ state.D,
        by_attitude,
        values[9:],
        attitude_state,
        state.deck.bow_known,
        covariance[9:, 9:].copy(),
        state.motion.rates[VESSEL] @ state.R,
    )
    is_deck = state.deck.from_parallax and not state.deck.rejected
    if not (state.is_metric and (is_deck or state.spot.chosen)):
        return attitude, None, None

    sigma = math.sqrt(covariance[2, 2])
    read = t - state.beam.fitted_t < RANGE_TIMEOUT_S and not state.lidar_excluded
    distance_state = State.TRACKING if read else State.COASTING
    if sigma > settings.range.lost_sigma_m:
        distance_state = State.LOST
    speed = -float(values[8]), math.sqrt(covariance[8, 8])
    distance = DistanceEstimate(t, float(values[2]), sigma, *speed, distance_state, blocked)
    if not state.spot.number:
        return attitude, distance, None
    return (
        attitude,
        distance,
        SpotEstimate(t, state.spot.number, values[:3], values[6:9], covariance),
    )


def _unmodelled(state: FilterState, settings: TrackerSettings) -> Array:
    """(12,): the variances of the errors that the state does not model."""
    deck, noise, height_m = state.deck, state.motion.noise.tolist(), state.height / state.scale
    # Among cargo the map distorts. Tilt and scale err by half the focal estimate's change.
    clutter = max(deck.clutter, state.is_among_cargo)
    distortion = clutter * (state.x[FOCAL] - deck.first_focal) / 2 * (not deck.lens_was_unknown)
    along = (_POSITION_FLOOR**2 + distortion**2) * height_m**2
    unevenness_m = math.hypot(deck.roughness / state.scale, _VIEW * height_m * deck.slant)
    height = unevenness_m**2 + (distortion * height_m) ** 2
    height += settings.range.calibration_sigma_m**2
    attitude = _ATTITUDE_FLOOR**2 * state.inflation.patches
    attitude += (unevenness_m / height_m / _VIEW) ** 2
    attitude += (max(clutter, deck.lens_was_unknown) * CLUTTER_ERROR) ** 2 + distortion**2
    attitude += _GUESSED_CENTRE**2 * bool(state.camera and state.camera.guessed)
    attitude += math.radians(settings.attitude.calibration_sigma_deg) ** 2
    speeds = [each / state.scale**2 for each in noise[3:]]
    return np.array([along, along, height, *[attitude / 3] * 3, *speeds, *noise[:3]])
