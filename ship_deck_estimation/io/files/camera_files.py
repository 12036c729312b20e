"""Lens calibrations on disk: ROS camera YAML, Kalibr's camchain and OCamCalib's results."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import (
    baseline,
    check_camera_matrix,
    is_rectified,
    lens_from_matrix,
)
from ship_deck_estimation.cameras.lenses import Lens, Mei, Pinhole, Scaramuzza
from ship_deck_estimation.cameras.rectification import rectified_lens
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.text_files import read_text
from ship_deck_estimation.io.files.yaml_files import MAX_YAML_BYTES, read_yaml, require

_OCAMCALIB_ROWS = (
    "the direct polynomial",
    "the inverse polynomial",
    "the centre's row and column",
    "the affine parameters c, d and e",
    "the image's height and width",
)


def read_camera(path: Path, names: Sequence[str] = ()) -> Camera:
    """The camera in a file, whose content shows its format.

    Of a camchain with several cameras, the one whose key or `rostopic` is among `names`. The
    last name is the images' topic: if those are rectified, so is the camera.
    """
    lines = enumerate(read_text(path, MAX_YAML_BYTES).split("\n"), start=1)
    rows = [(number, words) for number, line in lines if (words := line.split("#")[0].split())]
    if rows and rows[0][1][0].isdigit():
        return _from_ocamcalib(rows, path)
    document = read_yaml(path)
    chain = {
        str(key): entry
        for key, entry in document.items()
        if isinstance(entry, dict) and ("intrinsics" in entry or "camera_model" in entry)
    }
    try:
        camera = _from_kalibr(_choose(chain, names)) if chain else _from_ros(document)
        if names and is_rectified(names[-1]) and "R_rectified_camera" not in document:
            camera = _rectified(camera, document, names[-1])
        return replace(camera, cropped=document.get("cropped") is True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_ros(document: dict[str, Any]) -> Camera:
    matrix = _numbers(document, "camera_matrix", 9).reshape(3, 3)
    check_camera_matrix(matrix, "camera_matrix")
    distortion = _numbers(document, "distortion_coefficients")
    # OpenCV writes no model's name. Four coefficients could be a pinhole's or a fisheye's.
    if len(distortion) == 4:
        require(document, "distortion_model", "The camera")
    lens = lens_from_matrix(matrix, str(document.get("distortion_model") or ""), distortion)
    if "R_rectified_camera" in document:
        lens = rectified_lens(lens, _numbers(document, "R_rectified_camera", 9).reshape(3, 3))
    width, height = (_numbers(document, key, 1)[0] for key in ("image_width", "image_height"))
    P = _numbers(document, "projection_matrix", 12) if "projection_matrix" in document else [0] * 12
    return replace(_camera(width, height, lens), baseline_m=baseline(np.array(P)))


def _rectified(camera: Camera, document: dict[str, Any], topic: str) -> Camera:
    if "projection_matrix" in document:
        matrix = _numbers(document, "projection_matrix", 12).reshape(3, 4)[:, :3]
        check_camera_matrix(matrix, "projection_matrix")
        R = _numbers({"rectification_matrix": np.eye(3)} | document, "rectification_matrix", 9)
        lens = rectified_lens(lens_from_matrix(matrix, "", np.zeros(0)), R.reshape(3, 3))
        return replace(camera, lens=lens, rectified=True)
    if not isinstance(camera.lens, Pinhole) or any(camera.lens.distortion):
        raise InputError(
            f"{topic} is rectified, but this lens distorts: add the projection_matrix that the "
            "images were rectified to, or choose the raw images."
        )
    return replace(camera, rectified=True)


def _choose(chain: dict[str, dict[str, Any]], names: Collection[str]) -> dict[str, Any]:
    by_topic = [entry for entry in chain.values() if str(entry.get("rostopic")) in names]
    by_key = [entry for key, entry in chain.items() if key in names]
    chosen = by_topic or by_key or list(chain.values())
    if len(chosen) > 1:
        raise InputError(
            f"It holds the cameras {', '.join(chain)}: keep one, or set each one's rostopic to "
            "its image topic."
        )
    return chosen[0]


def _from_kalibr(entry: dict[str, Any]) -> Camera:
    model = require(entry, "camera_model", "The camera")
    if model not in ("pinhole", "omni"):
        raise InputError(f"The camera_model {model!r} is not supported: use pinhole or omni.")
    *xi, fx, fy, cx, cy = _numbers(entry, "intrinsics", 5 if model == "omni" else 4).tolist()
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    check_camera_matrix(matrix, "K")
    name = str(require(entry, "distortion_model", "The camera"))
    distortion = np.zeros(0) if name == "none" else _numbers(entry, "distortion_coeffs")
    lens = lens_from_matrix(matrix, name, distortion)
    if model == "omni":
        if not isinstance(lens, Pinhole) or xi[0] < 0:
            raise InputError("An omni camera takes xi >= 0 and the distortion radtan or none.")
        lens = Mei(fx, fy, cx, cy, lens.distortion, xi=xi[0])
    width, height = _numbers(entry, "resolution", 2)
    return _camera(width, height, lens)


def _from_ocamcalib(rows: list[tuple[int, list[str]]], path: Path) -> Camera:
    if len(rows) != len(_OCAMCALIB_ROWS):
        raise InputError(
            f"{path} has {len(rows)} rows of numbers where OCamCalib writes five: export "
            "calib_results.txt again."
        )
    values = []
    for (number, words), meaning, count in zip(rows, _OCAMCALIB_ROWS, (0, 0, 2, 3, 2), strict=True):
        row = _floats(words)
        if row is None or len(row) != (count or row[0] + 1):  # a polynomial starts with its length
            raise InputError(f"{path}, line {number} is not {meaning}: export the file again.")
        values.append(row.tolist())
    (_, *polynomial), _, (cy, cx), (c, d, e), (height, width) = values
    if not polynomial or polynomial[0] >= 0 or c - d * e <= 0:
        raise InputError(
            f"{path} describes a mirrored image (the polynomial must start below zero, and "
            "c - d e be above it): calibrate the lens again."
        )
    lens = Scaramuzza(tuple(polynomial), cx, cy, (c, d, e))
    return replace(_camera(width, height, lens), cropped=True)  # A mirror may sit anywhere.


def _camera(width: float, height: float, lens: Lens) -> Camera:
    if min(width, height) < 1 or width % 1 or height % 1:
        raise InputError(f"The image size is {width:g}x{height:g}: give it in whole pixels.")
    return Camera(int(width), int(height), lens)


def _numbers(mapping: dict[str, Any], key: str, count: int | None = None) -> Array:
    """A number, a list, or a matrix that holds its list under `data`."""
    value = require(mapping, key, "The camera")
    numbers = _floats(require(value, "data", f"'{key}'") if isinstance(value, dict) else value)
    if numbers is None or count not in (None, len(numbers)):
        wanted = "a number" if count == 1 else f"{count or 'a list of'} finite numbers"
        raise InputError(f"'{key}' must hold {wanted}: fix it.")
    return numbers


def _floats(value: Any) -> Array | None:
    try:
        numbers = np.array(value, dtype=np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        return None
    return numbers if np.isfinite(numbers).all() else None
