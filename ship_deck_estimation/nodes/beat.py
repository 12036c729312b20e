"""The times that estimates are published for, on the sensors' clock."""

import math

# When every sensor has missed its turn, their time is unknown, and nothing is published.
_SILENT_PERIODS = 2.5
_LEAST_SILENCE_S, _MOST_SILENCE_S = 0.05, 0.5
_PERIOD_DECAY = 0.9
_LEAST_STEP_S = 1e-3
# A tick this soon after the last estimate, as a share of the period, would only repeat it.
_REPEATING_SHARE = 0.4
_LONGEST_STALL_NS = 5 * 10**9


class Pace:
    """When another node's beat would have arrived, had neither node been held up.

    A node that catches up runs ahead of the wall clock, which must not pass for a jump in time.
    """

    def __init__(self) -> None:
        self._stamp_ns = self._now_ns = self._arrival_ns = 0

    def arrival_ns(self, stamp_ns: int, now_ns: int) -> int:
        """For the next message."""
        step_ns = stamp_ns - self._stamp_ns
        follows = self._stamp_ns and 0 < step_ns < _LONGEST_STALL_NS
        self._arrival_ns += step_ns if follows else now_ns - self._now_ns
        self._stamp_ns, self._now_ns = stamp_ns, now_ns
        return self._arrival_ns


class Beat:
    """The present is the newest stamp plus the time since, so this host's clock may be off."""

    def __init__(self, rate_hz: float) -> None:
        self._tick_s = _REPEATING_SHARE / rate_hz
        self.newest_t = self._given_t = -math.inf
        self._arrival_ns = 0
        self._period_s = 0.0

    def hear(self, t: float, arrival_ns: int) -> None:
        """Any sensor's sample."""
        if t > self.newest_t:
            step_s = min(t - self.newest_t, _MOST_SILENCE_S)
            self._period_s = max(step_s, _PERIOD_DECAY * self._period_s)
            self.newest_t, self._arrival_ns = t, arrival_ns

    def next(self, now_ns: int, after_work: bool = False) -> float | None:
        """The present, if it is known and later than the last.

        `after_work` there is one in any case: the node was deaf meanwhile, and has news.
        """
        silence_s = max(now_ns - self._arrival_ns, 0) / 1e9
        bridged_s = max(_SILENT_PERIODS * self._period_s, _LEAST_SILENCE_S)
        t = self.newest_t + min(silence_s, _MOST_SILENCE_S)
        due = silence_s < min(bridged_s, _MOST_SILENCE_S) and t > self._given_t + self._tick_s
        if not (after_work or due):
            return None
        self._given_t = max(t, self._given_t + _LEAST_STEP_S) if after_work else t
        return self._given_t
