"""The surface that a ray meets, from the heights of the patches around it."""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.fusion.landmarks import (
    heights_over_deck,
    live_patches,
    patch_directions,
    patch_positions,
)
from ship_deck_estimation.fusion.layout import SURFACE_HEIGHT
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.fusion.surfaces import MIN_SURFACE_GAP, RESOLVED, deck_roughness
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.vectors import cross, perpendicular, unit

_SIGMAS = 3.0
# Lengths are shares of `FilterState.reach`. Ropes, seams and fittings stand this high on a surface.
_BUMP = 0.003
# Patches within `_OUTER_ANGLE` of a ray give the height of its surface. Those within `_RING_ANGLE`
# must confirm it, with a sigma under `_RING_SIGMA`. Patches on smooth paint are no more precise.
_OUTER_ANGLE, _RING_ANGLE, _RING_SIGMA = math.radians(12.0), math.radians(3.0), 0.014
_LEAST_IN_RING = 3
# A patch with a larger sigma may lie on another surface, so it does not count towards a ring.
_MAX_HEIGHT_SIGMA = 0.04
# A patch on a straight edge slides along it with the deck, so its height errs by this share.
_EDGE_ERROR = 0.2
# Patches at the rim of cargo also show the deck, and seem too low. So its top is at this quantile.
_TOP_QUANTILE = 0.7


class Facet(NamedTuple):
    """A *facet* is the surface around a ray: its `height` over the deck plane in map units, with
    its Jacobian `row` and `variance`, and its unevenness `sigma`. `is_deck` is None if unsure."""

    height: float
    row: Array
    sigma: float
    is_deck: bool | None
    variance: float = 0.0


def beam_facet(state: FilterState) -> Facet:
    """The surface that the lidar's beam last measured."""
    return Facet(
        state.x[SURFACE_HEIGHT], np.eye(1, len(state.x), SURFACE_HEIGHT)[0], 0.0, state.beam.on_deck
    )


def facet_at(state: FilterState, ray: Array) -> Facet | None:
    """The surface that a ray (3,) hits. None unless patches surround the ray and agree in height.

    Patches further out are often more precise. They are used if the nearest ones agree with them.
    """
    slots, cosines, bearings = _around(state, ray)
    heights, H = heights_over_deck(state, *patch_positions(state, slots))
    variances, biases = state.variances(H), _edge_biases(state, slots, heights)

    def facet(count: int, max_sigma: float) -> Facet | None:
        if not _encircle(bearings[:count][variances[:count] < (max_sigma * state.reach) ** 2]):
            return None
        return _mean_facet(state, heights[:count], H[:count], variances[:count], biases[:count])

    if not _encircle(bearings):
        return None
    in_ring = max(int(np.count_nonzero(cosines > math.cos(_RING_ANGLE))), _LEAST_IN_RING)
    resolved = (facet(count, RESOLVED) for count in range(in_ring, len(slots) + 1))
    wide = next((each for each in resolved if each), None)
    ring = _mean_facet(state, heights[:in_ring], H[:in_ring], variances[:in_ring], biases[:in_ring])
    if ring is None or ring.variance > (_SIGMAS * RESOLVED * state.reach) ** 2:
        return None
    # Without close patches, the ray may meet any of the surfaces that the others show.
    others = (heights - ring.height) ** 2 > 4 * (variances + (_BUMP * state.reach) ** 2)
    if cosines[in_ring - 1] < math.cos(2 * _RING_ANGLE) and others.any():
        return None
    sigma = math.sqrt(ring.variance)
    if wide and sigma < _RING_SIGMA * state.reach:
        tolerance = max(2 * MIN_SURFACE_GAP * state.reach - 2 * sigma, 2 * sigma)
        if -2 * tolerance < ring.height - wide.height < tolerance:
            return wide
    return facet(in_ring, _MAX_HEIGHT_SIGMA)


def raised_facet_at(state: FilterState, ray: Array, known: Facet) -> Facet | None:
    """The height of a raised surface that a ray (3,) is known to meet, by the patches on it."""
    slots, cosines, _ = _around(state, ray)
    heights, H = heights_over_deck(state, *patch_positions(state, slots))
    variances, bump = state.variances(H), _BUMP * state.reach
    alike = (heights - known.height) ** 2 < _SIGMAS**2 * (state.variances(H - known.row) + bump**2)
    alike &= (heights > _SIGMAS * np.sqrt(variances)) & (variances < (RESOLVED * state.reach) ** 2)
    order = np.flatnonzero(alike)[np.argsort(heights[alike])]
    if len(order) < 2:
        return None
    nearness = 1 / (1 + (np.arccos(cosines[order]) / _RING_ANGLE) ** 2)
    biases = _edge_biases(state, slots, heights)
    weights = np.cumsum(nearness / (variances + biases**2 + (bump / 2) ** 2)[order])
    top = order[np.searchsorted(weights, weights[-1] * _TOP_QUANTILE)]
    return Facet(heights[top], H[top], math.hypot(bump, biases[top]), False, variances[top])


def is_surrounded(state: FilterState, ray: Array) -> bool:
    """Whether the vessel has patches all around a ray (3,) from the camera."""
    return _encircle(_around(state, ray)[2])


def _around(state: FilterState, ray: Array) -> tuple[Indices, Array, Array]:
    """The slots of the patches near a ray, nearest first; their cosines to it; their bearings."""
    slots, ray = live_patches(state), unit(ray)
    patches = state.patches[slots]
    slots = slots[(patches["misses"] == 0) & (patches["seen_t"] == state.seen_t)]
    towards = unit(patch_directions(state, slots))
    near = np.argsort(-towards @ ray)[: np.count_nonzero(towards @ ray > math.cos(_OUTER_ANGLE))]
    towards, across = towards[near], perpendicular(ray)
    return slots[near], towards @ ray, np.arctan2(towards @ cross(ray, across), towards @ across)


def _edge_biases(state: FilterState, slots: Indices, heights: Array) -> Array:
    return _EDGE_ERROR * heights * state.patches["edge"][slots]


def _encircle(bearings: Array) -> bool:
    around = np.sort(bearings)
    return len(around) >= 3 and np.diff(around, append=around[0] + 2 * np.pi).max() <= np.pi


def _mean_facet(
    state: FilterState, heights: Array, H: Array, variances: Array, biases: Array
) -> Facet | None:
    roughness = deck_roughness(state)
    variances = variances + (2 * roughness) ** 2 + biases**2
    weights = 1 / (variances + np.partition(variances, 1)[1])  # Limits the largest weight.
    weights /= weights.sum()
    height, variance = float(weights @ heights), float(weights**2 @ variances)
    if ((heights - height) ** 2 > _SIGMAS**2 * variances + (_BUMP * state.reach) ** 2).any():
        return None
    # Uncertain patches can pass that test although they lie on two surfaces: add their scatter.
    scatter = math.sqrt(weights @ (heights - height) ** 2)
    sigma = math.hypot(_SIGMAS * roughness, weights @ biases, scatter)
    return Facet(height, weights @ H, sigma, _is_deck(state, height, variance), variance)


def _is_deck(state: FilterState, height: float, variance: float) -> bool | None:
    """Whether a surface at this height over the deck plane is the deck; None if too uncertain."""
    roughness = deck_roughness(state)
    if height**2 > _SIGMAS**2 * (variance + roughness**2):
        return False
    return True if variance < (_BUMP * state.reach / 2) ** 2 + roughness**2 else None
