"""A stretch's first scene: a spline through the body's rough path, and the longest tracks."""

from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.pairs import FEWEST_POSES
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig.chaining import split_segments
from calibration_nodes.rig.dataset import CameraDataset, Stretch
from calibration_nodes.rig.extrinsics import Extrinsics
from calibration_nodes.rig.optics import Optics
from calibration_nodes.rig.scene import Scene
from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.geometry.trajectory import Trajectory

SHORTEST_SCENE_S = 3.0
_WIDEST_KNOTS_S = 0.25
_SMOOTH_PX = 3.0  # a spline follows an image's motion while its fourth difference is below this
_FIRST_TRACKS_PER_SECOND, _TRACKS_PER_SECOND = 25, 80  # of each camera
_OBSERVATIONS_PER_TRACK = 12  # More add little, because their errors are correlated.


def first_scene(
    dataset: CameraDataset, stretch: Stretch, body: Trajectory, mounts: Extrinsics
) -> Scene | None:
    """The stretch's longest tracks, on a spline through the part of `body` that it spans."""
    busiest = int(np.argmax([len(each.images) for each in stretch.tracks]))
    tracks = stretch.tracks[busiest]
    if not len(tracks.images):
        return None
    stamps = tracks.times + mounts.offsets_s[busiest]
    everyone = np.concatenate(
        [t.times + s for t, s in zip(stretch.tracks, mounts.offsets_s, strict=True)]
    )
    rows = np.flatnonzero((body.times >= everyone.min()) & (body.times <= everyone.max()))
    if len(rows) < FEWEST_POSES:
        return None
    body = split_segments(body[rows])[0]
    if np.ptp(body.times) < SHORTEST_SCENE_S:
        return None
    # With one knot for each image, the spline fits any motion only if the knots lie on the images.
    step_s = _knot_spacing(tracks)
    start_s = body.times[0] + (stamps[len(stamps) // 2] - body.times[0]) % step_s
    end_s = body.times[-1] - (body.times[-1] - start_s) % step_s - 1e-6
    spline = PoseSpline.through(body, start_s, end_s, step_s)
    scene = _scene(stretch, spline, mounts, dataset.optics, _FIRST_TRACKS_PER_SECOND)
    return scene.refitted(mounts) if len(scene.landmarks) else None


def whole_scene(
    dataset: CameraDataset, first: Scene, stretch: Stretch, mounts: Extrinsics
) -> Scene:
    """An adjusted first scene, with up to `_TRACKS_PER_SECOND`. More do not improve the result."""
    scene = _scene(stretch, first.body, mounts, first.optics, _TRACKS_PER_SECOND)
    return replace(scene, odometry=first.odometry, imu=first.imu).refitted(mounts).pruned(mounts)


def _scene(
    stretch: Stretch, body: PoseSpline, mounts: Extrinsics, optics: Optics, per_second: int
) -> Scene:
    tracks = [_thinned(each, per_second) for each in stretch.tracks]
    return Scene.of_tracks(body, mounts, optics, tracks)


def _knot_spacing(tracks: Tracks) -> float:
    """The widest that follows the image's motion. A cubic's error grows with its fourth power."""
    interval_s = float(np.median(np.diff(tracks.times)))
    whole = tracks.tracks[4:] == tracks.tracks[:-4]
    images, fourths = tracks.images[4:][whole], np.diff(tracks.pixels, 4, axis=0)[whole]
    shared = [np.median(fourths[images == image], axis=0) for image in np.unique(images)]
    roughness_px = np.quantile(np.linalg.norm(shared, axis=1), 0.75) + 1e-6
    return max(interval_s, min(interval_s * (_SMOOTH_PX / roughness_px) ** 0.25, _WIDEST_KNOTS_S))


def _thinned(tracks: Tracks, per_second: int) -> Tracks:
    """The longest of the tracks that begin in each second, and some observations of each."""
    counts = np.bincount(tracks.tracks, minlength=len(tracks.births))
    seconds = np.floor(tracks.births)
    order = np.lexsort((-counts, seconds))
    places = np.arange(len(order)) - np.searchsorted(seconds[order], seconds[order])
    numbers, strides = tracks.tracks, np.maximum(counts // _OBSERVATIONS_PER_TRACK, 1)
    ends = (np.diff(numbers, prepend=-1) != 0) | (np.diff(numbers, append=-1) != 0)
    rows = ends | ((tracks.images + numbers) % strides[numbers] == 0)
    rows &= (places[order.argsort()] < per_second)[numbers]
    return replace(
        tracks, images=tracks.images[rows], tracks=numbers[rows], pixels=tracks.pixels[rows]
    )
