"""Follows patches from image to image, and replaces those that are lost."""

import itertools
import math

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.vision.corners import (
    PATCH_COUNT,
    ring_corners,
    spread_corners,
    uncrowded_rows,
)
from ship_deck_estimation.vision.flow import plane_motion
from ship_deck_estimation.vision.keyframes import Keyframe, Keyframes
from ship_deck_estimation.vision.patches import (
    MIN_PATCHES_FOR_PLANE,
    Patches,
    PatchMatch,
    find_patches,
)

# If fewer than this share of the patches are found as predicted, optical flow is tried too.
_POOR_SHARE = 0.8
_MAX_EXTRAPOLATION_S = 0.3
# Where a patch younger than this is lost, as on water, no new one is created for this long.
_FAILED_S = 1.5
# Patches are refilled every `_REFILL_S[0]` if under this share is left, else every `_REFILL_S[1]`.
_THINNED_SHARE, _REFILL_S = 0.85, (0.25, 1.0)


class PatchTracker:
    """Images go in, in order. `track` counts how often all patches were lost."""

    def __init__(self) -> None:
        self.t, self.track = -math.inf, 0
        self._ids, self._keyframes = itertools.count(), Keyframes()
        self._last: Keyframe | None = None
        # The homography's rate of change, less the camera's own rotation.
        self._homography_rate: Array = np.zeros((3, 3))
        self._refilled_t = self._ring_refilled_t = -math.inf
        # Rows of a time and a pixel at which a patch did not last, though others did.
        self._failed: Array = np.zeros((0, 3))

    def update(
        self, t: float, image: GrayImage, camera: Camera, increment: Array, watched: Array
    ) -> tuple[Patches, Array | None]:
        """The patches that were found, and the homography from the last image if there is one.

        `increment` (3,) is the camera's own rotation since then, zero if unknown. Patches are
        kept around the `watched` rays (K, 3).
        """
        image = cv2.GaussianBlur(image, (3, 3), 0)  # Less aliasing; converges from further.
        match = self._follow(t, image, camera, so3.exp(-increment))
        found, missed, motion = match.patches, match.missed, match.motion
        if motion is not None and (
            recognised := self._keyframes.update(t, Keyframe(image, camera, found, self.track))
        ):
            new = recognised[~np.isin(recognised.ids, found.ids)][: PATCH_COUNT // 2]
            room = PATCH_COUNT - len(new)
            found = new + found[uncrowded_rows(found.pixels, camera, room, np.zeros((0, 2)))]
            missed = missed[~np.isin(missed.ids, new.ids)]
        if motion is None:
            self._refilled_t = self._ring_refilled_t = -math.inf
        kept = self._refill(t, image, camera, found, missed.pixels, camera.pixels(watched))
        # After an image that shows nothing, the next may still match the one before.
        if len(kept) >= MIN_PATCHES_FOR_PLANE:
            self.t, self.track = t, self.track + (motion is None)
            kept += missed
            self._last = Keyframe(image, camera, kept[np.argsort(kept.ids)], self.track)
        return found, motion

    def _follow(self, t: float, image: GrayImage, camera: Camera, rotation: Array) -> PatchMatch:
        last, dt = self._last, t - self.t
        if last is None or last.camera != camera:
            return self._no_match(t, image, camera)
        predicted = rotation @ (np.eye(3) + self._homography_rate * min(dt, _MAX_EXTRAPOLATION_S))
        match = find_patches(t, image, camera, last.patches, predicted)
        if match.motion is None or match.share < _POOR_SHARE:
            flow = plane_motion(last.image, image, camera)
            if flow is not None:
                by_flow = find_patches(t, image, camera, last.patches, flow)
                match = max(by_flow, match, key=lambda each: len(each.patches))
        if match.motion is None:
            self._homography_rate = np.zeros((3, 3))
            return self._no_match(t, image, camera)
        lasting, before = match.patches.lasting(t), last.patches
        self._failed = self._failed[self._failed[:, 0] > t - _FAILED_S]
        if lasting is not None:
            failed = (before.found_t == self.t) & (before.cut_t > t - _FAILED_S)
            pixels = before.pixels[failed & ~np.isin(before.ids, match.patches.ids)]
            self._failed = np.vstack([self._failed, np.insert(pixels, 0, t, axis=1)])
        self._homography_rate = (rotation.T @ match.motion - np.eye(3)) / dt
        return match

    def _no_match(self, t: float, image: GrayImage, camera: Camera) -> PatchMatch:
        none = Patches.cut(t, image, camera, np.zeros((0, 2)), self._ids)
        return PatchMatch(none, none, 0.0, None)

    def _refill(
        self,
        t: float,
        image: GrayImage,
        camera: Camera,
        patches: Patches,
        missed: Array,
        watched: Array,
    ) -> Patches:
        wait_s = _REFILL_S[0 if len(patches) < _THINNED_SHARE * PATCH_COUNT else 1]
        if t >= self._refilled_t + wait_s:
            self._refilled_t = t
            patches = patches[uncrowded_rows(patches.pixels, camera, PATCH_COUNT, watched)]
            corners = spread_corners(image, patches.pixels, self._failed[:, 1:])
            patches += Patches.cut(t, image, camera, corners, self._ids)
        if t >= self._ring_refilled_t + _REFILL_S[0] / 2:
            self._ring_refilled_t = t
            for centre in watched:
                ring = ring_corners(image, camera, centre, np.vstack([patches.pixels, missed]))
                if len(ring):
                    kept = uncrowded_rows(patches.pixels, camera, PATCH_COUNT - len(ring), watched)
                    patches = patches[kept] + Patches.cut(t, image, camera, ring, self._ids)
        return patches
