"""A trajectory as a user names it: `FILE`, `KITTI_FILE:TIMES_FILE`, `BAG` or `BAG:TOPIC`."""

import os
from pathlib import Path

from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.files.bag_paths import is_bag
from ship_deck_estimation.io.trajectories.files import read_trajectory


def split_source(source: str) -> tuple[Path, str]:
    """The path and the rest. A path may hold colons itself: the longest that exists is meant."""
    parts = source.split(":")
    lengths = (n for n in range(len(parts), 0, -1) if os.path.exists(":".join(parts[:n])))
    length = next(lengths, 1)
    return Path(":".join(parts[:length])), ":".join(parts[length:])


def read_source(source: str, *, stills: bool = False, names: str = "") -> Trajectory | GyroLog:
    """The recording. `stills` allows poses without stamps, and `names` is `--columns`."""
    path, detail = split_source(source)
    if not is_bag(path):
        return read_trajectory(path, Path(detail) if detail else None, stills=stills, names=names)

    # Importing the bag reader takes longer than solving most text files.
    from ship_deck_estimation.io.bags.reader import Bag
    from ship_deck_estimation.io.trajectories.topics import read_bag_trajectory

    with Bag(path) as bag:
        return read_bag_trajectory(bag, detail or None)


def summary(recording: Trajectory | GyroLog) -> str:
    """How much was read, and under which conventions, for the user to check."""
    amount = f"{len(recording):,} samples over {recording.times[-1] - recording.times[0]:.1f} s"
    if isinstance(recording, GyroLog):
        return amount
    amount = amount if recording.stamped else f"{len(recording):,} poses without stamps"
    lacking = {"full": "", "heading": ", no roll or pitch", "none": ", no orientation"}
    assumed = f", read as {'; '.join(recording.conventions)}" if recording.conventions else ""
    return f"{amount}{lacking[recording.attitude]}{assumed}"
