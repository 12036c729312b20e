"""The radial curve of a lens, and its inverse."""

from collections.abc import Callable

import numpy as np

from ship_deck_estimation.geometry.arrays import Array

_SAMPLES = 4096


class RadialCurve:
    """A function that rises from zero, used only up to where it folds back.

    A distortion polynomial is fitted inside the image. Further out it usually turns round, and
    would put rays from far outside the view back into the picture.
    """

    def __init__(self, function: Callable[[Array], Array], grid: Array) -> None:
        with np.errstate(all="ignore"):
            values = function(grid)
        falling = np.flatnonzero(~(np.diff(values) > 0))
        end = max(int(falling[0]), 2) if len(falling) else len(grid)
        self._function = function
        self._grid = grid[:end]
        self._values = values[:end]
        self._slopes = np.gradient(self._values, self._grid)
        self.limit = float(self._grid[-1])

    def __call__(self, arguments: Array) -> Array:
        return self._function(np.where(arguments <= self.limit, arguments, np.nan))

    @property
    def table(self) -> Array:
        """(2, K): arguments up to the fold, and their values."""
        return np.array([self._grid, self._values])

    def inverse(self, values: Array) -> Array:
        """The inverse to rounding error, or NaN beyond the fold."""
        arguments = np.interp(values, self._values, self._grid, right=np.nan)
        slopes = np.interp(arguments, self._grid, self._slopes)
        for _ in range(2):
            arguments = arguments - (self._function(arguments) - values) / slopes
        return arguments


def angles_up_to(limit: float) -> Array:
    """A grid of angles from the optical axis, fine enough to tabulate any lens."""
    return np.linspace(0.0, limit, _SAMPLES)
