"""Follows the deck's patches and lines from image to image: predict, measure, refine the pose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimates import Features
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.samples import ImageSample
from ship_deck_estimation.vision import patches as patch
from ship_deck_estimation.vision.deck_frame import MAX_SIGMA, DeckFrame
from ship_deck_estimation.vision.edges import Edges, measure_lines
from ship_deck_estimation.vision.features import image_points
from ship_deck_estimation.vision.flow import plane_motion
from ship_deck_estimation.vision.keyframes import Keyframe
from ship_deck_estimation.vision.line_map import LineMap, View
from ship_deck_estimation.vision.lines import Lines
from ship_deck_estimation.vision.rotation_fit import fit_rotation

# Beyond this a deck in a seaway has left the reach of both extrapolation and optical flow.
_MAX_GAP_S = 0.7
_MAX_EXTRAPOLATION_S = 0.15
# Shares of what the last image showed: below the first, a better prediction is tried; below the
# second, the lines are lost.
_POOR_SHARE = 0.8
_LOST_SHARE = 0.4
_MIN_LINES_PER_AXIS = 2
# The lines of each axis together give its direction this well. A hull's side with streaks of foam
# across it does not, and a deck does ten times better.
_AXIS_SIGMA = math.radians(0.05)
# A detected line is taken in if it misses an axis by less than this and twice its own sigma.
_ENTRY_TOLERANCE = math.radians(0.8)
_MERGE_EVERY = 8  # images
# Patches are added when this share is left, but not sooner or later than these times.
_THINNED_SHARE, _REFILL_S = 0.85, (0.25, 1.0)
# Water has corners too. Patches are cut amid the lines that are straighter than its streaks.
_STRAIGHT_SIGMA = math.radians(0.1)


@dataclass(frozen=True)
class _Match:
    edges: Edges
    frame: DeckFrame
    view: View

    @property
    def length_px(self) -> float:
        return float(self.frame.fit.inliers @ self.frame.lines.lengths_px)


class LineTracker:
    """One track of the deck, from a detection until the lines are lost."""

    def __init__(
        self, sample: ImageSample, camera: Camera, detected: DeckFrame, ids: Iterator[int]
    ) -> None:
        self.camera = camera
        self.features: Features | None = None
        """What the last image showed."""
        self._ids, self._map = ids, LineMap(ids)
        self._sample, self._smooth = sample, sample.image
        self._images = 0
        self._spin: Array = np.zeros(3)
        self._velocity: Array = np.zeros(3)
        # The map's origin is amid the lines, where an error of rotation moves it least.
        lines, R = detected.lines, detected.fit.R
        centre = (
            (detected.fit.inliers * (detected.fit.axes < 2) * lines.lengths_px) @ lines.middles @ R
        )
        self.view = View(R, centre / centre[2])
        self.patches = self._cut(np.zeros((0, 2)))
        self._refilled_t, self._refilled_count = -math.inf, 0
        self.add_lines(lines, self.view)

    @property
    def t(self) -> float:
        """The time of the last image that was tracked."""
        return self._sample.t

    def keyframe(self, track: int) -> Keyframe:
        """The last image, as it would be remembered."""
        return Keyframe(self._smooth, self.camera, self.patches, self.view.homography, track)

    def adopt(self, recognised: patch.Patches) -> None:
        """Follow these patches of the last image too, in place of the most crowded."""
        new = recognised[~np.isin(recognised.ids, self.patches.ids)][: patch.COUNT // 3]
        self.patches = patch.thinned(self.patches, patch.COUNT - len(new), 0.0, None) + new

    @property
    def anchor(self) -> Array:
        """(3,): the map's origin in the camera frame."""
        return -self.view.R @ self.view.position

    @property
    def length_px(self) -> float:
        """How much edge the last image showed."""
        return self._map.length_px

    def add_lines(self, lines: Lines, view: View) -> None:
        """Take in those lines of an image with this view that run along the deck's axes."""
        misses = lines.misalignments(view.R.T[:2])
        along = misses.min(axis=1) < _ENTRY_TOLERANCE + 2 * lines.sigmas
        self._map.add(lines[along], misses[along].argmin(axis=1), view, self.camera.focal_px)
        self._images = 0

    def update(
        self, sample: ImageSample, increment: Array, beam: Array | None = None
    ) -> DeckFrame | None:
        """The deck in this image, or None if its lines were not found; then nothing changes.

        `increment` (3,) is the camera's own rotation since the last image, zero if unknown. One
        patch is kept near the ray `beam` (3,).
        """
        dt = sample.t - self._sample.t
        if not 0 <= dt <= _MAX_GAP_S or not len(self._map):
            return None
        smooth, turned = patch.smoothed(sample.image), so3.exp(-increment) @ self.view.R
        ahead = View(so3.exp(self._spin * dt) @ turned, self.view.position + self._velocity * dt)
        match, patches = self._search(sample, smooth, ahead)
        if match is None or match.length_px < _LOST_SHARE * self.length_px:
            return None

        if dt > 0:
            self._spin = so3.log(match.view.R @ turned.T) / dt
            self._velocity = (match.view.position - self.view.position) / dt
        self._sample, self._smooth, self.view, self.patches = sample, smooth, match.view, patches
        frame, focal_px = match.frame, self.camera.focal_px
        self.features = self._features(match)
        self._map.update(match.edges.found, frame.lines, frame.fit.inliers, self.view, focal_px)
        if self._images % _MERGE_EVERY == 0:
            self._map.merge_twins(self.view, focal_px)
        self._images += 1
        self._refill(frame, beam)
        return frame

    def _search(
        self, sample: ImageSample, smooth: GrayImage, ahead: View
    ) -> tuple[_Match | None, patch.Patches]:
        """Planks repeat, so lines can fit well one plank off. The patches therefore go first."""
        before, dt = self.view.homography, sample.t - self._sample.t

        def attempt(motion: Array) -> patch.PatchMatch:
            return patch.find_patches(smooth, self.camera, self.patches, motion, motion @ before)

        motions = [ahead.homography @ np.linalg.inv(before)]
        found = attempt(motions[0])
        predictable = dt == 0 or (dt < _MAX_EXTRAPOLATION_S and self._velocity.any())
        if not (_holds(found) if self.patches else predictable):
            flow = plane_motion(self._sample.image, sample.image, self.camera)
            if flow is not None:
                motions.insert(0, flow)
                found = max(attempt(flow), found, key=lambda each: len(each.patches))

        best = None
        for motion in motions if found.motion is None else [found.motion, motions[0]]:
            match = self._match(sample, motion @ before)
            if match and (best is None or match.length_px > best.length_px / _POOR_SHARE):
                best = match
            if best and best.length_px >= _POOR_SHARE * self.length_px:
                break
        return best, found.patches

    def _match(self, sample: ImageSample, homography: Array) -> _Match | None:
        edges = measure_lines(sample.image, self.camera, self._map.expected_ends(homography))
        axes = self._map.axes[edges.found]
        if np.bincount(axes, minlength=2).min() < _MIN_LINES_PER_AXIS:
            return None
        x, y = (homography[:, :2] / np.linalg.norm(homography[:, :2], axis=0)).T
        R = so3.nearest_rotation(np.column_stack([x, y, np.zeros(3)]))
        fit = fit_rotation(R, edges.lines, axes)
        held = np.bincount(axes, fit.inliers).min() > _MIN_LINES_PER_AXIS - 0.5
        held &= np.bincount(axes, fit.inliers / edges.lines.sigmas**2).min() > _AXIS_SIGMA**-2
        if not (held and fit.covariance.trace() < MAX_SIGMA**2):
            return None
        origin = homography[:, 2] / np.linalg.norm(homography[:, :2], axis=0).mean()
        guess = View(fit.R, -origin @ fit.R)
        view = self._map.locate(edges.found, edges.lines, fit.inliers, guess, self.camera.focal_px)
        return _Match(edges, DeckFrame(fit, edges.lines, edges.lines), view)

    def _features(self, match: _Match) -> Features:
        edges, patches, camera = match.edges, self.patches, self.camera
        sound = match.frame.fit.inliers > 0.5
        ids, nodes, sigmas = self._map.ids[edges.found], edges.nodes, edges.node_sigmas
        points = image_points(
            camera,
            np.concatenate([patches.ids, ids[sound], ids[sound]]),
            np.concatenate([patches.rays, nodes[sound, 0], nodes[sound, 1]]),
            np.concatenate([patches.sigmas_px / camera.focal_px, *sigmas[sound].T]),
        )
        first, count = len(patches), np.count_nonzero(sound)
        lines = first + np.arange(count)
        return Features(points[np.arange(first)], points[lines], points[lines + count])

    def _refill(self, frame: DeckFrame, beam: Array | None) -> None:
        sigmas = np.where(frame.fit.inliers > 0.5, frame.lines.sigmas, np.inf)
        straight = sigmas <= max(_STRAIGHT_SIGMA, np.sort(sigmas)[2 * _MIN_LINES_PER_AXIS - 1])
        region = patch.hull(self.camera.pixels(frame.lines.ends[straight].reshape(-1, 3)))
        thinned = len(self.patches) < _THINNED_SHARE * self._refilled_count
        if self.t >= self._refilled_t + _REFILL_S[0 if thinned else 1]:
            self.patches = patch.thinned(self.patches, patch.COUNT, patch.spacing_px(region), beam)
            self.patches += self._cut(patch.new_corners(self._smooth, region, self.patches.pixels))
            self._refilled_t, self._refilled_count = self.t, len(self.patches)
        if beam is not None:
            taken = self.patches.pixels
            corner = patch.corner_at_beam(self._smooth, self.camera, beam, region, taken)
            if len(corner):
                self.patches = patch.thinned(self.patches, patch.COUNT - 1, 0.0, None)
                self.patches += self._cut(corner)

    def _cut(self, pixels: Array) -> patch.Patches:
        return patch.Patches.cut(self._smooth, self.camera, self.view.homography, pixels, self._ids)


def _holds(found: patch.PatchMatch) -> bool:
    return found.motion is not None and found.share >= _POOR_SHARE
