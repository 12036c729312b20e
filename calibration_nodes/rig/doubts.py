"""Which parameters of the mounts the trip did not show, and how far to trust the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.sparse.csgraph import connected_components

from calibration_nodes.hand_eye.uncertainty import DOUBTS, LIMITS, PRIOR_DOUBT_M
from calibration_nodes.rig.adjustment import Rig, prior_stiffness, scaled_inverse
from calibration_nodes.rig.mounts import PER_CAMERA
from calibration_nodes.rig.scene_system import SceneSystem
from ship_deck_estimation.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry import se3, so3

# An adjusted trajectory wobbles by less than this even where the boat does not. Wobble looks like
# information to least squares, so what only wobble would show counts as not shown.
_WOBBLE_RAD = np.radians(0.1)
_WOBBLE_SHIFT = 5e-4  # of the distance to the landmarks
_WOBBLE_S = 1.0
_UNSEEN_LIMITS = 1e3
_EXACT_M = 1e-3
_SHARED_ERROR = 0.3  # of the median reprojection error
_LEAST_SHARED_LANDMARKS = 20


@dataclass(frozen=True)
class Doubts:
    """What the adjustment knows about its k = 7 c parameters.

    Attributes:
        information: (k, k).
        sector_gradients: (s, k), see `SceneSystem.sector_gradients`.
        unseen: (k, u) changes of the mounts that this motion cannot show.
        biases: (k,) sigmas of the errors that all of a camera's tracks share.
        gauge: (k, k) from the adjustment's unit of length to the result's.
        given: (c, 7) what is fixed by definition: the reference camera.
        measured: (c,) the cameras with a prior from a tape measure.
    """

    information: Array
    sector_gradients: Array
    unseen: Array
    biases: Array
    gauge: Array
    given: Mask
    measured: Mask

    @classmethod
    def of(
        cls, rig: Rig, systems: Sequence[SceneSystem], pair: tuple[int, int], measured: Mask
    ) -> "Doubts":
        """Without odometry, the distance between the `pair` of cameras counts as exact."""
        given = np.zeros_like(rig.held)
        given[0] = not rig.is_metric
        return cls(
            sum(system.normal for system in systems) + np.zeros((given.size, given.size)),
            np.vstack([system.sector_gradients() for system in systems]),
            _unseen_changes(rig),
            (_biases(rig) * ~given).ravel(),
            np.eye(given.size) if rig.is_metric else _keeping_distance(rig, *pair),
            given,
            measured,
        )

    def to_hold(self, leniency: float = 1.0) -> Mask:
        """(c, 7) the fewest parameters to hold so that the rest are within the limits."""
        held, covariance = self.given.copy(), self.gauge @ self._unheld_covariance() @ self.gauge.T
        limits = leniency * np.tile(LIMITS[:PER_CAMERA], len(held))
        while (excess := np.diag(covariance) / limits**2).max() > 1:
            # Of several that would serve alike, one whose offsets were measured.
            worst = int(np.argmax((excess > 1) * excess * np.repeat(1 + self.measured, PER_CAMERA)))
            held.flat[worst] = True
            covariance -= np.outer(covariance[worst], covariance[worst]) / covariance[worst, worst]
        return held

    def places_to_hold(self, held: Mask, places: Array, priors: Array) -> Array:
        """(c, 3) the places, moved towards their priors as far as the trip leaves them free to."""
        taped = held[:, :3] & self.measured[:, None]
        offsets = np.tile(np.arange(PER_CAMERA) < 3, len(held))
        covariance = self._unheld_covariance()[np.ix_(offsets, offsets)]
        doubts = np.diag(np.where(taped, _EXACT_M, DOUBTS[:3]).ravel() ** 2)
        pull = covariance @ np.linalg.solve(covariance + doubts, (priors - places).ravel())
        return places + pull.reshape(-1, 3)

    def covariance(self, held: Mask) -> Array:
        """(k, k) including the doubt about the held parameters, and what it does to the rest."""
        doubts = np.tile(DOUBTS[:PER_CAMERA], (len(held), 1))
        doubts[self.measured, :3] = PRIOR_DOUBT_M
        doubted = (held & ~self.given).ravel()
        follows = (np.eye(held.size) - self._inverse(held) @ self.information)[:, doubted]
        spill = follows * doubts.ravel()[doubted]
        covariance = self._covariance(held) + spill @ spill.T
        return self.gauge @ covariance @ self.gauge.T + np.diag(self.biases**2)

    def _unheld_covariance(self) -> Array:
        limits = np.tile(LIMITS[:PER_CAMERA], len(self.given))[:, None]
        unseen = self.unseen / np.abs(self.unseen / limits).max(axis=0)
        return self._covariance(self.given) + _UNSEEN_LIMITS**2 * unseen @ unseen.T

    def _inverse(self, held: Mask) -> Array:
        free = ~held.ravel()
        inverse = np.zeros_like(self.information)
        normal = self.information + np.diag(prior_stiffness(held))
        inverse[np.ix_(free, free)] = scaled_inverse(normal[np.ix_(free, free)])
        return inverse

    def _covariance(self, held: Mask) -> Array:
        """The formal covariance, plus how much the scene's sectors disagree (White 1980)."""
        inverse = self._inverse(held)
        pulls = self.sector_gradients @ inverse
        return inverse + pulls.T @ pulls


def _biases(rig: Rig) -> Array:
    """(c, 7): patches seen ever more askew all slip alike, which no number of them averages out."""
    errors = rig.errors_by_camera()
    gains = np.concatenate([scene.sightings.gains for scene in rig.scenes])
    focal_px = np.median(np.linalg.norm(gains[:, 0], axis=1))
    angles = _SHARED_ERROR * np.array([np.median(each) for each in errors]) / focal_px
    motions = np.vstack([scene.body.velocities_at(scene.body.knots) for scene in rig.scenes])
    flow_rad_s = np.linalg.norm(motions / np.repeat([1.0, rig.depth], 3), axis=1).mean()
    return np.outer(angles, [*[rig.depth] * 3, 1.0, 1.0, 1.0, 1 / flow_rad_s])


def _keeping_distance(rig: Rig, first: int, second: int) -> Array:
    """How errors of the mounts carry over when the rig is scaled to one fixed distance."""
    levers, slope = np.zeros((2, len(rig.priors), PER_CAMERA))
    levers[:, :3] = rig.mounts.poses[:, :3, 3]
    baseline = levers[second] - levers[first]
    slope[second], slope[first] = baseline, -baseline
    return np.eye(levers.size) - np.outer(levers, slope) / (baseline @ baseline)


def _unseen_changes(rig: Rig) -> Array:
    """(k, u) each unseen change of the body's frame and clock, for each group of tied cameras."""
    changes = unseen_by_motion(rig)
    by_camera = np.tile(changes[[3, 4, 5, 0, 1, 2, 6]], (len(rig.priors), 1, 1))
    by_camera[:, :3] -= so3.hat(rig.mounts.poses[:, :3, 3]) @ changes[:3]
    groups = tied_groups(rig)
    loose = [group for group in np.unique(groups) if rig.is_metric or group != groups[0]]
    columns = [by_camera * (groups == group)[:, None, None] for group in loose]
    return np.concatenate([by_camera[:, :, :0], *columns], axis=2).reshape(rig.held.size, -1)


def unseen_by_motion(rig: Rig) -> Array:
    """(7, u) twists and delays of the body that would move its whole trajectory as one piece."""
    variation, shift = np.zeros((7, 7)), _WOBBLE_SHIFT * rig.depth
    for scene in rig.scenes:
        times = scene.body.knots
        poses, velocities = scene.body.poses_at(times), scene.body.velocities_at(times)
        poses[:, :3, 3] -= poses[:, :3, 3].mean(axis=0)
        velocities[:, 3:] += np.cross(poses[:, :3, 3], velocities[:, :3])
        in_world = np.dstack([se3.adjoint(poses), velocities])
        in_world[:, :3] *= shift / _WOBBLE_RAD
        deviations = (in_world - in_world.mean(axis=0)).reshape(-1, 7)
        variation += deviations.T @ deviations / len(times) / len(rig.scenes)
    wobble = block_diag(
        2 * shift**2 * np.eye(3),
        _WOBBLE_RAD**2 * np.eye(3),
        (shift / _WOBBLE_S) ** 2,
    )
    ratios, changes = eigh(variation, wobble)
    return changes[:, ratios < 1]


def shared_landmarks(rig: Rig) -> Indices:
    """(c, c) how many landmarks each two cameras have both seen."""
    counts = np.zeros((len(rig.priors),) * 2, int)
    for scene in rig.scenes:
        saw = np.zeros((len(scene.landmarks), len(counts)), int)
        saw[scene.sightings.landmarks, scene.cameras[scene.sightings.views]] = 1
        counts += saw.T @ saw
    return counts


def tied_groups(rig: Rig) -> Indices:
    """(c,) one label for the cameras that landmarks tie together."""
    return connected_components(shared_landmarks(rig) >= _LEAST_SHARED_LANDMARKS)[1]
