"""From a bag to what the adjustment works on: tracks of its useful stretches, odometry and IMU."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from calibration_nodes.hand_eye.problem import Recording
from calibration_nodes.odometry.jobs import Job, find_tracks, find_trajectory
from calibration_nodes.odometry.mapping import NO_TRAJECTORY
from calibration_nodes.odometry.sources import (
    CameraSource,
    Span,
    bag_epoch,
    check_frames,
    choices_text,
    open_sources,
)
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.odometry.videos import are_videos, open_videos, videos_span
from calibration_nodes.rig import stretches
from calibration_nodes.rig.imu_term import ImuLog
from calibration_nodes.rig.navigation import Navigation, navigation_in
from calibration_nodes.rig.optics import PER_OPTIC, READOUT, Optics
from calibration_nodes.rig.options import CameraOptions
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import stamp_ns

_TRIES_PER_STRETCH = 3  # the best manoeuvres may be at open sea, with nothing to see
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
class CameraDataset:
    """The cameras that still take part, in the order of their names. Times count from `epochs_s`.

    Attributes:
        failures: Why each of the other cameras was left out.
        odometry: The vessel's poses, or its fixes alone.
        world_rotation: (3,) the rotation that took its positions into the world of its attitudes.
        remarks: What was found to be wrong with the recording, for the user.
        changes: By frame, its time at which a mount slipped or a clock stepped.
    """

    sources: Sequence[CameraSource]
    stretches: Sequence[Stretch]
    odometry: Trajectory | None
    imu: ImuLog | None
    options: CameraOptions
    failures: Mapping[str, str]
    world_rotation: Array = field(default_factory=lambda: np.zeros(3))
    remarks: Sequence[str] = ()
    changes: Mapping[str, float] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The cameras' frames."""
        return [source.frame for source in self.sources]

    @property
    def mount_names(self) -> list[str]:
        """The cameras' frames, the antenna's where fixes are all the navigation, and the IMU's."""
        return [*self.names, *(each.name for each in self._others)]

    @property
    def epochs_s(self) -> list[int]:
        """Of each mount, and last of the odometry."""
        own = [source.epoch_s for source in self.sources]
        others = (*self._others, self.odometry)
        return [*own, *(own[0] + (each.epoch_s if each else 0) for each in others)]

    @property
    def _others(self) -> list[Recording]:
        fixes = [self.odometry] if self.odometry and self.odometry.attitude == "none" else []
        return [*fixes, *([self.imu.gyro] if self.imu else [])]

    @property
    def optics(self) -> Optics:
        """The lenses to start from: as given, or as the tracks showed a guessed one."""
        values = np.zeros((len(self.sources), PER_OPTIC))
        steps = [[tracks.lens_steps for tracks in each.tracks] for each in self.stretches]
        values[:, :READOUT] = np.median(steps, axis=0)
        given = [source.camera for source in self.sources]
        widest_px = self.options.tracking.widest_image_px
        return Optics(given, widest_px, values)

    @property
    def baseline(self) -> tuple[int, int, float] | None:
        """The measured baseline, if both of its cameras take part."""
        if not self.options.baseline or not set(self.options.baseline[:2]) <= set(self.names):
            return None
        first, second, metres = self.options.baseline
        return self.names.index(first), self.names.index(second), metres

    def after(self, name: str, time_s: float) -> "CameraDataset":
        """Without one camera's earlier images, and the stretches where it then has no poses."""
        index, kept = self.names.index(name), []
        for each in self.stretches:
            tracks = list(each.tracks)
            tracks[index] = tracks[index].after(time_s)
            if len(tracks[index].poses):
                kept.append(Stretch(each.span, tracks))
        return replace(self, stretches=kept)

    def with_change(self, name: str, time_s: float, remarks: Sequence[str]) -> "CameraDataset":
        """With a slip or a clock step noted."""
        changes = {**self.changes, name: time_s}
        return replace(self, changes=changes, remarks=[*self.remarks, *remarks])

    def without(self, failures: Mapping[str, str]) -> "CameraDataset":
        """Without these cameras. Raises InputError, with every reason, if too few remain."""
        kept = [index for index, name in enumerate(self.names) if name not in failures]
        failures = {**self.failures, **failures}
        if len(kept) < (1 if self.odometry or self.imu else 2):
            raise InputError(_too_few(failures, self.odometry is not None))
        sources = [self.sources[index] for index in kept]
        parts = [Stretch(s.span, [s.tracks[index] for index in kept]) for s in self.stretches]
        return replace(self, sources=sources, stretches=parts, failures=failures)


def read_recordings(
    paths: Sequence[Path], options: CameraOptions, tell: Callable[[str], None]
) -> CameraDataset:
    """Find the sensors in a bag or in videos, `tell` which they are, and track every camera."""
    if not paths:
        raise InputError("There is nothing to calibrate: give one bag, or a video for each camera.")
    if are_videos(paths):
        sources = open_videos(paths, options.lenses, options.masks, options.guesses, options.fps)
        return _tracked(sources, {}, None, options, tell)
    with Bag(paths[0]) as bag:
        sources, failures = open_sources(bag, options.lenses, options.masks, (), options.guesses)
        return _tracked(sources, failures, bag, options, tell)


def _tracked(
    sources: Sequence[CameraSource],
    failures: Mapping[str, str],
    bag: Bag | None,
    options: CameraOptions,
    tell: Callable[[str], None],
) -> CameraDataset:
    frames = sorted([*(source.frame for source in sources), *failures])
    check_frames(options.baseline[:2] if options.baseline else (), frames, "--baseline")
    trip = (bag.start_ns, bag.end_ns) if bag else videos_span(sources)
    navigation = navigation_in(bag, options, bag_epoch(bag).second if bag else sources[0].epoch_s)
    odometry, imu = navigation.odometry, navigation.imu
    if imu and imu.gyro.name in (*frames, odometry and odometry.name):  # Drivers reuse frames.
        imu = replace(imu, gyro=replace(imu.gyro, name=f"{imu.gyro.name}_imu"))
    dataset = CameraDataset(sources, [], odometry, imu, options, {})
    check_frames(options.priors_m, sorted({*frames, *dataset.mount_names}), "--prior")
    tell(choices_text(sources, navigation.choices))
    dataset = dataset.without(failures)

    spans = stretches.divide(trip)
    if len(spans) > options.stretches:
        spans = _ranked(bag, trip, dataset, navigation)
    for span in spans[: _TRIES_PER_STRETCH * options.stretches]:
        dataset = _with_stretch(dataset, span, navigation.imu_topic)
        if sum(np.median(each.coverage) > 0.5 for each in dataset.stretches) == options.stretches:
            break
    best = sorted(dataset.stretches, key=lambda each: -np.count_nonzero(each.coverage > 0.5))
    dataset = replace(dataset, stretches=best[: options.stretches])
    return dataset.without(_untracked(dataset))


def _ranked(
    bag: Bag | None, trip: Span, dataset: CameraDataset, navigation: Navigation
) -> list[Span]:
    """The stretches, best first: by the bag's odometry or gyro, or else by a camera's motion."""
    motion, topic = navigation.turning
    for source in dataset.sources if motion is None else ():
        with contextlib.suppress(InputError):  # Tracking reports the same error later.
            motion = find_trajectory(Job(source, trip, None, dataset.options.tracking))[0]
            topic = source.topic
            break
    if motion is None or topic is None:
        return stretches.divide(trip)
    if bag is None:
        return stretches.rank(trip, motion, 0)
    _, arrival_ns, message = next(bag.messages([topic]))
    latency_ns = arrival_ns - stamp_ns(message, arrival_ns)
    return stretches.rank(trip, motion, bag_epoch(bag).stamp_ns(0.0) + latency_ns)


def _with_stretch(dataset: CameraDataset, span: Span, imu_topic: str | None) -> CameraDataset:
    jobs = [Job(source, span, imu_topic, dataset.options.tracking) for source in dataset.sources]
    results = dict(zip(dataset.names, find_tracks(jobs, dataset.options.cache), strict=True))
    dataset = dataset.without({n: str(r) for n, r in results.items() if isinstance(r, InputError)})
    stretch = Stretch(span, [result for result in results.values() if isinstance(result, Tracks)])
    return replace(dataset, stretches=[*dataset.stretches, stretch])


def _untracked(dataset: CameraDataset) -> dict[str, str]:
    """The cameras without a trajectory, and why."""
    poses = np.sum([[len(t.poses) for t in each.tracks] for each in dataset.stretches], axis=0)
    counts = zip(dataset.names, poses, strict=True)
    return {name: NO_TRAJECTORY for name, count in counts if count < _LEAST_POSES}


def _too_few(failures: Mapping[str, str], has_odometry: bool) -> str:
    if not failures:
        return "One camera has nothing to be calibrated against: record an IMU or odometry too."
    names = {reason: [n for n in failures if failures[n] == reason] for reason in failures.values()}
    reasons = " ".join(f"{', '.join(names[reason])}: {reason}" for reason in names)
    odd_one = has_odometry and len(failures) > 1 and "rigid body" in reasons
    hint = " If the odometry is the odd one, add --odometry none."
    return f"Too few cameras can be used. {reasons}{hint if odd_one else ''}"
