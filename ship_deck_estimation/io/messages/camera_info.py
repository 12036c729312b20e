"""`sensor_msgs/CameraInfo` to a camera."""

from typing import Any

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import (
    baseline,
    check_camera_matrix,
    lens_from_matrix,
)
from ship_deck_estimation.cameras.rectification import rectified_lens
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array

# A lens sits within a few percent of its sensor's middle; the usual sizes differ by a quarter.
_MAX_OFF_CENTRE = 0.1


def camera_from_info(message: Any, rectified: bool = False) -> Camera:
    """The camera of the images that a CameraInfo (rclpy or rosbags, ROS 1 or 2) goes with.

    Binning and the region of interest are applied. Rectified images follow R and P, undistorted.
    """
    matrix = _field(message, "p" if rectified else "k").reshape(3, -1)[:, :3]
    model = "none" if rectified else message.distortion_model
    distortion = np.zeros(0) if rectified else _field(message, "d")
    check_camera_matrix(matrix, "P" if rectified else "K")

    roi, area = message.roi, message.width * message.height
    bin_x, bin_y = max(int(message.binning_x), 1), max(int(message.binning_y), 1)
    # Binning scales about the corner of the first pixel, half a pixel from its centre.
    crop_and_bin = np.array(
        [
            [1 / bin_x, 0.0, (0.5 - roi.x_offset) / bin_x - 0.5],
            [0.0, 1 / bin_y, (0.5 - roi.y_offset) / bin_y - 0.5],
            [0.0, 0.0, 1.0],
        ]
    )
    lens = lens_from_matrix(crop_and_bin @ matrix, model, distortion)
    return Camera(
        width=int(roi.width or message.width) // bin_x,
        height=int(roi.height or message.height) // bin_y,
        lens=rectified_lens(lens, _field(message, "r").reshape(3, 3)) if rectified else lens,
        cropped=bool(roi.x_offset or roi.y_offset or 0 < roi.width * roi.height < area),
        rectified=rectified,
        baseline_m=baseline(_field(message, "p")),
    )


def stereo_parts(message: Any) -> tuple[Array, bool]:
    """`R_rectified_camera` (3, 3), and whether this is a pair's second camera."""
    R = _field(message, "r").reshape(3, 3)
    return R if R.any() else np.eye(3), bool(_field(message, "p")[3::4].any())


def lens_problems(camera: Camera, axes: int = 1) -> list[str]:
    """A line if the principal point is far off centre on `axes` axes: K is for another size."""
    centre = camera.pixels([[0.0, 0.0, 1.0]])[0]
    off_centre = np.abs(centre / (camera.width, camera.height) - 0.5)
    if camera.cropped or (off_centre > _MAX_OFF_CENTRE).sum() < axes:
        return []
    return [
        f"The principal point of K ({centre[0]:.0f}, {centre[1]:.0f}) is far from the middle of "
        f"the {camera.width}x{camera.height} image. If K was made for another size, scale it. If "
        "the image is cropped, set CameraInfo's roi, or give a lens file with 'cropped: true'."
    ]


def refuse_unfit_lens(camera: Camera, axes: int = 1) -> None:
    """Refuse the K of another size. A caller that refines the lens may tolerate one axis."""
    for problem in lens_problems(camera, axes):
        raise InputError(problem)


def _field(message: Any, name: str) -> Array:
    """ROS 1 spells K, D and P in capitals."""
    values = getattr(message, name if hasattr(message, name) else name.upper())
    return np.asarray(values, dtype=np.float64)
