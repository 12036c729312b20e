"""Simulated trajectories and gyro logs as a bag, for trying the `calibrator` node."""

import heapq
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.bag_writer import message
from ship_deck_estimation.simulation.seaway import GRAVITY_M_S2


def write_bag(folder: Path, recordings: Iterable[tuple[Trajectory | GyroLog, float]]) -> None:
    """Write `/NAME/odom` or `/NAME/imu` for each recording and its time offset."""
    streams = (_records(recording, time_offset_s) for recording, time_offset_s in recordings)
    with bag_writer.writing_bag(folder) as bag:
        for record in heapq.merge(*streams, key=lambda record: record[1]):
            bag.write(*record)


def odometry_message(stamp_ns: int, world: str, frame: str, pose: Array) -> Any:
    """An Odometry with a pose, and zeros for all else."""
    position = bag_writer.xyz(pose[:3, 3], "geometry_msgs/Point")
    orientation = bag_writer.quaternion(pose[:3, :3])
    still, unknown = bag_writer.xyz(np.zeros(3)), np.zeros(36)
    placed = message("geometry_msgs/Pose", position=position, orientation=orientation)
    twist = message("geometry_msgs/Twist", linear=still, angular=still)
    return message(
        "nav_msgs/Odometry",
        header=bag_writer.header(stamp_ns, world),
        child_frame_id=frame,
        pose=message("geometry_msgs/PoseWithCovariance", pose=placed, covariance=unknown),
        twist=message("geometry_msgs/TwistWithCovariance", twist=twist, covariance=unknown),
    )


def _records(
    recording: Trajectory | GyroLog, time_offset_s: float
) -> Iterator[tuple[str, int, Any]]:
    name, at_rest = recording.name, (0.0, 0.0, GRAVITY_M_S2)
    for row, t in enumerate(recording.times.tolist()):
        stamp_ns = recording.epoch_s * 10**9 + round(t * 1e9)
        arrival_ns = stamp_ns + round(time_offset_s * 1e9)
        if isinstance(recording, GyroLog):
            imu = bag_writer.imu_message(stamp_ns, name, recording.rates[row], at_rest)
            yield f"/{name}/imu", arrival_ns, imu
        else:
            odometry = odometry_message(stamp_ns, f"{name}_odom", name, recording.poses[row])
            yield f"/{name}/odom", arrival_ns, odometry
