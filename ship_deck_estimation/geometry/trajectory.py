"""Poses and angular rates over time, and the spline that resamples them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.integration import RunningIntegral

# Up to two missing samples in a row are bridged; a longer silence is a gap.
_GAP_INTERVALS = 3.5
# No silence this short is a gap: fast sensors often deliver in bursts.
_SHORTEST_GAP_S = 0.05
# An attitude that changes by less than this (rad) was filled in, not measured.
_UNCHANGED = 1e-8
# No odometry strays this far (m) from its origin: these are a map grid's coordinates, or ECEF.
_MAP_COORDINATES_M = 1e5


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One sensor's poses in a world frame of its own.

    Attributes:
        name: The sensor's name or frame.
        times: (n,) seconds since ``epoch_s``, strictly increasing, at least two.
        poses: (n, 4, 4) ``T_world_sensor``.
        epoch_s: The whole seconds that were subtracted from the stamps.
        segments: (n,) labels that change where odometry started anew, in another world frame and
            perhaps with another scale. Left out, the trajectory is one segment.
        sigmas_m: (n, 3) of each fix along the world's axes, where the source tells its quality.
        oriented: False for a track of positions alone, whose rotations are the identity.
        stamped: False for a list of still poses, whose times are their rows' numbers.
        geodetic: Whether the positions were latitude and longitude, and are now east, north, up.
        conventions: What the reader assumed, in words for the user.
        lost_at_end: How many rows without a pose followed the last one.
    """

    name: str
    times: Array
    poses: Array
    epoch_s: int = 0
    segments: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    sigmas_m: Array | None = None
    oriented: bool = True
    stamped: bool = True
    geodetic: bool = False
    conventions: tuple[str, ...] = ()
    lost_at_end: int = 0

    def __post_init__(self) -> None:
        _check_samples(self.times, self.poses, (4, 4))
        if len(self.segments) == 0:
            object.__setattr__(self, "segments", np.zeros(len(self), dtype=np.int64))
        if self.segments.shape != self.times.shape:
            raise ValueError("A trajectory needs one segment label per pose.")

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Indices | Mask) -> "Trajectory":
        return replace(
            self,
            times=self.times[rows],
            poses=self.poses[rows],
            segments=self.segments[rows],
            sigmas_m=None if self.sigmas_m is None else self.sigmas_m[rows],
        )

    @property
    def rotations(self) -> Array:
        """(n, 3, 3) ``R_world_sensor``."""
        return self.poses[:, :3, :3]

    @property
    def positions(self) -> Array:
        """(n, 3) the sensor's origin in the world."""
        return self.poses[:, :3, 3]

    @cached_property
    def attitude(self) -> Literal["full", "heading", "none"]:
        """What the rotations tell. Drivers fill in a constant for what they do not measure."""
        if not self.oriented or np.ptp(self.rotations, axis=0).max() < _UNCHANGED:
            return "none"
        return "heading" if np.abs(self.rotations[:, 2, :2]).max() < _UNCHANGED else "full"

    @property
    def georeferenced(self) -> bool:
        """Whether the positions come from satellites, so that their scale is true."""
        return self.geodetic or bool(np.abs(self.positions[0]).max() > _MAP_COORDINATES_M)

    @cached_property
    def interval_s(self) -> float:
        """The usual time from one pose to the next."""
        return float(np.median(np.diff(self.times)))

    @cached_property
    def gaps(self) -> Mask:
        """(n - 1,) whether each interval is too long to interpolate, or joins two segments."""
        longest_s = max(_GAP_INTERVALS * self.interval_s, _SHORTEST_GAP_S) if self.stamped else 1.0
        return (np.diff(self.times) > longest_s) | (np.diff(self.segments) != 0)

    def covers(self, times: Array) -> Mask:
        """Whether each time is that of a pose, or lies between two with no gap."""
        before = self._row_before(times)
        start, end = self.times[before], self.times[before + 1]
        inside = (times >= start) & (times <= end) & ~self.gaps[before]
        return inside | (times == start) | (times == end)

    def segments_at(self, times: Array) -> Indices:
        """The segment that each time falls in."""
        return self.segments[np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)]

    def poses_at(self, times: Array) -> Array:
        """(m, 4, 4) poses from a cubic spline. They mean something where `covers` says so."""
        values = self._spline(np.clip(times, self.times[0], self.times[-1]))
        return se3.from_parts(so3.from_quaternion_xyzw(values[:, 3:]), values[:, :3])

    def velocities_at(self, times: Array, half_window_s: float) -> Array:
        """(m, 6) angular and linear velocity in the sensor's frame, by central differences.

        The window stops short of gaps and of the trajectory's ends.
        """
        breaks = np.flatnonzero(self.gaps)
        starts = self.times[np.r_[0, breaks + 1]]
        ends = self.times[np.r_[breaks, len(self) - 1]]
        stretch = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
        early = np.clip(times - half_window_s, starts[stretch], ends[stretch])
        late = np.clip(times + half_window_s, starts[stretch], ends[stretch])
        twists = se3.log(se3.inverse(self.poses_at(early)) @ self.poses_at(late))
        return twists / np.maximum(late - early, 1e-9)[:, None]

    def scaled(self, factor: float | Array) -> "Trajectory":
        """The trajectory with its positions multiplied by one factor, or by one per pose."""
        positions = self.positions * np.asarray(factor)[..., None]
        return replace(self, poses=se3.from_parts(self.rotations, positions))

    def with_rotated_positions(self, rotation: Array) -> "Trajectory":
        """The trajectory with its positions, but not its attitudes, rotated about the first."""
        positions = (self.positions - self.positions[0]) @ rotation.T + self.positions[0]
        return replace(self, poses=se3.from_parts(self.rotations, positions))

    def sigmas_at(self, times: Array) -> Array:
        """(m, 3) the larger sigmas of the fixes on either side, or zeros if there are none."""
        if self.sigmas_m is None:
            return np.zeros((len(times), 3))
        before = np.searchsorted(self.times, times + 1e-6) - 1
        after = np.searchsorted(self.times, times - 1e-6)
        return self.sigmas_m[np.clip([before, after], 0, len(self) - 1)].max(axis=0)

    def _row_before(self, times: Array) -> Indices:
        return np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self) - 2)

    @cached_property
    def _spline(self) -> CubicHermiteSpline:
        """A Catmull-Rom spline: being local, it keeps a jump or a gap from ringing on."""
        values = np.hstack([self.positions, so3.to_quaternion_path(self.rotations)])
        rows = np.arange(len(self))
        earlier = rows - np.r_[False, ~self.gaps]
        later = rows + np.r_[~self.gaps, False]
        duration = np.maximum(self.times[later] - self.times[earlier], 1e-12)
        slopes = (values[later] - values[earlier]) / duration[:, None]
        return CubicHermiteSpline(self.times, values, slopes)


@dataclass(frozen=True, eq=False)
class GyroLog:
    """A gyro's readings: a trajectory of rotations only, once its bias is known.

    Attributes:
        name: The sensor's name or frame.
        times: (n,) seconds since ``epoch_s``, strictly increasing, at least two.
        rates: (n, 3) angular velocity in the sensor's frame, in rad/s.
        epoch_s: The whole seconds that were subtracted from the stamps.
    """

    name: str
    times: Array
    rates: Array
    epoch_s: int = 0

    def __post_init__(self) -> None:
        _check_samples(self.times, self.rates, (3,))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Indices | Mask) -> "GyroLog":
        return replace(self, times=self.times[rows], rates=self.rates[rows])

    def integrate(self, bias: Array | None = None) -> Trajectory:
        """The rotations that the rates less `bias` add up to. Each gap starts a new segment."""
        rates = self.rates if bias is None else self.rates - bias
        steps = so3.exp(RunningIntegral(self.times, rates).increments)
        rotations = running_product(np.concatenate([np.eye(3)[None], steps]))
        poses = se3.from_parts(rotations, np.zeros((len(self), 3)))
        unbroken = Trajectory(self.name, self.times, poses, self.epoch_s)
        return replace(unbroken, segments=np.r_[0, np.cumsum(unbroken.gaps)])


def running_product(matrices: Array) -> Array:
    """``[M0, M0 @ M1, M0 @ M1 @ M2, ...]`` for (n, k, k) matrices, in linear time."""
    if len(matrices) < 2:
        return matrices.copy()
    products = np.empty_like(matrices)
    products[0] = matrices[0]
    products[1::2] = running_product(matrices[:-1:2] @ matrices[1::2])
    products[2::2] = products[1:-1:2] @ matrices[2::2]
    return products


def _check_samples(times: Array, values: Array, shape: tuple[int, ...]) -> None:
    if times.ndim != 1 or len(times) < 2 or values.shape != (len(times), *shape):
        raise ValueError(f"Expected at least two times, and a value of shape {shape} for each.")
    if not (np.isfinite(values).all() and np.isfinite(times).all()):
        raise ValueError("Times and values must be finite.")
    if not np.all(np.diff(times) > 0):
        raise ValueError("Times must be strictly increasing.")
