"""The paper's second-order low pass on the lidar (Holen et al. 2021, eqs. 38 and 39)."""

import math

from ship_deck_estimation.position.settings import RangeSettings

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
