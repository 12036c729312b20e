"""Checks an IMU's units and that it measures at all. A reading that fails becomes NaN."""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import ImuSample

# No ship keeps turning at 40°/s, but in deg/s a gyro's bias alone exceeds 0.7.
_MAX_MEAN_RATE = 0.7
# Cap on one reading in the test of the unit, so that a glitch cannot change it.
_RATE_CAP = 5.0
_GRAVITY_RANGE = (7.0, 13.0)
_UNIT_MEMORY = 100  # samples
_MIN_SAMPLES = 20  # samples
# Beyond the range of any MEMS gyro or accelerometer: a transmission error.
_MAX_RATE, _MAX_FORCE = 70.0, 320.0
# An accelerometer on a topic of its own is held this long; the slowest run at 50 Hz.
_FORCE_HELD_S = 0.05
_NO_READING = np.full(3, np.nan)


class _RunningMean:
    """A running mean that forgets after `memory` values."""

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self.value, self.count = 0.0, 0

    def add(self, value: float) -> None:
        self.count += 1
        self.value += (value - self.value) / min(self.count, self._memory)


class ImuValidator:
    """One IMU, by the name of its topic."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self.in_degrees = False
        self._all_rates = _RunningMean(math.inf)
        self._rates, self._forces = _RunningMean(_UNIT_MEMORY), _RunningMean(_UNIT_MEMORY)
        self._held: ImuSample | None = None

    def hold_force(self, sample: ImuSample) -> None:
        """Take the accelerometer's sample, if it has a topic of its own."""
        self._held = sample

    def checked(self, sample: ImuSample) -> ImuSample:
        """The sample as it may be used."""
        force = sample.force
        if self._held:
            force = (
                self._held.force if abs(sample.t - self._held.t) < _FORCE_HELD_S else _NO_READING
            )
        return ImuSample(sample.t, self._rate(sample.rate), self._force(force))

    def problems(self) -> list[str]:
        """Each problem, with its remedy."""
        gyro, problems = f"The gyro on {self._topic}", []
        if self.in_degrees:
            problems.append(f"{gyro} seems to be in deg/s, and is converted: publish rad/s.")
        if self._rates.count > _MIN_SAMPLES:
            if not self._all_rates.value:
                problems.append(f"{gyro} is all zero, and is not used: turn it on in its driver.")
            elif self._rates.value >= _MAX_MEAN_RATE:
                problems.append(
                    f"{gyro} turns faster than any ship, and is not used: publish rad/s."
                )
        if self._forces.count > _MIN_SAMPLES and not _is_gravity(self._forces.value):
            in_g = _is_gravity(9.81 * self._forces.value)
            cause = "seems to be in g" if in_g else "does not show gravity"
            problems.append(
                f"The accelerometer on {self._topic} {cause}, and is not used: "
                "publish m/s², gravity included."
            )
        return problems

    def _rate(self, rate: Array) -> Array:
        length = math.hypot(*rate.tolist())
        if not math.isfinite(length):
            return _NO_READING
        self._detect_unit(length)
        if self.in_degrees:
            rate, length = np.radians(rate), math.radians(length)
        if length >= _MAX_RATE:
            return _NO_READING
        self._rates.add(length)
        ever_nonzero = self._all_rates.value > 0
        return rate if ever_nonzero and self._rates.value < _MAX_MEAN_RATE else _NO_READING

    def _detect_unit(self, length: float) -> None:
        """Decide between deg/s and rad/s from the mean of all readings, with hysteresis."""
        self._all_rates.add(min(length, _RATE_CAP))
        limit = _MAX_MEAN_RATE / 2 if self.in_degrees else _MAX_MEAN_RATE
        in_degrees = self._all_rates.count > _MIN_SAMPLES and self._all_rates.value >= limit
        if in_degrees != self.in_degrees:
            self.in_degrees, self._rates = in_degrees, _RunningMean(_UNIT_MEMORY)

    def _force(self, force: Array) -> Array:
        length = math.hypot(*force.tolist())
        if not length < _MAX_FORCE:
            return _NO_READING
        self._forces.add(length)
        return force if _is_gravity(self._forces.value) else _NO_READING


def _is_gravity(length: float) -> bool:
    return _GRAVITY_RANGE[0] < length < _GRAVITY_RANGE[1]
