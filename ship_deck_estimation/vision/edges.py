"""Measures predicted lines: finds the edge to sub-pixel precision at samples along each line."""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices, Mask
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.vectors import cross, unit
from ship_deck_estimation.vision.lines import Lines
from ship_deck_estimation.vision.patch_alignment import bilinear

_SAMPLE_SPACING_PX = 6.0
_MAX_SAMPLES = 4000
# Each sample averages this many scans, this far apart along the line.
_SCANS = 3
_SCAN_SPACING_PX = 2.0
_SEARCH_PX = 4
_TAPS = 4  # pixels read beyond the search, for the gradient and its peak
# An opposite edge this near, with this share of the strength, makes the two a stripe.
_STRIPE_PX = 5
_MIN_STRIPE_BALANCE = 0.4
# A line is looked for beyond its known ends, by this share of its length and this many pixels.
_REACH_SHARE = 0.25
_REACH_PX = 24.0
_MIN_SAMPLES = 4
# Past a gap of more samples, the edge that is found is that of another plank or rib.
_MAX_GAP = 3
_MIN_STEP = 1.5  # gray levels
# Samples much fainter than the rest of their line lie on something else.
_MIN_RELATIVE_STEP = 0.3
_MAX_SCATTER_PX = 0.4
# The prior of the samples' scatter, and the error at a line's ends that no length averages out.
_TYPICAL_SCATTER_PX = 0.1
_END_ERROR_PX = 0.015
_PROBE = 1e-5  # rad

_OFFSET, _SLOPE, _SIGMA, _COUNT, _FIRST, _LAST, _NODE, _NODE_SIGMA = 0, 1, 2, 3, 4, 5, 6, 8


@dataclass(frozen=True)
class Edges:
    """Which of the expected lines (N,) were `found`, and those as measured.

    Two `nodes` (M, 2, 3) with `node_sigmas` (M, 2) summarise a line's edge samples, even where the
    lens or the shutter bends it. They are the Gauss quadrature points of the samples' weights.
    """

    found: Mask
    lines: Lines
    nodes: Array
    node_sigmas: Array


def measure_lines(image: GrayImage, camera: Camera, ends: Array) -> Edges:
    """Look for edges near the arcs `ends` (N, 2, 3), whose bright side is on their left."""
    middles = unit(ends[:, 0] + ends[:, 1])
    tangents = unit(ends[:, 1] - ends[:, 0])
    normals = cross(middles, tangents)
    half = np.arcsin(np.minimum((ends[:, 1] * tangents).sum(axis=1), 1.0))
    half = np.minimum(half * (1 + 2 * _REACH_SHARE) + _REACH_PX / camera.focal_px, 1.2)
    spacing = max(_SAMPLE_SPACING_PX / camera.focal_px, 2 * half.sum() / _MAX_SAMPLES)

    counts = 2 * np.ceil(half / spacing).astype(int) + 1
    bounds = np.concatenate([[0], np.cumsum(counts)])
    angles = spacing * (np.arange(bounds[-1]) - np.repeat(bounds[:-1] + counts // 2, counts))
    along = np.tan(angles)[:, None] * np.repeat(tangents, counts, axis=0)
    rays = np.repeat(middles, counts, axis=0) + along
    beside = rays + (_PROBE / np.cos(angles))[:, None] * np.repeat(normals, counts, axis=0)
    fits = _measure(image, camera.pixels(rays), camera.pixels(beside), angles, bounds)

    found = fits[:, _COUNT] >= _MIN_SAMPLES
    fits = fits[found]
    span = fits[:, [_FIRST, _LAST, _NODE, _NODE + 1], None]
    offset, slope = fits[:, _OFFSET, None, None], fits[:, _SLOPE, None, None]
    height = offset * np.cos(span) + slope * np.sin(span)
    measured: Array = (
        np.cos(span) * middles[found, None]
        + np.sin(span) * tangents[found, None]
        + height * normals[found, None]
    )
    lengths = fits[:, _COUNT] * spacing * camera.focal_px
    measured = unit(measured)
    lines = Lines(measured[:, :2], lengths, fits[:, _SIGMA].copy())
    return Edges(found, lines, measured[:, 2:], fits[:, _NODE_SIGMA:])


@compiled
def _measure(
    image: GrayImage, pixels: Array, beside: Array, angles: Array, bounds: Indices
) -> Array:
    fits = np.zeros((len(bounds) - 1, _NODE_SIGMA + 2))
    for line in range(len(fits)):
        first, last = bounds[line], bounds[line + 1]
        gradients, scales = _scan(image, pixels[first:last], beside[first:last])
        shifts, steps = _peaks(gradients)
        _fit(angles[first:last], shifts, steps, scales, fits[line])
    return fits


@compiled
def _scan(image: GrayImage, pixels: Array, beside: Array) -> tuple[Array, Array]:
    """Per sample: the negative gray gradient across the line, and the pixels per radian."""
    reach = _SEARCH_PX + _TAPS
    margin = reach + _SCANS * _SCAN_SPACING_PX / 2
    profile = np.zeros(2 * reach + 1)
    gradients = np.zeros((len(pixels), 2 * reach - 3))
    scales = np.ones(len(pixels))
    for s in range(1, len(pixels) - 1):
        u, v = pixels[s, 0], pixels[s, 1]
        along_u, along_v = pixels[s + 1, 0] - pixels[s - 1, 0], pixels[s + 1, 1] - pixels[s - 1, 1]
        length = math.sqrt(along_u**2 + along_v**2)
        inside = (
            margin < u < image.shape[1] - 1 - margin and margin < v < image.shape[0] - 1 - margin
        )
        along_u, along_v = along_u / length, along_v / length
        scale = ((beside[s, 1] - v) * along_u - (beside[s, 0] - u) * along_v) / _PROBE
        if not (inside and scale > 0):
            continue
        scales[s] = scale
        for k in range(len(profile)):
            total = 0.0
            for scan in range(_SCANS):
                ahead = (scan - (_SCANS - 1) / 2) * _SCAN_SPACING_PX
                x = u + ahead * along_u - (k - reach) * along_v
                y = v + ahead * along_v + (k - reach) * along_u
                total += bilinear(image, x, y)
            profile[k] = total / _SCANS
        for k in range(gradients.shape[1]):
            gradients[s, k] = profile[k + 1] - profile[k + 3] + 0.3 * (profile[k] - profile[k + 4])
    return gradients, scales


@compiled
def _peaks(gradients: Array) -> tuple[Array, Array]:
    """Per sample: the edge's shift in pixels, and its strength, or zero where there is none."""
    count, width = gradients.shape
    # The whole line votes first, so that a stain cannot draw one sample away.
    votes = np.zeros(width)
    for s in range(count):
        for k in range(width):
            votes[k] += gradients[s, k]
    centre = best = width // 2
    for k in range(centre - _SEARCH_PX, centre + _SEARCH_PX + 1):
        if votes[k] * _nearness(k - centre) > votes[best] * _nearness(best - centre):
            best = k
    other, strongest = best, 0.0
    for k in range(max(best - _STRIPE_PX, 1), min(best + _STRIPE_PX + 1, width - 1)):
        # Between blurred planks there is such an edge on both sides: keep to the expected one.
        strength = -votes[k] * _nearness(best + k - 2 * centre) ** 2
        if (
            votes[k] < min(votes[k - 1], votes[k + 1], -_MIN_STRIPE_BALANCE * votes[best])
            and strength > strongest
        ):
            other, strongest = k, strength

    shifts, steps = np.zeros(count), np.zeros(count)
    for s in range(count):
        shifts[s], steps[s] = _peak(gradients[s], best, 1.0)
        if other != best:
            # Blur pushes a thin stripe's edges apart, more where it looks thinner. In perspective
            # that rotates each edge, but not the stripe's middle.
            far, far_step = _peak(gradients[s], other, -1.0)
            steps[s] = min(steps[s], 2 * far_step)
            shifts[s] = (shifts[s] + far) / 2
    return shifts, steps


@compiled
def _nearness(shift_px: int) -> float:
    return 1 / (1 + 0.5 * (shift_px / _SEARCH_PX) ** 2)


@compiled
def _peak(gradient: Array, near: int, sign: float) -> tuple[float, float]:
    """The shift and height of the highest peak within a pixel of `near`, by a parabola."""
    shift = step = 0.0
    for k in range(max(near - 1, 1), min(near + 2, len(gradient) - 1)):
        before, peak, after = sign * gradient[k - 1], sign * gradient[k], sign * gradient[k + 1]
        if peak > max(before, step, _MIN_STEP) and peak >= after:
            shift = k - len(gradient) // 2 + 0.5 * (after - before) / (2 * peak - before - after)
            step = peak
    return shift, step


@compiled
def _longest_stretch(hits: Mask) -> tuple[int, int]:
    """The start and end of the longest run of hits without a gap over `_MAX_GAP`."""
    best, bounds = 0, (0, 0)
    begin, last, count = 0, -_MAX_GAP - 2, 0
    for s in range(len(hits)):
        if hits[s]:
            if s - last - 1 > _MAX_GAP:
                begin, count = s, 0
            last, count = s, count + 1
            if count > best:
                best, bounds = count, (begin, s + 1)
    return bounds


@compiled
def _fit(angles: Array, shifts: Array, steps: Array, scales: Array, fit: Array) -> None:
    """Fit `shift / scale = offset cos(angle) + slope sin(angle)` with Tukey's loss, into `fit`."""
    total = squares = 0.0
    for step in steps:
        total, squares = total + step, squares + step * step
    typical = squares / total
    cosines, sines = np.zeros(len(angles)), np.zeros(len(angles))
    for s in range(len(angles)):
        cosines[s], sines[s] = scales[s] * math.cos(angles[s]), scales[s] * math.sin(angles[s])

    offset = slope = 0.0
    width, begin, end = 100.0, 0, len(angles)
    hits = np.zeros(len(angles), np.bool_)
    for attempt in range(8):
        if attempt == 3:
            begin, end = _longest_stretch(hits)
        cc = cs = ss = cy = sy = weights = errors = 0.0
        first = second = third = 0.0
        count = run = 0
        fit[_FIRST], fit[_LAST] = math.inf, -math.inf
        for s in range(begin, end):
            error = shifts[s] - offset * cosines[s] - slope * sines[s]
            hits[s] = steps[s] > _MIN_RELATIVE_STEP * typical and abs(error) < width
            if not hits[s]:
                run = 0
                continue
            weight = (min(steps[s] / typical, 1.0) * (1 - (error / width) ** 2)) ** 2
            cc, ss = cc + weight * cosines[s] ** 2, ss + weight * sines[s] ** 2
            cs += weight * cosines[s] * sines[s]
            cy, sy = cy + weight * cosines[s] * shifts[s], sy + weight * sines[s] * shifts[s]
            weights, errors = weights + weight, errors + weight * error**2
            first, second = first + weight * angles[s], second + weight * angles[s] ** 2
            third += weight * angles[s] ** 3
            count, run = count + 1, run + 1
            if run >= 3:  # Lone hits beyond the ends are chance.
                fit[_FIRST], fit[_LAST] = min(fit[_FIRST], angles[s - 2]), angles[s]
        if count < _MIN_SAMPLES:
            return
        determinant = cc * ss - cs * cs
        offset, slope = (ss * cy - cs * sy) / determinant, (cc * sy - cs * cy) / determinant
        scatter = math.sqrt((errors + 3 * _TYPICAL_SCATTER_PX**2) / (weights + 1))
        width = min(max(4 * scatter, 0.3), 1.2) if attempt else 1.2

    if scatter < _MAX_SCATTER_PX and fit[_LAST] > fit[_FIRST]:
        variance = (scatter**2 + weights * _END_ERROR_PX**2) * (cc + ss) / determinant
        fit[_OFFSET], fit[_SLOPE] = offset, slope
        fit[_SIGMA], fit[_COUNT] = math.sqrt(variance), count
        mean = first / weights
        spread = second / weights - mean**2
        skew = (third / weights - 3 * mean * spread - mean**3) / spread
        reach = math.sqrt(skew**2 + 4 * spread)
        for node in range(2):
            side = 2 * node - 1
            share = (1 - side * skew / reach) / 2
            fit[_NODE + node] = mean + (skew + side * reach) / 2
            fit[_NODE_SIGMA + node] = math.sqrt(
                (scatter**2 + weights * _END_ERROR_PX**2) / (share * (cc + ss))
            )
