"""A small harbour, with all that misleads a camera: water, reflections, clouds and a ferry."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.simulation import seaway
from ship_deck_estimation.simulation.renderer import Face, Texture

SKY_TONE = 0.8

_BUILDINGS = 26
_SHORE_DEG = 280.0  # the rest is open sea
_CLEARANCE_M = (12.0, 45.0)  # from the circle that holds the voyage
_FERRY_M_S = 2.0
_RIPPLE = 0.02  # how much a reflection shears and stretches
_CLOUD_HEIGHT_M = 300.0
_WIND_M_S = 6.0
_HORIZON = 5000.0 * np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
_MIRROR = np.diag([1.0, 1.0, -1.0, 1.0])


@dataclass(frozen=True)
class _Wall:
    """A rectangle in the x-y plane of its pose, with z outwards, and its middle (4,)."""

    pose: Array
    outline: Array
    middle: Array
    brightness: float


class Harbour:
    """Buildings round a voyage, whose positions (n, 3) are given. The water is at z = 0."""

    def __init__(self, positions: Array, rng: np.random.Generator) -> None:
        self._centre = (positions.min(axis=0) + positions.max(axis=0))[:2] / 2
        self._radius_m = np.linalg.norm(positions[:, :2] - self._centre, axis=1).max()
        panels = _patchwork(rng)
        self._facade, self._paint = Texture(panels, 0.15), Texture(panels, 0.03)
        self._ripples = Texture(0.3 + 0.1 * _mottle(rng), 0.15)
        self._clouds = Texture(SKY_TONE + 0.04 * _mottle(rng), 15.0)
        self._ferry = _walls((0.0, 0.0), 0.0, (22.0, 6.0, 6.0), rng)
        first = rng.uniform(0, 2 * np.pi)
        self._seaward = first + np.radians(180 + _SHORE_DEG / 2)
        self._buildings = []
        for bearing in first + np.radians(np.linspace(0, _SHORE_DEG, _BUILDINGS)):
            distance_m = self._radius_m + 6 + rng.uniform(*_CLEARANCE_M)
            place = self._centre + distance_m * np.array([np.cos(bearing), np.sin(bearing)])
            size = rng.uniform((7, 7, 5), (14, 14, 22))
            self._buildings.append(_walls(place, bearing + rng.normal(0, 0.4), size, rng))

    def faces(
        self, t: float, T_world_boat: Array, T_boat_camera: Array, reach_rad: float
    ) -> Iterator[Face]:
        """What a camera sees up to `reach_rad` from its axis, nearest first."""
        T_camera_world = se3.inverse(T_world_boat @ T_boat_camera)
        foredeck = np.array([[-5.5, -1.9], [3.5, -1.9], [5.8, 0.0], [3.5, 1.9], [-5.5, 1.9]])
        yield Face(se3.inverse(T_boat_camera) @ seaway.pose((0, 0, 1)), foredeck, self._paint)

        to_ferry = T_camera_world @ self._ferry_pose(t)
        blocks = [(to_ferry, self._ferry), *((T_camera_world, walls) for walls in self._buildings)]
        blocks.sort(key=lambda block: float(np.linalg.norm(block[0] @ block[1][0].middle)))
        walls = [(T, wall) for T, block in blocks for wall in block if _in_view(T, wall, reach_rad)]
        for T, wall in walls:
            yield Face(T @ wall.pose, wall.outline, self._facade, wall.brightness)

        for drift_m, opacity in (((0.6 * t, 0.2 * t), 0.4), ((-0.3 * t, 0.7 * t), 0.6)):
            water = T_camera_world @ seaway.pose((*drift_m, 0))
            yield Face(water, _HORIZON, self._ripples, opacity=opacity)
        rng = np.random.default_rng(round(t * 1e6))
        for T, wall in walls:
            ripple = np.eye(4)
            ripple[:2, 1] += rng.normal(0, _RIPPLE, 2)
            yield Face(T @ _MIRROR @ wall.pose @ ripple, wall.outline, self._facade)
        sky = T_camera_world @ seaway.pose((_WIND_M_S * t, 0, _CLOUD_HEIGHT_M))
        yield Face(sky, _HORIZON, self._clouds)

    def _ferry_pose(self, t: float) -> Array:
        """To and fro across the harbour's mouth."""
        along_m = 30 * np.sin(_FERRY_M_S * t / 30 - 1)
        turned = seaway.pose(np.r_[self._centre, 0], (0, 0, self._seaward + np.pi / 2))
        return turned @ seaway.pose((along_m, -self._radius_m - 8, 0))


def _walls(
    place: ArrayLike, heading: float, size: ArrayLike, rng: np.random.Generator
) -> list[_Wall]:
    """The four sides of a block, each with another part of the texture."""
    length, width, height = np.asarray(size)
    walls = []
    for side, (across, depth) in enumerate(2 * [(length, width), (width, length)]):
        upright = seaway.pose(np.r_[place, 0], (np.pi / 2, 0, heading + side * np.pi / 2))
        along = rng.uniform(0, 150)
        pose = upright @ seaway.pose((-along, 0, depth / 2))
        outline = np.array([[-0.5, 0], [0.5, 0], [0.5, 1], [-0.5, 1]]) * (across, height)
        middle = pose @ (along, height / 2, 0, 1)
        walls.append(_Wall(pose, outline + np.array([along, 0]), middle, rng.uniform(0.7, 1)))
    return walls


def _in_view(T_camera_block: Array, wall: _Wall, reach_rad: float) -> bool:
    middle = (T_camera_block @ wall.middle)[:3]
    if middle @ T_camera_block[:3, :3] @ wall.pose[:3, 2] >= 0:
        return False
    distance_m = math.hypot(*middle)
    size_rad = math.dist(wall.outline[0], wall.outline[2]) / distance_m
    return math.acos(middle[2] / distance_m) < reach_rad + size_rad


def _patchwork(rng: np.random.Generator) -> Array:
    """Panels of many sizes, so that there are corners at every distance."""
    tones = np.full((512, 1024), 0.5, np.float32)
    for side_px, count in ((40, 800), (16, 2000), (7, 4000)):
        for row, column in rng.integers(tones.shape, size=(count, 2)) - side_px // 2:
            high, wide = rng.integers(side_px // 2, 3 * side_px // 2, 2)
            tones[max(row, 0) : row + high, max(column, 0) : column + wide] = rng.uniform(0.05, 0.9)
    return tones


def _mottle(rng: np.random.Generator) -> Array:
    """Smooth noise of unit variance that repeats without a seam."""
    noise = rng.normal(size=(256, 256))
    layers = [sigma * gaussian_filter(noise, sigma, mode="wrap") for sigma in (1.5, 4, 10)]
    tones: Array = np.sum(layers, axis=0)
    return tones / np.std(tones)
