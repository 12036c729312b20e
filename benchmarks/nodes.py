"""The nodes over DDS: accuracy, latency, dropped frames, recovery from faults, and a lossy link."""

import importlib.util
import os
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from benchmarks import two_hosts
from benchmarks.node_trials import SYMPTOMS, FaultTrial, Recording, pose_row
from benchmarks.ros_processes import Processes, observing
from ship_deck_estimation.configuration import SENSOR_TOPICS
from ship_deck_estimation.recordings.messages import stamp_ns

DATA = Path(os.environ.get("SHIP_DECK_DATA", Path(__file__).parents[2] / "shared" / "data"))
SCORE_HEADER = "Attitude RMS | Distance RMS | Beyond 3 sigma | Poses a second"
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
    return f"{attitude.rms:.3f}° | {100 * distance.rms:.2f} cm | {beyond:.1%} | {rate:.0f}"


def accuracy(recordings):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    print(f"| `live --bag` | {SCORE_HEADER} |\n|---|---|---|---|---|")
    for name, recording in recordings.items():
        with bench() as (processes, observer, _):
            poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
            live = processes.ship_deck("live", "--bag", recording.bag)
            observer.until(lambda: poses)  # noqa: B023
            observer.until(lambda: not live.alive)  # noqa: B023
        print(f"| {name} | {score_cells(recording, list(map(pose_row, poses)))} |")


def latency(recording):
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
    print("| Frames once locked | Dropped | Latency, median | 99th percentile | The nodes' CPU |")
    print("|---|---|---|---|---|")
    print(f"| {len(frames)} | {dropped} | {median:.1f} ms | {high:.0f} ms | {load:.2f} cores |")


def _children_cpu_s(parent):
    """Of all processes whose parent this is, from Linux's /proc."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            ticks += int(fields[11]) + int(fields[12]) if int(fields[1]) == parent else 0
    return ticks / os.sysconf("SC_CLK_TCK")


def faults(recording):
    print("| Killed | Its start-up | From then until heard | Until `tracking` |\n|---|---|---|---|")
    with bench() as (processes, observer, folder):
        trial = FaultTrial(processes, observer, recording, folder)
        for name in SYMPTOMS:
            _spin(observer, 3.0)
            trial.kill(name)
            _spin(observer, OUTAGE_S)
            cells = " | ".join(f"{seconds:.1f} s" for seconds in trial.restart(name))
            print(f"| `{name}` | {cells} |")
    rows = list(map(pose_row, trial.poses))
    print(f"\n| Through all the faults | {SCORE_HEADER} |\n|---|---|---|---|---|")
    print(f"| Every pose published | {score_cells(recording, rows)} |")


def _spin(observer, seconds):
    end = time.monotonic() + seconds
    observer.until(lambda: time.monotonic() > end)


def lossy_link(recording):
    if reason := two_hosts.why_not():
        print(reason)
        return
    print(f"| Packets lost | {SCORE_HEADER} |\n|---|---|---|---|---|")
    for percent in (0, 10):
        with bench() as (processes, _, folder):
            rows, sent, dropped = two_hosts.track_across(processes, recording, folder, percent)
        print(f"| {dropped} of {sent} | {score_cells(recording, rows)} |")


def main(parts=("accuracy", "latency", "faults", "link")):
    if importlib.util.find_spec("rclpy") is None:
        print("The nodes' benchmarks need ROS 2.")
        return
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = "101"  # The tests keep below it.
    shared = {name: Recording(DATA / name) for name in ("deck_calm", "deck_rough") if DATA.is_dir()}
    with tempfile.TemporaryDirectory() as name:

        def simulated(label, **changes):
            return Recording.simulate(Path(name) / label, **changes)

        trials = {
            "accuracy": lambda: accuracy(shared or {"simulated": simulated("calm")}),
            "latency": lambda: latency(
                simulated("large", duration_s=20.0, width=1280, height=720, image_hz=30.0)
            ),
            "faults": lambda: faults(simulated("long", duration_s=120.0)),
            "link": lambda: lossy_link(shared.get("deck_calm") or simulated("link")),
        }
        for part in parts:
            trials[part]()
            print(flush=True)


if __name__ == "__main__":
    main(*([sys.argv[1:]] if sys.argv[1:] else []))
