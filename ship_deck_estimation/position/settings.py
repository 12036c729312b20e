"""The range filter's settings."""

from dataclasses import dataclass

from ship_deck_estimation.config.settings import setting


@dataclass(frozen=True)
class RangeSettings:
    """From the lidar to the camera's height above the deck."""

    method: str = setting(
        "fused",
        "",
        "`fused` bridges a blocked beam; `low_pass` is the paper's filter, which follows the load.",
        choices=("fused", "low_pass"),
    )
    noise_m: float = setting(
        0.02, "m", "The least scatter of the lidar's readings; more is learnt.", low=0.001, high=0.5
    )
    calibration_sigma_m: float = setting(
        0.0, "m", "The error of the lidar's zero and mount; added to sigma.", low=0.0, high=1.0
    )
    force_noise_m_s2: float = setting(
        0.005,
        "m/s²/√Hz",
        "The least noise of both accelerometers; more is learnt.",
        low=1e-5,
        high=10.0,
    )
    sea_acceleration_m_s2: float = setting(
        1.0, "m/s²", "Typical relative acceleration; bridges silent IMUs.", low=0.001, high=100.0
    )
    new_level_s: float = setting(30.0, "s", "No effect: cargo never counts as the deck.", low=0.1)
    lost_sigma_m: float = setting(
        0.25, "m", "With a larger sigma the deck is lost.", low=0.001, high=10.0
    )
    time_constant_s: float = setting(
        0.08,
        "s",
        "Low pass: 1/√K₂. It lags by the acceleration times its square.",
        low=0.001,
        high=10.0,
    )
