"""What decks, steel and water look like. Tones run from 0 (black) to 1 (white)."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.simulation.renderer import Texture
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.vision.board import Board

SIMULATED_BOARD = Board(columns=5, rows=7, marker_m=0.6, gap_m=0.15)

_CANVAS_M = (48.0, 24.0)
_WHITE = 0.85
_SUBTEXEL_BITS = 4


class _Canvas:
    """Tones over the deck, centred on its origin. Straight edges are exact, by area."""

    def __init__(
        self, columns: int, tone: float, scale: float = 1.0, slope: Callable[[], float] = float
    ) -> None:
        """`scale` enlarges it. `slope` draws each line's error in direction, about its middle."""
        self.scale, self.slope = scale, slope
        self.texel_m = scale * _CANVAS_M[0] / columns
        self.tones = np.full((columns // 2, columns), tone, np.float32)
        self.x = (np.arange(columns) - columns // 2) * self.texel_m
        self.y = (np.arange(columns // 2) - columns // 4) * self.texel_m

    def grid(self, x_edges: ArrayLike, y_edges: ArrayLike, tones: ArrayLike) -> None:
        """Paint the cells between the edges, in tones (y cells, x cells) or one for all."""
        columns, in_x = self._overlaps(self.x, np.asarray(x_edges))
        rows, in_y = self._overlaps(self.y, np.asarray(y_edges))
        cells = np.broadcast_to(np.asarray(tones, np.float32), (in_y.shape[1], in_x.shape[1]))
        self.tones[rows, columns] *= 1 - np.outer(in_y.sum(axis=1), in_x.sum(axis=1))
        self.tones[rows, columns] += in_y @ cells @ in_x.T

    def along_x(self, y: float, width: float, tone: float, reach: float = 23.0) -> None:
        self.stripe(0, y, self.slope(), width, tone, reach * self.scale)

    def along_y(self, x: float, width: float, tone: float, reach: float = 11.0) -> None:
        self.stripe(1, x, self.slope(), width, tone, reach * self.scale)

    def stripe(
        self, axis: int, middle: float, slope: float, width: float, tone: float, reach: float
    ) -> None:
        """Paint along x (axis 0) or y, at `middle` + `slope` times the distance along."""
        tones, along, across = (
            (self.tones.T, self.y, self.x) if axis else (self.tones, self.x, self.y)
        )
        columns, inside = self._overlaps(along, np.array([-reach, reach]))
        spread = width / 2 + abs(slope) * reach
        rows, _ = self._overlaps(across, np.array([middle - spread, middle + spread]))
        offsets = (across[rows, None] - middle - slope * along[columns]) / self.texel_m
        low, high = (
            np.clip(side * width / self.texel_m - offsets + 0.5, 0, 1) for side in (-0.5, 0.5)
        )
        cover = (high - low).astype(np.float32) * inside.T
        tones[rows, columns] *= 1 - cover
        tones[rows, columns] += cover * np.float32(tone)

    def strokes(self, paths: list[Array], width: float, tone: float) -> None:
        """Paint paths, each (N, 2), with a round brush."""
        mask = np.zeros(self.tones.shape, np.uint8)
        texels = [(path - (self.x[0], self.y[0])) / self.texel_m for path in paths]
        points = [np.round(path * 2**_SUBTEXEL_BITS).astype(np.int32) for path in texels]
        thickness = max(round(width / self.texel_m), 1)
        cv2.polylines(mask, points, False, 255, thickness, cv2.LINE_AA, _SUBTEXEL_BITS)
        painted = mask > 0
        self.tones[painted] += mask[painted] / 255 * (tone - self.tones[painted])

    def blotches(self, rng: np.random.Generator, size_m: float) -> Array:
        """Smooth noise of about unit RMS."""
        shape = [round(self.scale * side / size_m) for side in _CANVAS_M[::-1]]
        coarse = rng.standard_normal(shape, np.float32)
        return cv2.resize(coarse, self.tones.shape[::-1], interpolation=cv2.INTER_CUBIC)

    def texture(self) -> Texture:
        rows, columns = self.tones.shape
        return Texture(np.roll(self.tones, (rows // 2, columns // 2), (0, 1)), self.texel_m)

    def _overlaps(self, centres: Array, edges: Array) -> tuple[slice, Array]:
        """The texels that the cells touch, and each one's share (texels, cells) in each cell."""
        span = slice(*np.searchsorted(centres, (edges[0] - self.texel_m, edges[-1] + self.texel_m)))
        below = np.clip((edges - centres[span, None]) / self.texel_m + 0.5, 0, 1)
        return span, np.diff(below, axis=1).astype(np.float32)


def deck_texture(scenario: Scenario) -> Texture:
    """The scenario's deck, in its own frame, with texels no larger than its pixels need."""
    rng = scenario.random("paint")
    nearest_m = min(scenario.height_m, scenario.lowest_m) if scenario.lift else scenario.height_m
    pixel_m = nearest_m / scenario.focal_px
    scale = scenario.deck_scale
    columns = 2 ** int(np.clip(np.round(np.log2(1.4 * scale * _CANVAS_M[0] / pixel_m)), 9, 12))
    scatter = scenario.random("line scatter")
    slope = partial(scatter.normal, 0, np.radians(scenario.line_scatter_deg))
    canvas = _Canvas(columns, 0.33, scale, slope)
    for paint in _LAYERS[scenario.deck]:
        paint(canvas, rng)
    if scenario.board:
        _paint_board(canvas, SIMULATED_BOARD)
    return canvas.texture()


def helideck_texture(rng: np.random.Generator) -> Texture:
    """The top of a raised platform."""
    canvas = _Canvas(2048, 0.25)
    for paint in _LAYERS["helideck"]:
        paint(canvas, rng)
    return canvas.texture()


def corrugated_texture(rust: np.random.Generator | None = None) -> Texture:
    """Steel sheet whose ribs, 28 cm apart, run along y. A generator stains it."""
    ribs = 1 + 0.17 * np.sin(2 * np.pi * np.arange(32) / 32)
    if rust is None:
        return Texture(np.tile(ribs, (32, 1)), 0.28 / 32)
    canvas = _Canvas(2048, 1.0)
    _weather(canvas, rust)
    return Texture(canvas.tones * np.tile(ribs[::2], 128), 0.28 / 16)


def plating_texture(rng: np.random.Generator) -> Texture:
    """A hull's side, y upward from the deck: dark plates, their welds, and a rubbing strake."""
    canvas = _Canvas(2048, 0.3)
    for x in np.arange(-22.0, 22.0, rng.uniform(2.0, 3.0)):
        canvas.along_y(x, 0.06, 0.19)
    for y in np.arange(-8.0, -1.0, rng.uniform(1.0, 1.5)):
        canvas.along_x(y, 0.06, 0.19)
    canvas.along_x(-0.5, 0.3, 0.6)
    _weather(canvas, rng)
    return canvas.texture()


def water_texture(rng: np.random.Generator) -> Texture:
    """A choppy sea, 41 m square, that repeats without a seam."""
    wavenumber = np.hypot(np.fft.fftfreq(512)[:, None], 2 * np.fft.rfftfreq(512))
    waves = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(512, 512))) / (wavenumber + 0.02) ** 1.5)
    return Texture(0.2 * np.exp(0.45 * waves / waves.std()), 0.08)


def _paint_planks(canvas: _Canvas, rng: np.random.Generator) -> None:
    seams = np.arange(-9.0 * canvas.scale, 9.0 * canvas.scale, rng.uniform(0.3, 0.45))
    slopes = [canvas.slope() for _ in seams]
    tones = rng.normal(0.43, 0.018, len(seams) - 1)
    # Each plank is painted too wide, and the next one covers the excess.
    for y, slope, tone in zip(seams, slopes, tones, strict=False):
        canvas.stripe(0, y + 0.45, slope, 0.9, tone, 23.0 * canvas.scale)
    for y, slope in zip(seams, slopes, strict=True):
        canvas.stripe(0, y, slope, 0.018, 0.24, 23.0 * canvas.scale)


def _paint_markings(canvas: _Canvas, rng: np.random.Generator) -> None:
    first, last = canvas.scale * np.array([-22.0, 21.0])
    for x in np.arange(first, last, rng.uniform(1.8, 2.6)) + rng.uniform(0, 1):
        canvas.along_y(x, 0.11, 0.27)
    lane = rng.uniform(4.5, 6.0)
    canvas.along_x(-lane, 0.14, _WHITE)
    canvas.along_x(lane, 0.14, _WHITE)
    y = rng.choice([-1, 1]) * (lane - 1.0)
    starts = np.arange(0.0, 10.0, 0.55) + rng.uniform(-9, -1)
    canvas.strokes([np.array([[x, y - 0.45], [x + 0.9, y + 0.45]]) for x in starts], 0.17, _WHITE)


def _paint_ropes(canvas: _Canvas, rng: np.random.Generator) -> None:
    for tone in (0.12, 0.7):
        headings = rng.uniform(0, 2 * np.pi, (7, 1)) + rng.normal(0, 0.13, (7, 40)).cumsum(axis=1)
        steps = 0.15 * np.stack([np.cos(headings), np.sin(headings)], axis=-1)
        paths = canvas.scale * rng.uniform((-12, -6), (12, 6), (7, 1, 2)) + steps.cumsum(axis=1)
        canvas.strokes(list(paths), 0.04, tone)


def _paint_helideck(canvas: _Canvas, rng: np.random.Generator) -> None:
    """An H, 4 m by 3 m, in its aiming circle, inside the perimeter line."""
    letter = np.where([[1, 1, 1], [0, 1, 0], [1, 1, 1]], _WHITE, canvas.tones[0, 0])
    canvas.grid((-2.0, -0.375, 0.375, 2.0), (-1.5, -0.75, 0.75, 1.5), letter)
    around = np.linspace(0, 2 * np.pi, 361)
    circle = rng.uniform(3.6, 4.2) * np.column_stack([np.cos(around), np.sin(around)])
    canvas.strokes([circle], 0.6, 0.68)
    edge = rng.uniform(5.6, 6.4)
    for side in (-edge, edge):
        canvas.along_x(side, 0.3, _WHITE, edge + 0.15)
        canvas.along_y(side, 0.3, _WHITE, edge + 0.15)


def _paint_rust(canvas: _Canvas, rng: np.random.Generator) -> None:
    """Flakes of every size from centimetres to metres."""
    weights = {0.06: 0.25, 0.15: 0.45, 0.4: 0.5, 1.1: 0.5, 3.0: 0.45}
    rust = sum(weight * canvas.blotches(rng, size_m) for size_m, weight in weights.items())
    canvas.tones[:] = 0.44 - 0.12 * np.clip(2.5 * (rust - 0.35), 0, 1) - 0.015 * rust


def _weather(canvas: _Canvas, rng: np.random.Generator) -> None:
    patches, spots = canvas.blotches(rng, 1.3), canvas.blotches(rng, 0.16)
    stains = np.clip(2.5 * (0.6 * patches + 0.7 * spots - 1.15), 0, 1)
    grain = 0.025 * canvas.blotches(rng, 0.05) + 0.035 * canvas.blotches(rng, 0.8)
    canvas.tones *= (1 + grain) * (1 - 0.33 * stains)


def _paint_board(canvas: _Canvas, board: Board) -> None:
    corners = board.corners()[..., :2]
    margin = 2 * board.gap_m
    low, high = corners.min(axis=(0, 1)) - margin, corners.max(axis=(0, 1)) + margin
    canvas.grid((low[0], high[0]), (low[1], high[1]), _WHITE)
    for marker, (top_left, _, bottom_right, _) in enumerate(corners):
        cells = board.cells(marker)[::-1]
        x_edges = np.linspace(top_left[0], bottom_right[0], len(cells) + 1)
        y_edges = np.linspace(bottom_right[1], top_left[1], len(cells) + 1)
        canvas.grid(x_edges, y_edges, np.where(cells, _WHITE, 0.08))


_LAYERS = {
    "cargo": (_paint_planks, _paint_markings, _paint_ropes, _weather),
    "planks": (_paint_planks, _weather),
    "plate": (_paint_rust, _weather),
    "helideck": (_paint_helideck, _weather),
}
