"""All that the deck filter believes at one time, and the changes of state that its parts share."""

import copy
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.drive import KINEMATICS
from ship_deck_estimation.estimation.gauge import Gauge
from ship_deck_estimation.estimation.kalman import Innovation, Measurement
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.small_matrices import exp
from ship_deck_estimation.position.surface import Surface
from ship_deck_estimation.self_calibration.quantities import Learnt

FREE = -1
"""The id of a slot that holds no landmark."""

PATCH = np.dtype(
    [
        ("id", int),
        ("anchor", float, 3),  # where the camera was when it first saw the patch
        ("tie", float),  # the sigma with which the patch is held to the deck's level; inf if not
        ("misses", int),  # images running in which it did not fit
        ("recalled", bool),  # known from an earlier visit, and so a guide to the spot
    ]
)
LINE = np.dtype(
    [
        ("id", int),
        ("axis", int),
        ("bias", float),  # the variance of the measurement's own error that lasts
        ("precision", float),  # of the prior on its slope
        ("by_attitude", float, 3),  # the Jacobian of its slope, as last seen
        ("seen_t", float),
    ]
)


def _empty(kind: np.dtype[np.void], count: int) -> NDArray[np.void]:
    slots = np.zeros(count, kind)
    slots["id"] = FREE
    return slots


@dataclass
class Belief:
    """R is `R_map_camera`; x and P are laid out as in `state`.

    A step works on a `copy`, in place. Members that are not arrays are replaced, never changed.
    """

    t: float
    begun_t: float
    R: Array = field(default_factory=lambda: np.eye(3))
    x: Array = field(default_factory=lambda: np.zeros(state.CORE))
    P: Array = field(default_factory=lambda: np.zeros((state.CORE, state.CORE)))
    kinematics: Array = field(default_factory=lambda: np.zeros(KINEMATICS))
    """As `drive` lays them out."""
    path: Array = field(default_factory=lambda: np.zeros((0, 11)))
    """The poses since the belief before, as `motion_model.propagate` gives them."""
    path_speed: float = 0.0
    inflations: Array = field(default_factory=lambda: np.ones((3, 2)))
    """Factors on variances: gyros and accelerometers; their stand-ins; patches and lines."""
    gyros: tuple[bool, bool] = (False, False)
    """Whether the crane's and the deck's may be used."""
    quarter_turns: int = 0
    """From the map's x axis to the bow."""
    levelled_t: tuple[float, float] = (math.inf, math.inf)
    """When each IMU's gravity was last corrected; infinite while there is none."""
    knocks: Mapping[str, tuple[float, Learnt]] = field(default_factory=dict)
    """When a quantity was opened again, and what it was before."""
    clock_retries: int = 0
    baseline: tuple[float, Array, Array] = (-math.inf, np.zeros(0), np.zeros(0))
    """An earlier time, with the state and its variances then."""

    track: int | None = None
    """The `lock` of the measurements that the landmarks belong to."""
    seen_t: float = -math.inf
    seen_covariance: Array = field(default_factory=lambda: np.zeros((3, 3)))
    """The recent images' own covariance, in the camera's axes."""
    patches: NDArray[np.void] = field(default_factory=lambda: _empty(PATCH, 0))
    lines: NDArray[np.void] = field(default_factory=lambda: _empty(LINE, 0))
    moving: frozenset[int] = frozenset()
    """Patches that do not stay with the deck."""
    jumped: bool = False
    """Whether the last image contradicted the IMUs."""
    scatter: float = math.radians(0.1)
    """How far the deck's lines stray from their axes."""
    surveyed_t: float = -math.inf

    height: float = 10.0
    """The camera's height when it was last known, which sizes priors and tolerances."""
    metric: bool = False
    """Whether the beam has given the map its metres."""
    scale_proven: bool = False
    """Whether that rests on evidence, and not on trust."""
    drift: float = 0.0
    """The variance of the map's drift since the beam was on the deck, which only that removes."""
    surface: Surface = field(default_factory=Surface)
    spot: int = 0
    """The spot's number; 0 before the first."""
    spot_origin: tuple[int, float, float] = (0, 0.0, 0.0)
    """The number of the spot that patches are remembered by, and this one's x and y from it."""
    spot_known_t: float = -math.inf

    def copy(self, size: int | None = None) -> "Belief":
        """A belief that may be changed. With a `size`, it has only so many states."""
        other = copy.copy(self)
        other.x, other.P = self.x[:size].copy(), self.P[:size, :size].copy()
        other.R, other.kinematics = self.R.copy(), self.kinematics.copy()
        if size is None:
            other.inflations = self.inflations.copy()
            other.patches, other.lines = self.patches.copy(), self.lines.copy()
        return other

    def clear_landmarks(self, patches: int, lines: int) -> None:
        """Drop all landmarks, and make this many free slots. Lines need all the patches' slots."""
        added = 3 * patches + lines
        self.x = np.pad(self.x[: state.CORE], (0, added))
        self.P = np.pad(self.P[: state.CORE, : state.CORE], (0, added))
        self.patches, self.lines = _empty(PATCH, patches), _empty(LINE, lines)
        self.moving = frozenset()

    def correct(self, correction: Array) -> None:
        """Add a correction (N,) to the state."""
        gauge = self.gauge() if len(self.x) > state.CORE else None
        self.x += correction
        if gauge:
            gauge.carry(self.P, self.x)
        R = exp(self.x, 1.0) @ self.R
        self.R = 1.5 * R - 0.5 * R @ R.T @ R  # removes the rounding errors of many products
        self.x[: state.POSITION] = 0.0

    def gauge(self) -> Gauge:
        """The directions that images do not show, as of now."""
        return Gauge(self.x, self.P, self.patches["anchor"])

    def observe(self, H: Array, innovation: ArrayLike, variances: ArrayLike) -> None:
        """The Kalman update by the rows H (M, N)."""
        measurement = Measurement(H, np.asarray(innovation, float), np.asarray(variances, float))
        self.correct(Innovation(self.P, measurement).update(self.P))

    @contextmanager
    def considering(self, states: slice) -> Iterator[None]:
        """Meanwhile these states' uncertainty counts, but they learn nothing (Schmidt's filter)."""
        values, covariance = self.x[states].copy(), self.P[states, states].copy()
        yield
        self.x[states], self.P[states, states] = values, covariance

    def forget(self, states: slice | Indices, sigmas: ArrayLike, values: ArrayLike = 0.0) -> None:
        """Start these states anew, independent of all others."""
        self.x[states] = values
        self.P[states] = self.P[:, states] = 0.0
        self.widen(states, np.square(sigmas))

    def widen(self, states: slice | Indices, variances: ArrayLike) -> None:
        """Add independent noise to these states."""
        self.P.reshape(-1)[:: len(self.P) + 1][states] += np.asarray(variances, float)

    def define(self, states: slice | Indices, values: ArrayLike, J: Array) -> None:
        """Make these states a function of the state, whose Jacobian is J (M, N)."""
        self.x[states] = values
        self.P[states] = J @ self.P
        self.P[:, states] = self.P @ J.T

    def rows(self, count: int) -> Array:
        """An empty Jacobian (count, N)."""
        return np.zeros((count, len(self.x)))

    @property
    def distance(self) -> float:
        """The camera's height above the deck, in the map's unit."""
        return float(self.x[state.POSITION + 2] - self.x[state.LEVEL])

    @property
    def distance_variance(self) -> float:
        """Of `distance`."""
        z, level = state.POSITION + 2, state.LEVEL
        return max(float(self.P[z, z] - 2 * self.P[z, level] + self.P[level, level]), 0.0)
