"""One Gauss-Newton step of bundle adjustment, with the landmarks eliminated.

Triggs et al., Bundle Adjustment: A Modern Synthesis, 2000, section 6.1. A view's pose may depend
on any parameters: its own six, or a spline's control points, a mount and a clock. A pose changes
by a rotation vector and a shift, both in the world's axes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calibration_nodes.odometry.landmarks import Landmarks, Observations, kernel_arguments
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.vectors import cross, perpendicular

_BATCH = 256  # landmarks: enough for BLAS to run at full speed, few enough to share their views


@dataclass(frozen=True)
class BlockJacobian:
    """A sparse Jacobian of v poses: a block (6, k) each, in its `columns` (v, k) out of `size`."""

    blocks: Array
    columns: Indices
    size: int

    def __getitem__(self, rows: slice | Indices) -> "BlockJacobian":
        return BlockJacobian(self.blocks[rows], self.columns[rows], self.size)

    def then(self, slopes: Array) -> "BlockJacobian":
        """The chain rule, for a function with the derivatives `slopes` (v, r, 6) by the poses."""
        return BlockJacobian(slopes @ self.blocks, self.columns, self.size)

    def matrix(self) -> sparse.csr_matrix:
        """The same as a sparse matrix with a row for each row of each block."""
        count, rows, width = self.blocks.shape
        columns = np.broadcast_to(self.columns[:, None], self.blocks.shape).ravel()
        starts = np.arange(count * rows + 1) * width
        return sparse.csr_matrix((self.blocks.ravel(), columns, starts), (count * rows, self.size))


class Bundle:
    """The weighted reprojection errors, linearised."""

    def __init__(
        self,
        observations: Observations,
        weights: Array,
        landmarks: Landmarks,
        poses: Array,
        errors: Array,
        slopes: Array | None = None,
    ) -> None:
        """With `slopes` (n, 2, j) of the `errors` (n, 2), a view has j more parameters."""
        self._observations = observations
        self._tangents = _tangents(landmarks.directions)
        slopes = np.zeros((len(observations), 2, 0)) if slopes is None else slopes
        width = 6 + slopes.shape[2]
        self.view_normals = np.zeros((len(poses), width, width + 1))
        """Each view's JᵀWJ and, as the last column, JᵀWr, with the landmarks fixed."""
        self._couplings = np.zeros((len(observations), 3, width))
        self._pulls = np.zeros((len(observations), width))
        normals = np.zeros((len(landmarks), 3, 4))
        outputs = self.view_normals, self._couplings, self._pulls, normals
        inputs = self._tangents, weights, errors, np.ascontiguousarray(slopes)
        _linearise(*outputs, *inputs, *kernel_arguments(observations, landmarks, poses))
        # Without parallax a landmark may have any depth, so that is damped. The damping comes from
        # a quantile, because one diverging landmark would change a mean.
        nearness = np.quantile(np.abs(landmarks.inverse_depths), 0.75) + 1e-12
        damping = np.diag([1e-6, 1e-6, 1e-2 / nearness**2])
        self._blocks, self._gradients = normals[:, :, :3] + damping, normals[:, :, 3]

    @property
    def inverse_depth_sigmas(self) -> Array:
        """(m,) for known poses, if the weights are inverse variances."""
        return np.sqrt(np.linalg.inv(self._blocks)[:, 2, 2])

    def reduce(self, jacobian: BlockJacobian) -> tuple[Array, Array]:
        """The parameters' normal matrix and gradient: the Schur complement of the landmarks."""
        jacobians, columns = np.ascontiguousarray(jacobian.blocks), jacobian.columns
        size, views = jacobian.size, self._observations.views
        blocks = jacobians.swapaxes(1, 2) @ self.view_normals
        normal = np.zeros((size, size))
        _add_blocks(normal, columns, blocks[:, :, :-1] @ jacobians, 1.0)
        gradient = np.bincount(columns.ravel(), blocks[:, :, -1].ravel(), size).astype(float)

        roots = np.linalg.inv(np.linalg.cholesky(self._blocks))
        whitened = np.einsum("mij,mj->mi", roots, self._gradients)
        edges = np.r_[self._observations.firsts, len(views)]
        for batch in _batches(columns[:, 0][views], edges):
            seen_in = views[np.isin(self._observations.landmarks, batch, kind="table")]
            used = np.unique(columns[np.unique(seen_in)])
            places = np.zeros(size, np.int64)
            places[used] = np.arange(len(used))
            spread = np.zeros((len(batch), 3, len(used)))
            _spread(batch, edges, views, self._couplings, jacobians, columns, places, spread)
            factor = (roots[batch] @ spread).reshape(-1, len(used))
            _add_blocks(normal, used[None], (factor.T @ factor)[None], -1.0)
            gradient[used] -= whitened[batch].ravel() @ factor
        return normal, gradient

    def group_gradients(self, groups: Indices) -> Array:
        """(g, v, 6) each group's (m,) gradient for each pose, with the landmarks eliminated."""
        seen, views = self._observations.landmarks, self._observations.views
        steps = -np.linalg.solve(self._blocks, self._gradients[:, :, None])[:, :, 0]
        pulls = self._pulls + np.einsum("nij,ni->nj", self._couplings, steps[seen])
        shape = groups.max() + 1, *self.view_normals.shape[:2]
        cells = groups[seen] * shape[1] + views
        sums = [np.bincount(cells, pull, shape[0] * shape[1]) for pull in pulls.T]
        return np.column_stack(sums).reshape(shape)

    def landmark_steps(self, view_steps: Array) -> Array:
        """The steps (m, 4) for `Landmarks.moved` that go with steps (v, 6) of the poses."""
        pulls = np.einsum("nij,nj->ni", self._couplings, view_steps[self._observations.views])
        gradients = self._gradients + np.add.reduceat(pulls, self._observations.firsts)
        steps = -np.linalg.solve(self._blocks, gradients[:, :, None])[:, :, 0]
        return np.column_stack([np.einsum("mij,mi->mj", self._tangents, steps[:, :2]), steps[:, 2]])


def moved_poses(poses: Array, steps: Array) -> Array:
    """Poses (v, 4, 4) after steps (v, 6)."""
    return se3.from_parts(so3.exp(steps[:, :3]) @ poses[:, :3, :3], poses[:, :3, 3] + steps[:, 3:])


def _batches(places: Indices, edges: Indices) -> list[Indices]:
    """Batches of landmarks whose observations have similar `places` (n,) among the parameters.

    A batch's cost is the square of the number of parameters that it touches.
    """
    if len(edges) <= 2 * _BATCH:
        return [np.arange(len(edges) - 1)]
    first, last = (each.reduceat(places, edges[:-1]) for each in (np.minimum, np.maximum))
    order = np.lexsort((first, np.log2(last - first + 64).astype(int)))
    return np.array_split(order, len(order) // _BATCH)


def _tangents(directions: Array) -> Array:
    """(m, 2, 3): two unit vectors across each direction."""
    first = perpendicular(directions)
    return np.stack([first, cross(directions, first)], axis=1)


@compiled
def _linearise(
    view_normals: Array,
    couplings: Array,
    pulls: Array,
    landmark_normals: Array,
    tangents: Array,
    weights: Array,
    errors: Array,
    slopes: Array,
    views: Indices,
    seen: Indices,
    rays: Array,
    gains: Array,
    origins: Array,
    directions: Array,
    inverse_depths: Array,
    poses: Array,
) -> None:
    width = pulls.shape[1]
    baseline, towards, slope = np.empty(3), np.empty(3), np.empty(3)
    by_view, by_landmark = np.empty((2, width + 1)), np.empty((2, 4))  # each ends with the error
    for n in range(len(views)):
        v, m = views[n], seen[n]
        for i in range(3):
            baseline[i] = origins[m, i] - poses[v, i, 3]
            towards[i] = directions[m, i] + inverse_depths[m] * baseline[i]
        nearness = 1 / np.sqrt(towards[0] ** 2 + towards[1] ** 2 + towards[2] ** 2)
        for row in range(2):
            along = 0.0
            for i in range(3):
                slope[i] = 0.0
                for j in range(3):
                    slope[i] += poses[v, i, j] * gains[n, row, j] * nearness
                along += slope[i] * towards[i]
            by_landmark[row, 0] = by_landmark[row, 1] = by_landmark[row, 2] = 0.0
            for i in range(3):
                slope[i] -= along * towards[i] * nearness**2
                by_view[row, 3 + i] = -inverse_depths[m] * slope[i]
                by_landmark[row, 0] += slope[i] * tangents[m, 0, i]
                by_landmark[row, 1] += slope[i] * tangents[m, 1, i]
                by_landmark[row, 2] += slope[i] * baseline[i]
            for i in range(3):
                j, k = (i + 1) % 3, (i + 2) % 3
                by_view[row, i] = slope[j] * towards[k] - slope[k] * towards[j]
            for i in range(6, width):
                by_view[row, i] = slopes[n, row, i - 6]
            by_view[row, width] = by_landmark[row, 3] = errors[n, row]
        for i in range(width):
            across, down = weights[n] * by_view[0, i], weights[n] * by_view[1, i]
            pulls[n, i] = across * errors[n, 0] + down * errors[n, 1]
            for j in range(width + 1):
                view_normals[v, i, j] += across * by_view[0, j] + down * by_view[1, j]
        for i in range(3):
            across, down = weights[n] * by_landmark[0, i], weights[n] * by_landmark[1, i]
            for j in range(width):
                couplings[n, i, j] = across * by_view[0, j] + down * by_view[1, j]
            for j in range(4):
                landmark_normals[m, i, j] += across * by_landmark[0, j] + down * by_landmark[1, j]


@compiled
def _spread(
    batch: Indices,
    edges: Indices,
    views: Indices,
    couplings: Array,
    jacobians: Array,
    columns: Indices,
    places: Indices,
    out: Array,
) -> None:
    """Add each observation's coupling of landmark and view to that of landmark and parameters."""
    sums = np.empty((3, columns.shape[1]))
    for b, m in enumerate(batch):
        for n in range(edges[m], edges[m + 1]):
            v = views[n]
            sums[:] = 0.0
            for j in range(couplings.shape[2]):
                first, second, third = couplings[n, 0, j], couplings[n, 1, j], couplings[n, 2, j]
                for k in range(columns.shape[1]):
                    sums[0, k] += first * jacobians[v, j, k]
                    sums[1, k] += second * jacobians[v, j, k]
                    sums[2, k] += third * jacobians[v, j, k]
            for k in range(columns.shape[1]):
                for i in range(3):
                    out[b, i, places[columns[v, k]]] += sums[i, k]


@compiled
def _add_blocks(normal: Array, columns: Indices, blocks: Array, sign: float) -> None:
    """Add each block (k, k) at its columns (k,)."""
    for b in range(len(blocks)):
        for i in range(columns.shape[1]):
            for j in range(columns.shape[1]):
                normal[columns[b, i], columns[b, j]] += sign * blocks[b, i, j]
