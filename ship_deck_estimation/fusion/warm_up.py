"""Compiles the tracker's hot loops, or loads them from the cache, before the first real sample.

Each function runs a stage on a second of a still deck, seen from straight above.
"""

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.estimates import Features, ImagePoints, RotationMeasurement
from ship_deck_estimation.fusion.deck_filter import DeckFilter
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.features import image_points

_CAMERA = Camera(320, 240, Pinhole(250.0, 250.0, 160.0, 120.0))
_R_CAMERA_DECK = np.diag([1.0, -1.0, -1.0])
_T_CAMERA_LIDAR = np.eye(4)[:, [2, 0, 1, 3]].copy()
_HEIGHT_M = 10.0
_UP = np.array([0.0, 0.0, 9.81])


def warm_up() -> None:
    """Every loop that tracking can reach."""
    warm_up_vision()
    warm_up_filter()


def warm_up_vision() -> None:
    """Detect and track a grid."""
    rows, columns = np.indices((_CAMERA.height, _CAMERA.width))
    finder = DeckFinder()
    finder.beam = _T_CAMERA_LIDAR[:3, 0].copy()
    for step in range(3):
        # The brightness changes, or the camera would pass for frozen.
        grid = np.where((rows % 40 < 8) | (columns % 40 < 8), 50, 200 + step).astype(np.uint8)
        finder.update(ImageSample(step / 10, grid), _CAMERA)


def warm_up_filter() -> None:
    """Filter the samples of all four sensors."""
    aligned = Mount(np.eye(4))
    stage = DeckFilter(Mounts(Mount(_T_CAMERA_LIDAR), aligned, aligned))
    features = _grid_features()
    for step in range(50):
        t = step / 50
        stage.add_crane_imu(ImuSample(t, np.zeros(3), _R_CAMERA_DECK @ _UP))
        stage.add_deck_imu(ImuSample(t, np.zeros(3), _UP))
        stage.add_range(RangeSample(t, _HEIGHT_M))
        if step % 5 == 0:
            covariance = 1e-6 * np.eye(3)
            stage.add_sighting(
                RotationMeasurement(t, _R_CAMERA_DECK, covariance, None, 0, features)
            )
            stage.estimate(t + 0.01)
            stage.problems()


def _grid_features() -> Features:
    """The corners and the sides of a square."""
    corners = unit(np.array([[1.0, 1, 4], [-1, 1, 4], [-1, -1, 4], [1, -1, 4]]))

    def points(first_id: int, rays: Array) -> ImagePoints:
        return image_points(_CAMERA, first_id + np.arange(4), rays, np.full(4, 1e-3))

    return Features(points(0, corners), points(4, corners), points(4, np.roll(corners, 1, axis=0)))


if __name__ == "__main__":
    warm_up()
