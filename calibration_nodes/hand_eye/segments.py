"""Odometry that lost its track and started anew, each time at another scale."""

from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.first_guess import InitialEstimate, first_guess
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory

# Each segment's scale is one more unknown, and the shortest segments add little.
MOST_SEGMENTS = 16


def longest_segments_first(sensor: Trajectory) -> Trajectory:
    """The longest `MOST_SEGMENTS` segments, labelled 0, 1, 2... from the one with most poses."""
    order_in_time = np.r_[0, np.cumsum(np.diff(sensor.segments) != 0)]
    ranks = np.argsort(np.argsort(-np.bincount(order_in_time), kind="stable"))[order_in_time]
    return replace(sensor, segments=ranks)[ranks < MOST_SEGMENTS]


def segment_scales(
    reference: Trajectory, sensor: Trajectory, guess: InitialEstimate
) -> tuple[float, Array]:
    """Segment 0's rough scale, and that of each further segment over it."""
    scales = np.full(sensor.segments.max() + 1, guess.scale)
    for label in range(len(scales)) if len(scales) > 1 else ():
        rows = sensor.segments == label
        own = first_guess(reference, sensor[rows], guess.lag_s) if rows.sum() > 1 else None
        scales[label] = own.scale if own else guess.scale
    return float(scales[0]), scales[1:] / scales[0]
