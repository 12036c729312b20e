"""Compiles the tracker's hot loops, or loads them from the cache, before the first real sample."""

import numpy as np

from ship_deck_estimation.attitude.attitude_filter import AttitudeFilter
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.estimates import AttitudeEstimate, RotationMeasurement, State
from ship_deck_estimation.position.range_filter import RangeFilter
from ship_deck_estimation.position.settings import RangeSettings
from ship_deck_estimation.samples import ImageSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.vision.deck_finder import DeckFinder

# The deck's normal points back along the camera's x axis, and so against an unturned lidar's beam.
_R_CAMERA_DECK = np.array([[0.0, 0.0, -1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 0.0]])
_COVARIANCE = 1e-6 * np.eye(3)


def warm_up_vision() -> None:
    """Detect and track a grid."""
    rows, columns = np.indices((240, 320))
    grid = np.where((rows % 40 < 8) | (columns % 40 < 8), 50, 200).astype(np.uint8)
    finder, camera = DeckFinder(), Camera(320, 240, Pinhole(250.0, 250.0, 160.0, 120.0))
    for t in (0.0, 0.1):
        finder.update(ImageSample(t, grid), camera)


def warm_up_attitude() -> None:
    """Filter one sighting."""
    stage = AttitudeFilter()
    stage.add_sighting(RotationMeasurement(0.0, _R_CAMERA_DECK, _COVARIANCE))
    stage.estimate(0.1)


def warm_up_range() -> None:
    """Filter one reading."""
    stage = RangeFilter(RangeSettings(), Mounts(Mount(np.eye(4))))
    stage.add_range(RangeSample(0.0, 10.0))
    for t in (0.0, 0.1):
        stage.update(
            AttitudeEstimate(t, _R_CAMERA_DECK, _COVARIANCE, np.zeros(3), State.TRACKING, True)
        )


if __name__ == "__main__":
    warm_up_vision()
    warm_up_attitude()
    warm_up_range()
