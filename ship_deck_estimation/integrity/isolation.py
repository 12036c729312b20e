"""Fault isolation: after an alarm, replays the filter with the remedy of each suspected fault."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation.timeline import Timeline
from ship_deck_estimation.fusion.layout import CAMERA_OFFSET
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.fusion.steps import Event
from ship_deck_estimation.integrity.faults import FaultMode, Remedy
from ship_deck_estimation.integrity.monitor import Monitor, Suspect

DECISIVE = 12.0
"""A fault whose log-likelihood is this much lower than another's is no longer suspected."""
QUIET = 0.3
"""Under this test ratio, a sensor gives no sign of a fault."""

# A step may begin this long before its estimated onset, and end this long after the alarm.
_EARLIER_S, _LATER_S = 0.4, 0.4
_MOST_TRIALS = 4
# A hypothesis is rejected if its replay raises the noise inflation by this factor.
_NOISE_GROWTH = 4.0
# Also if images or ranges stop fitting for this long, or its step exceeds this × `largest`.
_MAX_GAP_S, _LARGEST_SIGMAS = 1.0, 3.0
# And if the step is not significant: its NIS must exceed this × the number of states + 3.
_STEP_NIS = 2.5

FilterTimeline = Timeline[FilterState, Event]


class Alarm(NamedTuple):
    """An alarm's time, its `suspects`, whether the lidar's readings fitted until the fault's onset,
    and when the map began."""

    t: float
    suspects: list[Suspect]
    beam_fitted: bool
    begun_t: float

    @property
    def onset(self) -> float:
        """The earliest time at which the fault may have begun, within this map."""
        return max(min(each.onset for each in likely(self.suspects)) - _EARLIER_S, self.begun_t)

    @property
    def from_map_start(self) -> bool:
        """Whether the fault is as old as the map."""
        return self.suspects[0].onset <= self.begun_t


def likely(suspects: Sequence[Suspect]) -> list[Suspect]:
    """The suspects whose log-likelihood is within `DECISIVE` of the first one's."""
    return [each for each in suspects if each.likelihood > suspects[0].likelihood - DECISIVE]


def isolate(
    timeline: FilterTimeline, alarm: Alarm, later: Sequence[Suspect], earlier: Sequence[FaultMode]
) -> tuple[FilterTimeline, list[FaultMode]] | None:
    """A replayed timeline without alarms, and the faults that it assumes; None if there is none.

    `later` are the suspects as of now. The `earlier` faults are tried too, for they may have
    ended. If several faults each explain the alarm, all of them are assumed together.
    """
    ranked = [each.fault for pair in zip(alarm.suspects, later, strict=True) for each in pair]
    # Excluding a sensor hides any disagreement with it, so try that only for the likeliest suspect.
    remedies = {Remedy.LEARN, alarm.suspects[0].fault.remedy} - {Remedy.NONE}
    ranked = [fault for fault in dict.fromkeys(ranked) if fault.remedy in remedies]
    replays = {
        fault: replayed
        for fault in dict.fromkeys([*earlier, *ranked[:_MOST_TRIALS]])
        if (replayed := try_faults(timeline, alarm, [fault]))
    }
    scores = {
        fault: sum(each.likelihood for each in (*alarm.suspects, *later) if each.fault is fault)
        for fault in replays
    }
    replays = {f: replays[f] for f in replays if scores[f] > max(scores.values()) - DECISIVE}
    if len(replays) > 1:
        replayed = try_faults(timeline, alarm, list(replays))
        return (replayed, list(replays)) if replayed else None
    return next(((replayed, [fault]) for fault, replayed in replays.items()), None)


def try_readmitting_lidar(timeline: FilterTimeline, stamp: float) -> FilterTimeline | None:
    """A replay with the lidar in use from a stamp on; None unless its test ratio stays `QUIET`."""

    def readmit(state: FilterState) -> None:
        state.lidar_excluded = False

    replayed = timeline.branch()
    replayed.insert(stamp, readmit)
    ratios = (Monitor(state).test_ratio_of("lidar") for state in replayed.replay(stamp))
    return replayed if all(ratio < QUIET for ratio in ratios) else None


def try_faults(
    timeline: FilterTimeline, alarm: Alarm, faults: Sequence[FaultMode]
) -> FilterTimeline | None:
    """A replay with these faults' remedies from their onset on; None if that fails too."""
    excluded = any(fault.remedy is Remedy.EXCLUDE for fault in faults)
    learnt = [fault for fault in faults if fault.remedy is Remedy.LEARN]
    states = np.array([state for fault in learnt for state in fault.states], int)
    sigmas = np.array([fault.largest for fault in learnt for _ in fault.states])

    offset_s = timeline.at(math.inf).x[CAMERA_OFFSET]
    stamp = max(alarm.onset - offset_s, timeline.start_t + 1e-3)
    # A fault from the map's start is constant, so its states are freed only briefly.
    until = stamp + offset_s + _LATER_S if alarm.from_map_start else alarm.t + _LATER_S

    def apply_remedy(state: FilterState) -> None:
        state.lidar_excluded |= excluded
        state.relearning = (states, sigmas, until) if learnt else None

    replayed = timeline.branch()
    replayed.insert(stamp + 1e-3, apply_remedy)
    before, seen_t, unseen_s = replayed.at(stamp), -math.inf, 0.0
    for state in replayed.replay(stamp):
        if state.t >= alarm.t:
            if not state.is_mapped or Monitor(state).test_ratio > 1:
                return None
            seen_t, unseen_s = state.seen_t, max(unseen_s, state.t - state.seen_t)
    # A replay in which the gates reject the images or the ranges is quiet, but proves nothing.
    uses_ranges = state.beam.fitted_t > min(alarm.t + _LATER_S, state.t - _MAX_GAP_S)
    still_measured = unseen_s < _MAX_GAP_S and (
        uses_ranges or not alarm.beam_fitted or state.lidar_excluded
    )
    step, block = state.x[states] - before.x[states], np.ix_(states, states)
    likely_size = (np.abs(step) < _LARGEST_SIGMAS * sigmas).all()
    # Freed states also absorb a brief disturbance. It was a step only if their final value differs.
    covariance = (
        state.P[block] + before.P[block] * (not alarm.from_map_start) + 1e-18 * np.eye(len(step))
    )
    likely_size &= (
        not learnt or step @ np.linalg.solve(covariance, step) > _STEP_NIS * len(step) + 3
    )
    noises = [(*each.inflation.imus, max(each.inflation.patches, 1.0)) for each in (before, state)]
    noise_is_stable = (
        alarm.from_map_start or (np.divide(noises[1], noises[0]) < _NOISE_GROWTH).all()
    )
    return (
        replayed
        if seen_t > -math.inf and still_measured and likely_size and noise_is_stable
        else None
    )
