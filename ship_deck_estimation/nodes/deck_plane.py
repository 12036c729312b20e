"""The node `deck_plane`: attitude and distance in; the deck's pose, plane, motion and frame out."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from shape_msgs.msg import Plane
from std_msgs.msg import String

from ship_deck_estimation.estimates import AttitudeEstimate, DistanceEstimate, State
from ship_deck_estimation.fusion.stages import GravityFilter
from ship_deck_estimation.io.messages.conversion import vector
from ship_deck_estimation.nodes import markers, wire
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.process import FIRST_POSE, run
from ship_deck_estimation.nodes.stage import QUEUE, StageNode, state_status
from ship_deck_estimation.nodes.transforms import TfOutput
from ship_deck_estimation.position.plane import DeckPlane
from ship_deck_estimation.samples import ImuSample

_STATE_PERIOD_S = 0.1
# For a rate whose error is not estimated, such as the deck's speed along its own plane.
_UNKNOWN_VARIANCE = 1e6


class DeckPlaneNode(StageNode):
    """Wraps `DeckPlane` and `GravityFilter`. A pose is published only while it may be used."""

    def __init__(self) -> None:
        super().__init__("deck_plane")
        self._mounts = MountTable(self, self.settings.mounts)
        self._pose, self._motion = PoseWithCovarianceStamped(), JointState()
        self._poses = self.create_publisher(PoseWithCovarianceStamped, "pose", QUEUE)
        self._odometries = self.create_publisher(Odometry, "odometry", QUEUE)
        self._planes = self.create_publisher(Plane, "plane", QUEUE)
        self._motions = self.create_publisher(JointState, "motion", QUEUE)
        self._states = self.create_publisher(String, "state", QUEUE)
        self._tf = TfOutput(self)
        self._markers = markers.MarkerOutput(self)
        self._distances = self.listen_to_stage(
            Odometry, "distance", self._on_distance, "range_filter"
        )
        self.listen_to_imu("deck", self._mounts, self._on_deck_imu, Level.OK)
        self.every(_STATE_PERIOD_S, self._publish_state)

    def restart(self) -> None:
        self._plane = DeckPlane(self.settings.plane, self.has_lidar)
        self._gravity = GravityFilter(self.settings.gravity)
        self._state = State.STARTING
        self._first_t = math.inf

    def status(self) -> Status:
        own = state_status(self._state)
        return merged([own, problems_status(self.intake.problems())])

    def _publish_state(self) -> None:
        if self._state.usable and not self._distances.fresh:
            self._state = State.LOST
        self._states.publish(String(data=self._state.value))

    def _on_deck_imu(self, sample: ImuSample) -> None:
        self._gravity.add_deck_imu(sample)

    def _on_distance(self, message: Any) -> None:
        self._mounts.camera = message.header.frame_id
        t = self.admit(self.intake.time, self._distances, message)
        if t is None:
            return
        attitude = wire.read_attitude(message, t)
        distance = wire.read_distance(message, attitude)
        measured = distance if math.isfinite(distance.distance_m) else None
        deck = self._plane.update(t, attitude, measured, self._gravity.estimate(t))
        if deck.state.usable:
            if self._first_t == math.inf:
                self.get_logger().info(FIRST_POSE)
            self._first_t = min(self._first_t, t)
            self._publish_pose(message, attitude, distance)
            if measured and self._markers.due():
                spot, R = vector(message.pose.pose.position), attitude.R_camera_deck
                self._markers.send(message.header, *markers.deck(spot, R, deck.state))
        if self._motions.get_subscription_count():
            settled = t - self._first_t > self.settings.plane.heave_mean_s
            wire.write_motion(self._motion, self.stamp_ns(t), deck, settled)
            self._motions.publish(self._motion)
        if deck.state is not self._state:
            self._state = deck.state
            self._publish_state()

    def _publish_pose(
        self, message: Any, attitude: AttitudeEstimate, distance: DistanceEstimate
    ) -> None:
        """The position is the foot of the camera's perpendicular on the deck."""
        normal, frame = attitude.R_camera_deck[:, 2], self.settings.node.frame
        self._pose.header, pose = message.header, self._pose.pose
        pose.pose.orientation = message.pose.pose.orientation
        wire.write_vector(pose.pose.position, -distance.distance_m * normal)
        # A turn e of the deck swings the foot by distance × (normal × e).
        x, y, z = (distance.distance_m * normal).tolist()
        J = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
        covariance = J @ attitude.covariance @ J.T
        covariance[:3, :3] += distance.sigma_m**2 * normal[:, None] * normal
        pose.covariance[:] = covariance.ravel()
        self._poses.publish(self._pose)

        if math.isfinite(distance.distance_m):
            self._tf.send(message.header, frame, pose.pose)
        if self._planes.get_subscription_count():
            self._planes.publish(Plane(coef=np.append(normal, distance.distance_m)))
        if self._odometries.get_subscription_count():
            variances = message.twist.covariance[::7]
            variances[variances == 0] = _UNKNOWN_VARIANCE
            self._odometries.publish(
                Odometry(
                    header=message.header, child_frame_id=frame, pose=pose, twist=message.twist
                )
            )


def main() -> None:
    """The executable."""
    run(DeckPlaneNode)


if __name__ == "__main__":
    main()
