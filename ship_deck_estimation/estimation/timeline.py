"""A filter's recent past. It is replayed when a sample comes late, or to test a hypothesis."""

import copy
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

State = TypeVar("State")
Event = TypeVar("Event")

# All states of the last `_RECENT_S` are kept, and before that one in every `_CHECKPOINT_S`.
_RECENT_S, _CHECKPOINT_S = 0.6, 1.0


class Timeline(Generic[State, Event]):
    """Events in time order, and the state after each, computed when it is asked for.

    `step` gives the state after an event at a time, and leaves its argument as it was.
    """

    def __init__(
        self, t: float, state: State, step: Callable[[State, float, Event], State], span_s: float
    ) -> None:
        self._step, self._span_s = step, span_s
        self._times, self._first = [t], state
        self._events: list[Event] = []
        self._states: dict[int, State] = {}

    @property
    def start_t(self) -> float:
        """Nothing up to this time can change any more."""
        return self._times[0]

    def insert(self, t: float, event: Event) -> None:
        """Add an event after any others of the same time, and no earlier than `start_t`."""
        t = max(t, self.start_t)
        place = bisect_right(self._times, t)
        self._times.insert(place, t)
        self._events.insert(place - 1, event)
        self._forget_from(place)

    def remove(self, after: float, unwanted: Callable[[Event], bool]) -> None:
        """Take events after a time out."""
        for place in reversed(range(max(bisect_right(self._times, after), 1), len(self._times))):
            if unwanted(self._events[place - 1]):
                del self._times[place], self._events[place - 1]
                self._forget_from(place)

    def revise(self, t: float) -> None:
        """The inputs of `step` have changed after this time."""
        if t < self._times[-1]:
            self._forget_from(bisect_right(self._times, t))

    def branch(self) -> "Timeline[State, Event]":
        """A copy whose events can be changed independently."""
        other = copy.copy(self)
        other._times, other._events = self._times.copy(), self._events.copy()
        other._states = self._states.copy()
        return other

    def at(self, t: float) -> State:
        """The state after the last event up to a time."""
        return self._state(max(bisect_right(self._times, t) - 1, 0))

    def replay(self, after: float) -> Iterator[State]:
        """The state after each event from a time on."""
        yield from map(self._state, range(bisect_left(self._times, after), len(self._times)))

    def trim(self) -> None:
        """Let go of what is older than the span, and of most states but the newest."""
        kept_t = self.start_t
        for place in sorted(self._states):
            t = self._times[place]
            if t < self._times[-1] - _RECENT_S and t < kept_t + _CHECKPOINT_S:
                del self._states[place]
            else:
                kept_t = t
        old = [each for each in self._states if self._times[each] < self._times[-1] - self._span_s]
        if first := max(old, default=0):
            self._first = self._states[first]
            del self._times[:first], self._events[:first]
            self._states = {k - first: each for k, each in self._states.items() if k > first}

    def _forget_from(self, place: int) -> None:
        self._states = {k: each for k, each in self._states.items() if k < place}

    def _state(self, place: int) -> State:
        known = max((k for k in self._states if k <= place), default=0)
        state = self._states.get(known, self._first)
        for k in range(known + 1, place + 1):
            state = self._states[k] = self._step(state, self._times[k], self._events[k - 1])
        return state
