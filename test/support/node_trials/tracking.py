"""Trials of the tracking nodes over DDS, on a recording and through faults."""

import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.scoring import SETTLING_S, read_truth, score
from ship_deck_estimation.io.bags.deck_sensors import find_sensors
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import stamp_ns, vector
from ship_deck_estimation.io.tables.deck_csv import STATES, DeckTable
from ship_deck_estimation.self_calibration.mounts import MountSettings
from ship_deck_estimation.simulation.deck_recording import write_recording
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.tracker_settings import SENSOR_TOPICS

# What the death of each part makes a node say.
SYMPTOMS = {
    "vanishing_points": ("deck_filter", "lost vanishing_points on /deck/features"),
    "deck_filter": ("deck_plane", "lost deck_filter on /deck/estimate"),
    "deck_plane": ("forecast", "lost deck_plane on /deck/motion"),
    "image": ("vanishing_points", "lost the images on /driver/image"),
    "lidar": ("deck_filter", "lost the lidar on /driver/lidar"),
    "crane_imu": ("deck_filter", "lost the crane's IMU on /driver/crane_imu"),
    "deck_imu": ("deck_filter", "lost the vessel's IMU on /driver/deck_imu"),
}
DRIVER_TYPES = {"image": "CompressedImage", "lidar": "Range", "crane_imu": "Imu", "deck_imu": "Imu"}
# A sensor's driver that can be killed while the sea goes on: it passes on one topic of the bag.
DRIVER = """
import sys, rclpy, sensor_msgs.msg
from ship_deck_estimation.nodes.process import Executor, plain_node
kind, source, topic = getattr(sensor_msgs.msg, sys.argv[1]), *sys.argv[2:]
with plain_node("driver_" + topic.rpartition("/")[2]) as node:
    publisher = node.create_publisher(kind, topic, rclpy.qos.qos_profile_sensor_data)
    node.create_subscription(kind, source, publisher.publish, 10)
    executor = Executor()
    executor.add_node(node)
    node.create_timer(1.0, lambda: None)
    print("ready", flush=True)
    while True:
        executor.spin_once(0.1)
"""


@dataclass(frozen=True)
class Recording:
    """A folder with `bag` and `truth.csv`."""

    folder: Path

    @classmethod
    def simulate(cls, folder, **changes):
        write_recording(preset("calm", **changes), folder)
        return cls(folder)

    @property
    def bag(self):
        return self.folder / "bag"

    def config(self, folder, exact=True):
        """A parameter file with the bag's mounts. If `exact`, any error is the nodes' own."""
        from ship_deck_estimation.nodes.live_run import mount_values

        with Bag(self.bag) as bag:
            values = mount_values(find_sensors(bag, MountSettings()).mounts)
        values["self_calibration.enabled"] = not exact
        path = folder / "mounts.yaml"
        path.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
        return path

    def score(self, rows, after_s=3.0, bow_known=True):
        """The errors of `pose_row`s from so far into the recording, in the right quarter turn."""
        truth, rows = read_truth(self.folder / "truth.csv"), np.array(rows)
        rows = rows[rows[:, 0] > truth.t[0] + after_s]
        # Scoring leaves out the start of a table, so a first row stands for that.
        rows = np.vstack([rows[0], rows])
        rows[0, 0] = truth.t[0] + after_s - SETTLING_S
        names = ["t", "qx", "qy", "qz", "qw", "distance_m", "sigma_deg", "sigma_m"]
        columns = dict(zip(names, rows.T, strict=True))
        columns["state"] = np.full(len(rows), STATES.index(State.TRACKING))
        columns["bow_known"] = np.full(len(rows), float(bow_known))
        columns |= dict.fromkeys(["x_m", "y_m", "sigma_xy_m", "spot"], np.full(len(rows), np.nan))
        return score(DeckTable(columns), truth)


def assert_tracked(result):
    """For a few seconds of small images, from sensors that are taken as exact."""
    assert np.median(result.attitude_deg.error) < 0.1
    assert np.median(np.abs(result.distance_m.error)) < 0.015
    assert max(result.attitude_deg.beyond_three_sigma, result.distance_m.beyond_three_sigma) < 0.05


def pose_row(message):
    """A pose as a user reads it, in the columns of `deck.csv`."""
    q, covariance = message.pose.pose.orientation, message.pose.covariance.reshape(6, 6)
    x, y, z, w = q.x, q.y, q.z, q.w
    normal = np.array([2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)])
    distance = -normal @ vector(message.pose.pose.position)
    sigmas = (
        np.degrees(covariance[3:, 3:].trace() ** 0.5),
        (normal @ covariance[:3, :3] @ normal) ** 0.5,
    )
    return stamp_ns(message) / 1e9, x, y, z, w, distance, *sigmas


def node_arguments(config=None, topics=SENSOR_TOPICS):
    remaps = [word for name, topic in topics.items() for word in ("-r", f"{name}:={topic}")]
    return ["--params-file", config, *remaps] if config else remaps


class FaultTrial:
    """The nodes and four sensor drivers, each a process to kill, on a bag that loops."""

    def __init__(self, processes, observer, recording, folder, exact=True):
        from geometry_msgs.msg import PoseWithCovarianceStamped
        from std_msgs.msg import String

        self._processes, self._observer = processes, observer
        topics = SENSOR_TOPICS | {name: f"/driver/{name}" for name in DRIVER_TYPES}
        self._arguments = node_arguments(recording.config(folder, exact), topics)
        self.poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
        self.states = observer.collect(String, "/deck/state")
        self.parts = {}
        for name in ("forecast", *SYMPTOMS):
            self._start(name)
        observer.until(lambda: all("ready" in part.output for part in self.parts.values()))
        self.player = processes.ship_deck("play", recording.bag, "--loop")
        self.until_tracking()

    def kill(self, *names):
        """Returns once the diagnostics have named each loss."""
        for name in names:
            self.parts[name].stop(signal.SIGKILL)
        for name in names:
            self._observer.until_said(*SYMPTOMS[name])

    def restart(self, *names):
        """The seconds until they are up, and from then until the deck is tracked."""
        started, statuses = time.monotonic(), self._observer.statuses
        for name in names:
            self._start(name)
        self._observer.until(lambda: all("ready" in self.parts[name].output for name in names))
        up, symptoms = time.monotonic(), [SYMPTOMS[name] for name in names]
        self._observer.until(
            lambda: not any(words in statuses[node].message for node, words in symptoms)
        )
        self.until_tracking()
        return up - started, time.monotonic() - up

    def until_tracking(self):
        self.states.clear()
        self._observer.until(lambda: self.states and self.states[-1].data == "tracking")

    def _start(self, name):
        if name in DRIVER_TYPES:
            arguments = DRIVER_TYPES[name], SENSOR_TOPICS[name], f"/driver/{name}"
            self.parts[name] = self._processes.python(DRIVER, *arguments)
        else:
            self.parts[name] = self._processes.node(name, *self._arguments)
