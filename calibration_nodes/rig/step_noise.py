"""The noise of a navigation system, learnt from the errors of its steps.

An INS has white noise, a speed log with a compass drifts, and most sources have some of both. So
on each axis the error is modelled as a random walk plus white noise, and both levels are learnt.
The covariance of the errors of successive steps is then tridiagonal.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded

from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.geometry.compiled import compiled

_DRIFT_SHARES = np.r_[1e-9, np.logspace(-4, 2, 13)]  # of the white noise's variance
_JUMP_SIGMAS = 6.0  # A step with a larger error is a jump of the odometry.
_JUMP_VARIANCE = 1e12  # so large that a jump has no weight


@dataclass(frozen=True)
class StepNoise:
    """The variances of n samples' errors on each of a axes.

    Attributes:
        lengths: (n - 1,) of the steps, relative to the usual one.
        breaks: (n - 1,) true where the source started anew.
        qualities: (n,) each sample's variance, relative to the others', as the source states it.
        least: (a,) sigmas of a step that even an exact source differs from a spline by.
        white: (a,) the white noise's variance, for a sample of quality one.
        drift: (n - 1, a) the random walk's variance in each step; huge at a jump.
        bounded: The axes whose errors cannot drift, however smooth they are.
    """

    lengths: Array
    breaks: Mask
    qualities: Array
    least: Array
    white: Array
    drift: Array
    bounded: tuple[int, ...] = ()

    @classmethod
    def first(
        cls, times: Array, breaks: Mask, qualities: Array, least: Array, sigmas: Array
    ) -> "StepNoise":
        """Before anything is learnt: mostly white, with these sigmas (a,)."""
        lengths = np.diff(times) / np.median(np.diff(times))
        drift = np.where(breaks[:, None], 1e6, 0.1 * sigmas**2)
        return cls(lengths, breaks, qualities, least, sigmas**2, drift)

    def cost(self, errors: Array) -> float:
        """The squared Mahalanobis length of the steps' errors (n - 1, a)."""
        return sum(float(each @ self._weigh(axis, each)) for axis, each in enumerate(errors.T))

    def add_to(
        self, normal: Array, gradient: Array, errors: Array, jacobian: sparse.csr_matrix
    ) -> None:
        """Add the errors (n - 1, a), whose Jacobian has a row for each, to normal equations."""
        axes = errors.shape[1]
        for first in range(0, axes, 3):  # Rotations and positions touch different parameters.
            parts = [jacobian[axis::axes] for axis in range(first, first + 3)]
            used = np.unique(np.concatenate([part.indices[part.data != 0] for part in parts]))
            block = np.zeros((len(used), len(used)))
            for axis, part in enumerate(parts, first):
                rows = part[:, used]
                weighted = self._weigh(axis, rows.toarray())
                block += rows.T @ weighted
                gradient[used] += errors[:, axis] @ weighted
            normal[np.ix_(used, used)] += block

    def block_gradients(self, errors: Array, jacobian: sparse.csr_matrix, blocks: int) -> Array:
        """(blocks, size) the part of the gradient from each of some equal spans of time."""
        weighted = np.column_stack([self._weigh(axis, each) for axis, each in enumerate(errors.T)])
        numbers = np.arange(len(errors)) * blocks // len(errors)
        parts = weighted * (numbers == np.arange(blocks)[:, None])[:, :, None]
        return parts.reshape(blocks, -1) @ jacobian

    def relearnt(self, errors: Array) -> "StepNoise":
        """With the levels under which these errors (n - 1, a) are likeliest."""
        poorer = np.maximum(self.qualities[1:], self.qualities[:-1])
        sizes = np.abs(errors) / np.sqrt(poorer)[:, None]
        usual = np.maximum(np.quantile(sizes, 0.9, axis=0) / 1.645, self.least)
        jumps = (sizes > _JUMP_SIGMAS * usual).any(axis=1) | self.breaks
        shapes = [
            np.where(jumps, _JUMP_VARIANCE, share * self.lengths * poorer)
            for share in _DRIFT_SHARES
        ]
        fits = np.array([self._likelihoods(errors, shape) for shape in shapes])
        best = 1 + fits[1:, 0].argmax(axis=0)
        best[list(self.bounded)] = 0
        least = self.least**2 / (1 + _DRIFT_SHARES[best])
        white = np.maximum(fits[best, 1, np.arange(len(best))], least)
        return replace(self, white=white, drift=white * np.array(shapes)[best].T)

    def _weigh(self, axis: int, values: Array) -> Array:
        factor = self._factor(self.white[axis], self.drift[:, axis])
        return _solve(factor, values.reshape(len(values), -1).copy()).reshape(values.shape)

    def _factor(self, white: float, drift: Array) -> Array:
        samples = white * self.qualities
        return cholesky_banded([-samples[:-1], drift + samples[:-1] + samples[1:]])

    def _likelihoods(self, errors: Array, drift_shares: Array) -> tuple[Array, Array]:
        """For each axis, twice the log-likelihood at the best white variance, and that variance."""
        factor = self._factor(1.0, drift_shares)
        white = np.mean(errors * _solve(factor, errors.copy()), axis=0) + 1e-30
        return -len(errors) * np.log(white) - 2 * np.log(factor[1]).sum(), white


@compiled
def _solve(factor: Array, rows: Array) -> Array:
    """`cho_solve_banded` in place. LAPACK goes column by column, which takes ten times as long."""
    for i in range(len(rows)):
        before, coupling = max(i - 1, 0), factor[0, i] if i else 0.0
        for j in range(rows.shape[1]):
            rows[i, j] = (rows[i, j] - coupling * rows[before, j]) / factor[1, i]
    for i in range(len(rows) - 1, -1, -1):
        after = min(i + 1, len(rows) - 1)
        coupling = factor[0, after] if after > i else 0.0
        for j in range(rows.shape[1]):
            rows[i, j] = (rows[i, j] - coupling * rows[after, j]) / factor[1, i]
    return rows
