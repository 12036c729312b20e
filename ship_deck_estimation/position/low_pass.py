"""The paper's distance: a low pass on the lidar, which follows whatever the beam rests on."""

import math
from collections import deque

import numpy as np

from ship_deck_estimation.estimates import AttitudeEstimate, DistanceEstimate, State
from ship_deck_estimation.position.beam import MIN_BEAM_COSINE
from ship_deck_estimation.position.settings import RangeSettings
from ship_deck_estimation.samples import RangeSample
from ship_deck_estimation.self_calibration.mounts import Mounts

_STARTING_S = _COASTING_AFTER_S = 0.3
_DAMPING = math.sqrt(0.5)
_RESIDUAL_RATE = 0.1


class LowPass:
    """A value and its rate, pulled towards each reading. Late readings are dropped."""

    def __init__(self, settings: RangeSettings, t: float, value: float) -> None:
        self._settings = settings
        self.begun_t = self.t = t
        self.value, self.rate = value, 0.0
        self._lag = 0.0
        self._variance = settings.noise_m**2

    def add(self, t: float, value: float) -> None:
        """K₁ = 2ζ/τ and K₂ = 1/τ², discretised so that they are stable at any rate."""
        dt = t - self.t
        if dt <= 0:
            return
        pull = -math.expm1(-2 * _DAMPING * dt / self._settings.time_constant_s)
        error = value - self.value - self.rate * dt
        self.value += self.rate * dt + pull * error
        self.rate += pull**2 / (2 - pull) / dt * error
        self.t = t
        self._lag += _RESIDUAL_RATE * (error - self._lag)
        self._variance = pull * self._settings.noise_m**2 + self._lag**2

    def at(self, t: float) -> tuple[float, float, float]:
        """The value at a time, its variance, and the variance of the rate."""
        age, acceleration = max(t - self.t, 0.0), self._settings.sea_acceleration_m_s2
        rate_variance = self._variance / self._settings.time_constant_s**2
        variance = self._variance + rate_variance * age**2 + (acceleration * age**2 / 2) ** 2
        return (
            self.value + self.rate * (t - self.t),
            variance,
            rate_variance + (acceleration * age) ** 2,
        )


class PaperRange:
    """Readings wait for an attitude of their time (Holen et al. 2021, eqs. 25, 38 and 39)."""

    def __init__(self, settings: RangeSettings, mounts: Mounts) -> None:
        self._settings, self._mounts = settings, mounts
        self._waiting: deque[RangeSample] = deque(maxlen=100)
        self._low_pass: LowPass | None = None

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading, on the tracker's clock."""
        if math.isfinite(sample.range_m):
            self._waiting.append(sample)

    def update(self, attitude: AttitudeEstimate) -> DistanceEstimate | None:
        """The distance at the attitude's time; None until a reading has met the deck."""
        t, normal, beam = attitude.t, attitude.R_camera_deck[:, 2], self._mounts.beam_direction
        cosine, turning = float(-normal @ beam), np.cross(attitude.rate, normal)
        # A question about the future leaves the readings for one about the present.
        while self._waiting and self._waiting[0].t <= t < self._waiting[-1].t + _COASTING_AFTER_S:
            sample = self._waiting.popleft()
            if cosine < MIN_BEAM_COSINE or t - sample.t > _COASTING_AFTER_S:
                continue
            then = normal + (sample.t - t) * turning
            height = float(-then @ self._mounts.beam_point(sample.range_m))
            self._low_pass = self._low_pass or LowPass(self._settings, sample.t, height)
            self._low_pass.add(sample.t, height)
        low_pass = self._low_pass
        if low_pass is None:
            return None

        distance, variance, rate_variance = low_pass.at(t)
        lever = np.cross(normal, beam) * distance / max(cosine, MIN_BEAM_COSINE)
        variance += float(lever @ attitude.covariance @ lever)
        sigma = math.sqrt(variance + self._settings.calibration_sigma_m**2)
        if low_pass.t - low_pass.begun_t < _STARTING_S:
            state = State.STARTING
        elif sigma > self._settings.lost_sigma_m:
            state = State.LOST
        else:
            state = State.TRACKING if t - low_pass.t < _COASTING_AFTER_S else State.COASTING
        speed = -low_pass.rate, math.sqrt(rate_variance)
        return DistanceEstimate(t, distance, sigma, *speed, state, blocked=False)
