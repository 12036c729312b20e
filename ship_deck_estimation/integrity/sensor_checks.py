"""Checks of each sensor alone, where its samples enter. A sample that fails one is not used."""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import GRAVITY_M_S2, ImuSample
from ship_deck_estimation.vision.features import Features

# A larger rate (rad/s) or specific force (m/s²) is taken for saturation.
_MAX_RATE, _MAX_FORCE = math.radians(200.0), 30.0
# A sensor is stuck when its run of repeated samples has a chance of under one in a billion.
_CHANCE = math.log(1e-9)
# The chance of a repeat: its prior; its memory, in runs; and the longest run that it learns from.
_FIRST_SHARE, _MEMORY, _LONGEST_LEARNT_RUN = 0.05, 200.0, 8
# In a repeated image, patches move by less than this (px). Real sensor noise moves them more.
_SAME_PIXEL = 0.02
# An IMU's mean force must be within this angle of up, and this share of g; the mean's time.
_UP_COSINE, _GRAVITY_SHARE, _MEAN_S = math.cos(math.radians(40.0)), 0.25, 0.5
_REPORTED_S = 1.0
_NOTHING = np.full(3, np.nan)


class RepeatCheck:
    """Detects a stuck sensor. It learns how often a coarse sensor repeats a value by chance."""

    def __init__(self) -> None:
        self._run, self._repeats, self._count = 0, _FIRST_SHARE, 1.0

    @property
    def stuck(self) -> bool:
        """Whether the present run of repeats is too long to be chance."""
        return self._run * math.log(self._repeats / self._count) < _CHANCE

    def passes(self, repeated: bool) -> bool:
        """Take a sample. A repeat says nothing new, so it passes only where repeats are usual."""
        if repeated:
            self._run += 1
            return not self.stuck and 2 * self._repeats > self._count
        run, keep = min(self._run, _LONGEST_LEARNT_RUN), 1 - 1 / _MEMORY
        self._repeats = keep * self._repeats + run + _FIRST_SHARE / _MEMORY
        self._count, self._run = keep * self._count + run + 1, 0
        return True


class LidarCheck:
    """Whether the lidar repeats one reading."""

    def __init__(self) -> None:
        self._repeats, self._last_m = RepeatCheck(), math.nan

    @property
    def fault(self) -> str | None:
        """What is wrong, with the remedy."""
        return "repeats one reading: restart its driver" if self._repeats.stuck else None

    def passes(self, range_m: float) -> bool:
        """Take a reading."""
        repeated, self._last_m = range_m == self._last_m and math.isfinite(range_m), range_m
        # A lidar that rounds to centimetres repeats true readings, so reject only when stuck.
        return self._repeats.passes(repeated) or not self._repeats.stuck


class CameraCheck:
    """Detects a frozen camera, even if a time overlay in the image still changes."""

    def __init__(self) -> None:
        self._repeats = RepeatCheck()
        self._last: Features | None = None

    @property
    def fault(self) -> str | None:
        """What is wrong, with the remedy."""
        return "repeats one picture: restart its driver" if self._repeats.stuck else None

    def passes(self, features: Features, moving: bool) -> bool:
        """Take an image. Unless something is `moving`, a compressed stream may well repeat."""
        last, self._last = self._last, features
        now, before = features.shared_with(last or features)
        if last is None or not len(now):
            return self._repeats.passes(False)
        moved = np.abs(features.pixels[now] - last.pixels[before]).max(axis=1)
        repeated = bool(np.median(moved) < _SAME_PIXEL)
        return self._repeats.passes(repeated and (moving or self._repeats.stuck))


class ImuCheck:
    """Whether an IMU repeats itself, saturates, or measures gravity in the wrong direction."""

    def __init__(self, R_body_imu: Array) -> None:
        self._R = R_body_imu
        self._repeats, self._last = (RepeatCheck(), RepeatCheck()), [[math.nan], [math.nan]]
        self._force: Array | None = None
        self._t = self._saturated_t = -math.inf
        self._bad_gravity = False

    @property
    def fault(self) -> str | None:
        """What is wrong, with the remedy."""
        if self._bad_gravity:
            return "does not measure gravity correctly: check its mount, its signs and its unit"
        if self._t < self._saturated_t + _REPORTED_S:
            return "has hit the end of its range: check for shocks, and its unit"
        if any(each.stuck for each in self._repeats):
            return "repeats one sample: restart its driver"
        return None

    def checked(self, sample: ImuSample, up: Array, cosine: float = _UP_COSINE) -> ImuSample:
        """The sample, with NaN for what fails. `up` (3,) is in the axes of the IMU's body."""
        values = [sample.rate.tolist(), sample.force.tolist()]
        rate, force = (math.hypot(*each) for each in values)
        dt, self._t = sample.t - self._t, max(sample.t, self._t)
        if rate > _MAX_RATE or force > _MAX_FORCE:
            self._saturated_t = self._t
            return ImuSample(sample.t, _NOTHING, _NOTHING)
        if force > 0 and dt > 0:
            mean = sample.force if self._force is None else self._force
            self._force = mean + min(dt / _MEAN_S, 1.0) * (sample.force - mean)
            size = math.hypot(*self._force.tolist())
            upright = up @ self._R @ self._force > cosine * size
            self._bad_gravity = not (upright and abs(size / GRAVITY_M_S2 - 1) < _GRAVITY_SHARE)
        has_rate = self._repeats[0].passes(values[0] == self._last[0] and math.isfinite(rate))
        has_force = force > 0 and self._repeats[1].passes(values[1] == self._last[1])
        self._last = values
        return ImuSample(
            sample.t,
            sample.rate if has_rate and not self._bad_gravity else _NOTHING,
            sample.force if has_force and not self._bad_gravity else _NOTHING,
        )
