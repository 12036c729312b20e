"""Normal equations, the Gauss-Newton loop, and robust linear regression.

SciPy's `least_squares` serves where the unknowns are a vector and the weights are fixed. These are
for unknowns on a manifold, for weights that are learnt on the way, and for held parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg import eigh

from ship_deck_estimation.geometry.arrays import Array, Mask

State = TypeVar("State")

_REWEIGHTINGS = 3


@dataclass(frozen=True)
class NormalEquations:
    """A cost near one point: the (k, k) `information` ``J' J`` and the (k,) `gradient` ``J' r``."""

    information: Array
    gradient: Array

    @classmethod
    def of(cls, jacobian: Array, residuals: Array) -> "NormalEquations":
        """From a whitened Jacobian (..., k), and whitened residuals, one for each of its rows."""
        rows = jacobian.reshape(-1, jacobian.shape[-1])
        return cls(rows.T @ rows, rows.T @ residuals.ravel())

    def with_prior(self, precision: Array, offset: Array | None = None) -> "NormalEquations":
        """With a (k, k) prior from whose mean the point is `offset` (k,). With none, it damps."""
        pull = 0.0 if offset is None else precision @ offset
        return NormalEquations(self.information + precision, self.gradient + pull)

    def step(self, free: Mask | None = None) -> Array:
        """(k,) to the minimum over the `free` parameters."""
        root = covariance_root(self.information, free)
        return -root @ (root.T @ self.gradient)


@dataclass(frozen=True)
class Minimum(Generic[State]):
    """Where `gauss_newton` stopped, and the equations that led to its last step."""

    state: State
    equations: NormalEquations
    iterations: int


def gauss_newton(
    state: State,
    linearise: Callable[[State], NormalEquations],
    move: Callable[[State, Array], State],
    *,
    iterations: int,
    tolerance: float = 0.0,
    free: Mask | None = None,
) -> Minimum[State]:
    """Step until a step is under `tolerance` sigmas long, at least once and at most `iterations`.

    `linearise` may weigh the residuals anew each time, which makes this IRLS. `move` applies a
    step (k,), and may shorten it.
    """
    taken = 0
    while True:
        equations = linearise(state)
        step = equations.step(free)
        state, taken = move(state, step), taken + 1
        if taken >= iterations or abs(step @ equations.gradient) < tolerance**2:
            return Minimum(state, equations, taken)


def covariance_root(information: Array, free: Mask | None = None) -> Array:
    """(k, free) Z, with ``Z Z'`` the covariance when all but the `free` parameters are held.

    The matrix is scaled to a unit diagonal first, so that the parameters' units do not matter.
    """
    free = np.ones(len(information), dtype=bool) if free is None else free
    if not free.any():  # Older SciPy refuses an empty matrix.
        return np.zeros((len(free), 0))
    block = information[np.ix_(free, free)]
    sizes = np.sqrt(np.maximum(np.diag(block), 1e-300))
    # Held parameters give many equal eigenvalues, on which NumPy's divide and conquer can fail.
    values, vectors = eigh(block / np.outer(sizes, sizes), driver="ev", check_finite=False)
    root = np.zeros((len(free), len(values)))
    root[free] = vectors / np.sqrt(np.maximum(values, 1e-15)) / sizes[:, None]
    return root


@dataclass(frozen=True)
class LinearFit:
    """The (k,) `unknowns`, the (n, d) `residuals`, and the (k, k) weighted ``J' J``."""

    unknowns: Array
    residuals: Array
    information: Array

    @property
    def median_residual(self) -> float:
        """The median of the residuals' lengths."""
        return float(np.median(np.linalg.norm(self.residuals, axis=1)))


def robust_linear_fit(
    design: Array, target: Array, weigh: Callable[[Array], Array], ridge: float = 1e-20
) -> LinearFit:
    """Solve ``design @ unknowns = target``, (n, d, k) and (n, d), by IRLS.

    `weigh` gives the (n,) weights of (n, d) residuals. The `ridge` keeps an unknown that the data
    do not show near zero.
    """
    rows = design.reshape(-1, design.shape[2])
    weights: Array = np.ones(len(design))
    for _ in range(_REWEIGHTINGS):
        weighted = rows.T * np.repeat(weights, design.shape[1])
        information = weighted @ rows
        information += np.diag(1e-9 * np.diag(information) + ridge)
        unknowns = np.linalg.solve(information, weighted @ target.ravel())
        residuals = target - (rows @ unknowns).reshape(target.shape)
        weights = weigh(residuals)
    return LinearFit(unknowns, residuals, information)
