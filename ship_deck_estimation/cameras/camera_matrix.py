"""A lens as ROS and OpenCV describe it: the matrices K and P, and a named distortion model."""

import re

import numpy as np

from ship_deck_estimation.cameras.lenses import KannalaBrandt, Lens, Pinhole
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array

_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "radial-tangential", "none", "")
_FISHEYE_MODELS = ("equidistant", "fisheye", "kannala_brandt")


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


def baseline(P: Array) -> tuple[float, ...]:
    """Of `Camera`, from P's twelve numbers, whose fourth column is -f times it."""
    return tuple(float(-shift / f) if f else 0.0 for shift, f in zip(P[3::4], P[::5], strict=True))


def is_rectified(image_topic: str) -> bool:
    """By image_proc's convention, such a topic is called `image_rect` or `image_rect_color`."""
    return bool({"rect", "rectified", "undistorted"} & set(re.split("[/_]", image_topic)))
