"""Picks the stretches of a trip that are worth tracking."""

import itertools
import math

import numpy as np

from calibration_nodes.odometry.sources import Span
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.trajectory import Trajectory, running_product

# Long enough for a boat to turn one camera to where another looked, short enough for the dense
# equations of its trajectory to stay cheap.
_LONGEST_S = 50.0
_CHOSEN_S = 40.0  # the length of a stretch that is picked out of a long trip
_STRIDE_S = 5.0  # between the starts of the candidates
_SAMPLE_S = 0.5
_RATE_WEIGHT_S = 5.0  # weighs changes of the turn rate against the turning itself


def divide(trip: Span) -> list[Span]:
    """The whole trip, in equal stretches."""
    start_ns, length_ns = trip[0], trip[1] - trip[0] + 1
    count = math.ceil(length_ns / 1e9 / _LONGEST_S)
    edges = [start_ns + length_ns * index // count for index in range(count + 1)]
    return [(first, following - 1) for first, following in itertools.pairwise(edges)]


def rank(trip: Span, motion: Trajectory, zero_ns: int) -> list[Span]:
    """Stretches that do not overlap, the most informative first.

    `zero_ns` is when a pose of time zero would have arrived. A straight run shows nothing and a
    steady circle little, so both the spread of attitudes and that of turn rates count.
    """
    start_s, end_s = ((edge - zero_ns) / 1e9 for edge in trip)
    times = np.arange(start_s, end_s, _SAMPLE_S)
    rotations = motion.poses_at(times)[:, :3, :3]
    known = motion.covers(times[:-1]) & motion.covers(times[1:])
    known &= np.diff(motion.segments_at(times)) == 0
    increments = so3.log(so3.inverse(rotations[:-1]) @ rotations[1:]) * known[:, None]
    attitudes = running_product(so3.exp(increments))

    length, stride = round(_CHOSEN_S / _SAMPLE_S), round(_STRIDE_S / _SAMPLE_S)
    scores = {}
    for first in range(0, max(len(increments) - length, 0) + 1, stride):
        rows = slice(first, first + length)
        spread = np.linalg.norm(attitudes[rows].std(axis=0))
        rates = _RATE_WEIGHT_S * np.linalg.norm(increments[rows].std(axis=0)) / _SAMPLE_S
        scores[first] = known[rows].mean() * (spread + rates)
    chosen: list[int] = []
    for first in sorted(scores, key=lambda first: -scores[first]):
        if all(abs(first - other) >= length for other in chosen):
            chosen.append(first)
    starts_ns = [trip[0] + round(first * _SAMPLE_S * 1e9) for first in chosen]
    return [(start_ns, start_ns + round(_CHOSEN_S * 1e9) - 1) for start_ns in starts_ns]
