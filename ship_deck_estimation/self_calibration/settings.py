"""How far the installation may be from what was given."""

from dataclasses import dataclass

from ship_deck_estimation.config.settings import setting


@dataclass(frozen=True)
class SelfCalibrationSettings:
    """Priors, as a sigma for each axis. The defaults suit a tape measure and a chessboard."""

    enabled: bool = setting(
        True, "", "Learn the installation while tracking; `false` takes all that is given as exact."
    )
    lidar_deg: float = setting(1.0, "°", "Prior of the beam's direction.", low=0.0, high=10.0)
    lidar_zero_m: float = setting(0.008, "m", "Prior of the lidar's zero.", low=0.0, high=0.5)
    lidar_gain: float = setting(
        0.0003, "", "Prior of the lidar's gain, as a fraction.", low=0.0, high=0.1
    )
    imu_deg: float = setting(1.5, "°", "Prior of each IMU's rotation.", low=0.0, high=10.0)
    imu_scale: float = setting(
        0.01, "", "Prior of the gyros' and accelerometers' gains.", low=0.0, high=0.1
    )
    camera_offset_s: float = setting(
        0.05, "s", "Prior of the camera's time offset.", low=0.0, high=0.5
    )
    lidar_offset_s: float = setting(
        0.04, "s", "Prior of the lidar's time offset.", low=0.0, high=0.5
    )
    deck_imu_offset_s: float = setting(
        0.1, "s", "Prior of the vessel IMU's time offset.", low=0.0, high=0.5
    )
    deck_imu_drift_ppm: float = setting(
        100.0, "ppm", "Prior of the vessel IMU's clock drift.", low=0.0, high=10_000.0
    )
    focal: float = setting(0.01, "", "Prior of the focal length, as a share.", low=0.0, high=0.05)
    k1: float = setting(0.02, "", "Prior of the first radial coefficient.", low=0.0, high=0.2)
    principal_point_deg: float = setting(
        0.0, "°", "Prior of the principal point; 0.1° is a pixel at 570 px.", low=0.0, high=3.0
    )
    readout_s: float = setting(
        0.02, "s", "Prior of the shutter's readout time; 0 for a global one.", low=0.0, high=0.1
    )
    file: str = setting(
        "", "", "Where the nodes save `self_calibration.yaml`, on request and at exit."
    )
