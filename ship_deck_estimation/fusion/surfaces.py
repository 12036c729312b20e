"""The vessel's surfaces, from the patches' heights. Lengths are shares of the camera's height."""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.fusion.landmarks import (
    UNKNOWN_HEIGHT,
    live_patches,
    over_deck,
    patch_directions,
    patch_places,
)
from ship_deck_estimation.fusion.layout import LEVEL, STEP, one
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.vectors import cross, perpendicular, unit

FLATNESS = 0.0004
"""The least sigma of a deck patch's height over the plane."""
RESOLVED = 0.008
"""A patch is *resolved* once the sigma of its height is under this."""

_SIGMAS = 3.0
# A patch is constrained to the plane again when its height's sigma has shrunk by this factor.
_SHARPER = 2.5
# The largest roughness (RMS of camber and dents), and the gain of its update in each survey.
_MAX_ROUGHNESS, _ROUGHNESS_RATE = 0.006, 0.2
# A map that began on a plane through several surfaces shows that by a larger slant.
_MAX_SLANT = math.radians(1.5)
# A lower surface needs: this depth, also in metres; this many patches; and this RMS breadth, which
# a rail or a strake on the hull's side does not have.
_OTHER_LEVEL, _OTHER_LEVEL_M, _MANY, _BREADTH = 0.01, 0.1, 5, 0.025
# Ropes, seams and fittings stand this high on a surface.
_BUMP = 0.003
# Roughness comes from this quantile, to ignore shadows and cargo; then that quantile of χ²(1).
_QUANTILE, _CHI2_QUANTILE = 0.3, 0.148
_SURVEY_PERIOD_S = 0.25
# Patches within `_MAX_REACH` of a ray give the height of its surface. Those within `_RING` must
# confirm it, with a sigma under `_RING_SIGMA`, which is the best that smooth paint allows.
_MAX_REACH, _RING, _RING_SIGMA = math.radians(12.0), math.radians(3.0), 0.014
_LEAST_IN_RING = 3


class Facet(NamedTuple):
    """A *facet* is the surface around a ray: its `height` over the deck plane in map units, with
    its Jacobian `row` and `variance`, and its unevenness `sigma`. `is_deck` is None if unsure."""

    height: float
    row: Array
    sigma: float
    is_deck: bool | None
    variance: float = 0.0


def survey(state: FilterState) -> None:
    """Periodically constrain the deck's patches to its plane, and look for a lower surface."""
    deck, slots = state.deck, live_patches(state)
    if not (deck.surveyed and state.t >= deck.surveyed_t + _SURVEY_PERIOD_S and len(slots)):
        return
    places, J = patch_places(state, slots)
    heights, H = over_deck(state, places, J)
    sigmas, scale = np.sqrt(state.variances(H)), state.height
    resolved = (sigmas < RESOLVED * scale) & (state.patches["misses"][slots] == 0)
    rise, found = scale * level_of(heights[resolved] / scale, sigmas[resolved] / scale)
    # Patches drift after they were constrained, so the plane's level follows the current ones.
    state.x[LEVEL] += _ROUGHNESS_RATE * rise
    state.widen(one(LEVEL), (_ROUGHNESS_RATE * rise) ** 2)
    heights -= _ROUGHNESS_RATE * rise
    spreads = np.hypot(sigmas, max(deck.roughness, FLATNESS * scale))
    members = resolved & (np.abs(heights) < _SIGMAS * spreads)
    roughness = deck.roughness + _ROUGHNESS_RATE * (found - deck.roughness)
    along = places @ state.D[:, :2]
    lower = lower_surface(
        along / scale,
        heights / scale,
        np.where(state.patches["misses"][slots] == 0, spreads / scale, np.inf),
        scale / state.scale,
    )
    slant = deck.slant + _ROUGHNESS_RATE * (_slant(along[members], heights[members]) - deck.slant)
    refuted = lower is not None or slant > _MAX_SLANT
    state.deck = deck._replace(
        roughness=roughness, slant=slant, refuted=refuted, surveyed_t=state.t
    )

    ties = state.patches["tie"]
    ties[slots[resolved & (np.abs(heights) > 2 * _SIGMAS * spreads)]] = np.inf
    tied = members & (_SHARPER * spreads < ties[slots])
    if tied.any():
        state.observe(H[tied], -heights[tied], spreads[tied] ** 2, monitored=False)
        ties[slots[tied]] = spreads[tied]


def _slant(places: Array, heights: Array) -> float:
    """The slope of heights (N,) over places (N, 2), less two sigmas along each principal axis."""
    if len(places) < 2 * _MANY:
        return 0.0
    axes, spans, _ = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    rises = heights @ axes
    scatter = (heights - axes @ rises).std(ddof=3)
    return math.hypot(*np.maximum(np.abs(rises) - 2 * scatter, 0.0) / spans)


def level_of(heights: Array, sigmas: Array) -> Array:
    """(2,): the significant part of the median height of the patches near a plane, and their RMS
    scatter beyond their sigmas (N,)."""
    near = np.abs(heights) < _SIGMAS * _MAX_ROUGHNESS
    if (count := np.count_nonzero(near)) < 2 * _MANY:
        return np.zeros(2)
    middle = float(np.median(heights[near]))
    squares = (heights[near] - middle) ** 2
    excess = np.quantile(squares / _CHI2_QUANTILE - sigmas[near] ** 2, _QUANTILE)
    doubt = 2 * _SIGMAS * math.sqrt(np.median(squares) / count)
    rise = middle - np.clip(middle, -doubt, doubt)
    return np.array([rise, min(math.sqrt(max(excess, 0.0)), _MAX_ROUGHNESS)])


def lower_surface(places: Array, heights: Array, sigmas: Array, height_m: float) -> Mask | None:
    """The patches of the lowest surface under a plane, by their places (N, 2) along it.

    They need not be `RESOLVED`: far below cargo, a plain deck shows long before it can be measured.
    """
    below = heights < -np.fmax(_OTHER_LEVEL, _OTHER_LEVEL_M / height_m) - _SIGMAS * sigmas
    below &= sigmas < UNKNOWN_HEIGHT / 5
    level = (np.abs(heights - heights[:, None]) < 2 * np.hypot(sigmas, sigmas[:, None])) & below
    for seed in np.flatnonzero(below)[np.argsort(heights[below])]:
        members = level[seed]
        if np.count_nonzero(members) >= _MANY and breadth(places[members]) > _BREADTH:
            return members
    return None


def breadth(places: Array) -> float:
    """The RMS spread of places (N, 2) along their minor axis, without the farthest one."""
    offsets = places - np.median(places, axis=0)
    across = offsets @ np.linalg.eigh(np.cov(offsets.T))[1][:, 0]
    rest = np.delete(places, np.abs(across).argmax(), axis=0)
    return math.sqrt(max(np.linalg.eigvalsh(np.cov(rest.T))[0], 0.0))


def beam_facet(state: FilterState) -> Facet:
    """The surface that the lidar's beam last measured."""
    return Facet(state.x[STEP], np.eye(1, len(state.x), STEP)[0], 0.0, state.beam.on_deck)


def facet_at(state: FilterState, ray: Array) -> Facet | None:
    """What a ray (3,) from the camera meets; None unless the patches all around it agree on that.

    Patches further out are often more precise. They are used if the nearest ones agree with them.
    """
    slots, cosines, bearings = _around(state, ray)
    heights, H = over_deck(state, *patch_places(state, slots))
    variances = state.variances(H)

    def facet(count: int, vaguest: float) -> Facet | None:
        if not _encircle(bearings[:count][variances[:count] < (vaguest * state.reach) ** 2]):
            return None
        return _mean_facet(state, heights[:count], H[:count], variances[:count])

    if not _encircle(bearings):
        return None
    in_ring = max(int(np.count_nonzero(cosines > math.cos(_RING))), _LEAST_IN_RING)
    sharp = (facet(count, RESOLVED) for count in range(in_ring, len(slots) + 1))
    wide = next((each for each in sharp if each), None)
    ring = _mean_facet(state, heights[:in_ring], H[:in_ring], variances[:in_ring])
    if ring is None or ring.variance > (_SIGMAS * RESOLVED * state.reach) ** 2:
        return None
    sigma = math.sqrt(ring.variance)
    if wide and sigma < _RING_SIGMA * state.reach:
        tolerance = max(2 * _OTHER_LEVEL * state.reach - 2 * sigma, 2 * sigma)
        if -2 * tolerance < ring.height - wide.height < tolerance:
            return wide
    return facet(in_ring, UNKNOWN_HEIGHT / 3)


def facet_like(state: FilterState, ray: Array, known: Facet) -> Facet | None:
    """The height of a raised surface that a ray (3,) is known to meet, by the patches on it.

    Those on its edges also show the deck, and seem too low. So the weighted median is taken.
    """
    slots, cosines, _ = _around(state, ray)
    heights, H = over_deck(state, *patch_places(state, slots))
    variances, bump = state.variances(H), _BUMP * state.reach
    alike = (heights - known.height) ** 2 < _SIGMAS**2 * (state.variances(H - known.row) + bump**2)
    alike &= (heights > _SIGMAS * np.sqrt(variances)) & (variances < (RESOLVED * state.reach) ** 2)
    order = np.flatnonzero(alike)[np.argsort(heights[alike])]
    if len(order) < 2:
        return None
    nearness = 1 / (1 + (np.arccos(cosines[order]) / _RING) ** 2)
    weights = np.cumsum(nearness / (variances[order] + (bump / 2) ** 2))
    middle = order[np.searchsorted(weights, weights[-1] / 2)]
    return Facet(heights[middle], H[middle], bump, False, variances[middle])


def is_surrounded(state: FilterState, ray: Array) -> bool:
    """Whether the vessel has patches all around a ray (3,) from the camera."""
    return _encircle(_around(state, ray)[2])


def _around(state: FilterState, ray: Array) -> tuple[Indices, Array, Array]:
    """The slots of the patches near a ray, nearest first; their cosines to it; their bearings."""
    slots, ray = live_patches(state), unit(ray)
    patches = state.patches[slots]
    slots = slots[(patches["misses"] == 0) & (patches["seen_t"] == state.seen_t)]
    towards = unit(patch_directions(state, slots))
    near = np.argsort(-towards @ ray)[: np.count_nonzero(towards @ ray > math.cos(_MAX_REACH))]
    towards, across = towards[near], perpendicular(ray)
    return slots[near], towards @ ray, np.arctan2(towards @ cross(ray, across), towards @ across)


def _encircle(bearings: Array) -> bool:
    around = np.sort(bearings)
    return len(around) >= 3 and np.diff(around, append=around[0] + 2 * np.pi).max() <= np.pi


def _mean_facet(state: FilterState, heights: Array, H: Array, variances: Array) -> Facet | None:
    roughness = max(state.deck.roughness, FLATNESS * state.height)
    variances = variances + (2 * roughness) ** 2
    weights = 1 / (variances + np.partition(variances, 1)[1])  # No one patch may decide.
    weights /= weights.sum()
    height, variance = float(weights @ heights), float(weights**2 @ variances)
    if ((heights - height) ** 2 > _SIGMAS**2 * variances + (_BUMP * state.reach) ** 2).any():
        return None
    is_deck = _is_deck(state, height, variance)
    return Facet(height, weights @ H, _SIGMAS * roughness, is_deck, variance)


def _is_deck(state: FilterState, height: float, variance: float) -> bool | None:
    """Whether a surface at this height over the deck plane is the deck; None if it is too vague."""
    roughness = max(state.deck.roughness, FLATNESS * state.height)
    if height**2 > _SIGMAS**2 * (variance + roughness**2):
        return False
    return True if variance < (_BUMP * state.reach / 2) ** 2 + roughness**2 else None
