"""The complementary filter on SO(3) (Mahony et al. 2008; Holen et al. 2021, section 3.4).

The gyros carry the attitude from image to image, and each image pulls it towards what it shows.
Two things differ from the paper. Each gyro has a bias of its own, as one vector cannot stand for
both once the crane slews. And without gyros the bias is still learnt: it then stands for the rate
that nothing measures, and takes most of the lag away.
"""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.config.filter_settings import SharedAttitudeSettings
from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.filters.gains import observer_gains
from ship_deck_estimation.filters.gyro import Gyro
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array

# Over this long, a ship's or a crane's axis of rotation hardly moves.
_STEP_S = 0.25
# The paper's K_R is 10 without gyros and 6 with them (section 5.3).
_WITHOUT_GYROS = 10 / 6


@dataclass(frozen=True)
class ComplementarySettings(SharedAttitudeSettings):
    """The paper's gains, as time constants."""

    time_constant_s: float = setting(
        0.16,
        "s",
        "Paper's filter: 1/K_R, how fast the images correct the attitude.",
        low=0.001,
        high=100.0,
    )
    bias_time_constant_s: float = setting(
        3.0, "s", "Paper's filter: K_R/K_b, how fast the bias is learnt.", low=0.01, high=10_000.0
    )


class ComplementaryFilter:
    """`R` is the deck in the camera at time `t`: the paper's R̂ᶜₛ.

    The `crane`'s gyro is in the camera's axes and the `deck`'s in the deck's; None if not used.
    """

    def __init__(
        self,
        settings: ComplementarySettings,
        t: float,
        R: Array,
        crane: Gyro | None = None,
        deck: Gyro | None = None,
    ) -> None:
        self.t, self.R, self.crane, self.deck = t, R, crane, deck
        self.crane_bias, self.deck_bias = np.zeros(3), np.zeros(3)
        self.begun_t = self.corrected_t = t
        self.images = 1
        self._K_R = 1 / settings.time_constant_s
        self.bias_time_constant_s = settings.bias_time_constant_s
        if not (crane and deck):  # A rate that no gyro measures changes with every wave.
            self._K_R *= _WITHOUT_GYROS
            self.bias_time_constant_s = 2 / self._K_R
        self._K_b = self._K_R / self.bias_time_constant_s

    def predict(self, t: float) -> Array:
        """(3, 3): eq. 33 without an image. By eqs. 27 and 28, each gyro turns its own side of R."""
        steps = max(math.ceil(abs(t - self.t) / _STEP_S), 1)
        h, R = (t - self.t) / steps, self.R
        for step in range(steps):
            start = self.t + step * h
            crane = self.crane.increment(start, start + h) if self.crane else 0.0
            deck = self.deck.increment(start, start + h) if self.deck else 0.0
            by_crane, by_deck = so3.exp([crane - h * self.crane_bias, deck - h * self.deck_bias])
            R = by_crane.T @ R @ by_deck
        return R

    def rate(self, t: float, R: Array) -> Array:
        """(3,): the deck's rate relative to the camera, in the camera's axes (eqs. 28 and 35)."""
        crane = self.crane.rate(t) if self.crane else 0.0
        deck = self.deck.rate(t) if self.deck else 0.0
        return R @ (deck - self.deck_bias) - (crane - self.crane_bias)

    def advance(self, t: float) -> None:
        """Move on to a later time."""
        self.t, self.R = t, self.predict(t)

    def error(self, R_y: Array) -> Array:
        """(3,): e_R, the skew part of R̃ = R̂ᵀ R_y, for an image's rotation at time `t`."""
        R_tilde = self.R.T @ R_y
        return (R_tilde - R_tilde.T)[(2, 0, 1), (1, 2, 0)] / 2

    def correct(self, e_R: Array) -> None:
        """Apply the error of an image at time `t`."""
        h, self.corrected_t = self.t - self.corrected_t, self.t
        self.images += 1
        to_attitude, to_bias = observer_gains(h, self._K_R, self._K_b, self.images)
        self.R = self.R @ so3.exp(to_attitude * e_R)  # eq. 36
        self.deck_bias = self.deck_bias - to_bias / 2 * e_R  # eq. 37, half to each gyro
        self.crane_bias = self.crane_bias + to_bias / 2 * self.R @ e_R
