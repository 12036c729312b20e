"""The map's origin and scale: four directions of the state that no image shows.

A plain EKF comes to believe that it has seen them, and learns a false beam direction from that.
So Jacobians are made blind to them, as in an observability-constrained EKF, and since they move
with the estimate, the covariance moves along, as in an invariant one.
"""

import numpy as np

from ship_deck_estimation.estimation import state
from ship_deck_estimation.geometry.arrays import Array

LENGTHS = np.r_[state.POSITION : state.RATE, state.DECK_IMU : state.CORE]
"""The states in the map's unit."""
PLACES = np.r_[state.POSITION : state.VELOCITY, state.DECK_IMU : state.CORE]
"""Those of them that are coordinates, along `PLACE_AXES`."""
PLACE_AXES = np.array([0, 1, 2, 0, 1, 2, 2, 0, 1])


class Gauge:
    """At the state x (N,) with covariance P, for patches with these anchors (M, 3)."""

    def __init__(self, x: Array, P: Array, anchors: Array) -> None:
        self._anchors, self._pivot = anchors, x[state.part(state.POSITION)].copy()
        self._patches = slice(state.PATCHES, state.PATCHES + 3 * len(anchors))
        self.directions = self._directions(x)
        """(4, N): the map shifts along each axis, and swells about the camera."""
        # The origin's error is read off the camera, and the scale's off the sharpest patches.
        readers, inverses = np.zeros((4, len(x))), slice(state.PATCHES + 2, self._patches.stop, 3)
        readers[:3, state.part(state.POSITION)] = np.eye(3)
        readers[3, inverses] = self.directions[3, inverses] / (P.diagonal()[inverses] + 1e-12)
        if readers[3].any():
            readers[:] = np.linalg.solve(readers @ self.directions.T, readers)
        self._readers = readers

    def blind(self, H: Array) -> Array:
        """The Jacobian (K, N), less what it says of the origin and the scale."""
        return H - H @ self.directions.T @ self._readers

    def carry(self, P: Array, x: Array) -> None:
        """Move the covariance, in place, to the corrected state x."""
        change, shared = self._directions(x) - self.directions, self._readers @ P
        shared += shared @ self._readers.T @ change / 2
        P += np.vstack([change, shared]).T @ np.vstack([shared, change])

    def _directions(self, x: Array) -> Array:
        directions = np.zeros((4, len(x)))
        directions[PLACE_AXES, PLACES], directions[3, LENGTHS] = 1.0, x[LENGTHS]
        directions[3, PLACES] -= self._pivot[PLACE_AXES]
        patches = x[self._patches].reshape(-1, 3)
        change, inverse = np.zeros((4, *patches.shape)), patches[:, 2]
        change[0, :, 0] = change[1, :, 1] = inverse
        change[2] = inverse[:, None] * patches
        change[3] = (change[:3] * (self._anchors - self._pivot).T[..., None]).sum(axis=0)
        change[3, :, 2] -= inverse
        directions[:, self._patches] = change.reshape(4, -1)
        return directions
