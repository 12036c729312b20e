"""What `deck_filter` tells the other nodes."""

import array
from collections.abc import Mapping

from geometry_msgs.msg import Point32, PolygonStamped, PoseStamped
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Float64MultiArray, String

from ship_deck_estimation.estimates import FilterEstimate
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.estimate_array import write_estimate
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.nodes.poses import where_rays_meet
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.vision.features import Features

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
        self._estimates = node.link(Float64MultiArray, "estimate")
        self._image_estimates = node.link(Float64MultiArray, "image_estimate")
        self._beams = node.link(PoseStamped, "beam")
        self._lines = node.link(PointCloud2, "lines")
        self._watched = node.link(PolygonStamped, "watched")
        self._excluded = node.link(String, "excluded")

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

    def watched(self, t: float, rays: Array) -> None:
        """The rays (K, 3) around which `vanishing_points` should keep patches."""
        message = PolygonStamped()
        wire.write_header(message, self._node.stamp_ns(t), self.frame)
        message.polygon.points = [Point32(x=x, y=y, z=z) for x, y, z in rays.tolist()]
        self._watched.publish(message)

    def excluded(self, faults: Mapping[str, str]) -> None:
        """A line for each sensor that is not used, with the reason but not the remedy."""
        lines = (f"{sensor} {fault.partition(': ')[0]}" for sensor, fault in faults.items())
        self._excluded.publish(String(data="\n".join(lines)))

    def image_estimate(self, t: float, known: FilterEstimate, seen: Features) -> None:
        """For the overlay and the view: the estimate for the true time of an image."""
        stamps = self._node.stamp_ns(t), self._node.stamp_ns(seen.t)
        self._image_estimates.publish(write_estimate(known, *stamps, self.frame))
        if len(seen.lines):
            self._publish_lines(t, seen, known)

    def _publish_lines(self, t: float, features: Features, known: FilterEstimate) -> None:
        """Two points of each tracked line, where the deck's plane has them, from the spot."""
        if not (known.attitude and known.distance and known.spot):
            return
        rays = features.camera.rays(features.lines.reshape(-1, 2)).reshape(-1, 2, 3)
        points = where_rays_meet(rays, known.attitude, known.distance)
        points = points @ known.attitude.R_camera_deck + known.spot.position
        cloud = PointCloud2(height=len(points), width=2, fields=_XYZ, point_step=12, row_step=24)
        cloud.data = array.array("B", points.astype("<f4").tobytes())
        frame = Frames(self._node.settings.node.frame).spot
        wire.write_header(cloud, self._node.stamp_ns(t), frame)
        self._lines.publish(cloud)
