"""One scene's normal equations, reduced to what they say about the mounts.

Scenes share nothing but the mounts, so the work grows linearly with their number.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from calibration_nodes.odometry.bundle import Bundle
from calibration_nodes.rig.mounts import Mounts
from calibration_nodes.rig.scene import Scene
from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.arrays import Array
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.vectors import unit

# In rad/s² and m/s²: far beyond any vessel. They only shape the spline where nothing was measured.
_ACCELERATIONS = np.repeat([5.0, 20.0], 3)
_DAMPING = 1e-11  # of the diagonal: a little more than its rounding errors
_SECTORS = 24


class SceneSystem:
    """Linearises a scene, and eliminates its landmarks, its trajectory and its gyro.

    Attributes:
        normal: (k, k) for the mounts' parameters.
        gradient: (k,).
    """

    def __init__(self, scene: Scene, mounts: Mounts, holds_scale: bool) -> None:
        """The world frame is held; with `holds_scale`, so is the length of the trajectory."""
        self._scene, own = scene, scene.size
        self._poses = scene.poses(mounts)
        self._weights = scene.weights(scene.errors(mounts))
        self._bundle = Bundle(scene.sightings, self._weights, scene.landmarks, self._poses)
        self._views = mounts.dependence(scene.body, scene.cameras, scene.stamps, own + mounts.size)
        normal, gradient = self._bundle.reduce(self._views)
        for term in (scene.odometry, scene.gyro):
            if term:
                term.add_to(normal, gradient, scene.body)
        _add_smoothness(normal, gradient, scene.body)
        _hold_gauge(normal, scene.body, holds_scale)

        factor = _factorise(normal[:own, :own])
        coupled = np.column_stack([normal[:own, own:], gradient[:own]])
        self._response = -cho_solve(factor, coupled, check_finite=False)
        reduced = normal[own:, :own] @ self._response
        self.normal = normal[own:, own:] + reduced[:, :-1]
        self.gradient = gradient[own:] + reduced[:, -1]

    def cost(self, scene: Scene, mounts: Mounts) -> float:
        """The sum of squares of this scene after some step, under the weights from before it."""
        errors = scene.errors(mounts)
        cost = self._weights @ np.einsum("ni,ni->n", errors, errors)
        cost += np.sum(_accelerations(scene.body) ** 2)
        return float(cost + sum(t.cost(scene.body) for t in (scene.odometry, scene.gyro) if t))

    def moved(self, mount_steps: Array, share: float) -> Scene:
        """The scene after a share of the step that goes with a whole step (k,) of the mounts."""
        scene, body = self._scene, self._scene.body
        steps = self._response @ np.r_[mount_steps, 1.0]
        view_steps = (self._views.matrix() @ np.r_[steps, mount_steps]).reshape(-1, 6)
        return replace(
            scene,
            body=body.moved(share * steps[: body.size]),
            gyro=scene.gyro.moved(share * steps[body.size :]) if scene.gyro else None,
            landmarks=scene.landmarks.moved(share * self._bundle.landmark_steps(view_steps)),
        )

    def sector_gradients(self) -> Array:
        """(sectors, k) the part of `gradient` that comes from the landmarks in each direction.

        Neighbours share their errors: one facade seen askew, one ferry. How much the sectors
        disagree is therefore a fairer measure of the noise than the residuals' size.
        """
        scene, size = self._scene, len(self.gradient)
        follows = self._views.matrix() @ np.vstack([self._response[:, :-1], np.eye(size)])
        directions = unit(scene.landmarks.seen_from(self._poses[:, :3, 3].mean(axis=0)))
        _, across, along = np.linalg.eigh(directions.T @ directions)[1].T
        ranks = np.arctan2(directions @ across, directions @ along).argsort().argsort()
        sectors = (ranks * _SECTORS // len(ranks))[scene.sightings.landmarks]
        gradients = []
        for rows in (sectors == sector for sector in np.unique(sectors)):
            sightings, kept = scene.sightings.keep(rows)
            part = Bundle(sightings, self._weights[rows], scene.landmarks[kept], self._poses)
            gradients.append(part.view_gradients().ravel() @ follows)
        return np.array(gradients)


def _factorise(normal: Array, damping: float = _DAMPING) -> tuple[Array, bool]:
    """Cholesky's factor, under as little damping as makes the matrix positive."""
    try:
        return cho_factor(
            normal + np.diag(damping * np.abs(np.diag(normal)) + 1e-6), overwrite_a=True
        )
    except np.linalg.LinAlgError:
        return _factorise(normal, 100 * damping)


def _accelerations(body: PoseSpline) -> Array:
    """(k - 2, 6) the control poses' second differences, in units of `_ACCELERATIONS`."""
    rotations = body.controls[:, :3, :3]
    turns = so3.log(rotations[1:] @ so3.inverse(rotations[:-1]))
    steps = np.hstack([turns, np.diff(body.controls[:, :3, 3], axis=0)])
    return np.diff(steps, axis=0) / (_ACCELERATIONS * body.step_s**2)


def _add_smoothness(normal: Array, gradient: Array, body: PoseSpline) -> None:
    count = len(body.controls)
    bending = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (count - 2, count))
    jacobian = sparse.kron(bending, sparse.diags(1 / (_ACCELERATIONS * body.step_s**2)), "csr")
    normal[: body.size, : body.size] += (jacobian.T @ jacobian).toarray()
    gradient[: body.size] += jacobian.T @ _accelerations(body).ravel()


def _hold_gauge(normal: Array, body: PoseSpline, holds_scale: bool) -> None:
    """Nothing measures where the world's origin is: the best known control pose stays put."""
    strengths = np.diag(normal)[: body.size].reshape(-1, 6).copy()
    anchor = int(strengths[:, 3:].sum(axis=1).argmax())
    columns = 6 * anchor + np.arange(6)
    normal[columns, columns] *= 2
    if holds_scale:
        offsets = body.controls[:, :3, 3] - body.controls[anchor, :3, 3]
        stretch = np.hstack([np.zeros_like(offsets), offsets * strengths[:, 3:]]).ravel()
        stiffness = 1 / np.sum(offsets**2 * strengths[:, 3:])
        normal[: body.size, : body.size] += stiffness * np.outer(stretch, stretch)
