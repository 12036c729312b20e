"""Runs the tracker over a bag as it would have run live: in the order of arrival."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import is_rectified
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import DeckEstimate
from ship_deck_estimation.evaluation.run_log import RunLog
from ship_deck_estimation.evaluation.spot_requests import SpotRequests
from ship_deck_estimation.forecast.landing import LandingAdviser
from ship_deck_estimation.geometry.arrays import ColorImage
from ship_deck_estimation.io.bags.camera_topics import with_pictures
from ship_deck_estimation.io.bags.deck_sensors import DeckSensors
from ship_deck_estimation.io.bags.reader import Bag, Record
from ship_deck_estimation.io.files.self_calibration import write_self_calibration
from ship_deck_estimation.io.messages.beams import frame_problems
from ship_deck_estimation.io.messages.camera_info import camera_from_info
from ship_deck_estimation.io.messages.validation import InputValidator
from ship_deck_estimation.self_calibration.mounts import SENSORS, Mounts
from ship_deck_estimation.self_calibration.quantities import Installation
from ship_deck_estimation.self_calibration.warm_start import for_lens
from ship_deck_estimation.tracker import DeckTracker
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.spot_view import draw_spot

ROWS_PER_SECOND = 100

# If the quickest sensor's messages arrive up to this late, the filter predicts across that delay.
# A longer delay is taken to be an offset of the recorder's clock.
_BRIDGED_LAG_S = 0.03
_LAG_SAMPLES = 16
_LAG_MEMORY_S = 60.0
_LONGEST_SILENCE_ROWS = 60 * ROWS_PER_SECOND
_ROWS_PER_CHECK = 10


class _ArrivalLag:
    """How late messages arrive: the current time on the sensors' clock = arrival - lag."""

    def __init__(self) -> None:
        self._recent: defaultdict[str, deque[float]] = defaultdict(
            lambda: deque(maxlen=_LAG_SAMPLES)
        )
        self._typical: dict[str, tuple[float, float]] = {}

    def update(self, topic: str, arrival_s: float, t: float) -> float:
        recent = self._recent[topic]
        recent.append(arrival_s - t)
        self._typical[topic] = sorted(recent)[len(recent) // 4], arrival_s
        lag_s = min(
            lag for lag, last_s in self._typical.values() if last_s > arrival_s - _LAG_MEMORY_S
        )
        return 0.0 if 0 <= lag_s <= _BRIDGED_LAG_S else lag_s


class Replay:
    """Iterating gives each row's full stamp in ns and its estimate; `run_log` fills meanwhile."""

    def __init__(
        self,
        bag: Bag,
        sensors: DeckSensors,
        settings: TrackerSettings,
        run_log: RunLog,
        spots: Iterable[tuple[float, float, float]] = (),
    ) -> None:
        self._bag, self._sensors, self._settings, self.run_log = bag, sensors, settings, run_log
        self._topics = sensors.topics
        self._validator = InputValidator()
        for name in SENSORS:
            if mount := getattr(sensors.mounts, name):
                self._validator.offsets_s[getattr(self._topics, name)] = mount.time_offset_s
        self._rectified = is_rectified(self._topics.image or "")
        self._camera = sensors.lens
        self._camera_info: dict[str, Any] = {}
        self._mounts = for_lens(sensors.mounts, self._camera)
        settings.plane.check_spot(self._camera)
        self._spots = SpotRequests(spots, self._camera, self._mounts, bool(settings.plane.spot_px))
        self._calibration: tuple[Installation, Mounts, Camera] | None = None
        self._gyro_of = {
            self._topics.crane_accel: self._topics.crane_imu,
            self._topics.deck_accel: self._topics.deck_imu,
        }
        if not sensors.mounts.lidar:
            run_log.note(frame_problems(sensors.frames.camera))
        self._restart()

    def __iter__(self) -> Iterator[tuple[int, DeckEstimate]]:
        topics = [topic for topic in astuple(self._topics) if topic]
        total = sum(self._bag.topics[topic].count for topic in topics)
        records = with_pictures(self._bag, topics)
        for record in tqdm(records, "Tracking", total, leave=False, unit=" messages", disable=None):
            if record.topic == self._topics.camera_info:
                self._take_camera_info(record.message)
                continue
            if gyro := self._gyro_of.get(record.topic):
                rotation = self._sensors.R_gyro_accel.get(record.topic)
                self._validator.accelerometer(gyro, record.message, record.arrival_ns, rotation)
                continue
            sample, decoding_s = self._sample(record)
            if sample is None:
                continue
            if self._validator.clock.restarts != self._restarts:
                self._restart()
                self.run_log.note(
                    ["Time jumped, as when a bag loops or seeks: tracking started over."]
                )
            elif self._validator.unit_changes != self._unit_changes:
                self._new_tracker()
            offset_s = self._validator.offsets_s.get(record.topic, 0.0)
            yield from self._rows_before(record, sample.t + offset_s)
            self.run_log.add_sample(record.topic, sample, offset_s)
            self._feed(record.topic, sample, decoding_s)
        self._check(0.0)
        self._spots.finish()
        self.run_log.installation = self._calibration[0] if self._calibration else {}
        self.run_log.corrupt_images = self._validator.corrupt_images

    def save_self_calibration(self, path: Path) -> None:
        """Write what was learnt by the last healthy tracking, if there was any."""
        if self._calibration:
            installation, mounts, camera = self._calibration
            write_self_calibration(path, installation, mounts, self._sensors.frames, camera)

    def _new_tracker(self) -> None:
        self._spots.start_over()
        self._tracker = DeckTracker(self._mounts, self._settings)
        self._adviser = LandingAdviser(self._settings.landing, self._settings.forecast)
        self._unit_changes = self._validator.unit_changes

    def _restart(self) -> None:
        self._new_tracker()
        self._restarts = self._validator.clock.restarts
        self._row: int | None = None
        self._first_row = 0
        self._lag = _ArrivalLag()

    def _take_camera_info(self, message: Any) -> None:
        """Most drivers repeat the same calibration with every image."""
        fields = {
            name: value.tobytes() if isinstance(value, np.ndarray) else value
            for name, value in vars(message).items()
            if name != "header"
        }
        if fields == self._camera_info:
            return
        self._camera_info = fields
        try:
            camera = camera_from_info(message, self._rectified)
            self._camera = self._camera if camera == self._camera else camera
        except InputError as error:
            self.run_log.note([f"A later CameraInfo was left out. {error}"])

    def _sample(self, record: Record) -> tuple[Any, float]:
        """The sample, or None; and the processor time that an image took to decode."""
        topic, arrival_ns, message = record
        if topic != self._topics.image:
            read = self._validator.range if topic == self._topics.lidar else self._validator.imu
            return read(topic, message, arrival_ns), 0.0
        started = time.process_time()
        sample = self._validator.image(topic, message, arrival_ns, self._skips_image)
        return sample, time.process_time() - started

    def _skips_image(self, t: float) -> bool:
        return not self._spots.needs_image(t) and self._tracker.pass_over_image(t)

    def _feed(self, topic: str, sample: Any, decoding_s: float) -> None:
        if topic == self._topics.image:
            epoch = self._validator.clock.epoch
            self._spots.apply_due(self._tracker, sample.t, epoch, self._camera)
            started = time.process_time()
            seen = self._tracker.add_image(sample, self._camera)
            spent_s = decoding_s + time.process_time() - started
            self._keep_calibration()
            overlay = partial(self._overlay, sample.t)
            self.run_log.add_image(sample.t, seen, spent_s, overlay, self._tracker.installation)
        elif topic == self._topics.lidar:
            self._tracker.add_range(sample)
        elif topic == self._topics.crane_imu:
            self._tracker.add_crane_imu(sample)
        else:
            self._tracker.add_deck_imu(sample)

    def _keep_calibration(self) -> None:
        """Keep what was learnt, with the lens that it corrects, even if the tracker restarts."""
        ekf = self._tracker.filter
        learnt = ekf.calibration() if ekf else None
        if ekf and learnt and not (self._calibration and learnt is self._calibration[0]):
            self._calibration = learnt, ekf.mounts, self._camera

    def _overlay(self, t: float) -> ColorImage | None:
        canvas = self._tracker.vision.overlay()
        if canvas is not None:
            deck = self._tracker.estimate(t + self._tracker.camera_offset_s)
            draw_spot(canvas, self._camera, deck)
        return canvas

    def _rows_before(self, record: Record, t: float) -> Iterator[tuple[int, DeckEstimate]]:
        """The rows that fell due before this message arrived, and so know nothing of it."""
        epoch = self._validator.clock.epoch
        arrival_s = epoch.seconds(record.arrival_ns)
        now = arrival_s - self._lag.update(record.topic, arrival_s, t)
        due = math.ceil(now * ROWS_PER_SECOND - 1e-4)
        if self._row is None:
            # Rows begin with the first estimate, or after a second without one.
            self._row, self._first_row = due, due + ROWS_PER_SECOND
        first = max(self._row, due - _LONGEST_SILENCE_ROWS)
        for row in range(first, due):
            estimate = self._tracker.estimate(row / ROWS_PER_SECOND)
            self._spots.check_row(estimate)
            if (verdict := self._adviser.follow(estimate).verdict) is not estimate.landing:
                estimate = replace(estimate, landing=verdict)
            if row % _ROWS_PER_CHECK == 0:
                self._check(_ROWS_PER_CHECK / ROWS_PER_SECOND)
            if estimate.attitude:
                self._first_row = min(self._first_row, row)
            if row >= self._first_row:
                self.run_log.first_row_t = min(self.run_log.first_row_t, estimate.t)
                yield epoch.stamp_ns(estimate.t), estimate
        self._row = max(first, due)

    def _check(self, duration_s: float) -> None:
        clock = self._validator.clock
        for topic, mismatch in clock.mismatches().items():
            if topic not in clock.agreeing:
                raise InputError(mismatch)
        self.run_log.note(self._validator.problems() + self._tracker.problems(), duration_s)
