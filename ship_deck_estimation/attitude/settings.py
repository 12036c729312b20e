"""The EKF's settings for the attitude, and for roll and pitch."""

from dataclasses import dataclass

from ship_deck_estimation.config.filter_settings import SharedAttitudeSettings
from ship_deck_estimation.config.settings import setting


@dataclass(frozen=True)
class AttitudeSettings(SharedAttitudeSettings):
    """From images and gyros to the deck's attitude. The defaults suit MEMS gyros."""

    gyro_bias_deg_s: float = setting(
        3.0, "°/s", "How large a gyro's bias may be at the start.", low=1e-4, high=10.0
    )
    bias_walk_deg_s: float = setting(
        0.001, "°/s/√s", "How fast a gyro's bias wanders.", low=0.0, high=1.0
    )


@dataclass(frozen=True)
class GravitySettings:
    """From an IMU to roll and pitch."""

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
