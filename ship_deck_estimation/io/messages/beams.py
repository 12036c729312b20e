"""The lidar's beam in the camera's frame, and checks that this frame is optical."""

import math
from dataclasses import replace
from typing import Any

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.messages.point_beams import has_many_rays, is_along_z
from ship_deck_estimation.self_calibration.mounts import Mount, MountSettings

# A beam this near the x axis cannot be in an optical frame's view, so the frame is a body frame.
_ALONG_X = math.cos(math.radians(35))


def along_beam(mount: Mount, message: Any, settings: MountSettings) -> Mount:
    """The mount with x along the beam: a scan's one ray lies at `angle_min` about its z axis."""
    if settings.lidar or mount.final:  # These give the beam itself.
        return mount
    angles = 0.0, 0.0, getattr(message, "angle_min", 0.0)
    if has_many_rays(message):
        angles = 0.0, -math.pi / 2 * is_along_z(message), 0.0
    R, origin = mount.pose[:3, :3], mount.pose[:3, 3]
    return replace(mount, pose=se3.from_parts(R @ so3.exp(angles), origin))


def check_optical(camera: str, lidar: Mount) -> None:
    """Refuse images that are labelled with the camera's body frame (REP 103)."""
    if "optical" not in camera.lower() and lidar.pose[0, 0] > _ALONG_X:
        raise InputError(
            f"The images' frame '{camera}' is not optical, as the lidar's beam runs along its x "
            "axis: give the images a frame with z forward, x right and y down, or fix the "
            "lidar's mount."
        )


def frame_problems(camera: str) -> list[str]:
    """Without a lidar, only the frame's name can show that it is not optical."""
    if "optical" in camera.lower() or not camera.lower().endswith("link"):
        return []
    return [
        f"The images' frame '{camera}' seems not to be optical, with z forward, x right and y "
        "down: publish its optical frame, set mounts.crane_imu, or use --no-gyros."
    ]
