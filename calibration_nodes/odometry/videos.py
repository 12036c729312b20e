"""Cameras that were each recorded as a video, or as a folder of images."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from calibration_nodes.odometry.settings import LensGuess
from calibration_nodes.odometry.sources import (
    CameraSource,
    Span,
    check_frames,
    guess_for,
    read_mask,
)
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.camera_topics import guessed_camera
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.camera_info import refuse_unfit_lens
from ship_deck_estimation.io.videos import is_video, open_video
from ship_deck_estimation.samples import Epoch


def are_videos(paths: Sequence[Path]) -> bool:
    """Whether these are videos, and not one bag. Anything else is refused."""
    others = [path for path in paths if not is_video(path)]
    if others and len(paths) > 1:
        raise InputError(
            f"{others[0]} is no video or folder of images: give one bag, or a video for each "
            "camera. Beside videos, a bag's poses are --odometry BAG:TOPIC."
        )
    return not others


def open_videos(
    paths: Sequence[Path],
    lenses: Mapping[str, Path],
    masks: Mapping[str, Path],
    guesses: Mapping[str, LensGuess],
    fps: float | None = None,
) -> list[CameraSource]:
    """The cameras, named after their files, and sorted by name."""
    videos = dict(sorted(zip(_names(paths), (open_video(p, fps) for p in paths), strict=True)))
    for named, flag in ((lenses, "--lens"), (masks, "--mask"), (filter(None, guesses), "--fov")):
        check_frames(named, videos, flag)
    first_ns = min((video.origin_ns for video in videos.values() if video.origin_ns), default=0)
    sources = []
    for frame, video in videos.items():
        guess = guess_for(frame, guesses, lenses)
        if guess:
            images = (each.image for each in video.frames())
            camera = guessed_camera(images, guess.fov_deg, guess.model)
        elif frame in lenses:
            camera = read_camera(lenses[frame], (frame,))
            refuse_unfit_lens(camera, axes=2)
        else:
            raise InputError(
                f"{video.path} comes with no calibration: give --lens {frame} FILE, or --fov."
            )
        video.size = camera.width, camera.height
        mask = read_mask(masks[frame], camera) if frame in masks else None
        path, epoch_s = video.path, Epoch.before(first_ns if video.origin_ns else 0).second
        source = CameraSource(path, str(path), frame, camera, mask, not guess, video, epoch_s)
        sources.append(source)
    return sources


def videos_span(sources: Sequence[CameraSource]) -> Span:
    """From the first frame to the last, in nanoseconds after each video's epoch."""
    spans = [(s.start_ns, s.start_ns + s.video.end_ns) for s in sources if s.video]
    return min(start for start, _ in spans), max(end for _, end in spans)


def _names(paths: Sequence[Path]) -> list[str]:
    """The files' names or, as for `cam0/data` and `cam1/data`, the nearest folders' that differ."""
    paths = [path.absolute() for path in paths]
    stems = [path.name if path.is_dir() else path.stem for path in paths]
    folders = zip(*([each.name for each in path.parents] for path in paths), strict=False)
    for names in (stems, *folders):
        if len(set(names)) == len(paths):
            return list(names)
    raise InputError("Two videos share a name, which is their camera's: rename one.")
