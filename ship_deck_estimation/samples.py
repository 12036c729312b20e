"""What the sensors said, free of ROS. Times are seconds after an `Epoch`."""

from dataclasses import dataclass

from ship_deck_estimation.geometry.arrays import Array, GrayImage

GRAVITY_M_S2 = 9.81
"""The size of the specific force that an IMU at rest measures."""


@dataclass(frozen=True)
class Epoch:
    """A whole second near the data, subtracted from stamps so that float64 keeps nanoseconds."""

    second: int

    @classmethod
    def before(cls, stamp_ns: int) -> "Epoch":
        """The last whole second at or before the stamp."""
        return cls(stamp_ns // 10**9)

    def seconds(self, stamp_ns: int) -> float:
        """Seconds after the epoch."""
        return (stamp_ns - self.second * 10**9) / 1e9

    def stamp_ns(self, t: float) -> int:
        """The full stamp again."""
        return self.second * 10**9 + round(t * 1e9)


@dataclass(frozen=True)
class ImuSample:
    """Angular rate (3,) in rad/s and specific force (3,) in m/s², NaN where not measured."""

    t: float
    rate: Array
    force: Array


@dataclass(frozen=True)
class RangeSample:
    """The distance along the beam; NaN where the sensor measured nothing."""

    t: float
    range_m: float


@dataclass(frozen=True)
class ImageSample:
    """A decoded image."""

    t: float
    image: GrayImage
