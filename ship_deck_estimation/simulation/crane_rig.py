"""The tracker's sensors: where they sit, and how they err."""

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_info import lens_from_matrix
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import Oscillation, pose

# Optical axes (right, down, forward) of a camera that looks straight down, the tip's x axis up.
_R_TIP_DOWNWARD = np.array([[0.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_BIAS_WANDER = 0.01
_BIAS_WANDER_PERIOD_S = 400.0


class CraneRig:
    """The mounts (4, 4) on the crane tip and on the deck, and the camera's lens."""

    def __init__(self, scenario: Scenario) -> None:
        rng = scenario.random("rig")
        tilt = np.radians(scenario.tilt_deg)
        crooked = so3.exp(rng.normal(0, np.radians(0.7), 3))
        R_tip_camera = so3.exp((0, -tilt, 0)) @ _R_TIP_DOWNWARD @ crooked
        self.T_tip_camera = se3.from_parts(R_tip_camera, np.array([0.15, 0.02, -0.1]))
        self.T_tip_lidar = pose((0.12, -0.2, -0.12), (0, np.radians(92) - tilt, np.radians(1.5)))

        focal_px = scenario.focal * scenario.width
        cx, cy = np.array([scenario.width, scenario.height]) * rng.normal(0.5, 0.005, 2)
        self.K = np.array([[focal_px, 0, cx], [0, 1.002 * focal_px, cy], [0, 0, 1]])
        k1 = scenario.distortion
        # With k2 = k1² the radius grows with the angle all the way into the corners.
        pinhole = scenario.lens == "plumb_bob"
        self.distortion = np.array([k1, k1**2, 2e-4, -3e-4, 0] if pinhole else [k1, k1**2, 0, 0])
        lens = lens_from_matrix(self.K, scenario.lens, self.distortion)
        self.camera = Camera(scenario.width, scenario.height, lens)

        self.T_tip_imu = se3.from_parts(_axes(rng, scenario.mounts), np.array([0.0, 0.1, 0.05]))
        self.T_deck_imu = se3.from_parts(_axes(rng, scenario.mounts), np.array([6.0, -2.0, 0.3]))

    def edges(self) -> list[tuple[str, str, Array]]:
        """Each parent frame, child frame and `T_parent_child`."""
        return [
            ("crane_tip", "camera_optical", self.T_tip_camera),
            ("crane_tip", "crane_imu", self.T_tip_imu),
            ("crane_tip", "lidar", self.T_tip_lidar),
            ("deck", "deck_imu", self.T_deck_imu),
        ]


class ImuErrors:
    """One MEMS IMU's faults. Channels are the gyro's three axes, then the accelerometer's."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        rng = scenario.random(f"{name} errors")
        bias_rms = np.repeat([np.radians(scenario.gyro_bias_deg_s), scenario.force_bias_m_s2], 3)
        density = np.repeat([np.radians(scenario.gyro_noise_deg), scenario.force_noise], 3)
        self.bias = rng.normal(0, bias_rms)
        self._gain = rng.normal(1, scenario.scale_error, 6)
        self._wander = Oscillation.draw(rng, _BIAS_WANDER * bias_rms, _BIAS_WANDER_PERIOD_S)
        self._noise = density * np.sqrt(scenario.imu_hz)

    def spoil(self, readings: Array, t: Array, rng: np.random.Generator) -> Array:
        """What the IMU makes of perfect readings (N, 6) at the times (N,)."""
        noise = rng.normal(0, self._noise, readings.shape)
        return self._gain * readings + self.bias + self._wander(t) + noise


def _axes(rng: np.random.Generator, mounts: str) -> Array:
    if mounts == "random":
        return so3.from_quaternion_xyzw(rng.normal(size=4))
    if mounts == "turned":
        return so3.from_roll_pitch_yaw(
            np.pi / 2 * np.array([rng.integers(4), 0, rng.integers(1, 4)])
        )
    return np.eye(3)
