"""What one run has learnt, as the next run's prior: only as far as it still applies."""

import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.self_calibration.quantities import QUANTITIES, Installation, Learnt

_OF_LENS = ("focal_length", "k1", "principal_point", "readout_time")
_OFFSETS = ("lidar_time_offset", "deck_imu_time_offset")
# Lenses this close are the same: it is 0.03% of a usual focal length.
_SAME_LENS_DEG = 0.01
# The vessel's clock keeps drifting between runs. Its offset's sigma grows by this long a drift.
_PAUSE_S = 300.0
_log = logging.getLogger(__name__)


def carried_over(learnt: Installation, sensors: Collection[str], crane_imu: bool) -> Installation:
    """The priors of the camera and these `sensors`, for a run with a `crane_imu` or without."""
    priors = dict(learnt)
    offset, drift = priors.get("deck_imu_time_offset"), priors.get("deck_imu_clock_drift")
    if offset and drift:
        drifted = _PAUSE_S * np.hypot(drift.value, drift.sigma)
        priors["deck_imu_time_offset"] = Learnt(offset.value, np.hypot(offset.sigma, drifted))

    # Offsets are against the crane's IMU where there is one, and else against the camera.
    camera = priors.get("camera_time_offset")
    for name in set(_OFFSETS) & set(priors):
        own = priors[name]
        if camera and not crane_imu:
            priors[name] = Learnt(own.value - camera.value, np.hypot(own.sigma, camera.sigma))
        elif crane_imu and "crane_imu" not in sensors:
            del priors[name]
    if "crane_imu" not in sensors:
        priors.pop("camera_time_offset", None)
    kept = ("camera", *sensors)
    return {name: each for name, each in priors.items() if QUANTITIES[name].sensor in kept}


def lens_signature(camera: Camera) -> tuple[float, ...]:
    """The angles (°) that the middle third of the image's width spans, and the whole width."""
    columns = camera.width * np.array([1 / 3, 0.0, 2 / 3, 1.0]) - 0.5
    rays = camera.rays(np.column_stack([columns, np.full(4, camera.height / 2 - 0.5)]))
    cosines = np.nan_to_num((rays[:2] * rays[2:]).sum(axis=1), nan=1.0)
    return tuple(np.degrees(np.arccos(cosines.clip(-1, 1))).tolist())


def for_lens(mounts: Mounts, camera: Camera) -> Mounts:
    """The mounts, without the lens corrections if those are for another lens calibration."""
    lens = mounts.learnt_lens
    if lens is None or np.allclose(lens, lens_signature(camera), rtol=0, atol=_SAME_LENS_DEG):
        return mounts
    _log.warning(
        "The self-calibration file is for another lens calibration: the lens is learnt anew."
    )
    learnt = {name: each for name, each in mounts.learnt.items() if name not in _OF_LENS}
    return replace(mounts, learnt=learnt, learnt_lens=None)


def corrected_camera(guess: Camera, installation: Installation) -> Camera:
    """The lens as learnt, from the ideal pinhole that was guessed."""
    f, centre = guess.focal_px, guess.pixels([[0.0, 0.0, 1.0]])[0]
    focal_px = f * (1 + installation["focal_length"].value.item())
    cx, cy = (centre + f * installation["principal_point"].value).tolist()
    lens = Pinhole(focal_px, focal_px, cx, cy, (installation["k1"].value.item(), 0.0, 0.0, 0.0))
    return Camera(guess.width, guess.height, lens)


def corrected_rotation(sensor: str, mount: Mount, installation: Installation) -> Array:
    """(3, 3): a sensor's axes on its body, as learnt."""
    R = mount.pose[:3, :3]
    if sensor == "lidar" and "lidar_direction" in installation:
        to_y, to_z = installation["lidar_direction"].value
        return R @ so3.exp((0.0, -to_z, to_y))
    learnt = installation.get(f"{sensor}_rotation")
    return so3.exp(learnt.value) @ R if learnt else R
