"""Fits the deck plane to the patches. Length constants are fractions of the camera's height."""

import math

import numpy as np

from ship_deck_estimation.fusion.landmarks import (
    UNKNOWN_HEIGHT,
    heights_over_deck,
    live_patches,
    patch_positions,
)
from ship_deck_estimation.fusion.layout import LEVEL, one
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array, Mask

FLATNESS = 0.0004
"""The least sigma of a deck patch's height over the plane."""
RESOLVED = 0.008
"""A patch is *resolved* once the sigma of its height is under this."""

MIN_PLANE_PATCHES = 10
"""It takes this many patches to test a plane's level, roughness and slant."""
MIN_SURFACE_GAP = 0.01
"""The least difference in height between two surfaces."""

_SIGMAS = 3.0
# A patch is constrained to the plane again when its height's sigma has shrunk by this factor.
_SHARPER = 2.5
# The largest roughness (RMS of camber and dents), and the gain of its update in each survey.
_MAX_ROUGHNESS, _ROUGHNESS_RATE = 0.006, 0.2
# A larger slant means that the map began on a false plane, which cuts through several surfaces.
_MAX_SLANT = math.radians(1.5)
# A lower surface needs: this depth; this many patches; and this RMS breadth, which a rail or a
# strake on the hull's side does not have.
_OTHER_LEVEL_M, _MIN_LOWER_PATCHES, _BREADTH = 0.1, 5, 0.025
# Roughness uses this low quantile, to ignore shadows and cargo. The second is χ²(1) at it.
_QUANTILE, _CHI2_QUANTILE = 0.3, 0.148
_SURVEY_PERIOD_S = 0.25
_CLUTTER_S = 8.0  # A distortion by cargo builds up, and fades, in about this time.


def deck_roughness(state: FilterState) -> float:
    """The sigma of a deck patch's height over the plane, in map units."""
    return max(state.deck.roughness, FLATNESS * state.height)


def update_deck_plane(state: FilterState) -> None:
    """Periodically constrain the deck's patches to its plane, and look for a lower surface."""
    deck, slots = state.deck, live_patches(state)
    if not (deck.from_parallax and state.t >= deck.updated_t + _SURVEY_PERIOD_S and len(slots)):
        return
    places, J = patch_positions(state, slots)
    heights, H = heights_over_deck(state, places, J)
    sigmas, height = np.sqrt(state.variances(H)), state.height
    resolved = (sigmas < RESOLVED * height) & (state.patches["misses"][slots] == 0)
    rise, found = height * offset_and_roughness(
        heights[resolved] / height, sigmas[resolved] / height
    )
    spreads = np.hypot(sigmas, deck_roughness(state))
    # Patches drift after they were constrained, so the plane's level follows the current ones.
    state.x[LEVEL] += _ROUGHNESS_RATE * rise
    state.widen(one(LEVEL), (_ROUGHNESS_RATE * rise) ** 2)
    heights -= _ROUGHNESS_RATE * rise
    members = resolved & (np.abs(heights) < _SIGMAS * spreads)
    roughness = deck.roughness + _ROUGHNESS_RATE * (found - deck.roughness)
    along = places @ state.D[:, :2]
    lower = lower_surface(
        along / height,
        heights / height,
        np.where(state.patches["misses"][slots] == 0, spreads / height, np.inf),
        height / state.scale,
    )
    slant = deck.slant
    if np.count_nonzero(members) >= MIN_PLANE_PATCHES:  # Fewer are no evidence that it has gone.
        slant += _ROUGHNESS_RATE * (_slant(along[members], heights[members]) - slant)
    rejected = lower is not None or slant > _MAX_SLANT
    clutter = deck.clutter + _SURVEY_PERIOD_S / _CLUTTER_S * (state.is_cluttered - deck.clutter)
    state.deck = deck._replace(
        roughness=roughness, slant=slant, rejected=rejected, clutter=clutter, updated_t=state.t
    )

    ties = state.patches["tie"]
    ties[slots[resolved & (np.abs(heights) > 2 * _SIGMAS * spreads)]] = np.inf
    tied = members & (_SHARPER * spreads < ties[slots])
    if tied.any():
        state.observe(H[tied], -heights[tied], spreads[tied] ** 2, monitored=False)
        ties[slots[tied]] = spreads[tied]


def _slant(places: Array, heights: Array) -> float:
    """The slope of heights (N,) over places (N, 2), less two sigmas along each principal axis."""
    axes, spans, _ = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    rises = heights @ axes
    scatter = (heights - axes @ rises).std(ddof=3)
    return math.hypot(*np.maximum(np.abs(rises) - 2 * scatter, 0.0) / spans)


def offset_and_roughness(heights: Array, sigmas: Array) -> Array:
    """(2,): the significant part of the median height of the patches near a plane, and their RMS
    scatter beyond their sigmas (N,)."""
    near = np.abs(heights) < _SIGMAS * _MAX_ROUGHNESS
    if (count := np.count_nonzero(near)) < MIN_PLANE_PATCHES:
        return np.zeros(2)
    middle = float(np.median(heights[near]))
    squares = (heights[near] - middle) ** 2
    excess = np.quantile(squares / _CHI2_QUANTILE - sigmas[near] ** 2, _QUANTILE)
    margin = 2 * _SIGMAS * math.sqrt(np.median(squares) / count)
    rise = middle - np.clip(middle, -margin, margin)
    return np.array([rise, min(math.sqrt(max(excess, 0.0)), _MAX_ROUGHNESS)])


def lower_surface(places: Array, heights: Array, sigmas: Array, height_m: float) -> Mask | None:
    """The patches of the lowest surface under a plane, by their places (N, 2) along it.

    They need not be `RESOLVED`: a deck far below cargo is detected before its height is precise.
    """
    below = heights < -np.fmax(MIN_SURFACE_GAP, _OTHER_LEVEL_M / height_m) - _SIGMAS * sigmas
    below &= sigmas < UNKNOWN_HEIGHT / 5
    level = (np.abs(heights - heights[:, None]) < 2 * np.hypot(sigmas, sigmas[:, None])) & below
    for seed in np.flatnonzero(below)[np.argsort(heights[below])]:
        members = level[seed]
        if np.count_nonzero(members) >= _MIN_LOWER_PATCHES and breadth(places[members]) > _BREADTH:
            return members
    return None


def breadth(places: Array) -> float:
    """The RMS spread of places (N, 2) along their minor axis, without the farthest one."""
    offsets = places - np.median(places, axis=0)
    across = offsets @ np.linalg.eigh(np.cov(offsets.T))[1][:, 0]
    rest = np.delete(places, np.abs(across).argmax(), axis=0)
    return math.sqrt(max(np.linalg.eigvalsh(np.cov(rest.T))[0], 0.0))
