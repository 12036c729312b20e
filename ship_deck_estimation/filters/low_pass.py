"""The low pass on the lidar, and the plane's distance (Holen et al. 2021, section 3.4).

It follows whatever the beam rests on: a load under the lidar passes for the deck.
"""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.config.filter_settings import SharedRangeSettings
from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.estimates import AttitudeEstimate, DistanceEstimate, State
from ship_deck_estimation.filters.gains import observer_gains
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import RangeSample

_STARTING_S = _COASTING_AFTER_S = 0.3
_DAMPING = math.sqrt(0.5)
# A beam that is flatter than this does not end on the deck in view.
_MIN_BEAM_COSINE = math.cos(math.radians(80.0))


@dataclass(frozen=True)
class LowPassSettings(SharedRangeSettings):
    """The paper's gains, as a time constant. K₁ then gives Butterworth's damping."""

    time_constant_s: float = setting(
        0.08,
        "s",
        "Paper's low pass: 1/√K₂. Its error is the acceleration times the square of this.",
        low=0.001,
        high=10.0,
    )


class RangeFilter:
    """Readings go in. `range_m` and `rate_m_s` are the paper's r̂ and v̂ at time `t`."""

    def __init__(self, settings: LowPassSettings | None = None) -> None:
        self.settings = settings or LowPassSettings()
        self.t, self.range_m, self.rate_m_s = -math.inf, math.nan, 0.0
        self._K_1 = 2 * _DAMPING / self.settings.time_constant_s
        self._K_2 = 1 / self.settings.time_constant_s**2
        self._readings, self._begun_t = 0, math.inf
        self._lag_m, self._variance = 0.0, self.settings.noise_m**2
        self._rate_t = -math.inf
        self._deck_rate: Array = np.zeros(3)

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading, unless it measured nothing or a later one came first."""
        if not (self.t < sample.t < math.inf and 0 < sample.range_m < math.inf):
            return
        h, self.t = sample.t - self.t, sample.t
        self._readings += 1
        if self._readings == 1:
            self.range_m, self._begun_t = sample.range_m, sample.t
            return
        to_range, to_rate = observer_gains(h, self._K_1, self._K_2, self._readings)
        predicted = self.range_m + h * self.rate_m_s
        e = sample.range_m - predicted
        self.range_m = predicted + to_range * e  # eq. 38
        self.rate_m_s += to_rate * e  # eq. 39
        # Noise leaves the errors' mean at zero, and lag does not.
        self._lag_m += to_range / 2 * (e - self._lag_m)
        self._variance = to_range * self.settings.noise_m**2 + self._lag_m**2

    def add_attitude(self, attitude: AttitudeEstimate) -> None:
        """Take the deck's angular rate, for the closing speed alone.

        It is delayed as v̂ is. Else a vibrating beam would seem to move the deck.
        """
        h, self._rate_t = attitude.t - self._rate_t, attitude.t
        share = -math.expm1(-abs(h) * self._K_2 / self._K_1)
        self._deck_rate = self._deck_rate + share * (attitude.rate - self._deck_rate)

    def range_at(self, t: float) -> float:
        """r̂ at a time near the last reading's."""
        return self.range_m + (t - self.t) * self.rate_m_s

    def estimate(
        self, attitude: AttitudeEstimate, T_camera_lidar: Array
    ) -> DistanceEstimate | None:
        """The distance at the attitude's time; None until a reading has met the deck.

        The beam is the x axis of the lidar's pose (4, 4). Asking changes nothing.
        """
        t, n, beam = attitude.t, attitude.R_camera_deck[:, 2], T_camera_lidar[:3, 0]
        cosine = float(-n @ beam)
        if not self._readings or cosine < _MIN_BEAM_COSINE:
            return None
        point = T_camera_lidar[:3, 3] + self.range_at(t) * beam
        distance_m = float(-n @ point)  # eq. 25
        by_rotation = so3.hat(point) @ n
        speed = -cosine * self.rate_m_s - float(by_rotation @ self._deck_rate)

        settings, age = self.settings, max(t - self.t, 0.0)
        rate_variance = self._K_2 * self._variance
        unseen_m_s = settings.sea_acceleration_m_s2 * age
        variance = self._variance + rate_variance * age**2 + (unseen_m_s * age / 2) ** 2
        variance += float(by_rotation @ attitude.covariance @ by_rotation)
        sigma_m = math.sqrt(variance + settings.calibration_sigma_m**2)
        sigma_speed = math.sqrt(rate_variance + unseen_m_s**2)
        if self.t < self._begun_t + _STARTING_S:
            state = State.STARTING
        elif sigma_m > settings.lost_sigma_m:
            state = State.LOST
        else:
            state = State.TRACKING if age < _COASTING_AFTER_S else State.COASTING
        return DistanceEstimate(t, distance_m, sigma_m, speed, sigma_speed, state, blocked=False)
