"""The vision stage: follows patches in every image, and detects lines as the view changes."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace

import numpy as np

from ship_deck_estimation.cameras.binning import downsample
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.estimates import Miss, RotationMeasurement
from ship_deck_estimation.estimation.history import History, mean_over
from ship_deck_estimation.geometry.arrays import Array, ColorImage, GrayImage, Indices
from ship_deck_estimation.samples import ImageSample, ImuSample
from ship_deck_estimation.vision.deck_frame import DeckFrame
from ship_deck_estimation.vision.detection import DetectionSettings, detect_deck
from ship_deck_estimation.vision.features import Features
from ship_deck_estimation.vision.line_tracker import TrackedLines
from ship_deck_estimation.vision.overlay import draw_overlay
from ship_deck_estimation.vision.patch_tracker import PatchTracker
from ship_deck_estimation.vision.vertical import Vertical

# Larger images are binned. Otherwise the lens's blur is wider than the search for an edge.
_MAX_TRACKED_PIXELS = 2.1e6
# A detection must be over before the next few images have queued up.
_MAX_DETECTED_PIXELS = 0.55e6
# Once this share of the patches is new, lines are detected again, but no sooner than this.
_MIN_REFRESH_S, _NEW_SHARE = 1.0, 0.4
_LINES_PERIOD_S = 0.45  # between two measurements of the lines for the EKF
_NO_LINES = TrackedLines(np.zeros((0, 2, 3)), None)


@dataclass(frozen=True)
class VisionSettings:
    """From images to features."""

    method: str = setting(
        "track",
        "",
        "How the paper's filter gets its rotations: `track` follows lines from image to image; "
        "`detect` searches each anew, as the paper does.",
        choices=("track", "detect"),
    )
    refresh_s: float = setting(
        4.0, "s", "The longest time between two detections of lines.", low=0.5
    )
    detection: DetectionSettings = field(default_factory=DetectionSettings)


@dataclass(frozen=True)
class _Detection:
    """A running detection, the tracked rotation in its image, and the homography since then."""

    result: Future[DeckFrame | Miss]
    tracked_R: Array | None
    motion: Array


class DeckFinder:
    """An image goes in; its features, or the reason for none, come out.

    With `rotations`, the lines' rotation is measured in every image, and not just now and then.
    With a `background`, tracking goes on during a detection, and results depend on timing.
    """

    def __init__(
        self,
        settings: VisionSettings | None = None,
        background: Executor | None = None,
        rotations: bool = False,
    ) -> None:
        self.settings, self._background = settings or VisionSettings(), background
        self._rotations = rotations or self.settings.method == "detect"
        self.watched: Array = np.zeros((0, 3))
        """(K, 3): rays whose surface the filter must know: the beam, and a chosen spot."""
        self.vertical, self._rates = Vertical(), History(3)
        self._patches, self._lines = PatchTracker(), _NO_LINES
        self._detection: _Detection | None = None
        self._detected_ids: Indices = np.zeros(0, int)
        self._detected_t = self._measured_t = -math.inf
        self._last: tuple[GrayImage, Camera, Array] | None = None
        self._frame: DeckFrame | Miss = Miss("no lines yet")

    def measure_every_rotation(self) -> None:
        """From now on, as with `rotations`. The patches are kept, and so is the filter's map."""
        self._rotations = True

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample in the camera's axes and time, for the vertical and to predict patches."""
        self.vertical.add(sample)
        self._rates.add(sample.t, sample.rate)

    def update(
        self, sample: ImageSample, camera: Camera, up: Array | None = None
    ) -> Features | Miss:
        """`up` (3,) is a rough direction against gravity, which tells the deck from walls."""
        camera.check_image_size(sample.image.shape)
        t, up, rate = sample.t, self.vertical.up if up is None else up, np.zeros(3)
        if not t > self._patches.t:
            return Miss("the image is older than the one before")
        image, small = downsample(sample.image, camera, _MAX_TRACKED_PIXELS)
        dt = min(t - self._patches.t, 1.0)
        mean_over(self._rates.rows, t - dt, t, rate)
        patches, motion = self._patches.update(t, image, small, rate * dt, self.watched)
        lasting = patches.lasting(t)
        patches = patches if lasting is None else patches[lasting]
        self._last = image, small, patches.pixels

        factor = round(camera.focal_px / small.focal_px)
        pixels, covariances = (patches.pixels + 0.5) * factor - 0.5, patches.covariances * factor**2
        features = Features(t, camera, patches.ids, pixels, covariances)
        if self.settings.method == "detect":
            self._frame = detect_deck(image, small, self.settings.detection, up)
            self._lines = TrackedLines.of(self._frame, None)
            return self._with_lines(features, image, small, self._frame)
        if motion is None or (lasting is None and not self._rotations):
            self._lines, self._detection, self._detected_t = _NO_LINES, None, -math.inf
            self._frame = miss = Miss("no stable features in view")
            if not self._rotations:
                return miss if motion is None else features
            self._carry_lines(features, image, small, np.eye(3), up)
            features = self._with_lines(features, image, small, None)
            return features if features.rotation else miss
        self._carry_lines(features, image, small, motion, up)
        if not (self._rotations or t >= self._measured_t + _LINES_PERIOD_S):
            return features
        return self._with_lines(features, image, small, None)

    def overlay(self) -> ColorImage | None:
        """The last image, with what was seen in it."""
        if self._last is None:
            return None
        image, camera, patches = self._last
        seen = self._frame
        if len(patches) and self.settings.method == "track":
            edges, frame = self._lines.measure(image, camera)
            seen = frame or Miss("", edges.lines.ends)
        return draw_overlay(image, camera, seen, patches)

    def _carry_lines(
        self, features: Features, image: GrayImage, camera: Camera, motion: Array, up: Array | None
    ) -> None:
        self._lines = self._lines.moved(motion)
        if self._detection:
            self._detection = replace(self._detection, motion=motion @ self._detection.motion)
        known = np.count_nonzero(np.isin(features.ids, self._detected_ids))
        changed = known < (1 - _NEW_SHARE) * len(features.ids)
        wait_s = min(_MIN_REFRESH_S if changed else math.inf, self.settings.refresh_s)
        if self._detection is None and features.t >= self._detected_t + wait_s:
            self._detected_t, self._detected_ids = features.t, features.ids
            self._detection = _Detection(self._detect(image, camera, up), self._lines.R, np.eye(3))
        if (detection := self._detection) and detection.result.done():
            lines = TrackedLines.of(detection.result.result(), detection.tracked_R)
            self._lines, self._detection = lines.moved(detection.motion), None
            self._measured_t = -math.inf

    def _with_lines(
        self, features: Features, image: GrayImage, small: Camera, frame: DeckFrame | Miss | None
    ) -> Features:
        """The features with the lines' `frame`, which is measured here unless it is given."""
        t, camera = features.t, features.camera
        edges, measured = self._lines.measure(image, small)
        frame = frame or measured
        if isinstance(frame, DeckFrame):
            self._lines = replace(self._lines, R=frame.fit.R)
            rotation = RotationMeasurement(t, frame.fit.R, frame.fit.covariance)
            features = replace(features, rotation=rotation)
        if t < self._measured_t + _LINES_PERIOD_S:
            return features
        self._measured_t = t
        lines = camera.pixels(edges.nodes.reshape(-1, 3)).reshape(-1, 2, 2)
        return replace(features, lines=lines, line_sigmas=edges.node_sigmas * camera.focal_px)

    def _detect(
        self, image: GrayImage, camera: Camera, up: Array | None
    ) -> Future[DeckFrame | Miss]:
        def detect() -> DeckFrame | Miss:
            small, smaller = downsample(image, camera, _MAX_DETECTED_PIXELS)
            return detect_deck(small, smaller, self.settings.detection, up)

        if self._background:
            return self._background.submit(detect)
        done: Future[DeckFrame | Miss] = Future()
        done.set_result(detect())
        return done
