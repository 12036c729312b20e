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
from ship_deck_estimation.geometry.arrays import Array

_WIDEST_PINHOLE_ANGLE = np.radians(89.5)
_NEWTON_STEPS = 12
_CONVERGED = 1e-11  # in focal lengths: a hundred-millionth of a pixel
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
class _RadialTangential(_CameraMatrix):
    """Brown's distortion with OpenCV's rational radial term: k1, k2, p1, p2, k3, k4, k5, k6."""

    @cached_property
    def _coefficients(self) -> tuple[float, ...]:
        return (*self.distortion, *[0.0] * (8 - len(self.distortion)))

    @cached_property
    def _curve(self) -> RadialCurve:
        radii = np.tan(angles_up_to(_WIDEST_PINHOLE_ANGLE))
        return RadialCurve(self._radius, radii)

    def _radius(self, r: Array) -> Array:
        return r * self._gain(r * r)

    def _gain(self, r2: Array) -> Array:
        k1, k2, _, _, k3, k4, k5, k6 = self._coefficients
        gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
        return gain / (1 + r2 * (k4 + r2 * (k5 + r2 * k6))) if k4 or k5 or k6 else gain

    def _distort(self, x: Array, y: Array) -> tuple[Array, Array]:
        if not any(self.distortion):
            return x, y
        p1, p2 = self._coefficients[2:4]
        r2 = x * x + y * y
        r2 = np.where(r2 <= self._curve.limit**2, r2, np.nan)
        gain = self._gain(r2) + 2 * (p1 * y + p2 * x)
        return x * gain + p2 * r2, y * gain + p1 * r2

    def _undistort(self, xd: Array, yd: Array) -> tuple[Array, Array]:
        """Newton's method in the plane, from the inverse of the radial part alone."""
        if not any(self.distortion):
            return xd, yd
        p1, p2 = self._coefficients[2:4]
        radius = np.sqrt(xd * xd + yd * yd) + _TINY
        shrink = 0.9999 * self._curve.guess(radius) / radius  # starts inside the fold
        x, y = xd * shrink, yd * shrink
        for _ in range(_NEWTON_STEPS):
            u, v = self._distort(x, y)
            du, dv = xd - u, yd - v
            unsettled = np.abs(du) + np.abs(dv) > _CONVERGED
            if not unsettled.any():
                break
            r2 = x * x + y * y
            gain = self._gain(r2)
            slope = 2e7 * (self._gain(r2 + 1e-7) - gain)
            uu = gain + slope * x * x + 2 * p1 * y + 6 * p2 * x
            vv = gain + slope * y * y + 6 * p1 * y + 2 * p2 * x
            uv = slope * x * y + 2 * (p1 * x + p2 * y)
            determinant = uu * vv - uv * uv
            x, y = x + (vv * du - uv * dv) / determinant, y + (uu * dv - uv * du) / determinant
        failed = unsettled | np.isnan(du)
        return np.where(failed, np.nan, x), np.where(failed, np.nan, y)


@dataclass(frozen=True)
class Pinhole(_RadialTangential):
    """ROS's `plumb_bob` and `rational_polynomial`: up to eight coefficients in OpenCV's order."""

    def rays(self, pixels: Array) -> Array:
        """Unit rays (N, 3) through pixels (N, 2)."""
        x, y = self._undistort(*self._from_pixels(pixels))
        z = 1 / np.sqrt(x * x + y * y + 1)
        return np.stack([x * z, y * z, z], axis=-1)

    def pixels(self, rays: Array) -> Array:
        """Pixels (N, 2) of rays (N, 3) of any length."""
        z = np.where(rays[..., 2] > 0, rays[..., 2], np.nan)
        return self._to_pixels(*self._distort(rays[..., 0] / z, rays[..., 1] / z))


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
class Mei(_RadialTangential):
    """The unified model: a pinhole that looks at the unit sphere from `xi` behind its centre.

    Mei and Rives, ICRA 2007. Kalibr calls it `omni`.
    """

    xi: float = 1.0

    @property
    def focal_px(self) -> float:
        """Pixels per radian at the centre."""
        return super().focal_px / (1 + self.xi)

    def rays(self, pixels: Array) -> Array:
        """Unit rays (N, 3) through pixels (N, 2)."""
        x, y = self._undistort(*self._from_pixels(pixels))
        r2 = x * x + y * y
        discriminant = 1 + (1 - self.xi**2) * r2
        lift = (self.xi + np.sqrt(np.where(discriminant >= 0, discriminant, np.nan))) / (1 + r2)
        return np.stack([lift * x, lift * y, lift - self.xi], axis=-1)

    def pixels(self, rays: Array) -> Array:
        """Pixels (N, 2) of rays (N, 3) of any length."""
        length = np.linalg.norm(rays, axis=-1)
        horizon = -self.xi if self.xi <= 1 else -1 / self.xi  # the sphere hides what lies beyond
        z = np.where(rays[..., 2] > horizon * length, rays[..., 2] + self.xi * length, np.nan)
        return self._to_pixels(*self._distort(rays[..., 0] / z, rays[..., 1] / z))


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
