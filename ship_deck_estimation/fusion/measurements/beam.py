"""The lidar's update: it measures the mapped surface that its beam hits, and gives the scale.

Readings that fit no surface are not used: the sea, the load, or someone who walks by.
"""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation.history import count_until
from ship_deck_estimation.estimation.kalman import Innovation, Measurement
from ship_deck_estimation.fusion.facets import (
    Facet,
    beam_facet,
    facet_at,
    is_surrounded,
    raised_facet_at,
)
from ship_deck_estimation.fusion.landmarks import MIN_DEPRESSION_SINE
from ship_deck_estimation.fusion.layout import (
    ATTITUDE,
    BEAM,
    CORE,
    DECK,
    LEVEL,
    LIDAR_GAIN,
    LIDAR_OFFSET,
    LIDAR_ZERO,
    POSITION,
    SCALE,
    SPOT,
    SURFACE_HEIGHT,
    one,
    part,
)
from ship_deck_estimation.fusion.projection import is_still, significant_twist
from ship_deck_estimation.fusion.state import Beam, FilterState
from ship_deck_estimation.fusion.surfaces import FLATNESS, MIN_SURFACE_GAP
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import add_to, apply, cross, dot, transposed

NO_RETURN = -1.0
"""Stands for the range of a pulse that did not come back."""
MAX_NOISE_FACTOR = 5.0
"""The readings' scatter is learnt up to this many times `range.noise_m`."""

_AVERAGING_S = 0.12  # the longest span of readings that are averaged into one `MeanRange`
# Readings lie on one surface if they agree within these sigmas plus these metres. Their mean is
# used if this share of its pulses do.
_SIGMAS, _TOLERANCE_M, _MAJORITY = 4.0, 0.03, 0.6
_NOISE_RATE = 0.05  # gain of the noise estimate, per update
# If the predicted range's sigma is under this share of `reach`, a range alone identifies the deck.
_DECISIVE = 0.004
# Correlation length of a surface's unevenness, as a share of the height.
_DENT_SIZE = 0.3
# Period of the updates of cargo's height. Also the time a beam takes to slide down cargo's side.
_PLACING_S = 0.5


class MeanRange(NamedTuple):
    """The readings since the last epoch, averaged into one measurement.

    Attributes:
        height: Of the beam's end over the deck plane, in map units, with the Jacobian `row`.
        variance: What the readings' noise adds to it.
        ray: (3,) from the camera to that end.
        scatter_m: The readings' noise, by their second differences; NaN if they are too few.
    """

    height: float
    row: Array
    variance: float
    ray: Array
    scatter_m: float


@compiled
def beam_direction(T_camera_lidar: Array, x: Array) -> Array:
    """(3,): in the camera frame, as learnt."""
    lean, direction = np.array([1.0, x[BEAM], x[BEAM + 1], 0.0]), np.zeros(3)
    add_to(direction, apply(T_camera_lidar, lean), 1 / math.sqrt(dot(lean, lean)))
    return direction


def mean_range(
    state: FilterState, readings: Array, T_camera_lidar: Array, least_noise_m: float
) -> MeanRange | int:
    """From `readings` of time and range, along the path that was just predicted.

    If they lie on no single surface, or the beam is too flat, returns the number of returns.
    """
    x, scale, motion = state.x, state.x[SCALE], state.motion
    beam, noise_m = beam_direction(T_camera_lidar, x), max(state.beam.noise_m, least_noise_m)
    ends = _ends(readings, motion.path, T_camera_lidar[:3, 3].copy(), beam, x[LIDAR_OFFSET:])
    # The scale may not be known yet, and must not decide which readings belong together.
    mean, count, scatter = _one_surface(ends, state.scale, _SIGMAS * noise_m + _TOLERANCE_M)
    cosine = -dot(motion.path[-1, 2:], beam)
    if not count or cosine < MIN_DEPRESSION_SINE:
        return int(np.count_nonzero(ends[:, 2] > 0))
    camera_z, drop_m, range_m, age_s = mean.tolist()
    height = camera_z + scale * drop_m - x[LEVEL]
    variance = (state.scale * cosine * noise_m) ** 2 / count
    if state.P[SCALE, SCALE] < (0.05 * scale) ** 2 and state.beam.fitted_t > -math.inf:
        # At the range that is predicted, the Jacobian does not share the readings' noise.
        residual = height - x[SURFACE_HEIGHT]
        range_m += residual / (scale * cosine) * (residual**2 < _SIGMAS**2 * variance)
    twist = significant_twist(state)
    row, ray = _jacobian(state.R, state.D, x, T_camera_lidar, beam, twist, state.scale, range_m)
    row[:CORE] -= age_s * state.normal.dot(motion.J[3:])
    return MeanRange(height, row, variance, ray, scatter / cosine)


def fits_its_surface(state: FilterState, measured: MeanRange) -> bool:
    """Whether the readings lie on the surface that the beam last measured."""
    return state.beam.fitted_t > -math.inf and _fits(state, measured, beam_facet(state))


def rests_on_spots_surface(state: FilterState) -> bool:
    """Whether the surface that the beam last measured is at the landing spot's level."""
    if state.beam.on_deck or state.spot.on_deck:
        return state.beam.on_deck == state.spot.on_deck
    spot_height = state.normal @ state.x[part(SPOT)] - state.x[LEVEL]
    return bool(abs(state.x[SURFACE_HEIGHT] - spot_height) < 2 * MIN_SURFACE_GAP * state.reach)


def correct_by(state: FilterState, measured: MeanRange) -> None:
    """The Kalman update by readings that lie on the beam's surface."""
    H = measured.row[None].copy()
    H[0, SURFACE_HEIGHT] = -1.0
    measurement = Measurement(
        H, np.array([state.x[SURFACE_HEIGHT] - measured.height]), np.array([measured.variance])
    )
    # Without parallax, a change of range may be a person in the beam: keep the lidar's calibration.
    held = is_still(state) or not state.deck.from_parallax
    considered = slice(BEAM, LIDAR_GAIN + 1 if held else BEAM)
    state.update(Innovation(state.P, measurement), considered=considered, observable=False)


def observe_beam(state: FilterState, measured: MeanRange, dt: float, least_noise_m: float) -> None:
    """Find the surface that the readings lie on, if any, and correct the state by it."""
    if not _find_surface(state, measured, dt):
        state.beam = state.beam._replace(missed_t=state.t)
        return
    if not state.lidar_excluded:  # An excluded lidar is only tested, until it fits again.
        correct_by(state, measured)
    if not state.beam.on_deck and state.t > state.beam.placed_t + _PLACING_S:
        _measure_cargo(state, measured.ray)
    beam, noise_m = state.beam, max(state.beam.noise_m, least_noise_m)
    if math.isfinite(measured.scatter_m):
        noise_m = math.sqrt(noise_m**2 + _NOISE_RATE * (measured.scatter_m**2 - noise_m**2))
    state.beam = beam._replace(
        fitted_t=state.t,
        on_deck_s=beam.on_deck_s + dt * beam.on_deck,
        noise_m=min(noise_m, MAX_NOISE_FACTOR * least_noise_m),
    )


def reset_scale(state: FilterState) -> None:
    """Reset the scale's uncertainty, because the beam was matched to the wrong surface."""
    state.widen(one(SCALE), state.scale**2)
    state.forget(one(SURFACE_HEIGHT), 0.0)
    state.beam = Beam(noise_m=state.beam.noise_m)
    state.watch(state.t, state.watched)


def _find_surface(state: FilterState, measured: MeanRange, dt: float) -> bool:
    """Make `SURFACE_HEIGHT` that of the surface under the beam. False if no surface fits.

    It uses two tests: whether the range has jumped, and the height of the patches around the beam.
    """
    roughness = max(state.deck.roughness, FLATNESS * state.height / 2)
    if state.beam.fitted_t > -math.inf:
        uneven = roughness if state.beam.on_deck else FLATNESS * state.reach
        _let_surface_vary(state, state.position + measured.ray, uneven)
    rows = np.array([measured.row, measured.row - beam_facet(state).row])
    deck_is_testable, surface_is_testable = state.variances(rows) < (_DECISIVE * state.reach) ** 2
    beam, same_surface = (
        state.beam._replace(contradicted_s=0.0),
        surface_is_testable and fits_its_surface(state, measured),
    )
    if same_surface and beam.on_deck:
        state.beam = beam
        return True

    sigma = math.sqrt(abs(state.P[SURFACE_HEIGHT, SURFACE_HEIGHT]))
    is_raised = abs(state.x[SURFACE_HEIGHT]) > 2 * math.hypot(sigma, roughness)
    # No surface of the vessel lies below the deck.
    if same_surface and is_raised and state.x[SURFACE_HEIGHT] < 0 and not state.spot.chosen:
        state.beam = beam._replace(contradicted_s=state.beam.contradicted_s + dt)
        return True

    deck = Facet(0.0, np.zeros(len(state.x)), roughness, True)
    # Without parallax, assume that the beam hits the surface of the operator's spot.
    assumed = deck if state.spot.chosen else None
    seen = facet_at(state, measured.ray) if state.deck.from_parallax else assumed
    on_deck = _fits(state, measured, deck)
    # If the scale came from this raised surface, a fit to the deck is no independent evidence.
    deck_is_testable &= (
        not same_surface or state.x[SURFACE_HEIGHT] + 2 * sigma < MIN_SURFACE_GAP * state.reach
    )
    if (seen and seen.is_deck) or (
        deck_is_testable and on_deck and not (seen and seen.is_deck is False)
    ):
        seen = deck
    if (
        not seen
        or not _fits(state, measured, seen)
        or (same_surface and is_raised and seen is deck)
    ):
        below = measured.height < 0 and not on_deck and is_surrounded(state, measured.ray)
        contradicted = bool(seen) if same_surface else below
        state.beam = beam._replace(contradicted_s=state.beam.contradicted_s + dt * contradicted)
        return same_surface

    if seen is not deck:
        is_new = not same_surface
    else:  # On the deck a range jump is left to the fault monitor, unless the beam just left cargo.
        is_new = not beam.on_deck or state.t < beam.placed_t + _PLACING_S
    if is_new:
        state.x[SURFACE_HEIGHT] = seen.height
        state.define(one(SURFACE_HEIGHT), seen.row[None])
        state.widen(one(SURFACE_HEIGHT), seen.sigma**2)
        on_deck_s = math.inf if same_surface else beam.on_deck_s  # No jump: it was always the deck.
        beam = beam._replace(on_deck=seen is deck, placed_t=state.t, on_deck_s=on_deck_s)
    state.beam = beam._replace(end=state.position + measured.ray)
    return True


def _measure_cargo(state: FilterState, ray: Array) -> None:
    """Correct `SURFACE_HEIGHT` by the patches that lie on the same raised surface."""
    own, state.beam = beam_facet(state), state.beam._replace(placed_t=state.t)
    if not state.beam.contradicted_s and (facet := raised_facet_at(state, ray, own)):
        H, error = (facet.row - own.row)[None], own.height - facet.height
        state.observe(H, [error], [facet.sigma**2], monitored=False)


def _let_surface_vary(state: FilterState, end: Array, roughness: float) -> None:
    """Process noise of `SURFACE_HEIGHT` as the beam moves over bumps: Gauss-Markov on the deck."""
    travel = float(np.linalg.norm(state.D[:, :2].T @ (end - state.beam.end)))
    correlation = math.exp(-travel / (_DENT_SIZE * state.height))
    if state.beam.on_deck:
        state.x[SURFACE_HEIGHT] *= correlation
        state.define(
            one(SURFACE_HEIGHT), correlation * np.eye(1, SURFACE_HEIGHT + 1, SURFACE_HEIGHT)
        )
    state.widen(one(SURFACE_HEIGHT), (1 - correlation**2) * roughness**2)
    state.beam = state.beam._replace(end=end)


def _fits(state: FilterState, measured: MeanRange, facet: Facet) -> bool:
    variance = (
        state.variances((measured.row - facet.row)[None])[0] + measured.variance + facet.sigma**2
    )
    return bool((measured.height - facet.height) ** 2 < _SIGMAS**2 * variance)


@compiled
def _jacobian(
    R: Array,
    D: Array,
    x: Array,
    T_camera_lidar: Array,
    beam: Array,
    twist: Array,
    scale: float,
    range_m: float,
) -> tuple[Array, Array]:
    """The Jacobian (N,) of the height of the beam's end, and the ray (3,) to that end."""
    n, row, ray = transposed(D)[2], np.zeros(len(x)), np.zeros(3)
    up, lidar = apply(transposed(R), n), transposed(T_camera_lidar)
    add_to(ray, apply(R, lidar[3]), scale)
    add_to(ray, apply(R, beam), scale * range_m)
    add_to(row[ATTITUDE : ATTITUDE + 3], cross(ray, n), 1.0)
    add_to(row[POSITION : POSITION + 3], n, 1.0)
    add_to(row[DECK : DECK + 3], cross(n, x[POSITION:]), 1.0)
    add_to(row[DECK : DECK + 3], cross(n, ray), 1.0)
    for k in range(2):
        row[BEAM + k] = scale * range_m * (dot(up, lidar[1 + k]) - dot(up, beam) * x[BEAM + k])
    row[LIDAR_OFFSET] = dot(n, twist[3:]) + dot(n, cross(twist, ray))
    row[LIDAR_ZERO], row[LIDAR_GAIN] = scale * dot(up, beam), scale * dot(up, beam) * range_m
    row[SCALE], row[LEVEL] = dot(n, ray) / scale, -1.0
    return row, ray


@compiled
def _ends(readings: Array, path: Array, origin: Array, beam: Array, calibration: Array) -> Array:
    """Per pulse: the camera's height in the map, the metres from there up to the beam's end, the
    range, and its age. `calibration` begins with the time offset, zero and gain."""
    offset, zero, gain = calibration[0], calibration[1], calibration[2]
    start, end = max(path[0, 0], path[-1, 0] - _AVERAGING_S), path[-1, 0]
    first, last = count_until(readings, start - offset), count_until(readings, end - offset)
    table = np.zeros((last - first, 4))
    for n in range(first, last):
        if readings[n, 1] == NO_RETURN:
            continue
        t, range_m, row = (
            readings[n, 0] + offset,
            (1 + gain) * readings[n, 1] + zero,
            table[n - first],
        )
        step = min(max(count_until(path, t) - 1, 0), len(path) - 2)
        share = (t - path[step, 0]) / (path[step + 1, 0] - path[step, 0])
        row[0], row[2], row[3] = (
            (1 - share) * path[step, 1] + share * path[step + 1, 1],
            range_m,
            end - t,
        )
        for i in range(3):
            up = (1 - share) * path[step, 2 + i] + share * path[step + 1, 2 + i]
            row[1] += up * (origin[i] + range_m * beam[i])
    return table


@compiled
def _one_surface(ends: Array, scale: float, tolerance_m: float) -> tuple[Array, int, float]:
    """The mean row of the pulses that agree, their number (0 if too few), and their scatter."""
    heights, mean, best, most = np.zeros(len(ends)), np.zeros(4), 0, 0
    for i in range(len(ends)):
        heights[i] = ends[i, 0] / scale + ends[i, 1] if ends[i, 2] > 0 else math.nan
    for i in range(len(ends)):
        near = 0
        for j in range(len(ends)):
            near += abs(heights[j] - heights[i]) < tolerance_m
        if near > most:
            best, most = i, near
    if most == 0 or most < _MAJORITY * len(ends):
        return mean, 0, math.nan
    bends, count = 0.0, 0
    for j in range(len(ends)):
        if abs(heights[j] - heights[best]) < tolerance_m:
            for k in range(4):
                mean[k] += ends[j, k] / most
        bend = heights[j] - 2 * heights[j - 1] + heights[j - 2] if j >= 2 else math.nan
        if abs(bend) < 3 * tolerance_m:
            bends, count = bends + bend**2, count + 1
    return mean, most, math.sqrt(bends / 6 / count) if count else math.nan
