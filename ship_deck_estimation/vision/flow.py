"""The deck's rough motion between two images, for when it cannot be extrapolated."""

import cv2

from ship_deck_estimation.cameras.binning import downsample
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.vision.patches import fit_homography

_MAX_PIXELS = 150_000
_CORNERS = 150
_TOLERANCE_PX = 0.7


def plane_motion(before: GrayImage, after: GrayImage, camera: Camera) -> Array | None:
    """The homography (3, 3) from rays before to rays after, of the plane with the most corners."""
    before, _ = downsample(before, camera, _MAX_PIXELS)
    after, camera = downsample(after, camera, _MAX_PIXELS)
    # Optical flow takes the exposure to be constant.
    after = cv2.convertScaleAbs(after, alpha=before.mean() / max(after.mean(), 1.0))
    corners = cv2.goodFeaturesToTrack(before, _CORNERS, qualityLevel=0.005, minDistance=12)
    if corners is None:
        return None
    moved, followed, _ = cv2.calcOpticalFlowPyrLK(before, after, corners, None, winSize=(15, 15))
    rays = [camera.rays(each.reshape(-1, 2)[followed.ravel() == 1]) for each in (corners, moved)]
    return fit_homography(rays[0], rays[1], _TOLERANCE_PX / camera.focal_px)
