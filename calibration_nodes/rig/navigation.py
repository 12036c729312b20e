"""The vessel's odometry or fixes, and its IMU: from the cameras' bag, or from files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from calibration_nodes.hand_eye.readings import reread
from calibration_nodes.odometry.sources import optional_topic
from calibration_nodes.rig.imu_term import ImuLog
from calibration_nodes.rig.options import CameraOptions
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.bags.camera_topics import frame_of
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.bag_paths import is_bag
from ship_deck_estimation.io.messages.conversion import imu_sample, stamp_ns
from ship_deck_estimation.io.tables.sensor_logs import read_imu_log
from ship_deck_estimation.io.trajectories.rows import Rows, recording_from
from ship_deck_estimation.io.trajectories.sources import read_source, split_source
from ship_deck_estimation.io.trajectories.topics import POSE_TYPES, TRACK_TYPES, read_bag_trajectory

_SAME_DAY_S = 86_400  # A file whose clock is further from the cameras' keeps its own epoch.
_LEAST_FORCES = 0.2  # per reading of the gyro: some accelerometers run slower

_Recording = TypeVar("_Recording", Trajectory, GyroLog)


@dataclass(frozen=True)
class Navigation:
    """Times count from the cameras' epoch plus the recording's `epoch_s`.

    Attributes:
        choices: Where each came from, for the user.
        odometry_topic: In the cameras' bag, if that is where it is.
    """

    odometry: Trajectory | None
    imu: ImuLog | None
    choices: Mapping[str, str | None]
    odometry_topic: str | None

    @property
    def imu_topic(self) -> str | None:
        """In the cameras' bag, if that is where the IMU is."""
        return self.imu.topic if self.imu else None

    @property
    def turning(self) -> tuple[Trajectory | None, str | None]:
        """The rotations that are on the bag's clock, and their topic."""
        if self.odometry and self.odometry_topic and self.odometry.attitude != "none":
            return self.odometry, self.odometry_topic
        return (self.imu.gyro.integrate() if self.imu and self.imu_topic else None), self.imu_topic


def navigation_in(bag: Bag | None, options: CameraOptions, epoch_s: int) -> Navigation:
    """What the options name or, where they name nothing, what the bag has."""
    odometry_file = _file(bag, options.odometry_topic)
    imu_file = _file(bag, options.imu_topic)
    odometry_topic = imu_topic = None
    if bag and not odometry_file:
        odometry_topic = _odometry_topic(bag, options.odometry_topic)
    if bag and not imu_file:
        imu_topic = optional_topic(bag, ["Imu"], "--imu", options.imu_topic)
    odometry = imu = None
    if source := odometry_topic or odometry_file:
        with _optional_input("--odometry"):
            if bag and odometry_topic:
                found = read_bag_trajectory(bag, source)
            else:
                found = read_source(source, names=options.columns.get(source, ""))
        if isinstance(found, GyroLog):
            raise InputError("Give poses or fixes as --odometry, and an IMU as --imu.")
        odometry = _from_epoch(found, epoch_s, bool(odometry_file))
    if source := imu_topic or imu_file:
        with _optional_input("--imu"):
            imu = _bag_imu(bag, source) if bag and imu_topic else _file_imu(source, options)
        imu = replace(imu, gyro=_from_epoch(imu.gyro, epoch_s, bool(imu_file)), topic=imu_topic)
    for name, reading in options.readings:
        if odometry and name == odometry.name:
            odometry = cast(Trajectory, reread(odometry, reading))
        elif imu and name == imu.gyro.name:
            imu = replace(imu, gyro=cast(GyroLog, reread(imu.gyro, reading)))
        else:
            raise InputError(f"--read names '{name}', which is neither the odometry nor the gyro.")
    source = odometry_topic or odometry_file
    if odometry and odometry.conventions:
        source = f"{source} ({'; '.join(odometry.conventions)})"
    choices = {"Odometry": source, "IMU": imu_topic or imu_file}
    return Navigation(odometry, imu, choices, odometry_topic)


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


@contextmanager
def _optional_input(flag: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} To do without it, add {flag} none.") from None


def _file_imu(source: str, options: CameraOptions) -> ImuLog:
    """From a table, or from `BAG:TOPIC`."""
    path, topic = split_source(source)
    if is_bag(path):
        with Bag(path) as bag:
            return _bag_imu(bag, bag.choose(["Imu"], "--imu BAG:TOPIC", topic or None))
    log = read_imu_log(Path(source), options.columns.get(source, ""))
    return _imu_log(log.path.stem, source, log.t, log.values)


def _bag_imu(bag: Bag, topic: str) -> ImuLog:
    samples = [
        imu_sample(message, stamp_ns(message, arrival_ns) / 1e9)
        for _, arrival_ns, message in bag.messages([topic])
    ]
    readings = np.reshape([(each.rate, each.force) for each in samples], (-1, 6))
    name = frame_of(bag, topic) or topic.strip("/").replace("/", "_")
    return _imu_log(name, topic, np.array([each.t for each in samples]), readings)


def _imu_log(name: str, source: str, stamps_s: Array, readings: Array) -> ImuLog:
    """Of rates and forces (n, 6), which may be NaN. The forces are taken to the rates' times."""
    segments = np.zeros(len(readings), int)
    rates = Rows(name, source, stamps_s, readings[:, :3], segments, "sample {}".format)
    gyro = recording_from(rates)
    assert isinstance(gyro, GyroLog)
    known = np.flatnonzero(np.isfinite(readings[:, 3:]).all(axis=1) & readings[:, 3:].any(axis=1))
    if len(known) < _LEAST_FORCES * len(gyro):
        return ImuLog(gyro)
    times, rows = np.unique(stamps_s[known] - gyro.epoch_s, return_index=True)
    forces = [np.interp(gyro.times, times, axis) for axis in readings[known[rows], 3:].T]
    return ImuLog(gyro, np.column_stack(forces))


def _from_epoch(recording: _Recording, epoch_s: int, from_file: bool) -> _Recording:
    shift_s = recording.epoch_s - epoch_s
    if from_file and abs(shift_s) > _SAME_DAY_S:
        return replace(recording, epoch_s=shift_s)
    return replace(recording, times=recording.times + shift_s, epoch_s=0)
