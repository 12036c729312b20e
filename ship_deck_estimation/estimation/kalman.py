"""The Kalman update, with the tests that go before it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.small_matrices import product


@dataclass(frozen=True)
class Measurement:
    """M linearised equations: `innovation ≈ H @ error`, with independent `variances` (M,).

    Errors that the rows share have the covariance `shared @ shared.T`.
    """

    H: Array
    innovation: Array
    variances: Array
    shared: Array | None = None

    def __getitem__(self, rows: Indices | Mask) -> "Measurement":
        shared = None if self.shared is None else self.shared[rows]
        return Measurement(self.H[rows], self.innovation[rows], self.variances[rows], shared)


class Innovation:
    """A measurement's innovation for a state covariance (N, N), factored once for all its uses."""

    def __init__(self, P: Array, measurement: Measurement) -> None:
        self.measurement = measurement
        self._HP = product(measurement.H, P)
        S = product(measurement.H, np.ascontiguousarray(self._HP.T))
        S.flat[:: len(S) + 1] += measurement.variances
        if measurement.shared is not None:
            S += measurement.shared @ measurement.shared.T
        factor, failed = lapack.dpotrf(S.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The innovation's covariance is not positive definite.")
        self._whitening = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self.white = self._whitening @ measurement.innovation
        """(M,): the innovation as independent values of unit variance."""

    def whitened(self, columns: Array) -> Array:
        """(M, K): columns of innovations (M, K), made white as `white` is."""
        return blas.dtrmm(1.0, self._whitening, columns.T, side=1, lower=1, trans_a=1).T

    def gain(self) -> Array:
        """(N, M): the Kalman gain for white innovations."""
        return self.whitened(self._HP).T

    def jump(self, count: int) -> tuple[Array, Array]:
        """The jump of the first states that would explain the innovation, and its covariance."""
        columns = self._whitening @ self.measurement.H[:, :count]
        covariance = np.linalg.inv(columns.T @ columns + 1e-6 * np.eye(count))
        return covariance @ (self.white @ columns), covariance

    def residuals(self, gate: float, free: int) -> Array:
        """(M,): leave-one-out residuals in sigmas: each row against the prior and the others.

        The first `free` states get no prior, so a wrong prediction of them rejects no row. Rows
        beyond the gate are removed from the others' fit, the worst first, up to half of them.
        """
        information = self._whitening.T @ self._whitening
        spent = information @ self.measurement.H[:, :free]
        information -= spent @ self.jump(free)[1] @ spent.T
        pulls = information @ self.measurement.innovation
        scores, kept = np.zeros(len(pulls)), np.ones(len(pulls), bool)
        while True:
            sigmas = np.sqrt(np.abs(information.diagonal()) + 1e-9)
            scores[kept] = (pulls / sigmas)[kept]
            worst = int(np.abs(scores * kept).argmax())
            if abs(scores[worst]) <= gate or 2 * kept.sum() < len(kept):
                return scores
            column = information[worst] / information[worst, worst]
            pulls -= column * pulls[worst]
            information -= np.outer(column, information[worst])
            kept[worst] = False
