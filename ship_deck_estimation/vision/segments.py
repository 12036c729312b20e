"""Line segments from OpenCV's LSD, and the merging of those that lie on one line."""

import math

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import dot
from ship_deck_estimation.geometry.vectors import cross, unit
from ship_deck_estimation.vision.lines import Lines

# Shorter segments are mostly texture, and say little about a direction.
_MIN_SEGMENT_PX = 8.0
# Frame grabbers leave dark margins, whose edges belong to the camera and not to the scene.
_RIM_PX = 8.0
# LSD's thresholds are absolute, so an image is brightened until its highlights reach this level.
_HIGHLIGHT_LEVEL = 200.0
_MAX_BRIGHTENING = 4.0
# LSD's noise across an edge, at each pixel along it; and the least sigma of a line's direction.
_EDGE_NOISE_PX = 0.4
_DIRECTION_FLOOR = math.radians(0.08)
# A gap wider than this many lengths of the longer piece makes collinearity a coincidence.
_MAX_GAP_LENGTHS = 1.5
_MAX_MERGE_SINE = math.sin(math.radians(3.0))


def detect_segments(image: GrayImage, camera: Camera) -> Lines:
    """LSD on the raw image; the longest segments come first."""
    size = np.array(image.shape[::-1])
    levels = np.sort(image[::8, ::8], axis=None, kind="stable")
    highlights = max(float(levels[int(0.99 * len(levels))]), 1.0)
    gain = min(max(_HIGHLIGHT_LEVEL / highlights, 1.0), _MAX_BRIGHTENING)
    found = cv2.createLineSegmentDetector().detect(cv2.convertScaleAbs(image, alpha=gain))[0]
    ends_px = np.zeros((0, 2, 2)) if found is None else found.reshape(-1, 2, 2).astype(float)

    lengths = np.linalg.norm(ends_px[:, 1] - ends_px[:, 0], axis=1)
    # LSD works at a scale of 0.8, and scales back about the first pixel's centre, not its corner.
    ends_px += 0.5 / 0.8 - 0.5
    ends = camera.rays(ends_px.reshape(-1, 2)).reshape(-1, 2, 3)
    on_rim = (ends_px < _RIM_PX).all(axis=1) | (ends_px > size - 1 - _RIM_PX).all(axis=1)
    wanted = (lengths >= _MIN_SEGMENT_PX) & np.isfinite(ends).all(axis=(1, 2)) & ~on_rim.any(axis=1)
    order = np.argsort(-lengths, kind="stable")
    order = order[wanted[order]]
    return Lines(ends[order], lengths[order], _direction_sigmas(lengths[order] ** 3 / 12))


def merge_collinear(segments: Lines, tolerance: float) -> Lines:
    """Fit one line to the segments within `tolerance` (rad) of a longer one (section 4, eq. 41)."""
    if not len(segments):
        return segments
    tangents = cross(segments.normals, segments.middles)
    leaders = _group(segments.ends, segments.normals, tangents, tolerance)
    first, groups = np.unique(leaders, return_inverse=True)

    def total(values: Array) -> Array:
        return np.bincount(groups, values * segments.lengths_px).astype(float)

    # A weighted line fit through each group's segments, in the coordinates of its leader.
    along = np.einsum("nej,nj->ne", segments.ends, tangents[leaders])
    across = np.einsum("nej,nj->ne", segments.ends, segments.normals[leaders])
    run, rise = along[:, 1] - along[:, 0], across[:, 1] - across[:, 0]
    lengths = total(np.ones(len(segments)))
    centre = total(along.mean(axis=1)) / lengths
    offset = total(across.mean(axis=1)) / lengths
    lever = along.mean(axis=1) - centre[groups]
    inertia = total(lever**2 + run**2 / 12)
    slope = total(lever * across.mean(axis=1) + run * rise / 12) / inertia

    span = np.tile([np.inf, -np.inf], (len(first), 1))
    np.minimum.at(span[:, 0], groups, along.min(axis=1))
    np.maximum.at(span[:, 1], groups, along.max(axis=1))
    height = offset[:, None] + slope[:, None] * (span - centre[:, None])
    ends = (
        np.sqrt(1 - span**2)[..., None] * segments.middles[first, None]
        + span[..., None] * tangents[first, None]
        + height[..., None] * segments.normals[first, None]
    )
    own_inertia = segments.lengths_px[first] * run[first] ** 2 / 12
    own_variance = segments.sigmas[first] ** 2 - _DIRECTION_FLOOR**2
    sigmas = np.sqrt(own_variance * own_inertia / inertia + _DIRECTION_FLOOR**2)
    return Lines(unit(ends), lengths, sigmas)[np.argsort(-lengths, kind="stable")]


def _direction_sigmas(inertia_px3: Array) -> Array:
    return np.sqrt(_EDGE_NOISE_PX**2 / inertia_px3 + _DIRECTION_FLOOR**2)


@compiled
def _group(ends: Array, normals: Array, tangents: Array, tolerance: float) -> Indices:
    """For each segment, the longest one that it is collinear with.

    A line grows outwards from its longest segment, nearest piece first, and is refitted each time.
    """
    leaders = np.arange(len(ends))
    pieces = np.empty(len(ends), np.int64)
    spans = np.empty((len(ends), 3))
    for i in range(len(ends)):
        if leaders[i] != i:
            continue
        found = 0
        for j in range(i + 1, len(ends)):
            across = dot(normals[i], ends[j, 0]) + dot(normals[i], ends[j, 1])
            if abs(dot(normals[i], tangents[j])) < _MAX_MERGE_SINE and leaders[j] == j:
                a, b = dot(tangents[i], ends[j, 0]), dot(tangents[i], ends[j, 1])
                if abs(across) < 2 * tolerance + _MAX_MERGE_SINE * abs(a + b):
                    pieces[found] = j
                    spans[found, 0], spans[found, 1] = min(a, b), max(a, b)
                    spans[found, 2] = across / 2
                    found += 1
        half = dot(tangents[i], ends[i, 1])
        _grow(leaders, i, half, pieces[:found], spans[:found], tolerance)
    return leaders


@compiled
def _grow(
    leaders: Indices, leader: int, half: float, pieces: Indices, spans: Array, tolerance: float
) -> None:
    """`spans` (N, 3) are each piece's start, end and offset, from the middle of the leader."""
    low, high = -half, half
    # Length-weighted sums of 1, x, y, x² and x y over the line so far.
    weight, x, y, xx, xy = 2 * half, 0.0, 0.0, 2 * half**3 / 3, 0.0
    while True:
        slope = (xy - x * y / weight) / (xx - x * x / weight)
        nearest, least_gap = -1, _MAX_GAP_LENGTHS * 2 * half
        for k in range(len(pieces)):
            middle = (spans[k, 0] + spans[k, 1]) / 2
            gap = max(spans[k, 0] - high, low - spans[k, 1])
            miss = abs(spans[k, 2] - y / weight - slope * (middle - x / weight))
            # A piece beside the line, not beyond it, is the other edge of a thin stripe.
            beyond = gap > -0.25 * (spans[k, 1] - spans[k, 0])
            if beyond and gap < least_gap and miss < tolerance:
                nearest, least_gap = k, gap
        if nearest < 0:
            return
        start, end, offset = spans[nearest, 0], spans[nearest, 1], spans[nearest, 2]
        length, middle = end - start, (start + end) / 2
        leaders[pieces[nearest]] = leader
        low, high = min(low, start), max(high, end)
        weight += length
        x, y = x + length * middle, y + length * offset
        xx, xy = xx + length * (middle**2 + length**2 / 12), xy + length * middle * offset
