"""A video, a folder of images or a bag, with tables for other sensors: all read as one bag."""

import heapq
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.bag_files import Storage
from ship_deck_estimation.io.bags.bag_writer import header, imu_message
from ship_deck_estimation.io.bags.camera_topics import (
    IMAGE_TYPES,
    choose_image,
    decoded_images,
    guessed_camera,
)
from ship_deck_estimation.io.bags.deck_sensors import DeckSensors, Topics, find_sensors
from ship_deck_estimation.io.bags.reader import Bag, BagTopic, Record
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.images import DecodedImage
from ship_deck_estimation.io.tables.sensor_logs import (
    SensorLog,
    is_table,
    read_imu_log,
    read_range_log,
)
from ship_deck_estimation.io.videos import Video, is_video, open_video
from ship_deck_estimation.self_calibration.mounts import MountSettings

CAMERA_FRAME = "camera_optical"

_READERS = {"lidar": read_range_log, "crane_imu": read_imu_log, "deck_imu": read_imu_log}
# If a bag's arrival times are this far from its stamps, the recorder has a clock of its own.
_OTHER_CLOCK_NS = 10**9


class Dataset(Bag):
    """Each file is a topic, under its path. A table's frame is its name without the suffix.

    A video's times count from its first frame, which is at `origin_s` on the tables' clock.
    `columns` maps a table's path to its `--columns`.
    """

    def __init__(
        self,
        path: Path,
        asked: Topics,
        fps: float | None = None,
        origin_s: float | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        logs = [
            (name, read(Path(name), (columns or {}).get(name, "")))
            for sensor, read in _READERS.items()
            if (name := getattr(asked, sensor)) and is_table(name)
        ]
        self.video = open_video(path, fps) if is_video(path) else None
        if self.video is None and (fps or origin_s is not None):
            raise InputError(f"{path} is a bag, which has its own times: drop --fps and --start.")
        super().__init__(path)
        self._asked = asked
        self._streams: dict[str, Callable[[], Iterator[Record]]] = {}
        self.origin_s, self._lag_ns = 0.0, 0
        if self.video:
            self._add_video(self.video, origin_s)
        elif logs:
            first = next(self.messages(self.topics_of(*IMAGE_TYPES)), None)
            lag_ns = first.arrival_ns - stamp_ns(first.message, first.arrival_ns) if first else 0
            self._lag_ns = lag_ns if abs(lag_ns) > _OTHER_CLOCK_NS else 0
        for name, log in logs:
            self._add_log(name, log)

    def messages(
        self, topics: Collection[str], start_ns: int | None = None, stop_ns: int | None = None
    ) -> Iterator[Record]:
        streams = [self._streams[topic]() for topic in self._streams if topic in topics]
        in_bag = super().messages(topics, start_ns, stop_ns)
        for record in heapq.merge(*streams, in_bag, key=lambda each: each.arrival_ns):
            if (start_ns or 0) <= record.arrival_ns < (stop_ns or 2**63):
                yield record

    def sensors(
        self,
        settings: MountSettings,
        imus: str,
        camera: Camera | Path | None,
        fov_deg: float | None,
    ) -> DeckSensors:
        """The tracker's sensors. The lens is `camera`, a guess from `fov_deg`, or CameraInfo's."""
        image = choose_image(self, self._asked.image)
        if fov_deg is not None:
            if camera or not 0 < fov_deg < 180:
                raise InputError("--fov takes the place of --camera: give one, and under 180°.")
            images = (each for _, each in decoded_images(self, image, "Opening"))
            camera = guessed_camera(images, fov_deg, "pinhole")
        elif isinstance(camera, Path):
            names = [self.path.stem] if self.video else [image, image.removesuffix("/compressed")]
            camera = read_camera(camera, names)
        if self.video:
            if camera is None:
                raise InputError(
                    f"{self.path} holds no calibration: give the lens with --camera or --fov."
                )
            self.video.size = camera.width, camera.height
        return find_sensors(self, settings, self._asked, imus, camera)

    def _open(self, stack: ExitStack) -> list[Storage]:
        return [] if self.video else super()._open(stack)

    def _add_video(self, video: Video, origin_s: float | None) -> None:
        name = str(video.path)
        self.start_ns, self.end_ns = 0, video.end_ns
        self.topics[name] = BagTopic(name, "sensor_msgs/msg/Image", video.count)
        self._streams[name] = partial(_pictures, name, video)
        self.origin_s = video.origin_ns / 1e9 if origin_s is None else origin_s

    def _add_log(self, name: str, log: SensorLog) -> None:
        shifted = replace(log, t=log.t - self.origin_s)
        if self._overlaps(shifted):
            log = shifted
        elif not self._overlaps(log):
            remedy = "give the first frame's time on that clock with --start" * bool(self.video)
            raise InputError(
                f"{name} runs from {log.t[0]:.3f} to {log.t[-1]:.3f} s, when {self.path} has no "
                f"images: {remedy or 'put them on one clock'}."
            )
        arrival_s = log.t + self._lag_ns / 1e9
        during = (arrival_s >= self.start_ns / 1e9) & (arrival_s <= self.end_ns / 1e9)
        log = replace(log, t=log.t[during], values=log.values[during])
        kind = "Range" if log.values.shape[1] == 1 else "Imu"
        self.topics[name] = BagTopic(name, f"sensor_msgs/msg/{kind}", len(log.t))
        self._streams[name] = partial(_readings, name, log, self._lag_ns)

    def _overlaps(self, log: SensorLog) -> bool:
        first, last = ((each - self._lag_ns) / 1e9 for each in (self.start_ns, self.end_ns))
        return bool(((log.t >= first) & (log.t <= last)).any())


def _pictures(name: str, video: Video) -> Iterator[Record]:
    for time_ns, image in video.frames():
        stamped = header(max(time_ns, 1), CAMERA_FRAME)  # Zero would mean "no stamp".
        yield Record(name, time_ns, DecodedImage(stamped, image))


def _readings(name: str, log: SensorLog, lag_ns: int) -> Iterator[Record]:
    for t, values in zip(log.t.tolist(), log.values, strict=True):
        time_ns = max(1000 * round(t * 1e6), 1)
        if len(values) == 1:
            stamped = header(time_ns, log.path.stem)
            message = SimpleNamespace(header=stamped, range=values[0], min_range=0.0, max_range=0.0)
        else:
            message = imu_message(time_ns, log.path.stem, values[:3], values[3:])
        yield Record(name, time_ns + lag_ns, message)
