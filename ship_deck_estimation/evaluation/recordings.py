"""The tracker on a recording, for Python."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.config.migrations import migrate_values
from ship_deck_estimation.config.settings import override
from ship_deck_estimation.estimates import DeckEstimate
from ship_deck_estimation.evaluation.replay import Replay
from ship_deck_estimation.evaluation.run_log import RunLog
from ship_deck_estimation.io.bags.dataset import Dataset
from ship_deck_estimation.io.bags.deck_sensors import Topics
from ship_deck_estimation.tracker_settings import TrackerSettings


def track_bag(
    path: str | PathLike[str],
    settings: TrackerSettings | Mapping[str, Any] | None = None,
    *,
    mounts: str | PathLike[str] | None = None,
    camera: Camera | str | PathLike[str] | None = None,
    fov: float | None = None,
    columns: Mapping[str, str] | None = None,
    spots: Iterable[tuple[float, float, float]] = (),
    fps: float | None = None,
    start_s: float | None = None,
    **topics: str,
) -> Iterator[DeckEstimate]:
    """The rows of `ship-deck track`, streamed: 100 a second, from a bag, a video or a folder.

    `settings` may be parameters by their dotted names. The other arguments are the command's
    options; `topics` takes `image`, `lidar`, `crane_imu` and the like. Unfit input raises
    `InputError`, and the command's warnings are logged at the end.
    """
    if not isinstance(settings, TrackerSettings):
        settings = override(TrackerSettings(), migrate_values(settings or {}))
    if mounts:
        settings = override(settings, {"mounts.calibration": str(mounts)})
    asked, log = Topics(**topics), RunLog()
    lens = camera if isinstance(camera, Camera | None) else Path(camera)
    with Dataset(Path(path), asked, fps, start_s, columns) as bag:
        sensors = bag.sensors(settings.mounts, settings.node.imus, lens, fov)
        for stamp_ns, estimate in Replay(bag, sensors, settings, log, spots):
            yield replace(estimate, stamp_ns=stamp_ns)
    log.log_warnings()
