"""The deck filter's beam step: judge its surface, and measure with it if that is the deck."""

import math
from dataclasses import replace

import numpy as np

from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.position.level import level_is_seen
from ship_deck_estimation.position.lidar import Block
from ship_deck_estimation.position.patches import (
    live_patches,
    patch_coordinates,
    patch_states,
    rescale,
)
from ship_deck_estimation.position.surface import (
    PROOF,
    UNEVENNESS_M,
    HeaveFit,
    Height,
    RestsOn,
    Surface,
)
from ship_deck_estimation.self_calibration.priors import Priors

SILENCE_S = 0.5

_BEAM_STATES = slice(state.BEAM, state.LIDAR_OFFSET + 1)
_GATE = 16.0
# A beam flatter than this against the deck measures nothing that can be used.
MIN_BEAM_COSINE = math.cos(math.radians(80.0))
_RETURNS_RATE, _NOISE_RATE = 0.2, 0.1
# A patch within this angle of the beam lies on its surface, but for an edge between them.
_WITNESS_COSINE = math.cos(math.radians(2.5))
# With less heave than shows the scale to this share, there is nothing to wait for.
_STILL_SCALE_SIGMA = 0.1
# A gain that is vaguer than this was fitted to the map's noise, and not to heave.
_NOISE_GAIN_SIGMA = 0.15
_NEW_SCALE_SIGMA = 0.1
# The other witnesses need this long on one surface to outvote the map.
_OUTVOTING_S = 2.0
# Trust needs the heave's consent, within this NIS. A young map can put the deck this far off.
_CONSENT, _ROUGH_HEAVE_M = 4.0, 0.1
# The deck under the beam and the map's height err by millimetres, for seconds on end, and would
# teach a false beam. As white noise, that is this share of the range in each block.
_UNEVEN_SHARE = 5e-4
# The heave in a young map is off by this share of the height.
_MAP_NOISE = 4e-4
# It may slant too, which turns travel along the deck into heave (√s).
_SLANT = 0.008
# A map that is slightly warped misleads the heave and a patch by these shares of the range.
_HEAVE_FLOOR, _PATCH_FLOOR = 0.01, 0.002


def block_variance(belief: Belief, block: Block, least_noise_m: float) -> float:
    """Of the block's `end_z`."""
    return max(belief.surface.noise, least_noise_m**2) / block.pulses[2]


def height_by_map(belief: Belief, block: Block, variance: float) -> Height:
    """The surface's height above the deck, where the map has metres."""
    if not belief.metric:
        return Height()
    row = block.row[: state.CORE]
    predicted = float(row @ belief.P[: state.CORE, : state.CORE] @ row)
    return Height(block.end_z - belief.x[state.LEVEL], predicted + variance)


def fits_the_deck(height: Height) -> bool:
    """Whether a block may be used."""
    return height.value**2 < _GATE * (height.variance + UNEVENNESS_M**2) < math.inf


def use_if_on_deck(belief: Belief, block: Block, least_noise_m: float) -> bool:
    """Correct the belief by a block that fits the deck, and leave the verdict as it is."""
    variance = block_variance(belief, block, least_noise_m)
    height = height_by_map(belief, block, variance)
    if not fits_the_deck(height):
        return False
    gain = belief.P @ block.row
    belief.P -= gain[:, None] * (gain / height.variance)
    belief.correct(gain * (-height.value / height.variance))
    return True


def follow_beam(belief: Belief, block: Block, priors: Priors, least_noise_m: float) -> None:
    """Take the readings since the last belief."""
    sent, returned, steady = block.pulses
    surface = belief.surface
    if sent:
        returns = surface.returns + _RETURNS_RATE * (returned / sent - surface.returns)
        belief.surface = surface = replace(surface, returns=returns)
    if not steady or -block.ray[2] < MIN_BEAM_COSINE * math.hypot(*block.ray):
        if belief.t - surface.read_t > SILENCE_S:
            belief.surface = replace(surface, rests_on=RestsOn.NOTHING, fit=None)
        return

    variance = block_variance(belief, block, least_noise_m)
    by_map = height_by_map(belief, block, variance)
    mapped = len(live_patches(belief)) > 0
    former, surface = surface, _continued(belief, block, variance, by_map, priors)
    by_heave = by_patch = Height()
    if mapped and surface.fit:
        by_heave, by_patch = _height_by_heave(belief, surface.fit), _height_by_patch(belief, block)
        by_heave = by_heave.widened(_HEAVE_FLOOR * block.ray[2])
        by_patch = by_patch.widened(_PATCH_FLOOR * block.ray[2])
    still = surface.fit is None or surface.fit.scale_sigma > _STILL_SCALE_SIGMA
    contradicted = by_heave.value**2 > _CONSENT * (by_heave.variance + _ROUGH_HEAVE_M**2)
    patient = (still or level_is_seen(belief)) and not contradicted
    if not mapped and not belief.metric:  # Nothing will ever tell: the first surface is the deck.
        by_heave = Height(0.0, 0.0)
    independent = surface.judged((Height(), by_heave, by_patch), False, patient)
    # A scale taken on trust vouches for no surface: it only tells the others from that one.
    trusted_only = surface.rests_on is RestsOn.DECK and not belief.scale_proven
    witnesses = surface.by_map.widened(math.sqrt(belief.drift)), by_heave, by_patch
    belief.surface = surface = (
        independent if trusted_only else surface.judged(witnesses, belief.metric, patient)
    )

    on_deck = surface.rests_on is RestsOn.DECK
    unfit = belief.scale_proven and belief.metric and not fits_the_deck(witnesses[0])
    if on_deck and unfit and belief.t < surface.begun_t + _OUTVOTING_S:
        belief.surface, on_deck = replace(surface, rests_on=RestsOn.UNKNOWN), False
    if belief.metric and not belief.scale_proven and not on_deck:
        # The trusted surface has proved to be cargo, or something lies under it.
        belief.metric = not (trusted_only or surface.rests_on is RestsOn.SEA)
    if on_deck:
        _measure(belief, block, variance, by_map, priors, former.rests_on is RestsOn.DECK)
        belief.scale_proven |= mapped and independent.odds > PROOF


def _continued(
    belief: Belief, block: Block, variance: float, by_map: Height, priors: Priors
) -> Surface:
    """The surface with this block, or a new one if the readings have jumped."""
    surface, beam = belief.surface, belief.x[_BEAM_STATES]
    by_beam = block.row[_BEAM_STATES]
    end_z = float(block.end_z - by_beam @ beam)
    variance += (_MAP_NOISE * belief.height) ** 2
    # Without an image, the camera's z is the prediction's, and says nothing of the scale.
    seen = belief.seen_t == belief.t and len(live_patches(belief)) > 0
    dt, speed = belief.t - surface.read_t, state.VELOCITY + 2
    wander = 0.0 if seen else (belief.P[speed, speed] + belief.x[speed] ** 2 / 16) * dt**2
    velocity = belief.x[state.VELOCITY : speed]
    wander += _SLANT**2 * float(velocity @ velocity) * dt
    fit = surface.fit and surface.fit.after(block.camera_z, end_z, by_beam, variance, wander)
    left_deck = (
        surface.rests_on is RestsOn.DECK and belief.scale_proven and not fits_the_deck(by_map)
    )
    if fit is None or left_deck:
        first = HeaveFit.begin(block.camera_z, end_z, beam, priors.open[_BEAM_STATES])
        fit = first.after(block.camera_z, end_z, by_beam, variance, 0.0)
        surface = replace(surface, rests_on=RestsOn.UNKNOWN, begun_t=belief.t, by_map=by_map)
    elif surface.rests_on is RestsOn.DECK or by_map.variance < 4 * surface.by_map.variance:
        # However vague the map grows, a beam that has jumped onto something is still on it.
        surface = replace(surface, by_map=by_map)
    return replace(
        surface, fit=fit, read_t=belief.t, by_map=surface.by_map if belief.metric else by_map
    )


def _height_by_heave(belief: Belief, fit: HeaveFit) -> Height:
    """The level's uncertainty counts but for the scale's share, which the fit has free."""
    slots = live_patches(belief)
    ties = belief.patches["tie"][slots]
    if not np.isfinite(ties).any() or fit.P[1, 1] > _NOISE_GAIN_SIGMA**2:
        return Height()
    return fit.height(belief.x[state.LEVEL], 2 / (ties**-2).sum())


def _height_by_patch(belief: Belief, block: Block) -> Height:
    slots = live_patches(belief)
    bearings = belief.x[patch_states(slots)]
    baselines = belief.patches["anchor"][slots] - belief.x[state.part(state.POSITION)]
    rays = bearings * (1.0, 1.0, 0.0) - (0.0, 0.0, 1.0) + bearings[:, 2:] * baselines
    cosines: Array = rays @ block.ray / np.linalg.norm(rays, axis=1) / math.hypot(*block.ray)
    if cosines.max() < _WITNESS_COSINE or not level_is_seen(belief):
        return Height()
    (z,), (row,) = patch_coordinates(belief, slots[[cosines.argmax()]], 2)
    row[state.LEVEL] = -1.0
    metres = -block.ray[2] / (block.camera_z - z)
    return Height(metres * (z - belief.x[state.LEVEL]), metres**2 * float(row @ belief.P @ row))


def _measure(
    belief: Belief, block: Block, variance: float, by_map: Height, priors: Priors, was_deck: bool
) -> None:
    surface, drift, belief.drift = belief.surface, belief.drift, 0.0
    if not belief.metric:
        factor = (block.camera_z - block.end_z) / (block.camera_z - belief.x[state.LEVEL])
        rescale(belief, factor, _NEW_SCALE_SIGMA)
        belief.metric, belief.scale_proven = True, False
        belief.surface = replace(
            surface, fit=surface.fit and surface.fit.rescaled(factor), deck_t=belief.t
        )
        belief.observe(block.row[None], [0.0], [variance])
        return
    if drift:  # Much of it is in the scale.
        rescale(belief, 1.0, min(math.sqrt(drift) / belief.height, _NEW_SCALE_SIGMA))
        by_map = height_by_map(belief, block, variance)
    if not fits_the_deck(by_map):
        if was_deck:
            return
        # The other witnesses have outvoted the map: the lidar was knocked, or the scale is wrong.
        priors.reopen(belief, "lidar")
        if not fits_the_deck(height_by_map(belief, block, variance)):
            rescale(belief, 1.0, _NEW_SCALE_SIGMA)
    if belief.seen_t == belief.t:
        variance += (_UNEVEN_SHARE * block.ray[2]) ** 2
    belief.observe(block.row[None], [-by_map.value], [variance])
    noise = surface.noise
    if math.isfinite(block.roughness):
        noise += _NOISE_RATE * (block.roughness - noise)
    belief.surface = replace(surface, deck_t=belief.t, noise=noise)
