"""What the cameras saw: sample images with their tracks, and a view stitched around the boat."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from calibration_nodes.odometry.landmarks import Landmarks
from calibration_nodes.results.camera_plots import level_axes
from calibration_nodes.rig.calibration import CameraRigFit
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.geometry.arrays import Array, ColorImage, GrayImage, Mask
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.reports.page import Picture, photo_picture

_GREEN, _BLUE, _ORANGE, _RED = (60, 220, 60), (255, 170, 40), (0, 150, 255), (40, 40, 230)
_TAIL_S = 0.5
_UNMATCHED_WEIGHT = 0.05  # relative to a landmark that was found again
_PANORAMA_ROW_PX = (1100, 330)
_TINTS = {
    "blue": (1, 0.9, 0.8),
    "yellow": (0.8, 0.95, 1),
    "green": (0.85, 1, 0.85),
    "pink": (0.95, 0.85, 1),
    "gray": (1, 1, 1),
}
_DEPTH_STRIDE_PX = 5
_DEPTH_NEIGHBOURS = 7
_DEPTH_REACH_RAD = np.radians(15.0)  # further from any landmark is open sea or sky


@dataclass(frozen=True)
class SampleView:
    """A kept image of the first stretch: its camera, its row there, and its view in the scene."""

    camera: int
    row: int
    view: int
    image: GrayImage


def sample_views(fit: CameraRigFit) -> list[SampleView]:
    """An image of each camera, from the moment when the poorest view had most landmarks."""
    scene, tracks = fit.rig.scenes[0], fit.dataset.stretches[0].tracks
    starts = np.searchsorted(scene.cameras, np.arange(len(tracks)))
    moments = [
        [
            SampleView(camera, row, starts[camera] + row, each.samples[moment])
            for camera, each in enumerate(tracks)
            for row in each.sample_rows[moment : moment + 1]
        ]
        for moment in range(max(len(each.samples) for each in tracks))
    ]
    weights = np.where(_found_again(scene), 1.0, _UNMATCHED_WEIGHT)[scene.observations.landmarks]
    counts = np.bincount(scene.observations.views, weights * ~scene.matched, len(scene.stamps))
    moments = [[each for each in views if counts[each.view]] for views in moments]
    return max(
        moments, key=lambda views: (len(views), sorted(counts[v.view] for v in views)), default=[]
    )


def track_pictures(fit: CameraRigFit, views: Sequence[SampleView]) -> list[Picture]:
    """Each image with its tracks and its mask."""
    return [photo_picture(_with_tracks(fit, v), fit.dataset.names[v.camera]) for v in views]


def panorama_picture(fit: CameraRigFit, views: Sequence[SampleView]) -> Picture:
    """What the cameras see, from the middle of the rig; each pixel from the one that faces it."""
    scene, (width, height) = fit.rig.scenes[0], _PANORAMA_ROW_PX
    poses = scene.poses(fit.rig.mounts)[[each.view for each in views]]
    middle, level = poses[:, :3, 3].mean(axis=0), level_axes(fit, scene)
    in_view = np.isin(scene.observations.views, [each.view for each in views])
    seen = scene.observations.total(in_view) > 0
    matched = seen & _found_again(scene)
    landmarks = scene.landmarks[matched if matched.sum() > _DEPTH_NEIGHBOURS else seen]
    elevation = np.arcsin(np.median(unit(landmarks.seen_from(middle)) @ level[:, 2]))
    circle = _rays(np.radians(np.arange(360.0)), np.full(360, elevation)) @ level.T
    pairs = list(zip(views, poses, strict=True))
    in_sight = [_pixels(fit, each, circle @ pose[:3, :3])[1] for each, pose in pairs]
    left_deg, span_deg = covered_arc(np.any(in_sight, axis=0))
    width *= (row_count := 2 if span_deg > 180 else 1)
    columns, rows = np.meshgrid(np.arange(width), np.arange(height) - height / 2)
    step = np.radians(span_deg) / width
    rays = _rays(np.radians(left_deg) - step * columns, elevation - step * rows) @ level.T
    nearness = _nearness(landmarks, middle, rays)

    panorama = np.full((height, width, 3), 40, np.uint8)
    best = np.full((height, width), -np.inf)
    for each, pose in pairs:
        local = unit(rays + nearness[..., None] * (middle - pose[:3, 3])) @ pose[:3, :3]
        pixels, inside = _pixels(fit, each, local)
        wins = inside & (local[..., 2] > best)
        tones = cv2.remap(each.image, pixels.astype(np.float32), None, cv2.INTER_LINEAR)
        panorama[wins] = tones[wins, None] * np.array(_TINTS[_tint(each)])
        best[wins] = local[wins, 2]
    stacked = np.vstack(np.hsplit(panorama, row_count))
    stacked[height - 2 : height + 2] = 255
    tints = (f"{fit.dataset.names[v.camera]} {_tint(v)}" for v in views)
    return photo_picture(stacked, f"{span_deg}° from left to right: {', '.join(tints)}.", wide=True)


def covered_arc(seen: Mask) -> tuple[int, int]:
    """The leftmost of the bearings (360,) that are seen, and the degrees to the rightmost."""
    bearings = np.flatnonzero(seen)
    if not len(bearings):
        return 0, 360
    gaps = np.diff(bearings, append=bearings[0] + 360)
    return int(bearings[gaps.argmax()]), 361 - int(gaps.max())


def _found_again(scene: Scene) -> Mask:
    """(m,) the landmarks that were matched at another time, and so are not a vessel's."""
    return scene.observations.total(scene.matched) > 0


def _rays(bearings: Array, elevations: Array) -> Array:
    across = np.cos(elevations)
    return np.stack([across * np.cos(bearings), across * np.sin(bearings), np.sin(elevations)], -1)


def _pixels(fit: CameraRigFit, sample: SampleView, rays: Array) -> tuple[Array, Mask]:
    """Of rays (..., 3) in the camera's frame, and which of them are in its image."""
    pixels = np.nan_to_num(fit.rig.optics.lenses[sample.camera].pixels(rays), nan=-1.0)
    return pixels, ((pixels >= 0) & (pixels < np.array(sample.image.shape[::-1]) - 1)).all(axis=-1)


def _tint(sample: SampleView) -> str:
    return list(_TINTS)[sample.camera % len(_TINTS)]


def _nearness(landmarks: Landmarks, middle: Array, rays: Array) -> Array:
    """The inverse distance along each ray (h, w, 3): that of the landmarks near it, or zero."""
    towards = landmarks.seen_from(middle)
    inverse_distances = np.r_[landmarks.inverse_depths / np.linalg.norm(towards, axis=1), 0.0]
    sparse_rays = rays[::_DEPTH_STRIDE_PX, ::_DEPTH_STRIDE_PX]
    tree = KDTree(unit(towards))
    nearest = tree.query(sparse_rays, _DEPTH_NEIGHBOURS, distance_upper_bound=_DEPTH_REACH_RAD)[1]
    coarse = cv2.GaussianBlur(np.median(inverse_distances[nearest], axis=2), (0, 0), 3.0)
    return cv2.resize(coarse, rays.shape[1::-1])


def _with_tracks(fit: CameraRigFit, sample: SampleView) -> ColorImage:
    scene, tracks = fit.rig.scenes[0], fit.dataset.stretches[0].tracks[sample.camera]
    picture = cv2.cvtColor(sample.image, cv2.COLOR_GRAY2BGR)
    picture[tracks.mask] = 0.6 * picture[tracks.mask] + 0.4 * np.array(_RED)
    used = set(scene.tracks[scene.owners == sample.camera].tolist())
    recent = tracks.times[tracks.images] >= tracks.times[sample.row] - _TAIL_S
    recent &= tracks.images <= sample.row
    for track in tracks.tracks[tracks.images == sample.row]:
        tail = tracks.pixels[recent & (tracks.tracks == track)].round().astype(np.int32)
        if track in used:
            cv2.polylines(picture, [tail], False, (30, 130, 30), 1, cv2.LINE_AA)
        cv2.circle(picture, tail[-1].tolist(), 2, _GREEN if track in used else _ORANGE, -1)
    numbers = np.unique(scene.observations.landmarks[_matched_near(scene, sample)])
    pose = scene.poses(fit.rig.mounts)[sample.view]
    rays = scene.landmarks[numbers].seen_from(pose[:3, 3]) @ pose[:3, :3]
    pixels = fit.rig.optics.lenses[sample.camera].pixels(rays)
    for pixel in pixels[np.isfinite(pixels).all(axis=1)].round().astype(int):
        cv2.circle(picture, pixel.tolist(), 2, _BLUE, -1)
    return picture


def _matched_near(scene: Scene, sample: SampleView) -> Mask:
    """The matches in this camera around this time: not every image is searched."""
    views = scene.observations.views
    near = np.abs(scene.stamps[views] - scene.stamps[sample.view]) < _TAIL_S / 2
    return scene.matched & near & (scene.observers == sample.camera)
