"""What the range filter believes at one time, and what follows from it."""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.filters import range_model as model
from ship_deck_estimation.filters.beam import Beam

_PART = np.eye(model.SIZE)
FLOOR_ROW = _PART[model.HEIGHT] - _PART[model.FLOOR]
"""`FLOOR_ROW @ x` is the crane IMU's height above the plane of the tracked lines."""
LEVEL_ROW = FLOOR_ROW - _PART[model.STEP]
"""`LEVEL_ROW @ x` is its height above the level that the beam measures."""

CARGO_M = 0.5
"""Two levels this far apart are not the same deck."""
PROBATION_S = 5.0
"""The beam may start on the load, so a level is provisional until it has been seen this long."""
HARDLY_SEEN_S = 1.0
"""A level that was seen for less than this may be a glimpse past the deck."""

_SIGNIFICANT_SIGMAS = 4.0
# In the first seconds, a young attitude's errors can pass for heave.
_YOUNG_S = 2.5
_WITNESS_S, _WITNESS_DISTRUST = 0.4, 2.0


@dataclass(frozen=True)
class Anchor:
    """The sightings' lock, their last fit, the misfits since, and a factor on their variance."""

    lock: int = -1
    t: float = -math.inf
    misses: int = 0
    distrust: float = 1.0


@dataclass(frozen=True)
class RangeBelief:
    """The arrays of `range_model`, and what is known of the beam and of the images."""

    t: float
    x: Array
    P: Array
    spin: Array
    beam: Beam
    begun_t: float
    anchor: Anchor
    distrust: float = 1.0
    """The factor on the accelerometers' variance."""
    adopted: bool = False
    """Whether the beam's level was taken for the deck because it has rested there so long."""

    @property
    def witnessed(self) -> bool:
        """Whether the images confirm the prediction."""
        return self.t - self.anchor.t < _WITNESS_S and self.anchor.distrust < _WITNESS_DISTRUST

    @property
    def raised(self) -> bool:
        """Whether the beam's level is plainly above the plane of the tracked lines.

        Heave gives the lines a scale, and so their plane a distance.
        """
        return self.t - self.begun_t > _YOUNG_S and self.significant(model.STEP) > CARGO_M

    @property
    def doubtful(self) -> bool:
        """Whether a provisional level is contradicted: by the images, or by another surface."""
        beam = self.beam
        if self.t - self.begun_t < _YOUNG_S:
            unlike_the_lines = abs(self.significant(model.STEP)) > CARGO_M or self.anchor.misses > 0
            if unlike_the_lines or (beam.blocked and not beam.jumps_m):
                return True
        a_load = beam.jumps_m < 0 and beam.proven_s > HARDLY_SEEN_S
        outlasted = beam.t - beam.accepted_t > beam.proven_s and not a_load
        farther = beam.blocked and beam.innovation_m > CARGO_M
        return beam.proven_s < PROBATION_S and (outlasted or farther)

    def significant(self, part: int) -> float:
        """A part of the state, or zero where it may be zero."""
        value = float(self.x[part])
        return value if value**2 > _SIGNIFICANT_SIGMAS**2 * self.P[part, part] else 0.0

    def climb_row(self) -> Array:
        """Times the state, the crane IMU's speed away from the deck: the z part of v − ω × q."""
        row, in_use = _PART[model.VELOCITY + 2].copy(), self.spin[3]
        row[model.POSITION] = self.spin[1] - in_use * self.x[model.GYRO_BIAS + 1]
        row[model.POSITION + 1] = in_use * self.x[model.GYRO_BIAS] - self.spin[0]
        return row
