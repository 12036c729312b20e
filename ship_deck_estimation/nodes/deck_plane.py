"""The node `deck_plane`: the filter's estimate in; the deck's pose, spot, motion and view out."""

import logging
import math
from dataclasses import astuple
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from shape_msgs.msg import Plane
from std_msgs.msg import Float64, Float64MultiArray, String

from ship_deck_estimation.estimates import AttitudeEstimate, DeckEstimate, State
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.conversion import frame_name, stamp_ns, vector
from ship_deck_estimation.nodes import poses, wire
from ship_deck_estimation.nodes.controller_output import ControllerOutput
from ship_deck_estimation.nodes.diagnostics import Status, merged, problems_status
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.nodes.stage import QUEUE, StageNode, state_status
from ship_deck_estimation.nodes.topics import ESTIMATE, MOTION, SPOT_CHOICE, StampedEstimate
from ship_deck_estimation.nodes.transforms import HAS_TF, TfOutput
from ship_deck_estimation.nodes.unused_topics import UnusedTopics
from ship_deck_estimation.nodes.view import View
from ship_deck_estimation.position.plane import DeckPlane

logger = logging.getLogger(__name__)

_STATE_PERIOD_S = 0.1
_PROTECTION = "t,protection_deg,protection_m,protection_xy_m"
_WORLD_HEAVE = "t,heave,speed,sigma_heave,sigma_speed,inclination"


class DeckPlaneNode(StageNode):
    """Wraps `DeckPlane`. A pose is published only while it may be used."""

    def __init__(self) -> None:
        super().__init__("deck_plane")
        self._frames = Frames(self.settings.node.frame)
        self._pose, self._motion = PoseWithCovarianceStamped(), JointState()
        self._odometry = Odometry(child_frame_id=self._frames.plane)
        self._spot = Odometry(child_frame_id=self._frames.spot)
        self._poses = self.create_publisher(PoseWithCovarianceStamped, "pose", QUEUE)
        self._odometries = self.create_publisher(Odometry, "odometry", QUEUE)
        self._spots = self.create_publisher(Odometry, "spot", QUEUE)
        self._planes = self.create_publisher(Plane, "plane", QUEUE)
        self._protections = self.create_publisher(Float64MultiArray, "protection", QUEUE)
        self._heaves = self.create_publisher(Float64MultiArray, "world_heave", QUEUE)
        self._clearances = self.create_publisher(Float64, "clearance", QUEUE)
        self._states = self.create_publisher(String, "state", QUEUE)
        self._motions, self._choices = self.link(MOTION), self.link(SPOT_CHOICE)
        self._tf = TfOutput(self)
        self._view = View(self, self._tf)
        self._controller = ControllerOutput(self, self._tf)
        self._unused = UnusedTopics(self)
        self._estimates = self.listen_to_stage(ESTIMATE, self._on_estimate, self.last_filter)
        self.create_subscription(PointStamped, "clicked_point", self._on_click, QUEUE)
        self.every(_STATE_PERIOD_S, self._publish_state)

    def restart(self) -> None:
        self._plane = DeckPlane(self.settings.plane, self.has_lidar)
        self._deck = DeckEstimate(0.0, State.STARTING, None, None)
        self._first_t = math.inf

    def status(self) -> Status:
        problems = problems_status(self.validator.problems())
        own = state_status(self._state, {"unused topics": " ".join(self._unused.names) or "none"})
        return merged([own, self._controller.status(), problems])

    def close(self) -> None:
        self._controller.close()

    @property
    def _state(self) -> State:
        stale = self._deck.state.usable and not self._estimates.fresh
        return State.LOST if stale else self._deck.state

    def _publish_state(self) -> None:
        self._states.publish(String(data=self._state.value))
        self._view.show(self._pose.header, self._deck, self._state, self._estimates.fresh)

    def _on_estimate(self, estimate: StampedEstimate) -> None:
        t = self.admit_estimate(self._estimates, estimate.stamp_ns)
        if t is None:
            return
        former, self._view.beam = self._deck.state, estimate.beam
        self._deck = deck = self._plane.update(t, estimate.known)
        wire.write_header(self._pose, estimate.stamp_ns, estimate.frame)
        self._controller.update(t, estimate.known, self._pose.header)
        if deck.state.usable and deck.attitude:
            if self._first_t == math.inf:
                self.get_logger().info("publishing the deck's pose")
            self._first_t = min(self._first_t, t)
            self._publish_pose(deck, deck.attitude)
        stamp_s = estimate.stamp_ns / 1e9
        if self._protections.get_subscription_count():
            levels = deck.protection_deg, deck.protection_m, deck.protection_xy_m
            self._protections.publish(wire.table_message(_PROTECTION, [stamp_s, *levels]))
        if deck.world_heave and self._heaves.get_subscription_count():
            values = *astuple(deck.world_heave), deck.inclination
            self._heaves.publish(wire.table_message(_WORLD_HEAVE, [stamp_s, *values]))
        if self._clearances.get_subscription_count():
            self._clearances.publish(Float64(data=deck.clearance_m))
        if self._motions.has_subscribers:
            settled = t - self._first_t > self.settings.plane.heave_mean_s
            wire.write_motion(self._motion, estimate.stamp_ns, deck, settled)
            self._motions.publish(self._motion)
        if deck.state is not former:
            self._publish_state()

    def _publish_pose(self, deck: DeckEstimate, attitude: AttitudeEstimate) -> None:
        distance, header = deck.distance or wire.no_distance(attitude), self._pose.header
        poses.write_plane_pose(self._pose.pose, attitude, distance)
        self._poses.publish(self._pose)
        if HAS_TF and deck.distance:
            self._tf.send(header, self._deck_frames())
        if deck.spot and self._spots.get_subscription_count():
            self._spot.header = header
            poses.write_spot(self._spot, attitude, deck.spot)
            self._spots.publish(self._spot)
        if self._planes.get_subscription_count():
            normal = attitude.R_camera_deck[:, 2]
            self._planes.publish(Plane(coef=np.append(normal, distance.distance_m)))
        if self._odometries.get_subscription_count():
            self._odometry.header, self._odometry.pose = header, self._pose.pose
            poses.write_plane_twist(self._odometry.twist, attitude, distance)
            self._odometries.publish(self._odometry)

    def _deck_frames(self) -> dict[str, Array]:
        """The poses (4, 4) of the plane's and the spot's frames, while they may be used."""
        attitude, distance, spot = self._deck.attitude, self._deck.distance, self._deck.spot
        if not (self._state.usable and attitude and distance):
            return {}
        R = attitude.R_camera_deck
        origins = {self._frames.plane: -distance.distance_m * R[:, 2]}
        if spot:
            origins[self._frames.spot] = poses.spot_position(attitude, spot)
        return {name: se3.from_parts(R, origin) for name, origin in origins.items()}

    def _on_click(self, message: Any) -> None:
        """Pass a point on to the filter, in the camera's frame and as of now.

        The spot is whatever the camera sees in its direction, so its distance does not matter.
        """
        camera = self._pose.header.frame_id
        if not self.settings.uses_ekf:
            logger.warning("The paper's pipeline keeps no landing spot: use the default one.")
            return
        if not (camera and self._estimates.fresh):
            logger.warning("The spot stays, as no images come: click again when they do.")
            return
        frames: dict[str, Array] = {camera: np.eye(4)}
        if self._view.is_current:
            frames[self._frames.view] = self._view.T_camera_view
        frames |= self._deck_frames()
        T = frames.get(frame_name(message.header.frame_id))
        if T is None:
            logger.warning("The spot stays: give the point in one of %s.", ", ".join(frames))
            return
        choice = PointStamped()
        wire.write_header(choice, stamp_ns(self._pose), camera)
        wire.write_vector(choice.point, T[:3, :3] @ vector(message.point) + T[:3, 3])
        self._choices.publish(choice)
