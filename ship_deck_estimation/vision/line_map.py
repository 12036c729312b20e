"""The lines being tracked, in the plane of the deck.

The unit of length is the camera's height when the map was begun.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.vision.lines import Lines

_MAX_LINES_PER_AXIS = 100
# Towards the horizon a pixel is metres of deck.
_MIN_DEPRESSION_SINE = 0.15
_SAME_LINE_PX = 1.2
# The share of a line's unseen end that is forgotten in each image.
_SHRINKING = 0.15
# The miss rate is the running share of images in which a line was missing or askew.
_MISS_GAIN = 0.15
_FIRST_MISS_RATE = 0.5
_MAX_MISS_RATE = 0.8
# A line whose place wanders by this much stands above the deck, or moves.
_WANDER_PX = 1.0
_PLACE_NOISE_PX = 0.2
_SETTLING_IMAGES = 10

_LINE = np.dtype(
    [
        ("id", int),
        ("axis", int),  # 0 along x, 1 along y
        ("offset", float),  # the other coordinate amid the span, as last seen
        ("slope", float),  # the line's own direction, as last seen
        ("span", float, 2),  # start and end along the axis, the bright side on the left
        ("place", float),  # the offset as first seen: what the camera's position is measured from
        ("length_px", float),  # of edge that followed the axis in the last image
        ("observations", int),
        ("wanderings", int),
        ("miss_rate", float),
    ]
)


@dataclass(frozen=True)
class View:
    """`R_camera_deck`, and the camera's position (3,) in the map."""

    R: Array
    position: Array

    @property
    def homography(self) -> Array:
        """(3, 3): from (x, y, 1) on the deck to a ray."""
        return np.column_stack([self.R[:, :2], -self.R @ self.position])

    def on_deck(self, rays: Array) -> Array:
        """Where rays (..., 3) meet the deck, (..., 2)."""
        down = rays @ self.R
        return self.position[:2] - self.position[2] * down[..., :2] / down[..., 2:]


class LineMap:
    """Lines along the deck's x and y axes."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._lines: NDArray[np.void] = np.zeros(0, _LINE)

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def axes(self) -> Indices:
        """(N,): 0 or 1."""
        return self._lines["axis"]

    @property
    def ids(self) -> Indices:
        """(N,): each line's number."""
        return self._lines["id"]

    @property
    def length_px(self) -> float:
        """How much edge these lines showed in the last image."""
        return float(self._lines["length_px"].sum())

    def expected_ends(self, homography: Array) -> Array:
        """(N, 2, 3): the unit rays to each line's ends."""
        along = homography.T[self.axes, None] * self._lines["span"][..., None]
        reach = self._lines["span"] - self._lines["span"].mean(axis=1, keepdims=True)
        offsets = self._lines["offset"][:, None] + self._lines["slope"][:, None] * reach
        return unit(
            along + homography.T[1 - self.axes, None] * offsets[..., None] + homography[:, 2]
        )

    def add(self, lines: Lines, axes: Indices, view: View, focal_px: float) -> None:
        """Take in those of these lines, longest first, that are new and find room."""
        steep = _steep(lines, view)
        new = np.zeros(np.count_nonzero(steep), _LINE)
        new["axis"], new["miss_rate"] = axes[steep], _FIRST_MISS_RATE
        new["id"] = np.fromiter(self._ids, int, len(new))
        new["offset"], _, new["span"] = _coordinates(lines[steep], axes[steep], view)
        self._lines = np.concatenate([self._lines, new])
        self.merge_twins(view, focal_px)
        rank = np.where(self.axes == 0, np.cumsum(self.axes == 0), np.cumsum(self.axes == 1))
        self._lines = self._lines[rank <= _MAX_LINES_PER_AXIS]

    def merge_twins(self, view: View, focal_px: float) -> None:
        """Of lines that lie on one edge or thin stripe, keep the oldest, with the span of all."""
        lines = self._lines
        low, high = np.sort(lines["span"], axis=1).T
        forward = lines["span"][:, 1] > lines["span"][:, 0]
        near = _SAME_LINE_PX / self._pixels_per_unit(view, focal_px)
        twins = (
            (self.axes[:, None] == self.axes)
            & (np.abs(lines["offset"][:, None] - lines["offset"]) < near)
            & (low[:, None] - high < (high - low)[:, None] + (high - low))
        )
        twins &= twins.T
        span = np.column_stack(
            [
                np.where(twins, low, np.inf).min(axis=1, initial=np.inf),
                np.where(twins, high, -np.inf).max(axis=1, initial=-np.inf),
            ]
        )
        lines["span"] = np.where(forward[:, None], span, span[:, ::-1])
        self._lines = lines[~np.tril(twins, -1).any(axis=1)]

    def locate(self, found: Mask, seen: Lines, trust: Array, guess: View, focal_px: float) -> View:
        """The position from which the lines' places look as they do, at the rotation of `guess`."""
        lines = self._lines[found]
        rows, across = np.arange(len(lines)), 1 - lines["axis"]
        down = seen.middles @ guess.R
        # place = position[across] + height * slope, which is linear in the position.
        design = np.zeros((len(lines), 3))
        design[rows, across] = 1.0
        design[:, 2] = -down[rows, across] / down[:, 2]
        scale = self._pixels_per_unit(guess, focal_px)[found]
        known = trust * (lines["observations"] > 0) * seen.votes
        known /= (1 + lines["wanderings"]) ** 2

        position = guess.position
        for width_px in (8.0, 2.0, 4 * _PLACE_NOISE_PX, 2 * _PLACE_NOISE_PX):
            errors = lines["place"] - design @ position
            weighted = design.T * (known * scale**2 / (1 + (errors * scale / width_px) ** 2) ** 2)
            position = position + np.linalg.solve(weighted @ design + np.eye(3), weighted @ errors)
        return View(guess.R, position)

    def update(self, found: Mask, seen: Lines, trust: Array, view: View, focal_px: float) -> None:
        """Follow the lines to where they were seen, and drop those that keep failing."""
        all_trust = np.zeros(len(self))
        all_trust[found] = trust
        self._lines["length_px"] = 0.0
        self._lines["length_px"][found] = trust * seen.lengths_px
        self._lines["miss_rate"] += _MISS_GAIN * (1 - all_trust - self._lines["miss_rate"])

        good = (trust > 0.5) & _steep(seen, view)
        chosen = np.flatnonzero(found)[good]
        lines = self._lines[chosen]
        lines["offset"], lines["slope"], span = _coordinates(seen[good], lines["axis"], view)
        outwards = (lines["span"] - lines["span"][:, ::-1]) * (span - lines["span"]) > 0
        lines["span"] += np.where(outwards, 1.0, _SHRINKING) * (span - lines["span"])
        lines["offset"] += lines["slope"] * (lines["span"] - span).mean(axis=1)

        moved = lines["offset"] - lines["place"]
        wandered = np.abs(moved) * self._pixels_per_unit(view, focal_px)[chosen] > _WANDER_PX
        lines["wanderings"] += wandered & (lines["observations"] > 0)
        lines["observations"] = np.where(wandered, 1, lines["observations"] + 1)
        lines["place"] += (
            moved / lines["observations"] * (lines["observations"] <= _SETTLING_IMAGES)
        )
        self._lines[chosen] = lines
        self._lines = self._lines[self._lines["miss_rate"] < _MAX_MISS_RATE]

    def _pixels_per_unit(self, view: View, focal_px: float) -> Array:
        """(N,): how far each line moves in the image when its offset changes."""
        across = self._lines["offset"] - view.position[1 - self.axes]
        along = self._lines["span"].mean(axis=1) - view.position[self.axes]
        square = across**2 + view.position[2] ** 2
        return focal_px * view.position[2] / np.sqrt(square * (square + along**2))


def _steep(lines: Lines, view: View) -> Mask:
    return (lines.ends @ view.R[:, 2]).max(axis=1) < -_MIN_DEPRESSION_SINE


def _coordinates(lines: Lines, axes: Indices, view: View) -> tuple[Array, Array, Array]:
    """Each line's offset (N,), slope (N,) and span (N, 2)."""
    rows, ends = np.arange(len(lines)), view.on_deck(lines.ends)
    span, across = ends[rows, :, axes], ends[rows, :, 1 - axes]
    return across.mean(axis=1), (across[:, 1] - across[:, 0]) / (span[:, 1] - span[:, 0]), span
