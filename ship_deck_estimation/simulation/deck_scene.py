"""What stands on the deck and hangs over it, as the camera and the lidar meet it."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import cv2
import numpy as np

from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.simulation import deck_paint
from ship_deck_estimation.simulation.boxes import SQUARE, Box, nearest_first, sunlight
from ship_deck_estimation.simulation.deck_layout import DeckLayout, beam_on_deck
from ship_deck_estimation.simulation.renderer import Face, Texture, middle_pose
from ship_deck_estimation.simulation.seaway import pose

_FREEBOARD_M = 3.0
_SEA_REACH_M = 100.0


class BeamTarget(IntEnum):
    """What the beam rests on. The bulwarks, the hull's side and a platform count as cargo."""

    DECK = 0
    CARGO = 1
    LOAD = 2
    SEA = 3
    NOTHING = 4
    CREW = 5


class DeckScene(DeckLayout):
    """Casts beams into the layout, and gives the faces that a camera sees of it."""

    def beam(self, t: Array) -> tuple[Array, Indices]:
        """The beam's length (N,), infinite where it meets nothing, and its `BeamTarget` (N,)."""
        T_world_beam = self._seaway.crane_tip(t) @ self._rig.mount("lidar", t)
        return self._intersect(t, se3.inverse(self._seaway.deck(t)) @ T_world_beam, T_world_beam)

    def cast(
        self, t: float, origin: Array, rays: Array, fixed: bool = False
    ) -> tuple[Array, Indices]:
        """As `beam`, for unit rays (N, 3) from an origin (3,) in the deck frame at one time.

        With `fixed` they pass through the crew and the crane's load.
        """
        T_deck_ray, now = np.zeros((len(rays), 4, 4)), np.array([t])
        T_deck_ray[:, :3, 0], T_deck_ray[:, :, 3] = rays, (*origin, 1.0)
        return self._intersect(now, T_deck_ray, self._seaway.deck(now) @ T_deck_ray, fixed)

    def _intersect(
        self, t: Array, T_deck_beam: Array, T_world_beam: Array, fixed: bool = False
    ) -> tuple[Array, Indices]:
        # The deck is convex, so a beam has reached it when it has passed the plane of every strip.
        to_deck = beam_on_deck(se3.inverse(self._T_deck_strips)[:, None] @ T_deck_beam)[0].max(0)
        spots = T_deck_beam[:, :2, 3] + to_deck[:, None] * T_deck_beam[:, :2, 0]
        on_deck = (to_deck > 0) & (np.abs(spots) < self.half_size).all(axis=1)
        to_sea = beam_on_deck(T_world_beam, self._waves(t).sum(axis=-1) - _FREEBOARD_M)[0]
        on_sea = ~on_deck & (to_sea > 0) & (to_sea < _SEA_REACH_M)
        boxes = [(BeamTarget.CARGO, box) for box in self._bulwarks + self._cargo]
        if self._seaway.lift:
            top = pose((0, 0, self.deck_z(self.half_size[1]) - 10.001))
            boxes.append((BeamTarget.CARGO, Box(top, np.array([*self.half_size, 10.0]), 0.0)))
        if not fixed:
            boxes += [(BeamTarget.LOAD, box) for box, _ in self._loads(t)]
            boxes += [(BeamTarget.CREW, box) for box in self._crew(t)]
        hits = [
            (BeamTarget.NOTHING, np.full(len(T_deck_beam), np.inf)),
            (BeamTarget.DECK, np.where(on_deck, to_deck, np.inf)),
            (BeamTarget.SEA, np.where(on_sea, to_sea, np.inf)),
            *((surface, box.ranges(T_deck_beam)) for surface, box in boxes),
        ]
        surfaces, ranges = map(np.array, zip(*hits, strict=True))
        return ranges.min(axis=0), surfaces[ranges.argmin(axis=0)]

    def views(self, t: Array) -> Iterator[Iterator[Face]]:
        """The faces, nearest first, at each time (N,), or at each shutter's three (N, 3)."""
        T_world_deck = self._seaway.deck(t)
        T_camera_world = se3.inverse(self._seaway.crane_tip(t) @ self._rig.T_tip_camera)
        moving = [box for load, wire in self._loads(t) for box in (wire, load)] + self._crew(t)
        # Two trains of waves cross, so the water changes as well as drifts.
        T_world_waters = [
            pose((0, 0, -_FREEBOARD_M), (0, 0, heading)) @ pose(np.multiply.outer(t, (speed, 0, 0)))
            for heading, speed in ((0.4, 1.3), (1.5, 0.8))
        ]
        for n in range(len(t)):
            boxes = [replace(box, T_deck_box=box.T_deck_box[n]) for box in moving]
            T_camera_waters = [T_camera_world[n] @ each[n] for each in T_world_waters]
            yield self._faces(T_camera_world[n], T_world_deck[n], boxes, T_camera_waters)

    def _faces(
        self, T_camera_world: Array, T_world_deck: Array, moving: list[Box], waters: list[Array]
    ) -> Iterator[Face]:
        deck, steel, water = self._textures
        T_camera_deck = T_camera_world @ T_world_deck
        sun = self._sun @ middle_pose(T_world_deck)[:3, :3]
        eye = se3.inverse(middle_pose(T_camera_deck))[:3, 3]
        boxes = nearest_first(moving + self._cargo + self._bulwarks, eye)
        for box in boxes:
            yield from box.faces(
                T_camera_deck, sun, steel, self._helideck if box.helideck else steel
            )
        if self._seaway.lift:
            yield from self._hull(T_camera_deck, middle_pose(T_world_deck), sun)
        for box in boxes:
            y = middle_pose(box.T_deck_box)[1, 3]
            T_deck_floor = self._T_deck_strips[np.searchsorted(self._strip_edges[1:, 0], y)]
            if len(shadow := self._on_deck(box.shadow(sun, T_deck_floor))):
                yield Face(
                    T_camera_deck @ T_deck_floor, shadow, steel, brightness=0.0, opacity=0.42
                )
        for k, T_deck_strip in enumerate(self._T_deck_strips):
            # A strip begins under the one before it, or the sea would show through their seam.
            edges = self._strip_edges[k] - (self._strip_m / 2 * (k > 0), 0)
            outline = SQUARE * self.half_size
            outline[:, 1] = np.repeat(edges, 2) / T_deck_strip[1, 1]
            yield Face(T_camera_deck @ T_deck_strip, outline, deck)
        for T_camera_water, opacity in zip(waters, (0.5, 1.0), strict=True):
            below = se3.inverse(middle_pose(T_camera_water))[:2, 3]
            yield Face(T_camera_water, below + 1000 * SQUARE, water, opacity=opacity)

    @cached_property
    def _textures(self) -> tuple[Texture, Texture, Texture]:
        scenario = self._scenario
        steel = deck_paint.corrugated_texture(scenario.random("rust") if scenario.lift else None)
        water = deck_paint.water_texture(scenario.random("water"))
        return deck_paint.deck_texture(scenario), steel, water

    @cached_property
    def _plating(self) -> Texture:
        return deck_paint.plating_texture(self._scenario.random("plating"))

    @cached_property
    def _helideck(self) -> Texture:
        return deck_paint.helideck_texture(self._scenario.random("platform"))

    def _on_deck(self, shadow: Array) -> Array:
        """A shadow's outline (N, 2), cut off at the hull's side where that is drawn."""
        if not self._seaway.lift or (np.abs(shadow) < self.half_size).all():
            return shadow
        deck = (SQUARE * self.half_size).astype(np.float32)
        area, overlap = cv2.intersectConvexConvex(shadow.astype(np.float32), deck)
        return cv2.convexHull(overlap)[:, 0].astype(float) if area > 1e-3 else shadow[:0]

    def _hull(self, T_camera_deck: Array, T_world_deck: Array, sun: Array) -> Iterator[Face]:
        """The hull's sides that the camera sees, from the deck down to the water."""
        edge_z = self.deck_z(self.half_size[1])
        for side in range(4):
            half_length, out = np.roll(self.half_size, side)
            facing = pose((0, 0, 0), (0, 0, side * np.pi / 2))
            T_deck_face = facing @ pose((0, -out, edge_z), (np.pi / 2, 0, 0))
            seen = middle_pose(T_camera_deck) @ T_deck_face
            if seen[:3, 2] @ seen[:3, 3] < 0:
                along, upward, _, height = T_world_deck[2] @ T_deck_face
                outline = SQUARE * (half_length, 0.0)
                depths = (_FREEBOARD_M + height + along * outline[:2, 0]) / upward
                outline[:2, 1] = -np.maximum(depths, 0.01)
                lit = sunlight(T_deck_face[:3, 2], sun)
                yield Face(T_camera_deck @ T_deck_face, outline, self._plating, lit)
