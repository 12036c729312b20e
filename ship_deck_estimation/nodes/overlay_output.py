"""The topic `overlay`: an image with what was seen in it, and the landing spot."""

import array
import math
from typing import Any

from sensor_msgs.msg import Image
from std_msgs.msg import Float64MultiArray

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import ColorImage
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.nodes.diagnostics import Level
from ship_deck_estimation.nodes.estimate_array import read_estimate, stamped
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.position.plane import DeckPlane
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.spot_view import draw_spot

_PERIOD_NS, _PATIENCE_NS = 95_000_000, 500_000_000


class OverlayOutput:
    """A picture waits for the EKF's estimate of its own instant, and no other is drawn then."""

    def __init__(self, node: StageNode) -> None:
        self._publisher = node.create_publisher(Image, "overlay", 1)
        self._waiting: tuple[Any, Camera, ColorImage] | None = None
        self._drawn_ns = -math.inf
        self._node = node
        self._estimates = node.listen_to_stage(
            Float64MultiArray, "image_estimate", self._on_estimate, "the filter", absent=Level.OK
        )

    def draw(self, features: Any, camera: Camera, finder: DeckFinder) -> None:
        """If anyone looks. `features` is the message of the image that the finder saw last."""
        pause_ns = _PATIENCE_NS if self._waiting else _PERIOD_NS
        due = abs(stamp_ns(features) - self._drawn_ns) > pause_ns
        if not (due and self._publisher.get_subscription_count()):
            return
        self._publish()
        self._drawn_ns = stamp_ns(features)
        if (picture := finder.overlay()) is not None:
            self._waiting = features.header, camera, picture
        if not (features.width and self._node.count_publishers(self._estimates.topic)):
            self._publish()

    def _on_estimate(self, message: Any) -> None:
        if self._waiting and stamped(message).image_stamp_ns == self._drawn_ns:
            known, (_, camera, picture) = read_estimate(message, 0.0), self._waiting
            deck = DeckPlane().estimate(0.0, known)
            draw_spot(picture, camera, deck)
            self._publish()

    def _publish(self) -> None:
        if self._waiting:
            (header, _, picture), self._waiting = self._waiting, None
            height, width, _ = picture.shape
            message = Image(header=header, encoding="bgr8")
            message.height, message.width, message.step = height, width, 3 * width
            message.data = array.array("B", picture.tobytes())
            self._publisher.publish(message)
