"""What the tracking stages hand to each other.

Vectors are in the camera's optical axes. A rotation's covariance is that of the error `e`,
in those axes too, with `R_true = exp(e) @ R`.
"""

import math
from dataclasses import dataclass, field
from enum import Enum

from ship_deck_estimation.geometry.arrays import Array

SENSOR_NAMES = ("camera", "lidar", "crane_imu", "deck_imu")
"""The sensors that can be excluded."""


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


class Verdict(str, Enum):
    """The landing advice. `unknown` is no permission."""

    CLEAR = "clear"
    WAIT = "wait"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class RotationMeasurement:
    """The Manhattan frame of one image's lines: the deck, up to quarter turns about its normal."""

    t: float
    R_camera_deck: Array
    covariance: Array


@dataclass(frozen=True)
class Miss:
    """Why an image gave no answer, and the lines found in it, as rays to their ends (N, 2, 3)."""

    reason: str
    line_ends: Array | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class AttitudeEstimate:
    """The deck's attitude, and its angular `rate` (3,) relative to the camera.

    Unless `bow_known`, from the vessel's gyro or the operator, x may not point to the bow.
    """

    t: float
    R_camera_deck: Array
    covariance: Array
    rate: Array
    state: State
    bow_known: bool
    rate_covariance: Array | None = None
    deck_rate: Array | None = None
    """(3,): the deck's own angular rate, in an inertial frame."""
    protection: float = math.inf
    """The protection level (rad): a bound on the error, even under a fault that is not yet seen."""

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
    protection_m: float = math.inf


@dataclass(frozen=True)
class Tilt:
    """Roll and pitch against gravity (rad, REP 103). `sigma` is the RMS error of either angle."""

    t: float
    roll: float
    pitch: float
    sigma: float
    sigmas: tuple[float, float] | None = None
    """Those of roll and of pitch, where they differ."""
    by_vessel_imu: bool = True
    """If so, the angles are about the true bow; else about the attitude estimate's x axis."""

    @property
    def angle_sigmas(self) -> tuple[float, float]:
        """Those of roll and of pitch."""
        return self.sigmas or (self.sigma, self.sigma)


@dataclass(frozen=True)
class SpotEstimate:
    """The camera over the landing spot, in the deck's axes. Only a new `number` is a new spot.

    Attributes:
        position: (3,) of the camera, from the spot. Its z is the distance.
        velocity: (3,) its rate.
        covariance: (12, 12) of the position, the attitude error, the velocity and the angular rate.
    """

    t: float
    number: int
    position: Array
    velocity: Array
    covariance: Array
    protection_xy_m: float = math.inf

    @property
    def sigma_xy_m(self) -> float:
        """The expected RMS of the error along the deck."""
        return math.sqrt(self.covariance[0, 0] + self.covariance[1, 1])


@dataclass(frozen=True)
class WorldHeave:
    """The landing spot's own heave, up from its mean level, whatever the crane does."""

    heave_m: float
    speed_m_s: float
    sigma_m: float
    sigma_speed_m_s: float


@dataclass(frozen=True)
class FilterEstimate:
    """What the filters know at one time. A part is None while it is unknown."""

    attitude: AttitudeEstimate | None = None
    distance: DistanceEstimate | None = None
    tilt: Tilt | None = None
    spot: SpotEstimate | None = None
    clearance_m: float = math.nan
    excluded: tuple[str, ...] = ()
    world_heave: WorldHeave | None = None


@dataclass(frozen=True)
class DeckEstimate:
    """The deck plane, and the deck's motion as a motion reference unit gives it.

    Roll and pitch are against gravity, in radians with the signs of REP 103, and NaN while unknown.
    Heave is that of the deck plumb below the camera, relative to the camera, about its slow mean;
    or that of the spot, where `plane.heave_at` says so.
    """

    t: float
    state: State
    attitude: AttitudeEstimate | None
    distance: DistanceEstimate | None
    roll: float = math.nan
    pitch: float = math.nan
    heave_m: float = math.nan
    sigma_roll: float = math.inf
    sigma_pitch: float = math.inf
    sigma_heave_m: float = math.inf
    spot: SpotEstimate | None = None
    heave_speed_m_s: float = math.nan
    """The closing speed of the place whose heave is given."""
    stamp_ns: int | None = None
    """The full stamp of `t`, where the estimate comes from a recording."""
    clearance_m: float = math.nan
    """The camera's height over whatever the beam rests on, from the lidar's last readings."""
    excluded: tuple[str, ...] = ()
    """Which of `SENSOR_NAMES` are faulty, and not used."""
    spot_depth_m: float = math.nan
    """How far the landing spot lies below the camera: along gravity, or else the deck's normal."""
    spot_speed_m_s: float = math.nan
    """How fast that shrinks."""
    landing: Verdict = Verdict.UNKNOWN
    """The advice for the spot, where the estimate comes from a recording."""
    world_heave: WorldHeave | None = None

    @property
    def protection_deg(self) -> float:
        """A bound on the attitude's error. Like the next two, it is `inf` unless usable."""
        attitude = self.attitude if self.state.usable else None
        return math.degrees(attitude.protection) if attitude else math.inf

    @property
    def protection_m(self) -> float:
        """A bound on the distance's error."""
        return self.distance.protection_m if self.distance and self.state.usable else math.inf

    @property
    def protection_xy_m(self) -> float:
        """A bound on the spot's error along the deck."""
        return self.spot.protection_xy_m if self.spot and self.state.usable else math.inf

    @property
    def inclination(self) -> float:
        """The angle between the deck's normal and the vertical."""
        return math.acos(math.cos(self.roll) * math.cos(self.pitch))
