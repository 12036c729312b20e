"""The times that estimates are published for, on the sensors' clock."""

import math

# After this many periods without any sample, the sensors' time is unknown: nothing is published.
_SILENT_PERIODS = 2.5
_LEAST_SILENCE_S, _MOST_SILENCE_S = 0.05, 0.5
_PERIOD_DECAY = 0.9
_LEAST_STEP_S = 1e-3
# A tick this soon after the last estimate, as a share of the period, would only repeat it.
_REPEATING_SHARE = 0.4
_LONGEST_STALL_NS = 5 * 10**9


class ArrivalClock:
    """When another node's estimates would have arrived, if neither node had been delayed.

    A node that catches up runs faster than the wall clock. That must not look like a jump in time.
    """

    def __init__(self) -> None:
        self._stamp_ns = self._now_ns = self._arrival_ns = 0

    def arrival_ns(self, stamp_ns: int, now_ns: int) -> int:
        """The arrival time to use for the next message."""
        step_ns = stamp_ns - self._stamp_ns
        follows = self._stamp_ns and 0 < step_ns < _LONGEST_STALL_NS
        self._arrival_ns += step_ns if follows else now_ns - self._now_ns
        self._stamp_ns, self._now_ns = stamp_ns, now_ns
        return self._arrival_ns


class OutputClock:
    """The current time is the newest stamp plus the time since, whatever this host's clock says."""

    def __init__(self, rate_hz: float) -> None:
        self._tick_s = _REPEATING_SHARE / rate_hz
        self._newest_t = self._published_t = -math.inf
        self._arrival_ns = 0
        self._period_s = 0.0

    def add_sample(self, t: float, arrival_ns: int) -> None:
        """Take the time of any sensor's sample."""
        if t > self._newest_t:
            step_s = min(t - self._newest_t, _MOST_SILENCE_S)
            self._period_s = max(step_s, _PERIOD_DECAY * self._period_s)
            self._newest_t, self._arrival_ns = t, arrival_ns

    def next(self, now_ns: int, corrected: bool = False) -> float | None:
        """The present, if it is known and later than the last.

        There always is one when an image has just `corrected` the filter, however long that took.
        """
        silence_s = max(now_ns - self._arrival_ns, 0) / 1e9
        bridged_s = max(_SILENT_PERIODS * self._period_s, _LEAST_SILENCE_S)
        t = self._newest_t + min(silence_s, _MOST_SILENCE_S)
        due = silence_s < min(bridged_s, _MOST_SILENCE_S) and t > self._published_t + self._tick_s
        if not (corrected or due):
            return None
        self._published_t = max(t, self._published_t + _LEAST_STEP_S) if corrected else t
        return self._published_t
