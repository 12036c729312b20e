"""Finds the scale of a rig without odometry, from the fixes of a GNSS antenna on it."""

from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.pairs import FEWEST_POSES
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.extrinsics import PER_CAMERA
from calibration_nodes.rig.odometry_term import FixTerm
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory

_ROUNDS = 30  # of fitting the rotation, and then the scale and the lever arm
_LEVER_SIGMA = 30.0  # times a fix's error: a prior for a lever arm that is unobservable


def with_antenna(rig: Rig, fixes: Trajectory) -> Rig:
    """The rig in metres and in the fixes' world, with the antenna as its last mount."""
    sigmas = np.linalg.norm(fixes.sigmas_at(fixes.times), axis=1) + 1e-3
    offset_s, found = _time_offset(rig.scenes[0], fixes), {}
    for index, scene in enumerate(rig.scenes):
        rows = scene.body.covers(fixes.times + offset_s)
        if not index or rows.sum() >= FEWEST_POSES:
            poses = scene.body.poses_at(fixes.times[rows] + offset_s)
            found[index] = _similarity(poses, fixes.positions[rows], sigmas[rows] ** -2.0)
    scale, _, lever = found[0]
    rig = rig.scaled(scale)
    angles = np.isin(np.arange(PER_CAMERA), (3, 4, 5))
    rig = rig.with_mount(se3.from_parts(np.eye(3), lever), offset_s, angles)
    placed = list(rig.scenes)
    middle_s = float(np.mean([scene.body.knots.mean() for scene in placed])) - offset_s
    for index, (own_scale, rotation, _) in found.items():
        scene = placed[index].scaled(own_scale / scale, rotation)
        term = FixTerm.within(fixes, sigmas, scene.body, rig.mounts, middle_s)
        placed[index] = replace(scene, odometry=term)
    return replace(rig, scenes=placed)


def _time_offset(scene: Scene, fixes: Trajectory) -> float:
    times = scene.body.knots
    cameras = Trajectory("the cameras", times, scene.body.poses_at(times))
    try:
        return calibrate_sensor(cameras, fixes, Options(scale=True)).calibration.time_offset_s
    except InputError as error:
        raise InputError(f"{error} To do without the fixes, add --odometry none.") from None


def _similarity(poses: Array, fixes: Array, weights: Array) -> tuple[float, Array, Array]:
    """Scale, `R_fixes_world` and lever (m) that take poses (n, 4, 4) through fixes (n, 3)."""
    weights = weights / weights.mean()
    slopes = np.dstack([poses[:, :3, 3], poses[:, :3, :3]])
    slopes, fixes = (each - np.average(each, 0, weights) for each in (slopes, fixes))
    normal = np.einsum("n,nij,nik->jk", weights, slopes, slopes)
    normal += np.diag([0.0, 1.0, 1.0, 1.0]) / _LEVER_SIGMA**2 * len(poses)
    unknowns = np.array([1.0, 0.0, 0.0, 0.0])
    for _ in range(_ROUNDS):
        rotation = so3.nearest_rotation((fixes.T * weights) @ (slopes @ unknowns))
        unknowns = np.linalg.solve(
            normal, np.einsum("n,nij,ni->j", weights, slopes, fixes @ rotation)
        )
    return float(unknowns[0]), rotation, unknowns[1:]
