"""Long work on a node's thread, between its short callbacks."""

from collections.abc import Callable
from typing import Any

from ship_deck_estimation.nodes.backlog import Backlog
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.process import TAKES_IN_ORDER


class Worker:
    """Does one step of `work` at a time, each after all the messages that have arrived.

    So no topic falls behind the others, and the `backlog` holds all the work that waits.
    """

    def __init__(self, node: Any, backlog: Backlog, work: Callable[[Backlog], None]) -> None:
        self.backlog = backlog
        self._node, self._work = node, work
        self._planned = False

    def add(self, stamp_ns: int, item: Any, at_once: bool = False) -> None:
        """Take an item. `at_once` puts it before the messages that wait, so none is dropped."""
        self.backlog.add(stamp_ns, item)
        if at_once and TAKES_IN_ORDER and not self._planned:
            self._work(self.backlog)
        self._plan()

    def status(self, skipping: bool = False) -> Status:
        """A warning while images are dropped, or the node is `skipping` some for lack of time."""
        values = {"frames dropped": self.backlog.dropped}
        if not (self.backlog.overloaded or skipping):
            return Status(values=values)
        remedy = "free a core, or lower the images' rate or size"
        return Status(Level.WARN, f"overloaded, and leaving out images: {remedy}", values)

    def _plan(self) -> None:
        if self.backlog and not self._planned:
            self._planned = True
            self._node.executor.create_task(self._step)

    def _step(self) -> None:
        if not TAKES_IN_ORDER:
            self._drain()
        self._work(self.backlog)
        self._planned = False
        self._plan()

    def _drain(self) -> None:
        for subscription in list(self._node.subscriptions):
            with subscription.handle:
                while taken := subscription.handle.take_message(subscription.msg_type, False):
                    subscription.callback(taken[0])
