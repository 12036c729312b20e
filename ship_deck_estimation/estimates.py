"""What the tracking stages hand to each other.

Vectors are in the camera's optical axes. A rotation's covariance is that of the small turn `e`,
in those axes too, with `R_true = exp(e) @ R`.
"""

import math
from dataclasses import dataclass, field
from enum import Enum

from ship_deck_estimation.arrays import Array


class State(str, Enum):
    """How far to trust an estimate."""

    STARTING = "starting"
    TRACKING = "tracking"
    COASTING = "coasting"
    LOST = "lost"

    @property
    def usable(self) -> bool:
        """Whether the estimate may be acted on, within its sigma."""
        return self in (State.TRACKING, State.COASTING)


@dataclass(frozen=True)
class Sighting:
    """The deck in one image, up to quarter turns about its normal.

    `anchor` (3,) points from the camera to a fixed spot of the deck. Its unit is unknown, but unit
    and spot stay the same for as long as `lock` does. It is None where no lines are tracked.
    """

    t: float
    R_camera_deck: Array
    covariance: Array
    anchor: Array | None = None
    lock: int = 0


@dataclass(frozen=True)
class Miss:
    """Why an image gave no answer, and the lines found in it, as rays to their ends (N, 2, 3)."""

    reason: str
    line_ends: Array | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class AttitudeEstimate:
    """The deck's attitude, and its angular `rate` (3,) relative to the camera.

    Unless gyros that fit the images confirm it (`bow_known`), x may be quarter turns off the bow.
    """

    t: float
    R_camera_deck: Array
    covariance: Array
    rate: Array
    state: State
    bow_known: bool

    @property
    def sigma(self) -> float:
        """The expected RMS of the whole rotation error, in radians."""
        return math.sqrt(self.covariance.trace())


@dataclass(frozen=True)
class DistanceEstimate:
    """The camera's height above the deck plane. The closing speed is positive as it shrinks."""

    t: float
    distance_m: float
    sigma_m: float
    closing_speed_m_s: float
    sigma_speed_m_s: float
    state: State
    blocked: bool


@dataclass(frozen=True)
class DeckEstimate:
    """The deck plane, and the deck's motion as a motion reference unit gives it.

    Roll and pitch are against gravity, in radians with the signs of REP 103, and NaN while unknown.
    Heave is that of the deck plumb below the camera, relative to the camera, about its slow mean.
    """

    t: float
    state: State
    attitude: AttitudeEstimate | None
    distance: DistanceEstimate | None
    roll: float = math.nan
    pitch: float = math.nan
    heave_m: float = math.nan
