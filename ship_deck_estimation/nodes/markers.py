"""What rviz shows: the deck plane, its normal, the beam and the landing advice."""

import math
import time
from typing import Any

from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from ship_deck_estimation.estimates import State
from ship_deck_estimation.forecast.landing import Advice, Verdict
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes.wire import write_quaternion, write_vector

_PERIOD_S = 0.05
# A marker vanishes when it is not renewed, so that a dead node leaves no deck on the screen.
_LIFETIME_NS = 500_000_000
_DECK_SIZE_M = (12.0, 8.0, 0.02)
_NORMAL_M = 3.0
_GREEN, _AMBER, _RED = (0.2, 0.8, 0.3), (1.0, 0.7, 0.1), (0.95, 0.2, 0.2)
_BLUE, _GRAY = (0.2, 0.5, 1.0), (0.7, 0.7, 0.7)
_VERDICT_COLORS = {Verdict.CLEAR: _GREEN, Verdict.WAIT: _RED, Verdict.UNKNOWN: _GRAY}


class MarkerOutput:
    """The topic `markers`."""

    def __init__(self, node: Any) -> None:
        self._publisher = node.create_publisher(MarkerArray, "markers", 1)
        self._sent = -math.inf

    def due(self) -> bool:
        """Whether anyone looks, and it is time for new markers."""
        rested = time.monotonic() - self._sent > _PERIOD_S
        return rested and self._publisher.get_subscription_count() > 0

    def send(self, header: Any, *markers: Any) -> None:
        """Publish markers in the header's frame."""
        self._sent = time.monotonic()
        for marker in markers:
            marker.header = header
        self._publisher.publish(MarkerArray(markers=markers))


def deck(centre: Array, R_camera_deck: Array, state: State) -> list[Any]:
    """A slab, longest towards the bow and amber while coasting, and the normal."""
    color = _GREEN if state is State.TRACKING else _AMBER
    slab = _marker("plane", Marker.CUBE, _DECK_SIZE_M, color, alpha=0.6)
    write_vector(slab.pose.position, centre)
    write_quaternion(slab.pose.orientation, R_camera_deck)
    normal = _marker("normal", Marker.ARROW, (0.1, 0.25, 0.4), _BLUE)
    normal.points = _points(centre, centre + _NORMAL_M * R_camera_deck[:, 2])
    return [slab, normal]


def beam(lidar: Array, spot: Array, blocked: bool) -> Any:
    """From the lidar to the deck; gray while it is blocked."""
    line = _marker("beam", Marker.LINE_STRIP, (0.03, 0.0, 0.0), _GRAY if blocked else _RED)
    line.points = _points(lidar, spot)
    return line


def landing(advice: Advice) -> Any:
    """The verdict as text, above the deck frame's origin."""
    label = _marker(
        "landing", Marker.TEXT_VIEW_FACING, (0, 0, 0.8), _VERDICT_COLORS[advice.verdict]
    )
    label.pose.position.z = 2.0
    label.text = advice.verdict.value.upper()
    if advice.verdict is not Verdict.UNKNOWN:
        label.text += f"\n{advice.peak_speed_m_s:.2f}m/s"
    return label


def _marker(
    name: str, kind: int, size: tuple[float, ...], color: tuple[float, ...], alpha: float = 1.0
) -> Any:
    marker = Marker(ns=name, type=kind)
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size)
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = *color, alpha
    marker.lifetime.nanosec = _LIFETIME_NS
    return marker


def _points(*positions: Array) -> list[Any]:
    return [Point(x=x, y=y, z=z) for x, y, z in (position.tolist() for position in positions)]
