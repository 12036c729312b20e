"""One camera's odometry over a bag: for its trajectory, or for its tracks, which are cached."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration_nodes.odometry.board import BoardOdometry, Chessboard
from calibration_nodes.odometry.camera_odometry import CameraOdometry, TrackingOnly, poses_of_tracks
from calibration_nodes.odometry.first_lens import first_lens
from calibration_nodes.odometry.mapping import NO_TRAJECTORY, trajectory_of
from calibration_nodes.odometry.settings import OdometrySettings
from calibration_nodes.odometry.sources import CameraSource, SampleStream, Span
from calibration_nodes.odometry.tracks import TrackRecorder, Tracks
from calibration_nodes.odometry.workers import follow, in_processes
from ship_deck_estimation.cameras.binning import camera_within
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import (
    LENS_PARAMETERS,
    refined_camera,
    usual_radial_terms,
)
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.bag_paths import BAG_SUFFIXES


@dataclass(frozen=True)
class Job:
    """One stretch of one camera. With a `board`, its poses come from that."""

    source: CameraSource
    span: Span
    imu_topic: str | None
    settings: OdometrySettings
    board: Chessboard | None = None

    def fingerprint(self) -> str:
        """Changes with the bag, the options and the tracking code."""
        source = self.source
        folder = source.bag if source.bag.is_dir() else source.bag.parent
        files = [file for file in folder.iterdir() if file.suffix in BAG_SUFFIXES]
        if source.video:
            files = list(folder.iterdir()) if source.bag.is_dir() else [source.bag]
        stamps = sorted((f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files)
        facts = source.bag.resolve(), source.topic, source.frame, source.camera, stamps
        timing = source.video and (source.video.end_ns, source.start_ns)
        options = source.calibrated, self.span, self.imu_topic, self.settings
        digest = hashlib.sha256(repr((facts, timing, options)).encode())
        digest.update(b"" if source.mask is None else source.mask.tobytes())
        for module in sorted(Path(__file__).parent.glob("*.py")):
            digest.update(module.read_bytes())
        return digest.hexdigest()[:24]


def find_trajectory(job: Job, line: int = 0) -> tuple[Trajectory, list[str]]:
    """The camera's trajectory, with times from its epoch, and what was wrong with its images."""
    source, board = job.source, job.board
    if not (source.calibrated or board):
        tracks = _track(job, line)
        if len(tracks.poses) < 2:
            raise InputError(" ".join([NO_TRAJECTORY, *tracks.remarks]))
        return tracks.trajectory(source.frame), tracks.remarks.tolist()
    stream = SampleStream(source, job.span, job.imu_topic)
    if board:
        poses = follow(BoardOdometry(source.camera, board), stream, line)
        failure = f"It sees no board of {board.columns}x{board.rows}: count the inner corners."
    else:
        poses = follow(CameraOdometry(source.camera, job.settings, source.mask), stream, line)
        failure = NO_TRAJECTORY
    if len(poses) < 2:
        raise InputError(" ".join([failure, *stream.remarks]))
    return trajectory_of(source.frame, poses), stream.remarks


def find_tracks(jobs: Sequence[Job], cache: Path | None) -> list[Tracks | InputError]:
    """Each job's tracks, or why it failed."""
    paths = [cache / f"{job.fingerprint()}.npz" if cache else None for job in jobs]
    results: list[Any] = [Tracks.load(path) if path else None for path in paths]
    missing = [index for index, result in enumerate(results) if result is None]
    tracked = in_processes(_track, [jobs[index] for index in missing])
    for index, result in zip(missing, tracked, strict=True):
        results[index] = result
        if (path := paths[index]) and isinstance(result, Tracks):
            result.save(path)
    return results


def _track(job: Job, line: int) -> Tracks:
    source = job.source
    kind = CameraOdometry if source.calibrated else TrackingOnly
    odometry = kind(source.camera, job.settings, source.mask, rough=True)
    recorder = TrackRecorder(odometry.tracker)
    stream = SampleStream(source, job.span, job.imu_topic if source.calibrated else None)
    tracks = recorder.finish(follow(odometry, stream, line, recorder.record), stream.remarks)
    return tracks if source.calibrated else with_lens(tracks, source.camera, job.settings)


def with_lens(tracks: Tracks, guess: Camera, settings: OdometrySettings) -> Tracks:
    """With a first lens for a camera that has only been guessed, and the odometry through it."""
    free = np.arange(LENS_PARAMETERS) < LENS_PARAMETERS - 3 + usual_radial_terms(guess)

    def lens_after(steps: Array) -> Camera:
        return camera_within(refined_camera(guess, steps * free), settings.widest_image_px)

    steps = first_lens(tracks, lens_after)
    poses = poses_of_tracks(tracks, lens_after(steps), settings)
    return replace(tracks.with_poses(poses), lens_steps=steps)
