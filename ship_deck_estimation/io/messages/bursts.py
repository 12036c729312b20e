"""A sensor that samples evenly, but whose driver stamps several samples at once, on arrival."""

import math
from collections import deque

LONGEST_BURST_S = 0.25
"""Stamps that repeat for longer have lost their digits."""
# Most intervals of bursts are under a third of the mean. Jitter and lost samples leave them longer.
_SQUEEZE = 3.0
_INTERVALS = 256
_PERIOD_BURSTS, _DELAY_BURSTS = 64, 6


class Bursts:
    """Stamps go in, in order. Those in bursts come out evenly spaced, and others as they are.

    No sample arrives before it is taken, so the true times lie on the highest line of the
    sensor's period that stays below the recent stamps.
    """

    def __init__(self) -> None:
        self._t, self._count = math.nan, 0
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._ends: deque[tuple[int, float]] = deque(maxlen=_PERIOD_BURSTS)
        self._period_s = self._origin_s = math.nan

    def time(self, t: float) -> float:
        """When the sample was taken."""
        interval, self._t, self._count = t - self._t, t, self._count + 1
        if not interval >= 0:  # Stamps on arrival never go back.
            self._intervals.clear()
            self._ends.clear()
            self._period_s = math.nan
            return t
        self._intervals.append(interval)
        pause_s = _SQUEEZE * self._intervals[-2] if len(self._intervals) > 1 else 0.0
        if interval > pause_s or interval > self._period_s / 2:
            self._begin_burst(t, interval)
        even = self._origin_s + self._period_s * self._count
        return even if even < t else t

    def _begin_burst(self, t: float, pause_s: float) -> None:
        ordered = sorted(self._intervals)[:-2]  # An outage or two show no bursts.
        if not ordered or _SQUEEZE * ordered[len(ordered) // 3] >= sum(ordered) / len(ordered):
            self._period_s = math.nan
            self._ends.clear()
            return
        self._ends.append((self._count - 1, t - pause_s))
        (first, first_t), (last, last_t) = self._ends[0], self._ends[-1]
        if last > first:
            self._period_s = (last_t - first_t) / (last - first)
        recent = list(self._ends)[-_DELAY_BURSTS:]
        self._origin_s = min(end_t - self._period_s * count for count, end_t in recent)
        if pause_s > 1.5 * ordered[-1]:  # Samples were lost: count on from a usual pause.
            self._origin_s += pause_s - ordered[-1]
            self._ends.clear()
