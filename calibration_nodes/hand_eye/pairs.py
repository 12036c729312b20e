"""Chooses the pairs of instants between which two trajectories' motions are compared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.trajectory import Trajectory

USUAL_SPAN_S = 1.0
"""Long enough for motion to stand out from noise, short enough for odometry not to drift."""
LONG_SPAN_S = 2.0
"""For methods that weigh all motions alike, and so need more rotation in each."""
FEWEST_POSES = 8
FEWEST_STILLS = 3
# Up to this many still poses, each is paired with every other. A longer list is a trajectory.
_MOST_STILLS = 60
# More poses do not help: systematic errors are then larger than the averaged noise.
_MOST_POSES = 12_000
# Stretches with less than this share of the mean motion are thinned. Otherwise a long wait at the
# quay would set the noise level, which is higher under way.
_IDLE_SHARE = 0.2
_IDLE_DENSITY = 0.02


@dataclass(frozen=True)
class MotionPairs:
    """Instants that both sensors cover, and the motions between them.

    Attributes:
        times: (n,) stamps of the slower sensor. The faster one is resampled at them.
        on_reference: Whether the slower sensor is the reference.
        first: (m,) each motion's start, as an index into `times`.
        second: (m,) its end.
        spans: The motions of each length, shortest first.
        stills: Whether the one span holds all pairs of still poses, whose order means nothing.
    """

    times: Array
    on_reference: bool
    first: Indices
    second: Indices
    spans: tuple[slice, ...]
    stills: bool = False

    def instants(self, lag_s: float | Array) -> tuple[Array, Array]:
        """The instants in the reference's times and in the sensor's, `lag_s` behind them."""
        if self.on_reference:
            return self.times, self.times - lag_s
        return self.times + lag_s, self.times

    def motions(self, poses: Array) -> Array:
        """(m, 4, 4) motions from the (n, 4, 4) poses at the instants."""
        return se3.inverse(poses)[self.first] @ poses[self.second]

    def steps(self, span: slice) -> int:
        """How many instants a span's motions cover: that many neighbours share their errors."""
        if self.stills:
            return len(self.times)
        return int(self.second[span.start] - self.first[span.start])

    def span_near(self, duration_s: float = USUAL_SPAN_S) -> slice:
        """The span whose motions take about this long."""
        typical_s = np.array([np.median(self.durations_s[span]) for span in self.spans])
        return self.spans[np.abs(np.log(typical_s / duration_s)).argmin()]

    @cached_property
    def durations_s(self) -> Array:
        """(m,) how long each motion takes."""
        return self.times[self.second] - self.times[self.first]


def choose_pairs(
    reference: Trajectory,
    sensor: Trajectory,
    lag_s: float,
    *,
    most_poses: int = _MOST_POSES,
    only_span_s: float | None = None,
) -> MotionPairs | None:
    """Motions over spans of 1, 2, 4... poses, or None where too little overlaps.

    Short spans suit odometry that drifts, long ones a noisy sensor that does not; the noise model
    weighs them. A motion may bridge a gap, but neither ends in one nor leaves its segment.
    """
    on_reference = reference.interval_s >= sensor.interval_s
    slow, fast = (reference, sensor) if on_reference else (sensor, reference)
    shift_s = -lag_s if on_reference else lag_s
    rows = np.flatnonzero(fast.covers(slow.times + shift_s))
    if not slow.stamped and FEWEST_STILLS <= len(rows) <= _MOST_STILLS:
        first, second = np.triu_indices(len(rows), 1)
        order = np.argsort(second - first, kind="stable")
        span = slice(0, len(order))
        return MotionPairs(
            slow.times[rows], on_reference, first[order], second[order], (span,), stills=True
        )
    if len(rows) < FEWEST_POSES:
        return None
    rows = rows[_favour_rotation(slow[rows], most_poses)]
    times = slow.times[rows]
    restarts = (np.diff(slow.segments[rows]) != 0) | (
        np.diff(fast.segments_at(times + shift_s)) != 0
    )
    stretch = np.r_[0, np.cumsum(restarts)]

    firsts, seconds = [], []
    for steps in _span_steps(times, only_span_s):
        first = np.flatnonzero(stretch[steps:] == stretch[:-steps])
        if len(first) >= FEWEST_POSES - 2:
            firsts.append(first)
            seconds.append(first + steps)
    if not firsts:
        return None
    ends = np.cumsum([len(first) for first in firsts])
    spans = tuple(slice(end - len(first), end) for first, end in zip(firsts, ends, strict=True))
    return MotionPairs(times, on_reference, np.concatenate(firsts), np.concatenate(seconds), spans)


def _span_steps(times: Array, only_span_s: float | None) -> list[int]:
    if only_span_s is not None:
        steps = round(only_span_s / float(np.median(np.diff(times))))
        return [max(1, min(steps, len(times) // 20))]
    return [2**power for power in range(1 + int(np.log2(len(times) / 1.5)))]


def _favour_rotation(trajectory: Trajectory, most_poses: int) -> Indices:
    """Rows to keep: few where the rig idles and, if there are too many, most where it turns."""
    count = len(trajectory)
    if count < 10 * FEWEST_POSES:
        return np.arange(count)
    probes = np.unique(np.linspace(0, count - 1, min(count, most_poses)).astype(np.int64))
    reach = max(1, round(0.5 * USUAL_SPAN_S / trajectory.interval_s))
    early = trajectory.poses[np.maximum(probes - reach, 0)]
    late = trajectory.poses[np.minimum(probes + reach, count - 1)]
    motions = se3.inverse(early) @ late
    turning, travel = (
        np.interp(np.arange(count), probes, _relative_size(vectors))
        for vectors in (so3.log(motions[:, :3, :3]), motions[:, :3, 3])
    )
    density = np.clip(np.maximum(turning, travel) / _IDLE_SHARE, _IDLE_DENSITY, 1.0)
    if density.sum() > most_poses:
        density *= _IDLE_SHARE + turning
        density = np.minimum(density * most_poses / density.sum(), 1.0)
    if density.sum() < 2 * FEWEST_POSES:
        return probes
    return np.flatnonzero(np.diff(np.floor(np.cumsum(density)), prepend=0.0))


def _relative_size(vectors: Array) -> Array:
    sizes = np.linalg.norm(vectors, axis=1)
    return sizes / max(float(sizes.mean()), 1e-12)
