"""Compiles the tracker's hot loops, or loads them from the cache, before the first real sample.

Each function runs a stage on a still deck, seen from straight above.
"""

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.estimation.history import roughness
from ship_deck_estimation.fusion.deck_filter import DeckFilter
from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.features import Features

_CAMERA = Camera(320, 240, Pinhole(250.0, 250.0, 160.0, 120.0))
_R_CAMERA_DECK = np.diag([1.0, -1.0, -1.0])
_T_CAMERA_LIDAR = np.eye(4)[:, [2, 0, 1, 3]].copy()
_HEIGHT_M = 10.0
_UP = np.array([0.0, 0.0, 9.81])


def warm_up() -> None:
    """Compile every loop that tracking can reach."""
    warm_up_vision()
    warm_up_filter()


def warm_up_vision() -> None:
    """Follow a grid's corners, and detect and measure its lines."""
    rows, columns = np.indices((_CAMERA.height, _CAMERA.width))
    grid = np.where((rows % 40 < 8) | (columns % 40 < 8), 50, 200).astype(np.uint8)
    finder = DeckFinder()
    for step in range(3):
        finder.update(ImageSample(step / 3, grid), _CAMERA)


def warm_up_filter() -> None:
    """Start a map from lines, and filter the samples of all four sensors."""
    aligned = Mount(np.eye(4))
    stage = DeckFilter(Mounts(Mount(_T_CAMERA_LIDAR), aligned, aligned))
    pixels = 40.0 + 50 * np.indices((4, 4)).reshape(2, -1).T
    ids, covariances = np.arange(len(pixels)), np.tile(0.01 * np.eye(2), (len(pixels), 1, 1))
    lines = np.concatenate(
        [pixels.reshape(4, 4, 2)[:, ::3], pixels.reshape(4, 4, 2)[::3].swapaxes(0, 1)]
    )
    seen = _CAMERA, ids, pixels, covariances, lines, np.full((len(lines), 2), 0.1)
    for step in range(60):
        t = step / 25
        stage.add_crane_imu(ImuSample(t, np.zeros(3), _R_CAMERA_DECK @ _UP))
        stage.add_deck_imu(ImuSample(t, np.zeros(3), _UP))
        stage.add_range(RangeSample(t, _HEIGHT_M))
        if step % 10 == 0:
            rotation = RotationMeasurement(t, _R_CAMERA_DECK, 1e-6 * np.eye(3))
            stage.add_features(Features(t, *seen, rotation))
            stage.estimate(t + 0.01)
    roughness(np.arange(16.0).reshape(4, 4), np.inf, 0)  # The sensors' checks call it on its own.


if __name__ == "__main__":
    warm_up()
