"""Looks for a patch all over an ellipse, by normalised cross-correlation."""

import cv2
import numpy as np

from calibration_nodes.odometry.patches import RADIUS_PX
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Mask

_SAME_PEAK_PX = 3  # A second place counts only if it is further than this from the best.
_CLEARLY_WORSE = 1.5  # least ratio of (1 - correlation) between the second best place and the best


def search_ellipses(
    image: GrayImage, patches: GrayImage, pixels: Array, warps: Array, ellipses: Array
) -> tuple[Array, Array]:
    """The best places (n, 2), to a whole step of each patch, and their correlations (n,).

    An ellipse (2, 2) is the square of its half axes, around the pixel. The correlation is -1
    where another place fits nearly as well, as in a row of windows.
    """
    to_patch = np.linalg.inv(warps)
    ellipses = to_patch @ ellipses @ to_patch.swapaxes(1, 2)
    pixels, correlations = pixels.copy(), np.full(len(pixels), -1.0)
    for i, (warp, ellipse) in enumerate(zip(warps, ellipses, strict=True)):
        reach = np.sqrt(np.diag(ellipse)).astype(int)
        # The image in the patch's own axes. Beyond the border, the border is repeated.
        area = cv2.warpAffine(
            image,
            np.column_stack([warp, pixels[i] - warp @ (reach + RADIUS_PX)]),
            (2 * (reach + RADIUS_PX) + 1).tolist(),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )
        scores = cv2.matchTemplate(area, patches[i, 1:-1, 1:-1], cv2.TM_CCOEFF_NORMED)
        scores[_outside(ellipse, *reach)] = -1.0
        _, best, _, place = cv2.minMaxLoc(scores)
        peak = np.add.outer([-_SAME_PEAK_PX, _SAME_PEAK_PX], place).tolist()
        cv2.rectangle(scores, *peak, -1.0, cv2.FILLED)
        if 1 - scores.max() > _CLEARLY_WORSE * (1 - best) + 1e-4:  # beyond float32's rounding
            correlations[i] = best
        pixels[i] += warp @ (place - reach)
    return pixels, correlations


def _outside(ellipse: Array, wide: int, high: int) -> Mask:
    """(2 high + 1, 2 wide + 1) the places that the ellipse does not touch."""
    x, y = np.arange(-wide, wide + 1), np.arange(-high, high + 1)[:, None]
    lean = ellipse[0, 1] / ellipse[1, 1]
    squares = (ellipse[0, 0] - lean * ellipse[0, 1]) * (1 - y * y / ellipse[1, 1])
    return np.abs(x - lean * y) > np.sqrt(np.maximum(squares, 0.0)) + 0.5
