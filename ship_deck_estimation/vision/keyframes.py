"""Remembers views of the vessel, and recognises their patches after it was out of sight."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from ship_deck_estimation.cameras.binning import downsample
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.vision.patches import Patches, find_patches, fit_homography

# The most keyframes, and how many of the newest always stay. Of the others, those seen longest
# stay, because they show the spot.
_CAPACITY, _NEWEST = 14, 3
_KEEP_EVERY_S = 1.5
# A view is kept when less than this share of its patches is in a keyframe.
_KNOWN_SHARE = 0.5
# Each search tries this many keyframes, and the pause grows by this factor while the track lasts.
_TRIES, _FIRST_PAUSE_S, _PAUSE_GROWTH = 3, 0.3, 1.25
_MAX_PIXELS = 400_000
_KEYPOINTS = 700
_RATIO = 0.85
_TOLERANCE_PX = 2.5
# A match that is one plank off still fits the seams, so this share and number of patches must fit.
_MIN_SHARE, _MIN_PATCHES = 0.6, 8


@dataclass(eq=False)
class Keyframe:
    """An image with its patches, and the `PatchTracker.track` that it belongs to."""

    image: GrayImage
    camera: Camera
    patches: Patches
    track: int
    time_in_view: float = 0.0
    """Its time in view: the sum, over periods, of the share of its patches that were seen."""

    @cached_property
    def keypoints(self) -> tuple[Array, GrayImage | None]:
        """ORB's rays (N, 3) and descriptors."""
        image, camera = downsample(self.image, self.camera, _MAX_PIXELS)
        orb = cv2.ORB_create(_KEYPOINTS, nlevels=4, edgeThreshold=19, fastThreshold=5)
        points, descriptors = orb.detectAndCompute(cv2.equalizeHist(image), None)
        return camera.rays(np.reshape([each.pt for each in points], (-1, 2))), descriptors


class Keyframes:
    """Takes each tracked image, and returns lost patches when it recognises them."""

    def __init__(self) -> None:
        self._kept: list[Keyframe] = []
        self._sought: list[Keyframe] = []
        self._track = -1
        self._lasting = np.zeros(0, int)
        self._keep_t = self._search_t = -math.inf
        self._pause_s = _FIRST_PAUSE_S

    def update(self, t: float, view: Keyframe) -> Patches | None:
        """Patches to follow from this view on, under their old numbers."""
        if view.track != self._track or t >= self._keep_t:
            if view.track != self._track:
                self._pause_s = _FIRST_PAUSE_S
            self._track, self._keep_t = view.track, t + _KEEP_EVERY_S
            novel = self._keep(view)
            lost = [each for each in self._kept if _is_lost(each, view)]
            new = [each for each in lost if each not in self._sought]
            if new or novel:
                self._search_t = t
            self._sought = [each for each in self._sought if each in lost] + new
        if t < self._search_t:
            return None
        self._search_t, self._pause_s = t + self._pause_s, self._pause_s * _PAUSE_GROWTH
        for _ in range(min(_TRIES, len(self._sought))):
            keyframe = self._sought.pop(0)
            if patches := _recognise(t, keyframe, view):
                return patches
            self._sought.append(keyframe)
        return None

    def _keep(self, view: Keyframe) -> bool:
        """Keep the view as a keyframe if it is new. Returns whether it is new."""
        lasting = view.patches[np.isin(view.patches.ids, self._lasting)]
        self._lasting = view.patches.ids
        known = [np.isin(each.patches.ids, lasting.ids).sum() for each in self._kept]
        for each, count in zip(self._kept, known, strict=True):
            each.time_in_view += count / len(each.patches)
        novel = bool(max(known, default=0) <= _KNOWN_SHARE * len(lasting))
        if novel and len(lasting) >= _MIN_PATCHES:
            self._kept.append(replace(view, patches=lasting))
        if len(self._kept) > _CAPACITY:
            self._kept.remove(min(self._kept[:-_NEWEST], key=lambda each: each.time_in_view))
        return novel


def _is_lost(keyframe: Keyframe, view: Keyframe) -> bool:
    """Whether the view lacks its patches. After a loss, a few recovered ones do not count."""
    shared = np.isin(keyframe.patches.ids, view.patches.ids).sum()
    enough = 1 if keyframe.track == view.track else _MIN_PATCHES
    return keyframe.camera == view.camera and bool(shared < enough)


def _recognise(t: float, keyframe: Keyframe, view: Keyframe) -> Patches | None:
    (before, old), (after, new) = keyframe.keypoints, view.keypoints
    if old is None or new is None or len(new) < 2:
        return None
    matches = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(old, new, k=2)
    pairs = [(a.queryIdx, a.trainIdx) for a, b in matches if a.distance < _RATIO * b.distance]
    first, second = np.reshape(pairs, (-1, 2)).astype(int).T
    motion = fit_homography(before[first], after[second], _TOLERANCE_PX / view.camera.focal_px)
    if motion is None:
        return None
    at_rest = replace(keyframe.patches, parallax=0 * keyframe.patches.rays)
    match = find_patches(t, view.image, view.camera, at_rest, motion)
    if match.share < _MIN_SHARE or len(match.patches) < _MIN_PATCHES:
        return None
    return replace(match.patches, parallax=0 * match.patches.rays)
