"""The tracker's sensors: where they sit, and their errors."""

import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import lens_from_matrix
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.simulation.installation import Installation, displacement
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import Oscillation, pose

# Optical axes (right, down, forward) of a camera that looks straight down, the tip's x axis up.
_R_TIP_DOWNWARD = np.array([[0.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_BIAS_WANDER = 0.01
_BIAS_WANDER_PERIOD_S = 400.0
_GAP_S = 0.2


class CraneRig:
    """The mounts (4, 4) on the crane tip and on the deck, and the camera's lens.

    What is named `given` is what the user is told, and what a bag holds. The rest is the truth,
    before any knock.
    """

    def __init__(self, scenario: Scenario) -> None:
        rng = scenario.random("rig")
        tilt = np.radians(scenario.tilt_deg)
        misalignment = so3.exp(rng.normal(0, np.radians(0.7), 3))
        R_tip_camera = so3.exp((0, -tilt, 0)) @ _R_TIP_DOWNWARD @ misalignment
        self.T_tip_camera = se3.from_parts(R_tip_camera, np.array([0.15, 0.02, -0.1]))
        self.T_tip_lidar = pose((0.12, -0.2, -0.12), (0, np.radians(92) - tilt, np.radians(1.5)))

        focal_px = scenario.focal_px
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

        self.faults = Installation.draw(scenario)
        self.given_K = self.K.copy()
        self.given_K[(0, 1), (0, 1)] *= 1 + self.faults.focal_error
        self.given_distortion = self.distortion.copy()
        self.given_distortion[0] += self.faults.k1_error
        given_lens = lens_from_matrix(self.given_K, scenario.lens, self.given_distortion)
        self.given_camera = Camera(scenario.width, scenario.height, given_lens)

        self._scenario = scenario
        self._knock = displacement(
            scenario.random("knock"), scenario.knocked, scenario.knock_deg, 0
        )

    def mount(self, sensor: str, t: ArrayLike) -> Array:
        """The pose (..., 4, 4) of `lidar`, `crane_imu` or `deck_imu` on its body, at times."""
        installed = next(T for _, child, T in self.edges() if child == sensor)
        knocked = (np.asarray(t) >= self._scenario.knock_s) & (sensor == self._scenario.knocked)
        return np.where(knocked[..., None, None], installed @ self._knock, installed)

    def poses(self, t: float = 0.0) -> tuple[Array, Array, Array]:
        """The true `T_camera_lidar`, `T_camera_imu` and `T_deck_imu` at a time."""
        return self._for_tracker({name: self.mount(name, t) for name in self.faults.mount_errors})

    def given_poses(self) -> tuple[Array, Array, Array]:
        """`poses`, as the user is told them."""
        return self._for_tracker({child: T for _, child, T in self.given_edges()})

    def given_edges(self) -> list[tuple[str, str, Array]]:
        """`edges`, as the user is told them."""
        errors = self.faults.mount_errors
        return [(a, b, T @ errors[b] if b in errors else T) for a, b, T in self.edges()]

    def edges(self) -> list[tuple[str, str, Array]]:
        """Each parent frame, child frame and `T_parent_child`."""
        return [
            ("crane_tip", "camera_optical", self.T_tip_camera),
            ("crane_tip", "crane_imu", self.T_tip_imu),
            ("crane_tip", "lidar", self.T_tip_lidar),
            ("deck", "deck_imu", self.T_deck_imu),
        ]

    def _for_tracker(self, mounts: dict[str, Array]) -> tuple[Array, Array, Array]:
        T_camera_tip = se3.inverse(self.T_tip_camera)
        return (
            T_camera_tip @ mounts["lidar"],
            T_camera_tip @ mounts["crane_imu"],
            mounts["deck_imu"],
        )


class ImuErrors:
    """One MEMS IMU's faults. Channels are the gyro's three axes, then the accelerometer's.

    A reading is `gain` (6,) times the truth, plus `bias` (6,), a slow wander and noise.
    """

    def __init__(self, scenario: Scenario, name: str) -> None:
        rng = scenario.random(f"{name} errors")
        bias_rms = np.repeat([np.radians(scenario.gyro_bias_deg_s), scenario.force_bias_m_s2], 3)
        density = np.repeat([np.radians(scenario.gyro_noise_deg), scenario.force_noise], 3)
        self.bias = rng.normal(0, bias_rms)
        self.gain = rng.normal(1, Installation.draw(scenario).scale_error, 6)
        self._wander = Oscillation.draw(rng, _BIAS_WANDER * bias_rms, _BIAS_WANDER_PERIOD_S)
        self._noise = density * np.sqrt(scenario.imu_hz)
        crane = name == "crane_imu"
        further_deg_s = scenario.crane_gyro_bias_deg_s if crane else scenario.deck_gyro_bias_deg_s
        self.bias[:3] += np.radians(further_deg_s) * unit(rng.normal(size=3))
        self._gap_period_s, self._gap_phase = scenario.imu_gap_period_s, rng.uniform()

    def in_gap(self, t: Array) -> Mask:
        """Whether the samples of these times (N,) are lost."""
        if not self._gap_period_s:
            return np.zeros(len(t), bool)
        return (t - self._gap_phase * self._gap_period_s) % self._gap_period_s < _GAP_S

    def measure(self, readings: Array, t: Array, rng: np.random.Generator) -> Array:
        """Perfect readings (N, 6) at the times (N,), with this IMU's errors added."""
        noise = rng.normal(0, self._noise, readings.shape)
        return self.gain * readings + self.bias + self._wander(t) + noise


def _axes(rng: np.random.Generator, mounts: str) -> Array:
    if mounts == "random":
        return so3.from_quaternion_xyzw(rng.normal(size=4))
    if mounts == "turned":
        return so3.from_roll_pitch_yaw(
            np.pi / 2 * np.array([rng.integers(4), 0, rng.integers(1, 4)])
        )
    return np.eye(3)
