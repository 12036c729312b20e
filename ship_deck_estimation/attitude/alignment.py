"""Rotates the map back when the lines show that it has left the deck's axes.

The map is odometry, and poor lines can leave it askew by more than its covariance allows. Each
good line that comes next would then pass for an outlier. Together they show one rotation.
"""

import numpy as np

from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.estimation.robust import student_weights
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.position.patches import live_patches, patch_coordinates, patch_states

LEAST_LINES = 10

_STUDENT_DOF, _ROUNDS = 4.0, 5
# Neighbouring lines err alike, so the rotation's variance is this much more than their fit says.
_SHARED_ERROR = 2.0
# The residuals may show that the variances were too large, by at most this factor.
_LEAST_SCALE = 0.1


def common_rotation(slopes: Array, variances: Array, by_attitude: Array) -> tuple[Array, Array]:
    """The rotation (3,) that explains slopes (N,) with this Jacobian (N, 3), and its covariance."""
    weights = 1 / variances
    for _ in range(_ROUNDS):
        covariance = np.linalg.inv(by_attitude.T * weights @ by_attitude + np.eye(3))
        rotation = covariance @ (weights * slopes @ by_attitude)
        squares = (slopes - by_attitude @ rotation) ** 2
        scale = max(float(weights @ squares) / (len(slopes) - 3), _LEAST_SCALE)
        weights = student_weights(squares / variances / scale, _STUDENT_DOF, 1) / variances
    return rotation, _SHARED_ERROR * scale * covariance


def loosen_map(belief: Belief, rotation: Array, line_slots: Indices) -> None:
    """Let the whole map rotate by about this much (3,), around the deck in view."""
    x, slots = belief.x, live_patches(belief)
    places = np.column_stack([patch_coordinates(belief, slots, axis)[0] for axis in range(3)])
    camera, spot = state.part(state.POSITION), slice(state.SPOT, state.SPOT + 2)
    pivot = np.append((places.mean(axis=0) if len(slots) else x[camera])[:2], x[state.LEVEL])
    spin, change = so3.hat(rotation), np.zeros(len(x))
    change[state.part(state.ATTITUDE)] = rotation
    change[state.LINES + line_slots] = belief.lines["by_attitude"][line_slots] @ rotation
    for place in (camera, state.part(state.DECK_IMU)):
        change[place] = spin @ (x[place] - pivot)
    change[spot] = spin[:2, :2] @ (x[spot] - pivot[:2])
    states, moves = patch_states(slots), (places - pivot) @ spin.T
    inverse = x[states[:, 2:]]
    change[states[:, :2]] = inverse * (moves[:, :2] + x[states[:, :2]] * moves[:, 2:])
    change[states[:, 2:]] = inverse**2 * moves[:, 2:]
    belief.P += np.outer(change, change)
