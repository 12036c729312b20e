"""`sensor_msgs/CameraInfo` to a camera."""

from typing import Any

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt, Lens, Pinhole
from ship_deck_estimation.cameras.rectification import rectified_lens
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array

_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "radial-tangential", "none", "")
_FISHEYE_MODELS = ("equidistant", "fisheye", "kannala_brandt")
# A lens sits within a few percent of its sensor's middle; the usual sizes differ by a quarter.
_MOST_DECENTRING = 0.1


def camera_from_info(message: Any, rectified: bool = False) -> Camera:
    """The camera of the images that a CameraInfo (rclpy or rosbags, ROS 1 or 2) goes with.

    Binning and the region of interest are applied. Rectified images follow R and P, undistorted.
    """
    matrix = _field(message, "p" if rectified else "k").reshape(3, -1)[:, :3]
    model = "none" if rectified else message.distortion_model
    distortion = np.zeros(0) if rectified else _field(message, "d")
    check_camera_matrix(matrix, "P" if rectified else "K")

    roi = message.roi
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
    )


def lens_problems(camera: Camera) -> list[str]:
    """What is suspect about a calibration that may yet be right, as a cropped image's is."""
    centre = camera.pixels([[0.0, 0.0, 1.0]])[0]
    if not np.abs(centre / (camera.width, camera.height) - 0.5).max() > _MOST_DECENTRING:
        return []
    return [
        f"The principal point of K ({centre[0]:.0f}, {centre[1]:.0f}) is far from the middle of "
        f"the {camera.width}x{camera.height} image. Unless that is cropped, K was made for "
        "another size, and every angle is wrong: scale K, or calibrate at this size."
    ]


def check_camera_matrix(matrix: Array, name: str) -> None:
    """Refuse a 3x3 matrix that no calibration can have produced."""
    if not matrix[:2].any():
        raise InputError(
            f"The camera is uncalibrated ({name} is all zeros): calibrate its lens, for instance "
            "with camera_calibration, and give the driver the resulting file."
        )
    focal_lengths_fit = matrix[0, 0] > 0 and matrix[1, 1] > 0
    if not (np.isfinite(matrix).all() and focal_lengths_fit and np.allclose(matrix[2], (0, 0, 1))):
        raise InputError(
            f"{name} = {matrix.ravel().tolist()} is not a camera matrix: it must read "
            "fx 0 cx, 0 fy cy, 0 0 1 with positive focal lengths."
        )


def lens_from_matrix(matrix: Array, model: str, distortion: Array) -> Lens:
    """The lens for a camera matrix (3, 3), ROS's name of a distortion model, and coefficients."""
    name = model.strip().lower()
    if name not in _PINHOLE_MODELS + _FISHEYE_MODELS:
        raise InputError(
            f"Unknown distortion model {model!r}: use plumb_bob, rational_polynomial or "
            "equidistant, or give a Kalibr or OCamCalib file for the lens."
        )
    kind, count = (KannalaBrandt, 4) if name in _FISHEYE_MODELS else (Pinhole, 8)
    if distortion[count:].any() or not np.isfinite(distortion).all():
        raise InputError(
            f"The distortion model {model!r} takes up to {count} finite coefficients, not "
            f"{distortion.tolist()}: check the model's name, or calibrate the lens again."
        )
    (fx, skew, cx), (_, fy, cy) = matrix[:2].tolist()
    return kind(fx, fy, cx, cy, tuple(distortion[:count].tolist()), skew)


def _field(message: Any, name: str) -> Array:
    """ROS 1 spells K, D and P in capitals."""
    values = getattr(message, name if hasattr(message, name) else name.upper())
    return np.asarray(values, dtype=np.float64)
