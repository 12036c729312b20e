"""Draws textured convex polygons through any lens, with exact sub-pixel geometry.

Nothing is point-sampled. A polygon's edges are blended by their distance in pixels, and its
texture is read from a Gaussian pyramid at the pixel's footprint (Williams, SIGGRAPH 1983). Both
filters are symmetric, so edges stay where they are, and about as wide as a good lens's blur.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.compiled import compiled

_TILE_PX = 8
_EDGE_REACH_PX = 1.9  # A triweight kernel that reaches this far has a sigma of 0.63 px.
_TEXELS_PER_PIXEL = 1.1  # A level's blur is 0.7 texels, so this too gives 0.63 px.
_OPAQUE = 1e-3


class Texture:
    """Tones (rows, columns), both powers of two, that repeat beyond their borders.

    Texel (row, column) is centred on (x, y) = (column, row) * `texel_m`.
    """

    def __init__(self, tones: Array, texel_m: float) -> None:
        self.texel_m = texel_m
        self.rows, self.columns = tones.shape
        levels = [cv2.GaussianBlur(tones.astype(np.float32), (3, 3), 0.52)]
        while min(levels[-1].shape) > 1:
            levels.append(cv2.pyrDown(levels[-1], borderType=cv2.BORDER_WRAP))
        self.texels = np.concatenate([level.ravel() for level in levels])


@dataclass(frozen=True)
class Face:
    """A convex polygon: `outline` (N, 2), in order, in the x-y plane of `T_camera_face`.

    For a rolling shutter the pose is (3, 4, 4): as the first, middle and last row are exposed.
    """

    T_camera_face: Array
    outline: Array
    texture: Texture
    brightness: float = 1.0
    opacity: float = 1.0


def middle_pose(poses: Array) -> Array:
    """(4, 4): the middle one of a shutter's poses (3, 4, 4), or the only one."""
    return poses[1] if poses.ndim == 3 else poses


class Renderer:
    """A camera's view of faces. `rays` (height, width, 3) are those of its pixels."""

    def __init__(self, camera: Camera) -> None:
        pixels = np.mgrid[-1 : camera.width + 1, -1 : camera.height + 1].T
        rays = np.nan_to_num(camera.rays(pixels.reshape(-1, 2))).reshape(*pixels.shape[:2], 3)
        self.rays = rays[1:-1, 1:-1].astype(np.float32)
        across, down = rays[1:-1, 2:] - rays[1:-1, :-2], rays[2:, 1:-1] - rays[:-2, 1:-1]
        self._pencils = np.stack([self.rays, across / 2, down / 2], axis=2, dtype=np.float32)
        rows, columns = (_tile_centres(size) for size in self.rays.shape[:2])
        self._tiles = np.ascontiguousarray(self._pencils[rows][:, columns])
        s = np.linspace(-1, 1, camera.height)
        self._parabola = np.column_stack([s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2])

    def render(self, faces: Iterable[Face], background: float) -> Array:
        """Tones (height, width) of the faces, which come nearest first."""
        image = np.zeros(self.rays.shape[:2], np.float32)
        clear = np.ones_like(image)
        for face in faces:
            texture = face.texture
            poses = face.T_camera_face.reshape(-1, 4, 4)
            vectors = _plane_vectors(poses, np.ascontiguousarray(face.outline), texture.texel_m)
            if len(vectors) == 3:
                vectors = (self._parabola @ vectors.reshape(3, -1)).reshape(len(image), -1, 3)
            if len(vectors):
                look = texture.rows, texture.columns, float(face.brightness), float(face.opacity)
                _draw(image, clear, self._pencils, self._tiles, vectors, look, texture.texels)
        return image + np.float32(background) * clear


def _tile_centres(size: int) -> Indices:
    return np.minimum(np.arange(0, size, _TILE_PX) + _TILE_PX // 2, size - 1)


# Tuples, unlike arrays, pass between compiled functions without reference counting.
_Vector = tuple[float, float, float]
_Pencil = tuple[_Vector, _Vector, _Vector]
"""A pixel's ray, and its change per pixel across and down."""


class _Paint(NamedTuple):
    """A ray meets the texel (x · ray, y · ray) / (w · ray) of a texture of rows x columns."""

    x: _Vector
    y: _Vector
    w: _Vector
    rows: int
    columns: int
    brightness: float
    opacity: float


@compiled
def _plane_vectors(poses: Array, outline: Array, texel_m: float) -> Array:
    """(M, 3 + N, 3) for M poses: `_Paint`'s x, y and w, then each side's inward normal.

    All are cross products of the pose's columns, so they vary smoothly even near edge on, where
    nothing is returned.
    """
    vectors = np.empty((len(poses), 3 + len(outline), 3))
    middle = poses[len(poses) // 2]
    volume = (np.cross(middle[:3, 0], middle[:3, 1]) * middle[:3, 3]).sum()
    a, b = outline[:-1], outline[1:]
    area = (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum() + b[-1, 0] * a[0, 1] - b[-1, 1] * a[0, 0]
    if abs(volume * area) < 1e-12:
        return vectors[:0]
    for m in range(len(poses)):
        u, v, origin = poses[m, :3, 0], poses[m, :3, 1], poses[m, :3, 3]
        x, y, w = (
            np.cross(v, origin) / volume,
            np.cross(origin, u) / volume,
            np.cross(u, v) / volume,
        )
        vectors[m, 0], vectors[m, 1], vectors[m, 2] = x / texel_m, y / texel_m, w
        for k in range(len(outline)):
            p, q = outline[k - 1], outline[k]
            side = (p[1] - q[1]) * x + (q[0] - p[0]) * y + (p[0] * q[1] - p[1] * q[0]) * w
            vectors[m, 3 + k] = side / area
    return vectors


@compiled
def _vector(vectors: Array, row: int, k: int) -> _Vector:
    row = min(row, len(vectors) - 1)
    return vectors[row, k, 0], vectors[row, k, 1], vectors[row, k, 2]


@compiled
def _draw(
    image: Array,
    clear: Array,
    pencils: Array,
    tiles: Array,
    vectors: Array,
    look: tuple[int, int, float, float],
    texels: Array,
) -> None:
    """Add a face behind what `image` holds; `clear` is how much of each pixel is still open.

    `vectors` are those of `_plane_vectors`, for each row or for all.
    """
    height, width = image.shape
    end = vectors.shape[1]
    for top in range(0, height, _TILE_PX):
        for left in range(0, width, _TILE_PX):
            centre = _pencil(tiles, top // _TILE_PX, left // _TILE_PX)
            depth_px = math.inf
            for k in range(3, end):
                side = _vector(vectors, top + _TILE_PX // 2, k)
                depth_px = min(depth_px, _inside_px(centre, side))
                if depth_px < -_TILE_PX:
                    break
            if depth_px < -_TILE_PX:
                continue
            for row in range(top, min(top + _TILE_PX, height)):
                axes = _vector(vectors, row, 0), _vector(vectors, row, 1), _vector(vectors, row, 2)
                paint = _Paint(axes[0], axes[1], axes[2], look[0], look[1], look[2], look[3])
                for column in range(left, min(left + _TILE_PX, width)):
                    share = paint.opacity * clear[row, column]
                    if share < _OPAQUE:
                        continue
                    pencil = _pencil(pencils, row, column)
                    for k in range(3, end if depth_px < _TILE_PX else 0):
                        share *= _step(_inside_px(pencil, _vector(vectors, row, k)))
                    clear[row, column] -= share
                    if share * paint.brightness == 0:
                        continue
                    x, y, dx, dy, level, coarse = _footprint(pencil, paint)
                    # Two taps, half a pixel apart in both axes, halve the finer level's aliasing.
                    fine_tone = 0.5 * _bilinear(texels, paint, level, x - dx, y - dy)
                    fine_tone += 0.5 * _bilinear(texels, paint, level, x + dx, y + dy)
                    coarse_tone = _bilinear(texels, paint, level + 1, x, y)
                    tone = fine_tone + coarse * (coarse_tone - fine_tone)
                    image[row, column] += share * paint.brightness * tone


@compiled
def _pencil(pencils: Array, row: int, column: int) -> _Pencil:
    p = pencils[row, column]
    return (p[0, 0], p[0, 1], p[0, 2]), (p[1, 0], p[1, 1], p[1, 2]), (p[2, 0], p[2, 1], p[2, 2])


@compiled
def _dots(pencil: _Pencil, v: _Vector) -> _Vector:
    ray, across, down = pencil
    return (
        ray[0] * v[0] + ray[1] * v[1] + ray[2] * v[2],
        across[0] * v[0] + across[1] * v[1] + across[2] * v[2],
        down[0] * v[0] + down[1] * v[1] + down[2] * v[2],
    )


@compiled
def _inside_px(pencil: _Pencil, side: _Vector) -> float:
    """How far a pixel is inside the plane through the camera that has the normal `side`."""
    value, across, down = _dots(pencil, side)
    return value / (math.sqrt(across * across + down * down) + 1e-12)


@compiled
def _step(inside_px: float) -> float:
    """The integral of the triweight kernel, which is too smooth to alias."""
    s = min(max(inside_px / _EDGE_REACH_PX, -1.0), 1.0)
    return 0.5 + s * (35 - s * s * (35 - s * s * (21 - 5 * s * s))) / 32


@compiled
def _footprint(pencil: _Pencil, paint: _Paint) -> tuple[float, float, float, float, int, float]:
    """A pixel's texel, a quarter of its diagonal, the finer level, and the next one's share."""
    x, x_across, x_down = _dots(pencil, paint.x)
    y, y_across, y_down = _dots(pencil, paint.y)
    w, w_across, w_down = _dots(pencil, paint.w)
    inverse = 1 / max(w, 1e-9)
    x, y = x * inverse, y * inverse
    x_across, x_down = (x_across - x * w_across) * inverse, (x_down - x * w_down) * inverse
    y_across, y_down = (y_across - y * w_across) * inverse, (y_down - y * w_down) * inverse
    area = (x_across**2 + x_down**2 + y_across**2 + y_down**2) * (0.5 / _TEXELS_PER_PIXEL**2)
    level = 0
    while area >= 4 and min(paint.rows, paint.columns) >> level > 2:
        level, area = level + 1, 0.25 * area
    # Variances add, so this mixture of the two levels has the blur that is wanted.
    coarse = min(max((area - 1) * (1 / 3), 0.0), 1.0)
    return x, y, (x_across + x_down) / 4, (y_across + y_down) / 4, level, coarse


@compiled
def _bilinear(texels: Array, paint: _Paint, level: int, x: float, y: float) -> float:
    wide, high, scale = paint.columns >> level, paint.rows >> level, 1 / (1 << level)
    start = (paint.rows * paint.columns - wide * high) * 4 // 3  # The sum of the finer levels.
    i, j = math.floor(y * scale), math.floor(x * scale)
    down, across = y * scale - i, x * scale - j
    upper, lower = start + (i & (high - 1)) * wide, start + ((i + 1) & (high - 1)) * wide
    left, right = j & (wide - 1), (j + 1) & (wide - 1)
    above = texels[upper + left] + across * (texels[upper + right] - texels[upper + left])
    below = texels[lower + left] + across * (texels[lower + right] - texels[lower + left])
    return above + down * (below - above)
