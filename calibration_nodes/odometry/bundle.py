"""One Gauss-Newton step of bundle adjustment, with the landmarks eliminated.

Triggs et al., Bundle Adjustment: A Modern Synthesis, 2000, section 6.1. A view's pose may depend
on any parameters: its own six, or a spline's control points, a mount and a clock. A pose changes
by a rotation vector and a shift, both in the world's axes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calibration_nodes.odometry.landmarks import Landmarks, Sightings, kernel_arguments
from ship_deck_estimation.arrays import Array, Indices
from ship_deck_estimation.compiled import compiled
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.vectors import perpendicular

_BATCH = 256  # landmarks: enough for BLAS to run at full speed, few enough to share their views


@dataclass(frozen=True)
class Dependence:
    """How poses change with parameters: Jacobians (v, 6, k) for the `columns` (v, k) of `size`."""

    jacobians: Array
    columns: Indices
    size: int

    def then(self, slopes: Array) -> "Dependence":
        """The dependence of something that changes with the poses by `slopes` (v, r, 6)."""
        return Dependence(slopes @ self.jacobians, self.columns, self.size)

    def matrix(self) -> sparse.csr_matrix:
        """The same as a sparse matrix with a row for each row of each Jacobian."""
        count, rows, width = self.jacobians.shape
        columns = np.broadcast_to(self.columns[:, None], self.jacobians.shape).ravel()
        starts = np.arange(count * rows + 1) * width
        return sparse.csr_matrix(
            (self.jacobians.ravel(), columns, starts), (count * rows, self.size)
        )


class Bundle:
    """The weighted reprojection errors, linearised."""

    def __init__(
        self, sightings: Sightings, weights: Array, landmarks: Landmarks, poses: Array
    ) -> None:
        self._sightings = sightings
        self._tangents = _tangents(landmarks.directions)
        self.view_normals = np.zeros((len(poses), 6, 7))
        """Each view's JᵀWJ and, as the last column, JᵀWr, were the landmarks fixed."""
        self._couplings = np.zeros((len(sightings), 3, 6))
        normals = np.zeros((len(landmarks), 3, 4))
        outputs = self.view_normals, self._couplings, normals
        _linearise(
            *outputs, self._tangents, weights, *kernel_arguments(sightings, landmarks, poses)
        )
        # A landmark seen without parallax may have any depth; this keeps it from running off.
        nearness = np.abs(landmarks.inverse_depths).mean() + 1e-12
        damping = np.diag([1e-6, 1e-6, 1e-2 / nearness**2])
        self._blocks, self._gradients = normals[:, :, :3] + damping, normals[:, :, 3]

    @property
    def inverse_depth_sigmas(self) -> Array:
        """(m,) for known poses, if the weights are inverse variances."""
        return np.sqrt(np.linalg.inv(self._blocks)[:, 2, 2])

    def reduce(self, dependence: Dependence) -> tuple[Array, Array]:
        """The parameters' normal matrix and gradient: the Schur complement of the landmarks."""
        jacobians, columns = np.ascontiguousarray(dependence.jacobians), dependence.columns
        size, views = dependence.size, self._sightings.views
        blocks = jacobians.swapaxes(1, 2) @ self.view_normals
        cells = columns[:, :, None] * size + columns[:, None]
        normal = _summed(cells, blocks[:, :, :6] @ jacobians, size * size).reshape(size, size)
        gradient = _summed(columns, blocks[:, :, 6], size)

        roots = np.linalg.inv(np.linalg.cholesky(self._blocks))
        whitened = np.einsum("mij,mj->mi", roots, self._gradients)
        for first in range(0, len(roots), _BATCH):
            batch = slice(first, first + _BATCH)
            rows = slice(*np.searchsorted(self._sightings.landmarks, (batch.start, batch.stop)))
            used = np.unique(columns[np.unique(views[rows])])
            places = np.zeros(size, np.int64)
            places[used] = np.arange(len(used))
            spread = np.zeros((len(roots[batch]), 3, len(used)))
            seen = self._sightings.landmarks[rows] - first
            _spread(views[rows], seen, self._couplings[rows], jacobians, places[columns], spread)
            factor = (roots[batch] @ spread).reshape(-1, len(used))
            normal[np.ix_(used, used)] -= factor.T @ factor
            gradient[used] -= whitened[batch].ravel() @ factor
        return normal, gradient

    def view_gradients(self) -> Array:
        """(v, 6) the gradient for each pose, once the landmarks have followed it."""
        steps = -np.linalg.solve(self._blocks, self._gradients[:, :, None])[:, :, 0]
        gradients = self.view_normals[:, :, 6].copy()
        pulls = np.einsum("nij,ni->nj", self._couplings, steps[self._sightings.landmarks])
        np.add.at(gradients, self._sightings.views, pulls)
        return gradients

    def landmark_steps(self, view_steps: Array) -> Array:
        """The steps (m, 4) for `Landmarks.moved` that go with steps (v, 6) of the poses."""
        pulls = np.einsum("nij,nj->ni", self._couplings, view_steps[self._sightings.views])
        gradients = self._gradients + np.add.reduceat(pulls, self._sightings.firsts)
        steps = -np.linalg.solve(self._blocks, gradients[:, :, None])[:, :, 0]
        return np.column_stack([np.einsum("mij,mi->mj", self._tangents, steps[:, :2]), steps[:, 2]])


def moved_poses(poses: Array, steps: Array) -> Array:
    """Poses (v, 4, 4) after steps (v, 6)."""
    return se3.from_parts(so3.exp(steps[:, :3]) @ poses[:, :3, :3], poses[:, :3, 3] + steps[:, 3:])


def _summed(cells: Indices, values: Array, size: int) -> Array:
    return np.bincount(cells.ravel(), values.ravel(), size).astype(float, copy=False)


def _tangents(directions: Array) -> Array:
    """(m, 2, 3): two unit vectors across each direction."""
    first = perpendicular(directions)
    return np.stack([first, np.cross(directions, first)], axis=1)


@compiled
def _linearise(
    view_normals: Array,
    couplings: Array,
    landmark_normals: Array,
    tangents: Array,
    weights: Array,
    views: Indices,
    seen: Indices,
    rays: Array,
    gains: Array,
    origins: Array,
    directions: Array,
    inverse_depths: Array,
    poses: Array,
) -> None:
    baseline, towards, slope = np.empty(3), np.empty(3), np.empty(3)
    by_view, by_landmark = np.empty(7), np.empty(4)  # each ends with the error itself
    for n in range(len(views)):
        v, m = views[n], seen[n]
        for i in range(3):
            baseline[i] = origins[m, i] - poses[v, i, 3]
            towards[i] = directions[m, i] + inverse_depths[m] * baseline[i]
        length = np.sqrt(towards[0] ** 2 + towards[1] ** 2 + towards[2] ** 2)
        for row in range(2):
            error = 0.0
            for i in range(3):
                slope[i] = 0.0
                for j in range(3):
                    slope[i] += poses[v, i, j] * gains[n, row, j] / length
                error += slope[i] * towards[i]
            by_landmark[0] = by_landmark[1] = by_landmark[2] = 0.0
            for i in range(3):
                slope[i] -= error * towards[i] / length**2
                by_view[3 + i] = -inverse_depths[m] * slope[i]
                by_landmark[0] += slope[i] * tangents[m, 0, i]
                by_landmark[1] += slope[i] * tangents[m, 1, i]
                by_landmark[2] += slope[i] * baseline[i]
            for i in range(3):
                j, k = (i + 1) % 3, (i + 2) % 3
                by_view[i] = slope[j] * towards[k] - slope[k] * towards[j]
            by_view[6] = by_landmark[3] = error
            for i in range(6):
                for j in range(7):
                    view_normals[v, i, j] += weights[n] * by_view[i] * by_view[j]
            for i in range(3):
                for j in range(6):
                    couplings[n, i, j] += weights[n] * by_landmark[i] * by_view[j]
                for j in range(4):
                    landmark_normals[m, i, j] += weights[n] * by_landmark[i] * by_landmark[j]


@compiled
def _spread(
    views: Indices, seen: Indices, couplings: Array, jacobians: Array, columns: Indices, out: Array
) -> None:
    """Add each sighting's coupling of landmark and pose to that of landmark and parameters."""
    for n in range(len(views)):
        v, m = views[n], seen[n]
        for k in range(columns.shape[1]):
            first = second = third = 0.0
            for j in range(6):
                first += couplings[n, 0, j] * jacobians[v, j, k]
                second += couplings[n, 1, j] * jacobians[v, j, k]
                third += couplings[n, 2, j] * jacobians[v, j, k]
            out[m, 0, columns[v, k]] += first
            out[m, 1, columns[v, k]] += second
            out[m, 2, columns[v, k]] += third
