"""One stretch of the trip: the body's trajectory, the landmarks and their observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration_nodes.odometry.bundle import Bundle
from calibration_nodes.odometry.landmarks import (
    Landmarks,
    Observations,
    reprojection_errors,
    triangulate,
)
from calibration_nodes.odometry.rays import rays_and_gains
from calibration_nodes.odometry.tracks import SHORTEST_TRACK, Tracks
from calibration_nodes.rig.extrinsics import Extrinsics
from calibration_nodes.rig.imu_term import ImuTerm
from calibration_nodes.rig.odometry_term import NavigationTerm
from calibration_nodes.rig.optics import READOUT, Optics
from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.estimation.robust import cauchy_weights
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask

FLOW_STEP_S = 1e-4
"""For the finite difference that gives the optical flow."""

_LEAST_MATCHES = 15  # so that their median is that of a true match
_LEAST_NOISE_PX = 0.02
_TRACK_PRIOR = 4.0  # weight of the camera's usual noise in a track's, in degrees of freedom
_ROBUST_SIGMAS = 2.83  # an observation this far off has half the weight
_INDEPENDENT_OBSERVATIONS = 4.0  # in a track whose errors persist
# The correlation of a track's successive errors: white noise less a fitted point, and a real patch.
_CORRELATIONS = (-0.15, 0.5)
_WORST_TRACK = 3.0  # A track with this many times its camera's usual noise is dropped.
_BEHIND_SIGMAS = 3.0  # So is a landmark whose inverse depth is this far below zero.
_ROUGHEST_MATCH_PX = 1.0  # Larger errors come from wrong mounts, and must keep their weight.
_FURTHEST_PX = 10.0  # The lens is linearised at most this far from an observation.


@dataclass(frozen=True)
class CauchyLoss:
    """Each observation's inverse variance (n,), and the squared error (n,) that halves it."""

    precisions: Array
    scales: Array

    def weights(self, errors: Array) -> Array:
        """(n,) for a step of reweighted least squares from these errors (n, 2)."""
        return self.precisions * cauchy_weights(self._ratios(errors))

    def cost(self, errors: Array) -> float:
        """The robust cost. Unlike a sum of squares, one diverging landmark cannot block a step."""
        return float((self.precisions * self.scales) @ np.log1p(self._ratios(errors)))

    def _ratios(self, errors: Array) -> Array:
        return np.einsum("ni,ni->n", errors, errors) / self.scales


@dataclass(frozen=True)
class Scene:
    """A view is one image. Views are ordered by camera, and then by time.

    Attributes:
        cameras: (v,) which camera took each view.
        stamps: (v,) when, on that camera's clock.
        matched: (n,) whether an observation is of a landmark that another track found.
        owners: (m,) the camera whose track each landmark is.
        tracks: (m,) that track's number.
        optics: The lenses that the observations' rays come from, and the shutters.
    """

    body: PoseSpline
    cameras: Indices
    stamps: Array
    observations: Observations
    matched: Mask
    landmarks: Landmarks
    owners: Indices
    tracks: Indices
    optics: Optics
    odometry: NavigationTerm | None = None
    imu: ImuTerm | None = None

    @classmethod
    def of_tracks(
        cls, body: PoseSpline, mounts: Extrinsics, optics: Optics, tracks: Sequence[Tracks]
    ) -> "Scene":
        """Every track that the trajectory covers, triangulated."""
        cameras = np.repeat(np.arange(len(tracks)), [len(each.times) for each in tracks])
        owners = np.repeat(np.arange(len(tracks)), [len(each.births) for each in tracks])
        stamps = np.concatenate([each.times for each in tracks])
        parts = [
            Observations(
                each.images + np.searchsorted(cameras, camera),
                each.tracks + np.searchsorted(owners, camera),
                *rays_and_gains(optics.lenses[camera], each.pixels),
            )
            for camera, each in enumerate(tracks)
        ]
        observations = Observations.joined(parts)
        usable = body.covers(stamps + mounts.offsets_s[cameras])[observations.views]
        usable &= np.isfinite(observations.gains).all(axis=(1, 2))
        observations, kept = observations.keep(usable, SHORTEST_TRACK)
        landmarks = triangulate(observations, mounts.camera_poses(body, cameras, stamps))
        numbers = np.concatenate([np.arange(len(each.births)) for each in tracks])
        matched = np.zeros(len(observations), bool)
        rows = np.flatnonzero(kept)  # `kept` ends at the last track that has any observation.
        owners, numbers = owners[rows], numbers[rows]
        return cls(body, cameras, stamps, observations, matched, landmarks, owners, numbers, optics)

    @property
    def size(self) -> int:
        """The number of parameters of its own, without the landmarks."""
        return self.body.size + (self.imu.size if self.imu else 0)

    def poses(self, mounts: Extrinsics, delay_s: float = 0.0) -> Array:
        """(v, 4, 4) `T_world_camera`, this long after each view."""
        return mounts.camera_poses(self.body, self.cameras, self.stamps + delay_s)

    def errors(self, mounts: Extrinsics) -> Array:
        """(n, 2) in pixels."""
        return self._errors_and_skews(mounts)[0]

    @cached_property
    def observers(self) -> Indices:
        """(n,) the camera of each observation."""
        return self.cameras[self.observations.views]

    @cached_property
    def pixels(self) -> Array:
        """(n, 2) of each observation."""
        return self.optics.pixels(self.observers, self.observations.rays)

    def with_optics(self, optics: Optics) -> "Scene":
        """The same pixels, seen through other lenses."""
        if np.array_equal(optics.values, self.optics.values):
            return self
        rays, gains = optics.rays_and_gains(self.observers, self.pixels)
        observations = replace(self.observations, rays=rays, gains=gains)
        return replace(self, observations=observations, optics=optics)

    def keep(self, rows: Mask) -> "Scene":
        """With only these observations (n,), and the landmarks that enough of them remain for."""
        observations, kept = self.observations.keep(rows, SHORTEST_TRACK)
        return replace(
            self,
            observations=observations,
            matched=self.matched[rows & kept[self.observations.landmarks]],
            landmarks=self.landmarks[kept],
            owners=self.owners[kept],
            tracks=self.tracks[kept],
        )

    def with_matches(self, matches: Observations) -> "Scene":
        """With these observations in place of the earlier matches."""
        tracked = self.observations[~self.matched]
        order = np.argsort(np.r_[tracked.landmarks, matches.landmarks], kind="stable")
        observations = Observations.joined([tracked, matches])
        return replace(self, observations=observations, matched=order >= len(tracked))

    def scaled(self, factor: float, rotation: Array | None = None) -> "Scene":
        """With all lengths multiplied by this factor, and its world rotated, if asked."""
        rotation = np.eye(3) if rotation is None else rotation
        controls = se3.from_parts(rotation, np.zeros(3)) @ self.body.controls
        controls[:, :3, 3] *= factor
        old = self.landmarks
        origins, directions = old.origins @ rotation.T, old.directions @ rotation.T
        landmarks = Landmarks(factor * origins, directions, old.inverse_depths / factor)
        return replace(self, body=replace(self.body, controls=controls), landmarks=landmarks)

    def loss(self, errors: Array) -> CauchyLoss:
        """With the noise of each camera and each track learnt from these errors (n, 2).

        Water, clouds and vessels under way fit badly along their whole track, and weigh little.
        """
        squares = np.einsum("ni,ni->n", errors, errors)
        seen = self.observations.landmarks
        variances = self._track_variances(squares)[1][seen]
        counts = self.observations.total(~self.matched)[seen]
        spreads = variances.copy()
        if self.matched.any():
            of_matches = self._match_variances(squares)
            spreads[self.matched] += of_matches
            variances[self.matched] += np.minimum(of_matches, _ROUGHEST_MATCH_PX**2)
            counts[self.matched] = self.observations.total(self.matched)[seen[self.matched]]
        repetition = 1 + self.persistence(errors) * counts / _INDEPENDENT_OBSERVATIONS
        return CauchyLoss(1 / (variances * repetition), _ROBUST_SIGMAS**2 * spreads)

    def persistence(self, errors: Array) -> float:
        """From 0 if the tracks' errors (n, 2) are white noise, to 1 if they drift as usual."""
        follows = (np.diff(self.observations.landmarks) == 0) & ~self.matched[1:]
        later, steps = errors[1:][follows], np.diff(errors, axis=0)[follows]
        sizes = [np.median(np.einsum("ni,ni->n", each, each)) for each in (later, steps)]
        return float(np.interp(1 - sizes[1] / (2 * sizes[0] + 1e-18), _CORRELATIONS, (0.0, 1.0)))

    def bundle(self, mounts: Extrinsics) -> Bundle:
        """The observations, weighted and linearised."""
        errors = self.errors(mounts)
        weights = self.loss(errors).weights(errors)
        return Bundle(self.observations, weights, self.landmarks, self.poses(mounts), errors)

    def errors_and_slopes(self, mounts: Extrinsics) -> tuple[Array, Array]:
        """The errors (n, 2), and their Jacobians (n, 2, 8) by their camera's optics."""
        errors, skews = self._errors_and_skews(mounts)
        # Derivatives at the measured pixel would let the noise bias every focal length low.
        predicted = self.pixels + errors.clip(-_FURTHEST_PX, _FURTHEST_PX)
        slopes = self.optics.slopes(self.observers, predicted)
        slopes[:, :, READOUT] = skews
        return errors, slopes

    def refitted(self, mounts: Extrinsics) -> "Scene":
        """With each landmark fitted to the poses as they are."""
        scene, still = self, np.zeros((len(self.stamps), 6))
        for _ in range(2):
            steps = scene.bundle(mounts).landmark_steps(still)
            scene = replace(scene, landmarks=scene.landmarks.moved(steps))
        return scene

    def pruned(self, mounts: Extrinsics) -> "Scene":
        """Without the landmarks that do not stand still, or that stand behind the camera."""
        usual, own = self._track_variances(np.sum(self.errors(mounts) ** 2, axis=1))
        sigmas = self.bundle(mounts).inverse_depth_sigmas
        ahead = self.landmarks.inverse_depths > -_BEHIND_SIGMAS * sigmas
        return self.keep((ahead & (own < _WORST_TRACK**2 * usual))[self.observations.landmarks])

    def _errors_and_skews(self, mounts: Extrinsics) -> tuple[Array, Array]:
        """(n, 2) twice: the errors, and how they grow with each second of a shutter's readout."""
        errors = reprojection_errors(self.observations, self.landmarks, self.poses(mounts))
        later = self.poses(mounts, FLOW_STEP_S)
        change = reprojection_errors(self.observations, self.landmarks, later) - errors
        skews = change / FLOW_STEP_S * self.optics.rows(self.observers, self.pixels)[:, None]
        return errors + skews * self.optics.values[self.observers, READOUT, None], skews

    def _match_variances(self, squares: Array) -> Array:
        """Per axis, of each match, learnt for each pair of cameras.

        With one variance for all, the matches of a pair that is still misplaced would be rejected.
        """
        squares = squares[self.matched]
        pairs = self.observers * len(self.optics) + self.owners[self.observations.landmarks]
        _, pairs, counts = np.unique(pairs[self.matched], return_inverse=True, return_counts=True)
        variances = np.full(len(counts), _variance(squares))
        for pair in np.flatnonzero(counts >= _LEAST_MATCHES):
            variances[pair] = _variance(squares[pairs == pair])
        return variances[pairs]

    def _track_variances(self, squares: Array) -> tuple[Array, Array]:
        """(m,) twice: per axis, of each landmark's camera, and of its own track."""
        total, tracked = self.observations.total, ~self.matched
        owners = self.owners[self.observations.landmarks]
        usual = np.zeros(len(self.owners))
        for camera in np.unique(self.owners):
            usual[self.owners == camera] = _variance(squares[tracked & (owners == camera)])
        freedom = _TRACK_PRIOR + 2 * total(tracked) - 3
        return usual, (_TRACK_PRIOR * usual + total(squares * tracked)) / freedom


def _variance(squares: Array) -> float:
    """Per axis, from the median of squared lengths in the plane."""
    return float(np.median(squares)) / np.log(4) + _LEAST_NOISE_PX**2
