"""Where things are on a simulated deck: its camber, bulwarks, cargo, loads and crew."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.simulation.boxes import Box
from ship_deck_estimation.simulation.crane_rig import CraneRig
from ship_deck_estimation.simulation.lift import Lift, ramp
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import Oscillation, Seaway, pose

_WAVE_HEIGHT_RMS_M = np.array([0.35, 0.08])
_WAVE_PERIODS_S = np.array([7.0, 1.5])
_LOAD_PERIOD_S = 8.5
_LOAD_SWING_M = 1.9
_LOAD_HALF_M = np.array([0.65, 0.55, 0.4])
_LOAD_ASIDE_M = 2.2
_CONTAINER_HALF_M = np.array([3.03, 1.22, 1.3])
_PLATFORM_HALF_M = 4.6
_PERSON_HALF_M = np.array([0.16, 0.24, 0.88])
_WALK_M = 3.0
_CAMBER_STRIPS = 17  # They follow the parabola to 1/289 of its height.


class DeckLayout:
    """The deck and what stands on it or hangs over it, with the sun and the sea."""

    def __init__(self, scenario: Scenario, seaway: Seaway, rig: CraneRig) -> None:
        self._scenario, self._seaway, self._rig = scenario, seaway, rig
        rng = scenario.random("scene")
        bearing = so3.from_roll_pitch_yaw((0, -rng.uniform(0.8, 1.1), rng.uniform(0, 2 * np.pi)))
        self._sun = bearing[:, 0]
        self._load_phase = rng.uniform(-0.5, 0.5)
        self._waves = Oscillation.draw(
            scenario.random("waves"), scenario.sea * _WAVE_HEIGHT_RMS_M, _WAVE_PERIODS_S
        )
        helideck = scenario.deck == "helideck"
        self.half_size = scenario.deck_scale * np.array((10.0, 10.0) if helideck else (20.0, 8.0))
        length, breadth = self.half_size
        # The deck is made of flat strips along the ship, each a tangent to its camber.
        count = _CAMBER_STRIPS if scenario.camber else 1
        self._strip_m = 2 * breadth / count
        y = self._strip_m * (np.arange(count) - count // 2)
        heel = np.arctan(-4 * scenario.camber * y / breadth)
        lift_m = -self.deck_z(y)  # Of the tangent, where it crosses the centreline.
        self._T_deck_strips = pose(np.outer(lift_m, (0, 0, 1)), np.outer(heel, (1, 0, 0)))
        self._strip_edges = y[:, None] + self._strip_m * np.array([-0.5, 0.5])

        self._bulwarks: list[Box] = []
        self._cargo: list[Box] = []
        self._raised: Box | None = None
        if not helideck:
            wall = np.array([length, 0.08, 0.55])
            self._bulwarks = [
                Box(self._standing((0, y), wall), wall, 0.5) for y in (-breadth, breadth)
            ]
        lift = seaway.lift
        self._T_deck_path = self._T_deck_beam(
            lift.visit_times() if lift else np.arange(0, 60, 0.25)
        )
        self._place_raised_surface()
        if not helideck:
            self._place_containers(rng)

    def deck_z(self, y: Any) -> Any:
        """The deck's height, which is 0 on the centreline and a parabola across the ship."""
        return -2 * self._scenario.camber * np.square(y) / self.half_size[1]

    def _standing(self, place: ArrayLike, half: Array, yaw: float = 0.0) -> Array:
        """`T_deck_box` of a level box on the deck."""
        x, y = np.asarray(place)
        return pose((x, y, half[2] + self.deck_z(y)), (0, 0, yaw))

    def _T_deck_beam(self, t: Array) -> Array:
        """The beam as it was installed, so that a knock of the lidar moves no cargo or load."""
        return self._seaway.over_deck(self._rig.T_tip_lidar, t)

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

    def _crew(self, t: Array) -> list[Box]:
        """Each person walks a rose curve. For every other one, its centre lies in the beam."""
        rng, crew = self._scenario.random("crew"), []
        floor = self._raised
        for number in range(self._scenario.crew):
            phase = rng.uniform(0.3, 0.45) * t + rng.uniform(0, 2 * np.pi)
            bearing = rng.uniform(-0.12, 0.12) * t + rng.uniform(0, 2 * np.pi)
            outward = np.stack([np.cos(bearing), np.sin(bearing)], axis=-1)
            place = self._workplace + _WALK_M * np.sin(phase)[..., None] * outward
            if number % 2:
                place += rng.uniform(-1, 1, 2)
            else:
                head_m = 2 * _PERSON_HALF_M[2] + self._raised_m
                aside = beam_on_deck(self._T_deck_beam(t), head_m)[1] - self._workplace
                place += np.cos(phase)[..., None] ** 2 * 1.5 * np.tanh(aside / 1.5)
            z = self.deck_z(place[..., 1])
            if floor:
                # They step up before they reach it.
                local = (place - floor.T_deck_box[:2, 3]) @ floor.T_deck_box[:2, :2]
                gap_m = (np.abs(local) - floor.half_size[:2]).max(axis=-1)
                z += (floor.corners[:, 2].max() - z) * (1 - ramp(gap_m, 0.3, 0.7))
            centre = np.concatenate([place, z[..., None] + _PERSON_HALF_M[2]], axis=-1)
            T_deck_person = pose(centre, np.multiply.outer(bearing, (0, 0, 1)))
            crew.append(Box(T_deck_person, _PERSON_HALF_M, rng.uniform(0.25, 0.9)))
        return crew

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
        reach = 0.5 * beam_on_deck(T_deck_beam)[0]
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
        spot = beam_on_deck(T_deck_beam, 2 * _LOAD_HALF_M[2])[1] + aside * T_deck_beam[:2, 1]
        return self._standing(spot, _LOAD_HALF_M)[:3, 3]

    def _place_raised_surface(self) -> None:
        """Put the platform or the resting load where the beam is at first."""
        scenario, rng = self._scenario, self._scenario.random("resting load")
        self._raised_m = scenario.platform_m or scenario.resting_load_m
        early = beam_on_deck(self._T_deck_path[:40], self._raised_m)[1]
        self._workplace = (early[0] + early.mean(axis=0)) / 2
        if scenario.platform_m:
            half = np.array([_PLATFORM_HALF_M, _PLATFORM_HALF_M, self._raised_m / 2])
            self._raised = Box(self._standing(self._workplace, half), half, 0.8, helideck=True)
        elif scenario.resting_load_m:
            half = np.array([*rng.uniform((1.6, 1.3), (2.2, 1.7)), self._raised_m / 2])
            T_deck_load = self._standing(self._workplace, half, rng.uniform(0, np.pi))
            self._raised = Box(T_deck_load, half, 0.6)
        self._cargo += [self._raised] if self._raised else []

    def _place_containers(self, rng: np.random.Generator) -> None:
        """Stand containers apart from each other, from the board and from the beam's path."""
        scenario, lift = self._scenario, self._seaway.lift
        T_deck_beam = self._T_deck_path
        spots = beam_on_deck(T_deck_beam)[1]
        if scenario.cargo_in_beam:
            early = spots[:80]
            spot = early[np.linalg.norm(early - early[0], axis=1).argmax()]
            half = np.array([0.7, 0.7, 0.6])
            self._cargo.append(Box(self._standing(spot, half), half, 0.6))
        # The beam slants, so it must be clear at the containers' height too.
        lifted = beam_on_deck(T_deck_beam, 2.6)[1]
        taken = np.column_stack([np.vstack([spots, lifted]), np.full(2 * len(spots), 0.3)])
        taken = np.vstack([taken, (0.0, 0.0, 3.5 if scenario.board else 1.0)])
        if scenario.crew or self._raised:
            reach_m = np.sqrt(2) * _PLATFORM_HALF_M if scenario.platform_m else _WALK_M + 1.7
            taken = np.vstack([taken, (*self._workplace, reach_m)])
        if lift:
            taken = np.vstack([taken, self._place_lift_containers(lift)])
        wanted = len(self._cargo) + scenario.containers
        for _ in range(50 * scenario.containers):
            half = rng.uniform((0.9, 0.8, 0.5), (1.7, 1.2, 1.3))
            radius = np.hypot(*half[:2])
            room = np.array([16.0 if lift else 11.0, min(self.half_size[1], 11.0) - radius])
            place = rng.uniform(-room, room)
            yaw = rng.uniform(0.05, 1.5) * (rng.random() < scenario.askew)
            free = (np.linalg.norm(taken[:, :2] - place, axis=1) > taken[:, 2] + radius).all()
            if free and len(self._cargo) < wanted:
                T_deck_box = self._standing(place, half, yaw)
                rust_m = tuple(7 * place) if lift else (0.0, 0.0)
                self._cargo.append(Box(T_deck_box, half, rng.uniform(0.4, 0.7), rust_m))
                taken = np.vstack([taken, (*place, radius)])

    def _place_lift_containers(self, lift: Lift) -> Array:
        """Add the containers that a lift crosses. Returns circles (N, 3) to keep free: x, y, r."""
        rng = self._scenario.random("row")
        half = _CONTAINER_HALF_M
        row_y = lift.side * (self.half_size[1] - half[1] - rng.uniform(0.3, 0.7))
        pitch_m = 2 * half[0] + rng.uniform(0.1, 0.4)
        places = [(x, row_y) for x in pitch_m * (np.arange(-2, 3) + rng.uniform(-0.5, 0.5))]
        if self._scenario.start_on_cargo:
            early = beam_on_deck(self._T_deck_beam(np.arange(0.0, 3.0, 0.25)), 2 * half[2])[1]
            places.append(tuple((early[0] + early.mean(axis=0)) / 2))
        for place in places:
            rust_m = tuple(rng.uniform(0, 9, 2))
            self._cargo.append(
                Box(self._standing(place, half), half, rng.uniform(0.4, 0.7), rust_m)
            )
        taken = [(x + step, y, 1.4) for x, y in places for step in np.linspace(-2.5, 2.5, 6)]
        if self._scenario.set_down != "none":
            descent = self._set_down(lift.landing_s - np.arange(0.0, 10.0, 0.5), lift)
            taken += [(x, y, 1.0) for x, y in descent[:, :2, 3]]
        return np.array(taken)


def beam_on_deck(T_deck_beam: Array, height_m: Array | float = 0.0) -> tuple[Array, Array]:
    """The beams' lengths (...) to a level plane, and the spots (..., 2) that they meet."""
    start, direction = T_deck_beam[..., :3, 3], T_deck_beam[..., :3, 0]
    lengths = (height_m - start[..., 2]) / direction[..., 2]
    return lengths, start[..., :2] + lengths[..., None] * direction[..., :2]
