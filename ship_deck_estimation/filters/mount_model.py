"""What ties the gyros' mounts to the images: the camera sees the deck turn less the crane turn.

From one sighting to the next, `R_camera_deck` becomes `exp(-crane_turn) @ R @ exp(deck_turn)`.
Neighbouring steps share an image's noise, so their misfits are fitted as a Kalman filter's
innovations, which are independent. Wherever two gyros are listed, the crane's comes first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ship_deck_estimation.arrays import Array, Indices, Mask
from ship_deck_estimation.estimates import Sighting
from ship_deck_estimation.filters.attitude_core import QUARTER_TURNS
from ship_deck_estimation.geometry import se3, so3

TURN, DELAY, BIAS, SCALE = slice(0, 3), 3, slice(4, 7), slice(7, 10)
PARAMETERS = 10
"""Per gyro: a small turn of its mount in the body's axes, its delay, biases and scale errors."""

# Beyond these a step is no longer one small turn.
_MAX_STEP_S, _MAX_STEP = 1.1, np.radians(20.0)
_MAX_GYRO_GAP_S = 0.25
# The rate is averaged this far to each side, so that its noise does not pass for motion.
_SMOOTHING_S = 0.04
_NOISE_BAND_HZ = 5.0
# A spike is this many usual steps, and this many rad/s more, for a gyro of coarse resolution.
_SPIKE, _LEAST_SPIKE = 10.0, 0.01
FINEST_ANGLE = 1e-6
"""No sighting is better than this, whatever it claims."""


class GyroTrack:
    """A gyro's rates (N, 3) at times (N,), which may be NaN, wild, repeated and unordered."""

    def __init__(self, t: Array, rates: Array) -> None:
        finite = np.isfinite(t) & np.isfinite(rates).all(axis=1)
        t, first = np.unique(t[finite], return_index=True)
        rates = rates[finite][first]
        sound = ~_spikes(rates)
        self.t, self.rates = t[sound], rates[sound]
        dt = np.diff(self.t)
        self._angles = _running_sum((self.rates[1:] + self.rates[:-1]) / 2 * dt[:, None])
        self._gaps = _running_sum(dt > _MAX_GYRO_GAP_S)

    def turns(self, t: Array) -> Array:
        """(N - 1, 3) the integral of the rate from each time to the next."""
        angles = [np.interp(t, self.t, angle) for angle in self._angles.T]
        return np.diff(angles).T

    def covers(self, t: Array) -> Mask:
        """(N - 1,) whether there are samples all the way from each time to the next."""
        begin = np.interp(t[:-1] - _SMOOTHING_S, self.t, self._gaps, np.nan, np.nan)
        return begin == np.interp(t[1:] + _SMOOTHING_S, self.t, self._gaps, np.nan, np.nan)

    def noise_alone(self, rng: np.random.Generator) -> "GyroTrack":
        """A gyro as noisy as this one, at rest."""
        white = GyroTrack(self.t, rng.standard_normal(self.rates.shape))
        return GyroTrack(self.t, white.rates * (self._noise_floor() / white._noise_floor()))

    def _noise_floor(self) -> float:
        """The median of the spectrum, which the narrow bands of waves and vibration leave alone."""
        dt = np.diff(self.t)
        changes = np.diff(self.rates, axis=0) * (dt < _MAX_GYRO_GAP_S)[:, None]
        spectrum = np.abs(np.fft.rfft(changes * np.hanning(len(dt))[:, None], axis=0))
        return float(np.median(spectrum[: int(_NOISE_BAND_HZ * np.median(dt) * len(dt)) + 1]))


@dataclass(frozen=True)
class GyroMount:
    """The body turns at `R_body_imu @ ((1 + scale_error) * rate - bias)`, at stamp + offset."""

    R_body_imu: Array
    time_offset_s: float = 0.0
    bias: Array = field(default_factory=lambda: np.zeros(3))
    scale_error: Array = field(default_factory=lambda: np.zeros(3))

    def moved(self, step: Array) -> "GyroMount":
        """With (`PARAMETERS`,) added."""
        return GyroMount(
            so3.exp(step[TURN]) @ self.R_body_imu,
            self.time_offset_s + float(step[DELAY]),
            self.bias + step[BIAS],
            self.scale_error + step[SCALE],
        )

    def turns(self, gyro: GyroTrack, t: Array) -> Array:
        """(N - 1, 3) the body's turns from each time to the next, in its own axes."""
        measured = gyro.turns(t - self.time_offset_s)
        unbiased = (1 + self.scale_error) * measured - np.outer(np.diff(t), self.bias)
        return unbiased @ self.R_body_imu.T

    def jacobian(self, gyro: GyroTrack, t: Array) -> Array:
        """(N - 1, 3, `PARAMETERS`) of `turns`."""
        R, stamps = self.R_body_imu, t - self.time_offset_s
        by_delay = gyro.turns(stamps - _SMOOTHING_S) - gyro.turns(stamps + _SMOOTHING_S)
        J = np.empty((len(t) - 1, 3, PARAMETERS))
        J[..., TURN] = -so3.hat(self.turns(gyro, t))
        J[..., DELAY] = by_delay * (1 + self.scale_error) @ R.T / (2 * _SMOOTHING_S)
        J[..., BIAS] = -R * np.diff(t)[:, None, None]
        J[..., SCALE] = R * gyro.turns(stamps)[:, None]
        return J


@dataclass(frozen=True)
class Views:
    """N sightings in order. Within a run, the deck was followed without a break."""

    t: Array
    R_camera_deck: Array
    variances: Array
    runs: Indices

    @classmethod
    def chain(cls, sightings: Sequence[Sighting]) -> "Views":
        """Two or more sightings, each put in the quarter turn nearest to the one before."""
        t, order = np.unique([each.t for each in sightings], return_index=True)
        R = np.array([each.R_camera_deck for each in sightings])[order]
        variances = np.fmax([each.covariance.trace() for each in sightings], FINEST_ANGLE**2)[order]
        locks = np.array([each.lock for each in sightings])[order]
        quarters = nearest_quarter_turn(so3.inverse(R[1:]) @ R[:-1])
        R = R @ QUARTER_TURNS[_running_sum(quarters) % 4]
        jumps = so3.angle(so3.inverse(R[1:]) @ R[:-1]) > _MAX_STEP
        breaks = jumps | (np.diff(t) > _MAX_STEP_S) | (np.diff(locks) != 0)
        return cls(t, R, variances, _running_sum(breaks))

    def turned(self, quarters: Indices | int) -> "Views":
        """With quarter turns of the deck added: (N,), or one for all."""
        return replace(self, R_camera_deck=self.R_camera_deck @ QUARTER_TURNS[quarters])

    @cached_property
    def turns(self) -> Array:
        """(N - 1, 3) the deck's turn in each step as the camera saw it, in the camera's axes."""
        return so3.log(self.R_camera_deck[1:] @ so3.inverse(self.R_camera_deck[:-1]))

    @cached_property
    def effects(self) -> Array:
        """(2, N - 1, 3, 3) how a small turn of the crane, and of the deck, adds to `turns`."""
        halfway = (self.R_camera_deck[1:] + self.R_camera_deck[:-1]) / 2
        return np.stack(np.broadcast_arrays(-np.eye(3), halfway))

    def misfits(self, crane_turns: Array, deck_turns: Array) -> Array:
        """(N - 1, 3) by how much the gyros' turns overshoot each step."""
        R = self.R_camera_deck
        deck_turns = se3.rotate(R[:-1], deck_turns)
        return so3.log(so3.exp(-crane_turns) @ so3.exp(deck_turns) @ R[:-1] @ so3.inverse(R[1:]))


class Innovations:
    """The filter that makes the errors of the M usable `steps` independent.

    A step's error is the gyros' noise in it, plus its last image's, less its first image's.
    `memory_s` is about the time that the gyros' noise takes to matter as much as the images'.
    The filtered steps have the relative `sigmas` (M,).
    """

    def __init__(self, views: Views, covered: Mask, memory_s: float) -> None:
        dt = np.diff(views.t)
        self.steps = np.flatnonzero(covered & (np.diff(views.runs) == 0))
        self.seen_s = float(dt[self.steps].sum())
        image_noise = np.maximum(views.variances / np.median(views.variances), 1.0).tolist()
        gyro_noise = (dt * np.median(dt) / memory_s**2).tolist()
        carried, variances, previous = [], [], -2
        for step in self.steps.tolist():
            if step != previous + 1:
                doubt, left = image_noise[step], 0.0
            carried.append(left)
            variances.append(doubt + gyro_noise[step] + image_noise[step + 1])
            left = image_noise[step + 1] / variances[-1]
            doubt, previous = left * (doubt + gyro_noise[step]), step
        self._carried, self.sigmas = np.array(carried), np.sqrt(variances)

    def of(self, values: Array) -> Array:
        """(M, ...) from the steps' values (N - 1, ...): each plus a share of the result before."""
        sums = values[self.steps].reshape(len(self.steps), math.prod(values.shape[1:]))
        carried, reach = self._carried.copy(), 1
        # Each pass doubles how far back the sums reach.
        while carried.max(initial=0.0) > 1e-3:
            sums[reach:] += carried[reach:, None] * sums[:-reach]
            carried[reach:] *= carried[:-reach].copy()
            reach *= 2
        return sums.reshape(-1, *values.shape[1:])


def nearest_quarter_turn(R: Array) -> Indices:
    """Which of `QUARTER_TURNS` is nearest to each rotation (..., 3, 3)."""
    return np.einsum("...ij,kij->...k", R, QUARTER_TURNS).argmax(axis=-1)


def _spikes(rates: Array) -> Mask:
    """(N,) the samples that stand alone, far from both their neighbours."""
    spikes = np.zeros(len(rates), bool)
    if len(rates) > 2:
        usual = np.median(np.abs(np.diff(rates, axis=0)), axis=0).max()
        middle = np.median([rates[:-2], rates[1:-1], rates[2:]], axis=0)
        spikes[1:-1] = np.abs(rates[1:-1] - middle).max(axis=1) > _SPIKE * usual + _LEAST_SPIKE
    return spikes


def _running_sum(values: Any) -> Any:
    sums = np.cumsum(values, axis=0)
    return np.concatenate([np.zeros((1, *sums.shape[1:]), sums.dtype), sums])
