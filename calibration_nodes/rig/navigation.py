"""The vessel's odometry or fixes, and its gyro: from the cameras' bag, or from files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from calibration_nodes.hand_eye.readings import reread
from calibration_nodes.odometry.sources import optional_topic
from calibration_nodes.rig.options import CameraOptions
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.trajectories.sources import read_source
from ship_deck_estimation.io.trajectories.topics import POSE_TYPES, TRACK_TYPES, read_bag_trajectory

_SAME_DAY_S = 86_400  # A file's clock that is further from the cameras' keeps its own epoch.


@dataclass(frozen=True)
class Navigation:
    """Times count from the cameras' epoch plus the recording's `epoch_s`.

    Attributes:
        choices: Where each came from, for the user.
        odometry_topic: In the cameras' bag, if that is where it is.
    """

    odometry: Trajectory | None
    gyro: GyroLog | None
    choices: Mapping[str, str | None]
    odometry_topic: str | None
    imu_topic: str | None

    @property
    def turning(self) -> tuple[Trajectory | None, str | None]:
        """What shows the turns on the bag's clock, and its topic."""
        if self.odometry and self.odometry_topic and self.odometry.attitude != "none":
            return self.odometry, self.odometry_topic
        return (self.gyro.integrate() if self.gyro and self.imu_topic else None), self.imu_topic


def navigation_in(bag: Bag | None, options: CameraOptions, epoch_s: int) -> Navigation:
    """What the options name or, where they name nothing, what the bag has."""
    odometry_file, imu_file = (
        _file(bag, each) for each in (options.odometry_topic, options.imu_topic)
    )
    odometry_topic = (
        _odometry_topic(bag, options.odometry_topic) if bag and not odometry_file else None
    )
    imu_topic = (
        optional_topic(bag, ["Imu"], "--imu", options.imu_topic) if bag and not imu_file else None
    )
    odometry = _read(bag, odometry_topic, odometry_file, "--odometry", epoch_s)
    gyro = _read(bag, imu_topic, imu_file, "--imu", epoch_s)
    if isinstance(odometry, GyroLog) or isinstance(gyro, Trajectory):
        raise InputError("Give poses or fixes as --odometry, and a gyro's rates as --imu.")
    for name, reading in options.readings:
        if odometry and name == odometry.name:
            odometry = reread(odometry, reading)
        elif gyro and name == gyro.name:
            gyro = reread(gyro, reading)
        else:
            raise InputError(f"--read names '{name}', which is neither the odometry nor the gyro.")
    source = odometry_topic or odometry_file
    if odometry and odometry.conventions:
        source = f"{source} ({'; '.join(odometry.conventions)})"
    choices = {"Odometry": source, "Gyro": imu_topic or imu_file}
    return Navigation(odometry, gyro, choices, odometry_topic, imu_topic)


def _file(bag: Bag | None, asked: str | None) -> str | None:
    """What was asked for, if that is a file or another bag."""
    if not asked or asked == "none" or (bag and asked in bag.topics):
        return None
    return asked if bag is None or os.path.exists(asked.partition(":")[0]) else None


def _odometry_topic(bag: Bag, asked: str | None) -> str | None:
    """Any poses or fixes if asked for; else the vessel's one Odometry, or its one NavSatFix."""
    if asked:
        return optional_topic(bag, [*POSE_TYPES, *TRACK_TYPES], "--odometry", asked)
    vessels = [topic for topic in bag.topics_of("Odometry") if "/camera_odometry/" not in topic]
    if not vessels:
        return optional_topic(bag, ["NavSatFix"], "--odometry", None)
    return bag.choose(["Odometry"], "--odometry") if len(vessels) > 1 else vessels[0]


def _read(bag: Bag | None, topic: str | None, file: str | None, flag: str, epoch_s: int) -> Any:
    try:
        if file:
            recording = read_source(file)
        elif bag and topic:
            recording = read_bag_trajectory(bag, topic)
        else:
            return None
    except InputError as error:
        raise InputError(f"{error} To do without it, add {flag} none.") from None
    shift_s = recording.epoch_s - epoch_s
    if file and abs(shift_s) > _SAME_DAY_S:
        return replace(recording, epoch_s=shift_s)
    return replace(recording, times=recording.times + shift_s, epoch_s=0)
