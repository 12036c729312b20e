"""A sensor that samples evenly, but whose driver stamps several samples at once, on arrival."""

import math
from collections import deque

LONGEST_BURST_S = 0.25
"""Stamps that repeat for longer are not a burst: they were saved with too few digits."""
# In bursts, most intervals are under a third of the mean. With jitter or lost samples, few are.
_BURST_RATIO = 3.0
_INTERVALS = 256
_PERIOD_BURSTS, _TESTED_BURSTS, _FEWEST_BURSTS = 64, 16, 8
# Jitter of the link's delay, as a share of the pause between bursts.
_JITTER = 0.25


class Bursts:
    """Stamps go in, in order. Those in bursts come out evenly spaced, and others as they are.

    The true times are a straight line over the sample number. No sample arrives before it is
    taken, so this is the highest such line below the recent stamps. If the last bursts do not all
    end near it, the sensor loses samples or has no steady period, and its stamps are kept.
    """

    def __init__(self) -> None:
        self._t = self._even = self._period_s = self._origin_s = math.nan
        self._count = 0
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._ends: deque[tuple[int, float]] = deque(maxlen=_PERIOD_BURSTS)

    def time(self, t: float) -> float:
        """When the sample was taken."""
        interval, self._t, self._count = t - self._t, t, self._count + 1
        if not interval >= 0:  # Stamps on arrival never go back.
            self._intervals.clear()
            self._ends.clear()
            self._period_s = math.nan
            return t
        before = self._intervals[-1] if self._intervals else 0.0
        self._intervals.append(interval)
        if interval > _BURST_RATIO * before or interval > self._period_s / 2:
            self._period_s, self._origin_s = self._fit_line(t - interval, interval)
        even = max(self._origin_s + self._period_s * self._count, self._even + self._period_s / 2)
        self._even = even if even < t else t
        return self._even

    def _fit_line(self, end_t: float, pause_s: float) -> tuple[float, float]:
        """The period, and the time of sample 0, after a burst has ended; NaN if there are none."""
        ordered = sorted(self._intervals)[:-2]  # Leave out one or two outages.
        in_bursts = ordered and _BURST_RATIO * ordered[len(ordered) // 3] < sum(ordered) / len(
            ordered
        )
        if not in_bursts or pause_s > 1.5 * ordered[-1]:
            self._ends.clear()
        elif pause_s > sum(ordered) / len(ordered) / 2:
            self._ends.append((self._count - 1, end_t))
        if len(self._ends) < _FEWEST_BURSTS:
            return math.nan, math.nan
        (first, first_t), (last, last_t) = self._ends[0], self._ends[-1]
        period_s = (last_t - first_t) / (last - first)
        origins = [t - period_s * count for count, t in list(self._ends)[-_TESTED_BURSTS:]]
        usual_pause_s = (last_t - first_t) / (len(self._ends) - 1)
        steady = max(origins) - min(origins) < period_s + _JITTER * usual_pause_s
        return (period_s, min(origins)) if steady else (math.nan, math.nan)
