"""The weights that robust losses give in iteratively reweighted least squares (IRLS).

All take squared residuals. Those of one formula also take plain floats, so that a hot loop can
wrap them in `compiled`.
"""

from typing import TypeVar

import numpy as np

from ship_deck_estimation.geometry.arrays import Array

Squares = TypeVar("Squares", float, Array)


def cauchy_weights(squares: Squares, width: float | Squares = 1.0) -> Squares:
    """1 for no residual, and a half for one of `width`. An outlier's pull fades slowly."""
    return 1 / (1 + squares / width**2)


def geman_mcclure_weights(squares: Squares, width: float | Squares = 1.0) -> Squares:
    """1 for no residual, and a quarter for one of `width`. An outlier's cost is bounded."""
    return 1 / (1 + squares / width**2) ** 2


def student_weights(nis: Squares, dof: float, dimensions: int) -> Squares:
    """The E step for Student's t with `dof` degrees of freedom: 1 for a typical residual.

    `nis` is the squared Mahalanobis distance of a residual with this many `dimensions`.
    """
    return (dof + dimensions) / (dof + nis)


def median_cauchy_weights(residuals: Array, medians: float, floor: float) -> Array:
    """(n,) Cauchy's weights of (n, d) residuals whose noise is unknown.

    The width is this many `medians` of their lengths, and at least `floor`, for exact data.
    """
    squares = np.sum(residuals**2, axis=1)
    return cauchy_weights(squares, float(np.sqrt(medians**2 * np.median(squares) + floor**2)))
