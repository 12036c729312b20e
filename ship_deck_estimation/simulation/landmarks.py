"""What the vision stage would track, without rendering: patches and lines, projected with noise.

They pass through the true lens and shutter and back through the given lens. Cargo and loads hide
them. Unlike real ones they never creep or slip, and none is recognised on a second visit.
"""

import itertools

import numpy as np

from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.simulation.crane_rig import CraneRig
from ship_deck_estimation.simulation.deck_scene import BeamTarget, DeckScene
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import Seaway
from ship_deck_estimation.vision.features import Features

_PATCHES, _LINES = 60, 24
_NOISE_PX, _MARGIN_PX = 0.04, 12
_HALF_LINE = 0.15  # of the distance
_REFILL_S, _LONGEST_GAP_S = 0.25, 0.7
_HIDDEN_M = 0.05
# A patch is kept near each of four places (rad) around the beam.
_RING = np.radians(1.4) * np.array([[1.0, 1, 0], [1, -1, 0], [-1, 1, 0], [-1, -1, 0]])
_NEAR_COSINE = np.cos(np.radians(1.0))


class LandmarkCamera:
    """Images' true times go in, in order."""

    def __init__(self, scenario: Scenario, seaway: Seaway, rig: CraneRig, scene: DeckScene) -> None:
        self._scenario, self._seaway, self._rig, self._scene = scenario, seaway, rig, scene
        self._rng, self._ids = scenario.random("landmarks"), itertools.count()
        self._size = np.array([rig.camera.width, rig.camera.height])
        self._ring = unit(rig.given_poses()[0][:3, 0] + _RING)
        self._seen_t, self._refilled_t = -np.inf, -np.inf
        # Two ends (N, 2, 3) in the deck frame, which are one point for a patch.
        self._ends: Array = np.zeros((0, 2, 3))
        self._numbers: Indices = np.zeros(0, int)

    def observe(self, t: float, stamp: float) -> Features | None:
        """None where nothing of the vessel is in view."""
        times = t + self._rig.faults.readout_s * np.array([-0.5, 0.0, 0.5])
        T_deck_camera = self._seaway.over_deck(self._rig.T_tip_camera, times)
        if t > self._seen_t + _LONGEST_GAP_S:
            self._keep(np.zeros(len(self._ends), bool))
        if not len(self._ends) or t > self._refilled_t + _REFILL_S:
            self._refill(t, T_deck_camera[1])

        pixels = self._project(self._ends.reshape(-1, 3), se3.inverse(T_deck_camera))
        inside = (np.abs(pixels - self._size / 2) < self._size / 2 - _MARGIN_PX).all(axis=1)
        offsets = self._ends.reshape(-1, 3) - T_deck_camera[1, :3, 3]
        ranges = self._scene.cast(t, T_deck_camera[1, :3, 3], unit(offsets))[0]
        unoccluded = np.abs(ranges - np.linalg.norm(offsets, axis=1)) < _HIDDEN_M
        visible = (inside & unoccluded).reshape(-1, 2).all(axis=1)
        self._keep(visible)
        if not visible.any():
            return None
        self._seen_t, is_line = t, (self._ends[:, 1] != self._ends[:, 0]).any(axis=1)
        pixels = pixels.reshape(-1, 2, 2)[visible]
        pixels += self._rng.normal(0, _NOISE_PX, pixels.shape)
        ids, lines = self._numbers[~is_line], pixels[is_line & (t == self._refilled_t)]
        covariances = np.tile(_NOISE_PX**2 * np.eye(2), (len(ids), 1, 1))
        sigmas, camera = np.full((len(lines), 2), _NOISE_PX), self._rig.given_camera
        return Features(stamp, camera, ids, pixels[~is_line, 0], covariances, lines, sigmas)

    def _keep(self, kept: Mask) -> None:
        self._ends, self._numbers = self._ends[kept], self._numbers[kept]

    def _project(self, points: Array, T_camera_deck: Array) -> Array:
        """Pixels (N, 2), each by the pose of its own row: between the top's and the bottom's."""
        top, middle, bottom = (points @ T[:3, :3].T + T[:3, 3] for T in T_camera_deck)
        rows = self._rig.camera.pixels(middle)[:, 1:] / (self._size[1] - 1) - 0.5
        return self._rig.camera.pixels(middle + np.nan_to_num(rows) * (bottom - top))

    def _refill(self, t: float, T_deck_camera: Array) -> None:
        """Patches on the deck and on cargo, four of them around the beam; and lines on the deck."""
        self._refilled_t, rng, count = t, self._rng, _PATCHES + _LINES
        rays = self._rig.camera.rays(rng.uniform(0, self._size, (count, 2)))
        rays[: len(_RING)] = self._ring
        rays = np.nan_to_num(rays, nan=1.0) @ T_deck_camera[:3, :3].T
        ranges, surfaces = self._scene.cast(t, T_deck_camera[:3, 3], rays)
        ranges = np.where(surfaces <= BeamTarget.CARGO, ranges, np.nan)
        points = T_deck_camera[:3, 3] + ranges[:, None] * rays

        is_line = (self._ends[:, 1] != self._ends[:, 0]).any(axis=1)
        cosines = unit(self._ends[~is_line, 0] - T_deck_camera[:3, 3]) @ rays[: len(_RING)].T
        ranges[: len(_RING)][cosines.max(axis=0, initial=0.0) > _NEAR_COSINE] = np.nan
        ringed = int(np.isfinite(ranges[: len(_RING)]).sum())
        surplus = max(len(cosines) + ringed - _PATCHES, 0)
        far = np.flatnonzero(~is_line)[cosines.max(axis=1) < _NEAR_COSINE]
        kept = ~np.isin(np.arange(len(is_line)), far[len(far) - surplus :])
        self._keep(kept)
        is_line = is_line[kept]
        patches = points[:_PATCHES][np.isfinite(ranges[:_PATCHES])]
        patches = patches[: max(_PATCHES - np.count_nonzero(~is_line), 0)]
        on_deck = _PATCHES + np.flatnonzero(surfaces[_PATCHES:] == BeamTarget.DECK)
        on_deck = on_deck[: _LINES - np.count_nonzero(is_line)]
        scatter = rng.normal(0, np.radians(self._scenario.line_scatter_deg), len(on_deck))
        yaw = np.pi / 2 * (np.arange(len(on_deck)) + rng.integers(2)) + scatter
        half = np.column_stack([np.cos(yaw), np.sin(yaw), 0 * yaw])
        half *= _HALF_LINE * ranges[on_deck, None]
        lines = np.stack([points[on_deck] - half, points[on_deck] + half], axis=1)
        new = np.concatenate([np.stack([patches, patches], axis=1), lines])
        self._ends = np.concatenate([self._ends, new])
        self._numbers = np.append(self._numbers, np.fromiter(self._ids, int, len(new)))
