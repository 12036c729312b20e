"""One stretch of the trip: the body's trajectory, the landmarks, and who saw them when."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from calibration_nodes.odometry.bundle import Bundle
from calibration_nodes.odometry.landmarks import (
    Landmarks,
    Sightings,
    reprojection_errors,
    triangulate,
)
from calibration_nodes.odometry.rays import rays_and_gains
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig.gyro_term import GYRO_PARAMETERS, GyroTerm
from calibration_nodes.rig.mounts import Mounts
from calibration_nodes.rig.odometry_term import NavigationTerm
from calibration_nodes.rig.optics import READOUT, Optics
from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask

_LEAST_SIGHTINGS = 5
_LEAST_NOISE_PX = 0.02
_TRACK_PRIOR = 4.0  # degrees of freedom that the camera's usual noise counts for in a track's own
_ROBUST_VARIANCES = 8.0  # a sighting this many variances off has half the weight
_INDEPENDENT_SIGHTINGS = 4.0
_WORST_TRACK = 3.0  # times the usual noise
_BEHIND_SIGMAS = 3.0
_FLOW_STEP_S = 1e-4
_FURTHEST_PX = 10.0


@dataclass(frozen=True)
class Scene:
    """A view is one image. The views come camera by camera, each with all its images in order.

    Attributes:
        cameras: (v,) which camera took each view.
        stamps: (v,) when, on that camera's clock.
        matched: (n,) whether a sighting is of a landmark that another track found.
        owners: (m,) the camera whose track each landmark is.
        tracks: (m,) that track's number.
        optics: The lenses that the sightings' rays come from, and the shutters.
    """

    body: PoseSpline
    cameras: Indices
    stamps: Array
    sightings: Sightings
    matched: Mask
    landmarks: Landmarks
    owners: Indices
    tracks: Indices
    odometry: NavigationTerm | None = None
    gyro: GyroTerm | None = None
    optics: Optics = field(default_factory=Optics.exact)

    @classmethod
    def of_tracks(
        cls, body: PoseSpline, mounts: Mounts, lenses: Sequence[Camera], tracks: Sequence[Tracks]
    ) -> "Scene":
        """Every track that the trajectory covers, triangulated."""
        cameras = np.repeat(np.arange(len(tracks)), [len(each.times) for each in tracks])
        owners = np.repeat(np.arange(len(tracks)), [len(each.births) for each in tracks])
        stamps = np.concatenate([each.times for each in tracks])
        columns = [
            (
                each.images + np.searchsorted(cameras, camera),
                each.tracks + np.searchsorted(owners, camera),
                *rays_and_gains(lenses[camera], each.pixels),
            )
            for camera, each in enumerate(tracks)
        ]
        sightings = Sightings(*(np.concatenate(column) for column in zip(*columns, strict=True)))
        usable = body.covers(stamps + mounts.offsets_s[cameras])[sightings.views]
        usable &= np.isfinite(sightings.gains).all(axis=(1, 2))
        sightings, kept = sightings.keep(usable, _LEAST_SIGHTINGS)
        landmarks = triangulate(sightings, mounts.camera_poses(body, cameras, stamps))
        numbers = np.concatenate([np.arange(len(each.births)) for each in tracks])
        matched = np.zeros(len(sightings), bool)
        rows = np.flatnonzero(kept)
        parts = cameras, stamps, sightings, matched, landmarks, owners[rows], numbers[rows]
        return cls(body, *parts, optics=Optics.exact(lenses))

    @property
    def size(self) -> int:
        """The number of parameters of its own, without the landmarks."""
        return self.body.size + (GYRO_PARAMETERS if self.gyro else 0)

    def poses(self, mounts: Mounts) -> Array:
        """(v, 4, 4) `T_world_camera`."""
        return mounts.camera_poses(self.body, self.cameras, self.stamps)

    def errors(self, mounts: Mounts) -> Array:
        """(n, 2) in pixels."""
        return self._errors_and_skews(mounts)[0]

    @cached_property
    def observers(self) -> Indices:
        """(n,) the camera of each sighting."""
        return self.cameras[self.sightings.views]

    @cached_property
    def pixels(self) -> Array:
        """(n, 2) of each sighting."""
        return self.optics.pixels(self.observers, self.sightings.rays)

    def through(self, optics: Optics) -> "Scene":
        """The same pixels, seen through other lenses."""
        if optics is self.optics:
            return self
        rays, gains = optics.rays_and_gains(self.observers, self.pixels)
        sightings = replace(self.sightings, rays=rays, gains=gains)
        return replace(self, sightings=sightings, optics=optics)

    def keep(self, rows: Mask) -> "Scene":
        """With only these sightings (n,), and the landmarks that enough of them remain for."""
        sightings, kept = self.sightings.keep(rows, _LEAST_SIGHTINGS)
        return replace(
            self,
            sightings=sightings,
            matched=self.matched[rows & kept[self.sightings.landmarks]],
            landmarks=self.landmarks[kept],
            owners=self.owners[kept],
            tracks=self.tracks[kept],
        )

    def with_matches(self, matches: Sightings) -> "Scene":
        """With these sightings in place of the earlier matches."""
        tracked = [column[~self.matched] for column in vars(self.sightings).values()]
        columns = [
            np.concatenate(pair) for pair in zip(tracked, vars(matches).values(), strict=True)
        ]
        order = np.argsort(columns[1], kind="stable")
        sightings = Sightings(*(column[order] for column in columns))
        return replace(self, sightings=sightings, matched=order >= len(tracked[0]))

    def scaled(self, factor: float) -> "Scene":
        """In a unit of length that is smaller by this factor."""
        controls = self.body.controls.copy()
        controls[:, :3, 3] *= factor
        old = self.landmarks
        landmarks = Landmarks(factor * old.origins, old.directions, old.inverse_depths / factor)
        return replace(self, body=replace(self.body, controls=controls), landmarks=landmarks)

    def weights(self, errors: Array) -> Array:
        """(n,) inverse variances, learnt for each camera, each track and each sighting.

        Water, clouds and vessels under way fit badly along their whole track, and weigh little.
        """
        squares = np.einsum("ni,ni->n", errors, errors)
        seen = self.sightings.landmarks
        variances = self._track_variances(squares)[1][seen]
        counts = self.sightings.total(~self.matched)[seen]
        if self.matched.any():
            variances[self.matched] += _variance(squares[self.matched])
            counts[self.matched] = self.sightings.total(self.matched)[seen[self.matched]]
        repetition = 1 + counts / _INDEPENDENT_SIGHTINGS
        return 1 / (variances + squares / _ROBUST_VARIANCES) / repetition

    def bundle(self, mounts: Mounts) -> Bundle:
        """The sightings, weighted and linearised."""
        errors = self.errors(mounts)
        return Bundle(
            self.sightings, self.weights(errors), self.landmarks, self.poses(mounts), errors
        )

    def errors_and_slopes(self, mounts: Mounts) -> tuple[Array, Array]:
        """The errors (n, 2), and how they change (n, 2, 8) with their camera's optics."""
        errors, skews = self._errors_and_skews(mounts)
        if self.optics.held:
            return errors, np.zeros((len(errors), 2, 0))
        # At the measured pixel instead, the noise itself would pull every focal length down.
        predicted = self.pixels + errors.clip(-_FURTHEST_PX, _FURTHEST_PX)
        slopes = self.optics.slopes(self.observers, predicted)
        slopes[:, :, READOUT] = skews
        return errors, slopes

    def settled(self, mounts: Mounts) -> "Scene":
        """With each landmark fitted to the poses as they are."""
        scene, still = self, np.zeros((len(self.stamps), 6))
        for _ in range(2):
            steps = scene.bundle(mounts).landmark_steps(still)
            scene = replace(scene, landmarks=scene.landmarks.moved(steps))
        return scene

    def pruned(self, mounts: Mounts) -> "Scene":
        """Without the landmarks that do not stand still, or that stand behind the camera."""
        usual, own = self._track_variances(np.sum(self.errors(mounts) ** 2, axis=1))
        sigmas = self.bundle(mounts).inverse_depth_sigmas
        ahead = self.landmarks.inverse_depths > -_BEHIND_SIGMAS * sigmas
        return self.keep((ahead & (own < _WORST_TRACK**2 * usual))[self.sightings.landmarks])

    def _errors_and_skews(self, mounts: Mounts) -> tuple[Array, Array]:
        """(n, 2) twice: the errors, and how they grow with each second of a shutter's readout."""
        errors = reprojection_errors(self.sightings, self.landmarks, self.poses(mounts))
        if self.optics.held:
            return errors, errors[:0]
        later = mounts.camera_poses(self.body, self.cameras, self.stamps + _FLOW_STEP_S)
        flow = (reprojection_errors(self.sightings, self.landmarks, later) - errors) / _FLOW_STEP_S
        skews = flow * self.optics.rows(self.observers, self.pixels)[:, None]
        return errors + skews * self.optics.values[self.observers, READOUT, None], skews

    def _track_variances(self, squares: Array) -> tuple[Array, Array]:
        """(m,) twice: per axis, of each landmark's camera, and of its own track."""
        total, tracked = self.sightings.total, ~self.matched
        owners = self.owners[self.sightings.landmarks]
        usual = np.zeros(len(self.owners))
        for camera in np.unique(self.owners):
            usual[self.owners == camera] = _variance(squares[tracked & (owners == camera)])
        freedom = _TRACK_PRIOR + 2 * total(tracked) - 3
        return usual, (_TRACK_PRIOR * usual + total(squares * tracked)) / freedom


def _variance(squares: Array) -> float:
    """Per axis, from the median of squared lengths in the plane."""
    return float(np.median(squares)) / np.log(4) + _LEAST_NOISE_PX**2
