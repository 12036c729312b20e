"""Draws textured convex polygons through any lens, with exact sub-pixel geometry.

Nothing is point-sampled. A polygon's edges are blended by their distance in pixels, and its
texture is read from a Gaussian pyramid at the pixel's footprint (Williams, SIGGRAPH 1983). Both
filters are symmetric, so edges stay where they are, and about as wide as a good lens's blur.

Pixels are drawn a span of one row at a time, in single precision and in loops without branches,
so that the compiler can use the processor's vector instructions.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled

_SPAN_PX = 16
_CLEARANCE_PX = 4  # A span whose ends are this far to one side of an edge does not touch it.
_EDGE_REACH_PX = 1.9  # A triweight kernel that reaches this far has a sigma of 0.63 px.
_TEXELS_PER_PIXEL = 1.1  # A level's blur is 0.7 texels, so this too gives 0.63 px.
_OPAQUE = 1e-3
_single = np.float32


class Texture:
    """Tones from 0 up, (rows, columns) both powers of two, that repeat beyond their borders.

    Texel (row, column) is centred on (x, y) = (column, row) * `texel_m`. `cells` holds the pyramid,
    finest level first. A cell packs the four texels about it, in units of `quantum`, so that one
    read from memory serves an interpolation.
    """

    def __init__(self, tones: Array, texel_m: float) -> None:
        self.texel_m = texel_m
        self.rows, self.columns = tones.shape
        self.quantum = max(float(tones.max()), 1.0) / (2**16 - 1)
        levels = [cv2.GaussianBlur(tones.astype(np.float32), (3, 3), 0.52)]
        while min(levels[-1].shape) > 1:
            levels.append(cv2.pyrDown(levels[-1], borderType=cv2.BORDER_WRAP))
        cells = []
        for level in levels:
            whole = (np.maximum(level, 0) / self.quantum + 0.5).astype(np.uint16)
            corners = [np.roll(whole, (-i, -j), (0, 1)) for i in (0, 1) for j in (0, 1)]
            cells.append(cv2.merge(corners).view(np.uint64).ravel())
        self.cells = np.concatenate(cells)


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
        pencils = np.concatenate([self.rays, across / 2, down / 2], axis=2, dtype=np.float32)
        pencils = np.pad(pencils, ((0, 0), (0, -camera.width % _SPAN_PX), (0, 0)), "edge")
        # Spans are stored column by column, as they are drawn, so that memory is read in order.
        spans = pencils.reshape(camera.height, -1, _SPAN_PX, 9)
        self._pencils = spans.transpose(1, 0, 3, 2).copy()
        middles = np.arange(0, camera.height, _SPAN_PX) + _SPAN_PX // 2
        tiles = spans[np.minimum(middles, camera.height - 1), :, _SPAN_PX // 2]
        self._tiles = tiles.swapaxes(1, 2)[None].copy()
        s = np.linspace(-1, 1, camera.height)
        self._parabola = np.column_stack([s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2])

    def render(self, faces: Iterable[Face], background: float) -> Array:
        """Tones (height, width) of the faces, which come nearest first."""
        height, width, _ = self.rays.shape
        image = np.zeros((*self._pencils.shape[:2], _SPAN_PX), np.float32)
        clear = np.ones_like(image)
        for face in faces:
            texture = face.texture
            poses = face.T_camera_face.reshape(-1, 4, 4)
            vectors = _plane_vectors(poses, np.ascontiguousarray(face.outline), texture.texel_m)
            if len(vectors) == 3:
                vectors = (self._parabola @ vectors.reshape(3, -1)).reshape(height, -1, 3)
            if len(vectors):
                gain = face.brightness * texture.quantum
                look = texture.rows, texture.columns, float(gain), float(face.opacity)
                rays = self._pencils, self._tiles
                _draw(image, clear, *rays, vectors.astype(np.float32), look, texture.cells)
        image += np.float32(background) * clear
        return image.swapaxes(0, 1).reshape(height, -1)[:, :width]


# Tuples, unlike arrays, pass between compiled functions without reference counting.
_Vector = tuple[Any, Any, Any]
_Pencil = tuple[_Vector, _Vector, _Vector]
"""A pixel's ray, and its change per pixel across and down."""


@compiled
def _plane_vectors(poses: Array, outline: Array, texel_m: float) -> Array:
    """(M, 3 + N, 3) for M poses: x, y and w, then each side's inward normal.

    A ray meets the texel (x · ray, y · ray) / (w · ray). All are cross products of the pose's
    columns, so they vary smoothly even near edge on, where nothing is returned.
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
    cells: Array,
) -> None:
    """Add a face behind what `image` holds; `clear` is how much of each pixel is still open.

    Both are (spans, rows, pixels). `vectors` are those of `_plane_vectors`, for each row or all.
    """
    rows, columns, gain, opacity = look
    depths_px = _depths_px(tiles, vectors)
    shares = np.empty(_SPAN_PX, np.float32)
    taps = np.empty((3, 3, _SPAN_PX), np.float32)  # across, down and weight, for each tap
    places = np.empty((3, _SPAN_PX), np.uint32)
    found = np.empty((3, _SPAN_PX), np.uint64)
    corners = found.view(np.uint32).reshape(3, _SPAN_PX, 2)
    for span, tile in np.argwhere(depths_px.T > -_SPAN_PX):
        depth_px = depths_px[tile, span]
        for row in range(tile * _SPAN_PX, min((tile + 1) * _SPAN_PX, image.shape[1])):
            seen = False
            for i in range(_SPAN_PX):
                shares[i] = _single(opacity) * clear[span, row, i]
                seen |= shares[i] > _single(_OPAQUE)
            for k in range(3, vectors.shape[1] if seen and depth_px < _SPAN_PX else 0):
                side = _vector(vectors, row, k)
                first = _inside_px(_pencil(pencils, row, span, 0), side)
                last = _inside_px(_pencil(pencils, row, span, _SPAN_PX - 1), side)
                if max(first, last) < -_CLEARANCE_PX:
                    seen = False
                    break
                if min(first, last) < _CLEARANCE_PX:
                    for i in range(_SPAN_PX):
                        shares[i] *= _step(_inside_px(_pencil(pencils, row, span, i), side))
            if not seen:
                continue
            seen = False
            for i in range(_SPAN_PX):
                seen |= shares[i] > _single(_OPAQUE)
                clear[span, row, i] -= shares[i]
            if not (seen and gain):
                continue
            axes = _vector(vectors, row, 0), _vector(vectors, row, 1), _vector(vectors, row, 2)
            size, half = (_single(rows), _single(columns)), _single(0.5)
            for i in range(_SPAN_PX):
                x, y, dx, dy, area = _footprint(_pencil(pencils, row, span, i), axes)
                scale, coarse = _level(area, _single(2) / min(size))
                # Two taps, half a pixel apart in both axes, halve the finer level's aliasing.
                places[0, i], taps[0, 0, i], taps[0, 1, i] = _cell(x - dx, y - dy, scale, size)
                places[1, i], taps[1, 0, i], taps[1, 1, i] = _cell(x + dx, y + dy, scale, size)
                places[2, i], taps[2, 0, i], taps[2, 1, i] = _cell(x, y, half * scale, size)
                weight = shares[i] * _single(gain)
                taps[0, 2, i] = taps[1, 2, i] = half * (weight - weight * coarse)
                taps[2, 2, i] = weight * coarse
            for tap in range(3):
                for i in range(_SPAN_PX):
                    found[tap, i] = cells[places[tap, i]]
            for tap in range(3):
                for i in range(_SPAN_PX):
                    above = _between(corners[tap, i, 0], taps[tap, 0, i])
                    below = _between(corners[tap, i, 1], taps[tap, 0, i])
                    tone = above + taps[tap, 1, i] * (below - above)
                    image[span, row, i] += taps[tap, 2, i] * tone


@compiled
def _pencil(pencils: Array, row: int, span: int, i: int) -> _Pencil:
    return (
        (pencils[span, row, 0, i], pencils[span, row, 1, i], pencils[span, row, 2, i]),
        (pencils[span, row, 3, i], pencils[span, row, 4, i], pencils[span, row, 5, i]),
        (pencils[span, row, 6, i], pencils[span, row, 7, i], pencils[span, row, 8, i]),
    )


@compiled
def _dots(pencil: _Pencil, v: _Vector) -> _Vector:
    ray, across, down = pencil
    return (
        ray[0] * v[0] + ray[1] * v[1] + ray[2] * v[2],
        across[0] * v[0] + across[1] * v[1] + across[2] * v[2],
        down[0] * v[0] + down[1] * v[1] + down[2] * v[2],
    )


@compiled
def _inside_px(pencil: _Pencil, side: _Vector) -> Any:
    """How far a pixel is inside the plane through the camera that has the normal `side`."""
    value, across, down = _dots(pencil, side)
    return value / np.sqrt(across * across + down * down + _single(1e-24))


@compiled
def _depths_px(tiles: Array, vectors: Array) -> Array:
    """How far the middle of each square of spans is inside the face."""
    depths_px = np.full((tiles.shape[1], tiles.shape[3]), np.inf, np.float32)
    for row in range(len(depths_px)):
        for k in range(3, vectors.shape[1]):
            side = _vector(vectors, row * _SPAN_PX + _SPAN_PX // 2, k)
            for span in range(tiles.shape[3]):
                inside_px = _inside_px(_pencil(tiles, row, 0, span), side)
                depths_px[row, span] = min(depths_px[row, span], inside_px)
    return depths_px


@compiled
def _clip(value: Any, low: Any, high: Any) -> Any:
    value = value if value > _single(low) else _single(low)
    return value if value < _single(high) else _single(high)


@compiled
def _step(inside_px: Any) -> Any:
    """The integral of the triweight kernel, which is too smooth to alias."""
    s = _clip(inside_px * _single(1 / _EDGE_REACH_PX), -1, 1)
    odd = _single(35) - s * s * (_single(35) - s * s * (_single(21) - _single(5) * s * s))
    return _single(0.5) + s * odd * _single(1 / 32)


@compiled
def _footprint(pencil: _Pencil, axes: _Pencil) -> tuple[Any, Any, Any, Any, Any]:
    """A pixel's texel x and y, a quarter of its diagonal, and the area of its blur in texels."""
    x, x_across, x_down = _dots(pencil, axes[0])
    y, y_across, y_down = _dots(pencil, axes[1])
    w, w_across, w_down = _dots(pencil, axes[2])
    inverse = _single(1) / _clip(w, 1e-6, 1e6)
    x, y = x * inverse, y * inverse
    x_across, x_down = (x_across - x * w_across) * inverse, (x_down - x * w_down) * inverse
    y_across, y_down = (y_across - y * w_across) * inverse, (y_down - y * w_down) * inverse
    area = x_across * x_across + x_down * x_down + y_across * y_across + y_down * y_down
    dx, dy = _single(0.25) * (x_across + x_down), _single(0.25) * (y_across + y_down)
    return x, y, dx, dy, area * _single(0.5 / _TEXELS_PER_PIXEL**2)


@compiled
def _level(area: Any, least_scale: Any) -> tuple[Any, Any]:
    """The finer level's size as a share of the texture's, and the next level's weight."""
    scale = _single(1)
    for bit in range(4):
        smaller = scale * _single(1 / (1 << (8 >> bit)))
        scale = smaller if area * smaller * smaller >= _single(1) else scale
    scale = _clip(scale, least_scale, 1)
    # Variances add, so this mixture of the two levels has the blur that is wanted.
    return scale, _clip((area * scale * scale - _single(1)) * _single(1 / 3), 0, 1)


@compiled
def _cell(x: Any, y: Any, scale: Any, size: tuple[Any, Any]) -> tuple[Any, Any, Any]:
    """A point's cell in the pyramid, and its place across and down that cell."""
    x, y = _clip(x * scale, -1e9, 1e9), _clip(y * scale, -1e9, 1e9)
    high, wide = size[0] * scale, size[1] * scale
    # The finer levels hold 4/3 of the difference in area, and that is a whole number.
    start = np.int32((size[0] * size[1] - high * wide) * _single(4) / _single(3))
    i = np.int32(np.floor(y)) & (np.int32(high) - 1)
    j = np.int32(np.floor(x)) & (np.int32(wide) - 1)
    return np.uint32(start + i * np.int32(wide) + j), x - np.floor(x), y - np.floor(y)


@compiled
def _between(pair: Any, share: Any) -> Any:
    """Interpolate between the two texels that are packed in 32 bits."""
    left, right = _single(np.int32(pair & 0xFFFF)), _single(np.int32(pair >> 16))
    return left + share * (right - left)
