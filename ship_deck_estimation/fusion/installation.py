"""The installation (mounts, clocks, gains, lens): its priors, random walks and estimates."""

import math

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.fusion import layout
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.quantities import QUANTITIES, Installation, Learnt
from ship_deck_estimation.tracker_settings import TrackerSettings

_FIRST_INDICES = {
    "lidar_direction": layout.BEAM,
    "lidar_time_offset": layout.LIDAR_OFFSET,
    "lidar_zero": layout.LIDAR_ZERO,
    "lidar_gain": layout.LIDAR_GAIN,
    "focal_length": layout.FOCAL,
    "k1": layout.RADIAL,
    "principal_point": layout.CENTRE,
    "readout_time": layout.READOUT,
    "camera_time_offset": layout.CAMERA_OFFSET,
    "crane_imu_rotation": layout.MOUNT,
    "crane_imu_gyro_gain": layout.GYRO_GAIN,
    "crane_imu_accelerometer_gain": layout.FORCE_GAIN,
    "deck_imu_rotation": layout.MOUNT + 3,
    "deck_imu_gyro_gain": layout.GYRO_GAIN + 3,
    "deck_imu_accelerometer_gain": layout.FORCE_GAIN + 3,
    "deck_imu_time_offset": layout.VESSEL_OFFSET,
    "deck_imu_clock_drift": layout.VESSEL_DRIFT,
}
STATES = {name: slice(at, at + QUANTITIES[name].size) for name, at in _FIRST_INDICES.items()}
"""Each quantity's place in the state."""

# The priors of a lens of which only a rough field of view is known.
_GUESSED_LENS = {"focal_length": 0.1, "k1": 0.15, "principal_point": 0.015}
# Random walk: each quantity moves by its prior's sigma in about this time.
_RANDOM_WALK_S = 1e6
_FORCE_BIAS_WALK = 5e-4  # m/s²/√s
# Linearisation makes the filter overconfident, so the reported sigma is hypot(share × the prior's
# sigma, factor × the filter's).
_LEAST_SHARE, _SIGMA_FACTOR = 0.035, 1.4


class Priors:
    """Arrays (CORE,): the initial `means` and `sigmas`; the `unverified` sigmas, which ignore a
    saved calibration; and `walks`, the random walks' variances per second."""

    def __init__(self, settings: TrackerSettings, mounts: Mounts, camera: Camera | None) -> None:
        self.means, self.sigmas, self.unverified = np.zeros((3, layout.CORE))
        names = [
            n for n, q in QUANTITIES.items() if q.sensor == "camera" or getattr(mounts, q.sensor)
        ]
        if not mounts.crane_imu:
            names.remove("camera_time_offset")  # Time is then the camera's.
        enabled = settings.self_calibration.enabled
        for name in names:
            states, sigma = STATES[name], QUANTITIES[name].prior_sigma(settings.self_calibration)
            if camera and camera.guessed:
                sigma = max(sigma, _GUESSED_LENS.get(name, 0.0))
            self.unverified[states] = self.sigmas[states] = sigma
            if known := mounts.learnt.get(name):
                self.means[states], self.sigmas[states] = (
                    known.value,
                    np.minimum(known.sigma, sigma or math.inf) * enabled,
                )
        self._names = names if settings.self_calibration.enabled or self.unverified.any() else []
        self.walks: Array = np.minimum(self.unverified, 0.1) ** 2 / _RANDOM_WALK_S
        gyros = slice(layout.GYRO_BIAS, layout.FORCE_BIAS)
        forces = slice(layout.FORCE_BIAS, layout.MOUNT)
        self.sigmas[gyros] = math.radians(settings.attitude.gyro_bias_deg_s)
        self.walks[gyros] = math.radians(settings.attitude.bias_walk_deg_s) ** 2
        self.sigmas[forces], self.walks[forces] = (
            settings.gravity.force_bias_m_s2,
            _FORCE_BIAS_WALK**2,
        )

    def installation(self, state: FilterState) -> Installation:
        """The value and sigma of each quantity that is estimated."""
        sigmas = np.sqrt(np.abs(state.P.diagonal()[: layout.CORE]))
        widened = np.hypot(_SIGMA_FACTOR * sigmas, _LEAST_SHARE * self.unverified)
        # Cap it at the prior's sigma. Otherwise each save and reload would widen it again.
        sigmas = np.minimum(widened, np.maximum(sigmas, self.sigmas))
        return {
            n: Learnt(state.x[STATES[n]].copy(), sigmas[STATES[n]])
            for n in self._names
            if sigmas[STATES[n].start]
        }
