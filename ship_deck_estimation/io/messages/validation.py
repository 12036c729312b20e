"""Where sensor messages enter the tracker, from a bag or from DDS: each is checked once, here."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.bursts import Bursts
from ship_deck_estimation.io.messages.conversion import imu_sample, range_sample, stamp_ns
from ship_deck_estimation.io.messages.images import CorruptImageError, DecodedImage, decode_image
from ship_deck_estimation.io.messages.imu_checks import ImuValidator
from ship_deck_estimation.io.messages.sensor_clock import SensorClock
from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample


class InputValidator:
    """Messages go in, under the name of their topic; valid samples come out."""

    def __init__(self) -> None:
        self.clock = SensorClock()
        self.corrupt_images = 0
        self.offsets_s: dict[str, float] = {}
        """Each topic's calibrated time offset, which may be large: true time = stamp + this."""
        self.unit_changes = 0
        """How often a gyro's detected unit changed. Estimates from before that are invalid."""
        self._imus: dict[str, ImuValidator] = {}
        self._bursts: defaultdict[str, Bursts] = defaultdict(Bursts)
        self._damage: list[str] = []

    def time(self, topic: str, message: Any, arrival_ns: int) -> float | None:
        """The time of any stamped message on its own clock, unless `SensorClock` drops it."""
        stamp = stamp_ns(message)
        offset_s = self.offsets_s.get(topic, 0.0) if stamp else 0.0
        t = self.clock.time(topic, stamp + round(offset_s * 1e9), arrival_ns)
        return None if t is None else t - offset_s

    def image(
        self,
        topic: str,
        message: Any,
        arrival_ns: int,
        pass_over: Callable[[float], bool] = lambda t: False,
    ) -> ImageSample | None:
        """An Image or CompressedImage. None if `pass_over` skips it, or if it is corrupt."""
        t = self.time(topic, message, arrival_ns)
        if t is None or pass_over(t):
            return None
        try:
            sample, self._damage = ImageSample(t, decode_image(message)), []
        except CorruptImageError as error:
            self.corrupt_images += 1
            self._damage = [f"{topic}: {error}"] * isinstance(message, DecodedImage)
            return None
        return sample

    def range(self, topic: str, message: Any, arrival_ns: int) -> RangeSample | None:
        """A Range, a LaserScan, a PointCloud2 or a depth Image."""
        t = self.time(topic, message, arrival_ns)
        return None if t is None else range_sample(message, self._bursts[topic].time(t))

    def imu(self, topic: str, message: Any, arrival_ns: int) -> ImuSample | None:
        """An Imu. An invalid reading becomes NaN, and is reported in `problems`."""
        t = self.time(topic, message, arrival_ns)
        if t is None:
            return None
        check = self._validator_of(topic)
        in_degrees = check.in_degrees
        sample = check.checked(imu_sample(message, self._bursts[topic].time(t)))
        self.unit_changes += check.in_degrees != in_degrees
        return sample

    def accelerometer(
        self, gyro_topic: str, message: Any, arrival_ns: int, R_gyro_accel: Array | None = None
    ) -> None:
        """An Imu that holds the forces for the next samples of another topic, on its clock."""
        t = self.clock.epoch.seconds(stamp_ns(message, arrival_ns))
        sample = imu_sample(message, t)
        force = sample.force if R_gyro_accel is None else R_gyro_accel @ sample.force
        self._validator_of(gyro_topic).hold_force(ImuSample(t, sample.rate, force))

    def problems(self) -> list[str]:
        """Each problem, with its remedy."""
        of_imus = [problem for check in self._imus.values() for problem in check.problems()]
        return self.clock.problems() + of_imus + self._damage

    def _validator_of(self, topic: str) -> ImuValidator:
        if topic not in self._imus:
            self._imus[topic] = ImuValidator(topic)
        return self._imus[topic]
