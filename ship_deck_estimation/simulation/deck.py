"""A deck in a seaway, as the tracker's four sensors report it, and the truth beside it."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.arrays import Array, GrayImage
from ship_deck_estimation.estimates import Sighting
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.recordings.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.simulation.crane_rig import CraneRig, ImuErrors
from ship_deck_estimation.simulation.deck_scene import DeckScene
from ship_deck_estimation.simulation.renderer import Renderer
from ship_deck_estimation.simulation.scenario import Scenario, Spells, during
from ship_deck_estimation.simulation.seaway import Seaway, inertial_readings

Sample = ImuSample | RangeSample | ImageSample | Sighting

_BATCH = 500
_WIRED_LATENCY_S = 0.002
_SKY = 0.8
_READ_NOISE = 1.2  # Gray levels; shot noise brings mid-gray to about 2.


class Arrival(NamedTuple):
    """A sample from `camera`, `lidar`, `crane_imu` or `deck_imu`, and when it came."""

    t: float
    sensor: str
    sample: Sample


@dataclass(frozen=True)
class Truth:
    """The true state at one or more times. Roll and pitch are against gravity, as in REP 103.

    `plumb_m` is the vertical distance from the camera down to the deck plane.
    """

    T_camera_deck: Array
    distance_m: Array
    roll: Array
    pitch: Array
    plumb_m: Array

    @property
    def R_camera_deck(self) -> Array:
        """(..., 3, 3)."""
        return self.T_camera_deck[..., :3, :3]


class DeckSimulation:
    """One scenario. Time starts at zero, and a longer run begins exactly as a shorter one."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.rig = CraneRig(scenario)
        self.seaway = Seaway(scenario)
        self.imu_errors = {name: ImuErrors(scenario, name) for name in ("crane_imu", "deck_imu")}
        self._scene = DeckScene(scenario, self.seaway, self.rig)

    def truth(self, t: ArrayLike) -> Truth:
        """The truth at a time, or at times (N,)."""
        times = np.asarray(t, dtype=float)
        T_world_deck = self.seaway.deck(times)
        T_world_camera = self.seaway.crane_tip(times) @ self.rig.T_tip_camera
        T_deck_camera = se3.inverse(T_world_deck) @ T_world_camera
        height = T_deck_camera[..., 2, 3]
        angles = so3.to_roll_pitch_yaw(T_world_deck[..., :3, :3])
        plumb = height / T_world_deck[..., 2, 2]
        return Truth(se3.inverse(T_deck_camera), height, angles[..., 0], angles[..., 1], plumb)

    def arrivals(self, rendered: bool = False) -> Iterator[Arrival]:
        """All samples in the order of arrival, each in its sensor's axes, in constant memory.

        The camera gives an `ImageSample` if `rendered`, else a `Sighting` drawn about the truth.
        """
        s = self.scenario
        camera = self._images if rendered else self._sightings
        no_camera = s.no_images_s if rendered else s.no_images_s + s.blind_s
        streams = [
            self._stream("camera", camera, s.image_hz, s.image_latency_s, no_camera),
            self._stream("lidar", self._ranges, s.lidar_hz, _WIRED_LATENCY_S, s.no_lidar_s),
            self._stream("crane_imu", self._crane, s.imu_hz, _WIRED_LATENCY_S, s.no_crane_imu_s),
            self._stream("deck_imu", self._deck, s.imu_hz, s.deck_imu_latency_s, s.no_deck_imu_s),
        ]
        return heapq.merge(*streams, key=lambda arrival: arrival.t)

    def image(self, t: float) -> GrayImage:
        """What the camera sees at a time."""
        scenario = self.scenario
        tones = self._renderer.render(self._scene.faces(t), _SKY)
        if scenario.glare:
            tones += self._glare(t)
        if during(scenario.blind_s, t):
            tones = 0.5 + 0.3 * cv2.blur(tones, (scenario.width // 2, scenario.height // 2))
        if scenario.blur_px:
            tones = cv2.GaussianBlur(tones, (0, 0), scenario.blur_px)
        levels = tones * np.float32(255 * scenario.light)
        rng = scenario.random("pixel noise", round(abs(t) * 1e6))
        levels += np.sqrt(_READ_NOISE**2 + levels / 45) * rng.standard_normal(
            tones.shape, np.float32
        )
        return np.clip(levels + 0.5, 0, 255).astype(np.uint8)

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self.rig.camera)

    def _glare(self, t: float) -> Array:
        """The sun, mirrored in the deck: a patch that moves twice as fast as the deck tilts."""
        normal = self.truth(t).R_camera_deck[:, 2]
        at_rest = -self.rig.T_tip_camera[2, :3]
        spot = np.array([0.2, -0.1, 0.975]) + 2 * (-normal - at_rest)
        nearness = self._renderer.rays @ (spot / np.linalg.norm(spot)).astype(np.float32) - 1
        return self.scenario.glare * (0.9 * np.exp(40 * nearness) + 0.15 * np.exp(4 * nearness))

    def _stream(
        self,
        sensor: str,
        measure: Callable[[Array, np.random.Generator], Iterator[Sample]],
        rate_hz: float,
        latency_s: float,
        outages: Spells,
    ) -> Iterator[Arrival]:
        scenario = self.scenario
        phase = scenario.random(f"{sensor} phase").uniform(0.05, 0.95)
        count = math.ceil(scenario.duration_s * rate_hz - phase)
        latest = 0.0
        for first in range(0, count, _BATCH):
            rng = scenario.random(sensor, first)
            t = (np.arange(first, min(first + _BATCH, count)) + phase) / rate_hz
            # One link keeps its messages in order.
            arrived = np.maximum.accumulate(t + latency_s * rng.uniform(1, 1.5, _BATCH)[: len(t)])
            arrived = np.maximum(arrived, latest)
            latest = arrived[-1]
            sent = ~during(outages, t)
            samples = measure(t[sent], rng)
            yield from map(Arrival, arrived[sent].tolist(), itertools.repeat(sensor), samples)

    def _images(self, t: Array, _: np.random.Generator) -> Iterator[ImageSample]:
        return (ImageSample(time, self.image(time)) for time in t.tolist())

    def _sightings(self, t: Array, rng: np.random.Generator) -> Iterator[Sighting]:
        sigma = math.radians(self.scenario.sighting_noise_deg)
        truth = self.truth(t)
        noise = rng.normal(0, sigma, (len(t), 2, 3))
        rotations = so3.exp(noise[:, 0]) @ truth.R_camera_deck
        anchors = truth.T_camera_deck[:, :3, 3] / self.scenario.height_m + noise[:, 1]
        return map(Sighting, t.tolist(), rotations, itertools.repeat(sigma**2 * np.eye(3)), anchors)

    def _ranges(self, t: Array, rng: np.random.Generator) -> Iterator[RangeSample]:
        ranges = self._scene.ranges(t) + rng.normal(0, self.scenario.lidar_noise_m, len(t))
        return map(RangeSample, t.tolist(), np.where(np.isinf(ranges), np.nan, ranges).tolist())

    def _crane(self, t: Array, rng: np.random.Generator) -> Iterator[ImuSample]:
        perfect = np.hstack(inertial_readings(self.seaway.crane_tip, self.rig.T_tip_imu, t))
        readings = self.imu_errors["crane_imu"].spoil(perfect, t, rng)
        return _imu_samples(t - self.scenario.crane_imu_offset_s, readings)

    def _deck(self, t: Array, rng: np.random.Generator) -> Iterator[ImuSample]:
        perfect = np.hstack(inertial_readings(self.seaway.deck, self.rig.T_deck_imu, t))
        readings = self.imu_errors["deck_imu"].spoil(perfect, t, rng)
        return _imu_samples(t - self.scenario.deck_imu_offset_s, readings)


def _imu_samples(stamps: Array, readings: Array) -> Iterator[ImuSample]:
    return map(ImuSample, stamps.tolist(), readings[:, :3], readings[:, 3:])
