"""One scene's normal equations, reduced to the rig's parameters by Schur complements.

Scenes share nothing but the rig, so the work grows linearly with their number.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from calibration_nodes.odometry.bundle import BlockJacobian, Bundle
from calibration_nodes.rig.extrinsics import Extrinsics
from calibration_nodes.rig.faults import FAULTS
from calibration_nodes.rig.odometry_term import FixTerm
from calibration_nodes.rig.optics import PER_OPTIC
from calibration_nodes.rig.scene import Scene
from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.vectors import unit

# A smoothness prior in rad/s² and m/s², so wide that it acts only where nothing was measured.
_ACCELERATIONS = np.repeat([5.0, 20.0], 3)
_DAMPING = 1e-11  # of the diagonal: a little more than its rounding errors
_SECTORS, _CELLS, _RANGES = 24, 3, 4  # clusters by bearing, along each image axis, and by range
SPANS = 8
"""How many parts of a scene's time have their errors compared."""
_PROBES = 6  # random vectors in Hutchinson's estimate of a trace


class SceneSystem:
    """Linearises a scene, and eliminates its landmarks, its trajectory and its IMU's biases.

    Attributes:
        normal: (k, k) for what scenes share: the mounts, the optics and the faults.
        gradient: (k,).
        imu_redundancies: (4,) the degrees of freedom that are left to each part of an IMU's noise.
    """

    def __init__(self, scene: Scene, mounts: Extrinsics, faults: Array, holds_scale: bool) -> None:
        """The world frame is held; with `holds_scale`, so is the length of the trajectory."""
        self._scene, body, own = scene, scene.body, scene.size
        size = own + mounts.size + scene.optics.values.size + FAULTS
        self._poses = scene.poses(mounts)
        errors, slopes = scene.errors_and_slopes(mounts)
        self._loss = scene.loss(errors)
        weights = self._loss.weights(errors)
        self._bundle = Bundle(
            scene.observations, weights, scene.landmarks, self._poses, errors, slopes
        )
        self._views = _view_jacobian(scene, mounts, size)
        normal, gradient = self._bundle.reduce(self._views)
        self._span_gradients: list[Array] = []
        if term := scene.odometry:
            steps = term.errors(body, mounts, faults)
            jacobian = term.jacobian(body, mounts, faults, own, size)
            term.noise.add_to(normal, gradient, steps, jacobian)
            self._span_gradients.append(term.noise.block_gradients(steps, jacobian, SPANS))
        if scene.imu:
            residuals = scene.imu.residuals(body, mounts, faults)
            jacobian = scene.imu.jacobian(body, mounts, faults, size)
            _add_rows(normal, gradient, jacobian, residuals)
            spans = np.arange(len(residuals)) * SPANS // (6 * len(scene.imu.used))
            parts = residuals * (spans == np.arange(SPANS)[:, None])
            self._span_gradients.append(parts @ jacobian)
        _add_smoothness(normal, gradient, body)
        _hold_gauge(normal, body, holds_scale, not isinstance(scene.odometry, FixTerm))
        self.first_cost = self._cost(scene, errors, mounts, faults)

        factor = _factorise(normal[:own, :own])
        if scene.imu:
            self.imu_redundancies = _redundancies(
                factor, jacobian[:, :own], scene.imu.noise_groups()
            )
        coupled = np.column_stack([normal[:own, own:], gradient[:own]])
        self._response = -cho_solve(factor, coupled, check_finite=False)
        reduced = normal[own:, :own] @ self._response
        self.normal = normal[own:, own:] + reduced[:, :-1]
        self.gradient = gradient[own:] + reduced[:, -1]

    def cost(self, scene: Scene, mounts: Extrinsics, faults: Array) -> float:
        """Of this scene after some step, under the noise from before it."""
        return self._cost(scene, scene.errors(mounts), mounts, faults)

    def moved(self, shared_steps: Array, share: float, mounts: Extrinsics) -> Scene:
        """After a `share` of the step whose shared part is (k,). `mounts` have already taken it."""
        scene, body = self._scene, self._scene.body
        steps = self._response @ np.r_[shared_steps, 1.0]
        view_steps = np.einsum(
            "vij,vj->vi", self._views.blocks, np.r_[steps, shared_steps][self._views.columns]
        )
        imu = scene.imu.moved(share * steps[body.size :]) if scene.imu else None
        moved = replace(scene, body=body.moved(share * steps[: body.size]), imu=imu)
        firsts = scene.observations.views[scene.observations.firsts]
        landmarks = scene.landmarks.carried(
            share * self._bundle.landmark_steps(view_steps),
            self._poses[firsts],
            moved.poses(mounts)[firsts],
            share * view_steps[firsts, :6],
        )
        return replace(moved, landmarks=landmarks)

    def cluster_gradients(self) -> Array:
        """(clusters, k) the gradient of each cluster of landmarks, and of each span of time.

        Neighbours share their errors, so the scatter of these gradients measures the noise better
        than the residuals' size does: a cluster-robust covariance. The four clusterings add up.
        """
        follows = np.vstack([self._response[:, :-1], np.eye(len(self.gradient))])
        by_view = self._views.matrix() @ follows
        parts = [each @ follows for each in self._span_gradients]
        for clusters in _clusterings(self._scene, self._poses):
            gradients = self._bundle.group_gradients(np.unique(clusters, return_inverse=True)[1])
            parts.append(gradients.reshape(len(gradients), -1) @ by_view)
        return np.vstack([each - each.mean(axis=0) for each in parts])

    def _cost(self, scene: Scene, errors: Array, mounts: Extrinsics, faults: Array) -> float:
        cost = self._loss.cost(errors) + np.sum(_accelerations(scene.body) ** 2)
        if term := scene.odometry:
            cost += term.noise.cost(term.errors(scene.body, mounts, faults))
        if scene.imu:
            cost += np.sum(scene.imu.residuals(scene.body, mounts, faults) ** 2)
        return float(cost)


def _clusterings(scene: Scene, poses: Array) -> Iterator[Indices]:
    """(m,) labels of the landmarks that share an error, for each of four causes."""

    def quantiles(values: Array, count: int) -> Indices:
        return values.argsort().argsort() * count // len(values)

    # By bearing: one facade seen at a slant, one ferry.
    directions = unit(scene.landmarks.seen_from(poses[:, :3, 3].mean(axis=0)))
    _, across, along = np.linalg.eigh(directions.T @ directions)[1].T
    yield quantiles(np.arctan2(directions @ across, directions @ along), _SECTORS)
    # By part of the image: what the lens's model misses.
    total, tracked = scene.observations.total, ~scene.matched
    x, y = (quantiles(total(p * tracked) / (total(tracked) + 1e-9), _CELLS) for p in scene.pixels.T)
    yield (scene.owners * _CELLS + x) * _CELLS + y
    # By range: near patches change their shape, and slip.
    yield scene.owners * _RANGES + quantiles(scene.landmarks.inverse_depths, _RANGES)
    # By time: motion blur in one turn, or the light in one place.
    firsts = scene.observations.views[scene.observations.firsts]
    yield scene.owners * SPANS + quantiles(scene.stamps[firsts], SPANS)


def _view_jacobian(scene: Scene, mounts: Extrinsics, size: int) -> BlockJacobian:
    """Of each view's pose and optics."""
    first = scene.size + mounts.size
    poses = mounts.pose_jacobian(scene.body, scene.cameras, scene.stamps, first)
    jacobians = np.pad(poses.blocks, ((0, 0), (0, PER_OPTIC), (0, PER_OPTIC)))
    jacobians[:, -PER_OPTIC:, -PER_OPTIC:] = np.eye(PER_OPTIC)
    columns = first + PER_OPTIC * scene.cameras[:, None] + np.arange(PER_OPTIC)
    return BlockJacobian(jacobians, np.hstack([poses.columns, columns]), size)


def _factorise(normal: Array, damping: float = _DAMPING) -> tuple[Array, bool]:
    """Cholesky's factor, under as little damping as makes the matrix positive."""
    damped = normal.copy()
    np.fill_diagonal(damped, np.diag(normal) + damping * np.abs(np.diag(normal)) + 1e-6)
    try:
        return cho_factor(damped.T, overwrite_a=True)
    except np.linalg.LinAlgError:
        return _factorise(normal, 100 * damping)


def _redundancies(factor: tuple[Array, bool], jacobian: sparse.csr_matrix, groups: Array) -> Array:
    """(g,) each group's rows less their leverage, a trace that random probes estimate."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, *groups.shape))
    probes = (signs * groups).reshape(-1, groups.shape[1]) @ jacobian
    leverages = np.sum(probes.T * cho_solve(factor, probes.T, check_finite=False), axis=0)
    return np.maximum(groups.sum(axis=1) - leverages.reshape(_PROBES, -1).mean(axis=0), 0.0)


def _add_rows(
    normal: Array, gradient: Array, jacobian: sparse.csr_matrix, residuals: Array
) -> None:
    """Add whitened residuals to normal equations that begin with the Jacobian's parameters."""
    product = (jacobian.T @ jacobian).tocoo()
    normal[product.row, product.col] += product.data
    gradient[: jacobian.shape[1]] += jacobian.T @ residuals


def _accelerations(body: PoseSpline) -> Array:
    """(k - 2, 6) the control poses' second differences, in units of `_ACCELERATIONS`."""
    rotations = body.controls[:, :3, :3]
    increments = so3.log(rotations[1:] @ so3.inverse(rotations[:-1]))
    steps = np.hstack([increments, np.diff(body.controls[:, :3, 3], axis=0)])
    return np.diff(steps, axis=0) / (_ACCELERATIONS * body.step_s**2)


def _add_smoothness(normal: Array, gradient: Array, body: PoseSpline) -> None:
    count = len(body.controls)
    bending = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (count - 2, count))
    jacobian = sparse.kron(bending, sparse.diags(1 / (_ACCELERATIONS * body.step_s**2)), "csr")
    _add_rows(normal, gradient, jacobian, _accelerations(body).ravel())


def _hold_gauge(normal: Array, body: PoseSpline, holds_scale: bool, holds_axes: bool) -> None:
    """Fix the gauge: the world's origin is not observable, so the best known control is held."""
    strengths = np.diag(normal)[: body.size].reshape(-1, 6).copy()
    anchor = int(strengths[:, 3:].sum(axis=1).argmax())
    columns = 6 * anchor + np.arange(0 if holds_axes else 3, 6)
    normal[columns, columns] *= 2
    if holds_scale:
        offsets = body.controls[:, :3, 3] - body.controls[anchor, :3, 3]
        stretch = np.hstack([np.zeros_like(offsets), offsets * strengths[:, 3:]]).ravel()
        precision = 1 / np.sum(offsets**2 * strengths[:, 3:])
        normal[: body.size, : body.size] += precision * np.outer(stretch, stretch)
