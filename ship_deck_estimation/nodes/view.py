"""The operator's view: what `deck_plane` draws, in a level frame at the landing spot."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from std_msgs.msg import Header

from ship_deck_estimation.estimates import AttitudeEstimate, DeckEstimate, DistanceEstimate, State
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.conversion import pose_matrix
from ship_deck_estimation.nodes import markers, poses, wire
from ship_deck_estimation.nodes.diagnostics import Level
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.nodes.topics import FILTER_VIEW, FilterView
from ship_deck_estimation.nodes.transforms import HAS_TF, TfOutput

_TRAIL_POINTS = 100
_NO_FILTER = FilterView(np.zeros((0, 2, 3)))
_OPTICAL_AXIS = np.array([[0.0, 0.0, 0.0], [0.0, 0.0, 1.0]])


class View:
    """Draws only for a subscriber. While the deck is lost, its last picture stays, in gray.

    While only the distance is unknown, a gray deck lies where the beam ends, to be clicked on.
    """

    def __init__(self, node: StageNode, tf: TfOutput) -> None:
        self.T_camera_view: Array = np.eye(4)
        self.is_current = False
        """Whether `T_camera_view` is of the present, and not held."""
        self.beam: Array | None = None
        """(2, 3): the lidar's origin and direction. Without one, the optical axis is drawn."""
        self._tf, self._frame = tf, Frames(node.settings.node.frame).view
        self._output = markers.MarkerOutput(node)
        self._node, self._filter = node, _NO_FILTER
        self._trail: deque[Array] = deque(maxlen=_TRAIL_POINTS)
        self._spot = 0
        self._picture = [markers.grid()]  # rviz draws no text in a scene that is still empty.
        self._announced = False
        node.listen_to_stage(FILTER_VIEW, self._keep, "deck_filter", absent=Level.OK)

    def show(self, header: Any, deck: DeckEstimate, state: State, fresh: bool) -> None:
        """`header` has the estimate's stamp and the optical frame; `fresh` says that data comes."""
        if not self._output.due():
            return
        if not self._announced:  # rviz reports an error for a fixed frame that TF never named.
            self._announced = True
            self._tf.send_static([(self._frame, f"{self._frame}_origin", np.eye(4))])
        attitude = deck.attitude if fresh and deck.attitude and deck.attitude.state.usable else None
        distance = deck.distance if state.usable else _distance_to_beam_end(deck)
        self.is_current = bool(attitude and (state.usable or distance))
        if attitude and self.is_current:
            self._picture = self._draw(deck, attitude, distance)
            self._tf.send(header, {self._frame: self.T_camera_view})
        if not state.usable:
            self._picture = markers.faded(self._picture)
            self._trail.clear()
        of_filter = self._filter if fresh else _NO_FILTER
        problems = () if state.usable else of_filter.problems
        shown = [
            *self._picture,
            markers.status(deck, state, fresh),
            markers.excluded(of_filter.excluded),
            markers.warnings([*problems, *of_filter.warnings, *self._node.recent_warnings()]),
        ]
        if HAS_TF:
            self._output.send(Header(frame_id=self._frame), *shown)
        elif header.frame_id:
            self._output.send(header, *(self._in_camera(marker) for marker in shown))

    def _draw(
        self, deck: DeckEstimate, attitude: AttitudeEstimate, distance: DistanceEstimate | None
    ) -> list[Any]:
        R_camera_deck, spot = attitude.R_camera_deck, deck.spot
        R_view_deck = so3.from_roll_pitch_yaw(np.nan_to_num([deck.roll, deck.pitch, 0.0]))
        origin: Array = np.zeros(3)
        if distance:
            lidar, direction = _OPTICAL_AXIS if self.beam is None else self.beam
            height = distance.distance_m + R_camera_deck[:, 2] @ lidar
            from_lidar = replace(distance, distance_m=float(height))
            beam_end = lidar + poses.where_rays_meet(direction, attitude, from_lidar)
            origin = poses.spot_position(attitude, spot) if spot else beam_end
        self.T_camera_view = se3.from_parts(R_camera_deck @ R_view_deck.T, origin)

        drawn = markers.deck(np.zeros(3), R_view_deck, deck.state)
        lines = self._filter.lines * bool(spot)
        drawn += markers.deck_details(R_view_deck, lines, attitude.bow_known)
        if distance:
            R = self.T_camera_view[:3, :3]
            start, end = (lidar - origin) @ R, (beam_end - origin) @ R
            drawn.append(markers.beam(start, end, distance.blocked))
            drawn += self._draw_spot(deck, R_view_deck, -origin @ R)
        return drawn

    def _draw_spot(self, deck: DeckEstimate, R_view_deck: Array, camera: Array) -> list[Any]:
        """The trail is the path of the point plumb below the camera, relative to the spot."""
        if deck.spot is None:
            return []
        if deck.spot.number != self._spot:
            self._spot = deck.spot.number
            self._trail.clear()
        normal = R_view_deck[:, 2]
        below = camera - np.array([0.0, 0.0, normal @ camera / normal[2]])
        self._trail.append(below @ R_view_deck)
        covariance = deck.spot.covariance[:2, :2]
        return markers.spot(R_view_deck, covariance, np.array(self._trail), camera)

    def _in_camera(self, marker: Any) -> Any:
        T = self.T_camera_view @ pose_matrix(marker.pose.position, marker.pose.orientation)
        return markers.moved(marker, T)

    def _keep(self, view: FilterView) -> None:
        self._filter = view


def _distance_to_beam_end(deck: DeckEstimate) -> DistanceEstimate | None:
    if deck.attitude is None or math.isnan(deck.clearance_m):
        return None
    return replace(wire.no_distance(deck.attitude), distance_m=deck.clearance_m)
