"""The landing spot: a point fixed to the vessel, found again by the patches around it.

A *guide* is a deck patch whose offset from the spot is remembered from one map to the next.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.fusion.facets import Facet, beam_facet, facet_at
from ship_deck_estimation.fusion.landmarks import (
    MIN_DEPRESSION_SINE,
    heights_over_deck,
    live_patches,
    patch_positions,
)
from ship_deck_estimation.fusion.layout import (
    ATTITUDE,
    LEVEL,
    POSITION,
    SCALE,
    SPOT,
    one,
    part,
)
from ship_deck_estimation.fusion.outputs import CLUTTER_ERROR
from ship_deck_estimation.fusion.projection import rays_through
from ship_deck_estimation.fusion.state import FilterState, Spot
from ship_deck_estimation.fusion.surfaces import FLATNESS
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.quarter_turns import nearest_right_angle
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.vision.features import Features
from ship_deck_estimation.vision.patches import fit_homography

Change = Callable[[FilterState], None]

# A new map searches this long for the lost spot. Then a new spot is placed.
_SEARCH_S = 15.0
# If the camera stays within this share of its height for this long, the chosen spot is placed
# without parallax, on the plane that the lines gave.
_STILL, _STILL_S = 0.004, 2.0
_MIN_GUIDES, _GUIDE_TOLERANCE = 5, 0.005  # the tolerance is a share of the height
# The most guides, and their update period. The oldest (around the spot) and the newest are kept.
_CAPACITY, _REMEMBER_S = 4000, 0.5
_TRACKING_PATCHES = 7  # A chosen ray is tracked by this many of the nearest patches.
# For a spot on a raised surface: the period of its height's update, and the sigma of the slope.
_PLACING_S, _SLOPE = 1.0, 0.01


class _Request(NamedTuple):
    """The operator's ray (3,) at a stamp, and the last image that it was tracked into."""

    stamp: float
    ray: Array
    image: Features | None = None
    number: int = 0


class _Guide(NamedTuple):
    """A patch's offset from the spot along the deck (m, as x + iy), and its variance per axis."""

    offset: complex
    variance: float


class SpotKeeper:
    """Decides where the spot lies, and remembers that from one map to the next."""

    def __init__(self) -> None:
        self.spot = Spot()
        self.ray: Array | None = None
        """(3,): a chosen spot in the newest image, while its surface is not known by parallax."""
        self._request: _Request | None = None
        self._guides: dict[int, _Guide] = {}
        self._rise_m, self._bow_known, self._remembered_t = 0.0, False, -math.inf

    @property
    def is_chosen(self) -> bool:
        """Whether the operator has chosen a spot."""
        return self.spot.chosen or self._request is not None

    def is_pending(self, state: FilterState) -> bool:
        """Whether the chosen spot's surface is not yet known, so that there is no distance."""
        if self._request and not self._request.number:
            return True
        return not (state.spot.number or self.spot.on_deck)

    def choose(self, stamp: float, ray: Array) -> None:
        """The operator points along a ray (3,) of the image nearest to this stamp."""
        self._request, self.ray = _Request(stamp, unit(ray)), None

    def forget(self) -> None:
        """Drop the guides: their surface has turned out not to be the deck."""
        self._guides.clear()

    def update(
        self, state: FilterState, images: Sequence[Features], beam: Array | None
    ) -> Change | None:
        """The change of state that places the spot, if any. `beam` (3,) is None off the deck."""
        if self._request:
            return self._place_requested(state, images, self._request)
        if not state.deck.from_parallax or state.seen_t < state.t:
            return None
        if state.spot.number:
            self._remember(state)
            return None
        if found := self._recognise(state):
            return found
        searching = self._guides and state.t < state.begun_t + _SEARCH_S
        if beam is None or searching or not self.spot.on_deck:
            return None
        return self._place(Spot(self.spot.number + 1), beam, 0.0)

    def _place_requested(
        self, state: FilterState, images: Sequence[Features], request: _Request
    ) -> Change | None:
        if images[-1].t < request.stamp - 1e-6:
            return None
        image = request.image or min(images, key=lambda each: abs(each.t - request.stamp))
        self.ray, shared = _track_ray(state, request.ray, image, images[-1])
        self._request = request = request._replace(image=image)
        if self.ray is not None and shared < len(image.ids) / 2:
            self._request = request = request._replace(ray=self.ray, image=images[-1])
        if self.ray is None:
            self.ray = request.ray  # Tracking failed. Wait until the patches are seen again.
            return None
        if state.seen_t < state.t:
            return None
        ray, number = self.ray, request.number or self.spot.number + 1
        if state.deck.from_parallax and (facet := facet_at(state, state.R @ ray)):
            if facet.is_deck is None:
                return None
            self._request = self.ray = None
            return self._place(Spot(number, True, facet.is_deck), ray, facet.height)
        still = np.linalg.norm(state.position) < _STILL and state.t > state.begun_t + _STILL_S
        if still and not state.deck.from_parallax and state.spot.number != number:
            self._request = request._replace(number=number)
            return self._place(Spot(number, True), ray, 0.0)
        return None

    def _place(self, spot: Spot, ray: Array, rise: float) -> Change:
        self.spot, self._remembered_t = spot, -math.inf
        self._guides.clear()
        return partial(_place_on_ray, spot=spot, ray=ray, rise=rise)

    def _remember(self, state: FilterState) -> None:
        if state.t < self._remembered_t + _REMEMBER_S or not state.is_metric:
            return
        slots, spot = _deck_patches(state), state.x[part(SPOT)]
        if not len(slots):
            return
        self._remembered_t, self._bow_known = state.t, state.deck.bow_known
        places, J = patch_positions(state, slots)
        to_metres = state.D[:, :2] / state.x[SCALE]
        J[:, :, part(SPOT)] = -np.eye(3)
        variances = state.variances(np.concatenate(to_metres.T @ J)).reshape(-1, 2).mean(axis=1)
        guides = map(_Guide, (places - spot) @ to_metres @ (1, 1j), variances)
        self._guides.update(zip(state.patches["id"][slots].tolist(), guides, strict=True))
        self._rise_m = (state.normal @ spot - state.x[LEVEL]) / state.x[SCALE]
        if len(self._guides) > _CAPACITY:
            for id_ in list(self._guides)[_CAPACITY // 2 : -_CAPACITY // 4]:
                del self._guides[id_]

    def _recognise(self, state: FilterState) -> Change | None:
        ids = state.patches["id"][_deck_patches(state)].tolist()
        guides = {id_: self._guides[id_] for id_ in ids if id_ in self._guides}
        if _similarity(state, guides) is None:
            return None
        spot, rise_m, bow_given = self.spot, self._rise_m, self._bow_known
        return lambda each: _place_by_guides(each, guides, spot, rise_m, bow_given)


def _deck_patches(state: FilterState) -> Indices:
    slots = live_patches(state)
    return slots[state.patches["tie"][slots] < _GUIDE_TOLERANCE * state.height]


def _track_ray(
    state: FilterState, ray: Array, before: Features, after: Features
) -> tuple[Array | None, int]:
    """Track a ray (3,) into another image by nearby patches. Also returns how many are shared."""
    old, new = before.shared_with(after)
    if before is after or len(old) < _TRACKING_PATCHES:
        return ray if before is after else None, len(old)
    start = rays_through(state, before.camera, before.pixels[old])
    end = rays_through(state, after.camera, after.pixels[new])
    motion = fit_homography(start, end, 1 / after.camera.focal_px)
    if motion is None:
        return None, len(old)
    near = np.argsort(-start @ ray)[:_TRACKING_PATCHES]
    parallax = np.median(end[near] - unit(start[near] @ motion.T), axis=0)
    return unit(unit(motion @ ray) + parallax), len(old)


def _place_on_ray(state: FilterState, spot: Spot, ray: Array, rise: float) -> None:
    """Put the spot where a camera ray (3,) meets the deck, or a surface `rise` above it."""
    ray, n = state.R @ ray, state.normal
    if not state.is_mapped or ray @ n > -MIN_DEPRESSION_SINE / 2:
        return
    facet = Facet(0.0, np.zeros(len(state.x)), 0.0, True)
    if not spot.on_deck:
        facet = facet_at(state, ray) or facet._replace(height=rise, sigma=0.01 * state.height)
    distance = (facet.height - state.height) / (ray @ n)
    state.x[part(SPOT)] = place = state.position + distance * ray
    J = state.rows(3)
    J[:, part(POSITION)], J[:, part(ATTITUDE)] = np.eye(3), -distance * so3.hat(ray)
    J += np.outer(ray / (ray @ n), facet.row - heights_over_deck(state, place[None], J[None])[1][0])
    state.define(part(SPOT), J)
    state.P[part(SPOT), part(SPOT)] += np.outer(ray, ray) * (facet.sigma / (ray @ n)) ** 2
    if state.is_among_cargo:
        state.widen(slice(SPOT, SPOT + 2), (CLUTTER_ERROR * state.height) ** 2 / 2)
    state.spot = spot._replace(placed_t=state.t)


def update_spot_height(state: FilterState) -> None:
    """Periodically update the height of a spot that is not on the deck, from its own surface."""
    spot, place = state.spot, state.x[part(SPOT)]
    if spot.on_deck or not spot.number or state.t < spot.placed_t + _PLACING_S:
        return
    facet = facet_at(state, place - state.position)
    if facet is None:
        return
    J = state.rows(3)
    J[:, part(SPOT)] = np.eye(3)
    (height,), own = heights_over_deck(state, place[None], J[None])
    surfaces = [(facet.height, facet.row, facet.sigma)]
    if state.beam.fitted_t == state.t and not state.beam.on_deck:
        # Where one level surface reaches from the spot to the beam, the lidar measures both.
        between = facet_at(state, (place + state.beam.end) / 2 - state.position)
        if between and abs(between.height - facet.height) < 3 * math.sqrt(between.variance):
            slope = _SLOPE * float(np.linalg.norm(place - state.beam.end))
            beam = beam_facet(state)
            surfaces.append((beam.height, beam.row, math.hypot(slope, FLATNESS * state.height)))
    levels, rows, sigmas = map(np.array, zip(*surfaces, strict=True))
    H, residuals = own - rows, levels - height
    fits = residuals**2 < 9 * (state.variances(H) + sigmas**2)
    if fits[0]:
        state.observe(H[fits], residuals[fits], sigmas[fits] ** 2, monitored=False)
    state.spot = spot._replace(placed_t=state.t)


def _similarity(
    state: FilterState, guides: dict[int, _Guide]
) -> tuple[complex, complex, Indices, float] | None:
    """The 2-D similarity from the guides' offsets to this map, as a complex factor and a shift; the
    inliers' slots; and the shift's variance."""
    slots = np.flatnonzero(np.isin(state.patches["id"], list(guides)))
    while len(slots) >= _MIN_GUIDES:
        old, variances = np.array([guides[id_] for id_ in state.patches["id"][slots].tolist()]).T
        new = patch_positions(state, slots)[0] @ state.D[:, :2] @ (1, 1j)
        factor, shift = np.polyfit(old, new, 1)
        residuals = np.abs(factor * old + shift - new)
        if residuals.max() < _GUIDE_TOLERANCE * state.height:
            noise = float((residuals**2).mean()) + (FLATNESS * state.height) ** 2
            noise *= float((np.abs(old) ** 2).mean() / old.var()) / 2
            # The spot's own error in the old map is common to all guides, and does not average out.
            return factor, shift, slots, noise + abs(factor) ** 2 * float(np.median(variances.real))
        slots = np.delete(slots, residuals.argmax())
    return None


def _place_by_guides(
    state: FilterState, guides: dict[int, _Guide], spot: Spot, rise_m: float, bow_given: bool
) -> None:
    if (found := _similarity(state, guides)) is None:
        return
    (factor, shift, slots, variance), axes = found, state.D
    rise = rise_m * abs(factor) * (not spot.on_deck)
    state.x[part(SPOT)] = axes @ (shift.real, shift.imag, state.x[LEVEL] + rise)
    state.define(part(SPOT), patch_positions(state, slots)[1].mean(axis=0))
    state.widen(part(SPOT), variance)
    state.spot = spot
    if not state.deck.aligned:  # The guides also restore the bow's direction.
        angle = float(np.angle(factor))
        angle = nearest_right_angle(angle) if state.deck.has_lines else angle
        state.D = state.D @ so3.exp((0.0, 0.0, angle))
        state.deck = state.deck._replace(bow_given=bow_given)
    if state.lidar_excluded:  # They also restore the scale, in place of the lidar.
        H = state.rows(1)
        H[0, one(SCALE)] = 1.0
        error = abs(factor) - state.x[SCALE]
        state.observe(H, [error], [(_GUIDE_TOLERANCE * abs(factor)) ** 2], monitored=False)
