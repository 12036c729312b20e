"""Initialises a map from consecutive frames, as soon as their motion is unambiguous."""

from dataclasses import replace

import numpy as np

from calibration_nodes.odometry.keyframes import LEAST_LANDMARKS, KeyframeWindow, PosedImage
from calibration_nodes.odometry.rays import fit_rotation, relative_poses
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.vectors import unit

_LEAST_SHARED = 2 * LEAST_LANDMARKS
_LEAST_FRAMES = 4
_PARALLAX_PX = 3.0  # A quarter of the features must move this much more than a rotation explains.
_KEYFRAMES = 6
_WORST_ERROR_PX = 0.4
_SAME_COURSE = np.cos(np.radians(15.0))
_CLEARLY_WORSE = 1.15  # Any motion on another course must have this many times the best's error.

Start = tuple[KeyframeWindow, list[PosedImage]]


def sharing_enough(frames: list[PosedImage]) -> list[PosedImage]:
    """The frames from the oldest that still has enough features in common with the newest."""
    for index, frame in enumerate(frames):
        if np.isin(frame.ids, frames[-1].ids, True).sum() >= max(_LEAST_SHARED, len(frame.ids) / 8):
            return frames[index:]
    return frames[-1:]


def has_parallax(frames: list[PosedImage], focal_px: float) -> bool:
    """Whether the camera has travelled far enough to see depth."""
    if len(frames) < _LEAST_FRAMES:
        return False
    return bool(np.quantile(fit_rotation(*_shared_rays(frames))[1], 0.75) * focal_px > _PARALLAX_PX)


def start_map(frames: list[PosedImage], focal_px: float, length: int) -> Start | None:
    """A window of this length, and the frames with their poses, if one motion clearly fits best."""
    chosen = np.unique(np.linspace(0, len(frames) - 1, _KEYFRAMES).round().astype(int))
    keyframes = [frames[index] for index in chosen]
    tried = (
        _build(keyframes, pose, length)
        for pose in relative_poses(*_shared_rays(frames), 1 / focal_px)
    )
    windows = sorted((window for window in tried if window), key=lambda window: window.error_px)
    if not windows or windows[0].error_px > _WORST_ERROR_PX:
        return None
    best, *others = windows
    for other in others:
        distinct = _course(other) @ _course(best) < _SAME_COURSE
        if distinct and other.error_px < _CLEARLY_WORSE * best.error_px:
            return None
    located = _located(best, frames)
    return (best, located) if located else None


def _shared_rays(frames: list[PosedImage]) -> tuple[Array, Array]:
    _, old, new = np.intersect1d(frames[0].ids, frames[-1].ids, True, return_indices=True)
    return frames[0].rays[old], frames[-1].rays[new]


def _build(frames: list[PosedImage], pose: Array, length: int) -> KeyframeWindow | None:
    """Adjust all the frames, beginning from this pose of the last in the first."""
    ends = KeyframeWindow(
        length, [replace(frames[0], pose=np.eye(4)), replace(frames[-1], pose=pose)]
    )
    ends.adjust(3)
    located = _located(ends, frames)
    if not located:
        return None
    window = KeyframeWindow(length, located)
    window.adjust(6)
    return window


def _located(window: KeyframeWindow, frames: list[PosedImage]) -> list[PosedImage]:
    """Every frame with its pose, each found from the one before; or none."""
    located = [window.keyframes[0]]
    for frame in frames[1:]:
        found = window.locate(replace(frame, pose=located[-1].pose))
        if found is None:
            return []
        located.append(found)
    return located


def _course(window: KeyframeWindow) -> Array:
    return unit(window.keyframes[-1].pose[:3, 3])
