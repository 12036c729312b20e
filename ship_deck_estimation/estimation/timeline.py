"""A filter's recent past, replayed so that a late sample counts just as if it had come in time."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Generic, TypeVar

from ship_deck_estimation.estimation.history import HORIZON_S

Belief = TypeVar("Belief")
Measurement = TypeVar("Measurement")

# Without measurements, a belief is stored this often, so that no query starts from far back.
_CHECKPOINT_S = 0.1


class Timeline(Generic[Belief, Measurement]):
    """Measurements in time order, and the belief after each, computed when it is asked for.

    `advance` and `correct` return new beliefs and leave their arguments as they were.
    """

    def __init__(
        self,
        t: float,
        belief: Belief,
        advance: Callable[[Belief, float], Belief],
        correct: Callable[[Belief, Measurement], Belief],
    ) -> None:
        self._advance, self._correct = advance, correct
        self._times = [t]
        self._measurements: list[Measurement | None] = [None]
        self._beliefs = [belief]

    def insert(self, t: float, measurement: Measurement | None) -> None:
        """Add a measurement, unless it is a repeat or older than the horizon."""
        place = bisect_right(self._times, t)
        same_time = self._measurements[bisect_right(self._times, t - 1e-9) : place]
        if place == 0 or type(measurement) in map(type, same_time):
            return
        self._times.insert(place, t)
        self._measurements.insert(place, measurement)
        del self._beliefs[place:]
        expired = bisect_right(self._times, self._times[-1] - HORIZON_S) - 1
        if expired > 0:
            self._belief(expired)
            del self._times[:expired], self._measurements[:expired], self._beliefs[:expired]

    def revise(self, t: float) -> None:
        """The inputs of `advance` have changed after this time."""
        del self._beliefs[max(bisect_right(self._times, t), 1) :]

    def at(self, t: float) -> Belief:
        """The belief at a time, from the measurements up to it."""
        if t > self._times[-1] + _CHECKPOINT_S:
            self.insert(t, None)
        place = max(bisect_right(self._times, t) - 1, 0)
        belief = self._belief(place)
        return self._advance(belief, t) if t > self._times[place] else belief

    def before(self, t: float) -> Belief:
        """The belief after the last measurement up to a time, not advanced from there."""
        return self._belief(max(bisect_right(self._times, t) - 1, 0))

    def _belief(self, place: int) -> Belief:
        for step in range(len(self._beliefs), place + 1):
            belief = self._advance(self._beliefs[-1], self._times[step])
            measurement = self._measurements[step]
            self._beliefs.append(
                belief if measurement is None else self._correct(belief, measurement)
            )
        return self._beliefs[place]
