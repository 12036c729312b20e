"""Writes ROS 2 bags (mcap) that rosbag2 plays, without ROS."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.bags.message_types import standard_types
from ship_deck_estimation.io.files.output import replacing

_UNLIMITED = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    history=interfaces.QosHistory.KEEP_LAST,
    depth=1,
    reliability=interfaces.QosReliability.RELIABLE,
    durability=interfaces.QosDurability.TRANSIENT_LOCAL,
    deadline=_UNLIMITED,
    lifespan=_UNLIMITED,
    liveliness=interfaces.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNLIMITED,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    """Takes messages in the order of their arrival; a topic's first message sets its type."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, interfaces.Connection] = {}

    def write(self, topic: str, arrival_ns: int, message: Any) -> None:
        """Add one message."""
        name, types = message.__msgtype__, standard_types()
        if topic not in self._connections:
            offered = [_LATCHED] if topic.endswith("tf_static") else []
            self._connections[topic] = self._writer.add_connection(
                topic, name, typestore=types, offered_qos_profiles=offered
            )
        self._writer.write(self._connections[topic], arrival_ns, types.serialize_cdr(message, name))


@contextmanager
def writing_bag(folder: Path) -> Iterator[BagWriter]:
    """A bag that replaces the one in `folder` if the block succeeds."""
    own = {"metadata.yaml", f"{folder.name}.mcap"}
    if folder.is_dir() and any(file.name not in own for file in folder.iterdir()):
        raise InputError(f"{folder} holds other files, which would be lost: choose another place.")
    with (
        replacing(folder) as draft,
        Writer(draft, version=8, storage_plugin=StoragePlugin.MCAP) as bag,
    ):
        yield BagWriter(bag)


def message(type_name: str, **fields: Any) -> Any:
    """A message of a type such as `sensor_msgs/Imu`, with every field given."""
    return standard_types().types[type_name.replace("/", "/msg/")](**fields)


def header(stamp_ns: int, frame: str) -> Any:
    """A `std_msgs/Header`."""
    stamp = message("builtin_interfaces/Time", sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9)
    return message("std_msgs/Header", stamp=stamp, frame_id=frame)


def xyz(values: ArrayLike, type_name: str = "geometry_msgs/Vector3") -> Any:
    """A Vector3, or a Point."""
    x, y, z = np.asarray(values, dtype=float).tolist()
    return message(type_name, x=x, y=y, z=z)


def quaternion(R: Array) -> Any:
    """A rotation matrix as a Quaternion."""
    x, y, z, w = so3.to_quaternion_xyzw(R).tolist()
    return message("geometry_msgs/Quaternion", x=x, y=y, z=z, w=w)


def transforms_message(stamp_ns: int, edges: Iterable[tuple[str, str, Array]]) -> Any:
    """A TFMessage of (parent, child, `T_parent_child`)."""
    transforms = [
        message(
            "geometry_msgs/TransformStamped",
            header=header(stamp_ns, parent),
            child_frame_id=child,
            transform=message(
                "geometry_msgs/Transform", translation=xyz(T[:3, 3]), rotation=quaternion(T[:3, :3])
            ),
        )
        for parent, child, T in edges
    ]
    return message("tf2_msgs/TFMessage", transforms=transforms)


def imu_message(stamp_ns: int, frame: str, rate: ArrayLike, force: ArrayLike) -> Any:
    """An Imu without orientation, its covariances at zero as drivers leave them."""
    return message(
        "sensor_msgs/Imu",
        header=header(stamp_ns, frame),
        orientation=message("geometry_msgs/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0),
        orientation_covariance=np.array([-1.0, *[0.0] * 8]),
        angular_velocity=xyz(rate),
        angular_velocity_covariance=np.zeros(9),
        linear_acceleration=xyz(force),
        linear_acceleration_covariance=np.zeros(9),
    )


def jpeg_message(stamp_ns: int, frame: str, jpeg: bytes) -> Any:
    """A gray CompressedImage."""
    return message(
        "sensor_msgs/CompressedImage",
        header=header(stamp_ns, frame),
        format="mono8; jpeg compressed mono8",
        data=np.frombuffer(jpeg, np.uint8),
    )


def camera_info_message(
    stamp_ns: int, frame: str, size: tuple[int, int], K: Array, model: str, distortion: ArrayLike
) -> Any:
    """A CameraInfo for images of `size` (width, height)."""
    whole = {"x_offset": 0, "y_offset": 0, "height": 0, "width": 0, "do_rectify": False}
    return message(
        "sensor_msgs/CameraInfo",
        header=header(stamp_ns, frame),
        width=size[0],
        height=size[1],
        distortion_model=model,
        d=np.asarray(distortion, dtype=float),
        k=K.ravel(),
        r=np.eye(3).ravel(),
        p=np.column_stack([K, np.zeros(3)]).ravel(),
        binning_x=0,
        binning_y=0,
        roi=message("sensor_msgs/RegionOfInterest", **whole),
    )
