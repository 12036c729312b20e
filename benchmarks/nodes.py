"""The nodes over DDS: speed, overload, a long run, accuracy, first start, faults and a lossy link.

Name some of `latency`, `overload`, `length`, `accuracy`, `start`, `faults` and `link` to run only
those. `latency` also runs the last release: from the folder SHIP_DECK_RELEASE, or else from git.
"""

import importlib.util
import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from node_trials import two_hosts
from node_trials.processes import ROS2, Processes, can_launch, observing
from node_trials.tracking import SYMPTOMS, FaultTrial, Recording, pose_row

from benchmarks.harness import DATA, RELEASE, has_data, print_table, released_code
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.tracker_settings import SENSOR_TOPICS

SCORE_HEADER = ("Attitude RMS", "Distance RMS", "Beyond 3 sigma", "Poses a second")
# Long enough for the tracker to be lost, not just coasting.
OUTAGE_S = 3.0
MODES = {"Separate": [], "Composed": ["--composed"]}


@contextmanager
def bench(executor_type=None):
    with tempfile.TemporaryDirectory() as name:
        os.environ["ROS_LOG_DIR"] = name
        with Processes(Path(name)) as processes, observing(executor_type) as observer:
            yield processes, observer, Path(name)


def score_cells(recording, rows, after_s=5.0, bow_known=True):
    result = recording.score(rows, after_s, bow_known)
    attitude, distance = result.attitude_deg, result.distance_m
    beyond = max(attitude.beyond_three_sigma, distance.beyond_three_sigma)
    rate = len(result.t) / np.ptp(result.t)
    return f"{attitude.rms:.3f}°", f"{100 * distance.rms:.2f} cm", f"{beyond:.1%}", f"{rate:.0f}"


def live_poses(recording, *options, launch=False, spinners=0):
    """The `pose_row`s of a whole bag, when each arrived, and how often tracking was lost."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from std_msgs.msg import String

    poses = []
    with bench() as (processes, observer, _):
        observer.node.create_subscription(
            PoseWithCovarianceStamped,
            "/deck/pose",
            lambda pose: poses.append((pose, time.monotonic())),
            1000,
        )
        states = observer.collect(String, "/deck/state")
        for _ in range(spinners):
            processes.python("while True: pass")
        if launch:
            file = "ship_deck_estimation", "deck_tracking.launch.py"
            run = processes.python(ROS2, "launch", "-n", *file, f"bag:={recording.bag}", *options)
        else:
            run = processes.ship_deck("live", "--bag", recording.bag, *options)
        while run.alive:
            observer.spin(1.0)
        assert run.wait() == 0, run.output
    usable = [each.data in ("tracking", "coasting") for each in states]
    losses = int((np.diff(usable, prepend=False) & usable).sum()) - 1
    rows = np.array([pose_row(pose) for pose, _ in poses])
    return rows, np.array([at for _, at in poses]), losses


def accuracy():
    rows = []
    for name in ("deck_calm", "deck_rough"):
        recording = Recording(DATA / name)
        rows.append((f"{name}, after 5 s", *score_cells(recording, live_poses(recording)[0])))
    paper = "--config", "config/paper.yaml"
    for name, options in (("deck_calm", paper), ("tag_carpet", ()), ("tag_carpet", paper)):
        recording, label = Recording(DATA / name), f"{name}{', paper' * bool(options)}, after 5 s"
        poses, *_ = live_poses(recording, *options)
        rows.append((label, *score_cells(recording, poses, bow_known=name != "tag_carpet")))
    recording = Recording(DATA / "deck_installed")
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "self_calibration.yaml"
        first, *_ = live_poses(recording, "--save-calibration", saved)
        second, *_ = live_poses(recording, "--mounts", saved)
    rows.append(("deck_installed, after 45 s", *score_cells(recording, first, 45.0)))
    rows.append(("The same, every pose", *score_cells(recording, first, 0.0)))
    rows.append(("With the file that it saved, after 5 s", *score_cells(recording, second)))
    print_table("Accuracy of live --bag", ("Recording", *SCORE_HEADER), rows)


def continuity(title, starts, **conditions):
    """A hole is the longest time between two poses, by their stamps or by their arrivals."""
    recording, table = Recording(DATA / "deck_calm"), []
    with Bag(recording.bag) as bag:
        start_s, end_s = bag.start_ns / 1e9, bag.end_ns / 1e9
    for name, (options, launch) in starts.items():
        if launch and not can_launch():
            print(f"Skipped {name}: it needs a ROS 2 install with this package built.")
            continue
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ):
            if not conditions:
                os.environ["NUMBA_CACHE_DIR"] = cache
            rows, arrivals, losses = live_poses(recording, *options, launch=launch, **conditions)
        t = rows[:, 0]
        hole_s = max(np.diff([*t, end_s]).max(), np.diff(arrivals).max())
        times = f"{t[0] - start_s:.1f} s", f"{hole_s:.2f} s"
        table.append((name, *times, losses, *score_cells(recording, rows)))
    header = "deck_calm", "First pose", "Longest hole", "Restarts", *SCORE_HEADER
    print_table(title, header, table)


def first_start():
    continuity(
        "With an empty compiler cache", {"live --bag": ([], False), "ros2 launch": ([], True)}
    )


def overload():
    starts = {
        "live --bag": ([], False),
        "live --bag --composed": (["--composed"], False),
    }
    continuity("Beside two processes that spin", starts, spinners=2)


def latency(recording):
    rows = []
    with released_code() as released:
        for mode, options in MODES.items():
            rows.append((mode, *latency_row(recording, options)))
            if released:
                rows.append((f"{mode}, {RELEASE}", *latency_row(recording, options, released)))
    header = "Nodes", "Cores", "Latency, median", "99th percentile", "Images timed", "Dropped"
    print_table("1280×720 at 30 Hz", header, rows)


def latency_row(recording, options, prefix=()):
    """Latency is from publishing an image to the first pose after the filter has had it.

    The CPU time is taken first: the latency needs a subscriber to `estimate`, which costs some.
    """
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from rclpy.executors import SingleThreadedExecutor
    from sensor_msgs.msg import CompressedImage
    from std_msgs.msg import Float64MultiArray

    from ship_deck_estimation.nodes.topics import ESTIMATE

    sent, first_estimates, arrived = {}, {}, {}

    def on_image(message, info):
        sent[stamp_ns(message)] = info["source_timestamp"]

    def on_estimate(message):
        estimate = ESTIMATE.read(message)
        first_estimates.setdefault(estimate.image_stamp_ns, estimate.stamp_ns)

    def on_released_estimate(message):
        sec, nanosec, image_sec, image_nanosec = map(int, message.data[:4])
        first_estimates.setdefault(image_sec * 10**9 + image_nanosec, sec * 10**9 + nanosec)

    def on_pose(message, info):
        arrived[stamp_ns(message)] = info["received_timestamp"]

    # EventsExecutor does not hand a callback the message's times.
    with bench(SingleThreadedExecutor) as (processes, observer, _):
        subscribe = observer.node.create_subscription
        subscribe(PoseWithCovarianceStamped, "/deck/pose", on_pose, 100)
        live = processes.ship_deck("live", "--bag", recording.bag, *options, prefix=prefix)
        while not arrived and live.alive:  # The release may first have to compile.
            observer.spin(0.1)
        assert arrived, live.output
        load = _cores(observer, live.children, 5.0)
        if prefix:
            subscribe(Float64MultiArray, "/deck/estimate", on_released_estimate, 100)
        else:
            subscribe(ESTIMATE.kind, "/deck/estimate", on_estimate, 100)
        observer.until(lambda: first_estimates)
        subscribe(CompressedImage, SENSOR_TOPICS["image"], on_image, 100)
        observer.until(lambda: not live.alive)
        counts = (each for status in observer.statuses.values() for each in status.values)
        dropped = sum(int(each.value) for each in counts if each.key == "frames dropped")

    used = [stamp for stamp in sent if first_estimates.get(stamp) in arrived]
    delays_ms = [(arrived[first_estimates[stamp]] - sent[stamp]) / 1e6 for stamp in used]
    median, high = np.percentile(delays_ms, [50, 99])
    return f"{load:.2f}", f"{median:.1f} ms", f"{high:.0f} ms", len(used), dropped


def length(recording, rate=3.0):
    """The composed nodes at the start, after a minute, and after ten."""
    from geometry_msgs.msg import PoseWithCovarianceStamped

    rows = []
    with bench() as (processes, observer, _):
        poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
        live = processes.ship_deck("live", "--composed", "--bag", recording.bag, "--rate", rate)
        first_ns = stamp_ns(observer.until(lambda: poses)[0])
        for start_s, end_s in ((2.5, 7.5), (30, 60), (570, 600)):
            while stamp_ns(observer.until(lambda: poses)[-1]) < first_ns + start_s * 1e9:
                poses.clear()
            load = _cores(observer, live.children, (end_s - start_s) / rate) / rate
            status = Path(f"/proc/{live.children[0]}/status").read_text()
            mebibytes = int(status.partition("VmRSS:")[2].split()[0]) / 1024
            rows.append((f"{end_s:.0f} s", f"{1e3 * load:.0f} ms", f"{mebibytes:.0f} MiB"))
    header = "Tracked for", "CPU for a second of the bag", "Memory"
    print_table(f"Composed, 320×240 at 10 Hz, at {rate:g} times its speed", header, rows)


def _cores(observer, pids, seconds):
    """What these processes use during the next seconds."""
    cpu_s, began = _cpu_s(pids), time.monotonic()
    observer.spin(seconds)
    return (_cpu_s(pids) - cpu_s) / (time.monotonic() - began)


def _cpu_s(pids):
    """Of these processes, from Linux's /proc."""
    stats = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(fields[11]) + int(fields[12]) for fields in stats) / os.sysconf("SC_CLK_TCK")


def faults(recording):
    rows = []
    with bench() as (processes, observer, folder):
        trial = FaultTrial(processes, observer, recording, folder, exact=False)
        for name in SYMPTOMS:
            observer.spin(OUTAGE_S)
            trial.kill(name)
            observer.spin(OUTAGE_S)
            rows.append((name, *(f"{seconds:.1f} s" for seconds in trial.restart(name))))
    print_table("Faults", ("Killed", "Its start-up", "From then until `tracking`"), rows)
    cells = score_cells(recording, [pose_row(pose) for pose in trial.poses])
    print_table("Every pose through those faults", SCORE_HEADER, [cells])


def lossy_link(recording):
    if reason := two_hosts.why_not():
        print(reason)
        return
    rows = []
    for percent in (0, 10):
        with bench() as (processes, _, folder):
            poses, sent, dropped = two_hosts.track_across(
                processes, recording, folder, percent, exact=False
            )
        rows.append((f"{dropped} of {sent}", *score_cells(recording, poses)))
    print_table("Two hosts", ("Packets lost", *SCORE_HEADER), rows)


def main():
    if importlib.util.find_spec("rclpy") is None:
        print("Skipped the nodes: they need ROS 2.")
        return
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = "101"  # The tests keep below it.
    with tempfile.TemporaryDirectory() as name:
        large = {"width": 1280, "height": 720, "image_hz": 30.0}
        small = {"width": 320, "height": 240, "image_hz": 10.0, "imu_hz": 50.0, "lidar_hz": 50.0}
        parts = {
            "latency": lambda: latency(Recording.simulate(Path(name), duration_s=20.0, **large)),
            "length": lambda: length(Recording.simulate(Path(name), duration_s=620.0, **small)),
            "faults": lambda: faults(Recording.simulate(Path(name), duration_s=150.0)),
        }
        if has_data("the nodes on recordings"):
            parts |= {"accuracy": accuracy, "start": first_start, "overload": overload}
            parts["link"] = lambda: lossy_link(Recording(DATA / "deck_calm"))
        for part, run in parts.items():
            if part in (sys.argv[1:] or parts):
                run()


if __name__ == "__main__":
    main()
