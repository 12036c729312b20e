"""Lens models: pixels to rays and back.

Rays are in the optical frame (x right, y down, z forward), and pixel centres are at integers.
Both directions give NaN where the model does not hold.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.polynomial.polynomial import polyval

from ship_deck_estimation.cameras._radial import RadialCurve, angles_up_to
from ship_deck_estimation.cameras._unified import project, radial_gain, unproject
from ship_deck_estimation.geometry.arrays import Array

_WIDEST_PINHOLE_ANGLE = np.radians(89.5)
_TINY = 1e-300  # keeps 0 / 0 on the optical axis at zero


class Lens(Protocol):
    """What every lens model offers."""

    @property
    def focal_px(self) -> float:
        """Pixels per radian at the centre."""

    def rays(self, pixels: Array) -> Array:
        """Unit rays (N, 3) through pixels (N, 2)."""

    def pixels(self, rays: Array) -> Array:
        """Pixels (N, 2) of rays (N, 3) of any length."""


@dataclass(frozen=True)
class _CameraMatrix:
    """The last step of most models: from focal lengths to pixels."""

    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    skew: float = 0.0

    @property
    def focal_px(self) -> float:
        """Pixels per radian at the centre."""
        return math.sqrt(self.fx * self.fy)

    def _to_pixels(self, x: Array, y: Array) -> Array:
        pixels = np.empty((*np.shape(x), 2))
        pixels[..., 0] = self.fx * x + self.skew * y + self.cx
        pixels[..., 1] = self.fy * y + self.cy
        return pixels

    def _from_pixels(self, pixels: Array) -> tuple[Array, Array]:
        y = (pixels[..., 1] - self.cy) / self.fy
        return (pixels[..., 0] - self.cx - self.skew * y) / self.fx, y


@dataclass(frozen=True)
class _Unified(_CameraMatrix):
    """A pinhole `xi` behind the centre of the unit sphere, with Brown's distortion.

    The coefficients are OpenCV's: k1, k2, p1, p2, k3, k4, k5, k6.
    """

    @cached_property
    def _model(self) -> tuple[Array, Array, Array]:
        """The camera matrix and xi; the distortion's coefficients; and its radial curve's table."""
        matrix = np.array([self.fx, self.fy, self.cx, self.cy, self.skew, getattr(self, "xi", 0.0)])
        k = np.array([*self.distortion, *[0.0] * (8 - len(self.distortion))])
        radii = np.tan(angles_up_to(_WIDEST_PINHOLE_ANGLE))
        return matrix, k, RadialCurve(lambda r: r * radial_gain(k, r * r), radii).table

    def rays(self, pixels: Array) -> Array:
        """Unit rays (N, 3) through pixels (N, 2)."""
        rays = unproject(pixels.reshape(-1, 2).astype(float, order="C"), *self._model)
        return rays.reshape(*pixels.shape[:-1], 3)

    def pixels(self, rays: Array) -> Array:
        """Pixels (N, 2) of rays (N, 3) of any length."""
        pixels = project(rays.reshape(-1, 3).astype(float, order="C"), *self._model)
        return pixels.reshape(*rays.shape[:-1], 2)


@dataclass(frozen=True)
class Pinhole(_Unified):
    """ROS's `plumb_bob` and `rational_polynomial`: up to eight coefficients in OpenCV's order."""


@dataclass(frozen=True)
class KannalaBrandt(_CameraMatrix):
    """ROS's `equidistant`: the radius is θ (1 + k1 θ² + k2 θ⁴ + ...), also beyond 90°.

    Kannala and Brandt, IEEE TPAMI 28(8), 2006.
    """

    @cached_property
    def _curve(self) -> RadialCurve:
        return RadialCurve(self._radius, angles_up_to(np.pi))

    def _radius(self, angle: Array) -> Array:
        return angle * polyval(angle * angle, (1.0, *self.distortion))

    def rays(self, pixels: Array) -> Array:
        """Unit rays (N, 3) through pixels (N, 2)."""
        x, y = self._from_pixels(pixels)
        radius = np.sqrt(x * x + y * y)
        angle = self._curve.inverse(radius)
        across = np.sin(angle) / (radius + _TINY)
        return np.stack([x * across, y * across, np.cos(angle)], axis=-1)

    def pixels(self, rays: Array) -> Array:
        """Pixels (N, 2) of rays (N, 3) of any length."""
        return self._to_pixels(*_project_radially(rays, self._curve))


@dataclass(frozen=True)
class Mei(_Unified):
    """The unified model: a pinhole that looks at the unit sphere from `xi` behind its centre.

    Mei and Rives, ICRA 2007. Kalibr calls it `omni`.
    """

    xi: float = 1.0

    @property
    def focal_px(self) -> float:
        """Pixels per radian at the centre."""
        return super().focal_px / (1 + self.xi)


@dataclass(frozen=True)
class Scaramuzza:
    """OCamCalib's model: at ρ pixels from the centre the ray rises by -polynomial(ρ).

    Scaramuzza, Martinelli and Siegwart, IROS 2006. `polynomial` (constant term first, and
    negative) and `affine` (c, d, e) are as that toolbox writes them. The polynomial is inverted
    exactly, so its fitted inverse is not needed.
    """

    polynomial: tuple[float, ...]
    cx: float
    cy: float
    affine: tuple[float, float, float] = (1.0, 0.0, 0.0)

    @property
    def focal_px(self) -> float:
        """Pixels per radian at the centre."""
        return float(-self.polynomial[0] * np.sqrt(np.linalg.det(self._stretch)))

    @cached_property
    def _stretch(self) -> Array:
        c, d, e = self.affine  # the toolbox orders coordinates as row, column
        return np.array([[1.0, e], [d, c]])

    @cached_property
    def _curve(self) -> RadialCurve:
        return RadialCurve(self._angle, -self.polynomial[0] * np.tan(angles_up_to(1.55)))

    def _angle(self, radius: Array) -> Array:
        return np.arctan2(radius, -polyval(radius, self.polynomial))

    def rays(self, pixels: Array) -> Array:
        """Unit rays (N, 3) through pixels (N, 2)."""
        plane = (pixels - (self.cx, self.cy)) @ np.linalg.inv(self._stretch).T
        radius = np.linalg.norm(plane, axis=-1, keepdims=True)
        angle = self._curve(radius)
        return np.concatenate([plane * np.sin(angle) / (radius + _TINY), np.cos(angle)], axis=-1)

    def pixels(self, rays: Array) -> Array:
        """Pixels (N, 2) of rays (N, 3) of any length."""
        plane = np.stack(_project_radially(rays, self._curve.inverse), axis=-1)
        return plane @ self._stretch.T + np.array([self.cx, self.cy])


def _project_radially(rays: Array, radius_at: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The point of the image plane for a lens whose radius depends on the ray's angle alone."""
    x, y, z = rays[..., 0], rays[..., 1], rays[..., 2]
    across = np.sqrt(x * x + y * y)
    has_direction = (across > 0) | (z > 0)
    gain = radius_at(np.where(has_direction, np.arctan2(across, z), np.nan)) / (across + _TINY)
    return x * gain, y * gain
