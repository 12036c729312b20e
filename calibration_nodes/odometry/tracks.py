"""What is kept of one camera's images: its feature tracks and its trajectory."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calibration_nodes.odometry.features import Corners, FeatureTracker
from calibration_nodes.odometry.mapping import CameraPose
from ship_deck_estimation.cameras.lens_parameters import LENS_PARAMETERS
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices, Mask
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.output import replacing

_SHORTEST_INTERVAL_S = 0.075  # Closer images have correlated errors, and only cost time.
SHORTEST_TRACK = 5  # images: waves and glitter seldom last longer
_SAMPLE_INTERVAL_S = 8.0


@dataclass(frozen=True)
class Tracks:
    """One stretch of one camera, at the size that it was tracked at, on the camera's clock.

    Attributes:
        times: (f,) of the images.
        images: (n,) for each observation, its row of `times`.
        tracks: (n,) its track, ascending.
        pixels: (n, 2) where it was seen.
        births: (m,) for each track, when it was first seen.
        origins: (m, 2) where that was.
        patches: (m, side, side) how it looked.
        pose_times: (p,) of the odometry's poses.
        poses: (p, 4, 4).
        segments: (p,).
        mask: What was ignored, in the end.
        sample_rows: (s,) rows of `times`.
        samples: (s, height, width) those images, for the report.
        remarks: What was wrong with the images.
        lens_steps: (7,) from a guessed lens to the one that the poses were found with.
    """

    times: Array
    images: Indices
    tracks: Indices
    pixels: Array
    births: Array
    origins: Array
    patches: GrayImage
    pose_times: Array
    poses: Array
    segments: Indices
    mask: Mask
    sample_rows: Indices
    samples: GrayImage
    remarks: NDArray[np.str_]
    lens_steps: Array = field(default_factory=lambda: np.zeros(LENS_PARAMETERS))

    def trajectory(self, name: str) -> Trajectory:
        """The odometry, which must have two poses or more."""
        return Trajectory(name, self.pose_times, self.poses, segments=self.segments)

    def with_poses(self, poses: Sequence[CameraPose]) -> "Tracks":
        """With this odometry in place of its own."""
        return replace(
            self,
            pose_times=np.array([pose.t for pose in poses]),
            poses=np.array([pose.pose for pose in poses]).reshape(-1, 4, 4),
            segments=np.array([pose.segment for pose in poses], int),
        )

    def with_pose_rows(self, rows: Mask) -> "Tracks":
        """With only these of the odometry's poses."""
        times, segments = self.pose_times[rows], self.segments[rows]
        return replace(self, pose_times=times, poses=self.poses[rows], segments=segments)

    def after(self, time_s: float) -> "Tracks":
        """The images and poses from this time on, with the tracks that begin in them."""
        first = int(np.searchsorted(self.times, time_s))
        rows = (self.births[self.tracks] >= time_s) & (self.images >= first)
        sampled = self.sample_rows >= first
        return replace(
            self.with_pose_rows(self.pose_times >= time_s),
            times=self.times[first:],
            images=self.images[rows] - first,
            tracks=self.tracks[rows],
            pixels=self.pixels[rows],
            sample_rows=self.sample_rows[sampled] - first,
            samples=self.samples[sampled],
        )

    def save(self, path: Path) -> None:
        """Replace `path` with the tracks."""
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, **vars(self))

    @classmethod
    def load(cls, path: Path) -> "Tracks | None":
        """What `save` wrote, or None if that is absent or damaged."""
        try:
            with path.open("rb") as file:
                return cls(**np.load(file))
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            return None


class TrackRecorder:
    """Collects a tracker's features, image by image."""

    def __init__(self, tracker: FeatureTracker) -> None:
        self._tracker = tracker
        self._times: list[float] = []
        self._ids = [tracker.features.ids]
        self._pixels = [tracker.features.pixels]
        self._newcomers: list[Corners] = [tracker.features]
        self._moved = [tracker.features.ids]
        self._samples: dict[int, GrayImage] = {}
        self._newest_id = -1

    def record(self, t: float) -> None:
        """Note the tracker's state after the image of this time."""
        if self._times and t - self._times[-1] < _SHORTEST_INTERVAL_S:
            return
        features = self._tracker.features
        self._times.append(t)
        self._ids.append(features.ids)
        self._pixels.append(features.pixels.astype(np.float32))
        self._moved.append(features.ids[features.moved])
        self._newcomers.append(features[features.ids > self._newest_id])
        self._newest_id = int(features.ids.max(initial=self._newest_id))
        if t - self._times[0] >= (len(self._samples) + 0.25) * _SAMPLE_INTERVAL_S:
            self._samples[len(self._times) - 1] = self._tracker.image

    def finish(self, poses: Sequence[CameraPose], remarks: Sequence[str]) -> Tracks:
        """The tracks that lasted and that moved."""
        everything = np.concatenate(self._ids)
        ids, counts = np.unique(everything, return_counts=True)
        kept = (counts >= SHORTEST_TRACK) & np.isin(ids, np.concatenate(self._moved))
        rows = np.argsort(everything, kind="stable")[np.repeat(kept, counts)]
        images = np.repeat(np.arange(-1, len(self._times)), [len(each) for each in self._ids])
        tracks = Tracks(
            times=np.array(self._times),
            images=images[rows],
            tracks=np.repeat(np.arange(kept.sum()), counts[kept]),
            pixels=np.concatenate(self._pixels)[rows],
            births=np.concatenate([each.births for each in self._newcomers])[kept],
            origins=np.concatenate([each.origins for each in self._newcomers])[kept],
            patches=np.concatenate([each.patches for each in self._newcomers])[kept],
            pose_times=np.zeros(0),
            poses=np.zeros((0, 4, 4)),
            segments=np.zeros(0, int),
            mask=self._tracker.mask,
            sample_rows=np.array(list(self._samples), int),
            samples=np.array(list(self._samples.values()), np.uint8),
            remarks=np.array(remarks, str),
        )
        return tracks.with_poses(poses)
