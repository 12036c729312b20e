"""What stands on the deck and hangs over it, as the camera and the lidar meet it."""

from collections.abc import Iterator
from enum import IntEnum
from functools import cached_property

import cv2
import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.simulation import deck_paint
from ship_deck_estimation.simulation.boxes import SQUARE, Box, nearest_first, sunlight
from ship_deck_estimation.simulation.crane_rig import CraneRig
from ship_deck_estimation.simulation.lift import Lift, ramp
from ship_deck_estimation.simulation.renderer import Face, Texture, middle_pose
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import Oscillation, Seaway, pose

_FREEBOARD_M = 3.0
_WAVE_HEIGHT_RMS_M = np.array([0.35, 0.08])
_WAVE_PERIODS_S = np.array([7.0, 1.5])
_LIDAR_REACH_M = 100.0
_LOAD_PERIOD_S = 8.5
_LOAD_SWING_M = 1.9
_LOAD_HALF_M = np.array([0.65, 0.55, 0.4])
_LOAD_ASIDE_M = 2.2
_CONTAINER_HALF_M = np.array([3.03, 1.22, 1.3])


class BeamTarget(IntEnum):
    """What the beam rests on. The bulwarks and the hull's side count as cargo."""

    DECK = 0
    CARGO = 1
    LOAD = 2
    SEA = 3
    NOTHING = 4


class DeckScene:
    """The deck with its bulwarks and cargo, the crane's load, the sun and the sea."""

    def __init__(self, scenario: Scenario, seaway: Seaway, rig: CraneRig) -> None:
        self._scenario, self._seaway, self._rig = scenario, seaway, rig
        rng = scenario.random("scene")
        bearing = so3.from_roll_pitch_yaw((0, -rng.uniform(0.8, 1.1), rng.uniform(0, 2 * np.pi)))
        self._sun = bearing[:, 0]
        self._load_phase = rng.uniform(-0.5, 0.5)
        self._waves = Oscillation.draw(
            scenario.random("waves"), scenario.sea * _WAVE_HEIGHT_RMS_M, _WAVE_PERIODS_S
        )
        self._half_size = np.array(deck_paint.HALF_SIZES_M[scenario.deck])
        self._bulwarks: list[Box] = []
        self._cargo: list[Box] = []
        if scenario.deck == "cargo":
            length, breadth = self._half_size
            wall = np.array([length, 0.08, 0.55])
            self._bulwarks = [Box(pose((0, y, 0.55)), wall, 0.5) for y in (-breadth, breadth)]
            self._stow(rng)

    def ranges(self, t: Array) -> Array:
        """(N,) the lidar's true readings; infinite where the beam meets only water."""
        ranges, surfaces = self.beam(t)
        return np.where(surfaces == BeamTarget.SEA, np.inf, ranges)

    def beam(self, t: Array) -> tuple[Array, Indices]:
        """The beam's length (N,), infinite where it meets nothing, and its `BeamTarget` (N,)."""
        T_world_beam = self._T_world_beam(t)
        return self._meet(t, se3.inverse(self._seaway.deck(t)) @ T_world_beam, T_world_beam)

    def cast(self, t: float, origin: Array, rays: Array) -> tuple[Array, Indices]:
        """As `beam`, for unit rays (N, 3) from an origin (3,) in the deck frame at one time."""
        T_deck_ray, now = np.zeros((len(rays), 4, 4)), np.array([t])
        T_deck_ray[:, :3, 0], T_deck_ray[:, :, 3] = rays, (*origin, 1.0)
        return self._meet(now, T_deck_ray, self._seaway.deck(now) @ T_deck_ray)

    def _meet(self, t: Array, T_deck_beam: Array, T_world_beam: Array) -> tuple[Array, Indices]:
        to_deck, spots = _beam_on_deck(T_deck_beam)
        on_deck = (to_deck > 0) & (np.abs(spots) < self._half_size).all(axis=1)
        to_sea = _beam_on_deck(T_world_beam, self._waves(t).sum(axis=-1) - _FREEBOARD_M)[0]
        on_sea = ~on_deck & (to_sea > 0) & (to_sea < _LIDAR_REACH_M)
        fixed = self._bulwarks + self._cargo
        if self._seaway.lift:
            top = pose((0, 0, -10.001))
            fixed.append(Box(top, np.array([*self._half_size, 10.0]), 0.0))
        hits = [
            (BeamTarget.NOTHING, np.full(len(T_deck_beam), np.inf)),
            (BeamTarget.DECK, np.where(on_deck, to_deck, np.inf)),
            (BeamTarget.SEA, np.where(on_sea, to_sea, np.inf)),
            *((BeamTarget.CARGO, box.ranges(T_deck_beam)) for box in fixed),
            *((BeamTarget.LOAD, box.ranges(T_deck_beam)) for box, _ in self._loads(t)),
        ]
        surfaces, ranges = map(np.array, zip(*hits, strict=True))
        return ranges.min(axis=0), surfaces[ranges.argmin(axis=0)]

    def faces(self, t: Array | float) -> Iterator[Face]:
        """All that the camera may see, nearest first: at a time, or at a shutter's three (3,)."""
        deck, steel, water = self._textures
        now = np.asarray(t)
        T_world_deck = self._seaway.deck(now)
        T_camera_world = se3.inverse(self._seaway.crane_tip(now) @ self._rig.T_tip_camera)
        T_camera_deck = T_camera_world @ T_world_deck
        sun = self._sun @ middle_pose(T_world_deck)[:3, :3]
        eye = se3.inverse(middle_pose(T_camera_deck))[:3, 3]
        hanging = [box for load, wire in self._loads(now) for box in (wire, load)]
        boxes = nearest_first(hanging + self._cargo + self._bulwarks, eye)
        for box in boxes:
            yield from box.faces(T_camera_deck, sun, steel)
        if self._seaway.lift:
            yield from self._hull(T_camera_deck, middle_pose(T_world_deck), sun)
        for box in boxes:
            if len(shadow := self._on_deck(box.shadow(sun))):
                yield Face(T_camera_deck, shadow, steel, brightness=0.0, opacity=0.42)
        yield Face(T_camera_deck, SQUARE * self._half_size, deck)
        # Two trains of waves cross, so the water changes as well as drifts.
        for heading, speed, opacity in ((0.4, 1.3, 0.5), (1.5, 0.8, 1.0)):
            repeat_m = water.columns * water.texel_m
            drift = speed * now - speed * now.mean() // repeat_m * repeat_m
            drifted = pose(np.multiply.outer(drift, (1, 0, 0)))
            T_world_water = pose((0, 0, -_FREEBOARD_M), (0, 0, heading)) @ drifted
            yield Face(T_camera_world @ T_world_water, 1000 * SQUARE, water, opacity=opacity)

    @cached_property
    def _textures(self) -> tuple[Texture, Texture, Texture]:
        scenario = self._scenario
        steel = deck_paint.corrugated_texture(scenario.random("rust") if scenario.lift else None)
        water = deck_paint.water_texture(scenario.random("water"))
        return deck_paint.deck_texture(scenario), steel, water

    @cached_property
    def _plating(self) -> Texture:
        return deck_paint.plating_texture(self._scenario.random("plating"))

    def _on_deck(self, shadow: Array) -> Array:
        """A shadow's outline (N, 2), cut off at the hull's side where that is drawn."""
        if not self._seaway.lift or (np.abs(shadow) < self._half_size).all():
            return shadow
        deck = (SQUARE * self._half_size).astype(np.float32)
        area, overlap = cv2.intersectConvexConvex(shadow.astype(np.float32), deck)
        return cv2.convexHull(overlap)[:, 0].astype(float) if area > 1e-3 else shadow[:0]

    def _hull(self, T_camera_deck: Array, T_world_deck: Array, sun: Array) -> Iterator[Face]:
        """The hull's sides that the camera sees, from the deck down to the water."""
        for side in range(4):
            half_length, out = np.roll(self._half_size, side)
            facing = pose((0, 0, 0), (0, 0, side * np.pi / 2))
            T_deck_face = facing @ pose((0, -out, 0), (np.pi / 2, 0, 0))
            seen = middle_pose(T_camera_deck) @ T_deck_face
            if seen[:3, 2] @ seen[:3, 3] < 0:
                along, upward, _, height = T_world_deck[2] @ T_deck_face
                outline = SQUARE * (half_length, 0.0)
                depths = (_FREEBOARD_M + height + along * outline[:2, 0]) / upward
                outline[:2, 1] = -np.maximum(depths, 0.01)
                lit = sunlight(T_deck_face[:3, 2], sun)
                yield Face(T_camera_deck @ T_deck_face, outline, self._plating, lit)

    def _T_world_beam(self, t: Array) -> Array:
        return self._seaway.crane_tip(t) @ self._rig.mount("lidar", t)

    def _T_deck_beam(self, t: Array) -> Array:
        """As installed: a knock moves neither cargo nor load."""
        T_world_beam = self._seaway.crane_tip(t) @ self._rig.T_tip_lidar
        return se3.inverse(self._seaway.deck(t)) @ T_world_beam

    def _loads(self, t: Array) -> list[tuple[Box, Box]]:
        """Each load, and its wire."""
        lift = self._seaway.lift
        loads = [(self._swinging(t), np.zeros_like(t))] if self._scenario.load else []
        if lift and self._scenario.set_down != "none":
            hoisted_m = 40 * ramp(t, lift.landing_s + 1, lift.landing_s + 21)
            loads.append((self._set_down(t, lift), hoisted_m))
        wire = np.array([0.02, 0.02, 6.0])
        return [
            (
                Box(T_deck_load, _LOAD_HALF_M, 0.65),
                Box(T_deck_load @ pose(np.multiply.outer(6.4 + gap_m, (0, 0, 1))), wire, 0.08),
            )
            for T_deck_load, gap_m in loads
        ]

    def _swinging(self, t: Array) -> Array:
        """`T_deck_load`. At one end of each swing the load is in the beam, for two seconds."""
        T_world_beam = self._seaway.crane_tip(t) @ self._rig.T_tip_lidar
        phase = 2 * np.pi * t / _LOAD_PERIOD_S + self._load_phase
        reach = 0.5 * self._seaway.height(t)
        in_beam = [reach, _LOAD_SWING_M * (1 + np.cos(phase)), 0.25 * np.sin(phase)]
        centre = (T_world_beam @ pose(np.stack(in_beam, axis=-1)))[..., :3, 3]
        tilt_and_spin = np.stack([0.1 * np.cos(phase), 0.05 * np.sin(phase), 0.13 * t], axis=-1)
        return se3.inverse(self._seaway.deck(t)) @ pose(centre, tilt_and_spin)

    def _set_down(self, t: Array, lift: Lift) -> Array:
        """`T_deck_load` of a load that hangs beside the beam, lands, and stays on the deck."""
        T_deck_beam = self._T_deck_beam(t)
        phase = 2 * np.pi * t / _LOAD_PERIOD_S + self._load_phase
        reach = 0.5 * _beam_on_deck(T_deck_beam)[0]
        aside = lift.side * (_LOAD_ASIDE_M + 0.3 * np.cos(phase))
        in_beam = np.stack([reach, aside, 0.2 * np.sin(phase)], axis=-1)
        hanging = (T_deck_beam @ pose(in_beam))[..., :3, 3]
        airborne = 1 - ramp(t, lift.landing_s - 6, lift.landing_s)[..., None]
        angles = np.stack([0.04 * np.cos(phase), 0.03 * np.sin(phase), 0.3 * np.sin(t / 4)], -1)
        place = self._landing_place + airborne * (hanging - self._landing_place)
        return pose(place, airborne * angles + (0, 0, 3 * self._load_phase))

    @cached_property
    def _landing_place(self) -> Array:
        """(3,): the load's centre once it stands on the deck."""
        lift = self._seaway.lift
        assert lift
        T_deck_beam = self._T_deck_beam(np.asarray(lift.landing_s))
        aside = lift.side * _LOAD_ASIDE_M * (self._scenario.set_down == "near")
        spot = _beam_on_deck(T_deck_beam, 2 * _LOAD_HALF_M[2])[1] + aside * T_deck_beam[:2, 1]
        return np.array([*spot, _LOAD_HALF_M[2]])

    def _stow(self, rng: np.random.Generator) -> None:
        """Stand containers apart from each other, from the board and from the beam's path."""
        scenario, lift = self._scenario, self._seaway.lift
        T_deck_beam = self._T_deck_beam(lift.visit_times() if lift else np.arange(0.0, 60.0, 0.25))
        spots = _beam_on_deck(T_deck_beam)[1]
        if scenario.cargo_in_beam:
            early = spots[:80]
            spot = early[np.linalg.norm(early - early[0], axis=1).argmax()]
            self._cargo.append(Box(pose((*spot, 0.6)), np.array([0.7, 0.7, 0.6]), 0.6))
        # The beam slants, so it must be clear at the containers' height too.
        lifted = _beam_on_deck(T_deck_beam, 2.6)[1]
        taken = np.column_stack([np.vstack([spots, lifted]), np.full(2 * len(spots), 0.3)])
        taken = np.vstack([taken, (0.0, 0.0, 3.5 if scenario.board else 1.0)])
        if lift:
            taken = np.vstack([taken, self._stow_for(lift)])
        wanted = len(self._cargo) + scenario.containers
        for _ in range(50 * scenario.containers):
            half = rng.uniform((0.9, 0.8, 0.5), (1.7, 1.2, 1.3))
            radius = np.hypot(*half[:2])
            room = np.array([16.0 if lift else 11.0, self._half_size[1] - radius])
            place = rng.uniform(-room, room)
            yaw = rng.uniform(0.05, 1.5) * (rng.random() < scenario.askew)
            free = (np.linalg.norm(taken[:, :2] - place, axis=1) > taken[:, 2] + radius).all()
            if free and len(self._cargo) < wanted:
                T_deck_box = pose((*place, half[2]), (0, 0, yaw))
                rust_m = tuple(7 * place) if lift else (0.0, 0.0)
                self._cargo.append(Box(T_deck_box, half, rng.uniform(0.4, 0.7), rust_m))
                taken = np.vstack([taken, (*place, radius)])

    def _stow_for(self, lift: Lift) -> Array:
        """Add the containers that a lift crosses. Returns circles (N, 3) to keep free: x, y, r."""
        rng = self._scenario.random("row")
        half = _CONTAINER_HALF_M
        row_y = lift.side * (self._half_size[1] - half[1] - rng.uniform(0.3, 0.7))
        pitch_m = 2 * half[0] + rng.uniform(0.1, 0.4)
        places = [(x, row_y) for x in pitch_m * (np.arange(-2, 3) + rng.uniform(-0.5, 0.5))]
        if self._scenario.start_on_cargo:
            early = _beam_on_deck(self._T_deck_beam(np.arange(0.0, 3.0, 0.25)), 2 * half[2])[1]
            places.append(tuple((early[0] + early.mean(axis=0)) / 2))
        for place in places:
            rust_m = tuple(rng.uniform(0, 9, 2))
            self._cargo.append(Box(pose((*place, half[2])), half, rng.uniform(0.4, 0.7), rust_m))
        taken = [(x + step, y, 1.4) for x, y in places for step in np.linspace(-2.5, 2.5, 6)]
        if self._scenario.set_down != "none":
            descent = self._set_down(lift.landing_s - np.arange(0.0, 10.0, 0.5), lift)
            taken += [(x, y, 1.0) for x, y in descent[:, :2, 3]]
        return np.array(taken)


def _beam_on_deck(T_deck_beam: Array, height_m: Array | float = 0.0) -> tuple[Array, Array]:
    """The beams' lengths (...) to a level plane, and the spots (..., 2) that they meet."""
    start, direction = T_deck_beam[..., :3, 3], T_deck_beam[..., :3, 0]
    lengths = (height_m - start[..., 2]) / direction[..., 2]
    return lengths, start[..., :2] + lengths[..., None] * direction[..., :2]
