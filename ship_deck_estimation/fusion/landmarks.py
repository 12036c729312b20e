"""The patches as states: each is a bearing and an inverse depth from where it was first seen."""

import numpy as np

from ship_deck_estimation.fusion.layout import CORE, DECK, LEVEL, POSITION, part
from ship_deck_estimation.fusion.state import FREE, FilterState
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.vectors import cross

MIN_DEPRESSION_SINE = 0.15
"""Least sine of a ray's angle below the horizon. A flatter ray meets the deck too far away."""
UNKNOWN_HEIGHT = 0.25
"""Prior sigma of a new patch's height over the deck, as a share of the camera's height."""

_BEARING_SIGMA = 0.05


def patch_states(slots: Indices) -> Indices:
    """(N, 3): the state indices of a, b and ρ."""
    return CORE + 3 * slots[:, None] + np.arange(3)


def live_patches(state: FilterState) -> Indices:
    """The slots in use."""
    return np.flatnonzero(state.patches["id"] != FREE)


def add_patches(
    state: FilterState, ids: Indices, rays: Array, camera: Array, rises: Array, sigmas: Array
) -> Indices:
    """Put patches into free slots, and return those. They lie along `rays` (N, 3) from `camera`.

    Their heights over the deck are `rises` ± `sigmas` (N,), as shares of the camera's. These priors
    are relative to the deck plane's states, so they add no false information about the scale.
    """
    n = state.normal
    slots = np.flatnonzero(state.patches["id"] == FREE)
    new = np.flatnonzero(np.maximum(rays @ n, rays[:, 2]) < -MIN_DEPRESSION_SINE)[: len(slots)]
    slots, bearings = slots[: len(new)], -rays[new] / rays[new, 2:]
    if not len(new):
        return slots
    state.patches[slots] = (FREE, camera, np.inf, False, 0, 0, state.t, state.t)
    state.patches["id"][slots] = ids[new]
    height = max(n @ camera - state.x[LEVEL], 0.01)
    inverses = -(bearings @ n) / height / (1 - rises[new])
    states, J = patch_states(slots), np.zeros((len(slots), 3, CORE))
    state.x[states] = np.column_stack([bearings[:, :2], inverses])
    # The anchor is a constant, so the bearing from it shares the camera's error.
    J[:, 0, POSITION] = J[:, 1, POSITION + 1] = inverses
    J[:, :2, POSITION + 2] = inverses[:, None] * bearings[:, :2]
    J[:, 2, LEVEL] = inverses / height
    J[:, 2, part(DECK)] = -cross(n, camera + bearings / inverses[:, None]) * J[:, 2, LEVEL, None]
    state.define(states.ravel(), J.reshape(-1, CORE))
    state.widen(states[:, :2].ravel(), _BEARING_SIGMA**2)
    state.widen(states[:, 2], (sigmas[new] * inverses) ** 2)
    return slots


def drop_patches(state: FilterState, slots: Indices) -> None:
    """Free these slots."""
    if len(slots):
        state.patches["id"][slots], state.patches["tie"][slots] = FREE, np.inf
        state.forget(patch_states(slots).ravel(), 0.0)


def patch_directions(state: FilterState, slots: Indices) -> Array:
    """(N, 3): the vectors from the camera to these patches, each multiplied by its ρ."""
    a, b, inverse = state.x[patch_states(slots)].T
    baselines = state.patches["anchor"][slots] - state.position
    return np.column_stack([a, b, -np.ones(len(slots))]) + inverse[:, None] * baselines


def patch_positions(state: FilterState, slots: Indices) -> tuple[Array, Array]:
    """Where these patches lie in the map (N, 3), and the Jacobian (N, 3, size)."""
    states, rows = patch_states(slots), np.arange(len(slots))
    a, b, inverse = state.x[states].T
    offsets = np.column_stack([a, b, -np.ones(len(slots))]) / inverse[:, None]
    J = np.zeros((len(slots), 3, len(state.x)))
    J[rows, 0, states[:, 0]] = J[rows, 1, states[:, 1]] = 1 / inverse
    J[rows, :, states[:, 2]] = -offsets / inverse[:, None]
    return state.patches["anchor"][slots] + offsets, J


def heights_over_deck(state: FilterState, places: Array, J: Array) -> tuple[Array, Array]:
    """The heights (N,) of places (N, 3) over the deck plane, and their Jacobian (N, size)."""
    H = state.normal @ J
    H[:, part(DECK)] += cross(state.normal, places)
    H[:, LEVEL] -= 1.0
    return places @ state.normal - state.x[LEVEL], H
