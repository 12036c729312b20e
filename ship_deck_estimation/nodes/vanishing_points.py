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
from ship_deck_estimation.nodes.feature_cloud import FEATURES, StampedFeatures
from ship_deck_estimation.nodes.hints import HINTS, Hints
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.message_types import image_types
from ship_deck_estimation.nodes.overlay_output import OverlayOutput
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import QUEUE, StageNode
from ship_deck_estimation.nodes.worker import Worker
from ship_deck_estimation.samples import ImageSample, ImuSample
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.features import Features

# The vertical tells the deck from a wall, so the first detection waits this long for it.
_UP_WAIT_S = 0.2
_LENS_PERIOD_S = 0.25
_IMAGE_QUEUE, _WAITING_IMAGES = 16, 64
# Patches cannot be followed across a longer gap, and finding new ones would stall the node again.
_LONGEST_GAP_S = 0.4
_NO_FORCE = np.full(3, np.nan)


class VanishingPointsNode(StageNode):
    """Wraps `DeckFinder`. A filter gives it `Hints`."""

    def __init__(self, links: Links | None = None) -> None:
        self._detector, self._wants_rotations = ThreadPoolExecutor(1), False
        super().__init__("vanishing_points", links)
        cv2.setNumThreads(1)  # On a blur of a millisecond, a pool costs more than it saves.
        warm_up_vision()
        self._camera: Camera | None = None
        self._info: Any = None
        self._fault = ""
        self._up: Array | None = None
        self._worker = Worker(self, Backlog(_LONGEST_GAP_S, _WAITING_IMAGES), self._work)
        self._video = VideoDecoder()
        self._suspect: list[str] = []
        self._features, self._lens = self.link(FEATURES), self.link(wire.LENS)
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
        self.every(_LENS_PERIOD_S, self._publish_lens)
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
        problems = problems_status(self.validator.problems() + self._suspect)
        return merged([own, self._worker.status(), problems])

    def _want_rotations(self) -> None:
        """The EKF needs the lines only now and then. They cost as much as the patches."""
        self._wants_rotations = True
        self._finder.measure_every_rotation()

    def _on_info(self, message: Any) -> None:
        rectified = is_rectified(self._images.topic)
        if rectified:
            message.distortion_model = wire.RECTIFIED
        if self._info is not None and wire.same_lens(message, self._info):
            return
        camera = camera_from_info(message, rectified)
        self._info = message
        if camera != self._camera:
            self._camera, self._suspect = camera, lens_problems(camera)
            self._suspect += [] if self.has_lidar else frame_problems(message.header.frame_id)
            self._publish_lens()

    def _guess_lens(self, sample: ImageSample, frame: str) -> Camera:
        height, width = sample.image.shape
        self._camera = camera_from_fov(width, height, self.settings.node.fov_deg, "pinhole")
        self._info = CameraInfo()
        self._info.header.frame_id = frame
        wire.write_guessed_lens(self._info, self._camera)
        self._publish_lens()
        return self._camera

    def _publish_lens(self) -> None:
        if self._info:
            self._lens.publish(self._info)

    def _on_hints(self, hints: Hints) -> None:
        self._skip, self._finder.watched = hints.skip, hints.watched
        if math.isfinite(hints.up[0]):
            self._up = hints.up
        if self._seen and math.isfinite(hints.rate[0]):  # There is no epoch before an image.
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
            if sample := self.admit(self.validator.image, self._images, message):
                frame = header_of(message).frame_id
                camera = self._camera or self._guess_lens(sample, frame)
                frame = frame_name(frame or self._info.header.frame_id)
                self._look(sample, camera)
                self._publish(self.stamp_ns(sample.t), frame, skipped_s)
                self._overlay.draw(self.stamp_ns(sample.t), frame, camera, self._finder)
            self._fault = ""
        except InputError as error:
            self._fault = f"{self._images.topic}: {error}"

    def _look(self, sample: ImageSample, camera: Camera) -> None:
        self._first_t = min(self._first_t, sample.t)
        if self._up is None and self.has_imu("crane") and sample.t < self._first_t + _UP_WAIT_S:
            self._seen = Miss("waiting for the vertical")
        else:
            self._seen = self._finder.update(sample, camera, self._up)

    def _publish(self, stamp_ns: int, frame: str, skipped_s: list[float]) -> None:
        seen = None
        if isinstance(self._seen, Features):
            seen = replace(self._seen, ids=(self._first_id + self._seen.ids) % 2**32)
        self._features.publish(StampedFeatures(stamp_ns, frame, seen, skipped_s))
        if self._rotations.get_subscription_count():
            message = Odometry()
            wire.write_header(message, stamp_ns, frame)
            wire.write_rotation_measurement(message, seen.rotation if seen else None)
            self._rotations.publish(message)


def main() -> None:
    """The executable."""
    run(VanishingPointsNode)


if __name__ == "__main__":
    main()
