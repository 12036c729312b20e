"""What rviz shows: the deck, its lines, the landing spot, the beam, and the figures as text."""

import copy
import math
import textwrap
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose
from visualization_msgs.msg import Marker, MarkerArray

from ship_deck_estimation.estimates import DeckEstimate, State, Verdict
from ship_deck_estimation.forecast.landing import Advice
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes.wire import write_pose, write_vector

_PERIOD_S = 0.05
# rviz turns amber if a message is overwritten before it has arrived, as on a busy machine.
_QUEUE = 50
# A marker vanishes when it is not renewed, so that a dead node leaves no deck on the screen.
_LIFETIME_S = 1
_HALF_LENGTH_M, _HALF_WIDTH_M = 10, 7
_NORMAL_M, _RING_M = 2.0, 0.5
# The text stands to starboard, where rviz looks from, and clear of the deck and the beam.
_TEXT_M, _TEXT_STARBOARD_M, _STATUS_UP_M, _ADVICE_UP_M = 0.8, 9.0, -1.8, -4.8
_EXCLUDED_UP_M, _LINE_M = -6.2, 1.2
# Warnings stand above the deck, in lines of this many characters.
_WARNINGS_UP_M, _WARNING_WIDTH = 11.0, 50
_GREEN, _AMBER, _RED = (0.3, 0.9, 0.4), (1.0, 0.7, 0.1), (1.0, 0.3, 0.3)
_BLUE, _GRAY, _WHITE = (0.3, 0.6, 1.0), (0.6, 0.6, 0.6), (0.95, 0.95, 0.95)
_MAGENTA, _YELLOW = (1.0, 0.25, 1.0), (1.0, 0.95, 0.4)
_VERDICT_COLORS = {Verdict.CLEAR: _GREEN, Verdict.WAIT: _RED, Verdict.UNKNOWN: _GRAY}
_STATE_COLORS = {State.TRACKING: _GREEN, State.COASTING: _AMBER, State.LOST: _RED}
_ANGLES = np.linspace(0, 2 * np.pi, 33)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])
_CROSS = np.array([[-1.0, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0]])


class MarkerOutput:
    """The topic `markers`."""

    def __init__(self, node: Any) -> None:
        self._publisher = node.create_publisher(MarkerArray, "markers", _QUEUE)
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
    color = (0.1, 0.36, 0.26) if state is State.TRACKING else (0.55, 0.38, 0.05)
    slab = _marker("plane", Marker.CUBE, (2 * _HALF_LENGTH_M, 2 * _HALF_WIDTH_M, 0.1), color)
    write_pose(slab.pose, R_camera_deck, centre - 0.08 * R_camera_deck[:, 2])
    normal = _marker("normal", Marker.ARROW, (0.06, 0.2, 0.35), _BLUE)
    normal.points = _points(np.array([centre, centre + _NORMAL_M * R_camera_deck[:, 2]]))
    return [slab, normal]


def grid() -> Any:
    """Of one metre, level until it is given a pose."""
    lines = _marker("grid", Marker.LINE_LIST, (0.025, 0, 0), _WHITE, alpha=0.3)
    lines.points = _GRID
    return lines


def deck_details(R_view_deck: Array, lines: Array, bow_known: bool) -> list[Any]:
    """A metre grid, the tracked `lines` (N, 2, 3) in the deck's axes, and an arrow to the bow."""
    mapped = _marker("lines", Marker.LINE_LIST, (0.06, 0, 0), _BLUE)
    near = (np.abs(lines[:, :, :2]).min(axis=1) < (_HALF_LENGTH_M, _HALF_WIDTH_M)).all(axis=1)
    limits = np.array([_HALF_LENGTH_M, _HALF_WIDTH_M, 0.0])
    mapped.points = _points(lines[near].reshape(-1, 3).clip(-limits, limits))
    bow = _marker("bow", Marker.ARROW, (0.25, 0.8, 0.9), _WHITE if bow_known else _GRAY)
    bow.points = _points(np.array([[_HALF_LENGTH_M + 0.2, 0, 0], [_HALF_LENGTH_M + 2.0, 0, 0]]))
    return _on_deck(R_view_deck, [grid(), mapped, bow])


def spot(R_view_deck: Array, covariance: Array, trail: Array, camera: Array) -> list[Any]:
    """A target, its 3-sigma ellipse by the `covariance` (2, 2), and a plumb line with its trail.

    The `trail` (N, 3) is in the deck's axes, and the `camera` (3,) in the view's.
    """
    ring = _marker("spot", Marker.LINE_STRIP, (0.1, 0, 0), _MAGENTA)
    ring.points = _RING
    cross = _marker("spot_cross", Marker.LINE_LIST, (0.07, 0, 0), _MAGENTA)
    cross.points = _points(2 * _RING_M * _CROSS)
    variances, axes = np.linalg.eigh(covariance)
    ellipse = _marker("spot_3_sigma", Marker.LINE_STRIP, (0.06, 0, 0), _WHITE)
    radii = 3 * np.sqrt(np.abs(variances))
    ellipse.points = _points(np.pad(_CIRCLE[:, :2] * radii @ axes.T, ((0, 0), (0, 1))))
    way = _marker("trail", Marker.LINE_STRIP, (0.08, 0, 0), _YELLOW)
    way.points = _points(trail)
    plumb = _marker("plumb", Marker.LINE_STRIP, (0.04, 0, 0), _YELLOW)
    plumb.points = _points(np.array([camera, R_view_deck @ trail[-1]]))
    head = _marker("camera", Marker.SPHERE, (0.45, 0.45, 0.45), _YELLOW)
    write_vector(head.pose.position, camera)
    return [*_on_deck(R_view_deck, [ring, cross, ellipse, way]), plumb, head]


def beam(lidar: Array, spot: Array, blocked: bool) -> Any:
    """From the lidar to the deck; gray while it is blocked."""
    line = _marker("beam", Marker.LINE_STRIP, (0.05, 0.0, 0.0), _GRAY if blocked else _RED)
    line.points = _points(np.array([lidar, spot]))
    return line


def status(deck: DeckEstimate, state: State, fresh: bool) -> Any:
    """The state and, while they may be used, the distance, the closing speed and the tilt."""
    lines = [state.value.upper() + ("" if fresh else ": no data")]
    if state.usable and (distance := deck.distance):
        lines.append(
            f"{distance.distance_m:.2f} m (sigma {100 * distance.sigma_m:.1f} cm), "
            f"closing {distance.closing_speed_m_s:+.2f} m/s"
        )
    elif fresh and math.isfinite(deck.clearance_m):
        lines.append(f"{deck.clearance_m:.2f} m over what the beam rests on")
    if state.usable and math.isfinite(deck.roll):
        lines.append(
            f"roll {math.degrees(deck.roll):+.1f}, pitch {math.degrees(deck.pitch):+.1f} deg"
        )
    lines += [" "] * (3 - len(lines))
    return _text("state", "\n".join(lines), _STATE_COLORS.get(state, _GRAY), _STATUS_UP_M)


def excluded(reasons: str) -> Any:
    """Below the advice: a line for each sensor that is not used. rviz centres the lines."""
    text = "\n".join(f"EXCLUDED: {line}" for line in reasons.splitlines())
    return _text("excluded", text, _RED, _EXCLUDED_UP_M - text.count("\n") * _LINE_M / 2)


def warnings(sentences: Iterable[str]) -> Any:
    """Above the deck: why it is not tracked, or why a click was ignored."""
    text = "\n".join(textwrap.fill(each, _WARNING_WIDTH) for each in dict.fromkeys(sentences))
    return _text("warnings", text, _AMBER, _WARNINGS_UP_M + text.count("\n") * _LINE_M / 2)


def landing(advice: Advice) -> Any:
    """The verdict as text, below the state."""
    text = "no advice"
    if advice.verdict is not Verdict.UNKNOWN:
        text = f"{advice.verdict.value.upper()}: up to {advice.peak_speed_m_s:.2f} m/s"
    return _text("landing", text, _VERDICT_COLORS[advice.verdict], _ADVICE_UP_M)


def faded(markers: list[Any]) -> list[Any]:
    """The same markers, turned gray."""
    for marker in markers:
        color = marker.color
        color.r = color.g = color.b = 0.22 if marker.ns == "plane" else 0.5
    return markers


def moved(marker: Any, T: Array) -> Any:
    """A copy with the pose T (4, 4)."""
    marker = copy.copy(marker)
    marker.pose = Pose()
    write_pose(marker.pose, T[:3, :3], T[:3, 3])
    return marker


def _text(name: str, text: str, color: tuple[float, ...], up_m: float) -> Any:
    label = _marker(name, Marker.TEXT_VIEW_FACING, (_TEXT_M / 2.5, 0, _TEXT_M), color)
    label.pose.position.y, label.pose.position.z, label.text = -_TEXT_STARBOARD_M, up_m, text
    label.action = Marker.ADD if text.strip() else Marker.DELETE  # A blank text crashes rviz.
    return label


def _on_deck(R_view_deck: Array, markers: list[Any]) -> list[Any]:
    pose = Pose()
    write_pose(pose, R_view_deck, np.zeros(3))
    for marker in markers:
        marker.pose = pose
    return markers


def _marker(
    name: str, kind: int, size: tuple[float, ...], color: tuple[float, ...], alpha: float = 1.0
) -> Any:
    marker = Marker(ns=name, type=kind)
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, size)
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = *color, alpha
    marker.lifetime.sec = _LIFETIME_S
    return marker


def _points(positions: Array) -> list[Any]:
    return [Point(x=x, y=y, z=z) for x, y, z in positions.astype(float).tolist()]


def _grid_ends() -> Array:
    length, width = _HALF_LENGTH_M, _HALF_WIDTH_M
    across = [(x, y, 0) for x in range(-length, length + 1) for y in (-width, width)]
    along = [(x, y, 0) for y in range(-width, width + 1) for x in (-length, length)]
    return np.array(across + along)


_GRID, _RING = _points(_grid_ends()), _points(_RING_M * _CIRCLE)
