"""What the raw readings show by themselves: spikes, and a load that has come into the beam.

It needs no attitude, and so still knows of a load that came while the deck was lost.
"""

import math

from ship_deck_estimation.filters.beam import RETURN_SHARE, SILENCE_S, is_jump
from ship_deck_estimation.recordings.samples import RangeSample

# A surface counts from this reading on. One that was seen only briefly may have been no deck.
_READINGS = 3
_STEADY_S = 1.0


class BeamScreen:
    """Forgets an obstruction after `memory_s`."""

    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._last = self._passed = RangeSample(-math.inf, math.nan)
        self._run = 0
        self._surface_t, self._depth_m = -math.inf, 0.0

    @property
    def obstructed(self) -> bool:
        """Whether the range has jumped nearer, and not yet back."""
        return self._depth_m > 0

    def passes(self, sample: RangeSample) -> bool:
        """Take a reading, and say whether it lies on a surface."""
        self._run = self._run + 1 if _continues(self._last, sample) else 1
        self._last, before = sample, self._passed
        continues = _continues(before, sample) and sample.t - before.t < SILENCE_S
        if not continues and self._run < _READINGS:
            return False
        self._passed = sample
        if sample.t - before.t > SILENCE_S or sample.t - self._surface_t > self._memory_s:
            self.clear()
        if not continues:
            change = sample.range_m - before.range_m
            counts = self.obstructed or before.t - self._surface_t > _STEADY_S
            remains = counts and change < RETURN_SHARE * self._depth_m
            self._surface_t, self._depth_m = sample.t, self._depth_m - change if remains else 0.0
        return True

    def clear(self) -> None:
        """The beam is known to be on the deck."""
        self._depth_m = 0.0


def _continues(before: RangeSample, after: RangeSample) -> bool:
    change = after.range_m - before.range_m
    return math.isfinite(change) and not is_jump(change, abs(after.t - before.t))
