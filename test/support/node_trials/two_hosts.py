"""Two network namespaces joined by a lossy link, with the tracker split between them."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from node_trials.processes import PATIENCE_S, observing
from node_trials.tracking import node_arguments, pose_row
from ship_deck_estimation.tracker_settings import SENSOR_TOPICS, TRACKING_NODES

ADDRESSES = ("192.0.2.1", "192.0.2.2")
LOSS_RULES = """table ip loss {{
    chain input {{
        type filter hook input priority 0;
        iifname "sea" counter
        iifname "sea" numgen random mod 100 < {percent} counter drop
    }}
}}"""
# Shared memory would carry DDS past the link, so each host gets its own.
HOST = "mount -t tmpfs none /dev/shm && ip link set lo up && echo up && exec cat"
HOST_COMMAND = ["unshare", "--net", "--mount", "sh", "-c", HOST]
RECORDER = f"""
import sys
sys.path.append({str(Path(__file__).parents[1])!r})
from node_trials.two_hosts import record_poses
record_poses()
"""


def why_not(lossy=True):
    """What this machine lacks for the trial, or None."""
    tools = ["ip", "unshare", "nsenter", *["nft"] * lossy]
    missing = [tool for tool in tools if not shutil.which(tool)]
    if missing or os.geteuid():
        return f"Two hosts need {', '.join(missing) or 'root'}."
    probe = "ip link add type veth && mount -t tmpfs none /dev/shm"
    probe += " && nft add table ip loss" if lossy else ""
    trial = subprocess.run([*HOST_COMMAND[:-1], probe], capture_output=True, text=True)
    return f"Two hosts need namespaces: {trial.stderr.strip()}" if trial.returncode else None


@contextmanager
def hosts(percent):
    """For each host, the words that run a command on it. They end with their last process."""
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holders = [stack.enter_context(subprocess.Popen(HOST_COMMAND, **pipes)) for _ in ADDRESSES]
        assert all(holder.stdout.readline() == b"up\n" for holder in holders)
        enter = [
            ["nsenter", "-t", str(each.pid), "-n", "-m", f"--wd={os.getcwd()}"] for each in holders
        ]
        link = f"ip link add name sea type veth peer name sea netns {holders[1].pid}"
        subprocess.run([*enter[0], *link.split()], check=True)
        for host, address in zip(enter, ADDRESSES, strict=True):
            script = f"ip address add {address}/24 dev sea && ip link set dev sea up"
            script += " && nft -f -" if percent else ""
            rules = LOSS_RULES.format(percent=percent).encode()
            subprocess.run([*host, "sh", "-c", script], input=rules, check=True)
        for host in enter:  # Fast DDS leaves out a link that is not yet running when it starts.
            while b"state UP" not in subprocess.check_output([*host, "ip", "link", "show", "sea"]):
                time.sleep(0.05)
        yield [
            [*host, "env", f"ROS_STATIC_PEERS={peer}"]
            for host, peer in zip(enter, ADDRESSES[::-1], strict=True)
        ]


def track_across(processes, recording, folder, percent=10, exact=True):
    """The sensors and the image node on one host, the filters on the other.

    Returns the poses, and the packets that were sent to the filters' host and dropped there.
    """
    arguments, rows = node_arguments(recording.config(folder, exact)), folder / "poses.npy"
    with hosts(percent) as (crane, cabin):
        started = [
            processes.node(name, *arguments, prefix=crane if name == "vanishing_points" else cabin)
            for name in TRACKING_NODES
        ]
        recorder = processes.python(RECORDER, rows, prefix=cabin)
        deadline = time.monotonic() + PATIENCE_S
        while not all("ready" in process.output for process in (*started, recorder)):
            assert time.monotonic() < deadline, "The two hosts never found each other."
            time.sleep(0.1)
        waits = [word for topic in SENSOR_TOPICS.values() for word in ("--wait-for", topic)]
        player = processes.ship_deck("play", recording.bag, "--network", *waits, prefix=crane)
        assert player.wait() == 0
        recorder.stop()
        listing = subprocess.check_output([*cabin, "nft", "--json", "list", "ruleset"])
    rules = [each["rule"]["expr"] for each in json.loads(listing)["nftables"] if "rule" in each]
    sent, dropped = (
        each["counter"]["packets"] for rule in rules for each in rule if "counter" in each
    )
    return np.load(rows), sent, dropped


def record_poses():
    """A program for the filters' host: saves the poses at Ctrl-C."""
    from geometry_msgs.msg import PoseWithCovarianceStamped

    stops = []
    signal.signal(signal.SIGINT, lambda *_: stops.append(True))
    with observing() as observer:
        poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
        observer.until(lambda: set(TRACKING_NODES) <= set(observer.statuses))
        print("ready", flush=True)
        observer.until(lambda: stops)
    np.save(sys.argv[1], [pose_row(pose) for pose in poses])
