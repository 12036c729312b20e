"""The errors in the lens, extrinsics (mounts) and clocks of sensors that were not calibrated."""

from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.simulation.scenario import Scenario


@dataclass(frozen=True)
class Installation:
    """The true value of each fault: the scenario's own, plus `installation` times an ordinary one.

    The given focal length is the true one times `1 + focal_error`, and the given k1 the true one
    plus `k1_error`. A given pose is the true one times its `mount_errors` entry (4, 4). Row `v` of
    `height` is exposed `readout_s * (v / (height - 1) - 0.5)` after the image's true time.
    """

    focal_error: float
    k1_error: float
    readout_s: float
    exposure_s: float
    scale_error: float
    mount_errors: dict[str, Array]
    offsets_s: dict[str, float]
    deck_imu_drift: float

    @classmethod
    def draw(cls, scenario: Scenario) -> "Installation":
        """The sizes follow from the scenario, the signs and directions from its seed."""
        s, share = scenario, scenario.installation
        rng = scenario.random("installation")
        focal, k1, camera, lidar, deck_imu, drift = (share * rng.choice([-1.0, 1.0], 6)).tolist()
        imu_error = s.imu_error_deg + 2.0 * share, s.imu_error_m + 0.02 * share
        errors = {
            "lidar": (s.lidar_error_deg + 1.5 * share, 0.0),
            "crane_imu": imu_error,
            "deck_imu": imu_error,
        }
        return cls(
            focal_error=s.focal_error + 0.008 * focal,
            k1_error=s.k1_error + 0.015 * k1,
            readout_s=s.readout_s + 0.03 * share,
            exposure_s=s.exposure_s + 0.004 * share,
            scale_error=s.scale_error + 0.009 * share,
            mount_errors={name: displacement(rng, name, *size) for name, size in errors.items()},
            offsets_s={
                "camera": s.camera_offset_s + 0.048 * camera,
                "lidar": s.lidar_offset_s + 0.013 * lidar,
                "crane_imu": s.crane_imu_offset_s,
                "deck_imu": s.deck_imu_offset_s + 0.122 * deck_imu,
            },
            deck_imu_drift=1e-6 * (s.deck_imu_drift_ppm + 100 * drift),
        )

    def offset_s(self, sensor: str, t: Array | float = 0.0) -> Array | float:
        """A sensor's time offset at the true time `t`: true time = stamp + this."""
        return self.offsets_s[sensor] + (sensor == "deck_imu") * self.deck_imu_drift * t


def displacement(rng: np.random.Generator, sensor: str, angle_deg: float, shift_m: float) -> Array:
    """(4, 4) in a sensor's axes, in random directions. A lidar's beam moves by the whole angle."""
    axis, direction = rng.normal(size=(2, 3))
    if sensor == "lidar":
        axis[0] = 0.0
    return se3.from_parts(so3.exp(np.radians(angle_deg) * unit(axis)), shift_m * unit(direction))
