"""The attitude filter's settings, and its two rules for how far an image moves the estimate."""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.geometry.arrays import Array

# The rows of a gain: the attitude, the crane gyro's bias, the deck's, and an unmeasured rate.
_ATTITUDE, _DECK_BIAS, _UNMEASURED, _SIZE = 0, 6, 9, 12


@dataclass(frozen=True)
class AttitudeSettings:
    """From images and gyros to the deck's attitude. The defaults suit MEMS gyros."""

    gains: str = setting(
        "kalman",
        "",
        "`kalman` takes the gains from covariances; `fixed` is the paper's complementary filter.",
        choices=("kalman", "fixed"),
    )
    gyro_noise_deg_s: float = setting(
        0.01, "°/s/√Hz", "The least noise of each gyro; more is learnt.", low=1e-5, high=1.0
    )
    gyro_bias_deg_s: float = setting(
        3.0, "°/s", "How large a gyro's bias may be at the start.", low=1e-4, high=10.0
    )
    bias_walk_deg_s: float = setting(
        0.001, "°/s/√s", "How fast a gyro's bias wanders.", low=0.0, high=1.0
    )
    sea_acceleration_deg_s2: float = setting(
        2.5, "°/s²", "Typical angular acceleration; bridges a silent gyro.", low=0.01, high=1000.0
    )
    calibration_sigma_deg: float = setting(
        0.0,
        "°",
        "The lens calibration's error, which no image shows; added to sigma.",
        low=0.0,
        high=5.0,
    )
    lost_sigma_deg: float = setting(
        1.0, "°", "With a larger sigma the deck is lost.", low=0.01, high=10.0
    )
    bow_wait_s: float = setting(
        4.0, "s", "How long to wait for motion that tells bow from beam.", low=0.0, high=3600.0
    )
    time_constant_s: float = setting(
        1 / 6.25,
        "s",
        "Fixed gains: 1/K_R, how fast images pull the attitude.",
        low=0.001,
        high=100.0,
    )
    bias_time_constant_s: float = setting(
        3.0, "s", "Fixed gains: K_R/K_b, how fast the bias is learnt.", low=0.01, high=10_000.0
    )
    bow: str = setting(
        "",
        "",
        "With no gyro on the vessel: `up`, `right`, `down` or `left`, where the bow points in the "
        "first image of the deck.",
        choices=("", "up", "right", "down", "left"),
    )


@dataclass(frozen=True)
class GravitySettings:
    """From an IMU to roll and pitch."""

    gyro_noise_deg: float = setting(
        0.01, "°/s/√Hz", "No effect: see `attitude.gyro_noise_deg_s`.", low=1e-5, high=1
    )
    gyro_bias_deg_s: float = setting(
        0.5, "°/s", "No effect: see `attitude.gyro_bias_deg_s`.", low=1e-4, high=10
    )
    force_bias_m_s2: float = setting(
        0.02,
        "m/s²",
        "The accelerometer's bias per axis. It looks like a heel, so it only widens sigma.",
        low=0,
        high=2,
    )
    ship_speed_m_s: float = setting(
        0.3,
        "m/s",
        "How far the ship's velocity strays from its mean. More trusts the gyro for longer.",
        low=0.01,
        high=10,
    )
    max_sigma_deg: float = setting(
        1.0, "°", "Roll and pitch are withheld while less certain than this.", low=0.01, high=10
    )


def kalman_gain(P: Array, innovation_covariance: Array) -> Array:
    """(12, 3): the gain that leaves the least variance."""
    return np.linalg.solve(innovation_covariance, P[:3]).T


def fixed_gain(settings: AttitudeSettings, R: Array, interval_s: float, both_gyros: bool) -> Array:
    """(12, 3): the complementary filter (Mahony et al. 2008; Holen et al. 2021, eqs. 33 and 34)."""
    interval_s = max(interval_s, 1e-3)
    pull = -math.expm1(-interval_s / settings.time_constant_s)
    gain = np.zeros((_SIZE, 3))
    gain[_ATTITUDE : _ATTITUDE + 3] = pull * np.eye(3)
    if both_gyros:
        gain[_DECK_BIAS : _DECK_BIAS + 3] = (
            -pull / max(settings.bias_time_constant_s, interval_s) * R.T
        )
    else:
        # The integral term then has the sea's own rate to follow (Benedict and Bordner's gain).
        gain[_UNMEASURED:] = pull**2 / (2 - pull) / interval_s * np.eye(3)
    return gain
