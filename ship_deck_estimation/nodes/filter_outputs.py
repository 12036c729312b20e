"""What `attitude_filter` tells the other nodes, and anyone who debugs them."""

import array
import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Float64MultiArray

from ship_deck_estimation.estimates import Features, RotationMeasurement
from ship_deck_estimation.fusion.outputs import FilterEstimate
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.estimate_array import write_estimate
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.nodes.poses import where_rays_meet
from ship_deck_estimation.nodes.stage import QUEUE, StageNode
from ship_deck_estimation.samples import ImuSample

# The camera's rate is averaged over this long, which is less than lies between two images.
_RATE_PERIOD_S = 0.019
_LINES_PERIOD_S = 0.5
_XYZ = [
    PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
    for index, name in enumerate("xyz")
]


class FilterOutputs:
    """`frame` is the optical frame, in which all but the lines are."""

    def __init__(self, node: StageNode) -> None:
        self.frame = ""
        self.viewed = False
        """Whether anyone looks at the overlay or the markers, as of the last `hints`."""
        self._node = node
        self._views = [node.resolve_topic_name(topic) for topic in ("overlay", "markers")]
        self._rates: list[ImuSample] = []
        self._rate_t = self._lines_t = -math.inf
        self._estimates = node.link(Float64MultiArray, "estimate")
        self._image_estimates = node.link(Float64MultiArray, "image_estimate")
        self._ups = node.link(Vector3Stamped, "up")
        self._camera_rates = node.link(Vector3Stamped, "camera_rate")
        self._beams = node.link(PoseStamped, "beam")
        self._lines = node.link(PointCloud2, "lines")
        self._attitudes = node.create_publisher(Odometry, "attitude", QUEUE)
        self._distances = node.create_publisher(Odometry, "distance", QUEUE)

    def estimate(self, t: float, known: FilterEstimate, image_t: float, beam: Array | None) -> None:
        """The estimate that rests on the images up to `image_t`. `beam` (3,) is the lidar's ray."""
        stamps = self._node.stamp_ns(t), self._node.stamp_ns(image_t)
        self._estimates.publish(write_estimate(known, *stamps, self.frame))
        attitude, distance = known.attitude, known.distance
        watched = self._attitudes.get_subscription_count(), self._distances.get_subscription_count()
        if attitude and any(watched):
            message = self._stamped(Odometry(), t)
            wire.write_attitude(message, attitude)
            self._attitudes.publish(message)
            if distance and beam is not None:
                point = where_rays_meet(beam, attitude, distance)
                wire.add_distance(message, distance, point, attitude.R_camera_deck[:, 2])
                self._distances.publish(message)

    def hints(self, t: float, up: Array | None, T_camera_lidar: Array | None) -> None:
        """The vertical (3,) and the lidar's pose (4, 4), as far as they are known."""
        self.viewed = any(map(self._node.count_subscribers, self._views))
        beam = self._stamped(PoseStamped(), t)
        wire.write_beam(beam, T_camera_lidar)
        self._beams.publish(beam)
        if up is not None:
            message = self._stamped(Vector3Stamped(), t)
            wire.write_vector(message.vector, up)
            self._ups.publish(message)

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample in the camera's axes and time."""
        if math.isfinite(sample.rate[0]):
            self._rates.append(sample)

    def camera_rate(self) -> None:
        """The mean since the last. It goes with the beat, so a busy node sends fewer."""
        if self._rates and abs(self._rates[-1].t - self._rate_t) > _RATE_PERIOD_S:
            rates, self._rates, self._rate_t = self._rates, [], self._rates[-1].t
            message = self._stamped(Vector3Stamped(), (rates[0].t + rates[-1].t) / 2)
            wire.write_vector(
                message.vector, np.add.reduce([each.rate for each in rates]) / len(rates)
            )
            self._camera_rates.publish(message)

    def image_estimate(self, t: float, known: FilterEstimate, seen: RotationMeasurement) -> None:
        """For the overlay and the view: the estimate for the true time of an image."""
        stamps = self._node.stamp_ns(t), self._node.stamp_ns(seen.t)
        self._image_estimates.publish(write_estimate(known, *stamps, self.frame))
        if seen.features and abs(t - self._lines_t) > _LINES_PERIOD_S:
            self._lines_t = t
            self._publish_lines(t, seen.features, known)

    def _publish_lines(self, t: float, features: Features, known: FilterEstimate) -> None:
        """Two points of each tracked line, where the deck's plane has them, from the spot."""
        if not (known.attitude and known.distance and known.spot):
            return
        rays = np.stack([features.starts.points[:, :3], features.ends.points[:, :3]], axis=1)
        points = where_rays_meet(rays, known.attitude, known.distance)
        points = points @ known.attitude.R_camera_deck + known.spot.position
        cloud = PointCloud2(height=len(points), width=2, fields=_XYZ, point_step=12, row_step=24)
        cloud.data = array.array("B", points.astype("<f4").tobytes())
        frame = Frames(self._node.settings.node.frame).spot
        wire.write_header(cloud, self._node.stamp_ns(t), frame)
        self._lines.publish(cloud)

    def _stamped(self, message: Any, t: float) -> Any:
        wire.write_header(message, self._node.stamp_ns(t), self.frame)
        return message
