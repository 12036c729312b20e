"""The node `vanishing_points`: images in, sightings of the deck out."""

import array
import math
import time
from collections import deque
from typing import Any

from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss, RotationMeasurement
from ship_deck_estimation.fusion.warm_up import warm_up_vision
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.bags.camera_topics import is_rectified
from ship_deck_estimation.io.messages.beams import frame_problems
from ship_deck_estimation.io.messages.camera_info import camera_from_info, lens_problems
from ship_deck_estimation.io.messages.conversion import frame_name, header_of, stamp_ns, vector
from ship_deck_estimation.io.messages.video_packets import VideoDecoder
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.message_types import image_types
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import QUEUE, StageNode
from ship_deck_estimation.samples import ImageSample
from ship_deck_estimation.vision.deck_finder import DeckFinder

# Tracking catches up on the frames that came during a detection. Older ones than this, it drops.
_BACKLOG_S = 0.25
_BACKLOG_FRAMES = 16
# The vertical tells the deck from a wall, so the first detection waits this long for it.
_UP_WAIT_S = 0.2
_OVERLAY_PERIOD_S = 0.095


class VanishingPointsNode(StageNode):
    """Wraps `DeckFinder`."""

    def __init__(self) -> None:
        super().__init__("vanishing_points")
        warm_up_vision()
        self._camera: Camera | None = None
        self._camera_frame = self._fault = ""
        self._up: Array | None = None
        self._waiting: deque[Any] = deque(maxlen=_BACKLOG_FRAMES)
        self._looked_at = 0
        self._video = VideoDecoder()
        self._suspect: list[str] = []
        self._message = Odometry()
        self._sightings = self.create_publisher(Odometry, "sighting", QUEUE)
        self._overlays = self.create_publisher(Image, "overlay", 1)
        self._images = self.follow(
            image_types(), "image", self._queue, "the images", depth=_BACKLOG_FRAMES
        )
        self.follow(
            [CameraInfo], "camera_info", self._on_info, "the calibration", stale_after_s=math.inf
        )
        self.listen(Vector3Stamped, "up", self._on_up, "the vertical", absent=Level.OK)

    def restart(self) -> None:
        self._finder = DeckFinder(self.settings.vision)
        self._first_lock = time.time_ns() // 10**6
        self._seen: RotationMeasurement | Miss | None = None
        self._first_t, self._drawn_t = math.inf, -math.inf

    def status(self) -> Status:
        values = {
            "frames dropped": self._images.count - self._looked_at - len(self._waiting),
            "frames corrupt": self.intake.corrupt_images,
        }
        if self._fault:
            own = Status(Level.ERROR, self._fault, values)
        elif self._video.waiting_for_key_frame:
            own = Status(Level.WARN, "waiting for the video's next key frame", values)
        elif isinstance(self._seen, Miss) and self._images.fresh:
            own = Status(Level.WARN, f"the deck is not seen: {self._seen.reason}", values)
        else:
            own = Status(values=values)
        return merged([own, problems_status(self.intake.problems() + self._suspect)])

    def _on_info(self, message: Any) -> None:
        camera = camera_from_info(message, is_rectified(self._images.topic))
        self._camera_frame = message.header.frame_id
        if camera != self._camera:
            self._camera, self._suspect = camera, lens_problems(camera)
            self._suspect += [] if self.has_lidar else frame_problems(self._camera_frame)

    def _on_up(self, message: Any) -> None:
        self._up = vector(message.vector)

    def _queue(self, message: Any) -> None:
        """The work is a task of its own, so that all that has arrived is queued before it runs."""
        for image in self._video.decode(message):  # No packet of a video may be dropped.
            self._waiting.append(image)
            self.executor.create_task(self._work)

    def _work(self) -> None:
        if not self._waiting:
            return
        tracking = isinstance(self._seen, RotationMeasurement) and self._seen.anchor is not None
        oldest_ns = stamp_ns(self._waiting[-1]) - _BACKLOG_S * 1e9
        while len(self._waiting) > 1 and not (tracking and stamp_ns(self._waiting[0]) > oldest_ns):
            self._waiting.popleft()
        message = self._waiting.popleft()
        if self._camera is None:
            return
        self._looked_at += 1
        try:
            if sample := self.admit(self.intake.image, self._images, message):
                self._look(sample, self._camera, header_of(message).frame_id or self._camera_frame)
            self._fault = ""
        except InputError as error:
            self._fault = f"{self._images.topic}: {error}"

    def _look(self, sample: ImageSample, camera: Camera, frame: str) -> None:
        self._first_t = min(self._first_t, sample.t)
        if self._up is None and self.has_imu("crane") and sample.t < self._first_t + _UP_WAIT_S:
            self._seen = Miss("waiting for the vertical")
        else:
            self._seen = self._finder.update(sample, camera, self._up)
        wire.write_header(self._message, self.stamp_ns(sample.t), frame_name(frame))
        wire.write_sighting(self._message, self._seen, self._first_lock)
        self._sightings.publish(self._message)

        due = sample.t > self._drawn_t + _OVERLAY_PERIOD_S
        if due and self._overlays.get_subscription_count():
            self._drawn_t = sample.t
            self._publish_overlay()

    def _publish_overlay(self) -> None:
        picture = self._finder.overlay()
        if picture is not None:
            height, width, _ = picture.shape
            message = Image(header=self._message.header, encoding="bgr8")
            message.height, message.width, message.step = height, width, 3 * width
            message.data = array.array("B", picture.tobytes())
            self._overlays.publish(message)


def main() -> None:
    """The executable."""
    run(VanishingPointsNode)


if __name__ == "__main__":
    main()
