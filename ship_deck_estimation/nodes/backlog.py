"""Work that waits, and what of it is shed when a node cannot keep up."""

import math
import time
from collections import deque
from typing import Any

from ship_deck_estimation.io.messages.conversion import stamp_ns

# A node catches up on this much after a slow step. With more waiting, it is overloaded.
_CATCH_UP_S = 0.25
# Lines cannot be followed across much more, and finding them anew would stall the node again.
_LONGEST_STRIDE_NS = 400_000_000
_CAPACITY = 64
_RECOVERY_S = 2.0


class Backlog:
    """Stamped messages, all in their order while there is time for them.

    An overloaded node takes only the newest each time, which spaces the others' loss evenly.
    After a long stall it gets there in strides.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._waiting: deque[Any] = deque()
        self._shed_at = -math.inf
        self._taken_ns = 0

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def overloaded(self) -> bool:
        """Whether messages were shed of late for want of time."""
        return time.monotonic() < self._shed_at + _RECOVERY_S

    def add(self, message: Any) -> None:
        """Let a message wait."""
        self._waiting.append(message)
        if len(self._waiting) > _CAPACITY:
            self._shed_at = time.monotonic()
            self._keep_newest()

    def take(self, newest: bool = False) -> Any:
        """The next to work on. `newest` says that those before it are of no use anyway."""
        behind_s = (stamp_ns(self._waiting[-1]) - stamp_ns(self._waiting[0])) / 1e9
        if newest:
            self._keep_newest()
        elif behind_s > _CATCH_UP_S or (self.overloaded and len(self._waiting) > 1):
            self._shed_at = time.monotonic()
            self._keep_newest(self._taken_ns + _LONGEST_STRIDE_NS)
        self._taken_ns = stamp_ns(self._waiting[0])
        return self._waiting.popleft()

    def _keep_newest(self, latest_ns: float = math.inf) -> None:
        while len(self._waiting) > 1 and stamp_ns(self._waiting[1]) <= latest_ns:
            self._waiting.popleft()
            self.dropped += 1
