"""Adjusts the mounts, the clocks, the optics, the trajectories and the landmarks together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from calibration_nodes.rig.extrinsics import PER_CAMERA, Extrinsics
from calibration_nodes.rig.faults import FAULTS
from calibration_nodes.rig.hypotheses import HELD_SIGMA, Hypothesis
from calibration_nodes.rig.optics import Optics
from calibration_nodes.rig.scene import Scene
from calibration_nodes.rig.scene_system import SceneSystem
from ship_deck_estimation.estimation.least_squares import covariance_root
from ship_deck_estimation.geometry.arrays import Array, Mask

# Metres, radians and seconds: so wide that they act only on what nothing else determines.
_WIDE_SIGMAS = np.array([20.0, 20.0, 20.0, 1.0, 1.0, 1.0, 0.5])
_SHARED_CLOCK_SIGMA_S = 1e-6
_STEP_SHARES = (1.0, 0.5, 0.2, 0.05)  # Line search: the first share that lowers the cost is taken.


@dataclass(frozen=True)
class Rig:
    """All that is adjusted. Its k shared parameters are the mounts', the optics' and the faults.

    Attributes:
        mounts: The cameras', then a GNSS antenna's if that is all the navigation, then the IMU's.
        reference: The mount whose frame and clock are the body's, unless the odometry's are.
        given: (c, 7) what is never adjusted: the reference, and what a sensor cannot show.
        held: (c, 7) what is given, and what this motion does not show.
        priors: (c, 3) where each mount's offsets are held, or else the mean of their weak prior.
        hypotheses: The priors of the optics and the faults. What none of them covers is held.
        same_clock: Whether all cameras have one time offset.
        faults: Those of the navigation and the IMU, laid out as in `faults`.
    """

    mounts: Extrinsics
    scenes: Sequence[Scene]
    reference: int | None
    given: Mask
    held: Mask
    priors: Array
    hypotheses: Sequence[Hypothesis] = ()
    same_clock: bool = False
    faults: Array = field(default_factory=lambda: np.zeros(FAULTS))

    @property
    def optics(self) -> Optics:
        """The lenses and shutters."""
        return self.scenes[0].optics

    @property
    def is_metric(self) -> bool:
        """Whether the navigation or an accelerometer gives the scale."""
        return self.uses_forces or any(scene.odometry for scene in self.scenes)

    @property
    def uses_forces(self) -> bool:
        """Whether an accelerometer takes part."""
        return any(scene.imu and scene.imu.uses_forces for scene in self.scenes)

    @property
    def has_body(self) -> bool:
        """Whether the body is the odometry's or the IMU; else it is the first camera."""
        return self.reference != 0

    @property
    def unknown(self) -> Mask:
        """(c, 7) what is held at an assumed value. The reference is exact, and so is left out."""
        return self.held & (np.arange(len(self.held)) != self.reference)[:, None]

    @property
    def depth(self) -> float:
        """The median distance to the landmarks."""
        inverse_depths = np.concatenate([scene.landmarks.inverse_depths for scene in self.scenes])
        return float(1 / np.median(np.abs(inverse_depths)))

    @property
    def sigmas(self) -> Array:
        """(k - 7 c,) of the priors of the optics and the faults."""
        sigmas = np.full(self.optics.values.size + FAULTS, HELD_SIGMA)
        for hypothesis in self.hypotheses:
            sigmas[hypothesis.columns] = hypothesis.levels[hypothesis.level]
        return sigmas

    def accepts(self, kind: str, camera: int | None = None) -> bool:
        """Whether this hypothesis is taken to be true."""
        return any(h.accepted and (h.kind, h.camera) == (kind, camera) for h in self.hypotheses)

    def with_hypotheses(self, *hypotheses: Hypothesis) -> "Rig":
        """With these hypotheses added."""
        return replace(self, hypotheses=[*self.hypotheses, *hypotheses])

    def with_mount(self, pose: Array, offset_s: float, given: Mask) -> "Rig":
        """With one more mount, of which these parameters (7,) are never adjusted."""
        poses = np.array([*self.mounts.poses, pose])
        offsets_s = np.r_[self.mounts.offsets_s, offset_s]
        return replace(
            self,
            mounts=Extrinsics(poses, offsets_s),
            given=np.vstack([self.given, given]),
            held=np.vstack([self.held, given]),
            priors=np.vstack([self.priors, np.zeros(3)]),
        )

    def systems(self) -> list[SceneSystem]:
        """Each scene's reduced normal equations."""
        # Without a metric sensor, one scene fixes the scale. The lever arms between cameras pass it
        # to the others.
        fixed = 0 if self.is_metric else 1 if len(self.optics) > 1 else len(self.scenes)
        return [
            SceneSystem(scene, self.mounts, self.faults, index < fixed)
            for index, scene in enumerate(self.scenes)
        ]

    def errors_by_camera(self) -> list[Array]:
        """The lengths of each camera's reprojection errors, in pixels."""
        errors = np.concatenate([scene.errors(self.mounts) for scene in self.scenes])
        cameras = np.concatenate([scene.observers for scene in self.scenes])
        return [np.hypot(*errors[cameras == index].T) for index in range(len(self.optics))]

    def scaled(self, factor: float) -> "Rig":
        """With all lengths multiplied by this factor."""
        poses = self.mounts.poses.copy()
        poses[:, :3, 3] *= factor
        return replace(
            self,
            mounts=replace(self.mounts, poses=poses),
            scenes=[scene.scaled(factor) for scene in self.scenes],
            priors=factor * self.priors,
        )

    def prior(self) -> tuple[Array, Array]:
        """The priors' inverse covariance (k, k), and how far (k,) each parameter is from its own.

        The priors of angles and clocks are centred on their present values.
        """
        others = np.r_[self.optics.values.ravel(), self.faults]
        mounts = np.zeros(self.held.shape)
        mounts[:, :3] = self.mounts.poses[:, :3, 3] - self.priors
        sigmas = np.r_[np.where(self.held, HELD_SIGMA, _WIDE_SIGMAS).ravel(), self.sigmas]
        precision = np.diag(sigmas**-2.0)
        if self.same_clock:
            clocks = PER_CAMERA * np.arange(len(self.optics)) + PER_CAMERA - 1
            spread = np.eye(len(clocks)) - 1 / len(clocks)
            precision[np.ix_(clocks, clocks)] += spread / _SHARED_CLOCK_SIGMA_S**2
        return precision, np.r_[mounts.ravel(), others]


def adjust(
    rig: Rig, iterations: int, settled_sigmas: float = 3.0
) -> tuple[Rig, list[SceneSystem], Array]:
    """Reweighted Gauss-Newton. Returns the rig, its last equations, and the last step."""
    for _ in range(iterations):
        systems, (precision, from_priors) = rig.systems(), rig.prior()
        covariance = covariance_of(sum(system.normal for system in systems) + precision)
        steps = -covariance @ (sum(system.gradient for system in systems) + precision @ from_priors)
        before = (
            sum(system.first_cost for system in systems) + from_priors @ precision @ from_priors
        )
        for share in _STEP_SHARES:
            trial = _moved(rig, systems, steps, share)
            if (after := _cost(trial, systems, precision)) <= before:
                break
        else:
            return rig, systems, 0 * steps
        rig = replace(trial, scenes=list(map(partial(_relearnt, trial), trial.scenes, systems)))
        free = np.diag(covariance) > (10 * HELD_SIGMA) ** 2
        small = steps**2 < settled_sigmas**2 * np.diag(covariance)
        if after > 0.95 * before and small[free].all():
            break
    return rig, systems, share * steps


def covariance_of(information: Array) -> Array:
    """The inverse of a positive matrix whose parameters differ in size by many orders."""
    root = covariance_root(information)
    return root @ root.T


def _moved(rig: Rig, systems: Sequence[SceneSystem], steps: Array, share: float) -> Rig:
    of_mounts, of_optics, of_faults = np.split(share * steps, [rig.mounts.size, -FAULTS])
    of_mounts[rig.given.ravel()] = 0.0
    of_optics = np.where(rig.sigmas[:-FAULTS] > HELD_SIGMA, of_optics, -rig.optics.values.ravel())
    mounts, optics = rig.mounts.moved(of_mounts), rig.optics.moved(of_optics)
    return replace(
        rig,
        mounts=mounts,
        scenes=[system.moved(steps, share, mounts).with_optics(optics) for system in systems],
        faults=rig.faults + of_faults,
    )


def _cost(rig: Rig, systems: Sequence[SceneSystem], precision: Array) -> float:
    pairs, from_priors = zip(systems, rig.scenes, strict=True), rig.prior()[1]
    costs = (system.cost(scene, rig.mounts, rig.faults) for system, scene in pairs)
    return sum(costs) + float(from_priors @ precision @ from_priors)


def _relearnt(rig: Rig, scene: Scene, system: SceneSystem) -> Scene:
    state = scene.body, rig.mounts, rig.faults
    odometry = scene.odometry and scene.odometry.relearnt(*state)
    imu = scene.imu and scene.imu.relearnt(scene.imu.residuals(*state), system.imu_redundancies)
    return replace(scene, odometry=odometry, imu=imu)
