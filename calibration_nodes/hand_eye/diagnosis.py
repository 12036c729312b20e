"""Whether two recordings are of one rigid body."""

from dataclasses import dataclass

import numpy as np

from calibration_nodes.hand_eye.noise import jump_weights
from calibration_nodes.hand_eye.residuals import Comparison
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Mask

# Errors are judged on motions of about these lengths, and the best of them counts.
_SPANS_S, _TRACK_SPANS_S = (0.2, 0.6, 1.5), (1.5, 5.0, 12.0)
# Each in radians and metres. Motion below `_STILL` is rest; above `_BEYOND_NOISE` it is real.
_STILL, _BEYOND_NOISE = (np.radians(0.3), 0.03), (np.radians(10.0), 5.0)
# Motion is real if it is this many times larger than its change from one pose to the next.
_SMOOTHNESS = 2.0
# Errors as shares of the motion. Unrelated motions give 1.4, and one rigid body a few hundredths.
_SUSPECT, _POOR, _UNRELATED, _UNRELATED_AXIS = 0.06, 0.1, 0.6, 0.9
# An error is systematic if its size, over its change from one motion to the next, exceeds this.
# White noise gives 0.58, and a random walk 0.71.
_SYSTEMATIC = 0.85
_FEWEST_CHANGES = 20


@dataclass(frozen=True)
class Mismatch:
    """The error as a share of the motion.

    Attributes:
        overall: Relative to the whole motion.
        worst_axis: Relative to the motion's variation, on the worst axis that both move on.
        systematic_rotation: The same on the main axis of rotation, or 0 if the error there is
            like noise or drift. Two different smooth trips give an error that lasts for seconds.
        systematic_translation: The same on the worst axis of translation.
    """

    overall: float
    worst_axis: float
    systematic_rotation: float
    systematic_translation: float

    @property
    def suspect(self) -> bool:
        """Whether it is worth trying other readings of the files."""
        return self.overall > _SUSPECT

    @property
    def on_one_axis(self) -> bool:
        """Whether the two disagree wholly along an axis that both move on."""
        return self.worst_axis > _UNRELATED_AXIS

    @property
    def unrelated(self) -> bool:
        """Whether no mount explains the two recordings."""
        return (self.on_one_axis and self.overall > _POOR) or self.overall > _UNRELATED


def mismatch(comparison: Comparison) -> Mismatch:
    """The worse of the mismatches in rotation and in translation."""
    pairs = comparison.pairs
    durations_s = _TRACK_SPANS_S if comparison.problem.missing else _SPANS_S
    spans = [pairs.span_near(duration_s) for duration_s in durations_s]
    steps, *samples = (_views(comparison, span) for span in (pairs.spans[0], *spans))
    unbroken = jump_weights(comparison)
    shares, systematic = np.empty((len(spans), 2, 4)), np.empty((2, 3))
    for part in range(2):
        roughness = np.median(np.linalg.norm(np.diff(steps[part], axis=1), axis=2), axis=1)
        least = np.clip(_SMOOTHNESS * roughness, _STILL[part], _BEYOND_NOISE[part])
        axes = np.linalg.eigh(np.cov(samples[-1][part, 0].T))[1]
        for index, (span, views) in enumerate(zip(spans, samples, strict=True)):
            errors = comparison.residuals[span, 3 * part : 3 * part + 3]
            kept = unbroken[span, part] >= min(0.5, float(np.quantile(unbroken[span, part], 0.9)))
            shares[index, part] = _shares(views[part][:, kept] @ axes, errors[kept] @ axes, least)
        systematic[part] = _is_systematic(comparison, part, axes)
    best = np.nan_to_num(np.fmin.reduce(shares, axis=0))
    rotation, travel = best[:, 1:] * systematic
    return Mismatch(*map(float, (best[:, 0].max(), best[:, 1:].max(), rotation[-1], travel.max())))


def _is_systematic(comparison: Comparison, part: int, axes: Array) -> Mask:
    """(3,) whether the error along each axis changes more slowly than noise or drift would."""
    span = comparison.pairs.span_near()
    errors = comparison.residuals[span, 3 * part : 3 * part + 3] @ axes
    steps = comparison.pairs.steps(span)
    if len(errors) < steps + _FEWEST_CHANGES:
        return np.zeros(3, dtype=bool)
    size = np.median(np.abs(errors - np.median(errors, axis=0)), axis=0)
    return size > _SYSTEMATIC * np.median(np.abs(errors[steps:] - errors[:-steps]), axis=0)


def _views(comparison: Comparison, span: slice) -> Array:
    """(rotation and translation, 2 sensors, m, 3)."""
    motions = np.stack([comparison.measured[span], comparison.implied[span]])
    return np.stack([so3.log(motions[..., :3, :3]), motions[..., :3, 3]])


def _shares(views: Array, errors: Array, least: Array) -> Array:
    """(4,) overall and along each axis, on the more active half of the motions; NaN if at rest."""
    sizes = np.linalg.norm(views, axis=2)
    active = sizes.min(axis=0) >= np.median(sizes.min(axis=0))
    views, errors, typical = views[:, active], errors[active], np.median(sizes[:, active], axis=1)
    # Two boats in one manoeuvre share their turns and their speed, but not their waves.
    spreads = np.median(np.abs(views - np.median(views, axis=1, keepdims=True)), axis=1)
    moving = np.r_[np.any(typical > least), np.all(spreads > least[:, None], axis=0)]
    scatter = np.abs(errors - np.median(errors, axis=0))
    error = np.median(np.column_stack([np.linalg.norm(errors, axis=1), scatter]), axis=0)
    return error / np.where(moving, np.r_[typical.max(), spreads.max(axis=0)], np.nan)
