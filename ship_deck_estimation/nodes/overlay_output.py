"""The topic `overlay`: an image with what was seen in it, and the landing spot."""

import math
from dataclasses import replace

from sensor_msgs.msg import Image

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimates import DeckEstimate
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.nodes.diagnostics import Level
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.nodes.topics import ESTIMATE, StampedEstimate
from ship_deck_estimation.nodes.wire import image_message
from ship_deck_estimation.position.plane import DeckPlane
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.spot_view import draw_spot

_PERIOD_NS = 95_000_000
# No spot is drawn from an estimate that is further than this from the image's time.
_MAX_EXTRAPOLATION_S = 1.0


class OverlayOutput:
    """A picture never waits for the filter: the newest estimate is moved to the image's time."""

    def __init__(self, node: StageNode) -> None:
        self._publisher = node.create_publisher(Image, "overlay", 1)
        self._estimate: StampedEstimate | None = None
        self._drawn_ns = -math.inf
        node.once_subscribed(
            ["overlay"],
            lambda: node.listen_to_stage(ESTIMATE, self._keep, node.last_filter, absent=Level.OK),
        )

    def draw(self, stamp_ns: int, frame: str, camera: Camera, finder: DeckFinder) -> None:
        """Publish the image that the finder saw last, if anyone looks."""
        due = abs(stamp_ns - self._drawn_ns) > _PERIOD_NS
        picture = finder.overlay() if due and self._publisher.get_subscription_count() else None
        if picture is None:
            return
        self._drawn_ns = stamp_ns
        if deck := self._estimate and _at_image(self._estimate, stamp_ns):
            draw_spot(picture, camera, deck)
        self._publisher.publish(image_message(picture, stamp_ns, frame))

    def _keep(self, estimate: StampedEstimate) -> None:
        self._estimate = estimate


def _at_image(estimate: StampedEstimate, stamp_ns: int) -> DeckEstimate | None:
    deck = DeckPlane().estimate(0.0, estimate.known)
    dt = (stamp_ns - estimate.stamp_ns) / 1e9 + estimate.camera_offset_s
    if not (deck.attitude and deck.spot and abs(dt) < _MAX_EXTRAPOLATION_S):
        return None
    R = so3.exp(deck.attitude.rate * dt) @ deck.attitude.R_camera_deck
    spot = replace(deck.spot, position=deck.spot.position + deck.spot.velocity * dt)
    return replace(deck, attitude=replace(deck.attitude, R_camera_deck=R), spot=spot)
