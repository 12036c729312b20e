"""Adjusts the mounts, the clocks, the trajectories and the landmarks together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration_nodes.rig.mounts import PER_CAMERA, Mounts
from calibration_nodes.rig.scene import Scene
from calibration_nodes.rig.scene_system import SceneSystem
from ship_deck_estimation.arrays import Array, Mask

# Metres, radians and seconds: so wide that they act only on what nothing else determines.
_WIDE_SIGMAS = np.array([20.0, 20.0, 20.0, 1.0, 1.0, 1.0, 0.5])
_HELD_SIGMA = 1e-6
_STEP_SHARES = (1.0, 0.5, 0.2, 0.05)
_SETTLED_SIGMAS = 0.2


@dataclass(frozen=True)
class Rig:
    """All that is adjusted.

    Attributes:
        held: (c, 7) the parameters of the mounts that are not.
        priors: (c, 3) where each camera's offsets are held, or faintly drawn to if they are not.
    """

    mounts: Mounts
    scenes: Sequence[Scene]
    held: Mask
    priors: Array

    @property
    def is_metric(self) -> bool:
        """Whether the vessel's odometry gives the scale and the body's frame."""
        return any(scene.odometry for scene in self.scenes)

    @property
    def depth(self) -> float:
        """The usual distance to the landmarks."""
        nearness = np.concatenate([scene.landmarks.inverse_depths for scene in self.scenes])
        return float(1 / np.median(np.abs(nearness)))

    def systems(self) -> list[SceneSystem]:
        """Each scene's reduced normal equations."""
        return [
            SceneSystem(scene, self.mounts, holds_scale=index == 0 and not self.is_metric)
            for index, scene in enumerate(self.scenes)
        ]

    def errors_by_camera(self) -> list[Array]:
        """The lengths of each camera's reprojection errors, in pixels."""
        errors = np.concatenate([scene.errors(self.mounts) for scene in self.scenes])
        cameras = np.concatenate([scene.cameras[scene.sightings.views] for scene in self.scenes])
        return [np.hypot(*errors[cameras == index].T) for index in range(len(self.priors))]

    def scaled(self, factor: float) -> "Rig":
        """In a unit of length that is smaller by this factor."""
        poses = self.mounts.poses.copy()
        poses[:, :3, 3] *= factor
        scenes = [scene.scaled(factor) for scene in self.scenes]
        return Rig(replace(self.mounts, poses=poses), scenes, self.held, factor * self.priors)


def adjust(rig: Rig, iterations: int) -> tuple[Rig, list[SceneSystem]]:
    """Reweighted Gauss-Newton. Returns the rig and its equations from before the last step."""
    for _ in range(iterations):
        systems = rig.systems()
        stiffness = prior_stiffness(rig.held)
        normal = sum(system.normal for system in systems) + np.diag(stiffness)
        gradient = sum(system.gradient for system in systems) + stiffness * _from_priors(rig)
        covariance = scaled_inverse(normal)
        steps = np.where(rig.held.ravel(), -_from_priors(rig), -covariance @ gradient)

        before = _cost(rig, systems, stiffness)
        for share in _STEP_SHARES:
            scenes = [system.moved(steps, share) for system in systems]
            trial = replace(rig, mounts=rig.mounts.moved(share * steps), scenes=scenes)
            if (after := _cost(trial, systems, stiffness)) <= before:
                break
        else:
            break
        rig = replace(trial, scenes=[_relearnt(scene) for scene in scenes])
        if after > 0.98 * before and (steps**2 < _SETTLED_SIGMAS**2 * np.diag(covariance)).all():
            break
    return rig, systems


def prior_stiffness(held: Mask) -> Array:
    """(k,) the inverse variances that tie the mounts' parameters (c, 7) to their priors."""
    return np.where(held, _HELD_SIGMA, _WIDE_SIGMAS).ravel() ** -2.0


def scaled_inverse(normal: Array) -> Array:
    """The inverse of a positive matrix whose parameters differ in size by many orders."""
    sizes = np.sqrt(np.abs(np.diag(normal)))
    values, vectors = np.linalg.eigh(normal / np.outer(sizes, sizes))
    root = vectors / np.sqrt(np.maximum(values, 1e-12)) / sizes[:, None]
    return root @ root.T


def _from_priors(rig: Rig) -> Array:
    """(k,) how far each offset is from its prior. Angles and clocks are held where they are."""
    distances = np.zeros((len(rig.priors), PER_CAMERA))
    distances[:, :3] = rig.mounts.poses[:, :3, 3] - rig.priors
    return distances.ravel()


def _cost(rig: Rig, systems: Sequence[SceneSystem], stiffness: Array) -> float:
    costs = (s.cost(scene, rig.mounts) for s, scene in zip(systems, rig.scenes, strict=True))
    return sum(costs) + float(stiffness @ _from_priors(rig) ** 2)


def _relearnt(scene: Scene) -> Scene:
    odometry = scene.odometry.relearnt(scene.body) if scene.odometry else None
    gyro = scene.gyro.relearnt(scene.body) if scene.gyro else None
    return replace(scene, odometry=odometry, gyro=gyro)
