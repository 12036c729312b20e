"""The full detection: one image in, the deck's rotation out, with no memory of earlier images."""

from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.vision.deck_frame import DeckFrame, fit_deck_frame
from ship_deck_estimation.vision.linkage import cluster_directions
from ship_deck_estimation.vision.segments import detect_segments, merge_collinear

# Two for each of two vanishing points.
_MIN_LINES = 4
# Beyond the longest few hundred, lines are texture.
_MAX_LINES = 500


@dataclass(frozen=True)
class DetectionSettings:
    """The search for vanishing points."""

    hypotheses: int = setting(200, "", "Vanishing points tried by J-linkage.", low=10, high=10_000)
    merge_tolerance_px: float = setting(
        1.0, "px", "Segments this near one line are merged into it.", low=0.0, high=10.0
    )
    seed: int = setting(0, "", "Seed for the random choice of hypotheses.", low=0)


def detect_deck(
    image: GrayImage,
    camera: Camera,
    settings: DetectionSettings | None = None,
    up: Array | None = None,
) -> DeckFrame | Miss:
    """The deck's rotation in the camera frame (Holen et al. 2021, section 4).

    `up` (3,) is a rough direction against gravity, if one is known: then a wall is never the deck.
    """
    settings = settings or DetectionSettings()
    camera.check_image_size(image.shape)
    tolerance = settings.merge_tolerance_px / camera.focal_px
    lines = merge_collinear(detect_segments(image, camera), tolerance)[:_MAX_LINES]
    if len(lines) < _MIN_LINES:
        return Miss("no straight lines", lines.ends)
    directions = cluster_directions(
        lines, settings.hypotheses, np.random.default_rng(settings.seed)
    )
    return fit_deck_frame(directions, lines, up)
