"""What happened during a run, in memory that does not grow with its length."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Generic, TypeVar

from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry.arrays import ColorImage
from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.self_calibration.quantities import Installation
from ship_deck_estimation.vision.features import Features

logger = logging.getLogger(__name__)

Item = TypeVar("Item")

_OVERLAYS = 6
_TIMINGS, _INSTALLATIONS = 2000, 400
_SILENCE_S = 1.0


class EvenSelection(Generic[Item]):
    """An evenly spaced choice of a stream's items, at most `capacity` of them."""

    def __init__(self, capacity: int) -> None:
        self.items: list[Item] = []
        self._capacity, self._stride, self._offered = capacity, 1, 0

    def offer(self, make: Callable[[], Item]) -> None:
        """Count an item, and make it only if it is kept."""
        if self._offered % self._stride == 0:
            self.items.append(make())
            if len(self.items) > self._capacity:
                self.items, self._stride = self.items[::2], 2 * self._stride
        self._offered += 1


class RunLog:
    """Problems and how long they lasted, the sensors' silences, timings and a few overlays."""

    def __init__(self, for_report: bool = False) -> None:
        self.images = self.corrupt_images = 0
        self.misses: Counter[str] = Counter()
        self.timings_s: EvenSelection[float] = EvenSelection(_TIMINGS)
        self.overlays: EvenSelection[tuple[float, ColorImage | None]] = EvenSelection(_OVERLAYS)
        self.installations: EvenSelection[tuple[float, Installation]] = EvenSelection(
            _INSTALLATIONS
        )
        self.installation: Installation = {}
        """What was learnt by the last healthy tracking."""
        self.first_row_t = math.inf
        self._for_report = for_report
        self._problems: dict[str, tuple[str, float]] = {}
        self._last_t: dict[str, float] = {}
        self._silences: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        self._first_t, self._newest_t = math.nan, -math.inf

    def note(self, problems: list[str], duration_s: float = 0.0) -> None:
        """Record problems that lasted this long. Lines that differ only in numbers count as one."""
        for problem in problems:
            key = re.sub(r"(?<![\w/])[-+]?[\d.]+", "", problem)
            self._problems[key] = problem, self._problems.get(key, ("", 0.0))[1] + duration_s

    def add_sample(
        self, topic: str, sample: ImageSample | ImuSample | RangeSample, offset_s: float = 0.0
    ) -> None:
        """A sensor has sent a sample. A lidar that measures nothing counts as silent."""
        self._newest_t = t = sample.t + offset_s
        if math.isnan(self._first_t):
            self._first_t = t
        last_t = self._last_t.setdefault(topic, self._first_t)
        if isinstance(sample, RangeSample) and math.isnan(sample.range_m):
            return
        if t - last_t > _SILENCE_S:
            self._silences[topic].append((last_t, t))
        self._last_t[topic] = t

    def silences(self, topic: str) -> list[tuple[float, float]]:
        """When a sensor measured nothing: each start and end, in seconds after the first row."""
        last_t = self._last_t.get(topic, self._first_t)
        tail = [(last_t, self._newest_t)] * (self._newest_t - last_t > _SILENCE_S)
        origin_t = min(self.first_row_t, self._newest_t)
        return [(start - origin_t, end - origin_t) for start, end in self._silences[topic] + tail]

    def add_image(
        self,
        t: float,
        seen: Features | Miss,
        spent_s: float,
        overlay: Callable[[], ColorImage | None],
        installation: Callable[[], Installation],
    ) -> None:
        """An image has been searched. The two functions are called only for a report."""
        self.images += 1
        self.timings_s.offer(lambda: spent_s)
        if isinstance(seen, Miss) and self.images > 1:  # The first has no earlier one to match.
            self.misses[seen.reason] += 1
        if self._for_report:
            self.overlays.offer(lambda: (t - self._first_t, overlay()))
            self.installations.offer(lambda: (t - self._first_t, installation()))

    def log_warnings(self) -> None:
        """Send `warnings` to Python's logging, which a command prints."""
        for warning in self.warnings():
            logger.warning(warning)

    def warnings(self) -> list[str]:
        """One line for each thing that a user should know."""
        lines = [
            f"{line} (For {lasted:.1f} s.)" if lasted else line
            for line, lasted in self._problems.values()
        ]
        for topic in self._last_t:
            if silent_s := sum(end - start for start, end in self.silences(topic)):
                lines.append(
                    f"{topic} measured nothing for {silent_s:.1f} s: check its link and its limits."
                )
        if self.corrupt_images:
            lines.append(f"Skipped {self.corrupt_images} corrupt images: check the camera's link.")
        if self.misses:
            reasons = "; ".join(
                f"{reason} in {count}" for reason, count in self.misses.most_common()
            )
            lines.append(
                f"{self.misses.total()} of {self.images} images showed no deck ({reasons}): "
                "check the view, the focus and the light."
            )
        return lines
