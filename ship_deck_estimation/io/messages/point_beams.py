"""A cloud, a scan of many rays or a depth image, as one beam along the sensor's own axis.

A plane through the returns around that axis gives the range. Across a plane, inverse depth is
linear in the ray's slopes, and so in an image's pixels: a depth image needs no calibration.
"""

import math
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimation.robust import geman_mcclure_weights
from ship_deck_estimation.geometry.arrays import Array

DEPTH_UNITS_M = {"16UC1": 0.001, "32FC1": 1.0}
"""The encodings of depth images (REP 118)."""

# The nearest returns are used, within a cone that holds two rings of a 16-ring lidar.
_RETURNS, _CONE = 48, math.tan(math.radians(2.5))
# A return's noise as a share of its range. Most returns must lie within twice this of the plane.
_NOISE, _REWEIGHTINGS = 0.003, 4
# Largest variance of the range, in variances of one return. Above it there is no reading.
_MAX_LEVERAGE = 2.0
_FLOATS = {7: "f4", 8: "f8"}


def has_many_rays(message: Any) -> bool:
    """Whether this is a PointCloud2, an Image, or a LaserScan of more than one ray."""
    return hasattr(message, "width") or len(getattr(message, "ranges", ())) > 1


def is_along_z(message: Any) -> bool:
    """Whether the beam is the z axis of an optical frame (REP 103), and not the frame's x axis."""
    is_cloud = hasattr(message, "fields")
    return (
        "optical" in message.header.frame_id.lower() if is_cloud else hasattr(message, "encoding")
    )


def range_on_axis(message: Any) -> float:
    """NaN unless most returns around the axis lie on one plane."""
    if hasattr(message, "encoding"):
        slopes, depths = _middle_pixels(message)
    else:
        points = _cloud_points(message) if hasattr(message, "fields") else _scan_points(message)
        points = points[:, [2, 0, 1]] if is_along_z(message) else points
        points = points[np.abs(points[:, 1:]).max(axis=1, initial=0) < _CONE * points[:, 0]]
        points = points[np.isfinite(points[:, 0])].astype(float)
        slopes, depths = points[:, 1:] / points[:, :1], points[:, 0]
    nearest = np.argsort(np.hypot(*slopes.T), kind="stable")[:_RETURNS]
    return _plane_range(slopes[nearest], depths[nearest]) if len(nearest) else math.nan


def _plane_range(slopes: Array, depths: Array) -> float:
    """From the returns' slopes off the axis (N, 2), and their depths along it (N,)."""
    median = float(np.median(depths))
    design, target = np.column_stack([np.ones(len(depths)), slopes]), median / depths
    prior = np.diag([1e-12, _NOISE**2, _NOISE**2])  # A surface's slope: 0 ± 45°.
    residuals, width = target - 1, max(_NOISE, float(np.median(np.abs(target - 1))))
    for _ in range(_REWEIGHTINGS):
        weighted = design.T * geman_mcclure_weights(residuals**2, 3 * width)
        covariance = np.linalg.inv(weighted @ design + prior)
        plane = covariance @ weighted @ target
        residuals, width = target - design @ plane, max(_NOISE, width / 2)
    flat = np.median(np.abs(residuals)) < 2 * _NOISE
    return median / plane[0] if flat and covariance[0, 0] < _MAX_LEVERAGE else math.nan


def _scan_points(scan: Any) -> Array:
    ranges = np.asarray(scan.ranges, float)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    valid = (
        np.isfinite(ranges) & (ranges >= scan.range_min) & (ranges <= (scan.range_max or np.inf))
    )
    return (
        ranges[valid, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[valid]
    )


def _cloud_points(cloud: Any) -> Array:
    fields = {each.name: each for each in cloud.fields if each.datatype in _FLOATS}
    if not fields.keys() >= {"x", "y", "z"}:
        raise InputError("The lidar's cloud has no x, y and z as floats: publish them in metres.")
    steps = cloud.row_step or cloud.width * cloud.point_step, cloud.point_step
    axes = (fields[name] for name in "xyz")
    return np.column_stack(
        [_view(cloud, _FLOATS[a.datatype], a.offset, steps).ravel() for a in axes]
    )


def _middle_pixels(image: Any) -> tuple[Array, Array]:
    """The beam passes through the image's centre. Its angle to the z axis is self-calibrated."""
    if image.encoding not in DEPTH_UNITS_M:
        raise InputError(f"The lidar's image is {image.encoding}: publish depth as 16UC1 or 32FC1.")
    kind = "u2" if image.encoding == "16UC1" else "f4"
    pixels = _view(image, kind, 0, (image.step, int(kind[1])))
    offsets = [(np.arange(size) - (size - 1) / 2) / image.width for size in pixels.shape]
    rows, columns = (np.flatnonzero(np.abs(each) < _CONE) for each in offsets)
    depths = DEPTH_UNITS_M[image.encoding] * pixels[np.ix_(rows, columns)].astype(float)
    slopes = np.stack(np.meshgrid(offsets[1][columns], offsets[0][rows]), axis=-1)
    valid = np.isfinite(depths) & (depths > 0)
    return slopes[valid], depths[valid]


def _view(message: Any, kind: str, offset: int, steps: tuple[int, int]) -> Array:
    """(height, width) of one number in a message's `data`."""
    shape, dtype = (message.height, message.width), (">" if message.is_bigendian else "<") + kind
    if 0 in shape:
        return np.zeros((0, 0))
    try:
        return np.ndarray(shape, dtype, np.frombuffer(message.data, np.uint8), offset, steps)
    except (TypeError, ValueError):
        raise InputError("The lidar's message is shorter than its size: fix its driver.") from None
