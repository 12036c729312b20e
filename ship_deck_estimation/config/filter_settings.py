"""The settings that mean the same to the paper's filters and to the EKF."""

from dataclasses import dataclass

from ship_deck_estimation.config.settings import setting


@dataclass(frozen=True)
class SharedAttitudeSettings:
    """For any filter of the deck's attitude. The defaults suit MEMS gyros."""

    gyro_noise_deg_s: float = setting(
        0.01, "°/s/√Hz", "The least noise of each gyro; more is learnt.", low=1e-5, high=1.0
    )
    sea_acceleration_deg_s2: float = setting(
        2.5,
        "°/s²",
        "Typical angular acceleration: the process noise while a gyro is missing.",
        low=0.01,
        high=1000.0,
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
        4.0,
        "s",
        "How long to wait for the roll or pitch that shows where the bow is.",
        low=0.0,
        high=3600.0,
    )
    bow: str = setting(
        "",
        "",
        "With no gyro on the vessel: `up`, `right`, `down` or `left`, where the bow points in the "
        "first image of the deck.",
        choices=("", "up", "right", "down", "left"),
    )


@dataclass(frozen=True)
class SharedRangeSettings:
    """For any filter of the camera's height above the deck."""

    noise_m: float = setting(
        0.02, "m", "The least scatter of the lidar's readings; more is learnt.", low=0.001, high=0.5
    )
    calibration_sigma_m: float = setting(
        0.0, "m", "The error of the lidar's zero and mount; added to sigma.", low=0.0, high=1.0
    )
    sea_acceleration_m_s2: float = setting(
        1.0,
        "m/s²",
        "Typical relative acceleration: the process noise while an IMU is missing.",
        low=0.001,
        high=100.0,
    )
    lost_sigma_m: float = setting(
        0.25, "m", "With a larger sigma the deck is lost.", low=0.001, high=10.0
    )
