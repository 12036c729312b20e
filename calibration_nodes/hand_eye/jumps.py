"""Where odometry jumped and stayed there, which spoils every motion across that instant."""

import numpy as np
from scipy.ndimage import median_filter

from calibration_nodes.hand_eye.linear_fits import NOISE_FLOOR
from calibration_nodes.hand_eye.residuals import Comparison
from ship_deck_estimation.estimation.robust import cauchy_weights
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array

# A step this many times the median is a jump; Gaussian noise makes one in ten million.
_JUMP_RATIO = 4.0
# A median filter of this length keeps a jump, and removes one or two stray poses.
_MEDIAN_POSES = 5
# Twice this quantile of a span's errors is its usual error, even if most motions cross a jump.
_CLEAN_QUANTILE = 0.15


def jump_weights(comparison: Comparison) -> Array:
    """(m, 2) for each motion's rotation and translation: 1, or less by the jumps that it crosses.

    A robust loss alone fails on long spans, where the motions that cross a jump are the majority.
    """
    pairs, shortest = comparison.pairs, comparison.pairs.spans[0]
    errors = comparison.residuals.reshape(-1, 2, 3)
    sizes = np.linalg.norm(errors, axis=2)
    if pairs.stills:
        return np.ones_like(sizes)
    steps: Array = np.zeros((len(pairs.times), 2, 3))
    to_world = comparison.reference_poses[pairs.first[shortest], :3, :3]
    steps[pairs.second[shortest]] = errors[shortest] @ so3.inverse(to_world)

    lasting = median_filter(np.cumsum(steps, axis=0), (_MEDIAN_POSES, 1, 1), mode="nearest")
    steps = np.diff(lasting, axis=0, prepend=0.0)
    limits = _JUMP_RATIO * np.median(sizes[shortest], axis=0) + NOISE_FLOOR
    jumped = np.linalg.norm(steps, axis=2) > limits
    if not jumped.any():
        return np.ones_like(sizes)
    total = np.cumsum(steps * jumped[:, :, None], axis=0)
    crossed = np.minimum(np.linalg.norm(total[pairs.second] - total[pairs.first], axis=2), sizes)
    for span in pairs.spans:
        crossed[span] /= 2 * np.quantile(sizes[span], _CLEAN_QUANTILE, axis=0) + NOISE_FLOOR
    return cauchy_weights(crossed**2)
