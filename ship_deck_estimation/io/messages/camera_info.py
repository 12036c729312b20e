"""`sensor_msgs/CameraInfo` to a camera."""

import re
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


def is_rectified(image_topic: str) -> bool:
    """By image_proc's convention, such a topic is called `image_rect` or `image_rect_color`."""
    return bool({"rect", "rectified", "undistorted"} & set(re.split("[/_]", image_topic)))


def baseline(P: Array) -> tuple[float, ...]:
    """Of `Camera`, from P's twelve numbers, whose fourth column is -f times it."""
    return tuple(float(-shift / f) if f else 0.0 for shift, f in zip(P[3::4], P[::5], strict=True))


def stereo_parts(message: Any) -> tuple[Array, bool]:
    """`R_rectified_camera` (3, 3), and whether this is a pair's second camera."""
    R = _field(message, "r").reshape(3, 3)
    return R if R.any() else np.eye(3), bool(_field(message, "p")[3::4].any())


def lens_problems(camera: Camera, axes: int = 1) -> list[str]:
    """What shows that a calibration is for another image size, along this many axes."""
    centre = camera.pixels([[0.0, 0.0, 1.0]])[0]
    decentring = np.abs(centre / (camera.width, camera.height) - 0.5)
    if camera.cropped or (decentring > _MOST_DECENTRING).sum() < axes:
        return []
    return [
        f"The principal point of K ({centre[0]:.0f}, {centre[1]:.0f}) is far from the middle of "
        f"the {camera.width}x{camera.height} image. If K was made for another size, scale it. If "
        "the image is cropped, set CameraInfo's roi, or give a lens file with 'cropped: true'."
    ]


def refuse_unfit_lens(camera: Camera, axes: int = 1) -> None:
    """With another size's K, every angle is wrong. Who refines the lens may ask for both axes."""
    for problem in lens_problems(camera, axes):
        raise InputError(problem)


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
