"""The deck's patches as landmarks, each at its own height, and the map's scale."""

import numpy as np

from ship_deck_estimation.estimates import ImagePoints
from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import FREE, Belief
from ship_deck_estimation.estimation.gauge import LENGTHS, PLACE_AXES, PLACES
from ship_deck_estimation.geometry.arrays import Array, Indices

HEIGHT_SHARE = 0.2
"""The prior of a patch's height, and of the deck's level, as a share of the camera's height."""

_MIN_DEPRESSION_SINE = 0.2
_BEARING_SIGMA, _UNIT_SIGMA = 0.05, 1e-4
# A patch's centre seems to creep (rad/√s), and the more as it travels through the errors of a real
# lens: by this share of the lines' scatter, per rad/s (√s).
_CREEP, _CREEP_PER_RATE = 3e-5, 0.17
# It slips as it is seen from elsewhere (√s): on the deck, and off it, where it may span two depths.
_SLIP = 1e-3, 8e-3


def patch_states(slots: Indices) -> Indices:
    """(N, 3): the places of a, b and ρ in the state."""
    return state.PATCHES + 3 * slots[:, None] + np.arange(3)


def live_patches(belief: Belief) -> Indices:
    """The slots in use."""
    return np.flatnonzero(belief.patches["id"] != FREE)


def add_patches(belief: Belief, seen: ImagePoints, R: Array, camera: Array) -> Indices:
    """Give new patches free slots, as seen from this pose. Returns those.

    Their heights are taken to lie about those of the others, whatever these turn out to be. Priors
    of their own would add up to a measurement of the scale, and a false one over cargo.
    """
    patches, old = belief.patches, live_patches(belief)
    free, rays = np.flatnonzero(patches["id"] == FREE), seen.points[:, :3] @ R.T
    known = (seen.ids[:, None] == np.r_[patches["id"], list(belief.moving)]).any(axis=1)
    new = np.flatnonzero(~known & (rays[:, 2] < -_MIN_DEPRESSION_SINE))[: len(free)]
    slots = free[: len(new)]
    if not len(new):
        return slots
    patches[slots] = np.zeros(1, patches.dtype)
    patches["id"][slots], patches["anchor"][slots] = seen.ids[new], camera
    patches["tie"][slots] = np.inf
    bearings, inverses = patch_states(slots)[:, :2].ravel(), patch_states(slots)[:, 2]
    if len(old):
        others, J = patch_states(old)[:, 2], belief.rows(len(new))
        gains = 1 / (1 + belief.x[others] * (camera[2] - patches["anchor"][old, 2]))
        J[:, others] = gains**2 / len(old)
        belief.define(inverses, gains @ belief.x[others] / len(old), J)
    else:
        belief.forget(inverses, 0.0, 1 / belief.height)
        belief.P[np.ix_(inverses, inverses)] = belief.metric * (HEIGHT_SHARE / belief.height) ** 2
    belief.widen(inverses, (HEIGHT_SHARE / belief.height) ** 2)
    # The anchor is a constant, so the bearing from it shares the camera's error.
    belief.x[bearings], J = (-rays[new, :2] / rays[new, 2:]).ravel(), belief.rows(len(bearings))
    J[:, state.part(state.POSITION)] = belief.gauge().directions[:3, bearings].T
    belief.define(bearings, belief.x[bearings], J)
    belief.widen(bearings, _BEARING_SIGMA**2)
    if not len(old) and not belief.metric:
        _fix_unit(belief, slots)
    return slots


def _fix_unit(belief: Belief, slots: Indices) -> None:
    """The first patches' mean ρ is the unit. Left free, the map shrinks to calm its motion."""
    row = belief.rows(1)
    row[0, patch_states(slots)[:, 2]] = belief.height / len(slots)
    belief.observe(row, [0.0], [_UNIT_SIGMA**2])


def drop_patches(belief: Belief, slots: Indices) -> None:
    """Free these slots."""
    if len(slots):
        belief.patches["id"][slots] = FREE
        belief.forget(patch_states(slots).ravel(), 0.0)


def let_patches_creep(belief: Belief, dt: float, flow: float, parallax: float) -> None:
    """Add the patches' process noise. They cross the image at `flow` rad/s, and the direction that
    they are seen from changes at `parallax` rad/s."""
    slots = live_patches(belief)
    slip = np.where(np.isfinite(belief.patches["tie"][slots]), *_SLIP) * parallax
    density = _CREEP**2 + (_CREEP_PER_RATE * belief.scatter * flow) ** 2 + slip**2
    belief.widen(patch_states(slots)[:, :2].ravel(), np.repeat(density * dt, 2))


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
    gains[LENGTHS], gains[states[:, 2]] = factor, 1 / factor
    x *= gains
    belief.P *= np.outer(gains, gains)
    belief.patches["anchor"] *= factor
    belief.height *= factor

    swelling = belief.gauge().directions[3]
    belief.P += sigma**2 * np.outer(swelling, swelling)


def centre_on_camera(belief: Belief) -> None:
    """Take the camera's place as exact, and move its uncertainty to all other places.

    Nothing observable changes. New patches then hang on anchors that are where they claim to be.
    """
    J = belief.rows(len(PLACES))
    J[np.arange(len(PLACES)), PLACES] = 1.0
    J[np.arange(len(PLACES)), state.POSITION + PLACE_AXES] -= 1.0
    belief.define(PLACES, belief.x[PLACES], J)
