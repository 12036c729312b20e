"""The measurement model: the camera sees the deck's rotation minus the crane's.

From one measurement to the next, `R_camera_deck` becomes `exp(-crane) @ R @ exp(deck)`.
Neighbouring steps share an image's noise, so their residuals are fitted as a Kalman filter's
innovations, which are independent. Wherever two gyros are listed, the crane's comes first.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded

from calibration_nodes.mounts.gyro_track import SMOOTHING_S, GyroTrack, running_sum
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS, nearest_quarter_turn

ROTATION, DELAY, BIAS, SCALE = slice(0, 3), 3, slice(4, 7), slice(7, 10)
PARAMETERS = 10
"""Per gyro: its mount's rotation error in the body's axes, its delay, biases and scale errors."""
MEMORY_S = 0.5
"""The first `memory_s` of `Innovations`. It suits a MEMS gyro and a clear view."""

_MIN_SEEN_S = 16.0  # With less, there are hardly more independent residuals than unknowns.
# Beyond these a step is no longer one small rotation.
_MAX_STEP_S, _MAX_STEP = 1.1, np.radians(20.0)
FINEST_ANGLE = 1e-6
"""A floor (rad) on the sigma of any measurement."""


class TooLittleSeenError(InputError):
    """The gyros cover too few images."""

    def __str__(self) -> str:
        return (
            f"The deck is in view for under {_MIN_SEEN_S:.0f} s while the gyros have samples: "
            "record a minute or more, with at least 1 image and 5 IMU samples a second."
        )


@dataclass(frozen=True)
class GyroMount:
    """The body's rate is `R_body_imu @ ((1 + scale_error) * rate - bias)`, at stamp + offset."""

    R_body_imu: Array
    time_offset_s: float = 0.0
    bias: Array = field(default_factory=lambda: np.zeros(3))
    scale_error: Array = field(default_factory=lambda: np.zeros(3))

    def moved(self, step: Array) -> "GyroMount":
        """With (`PARAMETERS`,) added."""
        return GyroMount(
            so3.exp(step[ROTATION]) @ self.R_body_imu,
            self.time_offset_s + float(step[DELAY]),
            self.bias + step[BIAS],
            self.scale_error + step[SCALE],
        )

    def increments(self, gyro: GyroTrack, t: Array) -> Array:
        """(N - 1, 3) the body's increments from each time to the next, in its own axes."""
        measured = gyro.increments(t - self.time_offset_s)
        unbiased = (1 + self.scale_error) * measured - np.outer(np.diff(t), self.bias)
        return unbiased @ self.R_body_imu.T

    def jacobian(self, gyro: GyroTrack, t: Array) -> Array:
        """(N - 1, 3, `PARAMETERS`) of `increments`."""
        R, stamps = self.R_body_imu, t - self.time_offset_s
        by_delay = gyro.increments(stamps - SMOOTHING_S) - gyro.increments(stamps + SMOOTHING_S)
        J = np.empty((len(t) - 1, 3, PARAMETERS))
        J[..., ROTATION] = -so3.hat(self.increments(gyro, t))
        J[..., DELAY] = by_delay * (1 + self.scale_error) @ R.T / (2 * SMOOTHING_S)
        J[..., BIAS] = -R * np.diff(t)[:, None, None]
        J[..., SCALE] = R * gyro.increments(stamps)[:, None]
        return J


@dataclass(frozen=True)
class Views:
    """N measurements in order. Within a run, the deck was followed without a break."""

    t: Array
    R_camera_deck: Array
    variances: Array
    runs: Indices

    @classmethod
    def chain(cls, measurements: Sequence[RotationMeasurement]) -> "Views":
        """The measurements, each put in the quarter turn nearest to the one before."""
        if len(measurements) < 2:
            raise TooLittleSeenError
        t, order = np.unique([each.t for each in measurements], return_index=True)
        R = np.array([each.R_camera_deck for each in measurements])[order]
        traces = np.array([each.covariance.trace() for each in measurements])[order]
        variances = np.fmax(traces, FINEST_ANGLE**2)
        quarters = nearest_quarter_turn(so3.inverse(R[1:]) @ R[:-1])
        R = R @ QUARTER_TURNS[running_sum(quarters) % 4]
        jumps = so3.angle(so3.inverse(R[1:]) @ R[:-1]) > _MAX_STEP
        breaks = jumps | (np.diff(t) > _MAX_STEP_S)
        return cls(t, R, variances, running_sum(breaks))

    def turned(self, quarters: Indices | int) -> "Views":
        """With quarter turns of the deck added: (N,), or one for all."""
        return replace(self, R_camera_deck=self.R_camera_deck @ QUARTER_TURNS[quarters])

    @cached_property
    def increments(self) -> Array:
        """(N - 1, 3) the deck's rotation in each step by the images, in the camera's axes."""
        return so3.log(self.R_camera_deck[1:] @ so3.inverse(self.R_camera_deck[:-1]))

    @cached_property
    def effects(self) -> Array:
        """(2, N - 1, 3, 3) the Jacobians of `increments` by the crane's and the deck's."""
        halfway = (self.R_camera_deck[1:] + self.R_camera_deck[:-1]) / 2
        return np.stack(np.broadcast_arrays(-np.eye(3), halfway))

    def residuals(self, crane_increments: Array, deck_increments: Array) -> Array:
        """(N - 1, 3) by how much the gyros' increments exceed each step."""
        R = self.R_camera_deck
        deck_increments = se3.rotate(R[:-1], deck_increments)
        return so3.log(
            so3.exp(-crane_increments) @ so3.exp(deck_increments) @ R[:-1] @ so3.inverse(R[1:])
        )


class Innovations:
    """The filter that makes the errors of the M usable `steps` independent.

    A step's error is the gyros' noise in it, plus its last image's, minus its first image's.
    `memory_s` is about the time that the gyros' noise takes to matter as much as the images'.
    The filtered steps have the relative `sigmas` (M,).
    """

    def __init__(
        self,
        views: Views,
        gyros: Mapping[int, GyroTrack],
        offsets_s: Mapping[int, float],
        memory_s: float = MEMORY_S,
    ) -> None:
        """For the steps that every gyro covers at these time offsets, which must be enough."""
        dt = np.diff(views.t)
        covered = [gyro.covers(views.t - offsets_s[body]) for body, gyro in gyros.items()]
        self.steps = np.flatnonzero(np.all(covered, axis=0) & (np.diff(views.runs) == 0))
        self.seen_s = float(dt[self.steps].sum())
        if self.seen_s < _MIN_SEEN_S:
            raise TooLittleSeenError
        image_noise = np.maximum(views.variances / np.median(views.variances), 1.0)
        gyro_noise = dt * np.median(dt) / memory_s**2
        variances = (image_noise[:-1] + gyro_noise + image_noise[1:])[self.steps]
        shared = image_noise[self.steps + 1] * (np.diff(self.steps, append=-1) == 1)
        # The steps' covariance is tridiagonal, and its Cholesky factor is the filter.
        self._factor = cholesky_banded([variances, -shared], lower=True)
        self.sigmas: Array = self._factor[0]

    def of(self, values: Array) -> Array:
        """(M, ...) from the steps' values (N - 1, ...): each plus a share of the result before."""
        rows = values[self.steps].reshape(len(self.steps), -1)
        filtered = solve_banded((1, 0), self._factor / self.sigmas, rows)
        return filtered.reshape(-1, *values.shape[1:])
