"""Carries a detection's lines along with the patches' plane, and measures them in later images."""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.geometry.quarter_turns import nearest_turn
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.vision.deck_frame import MAX_SIGMA, DeckFrame, support
from ship_deck_estimation.vision.edges import Edges, measure_lines
from ship_deck_estimation.vision.rotation_fit import fit_rotation

_MAX_LINES = 200
# A line counts towards the rotation if it misses an axis by less than this plus twice its sigma.
_AXIS_TOLERANCE = math.radians(0.8)
_MIN_LINES_PER_AXIS = 2
# A detected frame replaces the tracked one if it has this much more support.
_TAKEOVER_MARGIN = 1.4
_SAME_FRAME = math.radians(3.0)


@dataclass(frozen=True)
class TrackedLines:
    """The rays to the lines' ends (N, 2, 3), and `R_camera_deck` if they have a Manhattan frame."""

    ends: Array
    R: Array | None

    @classmethod
    def of(cls, detected: DeckFrame | Miss, tracked_R: Array | None) -> "TrackedLines":
        """From a detection. `tracked_R` is the frame so far, in the same image."""
        if isinstance(detected, Miss):
            ends = np.zeros((0, 2, 3)) if detected.line_ends is None else detected.line_ends
            return cls(ends[:_MAX_LINES], tracked_R)
        R = detected.fit.R
        if tracked_R is not None:
            R = nearest_turn(R, tracked_R)
            detected_score, tracked_score = support(np.array([R, tracked_R]), detected.candidates)
            if (
                so3.angle(R.T @ tracked_R) > _SAME_FRAME
                and detected_score < _TAKEOVER_MARGIN * tracked_score
            ):
                R = tracked_R
        return cls(detected.candidates.ends[:_MAX_LINES], R)

    def moved(self, motion: Array) -> "TrackedLines":
        """As seen after the plane has moved by a homography (3, 3) of rays."""
        R = self.R
        if R is not None:
            x, y = unit((motion @ R).T[:2])
            R = so3.nearest_rotation(np.column_stack([x, y, np.zeros(3)]))
        return TrackedLines(unit(self.ends @ motion.T), R)

    def measure(self, image: GrayImage, camera: Camera) -> tuple[Edges, DeckFrame | None]:
        """The lines as this image shows them, and their Manhattan frame, if determined."""
        edges = measure_lines(image, camera, self.ends)
        if self.R is None:
            return edges, None
        misses = edges.lines.misalignments(self.R.T[:2])
        along = misses.min(axis=1) < _AXIS_TOLERANCE + 2 * edges.lines.sigmas
        lines, axes = edges.lines[along], misses[along].argmin(axis=1)
        if np.bincount(axes, minlength=2).min() < _MIN_LINES_PER_AXIS:
            return edges, None
        fit = fit_rotation(self.R, lines, axes)
        has_both_axes = np.bincount(axes, fit.inliers).min() > _MIN_LINES_PER_AXIS - 0.5
        is_determined = has_both_axes and fit.covariance.trace() < MAX_SIGMA**2
        return edges, DeckFrame(fit, lines, edges.lines) if is_determined else None
