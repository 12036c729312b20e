"""The weight of every motion, from noise levels and tails that are learnt from the residuals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri, gammaln

from calibration_nodes.hand_eye.jumps import jump_weights
from calibration_nodes.hand_eye.residuals import Comparison
from ship_deck_estimation.estimation.robust import cauchy_weights, student_weights
from ship_deck_estimation.geometry.arrays import Array

# The tails to choose from: Student's t with these degrees of freedom, up to all but Gaussian.
_FREEDOMS = np.array([2.0, 3.0, 5.0, 8.0, 15.0, 40.0])
# Radians and metres. No sensor is better, and exact data must not divide by zero.
_FLOOR = 1e-5
# A covariance is drawn toward a round one as if by this many round samples.
_ROUND_SAMPLES = 3.0
# Only this share of the coupling is used: systematic errors do not follow the noise's lever.
_COUPLING_TRUST = 0.75
# Noise in the turns shortens a lever arm by its share of their power. A span with this share
# counts half.
_TOLERATED_NOISE_SHARE = 0.04
# A few still poses can be fitted exactly, if a heavier tail than this lets the others go.
_STILLS_FREEDOM = 5.0
_PARTS = slice(0, 3), slice(3, 6)


@dataclass(frozen=True)
class Noise:
    """How much each motion's residual counts.

    Attributes:
        spans: The motions that share a whitener.
        whiteners: (spans, 6, 6) turn a residual into independent errors of unit variance.
        weights: (m, 2) robust weights of each motion's rotation and translation, 1 when typical.
            They are separate because a tracker often jumps in position alone.
        freedoms: (2,) the degrees of freedom of each part's errors; few mean heavy tails.
        fix_quality: (m,) as in `Comparison`. The whiteners are for translations times this.
    """

    spans: tuple[slice, ...]
    whiteners: Array
    weights: Array
    freedoms: Array
    fix_quality: Array

    def whiten(self, rows: Array) -> Array:
        """(m, 6, k) residuals or Jacobians, weighted so that plain least squares applies."""
        white = np.empty_like(rows)
        rows = _by_quality(rows, self.fix_quality)
        for span, whitener in zip(self.spans, self.whiteners, strict=True):
            np.matmul(whitener, rows[span], out=white[span])
        white *= np.repeat(np.sqrt(self.weights), 3, axis=1)[:, :, None]
        return white

    @property
    def softness(self) -> Array:
        """(6, 1) how much further a residual moves the answer than at fixed weights.

        A robust loss is flatter than its weights suggest (Lange, Little and Taylor 1989).
        """
        return np.repeat((self.freedoms + 5) / (self.freedoms + 3), 3)[:, None]


def learn_noise(comparison: Comparison, previous: Noise | None = None) -> Noise:
    """One step of expectation-maximisation for Student's t, with a covariance for each span."""
    pairs, quality = comparison.pairs, comparison.fix_quality
    residuals = _by_quality(comparison.residuals[:, :, None], quality)[:, :, 0]
    unbroken = jump_weights(comparison)
    weights = unbroken * _first_weights(comparison) if previous is None else previous.weights.copy()
    whiteners = np.zeros((len(pairs.spans), 6, 6))
    shortest, freedoms = [], []
    for index, span in enumerate(pairs.spans):
        steps = pairs.steps(span)
        separate = _decoupling(residuals[span], weights[span].prod(axis=1), steps)
        for part, rows in enumerate(_PARTS):
            errors = residuals[span] @ separate[rows].T
            covariance = _covariance(errors, weights[span, part], steps)
            if pairs.stills and part:
                covariance += _stills_floor(comparison)
            distances = np.einsum("ni,ni->n", errors @ np.linalg.inv(covariance), errors)
            if index == 0:
                shortest.append(np.linalg.inv(np.linalg.cholesky(covariance)))
                likeliest = _likeliest_freedom(distances[unbroken[span, part] > 0.5])
                freedoms.append(max(likeliest, _STILLS_FREEDOM * pairs.stills))
            robust = student_weights(distances, freedoms[part], 3)
            weights[span, part] = robust * unbroken[span, part]
            whiteners[index, rows] = _whitener(covariance, shortest[part]) @ separate[rows]
    clarity = np.array([_clarity(comparison, span, weights[span, 0]) for span in pairs.spans])
    whiteners[:, 3:] *= np.sqrt(clarity / clarity.max())[:, None, None]
    if pairs.stills:  # A pose is in all these motions, and the mount takes up nearly three.
        count = len(pairs.times)
        whiteners *= np.sqrt(2 / count * (count - 2.7) / (count - 1))
    return Noise(pairs.spans, whiteners, weights, np.array(freedoms), quality)


def _by_quality(rows: Array, quality: Array) -> Array:
    if np.all(quality == 1):
        return rows
    return np.concatenate([rows[:, :3], rows[:, 3:] * quality[:, None, None]], axis=1)


def _stills_floor(comparison: Comparison) -> Array:
    """(3, 3) the errors in position that the mount absorbs of a few poses, as their turns imply."""
    turns = np.median(np.sum(comparison.residuals[:, :3] ** 2, axis=1)) / 3
    travel = np.median(np.sum(comparison.measured[:, :3, 3] ** 2, axis=1))
    return turns * travel * 2 / (len(comparison.pairs.times) - 1) * np.eye(3)


def _first_weights(comparison: Comparison) -> Array:
    squares = np.sum(comparison.residuals.reshape(-1, 2, 3) ** 2, axis=2)
    for span in comparison.pairs.spans:
        squares[span] /= np.median(squares[span], axis=0) + _FLOOR**2
    return 2 * cauchy_weights(squares)


def _likeliest_freedom(distances: Array) -> float:
    """The tail that best explains squared Mahalanobis distances, each scaled to their median."""
    stretch = 3 * fdtri(3, _FREEDOMS, 0.5) / _FREEDOMS
    tails = np.log1p(np.outer(distances / (np.median(distances) + 1e-12), stretch)).mean(axis=0)
    heights = gammaln((_FREEDOMS + 3) / 2) - gammaln(_FREEDOMS / 2) + 1.5 * np.log(stretch)
    return float(_FREEDOMS[np.argmax(heights - (_FREEDOMS + 3) / 2 * tails)])


def _decoupling(residuals: Array, weights: Array, steps: int) -> Array:
    """(6, 6) takes from the translation error what the rotation error explains of it.

    A pose that wobbles about a distant point, such as a camera's about its target, errs in both.
    """
    turns, shifts = residuals[:, :3], residuals[:, 3:]
    cross = (shifts.T * weights) @ turns / weights.sum()
    trust = _COUPLING_TRUST * (1 - _roundness(len(weights), steps))
    separate = np.eye(6)
    separate[3:, :3] = -trust * cross @ np.linalg.inv(_covariance(turns, weights, steps))
    return separate


def _covariance(errors: Array, weights: Array, steps: int) -> Array:
    scatter = (errors.T * weights) @ errors / weights.sum()
    share = _roundness(len(errors), steps)
    return (1 - share) * scatter + (share * scatter.trace() / 3 + _FLOOR**2) * np.eye(3)


def _roundness(motions: int, steps: int) -> float:
    return _ROUND_SAMPLES / (_ROUND_SAMPLES + motions / steps)


def _whitener(covariance: Array, shortest: Array) -> Array:
    """Whiten, and discount a span for the drift that its overlapping motions have in common.

    If the variance is g times the shortest span's, about g neighbours repeat each error: g is 1
    for white noise, the number of steps for a random walk, and more for errors that last.
    """
    growth, axes = np.linalg.eigh(shortest @ covariance @ shortest.T)
    return (axes / np.maximum(growth, 1.0)).T @ shortest


def _clarity(comparison: Comparison, span: slice, weights: Array) -> float:
    """1 if the span's turns stand clear of their noise in every direction, and less if not."""
    ours, theirs = (view[span, :3, :3] for view in comparison.views)
    views = np.stack([2 * np.eye(3) - ours - theirs, ours - theirs]).reshape(2, -1, 3)
    signal, noise = views.swapaxes(1, 2) @ (views * np.repeat(weights, 3)[:, None])
    floor = len(weights) * _FLOOR**2 * np.eye(3)
    share = np.linalg.eigvals(np.linalg.solve(signal + floor, noise + floor)).real.max()
    return cauchy_weights(min(float(share), 1.0) ** 2, _TOLERATED_NOISE_SHARE)
