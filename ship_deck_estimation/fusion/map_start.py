"""Begins a map in the filter's state, and ends one. The installation and the IMUs' states stay."""

import math

import numpy as np

from ship_deck_estimation.fusion import landmarks
from ship_deck_estimation.fusion.layout import (
    ACCELERATION,
    ATTITUDE,
    DECK,
    FOCAL,
    LEVEL,
    RATE,
    SCALE,
    VELOCITY,
    VESSEL_IMU,
    one,
    part,
)
from ship_deck_estimation.fusion.measurements.patches import observe_patches
from ship_deck_estimation.fusion.projection import rays_through
from ship_deck_estimation.fusion.start import Start
from ship_deck_estimation.fusion.state import FREE, Beam, Deck, FilterState, Spot
from ship_deck_estimation.fusion.surfaces import FLATNESS
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.vectors import unit

RATE_SIGMA = math.radians(5.0)
"""Prior sigma of an angular rate (rad/s)."""

# Prior sigmas in map units: speed (/s), acceleration (/s²), lever arm. Then its least sigma in m.
_SPEED, _ACCELERATION, _LEVER_ARM, _LEAST_LEVER_ARM_M = 0.3, 0.1, 2.0, 20.0
_NORMAL_SIGMA = math.radians(2.0)
# Without a range, the scale's prior is 1 / the usual height, with a sigma of 1 / the least.
_USUAL_HEIGHT_M, _LEAST_HEIGHT_M = 15.0, 4.0
# Factor on the bundle adjustment's sigmas, because the filter uses the same images again.
_START_SIGMA_FACTOR = 3.0


def end_map(state: FilterState) -> None:
    """Forget all that is in the map's frame or unit."""
    state.forget(slice(ATTITUDE, RATE), 0.0)
    state.forget(slice(SCALE, None), 0.0)
    state.patches["id"], state.patches["tie"], state.moving = FREE, np.inf, frozenset()
    state.begun_t, state.seen_t, state.seen_stamp = math.inf, -math.inf, -math.inf
    state.deck, state.beam, state.spot = Deck(), Beam(noise_m=state.beam.noise_m), Spot()


def begin_map(state: FilterState, start: Start, bow: Array, height_m: float) -> None:
    """Start a map with the camera at the origin, one unit over the deck, and x towards `bow` (3,).

    `bow` is in the camera frame. `height_m` is a guess of the camera's height, or NaN.
    """
    end_map(state)
    features, z = start.features, start.normal
    x = unit(bow - z * (z @ bow))
    state.R, state.D = np.array([x, np.cross(z, x), z]), np.eye(3)
    state.camera, state.begun_t = features.camera, state.t
    state.scale = 1 / (height_m if height_m > 0 else _USUAL_HEIGHT_M)
    state.forget(one(SCALE), state.scale if height_m > 0 else 1 / _LEAST_HEIGHT_M, state.scale)
    state.forget(slice(DECK, DECK + 2), _NORMAL_SIGMA)
    state.forget(part(VELOCITY), _SPEED)
    state.forget(part(ACCELERATION), _ACCELERATION)
    state.forget(part(RATE, 1), RATE_SIGMA)
    state.forget(part(VESSEL_IMU), max(_LEVER_ARM, _LEAST_LEVER_ARM_M * state.scale), (0, 0, -1))
    state.x[LEVEL] = -1.0
    unknown = np.repeat([RATE_SIGMA, _SPEED], 3) ** 2  # A rolling shutter shears this image too.
    state.motion = state.motion._replace(twist=np.zeros(6), J=0 * state.motion.J, noise=unknown)
    state.deck = Deck(bool(len(start.seen)), start.roughness, first_focal=state.x[FOCAL])

    # Add only the reconstructed patches. The others may be on water or the load, and come later.
    seen = start.seen if len(start.seen) else np.arange(len(features.ids))
    rises, ties = np.zeros(len(seen)), np.full(len(seen), np.inf)
    if len(start.seen):
        rises = np.where(start.on_deck, 0.0, start.rises.clip(-2.0, 0.8))
        spreads = np.hypot(_START_SIGMA_FACTOR * start.sigmas, max(start.roughness, FLATNESS))
        ties[start.on_deck] = spreads[start.on_deck]
    ids, sigmas = features.ids[seen], np.minimum(ties, landmarks.UNKNOWN_HEIGHT)
    rays = rays_through(state, features.camera, features.pixels[seen]) @ state.R.T
    slots = landmarks.add_patches(state, ids, rays, state.position, rises, sigmas)
    state.patches["tie"][slots] = ties[np.isin(ids, state.patches["id"][slots])]
    state.patches["added_t"][slots], state.moving = -math.inf, start.moving
    observe_patches(state, features)
