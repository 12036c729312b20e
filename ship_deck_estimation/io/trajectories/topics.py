"""Trajectories and gyro logs from messages, whether they come from a bag or from rclpy."""

import logging
import sys
from array import array
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.bags.tf_topics import read_frame_tree
from ship_deck_estimation.io.messages.conversion import frame_name, imu_sample, stamp_ns
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.io.trajectories.conventions import fix_sigmas
from ship_deck_estimation.io.trajectories.rows import Rows, recording_from

POSE_TYPES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped")
MOTION_TYPES = (*POSE_TYPES, "Imu")
TRACK_TYPES = ("NavSatFix", "PointStamped", "Path")
"""These are chosen automatically only if the bag has none of `MOTION_TYPES`."""
# NavSatStatus as GGA's quality: a fix, one with SBAS, and one with GBAS, which drivers use for RTK.
_QUALITY_BY_STATUS = {0: 1, 1: 2, 2: 4}
_NO_FIX = -1
_UNKNOWN = (0.0, 0.0, 0.0)
_log = logging.getLogger(__name__)


class TopicRecorder:
    """Collects one sensor's messages, of any of `MOTION_TYPES` or `TRACK_TYPES`.

    The sensor is named by its frame, or by its topic where the message names only the world. A
    new world frame starts a new segment. Past `most_samples`, the older half is dropped.
    """

    def __init__(self, topic: str, most_samples: int = sys.maxsize) -> None:
        self.topic = topic
        self._most_samples = most_samples
        self.name = topic.strip("/").replace("/", "_")
        self.world = ""
        self._unstamped = False
        self._frames: set[str] = set()
        self._geodetic = False
        self._stamps_s, self._values, self._segments = array("d"), array("d"), array("q")
        self._sigmas_m = array("f")

    def __len__(self) -> int:
        return len(self._stamps_s)

    def add(self, message: Any, arrival_ns: int) -> None:
        """Keep a message. If its stamp is zero, its arrival time is used."""
        if hasattr(message, "poses"):
            self._add_path(message, arrival_ns)
            return
        world = frame_name(message.header.frame_id)
        self._geodetic = hasattr(message, "latitude")
        of_its_frame = self._geodetic or hasattr(message, "angular_velocity")
        frame = world if of_its_frame else frame_name(getattr(message, "child_frame_id", ""))
        self._frames.add(frame)
        self.name = frame or self.name
        self._append(self._stamp_ns(message, arrival_ns), world, message)

    def _add_path(self, path: Any, arrival_ns: int) -> None:
        """A Path repeats its past, perhaps corrected, so it replaces the poses that it covers."""
        if not path.poses:
            return
        world, poses = frame_name(path.header.frame_id), path.poses
        if stamp_ns(poses[0]) in (0, stamp_ns(poses[-1])):  # Only the newest pose's time is known.
            self._append(self._stamp_ns(path, arrival_ns), world, poses[-1])
            return
        self._drop(bisect_left(self._stamps_s, stamp_ns(poses[0]) / 1e9), len(self))
        for pose in poses:
            self._append(stamp_ns(pose), world, pose)

    def _stamp_ns(self, message: Any, arrival_ns: int) -> int:
        if stamp_ns(message) == 0 and not self._unstamped:
            self._unstamped = True
            _log.warning("%s has stamps of zero, so the times of arrival are used.", self.topic)
        return stamp_ns(message, arrival_ns)

    def _append(self, stamp_ns: int, world: str, message: Any) -> None:
        self._segments.append(self._segments[-1] + (world != self.world) if len(self) else 0)
        self.world = world
        self._stamps_s.append(stamp_ns / 1e9)
        self._values.extend(_values(message))
        self._sigmas_m.extend(_sigmas_m(message))
        if len(self) > self._most_samples:
            self._drop(0, len(self) // 2)

    def _drop(self, start: int, stop: int) -> None:
        count = max(len(self), 1)
        for store in (self._stamps_s, self._segments, self._values, self._sigmas_m):
            width = len(store) // count
            del store[start * width : stop * width]

    def recording(self) -> Trajectory | GyroLog:
        """All that was collected so far."""
        if len(self._frames) > 1:
            raise InputError(
                f"{self.topic} mixes the frames {', '.join(sorted(self._frames))}: "
                "give each sensor a topic of its own."
            )
        values = np.array(self._values).reshape(len(self), -1) if len(self) else np.zeros((0, 7))
        stamps_s, segments = np.array(self._stamps_s), np.array(self._segments)
        rows = Rows(self.name, self.topic, stamps_s, values, segments, lambda n: f"message {n + 1}")
        # Use the covariance only where there is no orientation: an odometry's grows with its drift.
        if not np.nan_to_num(np.diff(values[:, 3:], axis=0)).any():
            rows = replace(rows, sigmas_m=np.array(self._sigmas_m, dtype=float).reshape(-1, 3))
        return recording_from(replace(rows, geodetic=self._geodetic))


class TfRecorder:
    """Collects `/tf`, and with the `static` frames chains it into any frame's trajectory."""

    def __init__(self, static: FrameTree | None = None, most_samples: int = sys.maxsize) -> None:
        self._most_samples = most_samples
        self.static = static or FrameTree()
        self.moving: dict[str, TopicRecorder] = {}

    def add(self, transforms: Any, arrival_ns: int) -> None:
        """Keep TransformStamped messages."""
        for transform in transforms:
            child = frame_name(transform.child_frame_id)
            if child not in self.moving:
                self.moving[child] = TopicRecorder(f"/tf:{child}", self._most_samples)
            self.moving[child].add(transform, arrival_ns)

    def trajectory(self, frames: str) -> Trajectory:
        """A frame's poses in another, given as `WORLD:FRAME`, or in its root, given as `FRAME`."""
        world, _, frame = (frame_name(part) for part in frames.rpartition(":"))
        upward = self._ancestry(frame)
        downward = self._ancestry(world or upward[-1])
        shared = set(upward) & set(downward)
        chains = [[name for name in chain if name not in shared] for chain in (downward, upward)]
        links = {name: self._link(name) for chain in chains for name in chain if shared}
        moving = [link for link in links.values() if isinstance(link, Trajectory)]
        if not moving:
            known = ", ".join(f"{link.world}:{name}" for name, link in self.moving.items())
            raise InputError(
                f"/tf has no moving chain '{frames}': give /tf:WORLD:FRAME, across one of "
                f"{known or 'its moving transforms, of which none has arrived'}."
            )
        fastest = min(moving, key=lambda link: link.interval_s)
        clocks = [fastest.times + (fastest.epoch_s - link.epoch_s) for link in moving]
        covered = np.all([link.covers(t) for link, t in zip(moving, clocks, strict=True)], axis=0)
        if covered.sum() < 2:
            raise InputError(f"The links of /tf:{frames} share no time: choose a shorter chain.")
        fastest = fastest[covered]
        ends = [_chained([links[name] for name in chain], fastest) for chain in chains]
        return Trajectory(
            frame, fastest.times, se3.inverse(ends[0]) @ ends[1], fastest.epoch_s, fastest.segments
        )

    def _ancestry(self, frame: str) -> list[str]:
        parents = {child: parent for parent, child, _ in self.static.edges()}
        parents |= {child: recorder.world for child, recorder in self.moving.items()}
        chain = [frame]
        while chain[-1] in parents:
            chain.append(parents.pop(chain[-1]))
        return chain

    def _link(self, child: str) -> Trajectory | Array:
        """The frame's poses in its parent, or its one pose if it never moves."""
        if child not in self.moving:
            return next(pose for _, name, pose in self.static.edges() if name == child)
        link = self.moving[child].recording()
        assert isinstance(link, Trajectory)
        return link if np.ptp(link.poses, axis=0).any() else link.poses[0]


def read_bag_trajectory(bag: Bag, topic: str | None) -> Trajectory | GyroLog:
    """What a topic holds, or a chain such as `/tf:odom:base_link`. None means the only topic."""
    name, _, frames = (topic or "").partition(":")
    if f"/{name.strip('/')}" in {f"/{each.strip('/')}" for each in bag.topics_of("TFMessage")}:
        name = bag.choose(["TFMessage"], "BAG:TOPIC", name)
        tf = TfRecorder(read_frame_tree(bag))
        for record in bag.messages([name]):
            tf.add(record.message.transforms, record.arrival_ns)
        return tf.trajectory(frames)
    automatic = not topic and bag.topics_of(*MOTION_TYPES)
    types = MOTION_TYPES if automatic else (*MOTION_TYPES, *TRACK_TYPES)
    recorder = TopicRecorder(bag.choose(types, "BAG:TOPIC", topic))
    for record in bag.messages([recorder.topic]):
        recorder.add(record.message, record.arrival_ns)
    return recorder.recording()


def _values(message: Any) -> Sequence[float]:
    """A gyro's rates, or a position and a quaternion, which is zero if the message has none."""
    if hasattr(message, "angular_velocity"):
        return imu_sample(message, 0.0).rate.tolist()
    if hasattr(message, "latitude"):
        return message.latitude, message.longitude, message.altitude, 0.0, 0.0, 0.0, 0.0
    if hasattr(message, "point"):
        return message.point.x, message.point.y, message.point.z, 0.0, 0.0, 0.0, 0.0
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def _sigmas_m(message: Any) -> Sequence[float]:
    """A position's sigmas, as `Rows` has them."""
    if hasattr(message, "latitude"):
        status, variances = message.status.status, message.position_covariance[::4]
        if status == _NO_FIX or not min(variances) > 0:
            quality = 0 if status == _NO_FIX else _QUALITY_BY_STATUS.get(status, 1)
            return fix_sigmas(np.array([quality]))[0].tolist()
    elif hasattr(getattr(message, "pose", None), "covariance"):
        variances = message.pose.covariance[:15:7]
    else:
        return _UNKNOWN
    return [variance**0.5 if 0 < variance < np.inf else 0.0 for variance in variances]


def _chained(links: list[Trajectory | Array], fastest: Trajectory) -> Array:
    """(n, 4, 4) the product of links, listed from the child upward, at `fastest`'s times."""
    poses: Array = np.broadcast_to(np.eye(4), fastest.poses.shape)
    for link in links:
        if isinstance(link, Trajectory):
            poses = link.poses_at(fastest.times + (fastest.epoch_s - link.epoch_s)) @ poses
        else:
            poses = link @ poses
    return poses
