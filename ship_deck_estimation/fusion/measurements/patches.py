"""The camera's update: the patches' pixels correct the pose, the lens and the map."""

import math
from dataclasses import replace

import numpy as np

from ship_deck_estimation.estimation.kalman import Innovation, Measurement
from ship_deck_estimation.fusion import landmarks
from ship_deck_estimation.fusion.layout import (
    ATTITUDE,
    CAMERA_OFFSET,
    CENTRE,
    CORE,
    DECK,
    FOCAL,
    LEVEL,
    POSITION,
    RATE,
    READOUT,
    SPOT,
    VELOCITY,
    part,
)
from ship_deck_estimation.fusion.prediction import INERTIAL
from ship_deck_estimation.fusion.projection import POSE, image_rows, is_still, project, rays_through
from ship_deck_estimation.fusion.state import ENOUGH_ON_DECK, FilterState
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.small_matrices import exp, product
from ship_deck_estimation.vision.features import Features

MAX_PATCH_INFLATION, MAX_IMU_INFLATION = 100.0, 100.0
"""The largest noise inflation (a factor on variance) of the patches, and of the IMUs."""

# An update needs this many patches. Among cargo, patches off the deck are used from this age on.
_MIN_PATCHES, _SETTLING_S = 8, 0.9
# The map's drift for each full replacement of the deck's patches (rad; a share of the height).
_MAP_DRIFT = 5e-4
_FLOW_MEMORY_S = 3.0  # decay time of `FilterState.flow`
_LENS = slice(READOUT, CENTRE + 2)
# In a younger map the depths are too rough, so the lens is not updated. It is updated anyway if
# the sigma of the focal length or principal point is over this (in focal lengths).
_YOUNG_S, _UNKNOWN_LENS = 2.0, 0.015
# Its linearisation errors are angles that repeat in every image, so more pixels or more images do
# not reduce them. It takes no more information than from this focal length² × image rate (px²/s).
_YOUNG_INFORMATION = 3e6
_HIDDEN_S = 1.6  # how long an unseen patch is kept
_GATE_SIGMAS, _MAX_MISSES = 4.0, 3  # A patch is dropped after this many failures in a row.
# A shadow passes that gate, but its residuals keep one sign. So their running mean, with this gain
# per image, must stay within these sigmas.
_DRIFT_RATE, _DRIFT_SIGMAS = 0.25, 1.5
_EDGE_SIGMA_PX = 1.0  # A patch with a larger sigma is one on an edge.
# A patch this many times as far away as the deck is no part of the vessel.
_MAX_DEPTH = 5.0
# The pose is fitted alone first, until a step moves no ray by more than this (rad).
_LINEAR_STEP, _MAX_POSE_STEPS = 5e-4, 6
# A shorter baseline (share of the height) may be position noise. It is not used as parallax, or a
# still camera would seem to observe the patches' depths.
_LEAST_BASELINE = 0.002
# Random walk of a patch's bearing: at rest (rad/√s); per rad/s of image motion (√s). Last, the
# spot's random walk as a share of the patches'.
_CREEP, _CREEP_PER_RATE, _SPOT_DRIFT = 2e-5, 2e-4, 0.5
# More random walk per rad/s of parallax (√s): on the deck; off it, where a patch may span two
# depths; and a safer value for such patches while they correct the pose.
_SLIP, _SLIP_OFF_DECK, _SLIP_CORRECTING = 2e-4, 1e-3, 3e-3
# Targets of the noise inflation: the patches' median residual (sigmas), and the pose's NIS with
# IMUs and with stand-ins. The last is lower, because a swell's errors are correlated in time.
_MEDIAN_RESIDUAL, _IMU_NIS, _STAND_IN_NIS = 0.5, 3.0, 1.5
_PATCH_RATE, _IMU_RATE, _STAND_IN_RATE = 0.2, 0.04, 0.06  # the inflations' gains, per image
_LEAST_PATCH_INFLATION, _STAND_IN_INFLATIONS = 0.4, (0.02, 1e5)  # the latter: least, largest
# A larger NIS is a jump (chance: 1 in 700,000). Noise inflation clips the NIS at a third of it.
_JUMP_NIS = 30.0


def add_patch_noise(state: FilterState, dt: float) -> None:
    """Add the patches' process noise."""
    rate, velocity = np.linalg.norm(state.motion.twist.reshape(2, 3), axis=1)
    slots, parallax = landmarks.live_patches(state), velocity / state.height
    state.flow = max(state.flow * math.exp(-dt / _FLOW_MEMORY_S), math.hypot(rate, parallax))
    state.flows = np.maximum(state.flows * (state.onsets < state.t - 1.001 * dt), state.flow)
    on_deck = np.isfinite(state.patches["tie"][slots])
    off_deck = _SLIP_CORRECTING if state.is_cluttered else _SLIP_OFF_DECK
    slip = np.where(on_deck, _SLIP, off_deck) * parallax
    creep = _CREEP**2 + _CREEP_PER_RATE**2 * (rate**2 + parallax**2)
    density = state.inflation.patches * (creep + slip**2)
    state.widen(landmarks.patch_states(slots)[:, :2].ravel(), np.repeat(density * dt, 2))
    # The spot is not observed itself, so its error grows as the patches drift.
    drift = _SPOT_DRIFT**2 * density.max(initial=0.0) * state.height**2
    state.widen(slice(SPOT, SPOT + 2), drift * dt * bool(state.spot.number))


def observe_patches(state: FilterState, features: Features) -> bool:
    """Correct the state by an image of its own time. Returns whether it showed the map.

    Shadows and the load move so smoothly that they would bias the pose before they fail the gate.
    So patches off the deck correct only their own states, unless the deck has too few patches.
    """
    slots, seen = np.nonzero(state.patches["id"][:, None] == features.ids)
    state.patches["edge"][slots] = (
        features.covariances[seen].trace(axis1=1, axis2=2) > _EDGE_SIGMA_PX**2
    )
    patches = state.patches[slots]
    corrects_pose = np.isfinite(patches["tie"])
    on_deck = int(corrects_pose.sum())
    if on_deck < ENOUGH_ON_DECK:
        corrects_pose |= patches["added_t"] <= state.t - _SETTLING_S
    fitting = np.zeros(len(slots), bool)
    fitting[corrects_pose] = _correct_state(
        state, features, slots[corrects_pose], seen[corrects_pose]
    )
    if not fitting.any():
        return False
    if not corrects_pose.all():
        fitting[~corrects_pose] = _triangulate(
            state, features, slots[~corrects_pose], seen[~corrects_pose]
        )
    state.seen_t, state.seen_stamp, ties = state.t, features.t, state.patches["tie"]
    led = {*patches["id"][corrects_pose].tolist(), *state.patches["id"][np.isfinite(ties)].tolist()}
    _replace_patches(state, features, slots, fitting)
    state.deck = state.deck._replace(patch_count=int(np.isfinite(ties).sum()))
    # Each patch's small errors stay in the map when it leaves, so the map drifts as they turn over.
    gone = led.difference(state.patches["id"].tolist())
    drift = _MAP_DRIFT**2 * state.inflation.patches * len(gone) / max(on_deck, _MIN_PATCHES)
    state.widen(
        slice(DECK, LEVEL + 1), drift * np.array([1, 1, state.deck.has_lines, state.height**2])
    )
    if state.spot.number:
        state.widen(slice(SPOT, SPOT + 2), drift * state.height**2)
    return True


def _correct_state(state: FilterState, features: Features, slots: Indices, seen: Indices) -> Mask:
    """The Kalman update. Returns which patches fit. If too few fit: no update, and all False."""
    none_fit = np.zeros(len(slots), bool)
    if len(slots) < _MIN_PATCHES:
        return none_fit
    measurement = _fit_pose(state, features, slots, seen)
    if not np.isfinite(measurement.innovation).all():
        return none_fit
    rows = np.repeat(image_rows(features.camera, features.pixels[seen]), 2)
    measurement = replace(measurement, shared=_twist_errors(state, measurement.H[:, :POSE], rows))
    innovation = Innovation(state.P, measurement)
    signed = innovation.residuals(_GATE_SIGMAS, POSE).reshape(-1, 2)
    drifts = state.patches["drift"]
    drifts[slots] += _DRIFT_RATE * (signed.clip(-_GATE_SIGMAS, _GATE_SIGMAS) - drifts[slots])
    residuals = np.abs(signed)
    # Left out of the median: new patches (no residual yet) and edges (only one).
    informative = np.maximum(state.patches["added_t"][slots], state.begun_t) < state.t
    informative &= ~state.patches["edge"][slots]
    spread = (
        float(np.median(residuals[informative])) / _MEDIAN_RESIDUAL
        if informative.sum() > POSE
        else 1
    )
    # If most residuals are large, the fault is elsewhere: widen the gate, so the monitor sees it.
    fitting = residuals.max(axis=1) < _GATE_SIGMAS * max(spread * _MEDIAN_RESIDUAL / 0.675, 1.0)
    drifted = np.linalg.norm(drifts[slots], axis=1)
    fitting &= drifted < max(_DRIFT_SIGMAS, _GATE_SIGMAS * np.median(drifted))
    if np.count_nonzero(fitting) < _MIN_PATCHES:
        return none_fit
    if not fitting.all():
        innovation = Innovation(state.P, measurement[np.repeat(fitting, 2)])
    if state.P.diagonal()[[FOCAL, CENTRE]].max() > _UNKNOWN_LENS**2:
        state.deck = state.deck._replace(lens_was_unknown=True)
    is_young = state.t < state.begun_t + _YOUNG_S and not state.deck.lens_was_unknown
    moves = not is_still(state)
    considered = _LENS if is_young or not moves else slice(0)
    state.update(_learn_noise(state, innovation, spread), considered=considered, observable=moves)
    return fitting


def _triangulate(state: FilterState, features: Features, slots: Indices, seen: Indices) -> Mask:
    """Correct each patch by its own observation alone. Returns which of them fit."""
    count, own = len(slots), landmarks.patch_states(slots)
    measurement = patch_measurement(state, features, slots, seen, np.zeros(POSE))
    rows, misses = measurement.H, measurement.innovation.reshape(count, 2, 1)
    rows[~np.isfinite(rows.sum(axis=1))] = 0.0
    H, HP = rows.reshape(count, 2, -1), product(rows, state.P).reshape(count, 2, -1)
    noise = measurement.variances.reshape(count, 2, 1) * np.eye(2)
    weights = np.linalg.inv(HP @ H.swapaxes(1, 2) + np.nan_to_num(noise, nan=1.0))
    fitting = (misses.swapaxes(1, 2) @ weights @ misses).ravel() < _GATE_SIGMAS**2
    gains = (HP[np.arange(count)[:, None], :, own] @ weights)[fitting]
    own, J = own[fitting], -gains @ H[fitting]
    J[np.arange(len(own))[:, None], np.arange(3), own] += 1.0
    state.x[own] += (gains @ misses[fitting])[..., 0]
    state.define(own.ravel(), J.reshape(-1, len(state.x)))
    state.P[own[..., None], own[:, None]] += gains @ noise[fitting] @ gains.swapaxes(1, 2)
    return fitting


def _replace_patches(state: FilterState, features: Features, slots: Indices, fitting: Mask) -> None:
    """Drop the patches that are gone or that move, and take in new ones."""
    misses = state.patches["misses"]
    misses[slots] = np.where(fitting, 0, misses[slots] + 1)
    depths = 1 / (state.x[landmarks.patch_states(slots)[:, 2]] * state.height)
    moving = (misses[slots] >= _MAX_MISSES) | (depths > _MAX_DEPTH) | (depths < 0)
    in_view = set(features.ids.tolist())
    state.moving = (state.moving & in_view).union(state.patches["id"][slots[moving]].tolist())
    state.patches["seen_t"][slots] = state.t
    known = state.moving.union(state.patches["id"].tolist())
    new = np.flatnonzero([each not in known for each in features.ids.tolist()])
    # A patch that is out of sight may come back, so it stays unless its slot is needed.
    live = landmarks.live_patches(state)
    hidden = live[np.argsort(state.patches["seen_t"][live])][: len(live) - len(slots)]
    stale = np.count_nonzero(state.patches["seen_t"][hidden] < state.t - _HIDDEN_S)
    needed = len(live) + len(new) - len(state.patches)
    landmarks.drop_patches(state, np.concatenate([slots[moving], hidden[: max(stale, needed)]]))
    if len(new):
        rays = rays_through(state, features.camera, features.pixels[new]) @ state.R.T
        heights = np.zeros(len(new)), np.full(len(new), landmarks.UNKNOWN_HEIGHT)
        landmarks.add_patches(state, features.ids[new], rays, state.position, *heights)


def patch_measurement(
    state: FilterState, features: Features, slots: Indices, seen: Indices, shift: Array
) -> Measurement:
    """Two rows for each patch, of unit noise. Linearised at the pose plus `shift` (6,)."""
    states, count = landmarks.patch_states(slots), len(slots)
    bearings = np.column_stack([state.x[states[:, :2]], -np.ones(count)])
    inverses, pixels = state.x[states[:, 2]], features.pixels[seen]
    baselines = state.patches["anchor"][slots] - state.position - shift[3:]
    rows = image_rows(features.camera, pixels)
    directions = bearings + inverses[:, None] * baselines
    at = project(state, exp(shift, 1.0) @ state.R, features.t, directions, inverses, rows)

    white = features.whitening[seen] / math.sqrt(
        state.inflation.patches * _youth_inflation(state, features)
    )
    H, by_direction = np.zeros((count, 2, len(state.x))), white @ at.by_direction
    H[..., :CORE] = white @ at.H
    parallax = (by_direction @ baselines[..., None])[..., 0]
    lengths = (baselines**2).sum(axis=1) * inverses**2
    share = np.maximum(1 - _LEAST_BASELINE**2 / (lengths + 1e-300), 0.0)[:, None]
    own = np.concatenate([by_direction[..., :2], (share * parallax)[..., None]], axis=2)
    H[np.arange(count)[:, None], :, states] = own.swapaxes(1, 2)
    variances = 1 + ((1 - share) * parallax) ** 2 * state.P.diagonal()[states[:, 2:]]
    innovation = (white @ (pixels - at.pixels)[..., None]).ravel()
    flat = H.reshape(2 * count, -1)
    return Measurement(flat, innovation + flat[:, :POSE] @ shift, variances.ravel())


def _youth_inflation(state: FilterState, features: Features) -> float:
    """The factor on the patches' variances that holds a young map to `_YOUNG_INFORMATION`."""
    if state.t > state.begun_t + _YOUNG_S:
        return 1.0
    period_s = min(max(features.t - state.seen_stamp, 0.01), 0.1)
    return max(features.camera.focal_px**2 / period_s / _YOUNG_INFORMATION, 1.0)


def _twist_errors(state: FilterState, by_pose: Array, rows: Array) -> Array:
    """The twist's error shears the image by the readout time, and shifts it by the offset."""
    motion, P = state.motion, state.P
    covariance = motion.J @ P[:CORE, :CORE] @ motion.J.T + np.diag(motion.noise + 1e-12)
    errors = by_pose @ np.linalg.cholesky(covariance)
    readout = math.sqrt(P[READOUT, READOUT] + state.x[READOUT] ** 2)
    offset = math.sqrt(P[CAMERA_OFFSET, CAMERA_OFFSET])
    return np.hstack([errors * readout * rows[:, None], errors * offset])


def _fit_pose(state: FilterState, features: Features, slots: Indices, seen: Indices) -> Measurement:
    """The measurement, linearised at the pose that the patches alone give."""
    shift, units = np.zeros(POSE), np.repeat([1.0, state.height], 3)
    prior = np.linalg.inv(state.P[:POSE, :POSE] + np.diag((20 * _LINEAR_STEP * units) ** 2))
    for _ in range(_MAX_POSE_STEPS):
        measurement = patch_measurement(state, features, slots, seen, shift)
        H, own = measurement.H[:, :POSE], measurement.H[:, CORE:]
        variances = measurement.variances + own**2 @ state.P.diagonal()[CORE:]
        squares = (measurement.innovation - H @ shift) ** 2 / variances
        weighted = H.T / (variances * (1 + squares / (4 * np.median(squares) + 9)))
        step = np.linalg.solve(weighted @ H + prior, weighted @ measurement.innovation) - shift
        if not np.abs(step / units).max() > _LINEAR_STEP:
            break
        shift += step
    return measurement


def _learn_noise(state: FilterState, innovation: Innovation, spread: float) -> Innovation:
    """Adapt the noise inflation to this image's NIS. Returns the innovation to use.

    A jump of the pose widens the covariance if a stand-in predicted it, but not if the IMUs did.
    """
    jump, covariance = innovation.jump(POSE)
    fused, before = state.motion.fused, state.inflation
    imus, stand_ins, jumped = list(before.imus), list(before.stand_ins), False
    parts = (ATTITUDE, RATE + 3, fused[0] and fused[1]), (POSITION, VELOCITY, fused[INERTIAL])
    for kind, (start, rate, measured) in enumerate(parts):
        step = jump[part(start)]
        nis = float(step @ np.linalg.solve(covariance[part(start), part(start)], step))
        usual_nis = min(nis, _JUMP_NIS / 3)
        if measured:
            factor = math.exp(_IMU_RATE * (usual_nis - _IMU_NIS))
            imus[kind] = min(max(imus[kind] * factor, 1.0), MAX_IMU_INFLATION)
            continue
        factor = math.exp(_STAND_IN_RATE * (usual_nis - _STAND_IN_NIS))
        stand_ins[kind] = float(np.clip(stand_ins[kind] * factor, *_STAND_IN_INFLATIONS))
        if nis > _JUMP_NIS:
            state.widen(part(start), step @ step)
            state.widen(part(rate), step @ step / max(state.t - state.seen_t, 0.1) ** 2)
            jumped = True
    patches = before.patches * min(spread, 3.0) ** _PATCH_RATE
    patches = min(max(patches, _LEAST_PATCH_INFLATION), MAX_PATCH_INFLATION)
    state.inflation = type(before)((imus[0], imus[1]), (stand_ins[0], stand_ins[1]), patches)
    measurement = innovation.measurement
    if spread > _GATE_SIGMAS / 2:  # After a sudden blur, inflate this image's noise at once.
        measurement = replace(measurement, variances=measurement.variances * spread**2 / 4)
    changed = jumped or measurement is not innovation.measurement
    return Innovation(state.P, measurement) if changed else innovation
