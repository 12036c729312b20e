"""An ArUco grid board on the deck, as an independent measure of the deck's pose."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from ship_deck_estimation.arrays import Array, Mask


@dataclass(frozen=True)
class Board:
    """Markers numbered from 0 in reading order. As printed, x is to the right and y is up."""

    columns: int
    rows: int
    marker_m: float
    gap_m: float
    dictionary: str = "4X4_50"

    def corners(self) -> Array:
        """(markers, 4, 3) about the board's centre, each clockwise from its top left."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        places = [column - (self.columns - 1) / 2, (self.rows - 1) / 2 - row, 0 * row]
        centres = (self.marker_m + self.gap_m) * np.column_stack(places)
        square = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]])
        return centres[:, None] + self.marker_m / 2 * square

    def cells(self, marker: int) -> Mask:
        """Which of a marker's cells are white, its black border included, as printed."""
        codes = self._codes()
        draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
        return draw(codes, marker, codes.markerSize + 2) > 0

    def _codes(self) -> Any:
        return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{self.dictionary}"))
