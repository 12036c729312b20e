"""The topics between the tracking nodes. Within one process, objects are handed over by a call."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
Links = defaultdict[str, list[tuple[Any, Callable[[Any], None]]]]
"""The nodes of this process that listen to each topic, with their callbacks."""


@dataclass(frozen=True)
class Topic(Generic[Value]):
    """A topic's name and message type, and the conversions between its messages and its values."""

    name: str
    kind: Any
    write: Callable[[Value], Any] = lambda message: message
    read: Callable[[Any], Value] = lambda message: message


class Link(Generic[Value]):
    """A publisher. It makes a message only for subscribers in other processes."""

    def __init__(self, node: Any, topic: Topic[Value], depth: int, links: Links | None) -> None:
        self._node, self._write = node, topic.write
        self._publisher = node.create_publisher(topic.kind, topic.name, depth)
        self._listeners = [] if links is None else links[self._publisher.topic_name]

    @property
    def has_subscribers(self) -> bool:
        """In this process or in another."""
        return bool(self._listeners or self._publisher.get_subscription_count())

    def publish(self, value: Value) -> None:
        """Do not change the value afterwards, if a node on another thread listens."""
        if self._publisher.get_subscription_count():
            self._publisher.publish(self._write(value))
        for node, receive in self._listeners:
            if node.executor is self._node.executor:
                receive(value)
            else:
                node.executor.create_task(receive, value)
