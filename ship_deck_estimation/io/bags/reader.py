"""The one bag reader: ROS 2 (mcap, sqlite3) and ROS 1, as a stream, without ROS."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from rosbags.interfaces import Connection
from rosbags.serde import SerdeError

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.bag_files import Storage, damaged, open_storages
from ship_deck_estimation.io.bags.message_types import deserializer

logger = logging.getLogger(__name__)

OpenBag = TypeVar("OpenBag", bound="Bag")


@dataclass(frozen=True)
class BagTopic:
    """A topic that has messages. `type` is in ROS 2's spelling: `sensor_msgs/msg/Imu`."""

    name: str
    type: str
    count: int


class Record(NamedTuple):
    """A message, and when the recorder received it."""

    topic: str
    arrival_ns: int
    message: Any


class Bag:
    """A recording, opened as a context manager from its folder or from one of its files."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with ExitStack() as stack:
            self._storages = self._open(stack)
            self._stack = stack.pop_all()
        self._deserializers: dict[str, Callable[[bytes], Any]] = {}
        self._readable: set[str] = set()
        self._damaged: Counter[str] = Counter()
        self.start_ns = min((storage.start_time for storage in self._storages), default=0)
        self.end_ns = max((storage.end_time for storage in self._storages), default=0)
        self.topics: dict[str, BagTopic] = {}
        counts: Counter[str] = Counter()
        for each in (each for storage in self._storages for each in storage.connections):
            counts[each.topic] += each.msgcount
            if counts[each.topic]:
                self.topics[each.topic] = BagTopic(each.topic, each.msgtype, counts[each.topic])

    def __enter__(self: OpenBag) -> OpenBag:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        for topic, count in self._damaged.items():
            logger.warning("Skipped %d corrupt messages on %s: check its link.", count, topic)

    def topics_of(self, *types: str) -> list[str]:
        """The sorted names of the topics of these types, given as `Imu` or in full."""
        return sorted(
            topic.name
            for topic in self.topics.values()
            if topic.type in types or topic.type.rpartition("/")[2] in types
        )

    def choose(self, types: Collection[str], flag: str, asked: str | None = None) -> str:
        """The topic asked for, or the only one of these types; else an error that names `flag`."""
        kind = " or ".join(list(types)[:2])  # The usual ones come first.
        found = self.topics_of(*types)
        if not found:
            held = ", ".join(sorted(self.topics)) or "no messages"
            raise InputError(f"{self.path} has no {kind} topic (it holds {held}): record one too.")
        if asked:
            for name in found:
                if name.strip("/") == asked.strip("/"):
                    return name
            raise InputError(
                f"{self.path} has no {kind} topic {asked}: give {flag} one of {', '.join(found)}."
            )
        if len(found) > 1:
            raise InputError(
                f"{self.path} has several {kind} topics ({', '.join(found)}): name one with {flag}."
            )
        return found[0]

    def messages(
        self, topics: Collection[str], start_ns: int | None = None, stop_ns: int | None = None
    ) -> Iterator[Record]:
        """These topics' messages in the order of arrival, from `start_ns` to before `stop_ns`."""
        for storage in self._storages:
            connections = [each for each in storage.connections if each.topic in topics]
            if not connections:
                continue
            try:
                for source, arrival_ns, data in storage.messages(connections, start_ns, stop_ns):
                    if (message := self._read(source, data)) is not None:
                        yield Record(source.topic, arrival_ns, message)
            except Exception as error:  # A damaged file can fail anywhere in the parsers.
                raise damaged(self.path, error) from None

    def first(self, topic: str) -> Any:
        """The topic's first message."""
        for record in self.messages([topic]):
            return record.message
        raise InputError(f"{self.path} has no message on {topic}: record that topic too.")

    def _open(self, stack: ExitStack) -> list[Storage]:
        return open_storages(self.path, stack)

    def _read(self, connection: Connection, data: bytes) -> Any:
        if connection.msgtype not in self._deserializers:
            self._deserializers[connection.msgtype] = deserializer(connection)
        try:
            message = self._deserializers[connection.msgtype](data)
        except (SerdeError, UnicodeDecodeError):
            # If no message of this topic could be read yet, the type's definition may be wrong.
            if connection.topic not in self._readable:
                raise
            self._damaged[connection.topic] += 1
            return None
        self._readable.add(connection.topic)
        return message
