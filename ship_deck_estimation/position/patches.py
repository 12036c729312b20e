"""The deck's patches as landmarks, each at its own height, and the map's scale."""

import numpy as np

from ship_deck_estimation.estimates import ImagePoints
from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import FREE, Belief
from ship_deck_estimation.geometry.arrays import Array, Indices

HEIGHT_SHARE = 0.2
"""The prior of a patch's height, and of the deck's level, as a share of the camera's height."""

_MIN_DEPRESSION_SINE = 0.2
_BEARING_SIGMA = 0.05
# A patch's centre seems to creep (rad/√s), and the more as it travels through the errors of a real
# lens (per rad/s).
_CREEP, _CREEP_PER_RATE = 3e-5, 1.5e-3
_LENGTHS = np.r_[state.POSITION : state.RATE, state.DECK_IMU : state.CORE]
_PLACES = np.r_[state.POSITION : state.VELOCITY, state.DECK_IMU : state.CORE]
_PLACE_AXES = np.array([0, 1, 2, 0, 1, 2, 2, 0, 1])


def patch_states(slots: Indices) -> Indices:
    """(N, 3): the places of a, b and ρ in the state."""
    return state.PATCHES + 3 * slots[:, None] + np.arange(3)


def live_patches(belief: Belief) -> Indices:
    """The slots in use."""
    return np.flatnonzero(belief.patches["id"] != FREE)


def add_patches(belief: Belief, seen: ImagePoints, R: Array, camera: Array) -> Indices:
    """Give new patches free slots, at the deck's level as seen from this pose. Returns those."""
    patches = belief.patches
    free, rays = np.flatnonzero(patches["id"] == FREE), seen.points[:, :3] @ R.T
    known = (seen.ids[:, None] == np.r_[patches["id"], list(belief.moving)]).any(axis=1)
    new = np.flatnonzero(~known & (rays[:, 2] < -_MIN_DEPRESSION_SINE))[: len(free)]
    slots = free[: len(new)]
    if len(new):
        patches[slots] = np.zeros(1, patches.dtype)
        patches["id"][slots], patches["anchor"][slots] = seen.ids[new], camera
        patches["tie"][slots] = np.inf
        values = np.column_stack(
            [-rays[new, :2] / rays[new, 2:], np.full(len(new), 1 / belief.height)]
        )
        sigmas = np.tile([_BEARING_SIGMA, _BEARING_SIGMA, HEIGHT_SHARE / belief.height], len(new))
        belief.forget(patch_states(slots).ravel(), sigmas, values.ravel())
    return slots


def drop_patches(belief: Belief, slots: Indices) -> None:
    """Free these slots."""
    if len(slots):
        belief.patches["id"][slots] = FREE
        belief.forget(patch_states(slots).ravel(), 0.0)


def let_patches_creep(belief: Belief, dt: float, flow: float) -> None:
    """Add the patches' process noise. They cross the image at `flow` rad/s."""
    density = _CREEP**2 + (_CREEP_PER_RATE * flow) ** 2
    belief.widen(patch_states(live_patches(belief))[:, :2].ravel(), density * dt)


def patch_coordinates(belief: Belief, slots: Indices, axis: int) -> tuple[Array, Array]:
    """One coordinate (N,) of these patches in the map, and its Jacobian (N, size)."""
    states, J, rows = patch_states(slots), belief.rows(len(slots)), np.arange(len(slots))
    inverse = belief.x[states[:, 2]]
    bearing = belief.x[states[:, axis]] if axis < 2 else -1.0
    if axis < 2:
        J[rows, states[:, axis]] = 1 / inverse
    J[rows, states[:, 2]] = -bearing / inverse**2
    return belief.patches["anchor"][slots, axis] + bearing / inverse, J


def rescale(belief: Belief, factor: float, sigma: float) -> None:
    """Multiply all lengths, and make the scale uncertain by this share more."""
    x, slots = belief.x, live_patches(belief)
    states, gains = patch_states(slots), np.ones(len(x))
    gains[_LENGTHS], gains[states[:, 2]] = factor, 1 / factor
    x *= gains
    belief.P *= np.outer(gains, gains)
    belief.patches["anchor"] *= factor
    belief.height *= factor

    # How each state changes as the map swells about the camera.
    camera, swelling = x[state.part(state.POSITION)], np.zeros(len(x))
    swelling[_LENGTHS] = x[_LENGTHS]
    swelling[_PLACES] -= camera[_PLACE_AXES]
    baselines, bearings, inverse = (
        belief.patches["anchor"][slots] - camera,
        x[states[:, :2]],
        x[states[:, 2:]],
    )
    swelling[states[:, 2:]] = inverse**2 * baselines[:, 2:] - inverse
    swelling[states[:, :2]] = inverse * (baselines[:, :2] + bearings * baselines[:, 2:])
    belief.P += sigma**2 * np.outer(swelling, swelling)


def centre_on_camera(belief: Belief) -> None:
    """Take the camera's place as exact, and move its uncertainty to all other places.

    Nothing observable changes. New patches then hang on anchors that are where they claim to be.
    """
    J = belief.rows(len(_PLACES))
    J[np.arange(len(_PLACES)), _PLACES] = 1.0
    J[np.arange(len(_PLACES)), state.POSITION + _PLACE_AXES] -= 1.0
    belief.define(_PLACES, belief.x[_PLACES], J)
