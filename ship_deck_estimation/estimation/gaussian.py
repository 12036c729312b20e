"""A Kalman filter's mean and covariance, and what a step in any of its states would do to it.

The second part is the generalised likelihood ratio test (Willsky and Jones, IEEE TAC 21(1), 1976).
A *signature* is the error that a unit step in one state, at one onset time, has left in all states.
It passes through the same linear maps as the covariance's rows, and each update compares it with
the innovation.
"""

import copy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas

from ship_deck_estimation.estimation.kalman import Innovation, Measurement
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import product, transposed

Self = TypeVar("Self", bound="Gaussian")

_NONE = slice(0)
_ONSETS = 7
# Onsets are spaced evenly in log(age + `_ONSET_STEP_S`), up to an age of `_OLDEST_ONSET_S`.
_ONSET_STEP_S, _OLDEST_ONSET_S = 0.1, 30.0


@dataclass
class Gaussian:
    """N states, of which W are `watched` for steps at S `onsets`.

    Attributes:
        onsets: (S,) times. The first stays until `watch` is called again, and the others roll.
        signatures: (N, S × W).
        scores: (S, W) the signatures' products with the white innovations since the onset.
        information: (S, W, W) their products with each other. A step's estimate is this
            matrix's inverse times the scores.
    """

    x: Array
    P: Array
    watched: Indices
    onsets: Array
    signatures: Array
    scores: Array
    information: Array

    def copy(self: Self, size: int | None = None) -> Self:
        """A copy that may be changed. With a `size`, of the first states only, and unmonitored."""
        other = copy.copy(self)
        other.x, other.P = self.x[:size].copy(), self.P[:size, :size].copy()
        if size is None:
            other.onsets, other.signatures = self.onsets.copy(), self.signatures.copy()
            other.scores, other.information = self.scores.copy(), self.information.copy()
        else:
            other.watched, other.signatures = self.watched[:0], self.signatures[:size, :0]
        return other

    def watch(self, t: float, states: Indices) -> None:
        """Forget all evidence of steps, and watch these states from now on."""
        count = len(states)
        self.watched, self.onsets = states, np.full(_ONSETS, t)
        self.signatures = np.tile(self.unit_steps(states), _ONSETS)
        self.scores = np.zeros((_ONSETS, count))
        self.information = np.zeros((_ONSETS, count, count))

    def add_onset(self, t: float) -> None:
        """Watch for a step that begins now. It replaces the most redundant onset."""
        order = 1 + np.argsort(-self.onsets[1:])
        ages = np.r_[0.0, t - self.onsets[order], _OLDEST_ONSET_S] + _ONSET_STEP_S
        slot = order[-1 if ages[-2] > ages[-1] else (ages[2:] / ages[:-2]).argmin()]
        count = len(self.watched)
        self.onsets[slot], self.scores[slot], self.information[slot] = t, 0.0, 0.0
        self.signatures[:, slot * count : (slot + 1) * count] = self.unit_steps(self.watched)

    def unit_steps(self, states: Indices) -> Array:
        """(N, W): what a unit step in each of these states does to all of them."""
        steps = np.zeros((len(self.x), len(states)))
        steps[states, np.arange(len(states))] = 1.0
        return steps

    def update(
        self,
        innovation: Innovation,
        monitored: bool = True,
        considered: slice = _NONE,
        observable: bool = True,
    ) -> None:
        """The Kalman update. Only a `monitored` one enters the fault test's statistics.

        The `considered` states' uncertainty counts, but they learn nothing (Schmidt's filter).
        Unless they are `observable`, they are not tested for an error from the first onset either.
        """
        gain, before = innovation.gain(), self.P[considered, considered].copy()
        _subtract_product(self.P, gain, gain.T)
        self.P[considered, considered], gain[considered] = before, 0.0
        if len(self.watched):
            shown = innovation.whitened(product(innovation.measurement.H, self.signatures))
            _subtract_product(self.signatures, gain, shown)
            if monitored:
                blocks = shown.T.reshape(_ONSETS, len(self.watched), -1)
                held = np.zeros(len(self.x), bool)
                held[considered] = not observable
                blocks[0, held[self.watched]] = 0.0
                self.scores += blocks @ innovation.white
                self.information += blocks @ blocks.swapaxes(1, 2)
        self.correct(gain @ innovation.white)

    def observe(
        self, H: Array, innovation: ArrayLike, variances: ArrayLike, monitored: bool = True
    ) -> None:
        """`update` by the rows H (M, N)."""
        measurement = Measurement(H, np.asarray(innovation, float), np.asarray(variances, float))
        self.update(Innovation(self.P, measurement), monitored)

    def correct(self, correction: Array) -> None:
        """Add a correction (N,) to the mean."""
        self.x += correction

    def forget(self, states: slice | Indices, sigmas: ArrayLike, values: ArrayLike = 0.0) -> None:
        """Start these states anew, independent of all others."""
        self.x[states] = values
        self.P[states] = self.P[:, states] = self.signatures[states] = 0.0
        self.widen(states, np.square(sigmas))

    def widen(self, states: slice | Indices, variances: ArrayLike) -> None:
        """Add independent noise to these states."""
        self.P.reshape(-1)[:: len(self.P) + 1][states] += np.asarray(variances, float)

    def define(self, states: slice | Indices, J: Array) -> None:
        """Redefine these states' errors as J (M, K) times the errors of the first K states."""
        _redefine(self.P, self.signatures, np.arange(len(self.x))[states], np.ascontiguousarray(J))

    def rows(self, count: int) -> Array:
        """An empty Jacobian (count, N)."""
        return np.zeros((count, len(self.x)))

    def variances(self, J: Array) -> Array:
        """(M,): those of the functions of the state with the Jacobian J (M, N)."""
        return _variances(np.ascontiguousarray(J), self.P)


@compiled
def _redefine(P: Array, signatures: Array, states: Indices, J: Array) -> None:
    rows, effects = product(J, P), product(J, signatures)
    corner = product(J, transposed(rows))
    for i, state in enumerate(states):
        for j in range(effects.shape[1]):
            signatures[state, j] = effects[i, j]
        for j in range(len(P)):
            P[state, j] = P[j, state] = rows[i, j]
    for i, state in enumerate(states):
        for k, other in enumerate(states):
            P[state, other] = (corner[i, k] + corner[k, i]) / 2


@compiled
def _variances(J: Array, P: Array) -> Array:
    rows, variances = product(J, P), np.zeros(len(J))
    for i in range(len(J)):
        total = 0.0
        for j in range(len(P)):
            total += rows[i, j] * J[i, j]
        variances[i] = 0.0 if total < 0 else total
    return variances


def _subtract_product(C: Array, A: Array, B: Array) -> None:
    """`C -= A @ B` for a contiguous C, without a temporary matrix of its size."""
    blas.dgemm(-1.0, B.T, A, 1.0, C.T, trans_b=True, overwrite_c=True)
