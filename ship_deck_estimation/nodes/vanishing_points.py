"""The node `vanishing_points`: images in, the deck's lines and patches out."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import is_rectified
from ship_deck_estimation.cameras.lens_parameters import camera_from_fov
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.fusion.warm_up import warm_up_vision
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.beams import frame_problems
from ship_deck_estimation.io.messages.camera_info import camera_from_info, lens_problems
from ship_deck_estimation.io.messages.conversion import frame_name, header_of, stamp_ns
from ship_deck_estimation.io.messages.video_packets import VideoDecoder
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.backlog import Backlog
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.message_types import image_types
from ship_deck_estimation.nodes.overlay_output import OverlayOutput
from ship_deck_estimation.nodes.stage import QUEUE, StageNode
from ship_deck_estimation.nodes.topics import FEATURES, HINTS, Hints, StampedFeatures
from ship_deck_estimation.nodes.worker import Worker
from ship_deck_estimation.samples import ImageSample, ImuSample
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.features import Features

# The vertical tells the deck from a wall, so the first detection waits this long for it.
_UP_WAIT_S = 0.2
_IMAGE_QUEUE, _WAITING_IMAGES = 16, 64
# Patches cannot be followed across a longer gap, and finding new ones would stall the node again.
_LONGEST_GAP_S = 0.4
_NO_FORCE = np.full(3, np.nan)


class VanishingPointsNode(StageNode):
    """Wraps `DeckFinder`. A filter gives it `Hints`."""

    def __init__(self) -> None:
        self._detector, self._wants_rotations = ThreadPoolExecutor(1), False
        super().__init__("vanishing_points")
        cv2.setNumThreads(1)  # On a blur of a millisecond, a pool costs more than it saves.
        warm_up_vision()
        self._camera: Camera | None = None
        self._info_frame = self._fault = ""
        self._up: Array | None = None
        self._worker = Worker(self, Backlog(_LONGEST_GAP_S, _WAITING_IMAGES), self._work)
        self._video = VideoDecoder()
        self._lens_problems: list[str] = []
        self._features = self.link(FEATURES)
        self._rotations = self.create_publisher(Odometry, "sighting", QUEUE)
        self._overlay = OverlayOutput(self)
        self._images = self.follow(
            image_types(), "image", self._queue, "the images", depth=_IMAGE_QUEUE
        )
        if not self.settings.node.fov_deg:
            self.follow(
                [CameraInfo],
                "camera_info",
                self._on_info,
                "the calibration",
                stale_after_s=math.inf,
            )
        self._hints = self.listen_to_stage(HINTS, self._on_hints, "a filter", absent=Level.OK)
        self.once_subscribed(["sighting", "attitude", "distance"], self._want_rotations)

    def restart(self) -> None:
        fixed = self.settings.attitude.gains == "fixed"
        self._finder = DeckFinder(
            self.settings.vision, self._detector, self._wants_rotations or fixed
        )
        self._first_id = time.time_ns() // 10**6  # So a restarted stage repeats no patch's number.
        self._skip = 0
        self._skipped_ns: list[int] = []
        self._seen: Features | Miss | None = None
        self._first_t = math.inf

    def status(self) -> Status:
        values = {"frames corrupt": self.validator.corrupt_images}
        if self._fault:
            own = Status(Level.ERROR, self._fault, values)
        elif self._video.waiting_for_key_frame:
            own = Status(Level.WARN, "waiting for the video's next key frame", values)
        elif isinstance(self._seen, Miss) and self._images.fresh:
            own = Status(Level.WARN, f"the deck is not seen: {self._seen.reason}", values)
        else:
            own = Status(values=values)
        problems = problems_status(self.validator.problems() + self._lens_problems)
        return merged([own, self._worker.status(), problems])

    def _want_rotations(self) -> None:
        """The EKF needs the lines only now and then. They cost as much as the patches."""
        self._wants_rotations = True
        self._finder.measure_every_rotation()

    def _on_info(self, message: Any) -> None:
        camera = camera_from_info(message, is_rectified(self._images.topic))
        self._info_frame = frame = message.header.frame_id
        if camera != self._camera:
            self._camera, self._lens_problems = camera, lens_problems(camera)
            self._lens_problems += [] if self.has_lidar else frame_problems(frame)

    def _on_hints(self, hints: Hints) -> None:
        self._skip, self._finder.watched = hints.skip, hints.watched
        if hints.up is not None:
            self._up = hints.up
        if self._seen and hints.rate is not None:  # There is no epoch before an image.
            self._finder.add_crane_imu(
                ImuSample(self.seconds(hints.stamp_ns), hints.rate, _NO_FORCE)
            )

    def _queue(self, message: Any) -> None:
        """An image that the filter does not need is not even decoded, except in a video."""
        can_skip = self._hints.fresh and isinstance(self._seen, Features)
        for image in self._video.decode(message):
            stamp = stamp_ns(image, self.now_ns())
            if can_skip and len(self._skipped_ns) < self._skip:
                self._skipped_ns.append(stamp)
            else:
                self._worker.add(stamp, (image, [(stamp - ns) / 1e9 for ns in self._skipped_ns]))
                self._skipped_ns = []

    def _work(self, backlog: Backlog) -> None:
        tracking = isinstance(self._seen, Features) and self.settings.vision.method == "track"
        message, skipped_s = backlog.take(newest=not tracking)
        if not (self._camera or self.settings.node.fov_deg):
            return
        try:
            sample = self.admit(self.validator.image(self._images.topic, message, self.now_ns()))
            if sample:
                height, width = sample.image.shape
                fov_deg = self.settings.node.fov_deg
                camera = self._camera or camera_from_fov(width, height, fov_deg, "pinhole")
                self._camera = camera
                self._find_deck(sample, camera)
                frame = frame_name(header_of(message).frame_id or self._info_frame)
                self._publish(self.stamp_ns(sample.t), frame, camera, skipped_s)
                self._overlay.draw(self.stamp_ns(sample.t), frame, camera, self._finder)
            self._fault = ""
        except InputError as error:
            self._fault = f"{self._images.topic}: {error}"

    def _find_deck(self, sample: ImageSample, camera: Camera) -> None:
        self._first_t = min(self._first_t, sample.t)
        if self._up is None and self.has_imu("crane") and sample.t < self._first_t + _UP_WAIT_S:
            self._seen = Miss("waiting for the vertical")
        else:
            self._seen = self._finder.update(sample, camera, self._up)

    def _publish(self, stamp_ns: int, frame: str, camera: Camera, skipped_s: list[float]) -> None:
        seen = None
        if isinstance(self._seen, Features):
            seen = replace(self._seen, ids=(self._first_id + self._seen.ids) % 2**32)
        self._features.publish(StampedFeatures(stamp_ns, frame, camera, seen, skipped_s))
        if self._rotations.get_subscription_count():
            message = Odometry()
            wire.write_header(message, stamp_ns, frame)
            wire.write_rotation_measurement(message, seen.rotation if seen else None)
            self._rotations.publish(message)
