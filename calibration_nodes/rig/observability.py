"""Which parameters are unobservable, and which cameras are tied: they share landmarks."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from calibration_nodes.rig.adjustment import Rig
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask

# The noise of an adjusted trajectory. Least squares takes it for motion, so a parameter that is
# excited by no more than this counts as unobservable.
_NOISE_RAD = np.radians(0.1)
_NOISE_SHIFT = 5e-4  # of the distance to the landmarks
_NOISE_S = 1.0
_LEAST_SHARED_LANDMARKS = 20
_ODOMETRY_ERROR = 0.01  # of the speed: the systematic error of one camera's odometry in turns


def unobservable_changes(rig: Rig) -> Array:
    """(7 c, u) each unobservable change of the body's frame and clock, by group of tied mounts."""
    changes = unobservable_motions(rig)
    by_mount = np.tile(changes[[3, 4, 5, 0, 1, 2, 6]], (len(rig.held), 1, 1))
    by_mount[:, :3] -= so3.hat(rig.mounts.poses[:, :3, 3]) @ changes[:3]
    by_mount *= ~rig.given[:, :, None]
    groups = np.r_[tied_groups(rig), np.arange(len(rig.optics), len(rig.held))]
    loose = [group for group in np.unique(groups) if rig.has_body or group != groups[0]]
    columns = [by_mount * (groups == group)[:, None, None] for group in loose]
    return np.concatenate([by_mount[:, :, :0], *columns], axis=2).reshape(rig.held.size, -1)


def unobservable_offsets(rig: Rig) -> Mask:
    """(c, 3) the axis of each mount that each unobservable change moves most."""
    changes = np.abs(unobservable_changes(rig).reshape(*rig.held.shape, -1)[:, :3])
    return ((changes > 0) & (changes == changes.max(axis=1, keepdims=True))).any(axis=2)


def unobservable_motions(rig: Rig, noise_factor: float = 1.0) -> Array:
    """(7, u) changes of the body's frame and clock that look like a change of the world frame.

    Only motion above `noise_factor` times a trajectory's noise makes a change observable.
    """
    variation, shift = np.zeros((7, 7)), _NOISE_SHIFT * rig.depth
    for scene in rig.scenes:
        times = scene.body.knots
        poses, velocities = scene.body.poses_at(times), scene.body.velocities_at(times)
        poses[:, :3, 3] -= poses[:, :3, 3].mean(axis=0)
        velocities[:, 3:] += np.cross(poses[:, :3, 3], velocities[:, :3])
        in_world = np.dstack([se3.adjoint(poses), velocities])
        in_world[:, :3] *= shift / _NOISE_RAD
        deviations = (in_world - in_world.mean(axis=0)).reshape(-1, 7)
        variation += deviations.T @ deviations / len(times) / len(rig.scenes)
    noise = np.repeat([2 * shift**2, _NOISE_RAD**2, (shift / _NOISE_S) ** 2], [3, 3, 1])
    ratios, changes = eigh(variation, np.diag(noise))
    return changes[:, ratios < noise_factor**2]


def untied_changes(rig: Rig) -> Array:
    """(7 c, u) errors of one sigma in the offsets between groups that only the motion ties.

    An offset d shows as a velocity ω × d. A camera's own velocity has errors that repeat in
    every turn, so more images do not average them out.
    """
    groups = tied_groups(rig)
    if not groups.any():
        return np.zeros((rig.held.size, 0))
    rates, speeds = body_velocities(rig).swapaxes(0, 1)
    levers, speed = so3.hat(rates), np.linalg.norm(speeds, axis=1).mean()
    strengths, axes = np.linalg.eigh(-np.mean(levers @ levers, axis=0))
    errors = axes * _ODOMETRY_ERROR * speed / np.sqrt(strengths + 1e-8)
    loose = [group for group in np.unique(groups) if rig.has_body or group != groups[0]]
    changes = np.zeros((*rig.held.shape, len(loose), 3))
    for column, group in enumerate(loose):
        changes[np.flatnonzero(groups == group), :3, column] = errors
    return changes.reshape(rig.held.size, -1)


def body_velocities(rig: Rig) -> Array:
    """(n, 2, 3) the angular and the linear velocity at each knot, in the body's axes."""
    velocities = [
        body.velocities_at(body.knots).reshape(-1, 2, 3) @ body.poses_at(body.knots)[:, :3, :3]
        for body in (scene.body for scene in rig.scenes)
    ]
    return np.concatenate(velocities)


def shared_landmarks(rig: Rig) -> Indices:
    """(c, c) how many landmarks each two cameras have both seen."""
    cameras = len(rig.optics)
    counts = np.zeros((cameras, cameras))
    for scene in rig.scenes:
        cells = scene.observations.landmarks * cameras + scene.observers
        observations = np.bincount(cells, minlength=len(scene.landmarks) * cameras)
        saw = 1.0 * (observations.reshape(-1, cameras) > 0)
        counts += saw.T @ saw
    return counts.astype(int)


def tied_groups(rig: Rig) -> Indices:
    """(c,) one label for the cameras that landmarks tie together."""
    return connected_components(shared_landmarks(rig) >= _LEAST_SHARED_LANDMARKS)[1]
