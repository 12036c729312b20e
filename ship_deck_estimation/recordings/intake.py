"""Where sensor messages enter the tracker, from a bag or from DDS: each is checked once, here."""

import math
from typing import Any

import numpy as np

from ship_deck_estimation.cameras.images import CorruptImageError, decode_image
from ship_deck_estimation.recordings.messages import imu_sample, range_sample, stamp_ns
from ship_deck_estimation.recordings.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.recordings.sensor_clock import SensorClock

# No ship keeps turning at 40°/s, while a gyro's bias alone passes 0.7 when it is in degrees.
_MAX_MEAN_RATE = 0.7
_GRAVITY_RANGE = (7.0, 13.0)
_UNIT_MEMORY = 100  # samples
_UNIT_EVIDENCE = 20  # samples
# Beyond the range of any MEMS gyro or accelerometer: a transmission error.
_MAX_RATE, _MAX_FORCE = 70.0, 320.0
_NOTHING = np.full(3, np.nan)


class _Magnitude:
    """The running mean length of a vector."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self.mean, self.count = 0.0, 0

    def add(self, values: Any) -> bool:
        """Returns whether the vector is a reading at all."""
        length = math.hypot(*values.tolist())
        if not length < self._limit:
            return False
        self.count += 1
        self.mean += (length - self.mean) / min(self.count, _UNIT_MEMORY)
        return True


class Intake:
    """Messages go in, under the name of their topic; samples that are fit to use come out."""

    def __init__(self) -> None:
        self.clock = SensorClock()
        self.corrupt_images = 0
        self.offsets_s: dict[str, float] = {}
        """By topic, what a calibration adds to its stamps: those clocks may be far apart."""
        self._imus: dict[str, tuple[_Magnitude, _Magnitude]] = {}

    def time(self, topic: str, message: Any, arrival_ns: int) -> float | None:
        """The time of any stamped message on its own clock, unless `SensorClock` drops it."""
        stamp = stamp_ns(message)
        offset_s = self.offsets_s.get(topic, 0.0) if stamp else 0.0
        t = self.clock.time(topic, stamp + round(offset_s * 1e9), arrival_ns)
        return None if t is None else t - offset_s

    def image(self, topic: str, message: Any, arrival_ns: int) -> ImageSample | None:
        """An Image or CompressedImage. A corrupt one is counted and skipped."""
        t = self.time(topic, message, arrival_ns)
        try:
            return None if t is None else ImageSample(t, decode_image(message))
        except CorruptImageError:
            self.corrupt_images += 1
            return None

    def range(self, topic: str, message: Any, arrival_ns: int) -> RangeSample | None:
        """A Range."""
        t = self.time(topic, message, arrival_ns)
        return None if t is None else range_sample(message, t)

    def imu(self, topic: str, message: Any, arrival_ns: int) -> ImuSample | None:
        """An Imu. A reading in the wrong unit becomes NaN, and is named in `problems`."""
        t = self.time(topic, message, arrival_ns)
        if t is None:
            return None
        sample = imu_sample(message, t)
        if topic not in self._imus:
            self._imus[topic] = _Magnitude(_MAX_RATE), _Magnitude(_MAX_FORCE)
        rates, forces = self._imus[topic]
        rate_fits = rates.add(sample.rate) and rates.mean < _MAX_MEAN_RATE
        force_fits = (
            forces.add(sample.force) and _GRAVITY_RANGE[0] < forces.mean < _GRAVITY_RANGE[1]
        )
        if rate_fits and force_fits:
            return sample
        return ImuSample(
            t, sample.rate if rate_fits else _NOTHING, sample.force if force_fits else _NOTHING
        )

    def problems(self) -> list[str]:
        """What is amiss, each with its remedy."""
        problems = self.clock.problems()
        for topic, (rates, forces) in self._imus.items():
            if rates.count > _UNIT_EVIDENCE and rates.mean >= _MAX_MEAN_RATE:
                problems.append(
                    f"The gyro on {topic} seems to be in deg/s, and is not used: publish rad/s."
                )
            if (
                forces.count > _UNIT_EVIDENCE
                and not _GRAVITY_RANGE[0] < forces.mean < _GRAVITY_RANGE[1]
            ):
                in_g = _GRAVITY_RANGE[0] < 9.81 * forces.mean < _GRAVITY_RANGE[1]
                cause = "seems to be in g" if in_g else "does not show gravity"
                problems.append(
                    f"The accelerometer on {topic} {cause}, and is not used: "
                    "publish m/s², gravity included."
                )
        return problems
