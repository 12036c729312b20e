"""A played bag, between two network namespaces that name each other as static peers."""

import time

import pytest
from node_trials import two_hosts
from node_trials.processes import PATIENCE_S

from ship_deck_estimation.io.bags.bag_writer import imu_message, writing_bag

pytestmark = pytest.mark.slow


LISTENER = """
import rclpy, sensor_msgs.msg
from ship_deck_estimation.nodes.process import plain_node
with plain_node("listener") as node:
    for topic in ("kept", "shared"):
        say = lambda _, topic=topic: print(topic, flush=True)
        node.create_subscription(sensor_msgs.msg.Imu, topic, say, 1)
    rclpy.spin(node)
"""


def test_only_a_bag_that_is_played_with_network_reaches_a_static_peer(processes, tmp_path):
    if reason := two_hosts.why_not(lossy=False):
        pytest.skip(reason)
    with writing_bag(tmp_path / "bag") as bag:
        for k in range(1, 10):
            for topic in ("/kept", "/shared"):
                bag.write(topic, k * 10**8, imu_message(k, "imu", [0, 0, 0], [0, 0, 9]))
    with two_hosts.hosts(percent=0) as (office, crane):
        near, far = (processes.python(LISTENER, prefix=host) for host in (office, crane))
        play = ["play", tmp_path / "bag", "--loop", "--topic"]
        processes.ship_deck(*play, "/kept", prefix=office)
        processes.ship_deck(*play, "/shared", "--network", prefix=office)
        deadline = time.monotonic() + PATIENCE_S
        while min(near.output.count("kept"), far.output.count("shared")) < 20:
            assert time.monotonic() < deadline, "The listeners never heard what they should."
            time.sleep(0.1)
        assert "kept" not in far.output
