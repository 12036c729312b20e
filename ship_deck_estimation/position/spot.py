"""The landing spot: a point fixed to the deck, found again by the patches around it."""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.position.patches import live_patches, patch_coordinates
from ship_deck_estimation.position.surface import RestsOn

_SPOT = slice(state.SPOT, state.SPOT + 2)
# As shares of the camera's height. With a larger sigma the spot is not known, and a patch with one
# is no guide to it. No patch is a better guide than the last.
_LOST, _GUIDE, _LEAST = 0.03, 0.01, 0.0005
# The beam rests this long on the deck before a lost spot is given up for a new one.
_SEARCH_S = 15.0
_MIN_GUIDES = 4
# The oldest half of the remembered patches stays, for those lie around the spot.
_CAPACITY = 4000
_MIN_DEPRESSION_SINE = 0.1


class _Guide(NamedTuple):
    origin: int
    x: float
    y: float
    variance: float


def place_spot(belief: Belief, ray: Array) -> bool:
    """Put the spot where a ray (3,) of the map meets the deck. Returns whether it does."""
    if -ray[2] < _MIN_DEPRESSION_SINE * math.hypot(*ray):
        return False
    bearing, J = -ray[:2] / ray[2], belief.rows(2)
    place = belief.x[state.POSITION : state.POSITION + 2] + belief.distance * bearing
    origin, x, y = belief.spot_origin
    belief.spot += 1
    belief.spot_origin = belief.spot, 0.0, 0.0
    if belief.spot > 1 and _is_known(belief):
        shift = place - belief.x[_SPOT]
        belief.spot_origin = origin, x + shift[0], y + shift[1]
    J[:, state.POSITION : state.POSITION + 2] = np.eye(2)
    J[:, state.POSITION + 2], J[:, state.LEVEL] = bearing, -bearing
    belief.define(_SPOT, place, J)
    belief.spot_known_t = belief.t
    return True


def keep_a_spot(belief: Belief, beam: Array) -> None:
    """The beam (3,) is on the deck, and patches are in view: choose a spot if there is none."""
    if belief.spot and _is_known(belief):
        belief.spot_known_t = belief.t
    elif not belief.spot or belief.t - max(belief.spot_known_t, belief.surface.begun_t) > _SEARCH_S:
        place_spot(belief, beam)


class SpotGuides:
    """Where patches lie from the spot, kept for when they are recognised on another visit."""

    def __init__(self) -> None:
        self._guides: dict[int, _Guide] = {}

    def mark(self, belief: Belief, slots: Indices) -> None:
        """Note which of these new patches are known from before."""
        ids = belief.patches["id"][slots].tolist()
        belief.patches["recalled"][slots] = [self._guide(belief, each) is not None for each in ids]

    def remember(self, belief: Belief, slots: Indices) -> None:
        """These patches are about to leave the map. Those that lie on the deck become guides."""
        patches = belief.patches[slots]
        slots = slots[~patches["recalled"] & (patches["tie"] < _GUIDE * belief.height)]
        if not (len(slots) and belief.spot and belief.metric):
            return
        offsets, J = _from_spot(belief, slots)
        variances = ((J @ belief.P) * J).sum(axis=(0, 2)) / 2
        origin, x, y = belief.spot_origin
        for id_, (dx, dy), variance in zip(
            belief.patches["id"][slots].tolist(),
            offsets.T.tolist(),
            variances.tolist(),
            strict=True,
        ):
            if variance < (_LOST * belief.height) ** 2:
                self._guides[id_] = _Guide(origin, x + dx, y + dy, variance)
        if len(self._guides) > _CAPACITY:
            for id_ in list(self._guides)[_CAPACITY // 2 : -_CAPACITY // 4]:
                del self._guides[id_]

    def find_spot(self, belief: Belief) -> None:
        """Correct the spot by the recognised patches, once the beam gives the deck's distance."""
        if belief.surface.rests_on is not RestsOn.DECK or not belief.metric:
            return
        slots = live_patches(belief)
        slots = slots[belief.patches["recalled"][slots]]
        known = {slot: self._guide(belief, belief.patches["id"][slot]) for slot in slots.tolist()}
        guides = np.array([(slot, *guide) for slot, guide in known.items() if guide])
        if len(guides) < _MIN_GUIDES:
            return
        slots = guides[:, 0].astype(int)
        offsets, J = _from_spot(belief, slots)
        errors = (guides[:, 2:4] - belief.spot_origin[1:]).T - offsets
        apart = np.linalg.norm(errors - np.median(errors, axis=1, keepdims=True), axis=0)
        agreeing = apart < _GUIDE * belief.height
        if agreeing.sum() < _MIN_GUIDES:
            return
        # The guides' errors are mostly one and the same, so they count as one.
        variance = float(np.median(guides[agreeing, 4])) + (_LEAST * belief.height) ** 2
        H, innovation = J[:, agreeing].mean(axis=1), errors[:, agreeing].mean(axis=1)
        predicted = float((H @ belief.P @ H.T).trace()) / 2
        surprise = float(innovation @ innovation) > 25 * (predicted + variance)
        if surprise or predicted > 2 * variance:
            H[:, _SPOT] = 0.0
            belief.define(_SPOT, belief.x[_SPOT] - innovation, H)
            belief.widen(_SPOT, variance)

    def _guide(self, belief: Belief, id_: int) -> _Guide | None:
        guide = self._guides.get(id_)
        return guide if guide and guide.origin == belief.spot_origin[0] else None


def _is_known(belief: Belief) -> bool:
    J = belief.rows(2)
    J[:, state.POSITION : state.POSITION + 2], J[:, _SPOT] = np.eye(2), -np.eye(2)
    return bool((J @ belief.P @ J.T).trace() < (_LOST * belief.height) ** 2)


def _from_spot(belief: Belief, slots: Indices) -> tuple[Array, Array]:
    """Where the rays to the patches meet the deck: x and y (2, N) from the spot, and the Jacobian
    (2, N, size). That needs no parallax."""
    places, J = map(
        np.array, zip(*(patch_coordinates(belief, slots, i) for i in range(3)), strict=True)
    )
    camera = belief.x[state.part(state.POSITION), None]
    reach = belief.distance / (camera[2] - places[2])
    bearings = (places[:2] - camera[:2]) / (camera[2] - places[2])
    by_state = reach[:, None] * (J[:2] + bearings[..., None] * J[2])
    for axis in range(2):
        by_state[axis, :, state.POSITION + axis] = 1 - reach
        by_state[axis, :, state.SPOT + axis] = -1.0
    by_state[..., state.POSITION + 2], by_state[..., state.LEVEL] = (
        bearings * (1 - reach),
        -bearings,
    )
    return camera[:2] + belief.distance * bearings - belief.x[_SPOT, None], by_state
