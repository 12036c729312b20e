"""The nodes over DDS: accuracy, latency, dropped frames, recovery from faults, and a lossy link."""

import importlib.util
import os
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from benchmarks import two_hosts
from benchmarks.harness import DATA, has_data, print_table
from benchmarks.node_trials import SYMPTOMS, FaultTrial, Recording, pose_row
from benchmarks.ros_processes import Processes, observing
from ship_deck_estimation.config.tracker_settings import SENSOR_TOPICS
from ship_deck_estimation.io.messages.conversion import stamp_ns

SCORE_HEADER = ("Attitude RMS", "Distance RMS", "Beyond 3 sigma", "Poses a second")
# Long enough for the tracker to be lost, not just coasting.
OUTAGE_S = 3.0


@contextmanager
def bench(executor_type=None):
    with tempfile.TemporaryDirectory() as name:
        os.environ["ROS_LOG_DIR"] = name
        with Processes(Path(name)) as processes, observing(executor_type) as observer:
            yield processes, observer, Path(name)


def score_cells(recording, rows):
    result = recording.score(rows)
    attitude, distance = result.attitude_deg, result.distance_m
    beyond = max(attitude.beyond_three_sigma, distance.beyond_three_sigma)
    rate = len(result.t) / np.ptp(result.t)
    return f"{attitude.rms:.3f}°", f"{100 * distance.rms:.2f} cm", f"{beyond:.1%}", f"{rate:.0f}"


def live_poses(recording, *arguments):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    with bench() as (processes, observer, _):
        poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
        live = processes.ship_deck("live", "--bag", recording.bag, *arguments)
        while live.alive:
            _spin(observer, 1.0)
        assert live.wait() == 0, live.output
    return [pose_row(pose) for pose in poses]


def accuracy(recordings):
    rows = [(name, *score_cells(each, live_poses(each))) for name, each in recordings.items()]
    print_table("Accuracy of live --bag", ("Recording", *SCORE_HEADER), rows)


def latency(recording):
    header = "Frames once locked", "Dropped", "Latency, median", "99th percentile", "The nodes' CPU"
    print_table("1280×720 at 30 Hz, three runs", header, [latency_row(recording) for _ in range(3)])


def latency_row(recording):
    """From the publishing of an image to the arrival of the first pose that it has corrected."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from rclpy.executors import SingleThreadedExecutor
    from sensor_msgs.msg import CompressedImage

    sent, seen, made, poses = {}, {}, {}, []

    def on_image(message, info):
        sent[stamp_ns(message)] = info["source_timestamp"]

    def on_sighting(message, info):
        if message.child_frame_id != "miss":
            seen[stamp_ns(message)] = info["source_timestamp"]

    def on_attitude(message, info):
        made[stamp_ns(message)] = info["source_timestamp"], message.pose.covariance[21::7].sum()

    def on_pose(message, info):
        poses.append((*made.get(stamp_ns(message), (0, 0)), info["received_timestamp"]))

    # EventsExecutor does not hand a callback the message's times.
    with bench(SingleThreadedExecutor) as (processes, observer, _):
        subscribe = observer.node.create_subscription
        subscribe(CompressedImage, SENSOR_TOPICS["image"], on_image, 100)
        subscribe(Odometry, "/deck/sighting", on_sighting, 100)
        subscribe(Odometry, "/deck/attitude", on_attitude, 100)
        subscribe(PoseWithCovarianceStamped, "/deck/pose", on_pose, 100)
        live = processes.ship_deck("live", "--bag", recording.bag)
        observer.until(lambda: poses)
        cpu_s, began = _children_cpu_s(live.popen.pid), time.monotonic()
        observer.until(lambda: time.monotonic() > began + 15)
        load = (_children_cpu_s(live.popen.pid) - cpu_s) / (time.monotonic() - began)
        observer.until(lambda: not live.alive)

    made_at, variances, arrived = np.array([pose for pose in poses if pose[0]], dtype=float).T
    # Only an image makes the attitude's variance fall.
    corrected = np.flatnonzero(np.diff(variances) < 0) + 1
    frames = [stamp for stamp, at in sent.items() if at > arrived[0]]
    delays_ms = []
    for stamp in (stamp for stamp in frames if stamp in seen):
        later = np.flatnonzero(made_at > seen[stamp])[:3]
        if len(later):
            first = next((index for index in later if index in corrected), later[-1])
            delays_ms.append((arrived[first] - sent[stamp]) / 1e6)
    median, high = np.percentile(delays_ms, [50, 99])
    dropped = sum(stamp not in seen for stamp in frames)
    return len(frames), dropped, f"{median:.1f} ms", f"{high:.0f} ms", f"{load:.2f} cores"


def _children_cpu_s(parent):
    """Of all processes whose parent this is, from Linux's /proc."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            ticks += int(fields[11]) + int(fields[12]) if int(fields[1]) == parent else 0
    return ticks / os.sysconf("SC_CLK_TCK")


def faults(recording):
    rows = []
    with bench() as (processes, observer, folder):
        trial = FaultTrial(processes, observer, recording, folder)
        for name in SYMPTOMS:
            _spin(observer, OUTAGE_S)
            trial.kill(name)
            _spin(observer, OUTAGE_S)
            rows.append((name, *(f"{seconds:.1f} s" for seconds in trial.restart(name))))
    print_table("Faults", ("Killed", "Its start-up", "From then until `tracking`"), rows)
    cells = score_cells(recording, [pose_row(pose) for pose in trial.poses])
    print_table("Every pose through those faults", SCORE_HEADER, [cells])


def _spin(observer, seconds):
    end = time.monotonic() + seconds
    observer.until(lambda: time.monotonic() > end)


def lossy_link(recording):
    if reason := two_hosts.why_not():
        print(reason)
        return
    rows = []
    for percent in (0, 10):
        with bench() as (processes, _, folder):
            poses, sent, dropped = two_hosts.track_across(processes, recording, folder, percent)
        rows.append((f"{dropped} of {sent}", *score_cells(recording, poses)))
    print_table("Two hosts", ("Packets lost", *SCORE_HEADER), rows)


def main():
    if importlib.util.find_spec("rclpy") is None:
        print("Skipped the nodes: they need ROS 2.")
        return
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = "101"  # The tests keep below it.
    if has_data("the nodes' accuracy"):
        accuracy({name: Recording(DATA / name) for name in ("deck_calm", "deck_rough")})
        lossy_link(Recording(DATA / "deck_calm"))
    with tempfile.TemporaryDirectory() as name:
        large = {"width": 1280, "height": 720, "image_hz": 30.0}
        latency(Recording.simulate(Path(name), duration_s=20.0, **large))
        faults(Recording.simulate(Path(name), duration_s=120.0))


if __name__ == "__main__":
    main()
