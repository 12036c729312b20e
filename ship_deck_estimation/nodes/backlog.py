"""Images that wait for a node, and which of them are dropped when it cannot keep up."""

import math
import time
from collections import deque
from typing import Any

# A node catches up on this much after a slow step. With more waiting, it is overloaded.
_CATCH_UP_S = 0.25
_RECOVERY_S = 2.0


class Backlog:
    """Gives every item in its order while there is time for it.

    An overloaded node gets only the newest each time, so the dropped ones are evenly spaced.
    After a long stall it catches up in steps of `longest_gap_s`, so that patches stay tracked.
    """

    def __init__(self, longest_gap_s: float, capacity: int) -> None:
        self._longest_gap_ns, self._capacity = round(1e9 * longest_gap_s), capacity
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

    @property
    def oldest_ns(self) -> int | None:
        """The stamp of the item that has waited longest."""
        return self._waiting[0][0] if self._waiting else None

    def add(self, stamp_ns: int, item: Any) -> None:
        """Let an item wait."""
        self._waiting.append((stamp_ns, item))
        if len(self._waiting) > self._capacity:
            self._dropped_at = time.monotonic()
            self._keep_newest()

    def take(self, newest: bool = False) -> Any:
        """The next item to work on. With `newest`, all older ones are dropped."""
        behind_s = (self._waiting[-1][0] - self._waiting[0][0]) / 1e9
        if newest:
            self._keep_newest()
        elif behind_s > _CATCH_UP_S or (self.overloaded and len(self._waiting) > 1):
            self._dropped_at = time.monotonic()
            self._keep_newest(self._taken_ns + self._longest_gap_ns)
        self._taken_ns, item = self._waiting.popleft()
        return item

    def _keep_newest(self, latest_ns: float = math.inf) -> None:
        while len(self._waiting) > 1 and self._waiting[1][0] <= latest_ns:
            self._waiting.popleft()
            self.dropped += 1
