"""Writes a camera in the format that its lens model is usually kept in."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt, Mei, Pinhole, Scaramuzza
from ship_deck_estimation.cameras.rectification import lens_and_rotation
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.output import write_text
from ship_deck_estimation.io.files.yaml_fields import rounded
from ship_deck_estimation.io.files.yaml_files import write_yaml

_INVERSE_DEGREE = 12
_PLACES = 10


def camera_suffix(camera: Camera) -> str:
    """The suffix of the file that `write_camera` writes for this camera."""
    return ".txt" if isinstance(camera.lens, Scaramuzza) else ".yaml"


def write_camera(path: Path, camera: Camera, name: str) -> None:
    """Replace `path` with ROS's camera YAML, a Kalibr camchain (Mei) or OCamCalib's results."""
    lens, R_rectified_camera = lens_and_rotation(camera.lens)
    if isinstance(lens, Scaramuzza):
        write_text(path, _ocamcalib(camera, lens))
        return
    if isinstance(lens, Mei):
        document: dict[str, Any] = {"cam0": kalibr_camera(camera, lens)}
    elif isinstance(lens, Pinhole | KannalaBrandt):
        document = ros_calibration(camera, lens, name)
        if lens is not camera.lens or camera.rectified:
            # `rectification_matrix` would say that the images are yet to be rotated.
            document["R_rectified_camera"] = rounded(R_rectified_camera.ravel(), _PLACES)
    else:
        raise InputError(f"No camera file can hold a {type(lens).__name__}.")
    if camera.cropped:
        document["cropped"] = True
    write_yaml(path, document)


def ros_calibration(camera: Camera, lens: Pinhole | KannalaBrandt, name: str) -> dict[str, Any]:
    """The fields of ROS's camera YAML."""
    model, count = ("rational_polynomial", 8) if any(lens.distortion[5:]) else ("plumb_bob", 5)
    if isinstance(lens, KannalaBrandt):
        model, count = "equidistant", 4
    K = np.array([[lens.fx, lens.skew, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])

    def matrix(values: Any) -> dict[str, Any]:
        rows, columns = np.shape(values)
        return {"rows": rows, "cols": columns, "data": rounded(np.ravel(values), _PLACES)}

    return {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_name": name,
        "camera_matrix": matrix(K),
        "distortion_model": model,
        "distortion_coefficients": matrix([np.r_[lens.distortion, np.zeros(count)][:count]]),
        "rectification_matrix": matrix(np.eye(3)),
        "projection_matrix": matrix(np.c_[K, np.zeros(3)]),
    }


def kalibr_camera(camera: Camera, lens: Pinhole | KannalaBrandt | Mei) -> dict[str, Any]:
    """The fields of a camera in Kalibr's camchain."""
    count = len(lens.distortion) if any(lens.distortion[4:]) else 4
    xi = [lens.xi] if isinstance(lens, Mei) else []
    return {
        "camera_model": "omni" if xi else "pinhole",
        "intrinsics": rounded(np.array([*xi, lens.fx, lens.fy, lens.cx, lens.cy]), _PLACES),
        "distortion_model": "equidistant" if isinstance(lens, KannalaBrandt) else "radtan",
        "distortion_coeffs": rounded(np.r_[lens.distortion, np.zeros(count)][:count], _PLACES),
        "resolution": [camera.width, camera.height],
    }


def _ocamcalib(camera: Camera, lens: Scaramuzza) -> str:
    """The toolbox's own readers project with the inverse polynomial: ρ from the ray's elevation."""
    radii = np.linspace(0.5, np.hypot(camera.width, camera.height) / 2, 500)
    elevations = np.arctan(Polynomial(lens.polynomial)(radii) / radii)
    rising = np.cumprod(np.diff(elevations, prepend=-np.inf) > 0).astype(bool)
    inverse = Polynomial.fit(elevations[rising], radii[rising], _INVERSE_DEGREE).convert().coef
    rows = {
        "direct polynomial, after its length": [len(lens.polynomial), *lens.polynomial],
        "inverse polynomial, after its length": [len(inverse), *inverse],
        "centre: row and column, from 0": [lens.cy, lens.cx],
        "affine parameters: c, d, e": lens.affine,
        "image size: height and width": [camera.height, camera.width],
    }
    return "".join(
        f"#{title}\n\n{' '.join(f'{value:.12g}' for value in row)}\n\n"
        for title, row in rows.items()
    )
