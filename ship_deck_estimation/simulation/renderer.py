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

from ship_deck_estimation.arrays import Array, Indices
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.compiled import compiled
from ship_deck_estimation.geometry import se3, so3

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
    """A convex polygon: `outline` (N, 2), in order, in the x-y plane of `T_camera_face`."""

    T_camera_face: Array
    outline: Array
    texture: Texture
    brightness: float = 1.0
    opacity: float = 1.0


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

    def render(self, faces: Iterable[Face], background: float) -> Array:
        """Tones (height, width) of the faces, which come nearest first."""
        image = np.zeros(self.rays.shape[:2], np.float32)
        clear = np.ones_like(image)
        for face in faces:
            plane = face.T_camera_face[:3, (0, 1, 3)]
            corners = face.outline @ plane[:, :2].T + plane[:, 2]
            following = np.vstack([corners[1:], corners[:1]])
            sides = se3.rotate(so3.hat(corners), following)
            inward = sides[0] @ corners.sum(axis=0)
            if abs(inward) < 1e-12:  # Seen edge on.
                continue
            sides /= np.sign(inward) * np.linalg.norm(sides, axis=1, keepdims=True)
            texture = face.texture
            to_texels = np.linalg.inv(plane * (texture.texel_m, texture.texel_m, 1.0))
            x, y, w = map(tuple, to_texels.tolist())
            strength = float(face.brightness), float(face.opacity)
            paint = _Paint(x, y, w, texture.rows, texture.columns, *strength)
            _draw(image, clear, self._pencils, self._tiles, sides, paint, texture.texels)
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
def _draw(
    image: Array,
    clear: Array,
    pencils: Array,
    tiles: Array,
    sides: Array,
    paint: _Paint,
    texels: Array,
) -> None:
    """Add a face behind what `image` holds; `clear` is how much of each pixel is still open."""
    height, width = image.shape
    for top in range(0, height, _TILE_PX):
        for left in range(0, width, _TILE_PX):
            centre = _pencil(tiles, top // _TILE_PX, left // _TILE_PX)
            depth_px = math.inf
            for k in range(len(sides)):
                depth_px = min(
                    depth_px, _inside_px(centre, (sides[k, 0], sides[k, 1], sides[k, 2]))
                )
                if depth_px < -_TILE_PX:
                    break
            if depth_px < -_TILE_PX:
                continue
            for row in range(top, min(top + _TILE_PX, height)):
                for column in range(left, min(left + _TILE_PX, width)):
                    share = paint.opacity * clear[row, column]
                    if share < _OPAQUE:
                        continue
                    pencil = _pencil(pencils, row, column)
                    for k in range(len(sides) if depth_px < _TILE_PX else 0):
                        share *= _step(_inside_px(pencil, (sides[k, 0], sides[k, 1], sides[k, 2])))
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
