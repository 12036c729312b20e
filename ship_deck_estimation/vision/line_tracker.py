"""Follows the deck's lines from image to image: predict, measure edges, refine the pose."""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.arrays import Array, Mask
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.recordings.samples import ImageSample
from ship_deck_estimation.vision.deck_frame import MAX_SIGMA, DeckFrame
from ship_deck_estimation.vision.edges import measure_lines
from ship_deck_estimation.vision.flow import plane_motion
from ship_deck_estimation.vision.line_map import LineMap, View
from ship_deck_estimation.vision.lines import Lines
from ship_deck_estimation.vision.rotation_fit import fit_rotation

# Beyond this a deck in a seaway has left the reach of both extrapolation and optical flow.
_MAX_GAP_S = 0.7
_MAX_EXTRAPOLATION_S = 0.15
# Shares of the edge length of the last image: below the first, a better prediction is tried; below
# the second, the lines are lost.
_DOUBTFUL_SHARE = 0.8
_LOST_SHARE = 0.4
_MIN_LINES_PER_AXIS = 2
# A detected line is taken in if it misses an axis by less than this and twice its own sigma.
_ENTRY_TOLERANCE = math.radians(0.4)
_MERGE_EVERY = 8  # images


@dataclass(frozen=True)
class _Match:
    found: Mask
    frame: DeckFrame
    view: View

    @property
    def length_px(self) -> float:
        return float(self.frame.fit.inliers @ self.frame.lines.lengths_px)


class LineTracker:
    """One lock on the deck, from a detection until the lines are lost."""

    def __init__(self, sample: ImageSample, camera: Camera, detected: DeckFrame) -> None:
        self.camera = camera
        self._map = LineMap()
        self._sample = sample
        self._images = 0
        self._spin: Array = np.zeros(3)
        self._velocity: Array = np.zeros(3)
        # The map's origin is amid the lines, where an error of rotation moves it least.
        lines, R = detected.lines, detected.fit.R
        centre = (
            (detected.fit.inliers * (detected.fit.axes < 2) * lines.lengths_px) @ lines.middles @ R
        )
        self.view = View(R, centre / centre[2])
        self.add_lines(lines)

    @property
    def anchor(self) -> Array:
        """(3,): the map's origin in the camera frame."""
        return -self.view.R @ self.view.position

    @property
    def length_px(self) -> float:
        """How much edge the last image showed."""
        return self._map.length_px

    def add_lines(self, lines: Lines) -> None:
        """Take in the lines of the last image that run along the deck's axes."""
        misses = lines.misalignments(self.view.R.T[:2])
        along = misses.min(axis=1) < _ENTRY_TOLERANCE + 2 * lines.sigmas
        self._map.add(lines[along], misses[along].argmin(axis=1), self.view, self.camera.focal_px)
        self._images = 0

    def update(self, sample: ImageSample) -> DeckFrame | None:
        """The deck in this image, or None if its lines were not found; then nothing changes."""
        dt = sample.t - self._sample.t
        if not 0 <= dt <= _MAX_GAP_S or not len(self._map):
            return None
        match = self._search(sample, dt)
        if match is None or match.length_px < _LOST_SHARE * self.length_px:
            return None

        if dt > 0:
            self._spin = so3.log(match.view.R @ self.view.R.T) / dt
            self._velocity = (match.view.position - self.view.position) / dt
        self._sample, self.view = sample, match.view
        frame, focal_px = match.frame, self.camera.focal_px
        self._map.update(match.found, frame.lines, frame.fit.inliers, self.view, focal_px)
        if self._images % _MERGE_EVERY == 0:
            self._map.merge_twins(self.view, focal_px)
        self._images += 1
        return frame

    def _search(self, sample: ImageSample, dt: float) -> _Match | None:
        ahead = View(
            so3.exp(self._spin * dt) @ self.view.R, self.view.position + self._velocity * dt
        )
        # Planks repeat, so a poor prediction can fit well, one plank off.
        predictable = dt == 0 or (dt < _MAX_EXTRAPOLATION_S and self._velocity.any())
        match = self._match(sample, ahead.homography) if predictable else None
        if match and match.length_px >= _DOUBTFUL_SHARE * self.length_px:
            return match

        motion = plane_motion(self._sample.image, sample.image, self.camera)
        homography = ahead.homography if motion is None else motion @ self.view.homography
        second = self._match(sample, homography)
        return max(filter(None, (match, second)), key=lambda each: each.length_px, default=None)

    def _match(self, sample: ImageSample, homography: Array) -> _Match | None:
        edges = measure_lines(sample.image, self.camera, self._map.expected_ends(homography))
        axes = self._map.axes[edges.found]
        if np.bincount(axes, minlength=2).min() < _MIN_LINES_PER_AXIS:
            return None
        x, y = (homography[:, :2] / np.linalg.norm(homography[:, :2], axis=0)).T
        R = so3.nearest_rotation(np.column_stack([x, y, np.zeros(3)]))
        fit = fit_rotation(R, edges.lines, axes)
        held = np.bincount(axes, fit.inliers).min() > _MIN_LINES_PER_AXIS - 0.5
        if not (held and fit.covariance.trace() < MAX_SIGMA**2):
            return None
        origin = homography[:, 2] / np.linalg.norm(homography[:, :2], axis=0).mean()
        guess = View(fit.R, -origin @ fit.R)
        view = self._map.locate(edges.found, edges.lines, fit.inliers, guess, self.camera.focal_px)
        return _Match(edges.found, DeckFrame(fit, edges.lines, edges.lines), view)
