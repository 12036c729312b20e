"""The deck filter's state at one time: mean, covariance and bookkeeping."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimation.gaussian import Gaussian
from ship_deck_estimation.fusion.layout import (
    ATTITUDE,
    DECK,
    GYRO_BIAS,
    LEVEL,
    POSITION,
    SCALE,
    VELOCITY,
    VESSEL,
    VESSEL_IMU,
    part,
)
from ship_deck_estimation.fusion.prediction import Motion
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.small_matrices import exp, hat

FREE = -1
"""The id of a slot that holds no patch."""
PATCH = np.dtype(
    [
        ("id", int),
        ("anchor", float, 3),  # where the camera was when it first saw the patch
        ("tie", float),  # sigma of its constraint to the deck plane; infinite if it has none
        ("edge", bool),  # whether it lies on a straight edge, which shows no motion along itself
        ("misses", int),  # images in a row in which it did not fit
        ("drift", float, 2),  # the running mean of its residuals, in sigmas
        ("added_t", float),
        ("seen_t", float),
    ]
)

ENOUGH_ON_DECK = 32
"""With this many patches on the deck, no others correct the pose."""

_LEAST_REACH_M = 8.0


class Inflation(NamedTuple):
    """Noise inflation: learnt factors on variances. Each pair is (rotation, translation)."""

    imus: tuple[float, float] = (1.0, 1.0)
    stand_ins: tuple[float, float] = (1.0, 1.0)
    patches: float = 1.0


class Deck(NamedTuple):
    """What is known of the deck plane, besides its states.

    Attributes:
        from_parallax: Whether it was found by parallax. Otherwise only lines gave its normal.
        roughness: The RMS height of its patches over it, beyond their noise, in map units.
        slant: The significant part of the angle between it and a plane fitted to its patches.
        rejected: Whether a lower surface has come into view, or the slant is too large.
        patch_count: How many patches lay on it at the last image.
        clutter: The running mean of `FilterState.is_cluttered`.
        has_lines: Whether lines give its x axis.
        line_variance: The running mean of its lines' squared scatter about the axes (rad²).
        bow_given: Whether the bow's direction comes from the operator, or from an earlier map.
        aligned: Whether the vessel IMU's heading in the map is known, so that it can be fused.
        lens_was_unknown: Whether the lens was unknown at some time in this map, as after a zoom.
        first_focal: The state `FOCAL` when the map began.
        updated_t, lines_t: When the patches, and the lines, last updated it.
    """

    from_parallax: bool = False
    roughness: float = 0.0
    slant: float = 0.0
    rejected: bool = False
    patch_count: int = 0
    clutter: float = 0.0
    has_lines: bool = False
    line_variance: float = 0.0
    bow_given: bool = False
    aligned: bool = False
    lens_was_unknown: bool = False
    first_focal: float = 0.0
    updated_t: float = -math.inf
    lines_t: float = -math.inf

    @property
    def bow_known(self) -> bool:
        """Whether the x axis points to the bow, by the operator or by the vessel's IMU."""
        return self.bow_given or self.aligned


class Beam(NamedTuple):
    """What is known of the lidar's beam.

    Attributes:
        on_deck: Whether the surface that it last measured is the deck, and not cargo.
        fitted_t: When its readings last fitted a surface of the map.
        placed_t: When that surface's height was last set, or measured from the patches.
        missed_t: When the readings last fitted no surface.
        on_deck_s: Their total time on the deck; infinite once a surface proves to be the deck.
        contradicted_s: For how long nearby patches have disagreed, or it has ended below the deck.
        noise_m: The readings' sigma, as learnt.
        end: (3,) where it last met its surface.
    """

    on_deck: bool = False
    fitted_t: float = -math.inf
    placed_t: float = -math.inf
    missed_t: float = -math.inf
    on_deck_s: float = 0.0
    contradicted_s: float = 0.0
    noise_m: float = 0.0
    end: Array = np.zeros(3)


class Spot(NamedTuple):
    """The landing spot's `number`, 0 for none; whether the operator chose it; whether it lies on
    the deck; and, if not, when the patches last gave its height."""

    number: int = 0
    chosen: bool = False
    on_deck: bool = True
    placed_t: float = -math.inf


@dataclass
class FilterState(Gaussian):
    """The vector is laid out as in `layout`. A step changes a `copy`, in place.

    Attributes:
        t: On the crane IMU's clock.
        R, D: `R_map_camera` and `R_map_deck`.
        camera: The lens that the lens states correct; None until there is a map.
        begun_t: When the map was begun; infinite while there is none.
        seen_t: When an image last showed it, and `seen_stamp` that image's own stamp.
        scale: The `SCALE` to linearise at: a guess, until it is known.
        moving: The ids of patches in view that move relative to the vessel.
        levelled_t: When each IMU's gravity was last corrected; infinite while there is none.
        yaw_rate: The slow mean of the vessel's rate of turn.
        slow_calibration: (2, 2, 3) low-passed `FORCE_BIAS` and `MOUNT`, by quantity, body, axis.
        flow: The recent peak speed of the image motion (rad/s). It decays with time.
        flows: (S,) the largest `flow` since each of the `onsets`.
        lidar_excluded: Whether its readings are only tested, and not used in updates.
        relearning: The states being re-estimated after a fault, their least sigmas, and the end.
    """

    t: float
    motion: Motion
    patches: NDArray[np.void]
    R: Array = field(default_factory=lambda: np.eye(3))
    D: Array = field(default_factory=lambda: np.eye(3))
    camera: Camera | None = None
    begun_t: float = math.inf
    seen_t: float = -math.inf
    seen_stamp: float = -math.inf
    scale: float = 0.1
    moving: frozenset[int] = frozenset()
    levelled_t: tuple[float, float] = (math.inf, math.inf)
    yaw_rate: float = 0.0
    slow_calibration: Array = field(default_factory=lambda: np.zeros((2, 2, 3)))
    flow: float = 0.0
    flows: Array = field(default_factory=lambda: np.zeros(1))
    inflation: Inflation = field(default_factory=Inflation)
    deck: Deck = field(default_factory=Deck)
    beam: Beam = field(default_factory=Beam)
    spot: Spot = field(default_factory=Spot)
    lidar_excluded: bool = False
    relearning: tuple[Indices, Array, float] | None = None

    def copy(self, size: int | None = None) -> "FilterState":
        """A copy that may be changed. With a `size`, it has no patches."""
        other = super().copy(size)
        other.R, other.patches = self.R.copy(), self.patches[: 0 if size else None].copy()
        return other

    def correct(self, correction: Array) -> None:
        """Add a correction (N,), and move the rotations' share of it into the matrices."""
        self.x += correction
        self.R, self.D = _rotated(self.R, self.x[ATTITUDE:]), _rotated(self.D, self.x[DECK:])
        self.x[part(ATTITUDE)] = self.x[part(DECK)] = 0.0
        if self.is_metric:
            # The Jacobians are proportional to the scale, so its errors must be too. Otherwise a
            # change of the estimate would look like evidence of the beam's direction or gain.
            for row in (self.signatures[SCALE], self.P[SCALE], self.P[:, SCALE]):
                row *= self.x[SCALE] / self.scale
            self.scale = float(self.x[SCALE])

    def unit_steps(self, states: Indices) -> Array:
        """(N, W). A step in the vessel gyro's bias also moves `VELOCITY`, by the lever arm."""
        steps = super().unit_steps(states)
        if self.deck.aligned and len(states):
            arm = self.position - self.x[part(VESSEL_IMU)]
            steps[part(VELOCITY)] = -hat(arm) @ self.D @ steps[part(GYRO_BIAS, VESSEL)]
        return steps

    @property
    def is_mapped(self) -> bool:
        """Whether there is a map."""
        return self.begun_t < math.inf

    @property
    def is_cluttered(self) -> bool:
        """Whether the deck has too few patches, so that those on cargo also correct the pose."""
        return self.deck.patch_count < ENOUGH_ON_DECK

    @property
    def is_among_cargo(self) -> bool:
        """Whether the deck was found, but other surfaces fill most of the view."""
        return self.deck.from_parallax and self.is_cluttered

    @property
    def is_metric(self) -> bool:
        """Whether the scale's sigma is under 25%, so that lengths can be given in metres."""
        return bool(self.x[SCALE] > 4 * math.sqrt(abs(self.P[SCALE, SCALE])))

    @property
    def position(self) -> Array:
        """(3,): the camera in the map."""
        return self.x[part(POSITION)]

    @property
    def normal(self) -> Array:
        """(3,): the deck's, in the map."""
        return self.D[:, 2]

    @property
    def height(self) -> float:
        """The camera's height over the deck plane, in map units, and at least 0.01."""
        return max(float(self.D[:, 2].dot(self.position) - self.x[LEVEL]), 0.01)

    @property
    def reach(self) -> float:
        """`height`, but at least 8 m, in map units. Height tolerances are fractions of it."""
        return max(self.height, _LEAST_REACH_M * self.scale)


def _rotated(R: Array, error: Array) -> Array:
    R = exp(error, 1.0) @ R
    return 1.5 * R - 0.5 * R @ R.T @ R  # removes the rounding errors of many products
