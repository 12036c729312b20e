"""An ArUco grid board on the deck, which gives an independent measurement of the deck's pose.

Garrido-Jurado et al., Pattern Recognition 47(6), 2014. OpenCV renamed this part of its API in 4.7.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Mask
from ship_deck_estimation.vision.planar_pose import planar_pose

_SIZE = r"(\d{1,3}(?:\.\d*)?|\.\d+)"
_LAYOUT = re.compile(
    rf"(\d{{1,3}})x(\d{{1,3}}):{_SIZE}:{_SIZE}(?::(?:DICT_)?(\w+))?", re.IGNORECASE
)
_MIN_MARKERS = 4
# A marker with a larger reprojection error is misread, or partly covered.
_STRAY_PX = 1.5
# PnP uses a pinhole's image plane, so rays with a smaller cosine to the optical axis are left out.
_LEAST_FORWARD = 0.2


@dataclass(frozen=True)
class Board:
    """Markers numbered from 0 in reading order. As printed, x is to the right and y is up."""

    columns: int
    rows: int
    marker_m: float
    gap_m: float
    dictionary: str = "4X4_50"

    @classmethod
    def parse(cls, text: str) -> "Board":
        """From `COLUMNSxROWS:MARKER:GAP[:DICTIONARY]`, with sizes in metres."""
        match = _LAYOUT.fullmatch(text)
        if match is None or float(match[3]) * float(match[4]) == 0:
            raise InputError(
                f"'{text}' is not a board: write COLUMNSxROWS:MARKER:GAP[:DICTIONARY] in metres, "
                "as in 5x7:0.6:0.15:4X4_50."
            )
        sizes = int(match[1]), int(match[2]), float(match[3]), float(match[4])
        board = cls(*sizes, match[5] or cls.dictionary)
        codes = len(_dictionary(board.dictionary).bytesList)
        if min(board.columns, board.rows) < 2 or board.columns * board.rows > codes:
            raise InputError(
                f"The board has {board.columns}x{board.rows} markers: use two rows and columns "
                f"or more, and with the dictionary {board.dictionary} at most {codes} markers."
            )
        return board

    def corners(self) -> Array:
        """(markers, 4, 3) about the board's centre, each clockwise from its top left."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        places = [column - (self.columns - 1) / 2, (self.rows - 1) / 2 - row, 0 * row]
        centres = (self.marker_m + self.gap_m) * np.column_stack(places)
        square = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]])
        return centres[:, None] + self.marker_m / 2 * square

    def cells(self, marker: int) -> Mask:
        """Which of a marker's cells are white, its black border included, as printed."""
        codes = _dictionary(self.dictionary)
        draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
        return draw(codes, marker, codes.markerSize + 2) > 0


class BoardFinder:
    """An image goes in; the board's pose, or the reason for none, comes out."""

    def __init__(self, board: Board) -> None:
        self._corners = board.corners()
        self._detect = _detector(_dictionary(board.dictionary))
        self._least = max(_MIN_MARKERS, len(self._corners) // 3)

    def find(self, image: GrayImage, camera: Camera) -> Array | Miss:
        """`T_camera_board` (4, 4), from the corners of at least a third of the markers."""
        camera.check_image_size(image.shape)
        found, ids, _ = self._detect(image)
        if ids is None:
            return Miss("too few markers")
        pixels, ids = np.reshape(found, (-1, 4, 2)), ids.ravel()
        rays = camera.rays(pixels.reshape(-1, 2)).reshape(-1, 4, 3)
        used = (ids < len(self._corners)) & (rays[..., 2] > _LEAST_FORWARD).all(axis=1)
        if used.sum() < self._least:
            return Miss("too few markers")

        points, rays = self._corners[ids[used]], rays[used]
        least = max(self._least, 0.7 * len(points))
        # The centres of a single row or column would not fix the rotation about it.
        while len(points) >= least and np.ptp(points[:, 0, :2], axis=0).all():
            pose = planar_pose(points.reshape(-1, 3), rays.reshape(-1, 3))
            seen = se3.rotate(pose[:3, :3], points) + pose[:3, 3]
            seen /= np.linalg.norm(seen, axis=-1, keepdims=True)
            residuals_px = camera.focal_px * np.linalg.norm(seen - rays, axis=-1).max(axis=1)
            if residuals_px.max() < _STRAY_PX:
                return _refine_on_centres(pose, points, rays)
            kept = np.arange(len(points)) != residuals_px.argmax()
            points, rays = points[kept], rays[kept]
        return Miss("the markers do not lie as the layout says")


def _refine_on_centres(pose: Array, points: Array, rays: Array) -> Array:
    """Blur rounds the corners off, so markers look small and far. Their centres stay in place."""
    crossings = np.cross(np.cross(rays[:, 0], rays[:, 2]), np.cross(rays[:, 1], rays[:, 3]))
    return planar_pose(points.mean(axis=1), crossings, start=pose)


def _dictionary(name: str) -> Any:
    if not hasattr(cv2, "aruco"):
        raise InputError("This OpenCV has no ArUco module: install version 4.7 or later.")
    code = getattr(cv2.aruco, f"DICT_{name.upper()}", None)
    if code is None:
        raise InputError(f"OpenCV has no dictionary '{name}': give one such as 4X4_50 or 6X6_250.")
    return cv2.aruco.getPredefinedDictionary(code)


def _detector(codes: Any) -> Callable[[GrayImage], Any]:
    modern = hasattr(cv2.aruco, "ArucoDetector")
    parameters = cv2.aruco.DetectorParameters() if modern else cv2.aruco.DetectorParameters_create()
    parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    # The default window of 11 px reaches into the neighbours of a marker seen from a crane.
    parameters.cornerRefinementWinSize = 2
    if hasattr(parameters, "relativeCornerRefinmentWinSize"):
        parameters.relativeCornerRefinmentWinSize = 1.0  # Or newer releases shrink it further.
    if modern:
        return cv2.aruco.ArucoDetector(codes, parameters).detectMarkers
    return lambda image: cv2.aruco.detectMarkers(image, codes, parameters=parameters)
