"""Landmarks, their observations, and the errors between the two."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.vectors import cross, unit

BEHIND_PX = 1e3
"""The reprojection error that is given to a landmark behind the camera."""


@dataclass(frozen=True)
class Observations:
    """Which view saw which landmark where, in the order of the landmarks.

    Attributes:
        views: (n,) rows of an array of camera poses.
        landmarks: (n,) ascending, with none left out.
        rays: (n, 3) in the camera's frame.
        gains: (n, 2, 3) the Jacobian of the pixel by the ray.
    """

    views: Indices
    landmarks: Indices
    rays: Array
    gains: Array

    def __len__(self) -> int:
        return len(self.views)

    def __getitem__(self, rows: Mask | Indices) -> "Observations":
        return Observations(*(column[rows] for column in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        """All of them, sorted by landmark; those of one landmark keep their order."""
        none = cls(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 3)), np.zeros((0, 2, 3)))
        rows = [vars(part).values() for part in (none, *parts)]
        whole = cls(*(np.concatenate(column) for column in zip(*rows, strict=True)))
        return whole[np.argsort(whole.landmarks, kind="stable")]

    @property
    def counts(self) -> Indices:
        """How often each landmark was seen."""
        return np.bincount(self.landmarks)

    @property
    def firsts(self) -> Indices:
        """Each landmark's first observation."""
        return np.flatnonzero(np.diff(self.landmarks, prepend=-1))

    def total(self, values: Array | Mask) -> Array:
        """The sum of values (n,) for each landmark."""
        return np.bincount(self.landmarks, values).astype(float)

    def keep(self, rows: Mask, least: int = 2) -> tuple["Observations", Mask]:
        """Keep these rows, but drop landmarks with fewer than `least`. Also which ones remain."""
        kept = np.bincount(self.landmarks, rows) >= least
        rows = rows & kept[self.landmarks]
        numbers = (np.cumsum(kept) - 1)[self.landmarks[rows]]
        return Observations(self.views[rows], numbers, self.rays[rows], self.gains[rows]), kept


@dataclass(frozen=True)
class Landmarks:
    """Points at `origins + directions / inverse_depths`, which may be as far as the horizon.

    Civera, Davison and Montiel, IEEE T-RO 24(5), 2008. The origins (m, 3) are not adjusted, the
    directions (m, 3) have length one, and the inverse depths (m,) may pass through zero.
    """

    origins: Array
    directions: Array
    inverse_depths: Array

    def __len__(self) -> int:
        return len(self.origins)

    def __getitem__(self, rows: Mask | Indices) -> "Landmarks":
        return Landmarks(self.origins[rows], self.directions[rows], self.inverse_depths[rows])

    @property
    def points(self) -> Array:
        """(m, 3); NaN for those at or beyond the horizon."""
        finite = np.where(self.inverse_depths > 0, self.inverse_depths, np.nan)
        return self.origins + self.directions / finite[:, None]

    def seen_from(self, positions: Array) -> Array:
        """Vectors (m, 3) from positions towards the landmarks, in units of their depths."""
        return self.directions + self.inverse_depths[:, None] * (self.origins - positions)

    def moved(self, steps: Array) -> "Landmarks":
        """After steps (m, 4) of the direction and the inverse depth."""
        directions = unit(self.directions + steps[:, :3])
        return Landmarks(self.origins, directions, self.inverse_depths + steps[:, 3])

    def carried(self, steps: Array, before: Array, after: Array, pose_steps: Array) -> "Landmarks":
        """As `moved` to first order, but each moves with an anchor pose (m, 4, 4) and its step.

        A step that bends the trajectory can move its far end by more than the landmarks' depths.
        With fixed origins, such a step would be far from linear.
        """
        angles, shifts = pose_steps[:, :3], pose_steps[:, 3:]
        ride = cross(angles, self.seen_from(before[:, :3, 3]))
        ride += self.inverse_depths[:, None] * shifts
        along = np.einsum("mi,mi->m", ride, self.directions)[:, None]
        own = self.moved(
            steps - np.c_[ride, 0 * along] + along * np.c_[self.directions, self.inverse_depths]
        )
        motions = after @ se3.inverse(before)
        rotations = motions[:, :3, :3]
        origins = se3.rotate(rotations, own.origins) + motions[:, :3, 3]
        return Landmarks(origins, se3.rotate(rotations, own.directions), own.inverse_depths)


def triangulate(observations: Observations, poses: Array) -> Landmarks:
    """Each landmark on the ray of its first observation, at the depth that best fits the others."""
    positions = poses[observations.views, :3, 3]
    rays = se3.rotate(poses[observations.views, :3, :3], observations.rays)
    origins, directions = positions[observations.firsts], rays[observations.firsts]
    miss = cross(rays, directions[observations.landmarks])
    baseline = cross(rays, positions - origins[observations.landmarks])
    strength = observations.total(np.einsum("ni,ni->n", baseline, baseline))
    agreement = observations.total(np.einsum("ni,ni->n", baseline, miss))
    floor = 1e-6 * strength.mean() + 1e-30 if len(strength) else 0.0
    return Landmarks(origins, directions, agreement / (strength + floor))


def reprojection_errors(observations: Observations, landmarks: Landmarks, poses: Array) -> Array:
    """(n, 2) pixels from where each landmark was seen to where it should have been."""
    errors = np.empty((len(observations), 2))
    _reproject(errors, *kernel_arguments(observations, landmarks, poses))
    return errors


def kernel_arguments(observations: Observations, landmarks: Landmarks, poses: Array) -> list[Any]:
    """The arrays that compiled loops take, each in the one layout they are compiled for."""
    arrays = (*vars(observations).values(), *vars(landmarks).values(), poses)
    return [each if each.flags.carray else each.copy() for each in arrays]


@compiled
def _reproject(
    errors: Array,
    views: Indices,
    seen: Indices,
    rays: Array,
    gains: Array,
    origins: Array,
    directions: Array,
    inverse_depths: Array,
    poses: Array,
) -> None:
    for n in range(len(views)):
        v, m = views[n], seen[n]
        x = directions[m, 0] + inverse_depths[m] * (origins[m, 0] - poses[v, 0, 3])
        y = directions[m, 1] + inverse_depths[m] * (origins[m, 1] - poses[v, 1, 3])
        z = directions[m, 2] + inverse_depths[m] * (origins[m, 2] - poses[v, 2, 3])
        length = np.sqrt(x * x + y * y + z * z)
        ahead = across = down = 0.0
        for axis in range(3):
            local = (poses[v, 0, axis] * x + poses[v, 1, axis] * y + poses[v, 2, axis] * z) / length
            ahead += rays[n, axis] * local
            across += gains[n, 0, axis] * local
            down += gains[n, 1, axis] * local
        errors[n, 0] = across if ahead > 0 else BEHIND_PX
        errors[n, 1] = down if ahead > 0 else 0.0
