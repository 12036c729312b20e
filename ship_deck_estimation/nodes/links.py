"""The topics between the tracking nodes: over DDS, or by a call where nodes share a process."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

Receiver = Callable[[Any], None]


class Links:
    """The listeners in this process, by topic."""

    def __init__(self) -> None:
        self.listeners: defaultdict[str, list[tuple[Any, Receiver]]] = defaultdict(list)


class Link:
    """A publisher. A message for a node of another thread must not be changed afterwards."""

    def __init__(self, node: Any, publisher: Any, links: Links | None) -> None:
        self._node, self._publisher = node, publisher
        self._listeners = links.listeners[publisher.topic_name] if links else []

    @property
    def heard(self) -> bool:
        """Whether anyone listens."""
        return bool(self._listeners or self._publisher.get_subscription_count())

    def publish(self, message: Any) -> None:
        """Hand a message to all that listen."""
        if self._publisher.get_subscription_count():
            self._publisher.publish(message)
        for node, receive in self._listeners:
            if node.executor is self._node.executor:
                receive(message)
            else:
                node.executor.create_task(receive, message)
