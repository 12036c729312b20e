"""Long work on a node's thread, between its short callbacks."""

import math
import time
from collections.abc import Callable
from typing import Any

from ship_deck_estimation.nodes.backlog import Backlog
from ship_deck_estimation.nodes.process import TAKES_IN_ORDER

# An overloaded node rests for a multiple of the time that a step had to wait for a core. That
# leaves time for the IMUs and the poses, and ends by itself when the cores are free again.
_REST_SHARE, _LONGEST_REST_S = 3.0, 0.15


class Worker:
    """Does one step of `work` at a time, each after all the messages that have arrived.

    So no topic falls behind the others, and the `backlog` holds all that waits.
    """

    def __init__(self, node: Any, work: Callable[[Backlog], None]) -> None:
        self.backlog = Backlog()
        self._node, self._work = node, work
        self._planned, self._rested_at = False, -math.inf

    def add(self, message: Any) -> None:
        """Take a message to work on."""
        self.backlog.add(message)
        self._plan()

    def _plan(self) -> None:
        if self.backlog and not self._planned and time.monotonic() >= self._rested_at:
            self._planned = True
            self._node.executor.create_task(self._step)

    def _step(self) -> None:
        if not TAKES_IN_ORDER:
            self._drain()
        began = time.monotonic() - time.thread_time()
        self._work(self.backlog)
        if self.backlog.overloaded and not self.backlog:
            waited_s = time.monotonic() - time.thread_time() - began
            self._rested_at = time.monotonic() + min(_REST_SHARE * waited_s, _LONGEST_REST_S)
        self._planned = False
        self._plan()

    def _drain(self) -> None:
        for subscription in list(self._node.subscriptions):
            with subscription.handle:
                while taken := subscription.handle.take_message(subscription.msg_type, False):
                    subscription.callback(taken[0])
