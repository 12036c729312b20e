"""What `deck_filter` tells the other nodes."""

import array
import math

import numpy as np
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Float64MultiArray

from ship_deck_estimation.estimates import Features, FilterEstimate, RotationMeasurement
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.estimate_array import write_estimate
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.nodes.poses import where_rays_meet
from ship_deck_estimation.nodes.stage import StageNode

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
        """Whether anyone looks at the overlay or the markers, as of the last `beam`."""
        self._node = node
        self._views = [node.resolve_topic_name(topic) for topic in ("overlay", "markers")]
        self._lines_t = -math.inf
        self._estimates = node.link(Float64MultiArray, "estimate")
        self._image_estimates = node.link(Float64MultiArray, "image_estimate")
        self._beams = node.link(PoseStamped, "beam")
        self._lines = node.link(PointCloud2, "lines")

    def estimate(self, t: float, known: FilterEstimate, image_t: float) -> None:
        """The estimate that rests on the images up to `image_t`."""
        stamps = self._node.stamp_ns(t), self._node.stamp_ns(image_t)
        self._estimates.publish(write_estimate(known, *stamps, self.frame))

    def beam(self, t: float, T_camera_lidar: Array | None) -> None:
        """The lidar's pose (4, 4), if it is known."""
        self.viewed = any(map(self._node.count_subscribers, self._views))
        beam = PoseStamped()
        wire.write_header(beam, self._node.stamp_ns(t), self.frame)
        wire.write_beam(beam, T_camera_lidar)
        self._beams.publish(beam)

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
