"""The vision stage: tracks the deck's lines, and detects to start, to add lines and to recover."""

import itertools
import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field

import numpy as np

from ship_deck_estimation.attitude.vertical import Vertical
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.estimates import Miss, RotationMeasurement
from ship_deck_estimation.estimation.history import History, mean_over
from ship_deck_estimation.geometry.arrays import Array, ColorImage, GrayImage
from ship_deck_estimation.samples import ImageSample, ImuSample
from ship_deck_estimation.vision.deck_frame import DeckFrame, support
from ship_deck_estimation.vision.detection import DetectionSettings, detect_deck
from ship_deck_estimation.vision.keyframes import Keyframes
from ship_deck_estimation.vision.line_map import View
from ship_deck_estimation.vision.line_tracker import LineTracker
from ship_deck_estimation.vision.overlay import draw_overlay
from ship_deck_estimation.vision.reduction import reduce

# Edges are measured over a few pixels, which in a larger image is less than the lens's blur.
_MAX_TRACKED_PIXELS = 2.1e6
# While tracking, a detection must be over before the next few images have queued up.
_MAX_REFRESH_PIXELS = 0.55e6
_MIN_REFRESH_S = 0.5
# Lines are added early when this share of their length is left.
_THINNED_SHARE = 0.6
# Another frame takes over when it has this much more support in two detections running.
_TAKEOVER_MARGIN = 1.4
_OTHER_PLANE_COSINE = math.cos(math.radians(45.0))
_UNFOLLOWED = "the lines are too faint to follow"


@dataclass(frozen=True)
class VisionSettings:
    """From images to rotation measurements and features."""

    method: str = setting(
        "track",
        "",
        "`track` follows lines from image to image; `detect` searches each anew (the paper).",
        choices=("track", "detect"),
    )
    refresh_s: float = setting(
        4.0,
        "s",
        "Time between the detections that add lines and check the lock.",
        low=_MIN_REFRESH_S,
    )
    detection: DetectionSettings = field(default_factory=DetectionSettings)


@dataclass(frozen=True)
class _Refresh:
    """A detection beside a track, and what the track made of the same image."""

    detection: Future[DeckFrame | Miss]
    tracked: DeckFrame
    view: View


class DeckFinder:
    """An image goes in, a rotation measurement or the reason for none comes out.

    With a `background`, tracking goes on during a detection, and results depend on timing.
    """

    def __init__(
        self, settings: VisionSettings | None = None, background: Executor | None = None
    ) -> None:
        self.settings, self._background = settings or VisionSettings(), background
        self.locks = 0
        self.beam: Array | None = None
        """(3,): the lidar's direction. A patch is kept there, to show what the beam rests on."""
        self.vertical, self._rates = Vertical(), History(3)
        self._ids, self._keyframes = itertools.count(), Keyframes()
        self._tracker: LineTracker | None = None
        self._refresh: _Refresh | None = None
        self._refreshed_t = -math.inf
        self._refreshed_length_px = 0.0
        self._challenged = False
        self._last: tuple[ImageSample, Camera, DeckFrame | Miss] | None = None

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample in the camera's axes and time, for the vertical and to predict lines."""
        self.vertical.add(sample)
        self._rates.add(sample.t, sample.rate)

    def update(
        self, sample: ImageSample, camera: Camera, up: Array | None = None
    ) -> RotationMeasurement | Miss:
        """`up` (3,) is a rough direction against gravity, which tells the deck from walls."""
        camera.check_image_size(sample.image.shape)
        up = self.vertical.up if up is None else up
        image, camera = reduce(sample.image, camera, _MAX_TRACKED_PIXELS)
        sample = ImageSample(sample.t, image)
        last = self._last
        if last and last[1] == camera and _same_picture(last[0].image, image):
            # The very same answer, by which the attitude filter knows a frozen camera.
            seen = last[2]
            return (
                seen
                if isinstance(seen, Miss)
                else RotationMeasurement(sample.t, seen.fit.R, seen.fit.covariance)
            )
        if self.settings.method == "detect":
            seen = detect_deck(image, camera, self.settings.detection, up)
        else:
            seen = self._follow(sample, camera, up) or self._acquire(sample, camera, up)
        self._last = sample, camera, seen
        if isinstance(seen, Miss):
            return seen
        fit, tracker = seen.fit, self._tracker
        if tracker is None:
            return RotationMeasurement(sample.t, fit.R, fit.covariance, None, self.locks)
        if recognised := self._keyframes.update(sample.t, tracker.keyframe(self.locks)):
            tracker.adopt(recognised)
        return RotationMeasurement(
            sample.t, fit.R, fit.covariance, tracker.anchor, self.locks, tracker.features
        )

    def overlay(self) -> ColorImage | None:
        """The last image, with what was seen in it."""
        if self._last is None:
            return None
        sample, camera, seen = self._last
        return draw_overlay(sample.image, camera, seen)

    def _follow(self, sample: ImageSample, camera: Camera, up: Array | None) -> DeckFrame | None:
        tracker = self._tracker
        if tracker is None or tracker.camera != camera:
            return None
        rate = np.zeros(3)
        mean_over(self._rates.rows, tracker.t, sample.t, rate)
        frame = tracker.update(sample, rate * (sample.t - tracker.t), self.beam)
        if frame is None:
            return None
        thinned = tracker.length_px < _THINNED_SHARE * self._refreshed_length_px
        wait = _MIN_REFRESH_S if thinned or self._challenged else self.settings.refresh_s
        self._refreshed_length_px = max(self._refreshed_length_px, tracker.length_px)
        if self._refresh is None and sample.t >= self._refreshed_t + wait:
            self._refreshed_t, self._refreshed_length_px = sample.t, 0.0
            self._refresh = _Refresh(self._detect(sample.image, camera, up), frame, tracker.view)
        if self._refresh is None or not self._refresh.detection.done():
            return frame

        refresh, self._refresh = self._refresh, None
        detected = refresh.detection.result()
        if isinstance(detected, Miss):
            return frame
        challenged = _outranks(detected, refresh.tracked, up)
        challenged_before, self._challenged = self._challenged, challenged
        if challenged_before and challenged:
            return None
        tracker.add_lines(detected.lines, refresh.view)
        return frame

    def _detect(
        self, image: GrayImage, camera: Camera, up: Array | None
    ) -> Future[DeckFrame | Miss]:
        def detect() -> DeckFrame | Miss:
            small, smaller = reduce(image, camera, _MAX_REFRESH_PIXELS)
            return detect_deck(small, smaller, self.settings.detection, up)

        if self._background:
            return self._background.submit(detect)
        done: Future[DeckFrame | Miss] = Future()
        done.set_result(detect())
        return done

    def _acquire(self, sample: ImageSample, camera: Camera, up: Array | None) -> DeckFrame | Miss:
        detected = detect_deck(sample.image, camera, self.settings.detection, up)
        if isinstance(detected, Miss):
            return detected
        tracker = LineTracker(sample, camera, detected, self._ids)
        frame = tracker.update(sample, np.zeros(3), self.beam)
        self._tracker, self._refresh = tracker if frame else None, None
        if frame is None:
            return Miss(_UNFOLLOWED, detected.lines.ends)
        self._refreshed_t, self._refreshed_length_px, self._challenged = sample.t, 0.0, False
        self.locks += 1
        return frame


def _same_picture(first: GrayImage, second: GrayImage) -> bool:
    return np.array_equal(first[::16, ::16], second[::16, ::16]) and np.array_equal(first, second)


def _outranks(detected: DeckFrame, tracked: DeckFrame, up: Array | None) -> bool:
    """Whether the track is on cargo or on a wall, by the evidence of a fresh detection."""
    frames = np.array([detected.fit.R, tracked.fit.R])
    other, own = support(frames, detected.candidates)
    normals = frames[:, :, 2]
    on_a_wall = up is not None and normals[0] @ up > _OTHER_PLANE_COSINE > normals[1] @ up
    return bool(other > _TAKEOVER_MARGIN * own or on_a_wall)
