"""A deck in a seaway, as the tracker's four sensors report it, and the truth beside it."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce

import cv2
import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices, Mask
from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.simulation.arrivals import Arrival, Sample, busy_computer
from ship_deck_estimation.simulation.crane_rig import CraneRig, ImuErrors
from ship_deck_estimation.simulation.deck_scene import BeamTarget, DeckScene
from ship_deck_estimation.simulation.faults import parse_faults, with_faults
from ship_deck_estimation.simulation.landmarks import LandmarkCamera
from ship_deck_estimation.simulation.renderer import Renderer
from ship_deck_estimation.simulation.scenario import Intervals, Scenario, during
from ship_deck_estimation.simulation.seaway import Seaway, inertial_readings
from ship_deck_estimation.vision.features import Features

_BATCH = 500
_WIRED_LATENCY_S = 0.002
_SKY = 0.8
_READ_NOISE = 1.2  # Gray levels; shot noise brings mid-gray to about 2.
_NOISE_WINDOWS = 2**22  # Each image's noise is one of so many windows of one long draw.
_UNSEEN_SMEAR_PX = 0.7  # Less motion than this widens an edge by under 5%.
_MAX_SUBEXPOSURES = 24
_DUE_STEP_S = 0.01

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True)
class TrueState:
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

    @property
    def x_m(self) -> Array:
        """The camera's place in the deck frame, towards the bow."""
        return se3.inverse(self.T_camera_deck)[..., 0, 3]

    @property
    def y_m(self) -> Array:
        """The camera's place in the deck frame, to port."""
        return se3.inverse(self.T_camera_deck)[..., 1, 3]


class DeckSimulation:
    """One scenario. Time starts at zero, and a longer run begins exactly as a shorter one."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.rig = CraneRig(scenario)
        self.seaway = Seaway(scenario)
        self.imu_errors = {name: ImuErrors(scenario, name) for name in ("crane_imu", "deck_imu")}
        self.faults = parse_faults(scenario.faults, scenario.seed, scenario.duration_s)
        self.scene = DeckScene(scenario, self.seaway, self.rig)

    def truth(self, t: ArrayLike) -> TrueState:
        """The truth at a time, or at times (N,)."""
        times = np.asarray(t, dtype=float)
        T_world_deck = self.seaway.deck(times)
        T_world_camera = self.seaway.crane_tip(times) @ self.rig.T_tip_camera
        T_deck_camera = se3.inverse(T_world_deck) @ T_world_camera
        height = T_deck_camera[..., 2, 3]
        angles = so3.to_roll_pitch_yaw(T_world_deck[..., :3, :3])
        plumb = height / T_world_deck[..., 2, 2]
        return TrueState(se3.inverse(T_deck_camera), height, angles[..., 0], angles[..., 1], plumb)

    def beam_on(self, t: ArrayLike) -> Indices:
        """The `BeamTarget` (N,) that the beam rests on at times (N,), whether or not it returns."""
        return self.scene.beam(np.atleast_1d(np.asarray(t, dtype=float)))[1]

    def beam_end(self, t: Array) -> Array:
        """(N, 3) in the deck frame at times (N,); NaN where the beam meets nothing."""
        T_deck_beam = self.seaway.over_deck(self.rig.mount("lidar", t), t)
        ranges = np.nan_to_num(self.scene.beam(t)[0], posinf=np.nan)
        return T_deck_beam[:, :3, 3] + ranges[:, None] * T_deck_beam[:, :3, 0]

    def point_at(self, t: float, pixel: ArrayLike) -> Array:
        """What a pixel (2,) shows at a true time, behind crew and load: (3,) in the deck frame."""
        pixels = np.reshape(pixel, (1, 2)).astype(float)
        t += self.rig.faults.readout_s * (pixels[0, 1] / (self.scenario.height - 1) - 0.5)
        T_deck_camera = se3.inverse(self.truth(t).T_camera_deck)
        eye, rays = T_deck_camera[:3, 3], self.rig.camera.rays(pixels) @ T_deck_camera[:3, :3].T
        return eye + self.scene.cast(t, eye, rays, fixed=True)[0] * rays[0]

    def due(self, t: Array, settling_s: float = 3.0) -> Mask:
        """Whether, at times (N,), the beam has lain on clear deck for `settling_s` unbroken."""
        steps = np.arange(-_DUE_STEP_S, t.max() + _DUE_STEP_S, _DUE_STEP_S)
        away = steps[(steps < 0) | (self.beam_on(steps) != BeamTarget.DECK)]
        return t - away[np.searchsorted(away, t, "right") - 1] > settling_s

    def arrivals(self, rendered: bool = False) -> Iterator[Arrival]:
        """All samples in the order of arrival, each in its sensor's axes, in constant memory.

        The camera gives an `ImageSample` if `rendered`, else `Features` or a `RotationMeasurement`.
        """
        s = self.scenario
        landmarks = LandmarkCamera(s, self.seaway, self.rig, self.scene) if s.landmarks else None
        camera = self._images if rendered else partial(self._measurements, landmarks)
        no_camera = s.no_images_s if rendered else s.no_images_s + s.blind_s
        no_lidar = s.no_lidar_s if s.lidar else (0.0, math.inf)
        crane = partial(self._imu, "crane_imu", self.seaway.crane_tip)
        deck = partial(self._imu, "deck_imu", self.seaway.deck)
        streams = [
            self._stream("camera", camera, s.image_hz, s.image_latency_s, no_camera),
            self._stream("lidar", self._ranges, s.lidar_hz, _WIRED_LATENCY_S, no_lidar),
            self._stream("crane_imu", crane, s.imu_hz, _WIRED_LATENCY_S, s.no_crane_imu_s),
            self._stream("deck_imu", deck, s.imu_hz, s.deck_imu_latency_s, s.no_deck_imu_s),
        ]
        arrivals = with_faults(heapq.merge(*streams, key=lambda arrival: arrival.t), self.faults)
        return busy_computer(arrivals, s.seed, s.busy) if s.busy else arrivals

    def image(self, t: float) -> GrayImage:
        """What the camera sees, with the middle of its middle row's exposure at a true time."""
        return self._to_gray_image(t, self.exposure(t))

    def _to_gray_image(self, t: float, tones: Array) -> GrayImage:
        scenario = self.scenario
        if scenario.glare:
            tones += self._glare(t)
        if during(scenario.blind_s, t):
            tones = 0.5 + 0.3 * cv2.blur(tones, (scenario.width // 2, scenario.height // 2))
        if scenario.blur_px:
            tones = cv2.GaussianBlur(tones, (0, 0), scenario.blur_px)
        first = scenario.random("pixel noise", round(abs(t) * 1e6)).integers(_NOISE_WINDOWS)
        noise = self._noise[first : first + tones.size].reshape(tones.shape)
        gain = 255 * scenario.light
        noise = noise * cv2.sqrt(_READ_NOISE**2 + gain / 45 * tones)
        return cv2.addWeighted(tones, gain, noise, 1, 0, dtype=cv2.CV_8U)

    def exposure(self, t: float) -> Array:
        """The image's tones (height, width) through the shutter, before glare and noise."""
        return next(self._exposures(np.array([t], float)))

    def _exposures(self, t: Array) -> Iterator[Array]:
        faults = self.rig.faults
        rules = [_gauss_legendre(count) for count in self._subexposures(t).tolist()]
        instants = np.array(
            [
                middle + faults.exposure_s / 2 * node
                for middle, (nodes, _) in zip(t, rules, strict=True)
                for node in nodes
            ]
        )
        if faults.readout_s:
            instants = instants[:, None] + faults.readout_s * np.array([-0.5, 0.0, 0.5])
        views = self.scene.views(instants)
        for _, weights in rules:
            parts = (w / 2 * self._renderer.render(next(views), _SKY) for w in weights.tolist())
            yield reduce(np.add, parts)

    def _subexposures(self, t: Array) -> Indices:
        """How many instants it takes to draw the deck's motion blur without ghosts."""
        start, end = (self.truth(t + side * self.rig.faults.exposure_s) for side in (-0.5, 0.5))
        step = se3.log(end.T_camera_deck @ se3.inverse(start.T_camera_deck))
        angle, shift_m = np.linalg.norm(step.reshape(-1, 2, 3), axis=2).T
        smear_px = (angle + shift_m / np.abs(start.distance_m)) * self.rig.camera.focal_px
        counts = np.minimum(1 + np.ceil(smear_px / 2), _MAX_SUBEXPOSURES).astype(int)
        return np.where(smear_px < _UNSEEN_SMEAR_PX, 1, counts)

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self.rig.camera)

    @cached_property
    def _noise(self) -> Array:
        size = _NOISE_WINDOWS + self.scenario.width * self.scenario.height
        return self.scenario.random("pixel noise").standard_normal(size, np.float32)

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
        measure: Callable[[Array, np.random.Generator], Iterator[Sample | None]],
        rate_hz: float,
        latency_s: float,
        outages: Intervals,
    ) -> Iterator[Arrival]:
        scenario = self.scenario
        phase = scenario.random(f"{sensor} phase").uniform(0.05, 0.95)
        count = math.ceil(scenario.duration_s * rate_hz - phase)
        latest = 0.0
        faults = self.rig.faults
        # The host stamps images and ranges, so a late stamp is a late arrival too.
        held_s = 0.0 if sensor in self.imu_errors else max(-faults.offsets_s[sensor], 0.0)
        if sensor == "camera":
            held_s = max(held_s, (abs(faults.readout_s) + faults.exposure_s) / 2)
        for first in range(0, count, _BATCH):
            rng = scenario.random(sensor, first)
            t = (np.arange(first, min(first + _BATCH, count)) + phase) / rate_hz
            # One link keeps its messages in order.
            arrived = np.maximum.accumulate(t + latency_s * rng.uniform(1, 1.5, _BATCH)[: len(t)])
            arrived = np.maximum(arrived + held_s, latest)
            latest = arrived[-1]
            sent = ~during(outages, t)
            if sensor in self.imu_errors:
                sent &= ~self.imu_errors[sensor].in_gap(t)
            samples = measure(t[sent], rng)
            for arrival_t, sample in zip(arrived[sent].tolist(), samples, strict=True):
                if sample:
                    yield Arrival(arrival_t, sensor, sample)

    def _stamps(self, sensor: str, t: Array) -> list[float]:
        return (t - self.rig.faults.offset_s(sensor, t)).tolist()

    def _images(self, t: Array, _: np.random.Generator) -> Iterator[ImageSample]:
        images = map(self._to_gray_image, t.tolist(), self._exposures(t))
        return map(ImageSample, self._stamps("camera", t), images)

    def _measurements(
        self, landmarks: LandmarkCamera | None, t: Array, rng: np.random.Generator
    ) -> Iterator[RotationMeasurement | Features | None]:
        sigma = math.radians(self.scenario.sighting_noise_deg)
        rotations = (
            so3.exp(rng.normal(0, sigma, (len(t), 2, 3))[:, 0]) @ self.truth(t).R_camera_deck
        )
        for true_t, stamp, R in zip(t.tolist(), self._stamps("camera", t), rotations, strict=True):
            seen = RotationMeasurement(stamp, R, sigma**2 * np.eye(3))
            if landmarks is None:
                yield seen
            else:
                features = landmarks.observe(true_t, stamp)
                yield features and replace(features, rotation=seen)

    def _ranges(self, t: Array, rng: np.random.Generator) -> Iterator[RangeSample]:
        ranges, surfaces = self.scene.beam(t)
        ranges = ranges + rng.normal(0, self.scenario.lidar_noise_m, _BATCH)[: len(t)]
        absorbed = (surfaces == BeamTarget.SEA) & (rng.random(len(t)) >= self.scenario.sea_returns)
        ranges[absorbed | np.isinf(ranges)] = np.nan
        return map(RangeSample, self._stamps("lidar", t), ranges.tolist())

    def _imu(
        self, name: str, T_world_body: Callable[[Array], Array], t: Array, rng: np.random.Generator
    ) -> Iterator[ImuSample]:
        perfect = np.hstack(inertial_readings(T_world_body, self.rig.mount(name, t), t))
        readings = self.imu_errors[name].measure(perfect, t, rng)
        return map(ImuSample, self._stamps(name, t), readings[:, :3], readings[:, 3:])
