"""What happened during a run, in memory that does not grow with its length."""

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

Item = TypeVar("Item")

_OVERLAYS = 6
_TIMINGS, _INSTALLATIONS = 2000, 400
_SILENCE_S = 1.0


class Thinned(Generic[Item]):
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

    def __init__(self, overlays: bool = False) -> None:
        self.images = self.corrupt_images = 0
        self.misses: Counter[str] = Counter()
        self.timings_s: Thinned[float] = Thinned(_TIMINGS)
        self.overlays: Thinned[tuple[float, ColorImage | None]] = Thinned(_OVERLAYS)
        self.installations: Thinned[tuple[float, Installation]] = Thinned(_INSTALLATIONS)
        self.installation: Installation = {}
        """What was learnt by the last healthy tracking."""
        self.first_row_t = math.inf
        self._wants_overlays = overlays
        self._problems: dict[str, tuple[str, float]] = {}
        self._heard_t: dict[str, float] = {}
        self._silences: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        self._first_t, self._newest_t = math.nan, -math.inf

    def note(self, problems: list[str], duration_s: float) -> None:
        """These problems have lasted for a while. Lines that differ only in figures are one."""
        for problem in problems:
            key = re.sub(r"(?<![\w/])[-+]?[\d.]+", "", problem)
            self._problems[key] = problem, self._problems.get(key, ("", 0.0))[1] + duration_s

    def hear(
        self, topic: str, sample: ImageSample | ImuSample | RangeSample, offset_s: float = 0.0
    ) -> None:
        """A sensor has sent a sample. A lidar that measures nothing counts as silent."""
        self._newest_t = t = sample.t + offset_s
        if math.isnan(self._first_t):
            self._first_t = t
        last_t = self._heard_t.setdefault(topic, self._first_t)
        if isinstance(sample, RangeSample) and math.isnan(sample.range_m):
            return
        if t - last_t > _SILENCE_S:
            self._silences[topic].append((last_t, t))
        self._heard_t[topic] = t

    def silences(self, topic: str) -> list[tuple[float, float]]:
        """When a sensor measured nothing: each start and end, in seconds after the first row."""
        last_t = self._heard_t.get(topic, self._first_t)
        tail = [(last_t, self._newest_t)] * (self._newest_t - last_t > _SILENCE_S)
        origin_t = min(self.first_row_t, self._newest_t)
        return [(start - origin_t, end - origin_t) for start, end in self._silences[topic] + tail]

    def add_image(
        self,
        t: float,
        seen: Features | Miss,
        spent_s: float,
        overlay: Callable[[], ColorImage | None],
    ) -> None:
        """An image has been searched."""
        self.images += 1
        self.timings_s.offer(lambda: spent_s)
        if isinstance(seen, Miss) and self.images > 1:  # The first has none to be matched with.
            self.misses[seen.reason] += 1
        if self._wants_overlays:
            self.overlays.offer(lambda: (t - self._first_t, overlay()))

    def add_installation(self, t: float, installation: Callable[[], Installation]) -> None:
        """What has been learnt by an image's time. Like overlays, it is kept only for a report."""
        if self._wants_overlays:
            self.installations.offer(lambda: (t - self._first_t, installation()))

    def warnings(self) -> list[str]:
        """One line for each thing that a user should know."""
        lines = [
            f"{line} (For {lasted:.1f} s.)" if lasted else line
            for line, lasted in self._problems.values()
        ]
        for topic in self._heard_t:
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
