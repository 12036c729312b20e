"""TF in and out through tf2_ros, where it is installed."""

from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

from geometry_msgs.msg import TransformStamped
from std_msgs.msg import Header

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.conversion import frame_name, pose_matrix, stamp_ns
from ship_deck_estimation.nodes.wire import write_quaternion, write_vector

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

HAS_TF = tf2_ros is not None


def listen_to_tf(
    node: Any, on_static: Callable[[Any], None], on_moving: Callable[[Any], None] | None = None
) -> Any:
    """Hand each TransformStamped to a callback, for as long as the result is kept.

    Returns None, and hears nothing, without tf2_ros.
    """
    if not HAS_TF:
        return None
    receiver = SimpleNamespace(
        set_transform_static=lambda transform, _: on_static(transform),
        set_transform=lambda transform, _: on_moving and on_moving(transform),
    )
    listener = tf2_ros.TransformListener(receiver, node)
    if on_moving is None:
        node.destroy_subscription(listener.tf_sub)  # /tf is busy, and costly to read in Python.
    return listener


class TfAxes:
    """The rotations of other frames in one `frame`, as TF gives them."""

    def __init__(self, node: Any, frame: str, max_age_s: float) -> None:
        if not HAS_TF:
            raise InputError(f"The frame '{frame}' needs tf2_ros: install it, or give fixed axes.")
        self._frame, self._max_age_s = frame_name(frame), max_age_s
        self._buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)

    def rotation(self, child: str, now_ns: int) -> Array:
        """(3, 3): the newest `R_frame_child`. An InputError says that it is unknown or too old."""
        try:
            found = self._buffer.lookup_transform(self._frame, child, tf2_ros.Time())
        except tf2_ros.TransformException:
            raise InputError(f"TF does not join '{self._frame}' to '{child}': publish it") from None
        age_s = (now_ns - stamp_ns(found, now_ns)) / 1e9  # A static transform has no stamp.
        if age_s < -1.0:  # A bag has looped, and the buffer would refuse older transforms.
            self._buffer.clear()
        if abs(age_s) > self._max_age_s:
            raise InputError(
                f"TF's '{self._frame}' is {abs(age_s):.2f} s from the sensors' time: "
                "publish it more often, and on their clock"
            )
        return pose_matrix(found.transform.translation, found.transform.rotation)[:3, :3]


class TfOutput:
    """Sends transforms, or says once that it cannot."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._moving: Any = None
        self._static: Any = None
        if not HAS_TF:
            node.get_logger().info("tf2_ros is not installed, so no TF is published.")

    def send(self, header: Any, children: Mapping[str, Array]) -> None:
        """Publish each child's pose (4, 4) in the header's frame, as one message on `/tf`."""
        if HAS_TF:
            self._moving = self._moving or tf2_ros.TransformBroadcaster(self._node)
            self._moving.sendTransform([_transform(header, *each) for each in children.items()])

    def send_static(self, edges: Iterable[tuple[str, str, Array]]) -> None:
        """Publish (parent, child, `T_parent_child`) on `/tf_static`, in place of the former."""
        if not HAS_TF:
            return
        if self._static:  # Jazzy's broadcaster would keep a frame's first pose for ever.
            self._node.destroy_publisher(self._static.pub_tf)
        self._static = tf2_ros.StaticTransformBroadcaster(self._node)
        stamp = self._node.get_clock().now().to_msg()
        self._static.sendTransform(
            [_transform(Header(stamp=stamp, frame_id=top), child, T) for top, child, T in edges]
        )


def _transform(header: Any, child: str, T: Array) -> Any:
    message = TransformStamped(header=header, child_frame_id=child)
    write_vector(message.transform.translation, T[:3, 3])
    write_quaternion(message.transform.rotation, T[:3, :3])
    return message
