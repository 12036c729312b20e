"""The weight of every motion, from noise levels and tails that are learnt from the residuals."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import fdtri, gammaln

from calibration_nodes.hand_eye.linear_fits import NOISE_FLOOR
from calibration_nodes.hand_eye.residuals import Comparison
from ship_deck_estimation.estimation.robust import cauchy_weights, student_weights
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array

# The degrees of freedom of Student's t to choose from. The last is nearly Gaussian.
_DOFS = np.array([2.0, 3.0, 5.0, 8.0, 15.0, 40.0])
# Each covariance is shrunk toward an isotropic one, with the weight of this many samples.
_SHRINKAGE_SAMPLES = 3.0
# The share of the rotation-translation correlation that is used: systematic errors lack it.
_COUPLING_SHARE = 0.75
# Rotation noise biases a lever arm low, by the ratio of noise power to signal power (errors in
# variables). A span with this ratio gets half the weight.
_TOLERATED_NOISE_SHARE = 0.04
# Least degrees of freedom for still poses. With fewer, a few poses get all the weight.
_STILLS_DOF = 5.0
_PARTS = slice(0, 3), slice(3, 6)
# A step this many times the median is a jump; Gaussian noise makes one in ten million.
_JUMP_RATIO = 4.0
# A median filter of this length keeps a jump, and removes one or two stray poses.
_MEDIAN_POSES = 5
# Twice this quantile of a span's errors is its usual error, even if most motions cross a jump.
_CLEAN_QUANTILE = 0.15


@dataclass(frozen=True)
class Noise:
    """How much each motion's residual counts.

    Attributes:
        spans: The motions that share a whitener.
        whiteners: (spans, 6, 6) turn a residual into independent errors of unit variance.
        weights: (m, 2) robust weights of each motion's rotation and translation, 1 when typical.
            They are separate because a tracker often jumps in position alone.
        dofs: (2,) the degrees of freedom of each part's errors; few mean heavy tails.
        fix_quality: (m,) as in `Comparison`. The whiteners are for translations times this.
    """

    spans: tuple[slice, ...]
    whiteners: Array
    weights: Array
    dofs: Array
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
    def loss_correction(self) -> Array:
        """(6, 1) how much further a residual moves the answer than at fixed weights.

        A robust loss is flatter than its weights suggest (Lange, Little and Taylor 1989).
        """
        return np.repeat((self.dofs + 5) / (self.dofs + 3), 3)[:, None]


def learn_noise(comparison: Comparison, previous: Noise | None = None) -> Noise:
    """One step of expectation-maximisation for Student's t, with a covariance for each span."""
    pairs, quality = comparison.pairs, comparison.fix_quality
    residuals = _by_quality(comparison.residuals[:, :, None], quality)[:, :, 0]
    unbroken = jump_weights(comparison)
    weights = unbroken * _first_weights(comparison) if previous is None else previous.weights.copy()
    whiteners = np.zeros((len(pairs.spans), 6, 6))
    shortest, dofs = [], []
    for index, span in enumerate(pairs.spans):
        steps = pairs.steps(span)
        separate = _decoupling(residuals[span], weights[span].prod(axis=1), steps)
        for part, rows in enumerate(_PARTS):
            errors = residuals[span] @ separate[rows].T
            covariance = _covariance(errors, weights[span, part], steps)
            if pairs.stills and part:
                covariance += _stills_floor(comparison)
            nis = np.einsum("ni,ni->n", errors @ np.linalg.inv(covariance), errors)
            if index == 0:
                shortest.append(np.linalg.inv(np.linalg.cholesky(covariance)))
                likeliest = _likeliest_dof(nis[unbroken[span, part] > 0.5])
                dofs.append(max(likeliest, _STILLS_DOF * pairs.stills))
            robust = student_weights(nis, dofs[part], 3)
            weights[span, part] = robust * unbroken[span, part]
            whiteners[index, rows] = _whitener(covariance, shortest[part]) @ separate[rows]
    by_span = np.array([_snr_weight(comparison, span, weights[span, 0]) for span in pairs.spans])
    whiteners[:, 3:] *= np.sqrt(by_span / by_span.max())[:, None, None]
    if pairs.stills:  # n poses give n (n - 1) / 2 motions, and the mount uses up 2.7 poses.
        count = len(pairs.times)
        whiteners *= np.sqrt(2 / count * (count - 2.7) / (count - 1))
    return Noise(pairs.spans, whiteners, weights, np.array(dofs), quality)


def _by_quality(rows: Array, quality: Array) -> Array:
    if np.all(quality == 1):
        return rows
    return np.concatenate([rows[:, :3], rows[:, 3:] * quality[:, None, None]], axis=1)


def _stills_floor(comparison: Comparison) -> Array:
    """(3, 3) a floor on the translation covariance, which a few overfitted poses understate."""
    angles = np.median(np.sum(comparison.residuals[:, :3] ** 2, axis=1)) / 3
    travel = np.median(np.sum(comparison.measured[:, :3, 3] ** 2, axis=1))
    return angles * travel * 2 / (len(comparison.pairs.times) - 1) * np.eye(3)


def _first_weights(comparison: Comparison) -> Array:
    squares = np.sum(comparison.residuals.reshape(-1, 2, 3) ** 2, axis=2)
    for span in comparison.pairs.spans:
        squares[span] /= np.median(squares[span], axis=0) + NOISE_FLOOR**2
    return 2 * cauchy_weights(squares)


def _likeliest_dof(nis: Array) -> float:
    """Those of `_DOFS` that best fit these squared Mahalanobis distances, of unknown scale."""
    stretch = 3 * fdtri(3, _DOFS, 0.5) / _DOFS
    tails = np.log1p(np.outer(nis / (np.median(nis) + 1e-12), stretch)).mean(axis=0)
    heights = gammaln((_DOFS + 3) / 2) - gammaln(_DOFS / 2) + 1.5 * np.log(stretch)
    return float(_DOFS[np.argmax(heights - (_DOFS + 3) / 2 * tails)])


def _decoupling(residuals: Array, weights: Array, steps: int) -> Array:
    """(6, 6) subtracts from the translation error its regression on the rotation error.

    A pose that wobbles about a distant point, such as a camera's about its target, errs in both.
    """
    angles, shifts = residuals[:, :3], residuals[:, 3:]
    cross = (shifts.T * weights) @ angles / weights.sum()
    share = _COUPLING_SHARE * (1 - _shrinkage(len(weights), steps))
    separate = np.eye(6)
    separate[3:, :3] = -share * cross @ np.linalg.inv(_covariance(angles, weights, steps))
    return separate


def _covariance(errors: Array, weights: Array, steps: int) -> Array:
    scatter = (errors.T * weights) @ errors / weights.sum()
    share = _shrinkage(len(errors), steps)
    return (1 - share) * scatter + (share * scatter.trace() / 3 + NOISE_FLOOR**2) * np.eye(3)


def _shrinkage(motions: int, steps: int) -> float:
    return _SHRINKAGE_SAMPLES / (_SHRINKAGE_SAMPLES + motions / steps)


def _whitener(covariance: Array, shortest: Array) -> Array:
    """Whiten, and discount a span for the drift that its overlapping motions have in common.

    If the variance is g times the shortest span's, about g neighbours repeat each error: g is 1
    for white noise, the number of steps for a random walk, and more for errors that last.
    """
    growth, axes = np.linalg.eigh(shortest @ covariance @ shortest.T)
    return (axes / np.maximum(growth, 1.0)).T @ shortest


def _snr_weight(comparison: Comparison, span: slice, weights: Array) -> float:
    """1 if the span's rotations far exceed their noise in every direction, and less if not."""
    ours, theirs = (view[span, :3, :3] for view in comparison.views)
    views = np.stack([2 * np.eye(3) - ours - theirs, ours - theirs]).reshape(2, -1, 3)
    signal, noise = views.swapaxes(1, 2) @ (views * np.repeat(weights, 3)[:, None])
    floor = len(weights) * NOISE_FLOOR**2 * np.eye(3)
    share = np.linalg.eigvals(np.linalg.solve(signal + floor, noise + floor)).real.max()
    return cauchy_weights(min(float(share), 1.0) ** 2, _TOLERATED_NOISE_SHARE)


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
