"""The EKF's settings for the distance."""

from dataclasses import dataclass

from ship_deck_estimation.config.filter_settings import SharedRangeSettings
from ship_deck_estimation.config.settings import setting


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
