"""From a bag to what the adjustment works on: tracks of its useful stretches, odometry and gyro."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibration_nodes.odometry.jobs import Job, find_tracks, find_trajectory
from calibration_nodes.odometry.mapping import NO_TRAJECTORY
from calibration_nodes.odometry.shrinking import Shrinker
from calibration_nodes.odometry.sources import (
    CameraSource,
    Span,
    bag_epoch,
    check_frames,
    choices_text,
    open_sources,
    optional_topic,
)
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig import stretches
from calibration_nodes.rig.options import CameraOptions
from ship_deck_estimation.arrays import Array
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.recordings.bags import Bag
from ship_deck_estimation.recordings.messages import stamp_ns
from ship_deck_estimation.recordings.trajectory_topics import POSE_TYPES, read_bag_trajectory

_TRIES_PER_STRETCH = 3  # the liveliest turns may be at open sea, with nothing to see
_LEAST_POSES = 20


@dataclass(frozen=True)
class Stretch:
    """A span of the bag, and each camera's tracks in it."""

    span: Span
    tracks: Sequence[Tracks]

    @property
    def coverage(self) -> Array:
        """(c,) the share of each camera's images that have a pose."""
        return np.array([len(t.poses) / max(len(t.times), len(t.poses), 1) for t in self.tracks])


@dataclass(frozen=True)
class Footage:
    """The cameras that still take part, in the order of their names. Times count from one epoch.

    Attributes:
        failures: Why each of the others does not.
    """

    sources: Sequence[CameraSource]
    stretches: Sequence[Stretch]
    odometry: Trajectory | None
    gyro: GyroLog | None
    options: CameraOptions
    failures: Mapping[str, str]

    @property
    def names(self) -> list[str]:
        """The cameras' frames."""
        return [source.frame for source in self.sources]

    @property
    def shrinkers(self) -> list[Shrinker]:
        """What brings each camera's images to the size of its tracks."""
        return [Shrinker(s.camera, self.options.tracking.widest_image_px) for s in self.sources]

    @property
    def lenses(self) -> list[Camera]:
        """The cameras at that size."""
        return [shrinker.camera for shrinker in self.shrinkers]

    @property
    def baseline(self) -> tuple[int, int, float] | None:
        """The measured baseline, if both of its cameras take part."""
        if not self.options.baseline or not set(self.options.baseline[:2]) <= set(self.names):
            return None
        first, second, metres = self.options.baseline
        return self.names.index(first), self.names.index(second), metres

    def without(self, failures: Mapping[str, str]) -> "Footage":
        """Less these cameras. Raises InputError, with every reason, if too few remain."""
        kept = [index for index, name in enumerate(self.names) if name not in failures]
        failures = {**self.failures, **failures}
        if len(kept) < (1 if self.odometry else 2):
            raise InputError(_too_few(failures, self.odometry is not None))
        return replace(
            self,
            sources=[self.sources[index] for index in kept],
            stretches=[
                Stretch(s.span, [s.tracks[index] for index in kept]) for s in self.stretches
            ],
            failures=failures,
        )


def read_footage(bag: Bag, options: CameraOptions, tell: Callable[[str], None]) -> Footage:
    """Find the sensors, `tell` which they are, choose the stretches, and track every camera."""
    sources, failures = open_sources(bag, options.lenses, options.masks)
    frames = sorted([*(source.frame for source in sources), *failures])
    check_frames(options.priors_m, frames, "--prior")
    check_frames(options.baseline[:2] if options.baseline else (), frames, "--baseline")
    odometry_topic = _odometry_topic(bag, options.odometry_topic)
    imu_topic = optional_topic(bag, ["Imu"], "--imu", options.imu_topic)
    tell(choices_text(sources, {"Odometry": odometry_topic, "Gyro": imu_topic}))
    odometry, gyro = _read(bag, odometry_topic, "--odometry"), _read(bag, imu_topic, "--imu")
    footage = Footage(sources, [], odometry, gyro, options, {}).without(failures)

    spans = stretches.divide((bag.start_ns, bag.end_ns))
    if len(spans) > options.stretches:
        spans = _ranked(bag, footage, odometry_topic or imu_topic)
    for span in spans[: _TRIES_PER_STRETCH * options.stretches]:
        footage = _with_stretch(footage, span, imu_topic)
        if sum(np.median(each.coverage) > 0.5 for each in footage.stretches) == options.stretches:
            break
    best = sorted(footage.stretches, key=lambda each: -np.count_nonzero(each.coverage > 0.5))
    footage = replace(footage, stretches=best[: options.stretches])
    return footage.without(_untracked(footage))


def _odometry_topic(bag: Bag, asked: str | None) -> str | None:
    """Any topic of poses if asked for; else the one Odometry that is not a camera's own."""
    if asked:
        return optional_topic(bag, POSE_TYPES, "--odometry", asked)
    vessels = [topic for topic in bag.topics_of("Odometry") if "/camera_odometry/" not in topic]
    return bag.choose(["Odometry"], "--odometry") if len(vessels) > 1 else next(iter(vessels), None)


def _read(bag: Bag, topic: str | None, flag: str) -> Any:
    """The topic's trajectory or gyro log, with its times from the bag's epoch."""
    if topic is None:
        return None
    try:
        recording = read_bag_trajectory(bag, topic)
    except InputError as error:
        raise InputError(f"{error} To do without it, add {flag} none.") from None
    shift_s = recording.epoch_s - bag_epoch(bag).second
    return replace(recording, times=recording.times + shift_s, epoch_s=0)


def _ranked(bag: Bag, footage: Footage, topic: str | None) -> list[Span]:
    """By the odometry, else by the gyro, else by the first camera that gives a trajectory."""
    trip = bag.start_ns, bag.end_ns
    motion = footage.odometry or (footage.gyro.integrate() if footage.gyro else None)
    for source in footage.sources if motion is None else ():
        with contextlib.suppress(InputError):  # Tracking will meet it again, and name it.
            motion = find_trajectory(Job(source, trip, None, footage.options.tracking))[0]
            topic = source.topic
            break
    if motion is None or topic is None:
        return stretches.divide(trip)
    _, arrival_ns, message = next(bag.messages([topic]))
    latency_ns = arrival_ns - stamp_ns(message, arrival_ns)
    return stretches.rank(trip, motion, bag_epoch(bag).stamp_ns(0.0) + latency_ns)


def _with_stretch(footage: Footage, span: Span, imu_topic: str | None) -> Footage:
    jobs = [Job(source, span, imu_topic, footage.options.tracking) for source in footage.sources]
    results = dict(zip(footage.names, find_tracks(jobs, footage.options.cache), strict=True))
    footage = footage.without({n: str(r) for n, r in results.items() if isinstance(r, InputError)})
    stretch = Stretch(span, [result for result in results.values() if isinstance(result, Tracks)])
    return replace(footage, stretches=[*footage.stretches, stretch])


def _untracked(footage: Footage) -> dict[str, str]:
    """The cameras without a trajectory, and why."""
    poses = np.sum([[len(t.poses) for t in each.tracks] for each in footage.stretches], axis=0)
    counts = zip(footage.names, poses, strict=True)
    return {name: NO_TRAJECTORY for name, count in counts if count < _LEAST_POSES}


def _too_few(failures: Mapping[str, str], has_odometry: bool) -> str:
    if not failures:
        return "One camera has nothing to be calibrated against: record Odometry or more cameras."
    names = {reason: [n for n in failures if failures[n] == reason] for reason in failures.values()}
    reasons = " ".join(f"{', '.join(names[reason])}: {reason}" for reason in names)
    odd_one = has_odometry and len(failures) > 1 and "rigid body" in reasons
    hint = " If the odometry is the odd one, as one without roll is, add --odometry none."
    return f"Too few cameras can be used. {reasons}{hint if odd_one else ''}"
