"""Adds the IMU to a first rig: angles and clock from the gyro, scale from the accelerometer."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from calibration_nodes.hand_eye.conclusion import SensorFit
from calibration_nodes.hand_eye.readings import MisreadError, reread
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from calibration_nodes.hand_eye.uncertainty import ROTATION, SIGNIFICANT_SIGMAS, WRONG_SCALE
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.dataset import CameraDataset
from calibration_nodes.rig.extrinsics import PER_CAMERA
from calibration_nodes.rig.faults import FAULTS
from calibration_nodes.rig.first_scene import SHORTEST_SCENE_S
from calibration_nodes.rig.hypotheses import fault_hypothesis
from calibration_nodes.rig.imu_term import BIAS_SIGMAS, GRAVITY_M_S2, ImuLog, ImuTerm
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimation.robust import median_cauchy_weights
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

_NEAR_S = 10.0  # the IMU's clock is first sought this near the body's
_FIT_STEP_S = 0.6  # long enough for accelerations to stand out from the images' noise
_LEVER_SIGMA_M = 10.0
_WORST_SCALE = 0.05  # relative sigma; above it, accelerometer noise biases the scale low
_OUTLIER_MEDIANS = 8.0
_SPINS = 24  # angles to try about the axis that the gyro leaves undetermined
_REWEIGHTINGS = 6
_MISREAD = {
    "degrees": "reads deg/s, which was allowed for: make its driver publish rad/s",
    "left-handed": "is left-handed, so its z was mirrored: fix its driver's axes",
    "double": "reads double the rate, which was allowed for: check its range",
    "half": "reads half the rate, which was allowed for: check its range",
}


@dataclass(frozen=True)
class _ForceFit:
    """Metres per unit, its relative sigma, gravity (3,), the IMU's pose in metres, and the cost."""

    scale: float
    sigma: float
    gravity: Array
    pose: Array
    cost: float

    def contradicts(self, is_metric: bool) -> bool:
        """Whether the forces have the wrong sign, or disagree with gravity or a known scale."""
        ratios = [
            np.linalg.norm(self.gravity) / GRAVITY_M_S2,
            self.scale if is_metric else np.sign(self.scale),
        ]
        return bool(
            np.abs(np.subtract(ratios, 1)).max() > WRONG_SCALE + SIGNIFICANT_SIGMAS * self.sigma
        )


def with_imu(rig: Rig, dataset: CameraDataset, log: ImuLog) -> tuple[Rig, CameraDataset]:
    """The rig with the IMU as its last mount. If it gives the scale, its frame is the body's."""
    name = log.gyro.name
    try:
        gyro, log, remarks = _placed_gyro(rig, log)
    except InputError as error:
        remark = f"The IMU {name} is not used. {error}"
        if gaps := int(log.gyro.integrate().segments[-1]):
            remark += f" Its stamps have {gaps} gaps: stamp each reading when it is measured."
        if len(dataset.names) == 1 and not rig.is_metric:
            raise InputError(remark) from None
        return rig, replace(dataset, imu=None, remarks=[*dataset.remarks, remark])
    if (time_s := gyro.calibration.changed_at_stamp_s) is not None:
        log = log[np.flatnonzero(log.gyro.times >= gyro.comparison.problem.sensor.times[0])]
        dataset = dataset.with_change(name, time_s, ())
    estimate, held = gyro.comparison.estimate, gyro.held[:PER_CAMERA].copy()
    middle_s = float(np.mean(gyro.comparison.problem.overlap_s))
    rig = rig.with_mount(se3.from_parts(estimate.pose[:3, :3], np.zeros(3)), estimate.lag_s, held)

    def term_of(scene: Scene, log: ImuLog, stride: int = 1) -> ImuTerm | None:
        stamps = scene.body.knots[::stride] - estimate.lag_s
        inside = (log.gyro.times > stamps[0]) & (log.gyro.times < stamps[-1])
        if inside.sum() * np.median(np.diff(log.gyro.times)) < SHORTEST_SCENE_S:
            return None
        return ImuTerm.at(log, stamps, estimate.bias, middle_s)

    fits = {}
    for index, scene in enumerate(rig.scenes):
        term = term_of(scene, log, max(round(_FIT_STEP_S / scene.body.step_s), 1))
        if term and term.uses_forces:
            fits[index] = _best_force_fit(term, scene, rig, bool(held[ROTATION].any()))
    usable = {
        index: fit
        for index, fit in fits.items()
        if not fit.contradicts(rig.is_metric) and (rig.is_metric or fit.sigma < _WORST_SCALE)
    }
    if log.forces is None:
        remarks.append(f"The IMU {name} has no accelerometer, so its position is undetermined.")
    elif not usable:
        remarks.append(_why_unused(name, any(f.contradicts(rig.is_metric) for f in fits.values())))

    gives_metres, scenes = bool(usable) and not rig.is_metric, list(rig.scenes)
    if usable:
        best = min(usable.values(), key=lambda fit: fit.sigma)
        rig = rig.scaled(best.scale if gives_metres else 1.0)
        rig.mounts.poses[-1] = best.pose
        rig.given[-1] = rig.held[-1] = False
    if gives_metres:  # Each scene has its own unit, so one without metres is left out.
        scenes = [scenes[index].scaled(fit.scale) for index, fit in usable.items()]
        dataset = replace(dataset, stretches=[dataset.stretches[index] for index in usable])
        usable = dict(enumerate(usable.values()))
    for index, scene in enumerate(scenes):
        if term := term_of(scene, log if index in usable else replace(log, forces=None)):
            term = replace(term, gravity=usable[index].gravity) if index in usable else term
            scenes[index] = replace(scene, imu=_without_outliers(term, scene, rig))
    kinds = ["gyro gains", "imu drift"]
    kinds += ["force gains", "force delay", "force places"] if usable else []
    hypotheses = (fault_hypothesis(len(rig.optics), kind) for kind in kinds)
    rig = replace(rig, scenes=scenes).with_hypotheses(*hypotheses)
    dataset = replace(dataset, imu=log, remarks=[*dataset.remarks, *remarks])
    return _on_the_imu(rig) if gives_metres else rig, dataset


def _placed_gyro(rig: Rig, log: ImuLog) -> tuple[SensorFit, ImuLog, list[str]]:
    """The gyro's fit against the body, the corrected log, and what was wrong with it."""
    knots = [scene.body.knots for scene in rig.scenes]
    times, rows = np.unique(np.concatenate(knots), return_index=True)
    poses = np.concatenate([scene.body.poses_at(scene.body.knots) for scene in rig.scenes])
    segments = np.repeat(np.arange(len(knots)), [len(each) for each in knots])
    body = Trajectory("the cameras", times, poses[rows], segments=segments[rows])
    stamps, remarks = log.gyro.times, []
    near = np.any([(stamps > k[0] - _NEAR_S) & (stamps < k[-1] + _NEAR_S) for k in knots], axis=0)
    if _is_in_degrees(log.gyro):  # Integrated as rad/s, such rates would be beyond any fit.
        log = replace(log, gyro=replace(log.gyro, rates=np.radians(log.gyro.rates)))
        remarks.append(f"The gyro {log.gyro.name} {_MISREAD['degrees']}.")
    while True:
        gyro = log[np.flatnonzero(near)].gyro if near.sum() > 1 else log.gyro
        try:
            fit = calibrate_sensor(body, replace(gyro, epoch_s=0))
            break
        except InputError as error:
            if isinstance(error, MisreadError) and error.reading in _MISREAD and len(remarks) < 2:
                log = replace(log, gyro=cast(GyroLog, reread(log.gyro, error.reading)))
                remarks.append(f"The gyro {gyro.name} {_MISREAD[error.reading]}.")
            elif len(gyro) < len(log.gyro):
                near[:] = True
            else:
                raise
    return fit, log, [*remarks, *fit.warnings]


def _is_in_degrees(gyro: GyroLog) -> bool:
    """Whether the usual rate, read as rad/s, is faster than any camera could follow."""
    return bool(np.median(np.linalg.norm(gyro.rates, axis=1)) > np.pi)


def _best_force_fit(term: ImuTerm, scene: Scene, rig: Rig, spins: bool) -> _ForceFit:
    """With `spins`, the gyro has left the angle about the main axis of rotation unknown."""
    rotation, faults = rig.mounts.poses[-1, :3, :3], np.zeros(FAULTS)
    poses = term.poses(scene.body, rig.mounts, faults) @ se3.inverse(rig.mounts.poses[-1])
    increments = so3.log(so3.inverse(poses[:-1, :3, :3]) @ poses[1:, :3, :3])
    axis = np.linalg.eigh(increments.T @ increments)[1][:, -1]
    attitudes, forces = term.integrals(faults)
    sensed = se3.rotate(so3.inverse(attitudes[term.rows[:-1]]), term.second_differences(forces))
    angles = 2 * np.pi * np.arange(_SPINS if spins else 1) / _SPINS
    fits = [_force_fit(term, poses, sensed, so3.exp(a * axis) @ rotation) for a in angles]
    return min(fits, key=lambda fit: (fit.scale < 0, fit.cost))


def _force_fit(term: ImuTerm, poses: Array, sensed: Array, R_body_imu: Array) -> _ForceFit:
    """Linear regression of the body's accelerations, which are the noisier, on the IMU's.

    The unknowns are u, the units per metre, and u times each of gravity, lever arm and bias.
    """
    used = np.flatnonzero(term.used[:, 1])
    accelerations = (poses[used - 1] - 2 * poses[used] + poses[used + 1])[:, :3] / term.step_s**2
    to_world = poses[used, :3, :3] @ R_body_imu
    forces = se3.rotate(to_world, sensed[used]) / term.step_s**2
    level = np.broadcast_to(np.eye(3), to_world.shape)
    design = np.dstack([forces, level, -accelerations[:, :, :3], -to_world])
    target = accelerations[:, :, 3]
    priors = np.r_[np.zeros(4), np.full(3, _LEVER_SIGMA_M**-2), BIAS_SIGMAS[3:] ** -2]
    units, variance = target.std() / forces.std(axis=0).mean(), 0.01 * target.var()
    weights: Array = np.ones(len(target))
    for _ in range(_REWEIGHTINGS):  # The priors are in metres, and the noise is unknown.
        weighted = design * weights[:, None, None] / variance
        information = np.einsum("nij,nik->jk", weighted, design) + np.diag(priors / units**2 + 1e-9)
        unknowns = np.linalg.solve(information, np.einsum("nij,ni->j", weighted, target))
        residuals = design @ unknowns - target
        weights = median_cauchy_weights(residuals, 3.0, 1e-12)
        units, variance = unknowns[0], np.average(residuals**2, 0, weights).mean() + 1e-18
    sigma = np.sqrt(np.linalg.inv(information)[0, 0]) / abs(units)
    pose = se3.from_parts(R_body_imu, unknowns[4:7] / units)
    return _ForceFit(1 / units, float(sigma), unknowns[1:4] / units, pose, float(variance))


def _without_outliers(term: ImuTerm, scene: Scene, rig: Rig) -> ImuTerm:
    """Outliers are found now: once the spline is fitted to the IMU too, it hides them."""
    errors = term.errors(scene.body, rig.mounts, rig.faults).reshape(-1, 2, 3)
    used = term.used.copy()
    for kept, sizes in zip(used.T, np.linalg.norm(errors, axis=2).T, strict=True):
        if kept.any():
            kept &= sizes < _OUTLIER_MEDIANS * np.median(sizes[kept])
    gravity = GRAVITY_M_S2 * term.gravity / np.linalg.norm(term.gravity)
    return replace(term, used=used, gravity=gravity)


def _on_the_imu(rig: Rig) -> Rig:
    """The same rig, with the IMU's frame and clock as the body's."""
    pose, offset_s = rig.mounts.poses[-1], rig.mounts.offsets_s[-1]
    mounts, scenes = rig.mounts.relative_to(-1), []
    for scene in rig.scenes:
        start_s, controls = scene.body.start_s - offset_s, scene.body.controls @ pose
        scenes.append(replace(scene, body=replace(scene.body, start_s=start_s, controls=controls)))
    given = np.zeros_like(rig.given)
    given[-1] = True
    reference = len(given) - 1
    return replace(rig, mounts=mounts, scenes=scenes, given=given, held=given, reference=reference)


def _why_unused(name: str, contradicts: bool) -> str:
    if contradicts:
        return (
            f"The accelerometer of {name} does not fit the motion, and is not used: publish m/s², "
            "on the gyro's axes, and +9.8 upward at rest."
        )
    return (
        f"The motion was too gentle for the accelerometer of {name} to give metres: speed up, slow "
        "down and turn quickly, near to what the cameras see."
    )
