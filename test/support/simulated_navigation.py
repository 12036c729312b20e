"""A GNSS receiver or an INS with faults, and a rig that is carried by hand."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pymap3d
from scipy.signal import lfilter

from calibration_nodes.simulation.boat import EPOCH_S, Voyage, waves
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.bags import bag_writer

_WANDER_S = 30.0


@dataclass(frozen=True)
class SimulatedNavigation:
    """A GNSS receiver or an INS, in a level world, with the faults that those have.

    Attributes:
        attitude: How much of it is reported.
        height: Whether the height is.
        world_deg: The rotation vector that the positions alone are turned by.
        origin_m: What is added to them.
        scale: Metres per unit of them.
        attitude_lag_s: How much older the attitudes are than the positions, or else the reverse.
        wander_m: The sigma of a position error that changes over half a minute.
        degraded_m: The noise in the trip's second quarter, which is reported with each fix.
    """

    name: str
    pose: Array = field(default_factory=lambda: np.eye(4))
    rate_hz: float = 20.0
    time_offset_s: float = 0.0
    clock_drift_ppm: float = 0.0
    attitude: Literal["full", "heading", "none"] = "full"
    height: bool = True
    world_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    origin_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    scale: float = 1.0
    noise_m: float = 0.01
    noise_deg: float = 0.03
    attitude_lag_s: float = 0.0
    wander_m: float = 0.0
    degraded_m: float = 0.0

    def trajectory(self, voyage: Voyage, rng: np.random.Generator) -> Trajectory:
        """What it reports."""
        times = (np.arange(round(voyage.duration_s * self.rate_hz)) + rng.uniform()) / self.rate_hz
        true = voyage.poses_at(times + min(self.attitude_lag_s, 0.0)) @ self.pose
        degraded = np.abs(times / voyage.duration_s - 0.375) < 0.125
        sigmas_m = np.outer(np.maximum(self.degraded_m * degraded, self.noise_m), np.ones(3))
        positions = true[:, :3, 3] + sigmas_m * rng.normal(size=sigmas_m.shape)
        positions += self.wander_m * _wander(len(times), self.rate_hz, rng)
        positions = positions @ so3.exp(np.radians(self.world_deg)).T * [1, 1, self.height]
        earlier = voyage.poses_at(times - max(self.attitude_lag_s, 0.0)) @ self.pose
        angles = so3.to_roll_pitch_yaw(earlier[:, :3, :3])
        angles += np.radians(self.noise_deg) * rng.normal(size=angles.shape)
        angles *= [self.attitude == "full"] * 2 + [self.attitude != "none"]
        return Trajectory(
            self.name,
            times * (1 + 1e-6 * self.clock_drift_ppm) - self.time_offset_s,
            se3.from_parts(so3.from_roll_pitch_yaw(angles), positions / self.scale + self.origin_m),
            EPOCH_S,
            sigmas_m=sigmas_m if self.degraded_m else None,
            oriented=self.attitude != "none",
        )


@dataclass(frozen=True)
class Handheld(Voyage):
    """A rig that is carried about a room and swung about every axis, as for Kalibr."""

    duration_s: float = 60.0
    swing_deg: float = 15.0
    sway_m: float = 0.2

    def poses_at(self, times: Array) -> Array:
        """(n, 4, 4) ``T_world_rig``, with x ahead and z up."""
        rng = np.random.default_rng(self.seed)
        quick, slow = (np.transpose([waves(n * times, rng) for _ in range(6)]) for n in (2, 0.3))
        angles = np.radians(self.swing_deg) * (quick[:, :3] + (0, 0, 3) * slow[:, :3])
        positions = self.sway_m * (quick[:, 3:] + (3, 3, 0) * slow[:, 3:])
        return se3.from_parts(so3.from_roll_pitch_yaw(angles), positions)


def _wander(count: int, rate_hz: float, rng: np.random.Generator) -> Array:
    """(count, 3) a first-order Gauss-Markov process of unit variance."""
    kept = np.exp(-1 / (rate_hz * _WANDER_S))
    steps = rng.normal(size=(count, 3))
    steps[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1.0], [1.0, -kept], steps, axis=0)


def fix_message(stamp_ns: int, frame: str, position: Array, sigmas_m: Array) -> Any:
    """A NavSatFix at a position (3,) in metres east, north and up of a harbour."""
    latitude, longitude, altitude = map(float, pymap3d.enu2geodetic(*position, 57.7, 11.9, 40))
    return bag_writer.message(
        "sensor_msgs/NavSatFix",
        header=bag_writer.header(stamp_ns, frame),
        status=bag_writer.message("sensor_msgs/NavSatStatus", status=2, service=1),
        latitude=latitude,
        longitude=longitude,
        altitude=altitude,
        position_covariance=np.diag(sigmas_m**2).ravel(),
        position_covariance_type=2 if sigmas_m.any() else 0,
    )
