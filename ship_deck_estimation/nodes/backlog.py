"""Images that wait for a node, and which of them are dropped when it cannot keep up."""

import math
import time
from collections import deque
from typing import Any

# A node catches up on this much after a slow step. With more waiting, it is overloaded.
_CATCH_UP_S = 0.25
# Patches cannot be followed across a longer gap, and finding new ones would stall the node again.
_LONGEST_GAP_NS = 400_000_000
_CAPACITY = 64
_RECOVERY_S = 2.0


class Backlog:
    """Gives every item in its order while there is time for it.

    An overloaded node gets only the newest each time, so the dropped ones are evenly spaced.
    After a long stall it gets there in several steps.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._waiting: deque[tuple[int, Any]] = deque()
        self._dropped_at = -math.inf
        self._taken_ns = 0

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def overloaded(self) -> bool:
        """Whether items were dropped lately for lack of time."""
        return time.monotonic() < self._dropped_at + _RECOVERY_S

    def add(self, stamp_ns: int, item: Any) -> None:
        """Let an item wait."""
        self._waiting.append((stamp_ns, item))
        if len(self._waiting) > _CAPACITY:
            self._dropped_at = time.monotonic()
            self._keep_newest()

    def take(self, newest: bool = False) -> Any:
        """The next to work on. `newest` says that the older ones are of no use anyway."""
        behind_s = (self._waiting[-1][0] - self._waiting[0][0]) / 1e9
        if newest:
            self._keep_newest()
        elif behind_s > _CATCH_UP_S or (self.overloaded and len(self._waiting) > 1):
            self._dropped_at = time.monotonic()
            self._keep_newest(self._taken_ns + _LONGEST_GAP_NS)
        self._taken_ns, item = self._waiting.popleft()
        return item

    def _keep_newest(self, latest_ns: float = math.inf) -> None:
        while len(self._waiting) > 1 and self._waiting[1][0] <= latest_ns:
            self._waiting.popleft()
            self.dropped += 1
