"""Deserializes a bag's messages, by the bag's own type definitions where it has them."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.interfaces import (
    Connection,
    ConnectionExtRosbag1,
    ConnectionExtRosbag2,
    MessageDefinition,
    MessageDefinitionFormat,
)
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_IDL_SEPARATOR = "=" * 80 + "\nIDL: "
_FORMATS = {"ros2msg": MessageDefinitionFormat.MSG, "ros2idl": MessageDefinitionFormat.IDL}
# Bags before Iron hold no definitions, and these types are not ROS's own.
_VIDEO_TYPES = {
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": "std_msgs/Header header,int32 width,"
    "int32 height,string encoding,uint64 pts,uint8 flags,bool is_bigendian,uint8[] data",
    "foxglove_msgs/msg/CompressedVideo": "builtin_interfaces/Time timestamp,string frame_id,"
    "uint8[] data,string format",
}


def described_connection(number: int, topic: str, schema: list[str], count: int) -> Connection:
    """A ROS 2 topic. `schema` is its type's name, encoding and text; only ROS's own is used."""
    name, encoding, text = schema
    definition = MessageDefinition(_FORMATS.get(encoding, MessageDefinitionFormat.NONE), text)
    extras = ConnectionExtRosbag2("cdr", [])
    return Connection(number, topic, name, definition, "", count, extras, None)


def deserializer(connection: Connection) -> Callable[[bytes], Any]:
    """The function from this connection's bytes to a message."""
    name, definition = connection.msgtype, connection.msgdef
    if definition.format == MessageDefinitionFormat.NONE or not definition.data.strip():
        return lambda data: _by_standard_types(_unpacked(data), name)

    store = get_typestore(Stores.EMPTY)
    if definition.format == MessageDefinitionFormat.MSG:
        types = get_types_from_msg(definition.data, name)
    else:
        parts = [part.partition("\n")[2] for part in definition.data.split(_IDL_SEPARATOR)[1:]]
        types = {}
        for part in parts or [definition.data]:
            types |= get_types_from_idl(part)
    store.register(types)
    if isinstance(connection.ext, ConnectionExtRosbag1):
        return lambda data: store.deserialize_ros1(data, name)
    return lambda data: store.deserialize_cdr(_unpacked(data), name)


def _unpacked(data: bytes) -> bytes:
    """Undo rosbag2's compression of single messages. No CDR header looks like zstd's."""
    return zstd.decompress(data) if data[:4] == _ZSTD_MAGIC else data


@cache
def standard_types(release: Stores = Stores.ROS2_JAZZY) -> Any:
    """A ROS 2 release's message types. They are slow to load, so that waits for the first use."""
    store = get_typestore(release)
    for name, fields in _VIDEO_TYPES.items():
        store.register(get_types_from_msg(fields.replace(",", "\n"), name))
    return store


def _by_standard_types(data: bytes, name: str) -> Any:
    try:
        return standard_types().deserialize_cdr(data, name)
    except SerdeError:
        # Range had no `variance` field before Iron.
        return standard_types(Stores.ROS2_HUMBLE).deserialize_cdr(data, name)
