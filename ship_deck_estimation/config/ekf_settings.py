"""The settings of the EKF, and of its integrity monitoring."""

from dataclasses import dataclass

from ship_deck_estimation.config.filter_settings import SharedAttitudeSettings, SharedRangeSettings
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
        0.1,
        "m/s²",
        "Prior of each accelerometer's bias per axis. What is not learnt looks like a heel.",
        low=0,
        high=2,
    )
    ship_speed_m_s: float = setting(
        0.3,
        "m/s",
        "Sigma of the ship's velocity about its mean. A larger one trusts the gyro for longer.",
        low=0.01,
        high=10,
    )
    max_sigma_deg: float = setting(
        1.0, "°", "Roll and pitch are withheld while less certain than this.", low=0.01, high=10
    )


@dataclass(frozen=True)
class RangeSettings(SharedRangeSettings):
    """From the lidar to the camera's height above the deck."""

    force_noise_m_s2: float = setting(
        0.005,
        "m/s²/√Hz",
        "The least noise of both accelerometers; more is learnt.",
        low=1e-5,
        high=10.0,
    )


@dataclass(frozen=True)
class IntegritySettings:
    """The alert limits. A row is usable only while its protection levels are within them."""

    alert_limit_deg: float = setting(
        5.0, "°", "The largest usable protection level of the attitude.", low=0.01, high=45.0
    )
    alert_limit_m: float = setting(
        1.25, "m", "The largest usable protection level of the distance.", low=0.001, high=100.0
    )
    alert_limit_xy_m: float = setting(
        1.0,
        "m",
        "The largest usable protection level of the spot's position along the deck.",
        low=0.001,
        high=100.0,
    )
