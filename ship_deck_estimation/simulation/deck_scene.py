"""What stands on the deck and hangs over it, as the camera and the lidar meet it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.simulation import deck_paint
from ship_deck_estimation.simulation.crane_rig import CraneRig
from ship_deck_estimation.simulation.renderer import Face, Texture
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import Seaway, pose

_SQUARE = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
_CUBE = np.array([[x, y, z] for x, y in _SQUARE for z in (-1, 1)])
# The axes of a box's lid and four walls, z outward. A wall's y is upright, like its ribs.
_R_BOX_FACES = so3.from_roll_pitch_yaw(
    np.pi / 2 * np.array([[0, 0, 0], [1, 0, 0], [1, 0, 1], [1, 0, 2], [1, 0, 3]])
).round()
_FREEBOARD_M = 3.0
_LOAD_PERIOD_S = 8.5
_LOAD_SWING_M = 1.9


@dataclass(frozen=True)
class _Box:
    """A box about its centre. `T_deck_box` is (4, 4), or (N, 4, 4) for N instants."""

    T_deck_box: Array
    half_size: Array
    brightness: float

    def ranges(self, T_deck_beam: Array) -> Array:
        """(N,) how far each beam runs along its x axis to the box; infinite where it misses."""
        T_box_beam = se3.inverse(self.T_deck_box) @ T_deck_beam
        start, direction = T_box_beam[:, :3, 3], T_box_beam[:, :3, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            middle, reach = -start / direction, self.half_size / np.abs(direction)
            entry, leave = np.nanmax(middle - reach, axis=1), np.nanmin(middle + reach, axis=1)
        return np.where((entry > 0) & (entry <= leave), entry, np.inf)

    def faces(self, T_camera_deck: Array, sun: Array, steel: Texture) -> Iterator[Face]:
        """Those that the camera sees, lit from the direction `sun` (3,) in the deck's axes."""
        halves = self.half_size @ np.abs(_R_BOX_FACES)
        T_deck_faces = self.T_deck_box @ se3.from_parts(
            _R_BOX_FACES, _R_BOX_FACES[..., 2] * halves[:, 2:]
        )
        for T_deck_face, half in zip(T_deck_faces, halves, strict=True):
            T_camera_face = T_camera_deck @ T_deck_face
            if T_camera_face[:3, 2] @ T_camera_face[:3, 3] < 0:
                lit = 0.55 + 0.55 * max(T_deck_face[:3, 2] @ sun, 0.0)
                yield Face(T_camera_face, _SQUARE * half[:2], steel, self.brightness * lit)

    def shadow(self, sun: Array) -> Array:
        """The outline (N, 2) of its shadow on the deck."""
        corners = (_CUBE * self.half_size) @ self.T_deck_box[:3, :3].T + self.T_deck_box[:3, 3]
        fallen = corners[:, :2] - corners[:, 2:] * sun[:2] / sun[2]
        return cv2.convexHull(fallen.astype(np.float32))[:, 0].astype(float)


class DeckScene:
    """The deck with its bulwarks and cargo, the crane's load, the sun and the sea."""

    def __init__(self, scenario: Scenario, seaway: Seaway, rig: CraneRig) -> None:
        self._scenario, self._seaway, self._rig = scenario, seaway, rig
        rng = scenario.random("scene")
        bearing = so3.from_roll_pitch_yaw((0, -rng.uniform(0.8, 1.1), rng.uniform(0, 2 * np.pi)))
        self._sun = bearing[:, 0]
        self._load_phase = rng.uniform(-0.5, 0.5)
        self._half_size = np.array(deck_paint.HALF_SIZES_M[scenario.deck])
        self._bulwarks: list[_Box] = []
        self._cargo: list[_Box] = []
        if scenario.deck == "cargo":
            length, breadth = self._half_size
            wall = np.array([length, 0.08, 0.55])
            self._bulwarks = [_Box(pose((0, y, 0.55)), wall, 0.5) for y in (-breadth, breadth)]
            self._stow(rng)

    def ranges(self, t: Array) -> Array:
        """(N,) the lidar's true readings; infinite where the beam meets only water."""
        T_deck_beam = self._T_deck_beam(t)
        to_deck, spots = _beam_on_deck(T_deck_beam)
        on_deck = (to_deck > 0) & (np.abs(spots) < self._half_size).all(axis=1)
        boxes = self._bulwarks + self._cargo + self._hanging(t)[:1]
        hits = [np.where(on_deck, to_deck, np.inf), *(box.ranges(T_deck_beam) for box in boxes)]
        return np.min(hits, axis=0)

    def faces(self, t: float) -> Iterator[Face]:
        """All that the camera may see, nearest first."""
        deck, steel, water = self._textures
        now = np.asarray(t)
        T_world_deck = self._seaway.deck(now)
        T_camera_world = se3.inverse(self._seaway.crane_tip(now) @ self._rig.T_tip_camera)
        T_camera_deck = T_camera_world @ T_world_deck
        sun = self._sun @ T_world_deck[:3, :3]
        eye = se3.inverse(T_camera_deck)[:2, 3]
        cargo = sorted(self._cargo, key=lambda box: np.hypot(*(box.T_deck_box[:2, 3] - eye)))
        boxes = self._hanging(now)[::-1] + cargo + self._bulwarks
        for box in boxes:
            yield from box.faces(T_camera_deck, sun, steel)
        for box in boxes:
            yield Face(T_camera_deck, box.shadow(sun), steel, brightness=0.0, opacity=0.42)
        yield Face(T_camera_deck, _SQUARE * self._half_size, deck)
        # Two trains of waves cross, so the water changes as well as drifts.
        for heading, speed, opacity in ((0.4, 1.3, 0.5), (1.5, 0.8, 1.0)):
            drift = speed * t % (water.columns * water.texel_m)
            T_world_water = pose((0, 0, -_FREEBOARD_M), (0, 0, heading)) @ pose((drift, 0, 0))
            yield Face(T_camera_world @ T_world_water, 1000 * _SQUARE, water, opacity=opacity)

    @cached_property
    def _textures(self) -> tuple[Texture, Texture, Texture]:
        water = deck_paint.water_texture(self._scenario.random("water"))
        return deck_paint.deck_texture(self._scenario), deck_paint.corrugated_texture(), water

    def _T_deck_beam(self, t: Array) -> Array:
        T_world_beam = self._seaway.crane_tip(t) @ self._rig.T_tip_lidar
        return se3.inverse(self._seaway.deck(t)) @ T_world_beam

    def _hanging(self, t: Array) -> list[_Box]:
        """The load and its wire. At one end of each swing it is in the beam, for two seconds."""
        if not self._scenario.load:
            return []
        T_world_beam = self._seaway.crane_tip(t) @ self._rig.T_tip_lidar
        phase = 2 * np.pi * t / _LOAD_PERIOD_S + self._load_phase
        reach = 0.5 * self._scenario.height_m
        in_beam = [reach + 0 * t, _LOAD_SWING_M * (1 + np.cos(phase)), 0.25 * np.sin(phase)]
        centre = (T_world_beam @ pose(np.stack(in_beam, axis=-1)))[..., :3, 3]
        tilt_and_spin = np.stack([0.1 * np.cos(phase), 0.05 * np.sin(phase), 0.13 * t], axis=-1)
        T_deck_load = se3.inverse(self._seaway.deck(t)) @ pose(centre, tilt_and_spin)
        return [
            _Box(T_deck_load, np.array([0.65, 0.55, 0.4]), 0.65),
            _Box(T_deck_load @ pose((0, 0, 6.4)), np.array([0.02, 0.02, 6.0]), 0.08),
        ]

    def _stow(self, rng: np.random.Generator) -> None:
        """Stand containers apart from each other, from the board and from the beam's path."""
        scenario = self._scenario
        T_deck_beam = self._T_deck_beam(np.arange(0.0, 60.0, 0.25))
        spots = _beam_on_deck(T_deck_beam)[1]
        if scenario.cargo_in_beam:
            early = spots[:80]
            spot = early[np.linalg.norm(early - early[0], axis=1).argmax()]
            self._cargo.append(_Box(pose((*spot, 0.6)), np.array([0.7, 0.7, 0.6]), 0.6))
        # The beam slants, so it must be clear at the containers' height too.
        lifted = _beam_on_deck(pose((0, 0, -2.6)) @ T_deck_beam)[1]
        taken = np.column_stack([np.vstack([spots, lifted]), np.full(2 * len(spots), 0.3)])
        taken = np.vstack([taken, (0.0, 0.0, 3.5 if scenario.board else 1.0)])
        wanted = len(self._cargo) + scenario.containers
        for _ in range(50 * scenario.containers):
            half = rng.uniform((0.9, 0.8, 0.5), (1.7, 1.2, 1.3))
            radius = np.hypot(*half[:2])
            room = np.array([11.0, self._half_size[1] - radius])
            place = rng.uniform(-room, room)
            yaw = rng.uniform(0.05, 1.5) * (rng.random() < scenario.askew)
            free = (np.linalg.norm(taken[:, :2] - place, axis=1) > taken[:, 2] + radius).all()
            if free and len(self._cargo) < wanted:
                T_deck_box = pose((*place, half[2]), (0, 0, yaw))
                self._cargo.append(_Box(T_deck_box, half, rng.uniform(0.4, 0.7)))
                taken = np.vstack([taken, (*place, radius)])


def _beam_on_deck(T_deck_beam: Array) -> tuple[Array, Array]:
    """The beams' lengths (N,) to the deck's plane, and the spots (N, 2) that they meet."""
    start, direction = T_deck_beam[:, :3, 3], T_deck_beam[:, :3, 0]
    lengths = -start[:, 2] / direction[:, 2]
    return lengths, start[:, :2] + lengths[:, None] * direction[:, :2]
