"""The node `vanishing_points`: images in, the deck's lines and patches out."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cv2
import numpy as np
from geometry_msgs.msg import PolygonStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, PointCloud2

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import is_rectified
from ship_deck_estimation.cameras.lens_parameters import camera_from_fov
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.fusion.warm_up import warm_up_vision
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.beams import frame_problems
from ship_deck_estimation.io.messages.camera_info import camera_from_info, lens_problems
from ship_deck_estimation.io.messages.conversion import frame_name, header_of, stamp_ns, vector
from ship_deck_estimation.io.messages.video_packets import VideoDecoder
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.backlog import Backlog
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.feature_cloud import write_features
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.message_types import image_types
from ship_deck_estimation.nodes.overlay_output import OverlayOutput
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import QUEUE, StageNode, overload_status
from ship_deck_estimation.nodes.worker import Worker
from ship_deck_estimation.samples import ImageSample, ImuSample
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.features import Features

# The vertical tells the deck from a wall, so the first detection waits this long for it.
_UP_WAIT_S = 0.2
_LENS_PERIOD_S = 0.25
_IMAGE_QUEUE = 16
_NO_FORCE = np.full(3, np.nan)


class VanishingPointsNode(StageNode):
    """Wraps `DeckFinder`. A filter tells it the vertical, the camera's rate, and what to watch."""

    def __init__(self, links: Links | None = None) -> None:
        self._detector = ThreadPoolExecutor(1)
        super().__init__("vanishing_points", links)
        cv2.setNumThreads(1)  # On a blur of a millisecond, a pool costs more than it saves.
        warm_up_vision()
        self._camera: Camera | None = None
        self._info: Any = None
        self._fault = ""
        self._up: Array | None = None
        self._worker = Worker(self, self._work)
        self._video = VideoDecoder()
        self._suspect: list[str] = []
        self._features = self.link(PointCloud2, "features")
        self._lens = self.link(CameraInfo, "lens")
        self._sightings = self.create_publisher(Odometry, "sighting", QUEUE)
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
        hints = {
            "up": (Vector3Stamped, self._on_up),
            "camera_rate": (Vector3Stamped, self._on_rate),
            "watched": (PolygonStamped, self._on_watched),
        }
        for topic, (kind, callback) in hints.items():
            self.listen_to_stage(kind, topic, callback, "a filter", absent=Level.OK)
        self.every(_LENS_PERIOD_S, self._publish_lens)

    def restart(self) -> None:
        self._finder = DeckFinder(self.settings.vision, self._detector, rotations=True)
        self._first_id = time.time_ns() // 10**6
        self._seen: Features | Miss | None = None
        self._first_t = math.inf

    def status(self) -> Status:
        values = {
            "frames dropped": self._worker.backlog.dropped,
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
        overload = overload_status(self._worker.backlog.overloaded, "images")
        return merged([own, overload, problems_status(self.intake.problems() + self._suspect)])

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

    def _on_up(self, message: Any) -> None:
        self._up = vector(message.vector)

    def _on_rate(self, message: Any) -> None:
        if self._seen:  # Until then there is no epoch.
            t = self.intake.clock.epoch.seconds(stamp_ns(message))
            self._finder.add_crane_imu(ImuSample(t, vector(message.vector), _NO_FORCE))

    def _on_watched(self, message: Any) -> None:
        self._finder.watched = np.reshape([vector(ray) for ray in message.polygon.points], (-1, 3))

    def _queue(self, message: Any) -> None:
        for image in self._video.decode(message):  # No packet of a video may be dropped.
            self._worker.add(image)

    def _work(self, backlog: Backlog) -> None:
        tracking = isinstance(self._seen, Features) and self.settings.vision.method == "track"
        message = backlog.take(newest=not tracking)
        if not (self._camera or self.settings.node.fov_deg):
            return
        try:
            if sample := self.admit(self.intake.image, self._images, message):
                frame = header_of(message).frame_id
                camera = self._camera or self._guess_lens(sample, frame)
                self._look(sample, camera, frame_name(frame or self._info.header.frame_id))
            self._fault = ""
        except InputError as error:
            self._fault = f"{self._images.topic}: {error}"

    def _look(self, sample: ImageSample, camera: Camera, frame: str) -> None:
        self._first_t = min(self._first_t, sample.t)
        if self._up is None and self.has_imu("crane") and sample.t < self._first_t + _UP_WAIT_S:
            self._seen = Miss("waiting for the vertical")
        else:
            self._seen = self._finder.update(sample, camera, self._up)
        cloud = write_features(self._seen, self._first_id)
        wire.write_header(cloud, self.stamp_ns(sample.t), frame)
        self._features.publish(cloud)
        if self._sightings.get_subscription_count():
            sighting = Odometry(header=cloud.header)
            rotation = self._seen.rotation if isinstance(self._seen, Features) else None
            wire.write_sighting(sighting, rotation)
            self._sightings.publish(sighting)
        self._overlay.draw(cloud, camera, self._finder)


def main() -> None:
    """The executable."""
    run(VanishingPointsNode)


if __name__ == "__main__":
    main()
