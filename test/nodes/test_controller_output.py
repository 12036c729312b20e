import socket
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from perfect_filter import perfect_estimates

from ship_deck_estimation.estimates import WorldHeave
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.messages.conversion import vector
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow


@pytest.fixture
def known():
    """The camera rests 11.9 m over the deck, and looks straight down on a spot 2 m ahead."""
    still = DeckSimulation(preset("calm", sea=0.0, tilt_deg=0.0, heading_deg=0.0))
    (known,) = perfect_estimates(still, np.zeros(1), (2.15, 0.02, 0.0))
    return known


def test_a_plc_gets_the_spot_from_the_hook_and_is_told_when_it_is_gone(processes, observer, known):
    from nav_msgs.msg import Odometry
    from std_msgs.msg import Float64MultiArray

    from ship_deck_estimation.nodes.topics import ESTIMATE, StampedEstimate

    known = replace(known, world_heave=WorldHeave(0.1, 0.2, 0.3, 0.4))
    heaves = observer.collect(Float64MultiArray, "/deck/world_heave")
    odometries = observer.collect(Odometry, "/deck/hook_to_spot")
    publisher = observer.node.create_publisher(ESTIMATE.kind, "/deck/estimate", 10)
    stamps = count(10**18, 20_000_000)
    with socket.socket(type=socket.SOCK_DGRAM) as plc:
        plc.bind(("127.0.0.1", 0))
        plc.setblocking(False)
        sentences = []

        def newest_state():
            with suppress(BlockingIOError):
                while True:
                    sentences.append(plc.recv(1000).decode().partition("*")[0].split(","))
            return sentences and sentences[-1][2]

        values = f"udp:=127.0.0.1:{plc.getsockname()[1]}", "hook_m:=[0.0,0.0,1.0]", "delay_s:=0.25"
        processes.node("deck_plane", *(w for each in values for w in ("-p", f"controller.{each}")))
        observer.until(lambda: newest_state() == "0")
        timer = observer.node.create_timer(
            0.02,
            lambda: publisher.publish(
                ESTIMATE.write(StampedEstimate(next(stamps), "camera", known))
            ),
        )
        observer.until(lambda: heaves and odometries and newest_state() == "2")
        np.testing.assert_allclose([*map(int, sentences[-1][4:7])], (2000, 0, -10900), atol=60)
        assert odometries[-1].pose.pose.position.z == pytest.approx(-10.9, abs=0.01)
        assert odometries[-1].header.stamp.nanosec % 20_000_000 == 10_000_000
        assert list(heaves[-1].data[1:]) == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.0])

        timer.cancel()
        observer.until(lambda: newest_state() == "0")
        assert (np.diff([int(each[1]) for each in sentences]) == 1).all()


def test_the_axes_follow_a_crane_frame_on_tf_and_none_is_guessed_when_it_stops(
    processes, observer, known
):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS 2 install.")
    from geometry_msgs.msg import TransformStamped
    from nav_msgs.msg import Odometry
    from std_msgs.msg import String

    from ship_deck_estimation.nodes import wire
    from ship_deck_estimation.nodes.topics import ESTIMATE, StampedEstimate

    buffer, broadcaster = tf2_ros.Buffer(), tf2_ros.TransformBroadcaster(observer.node)
    listener = tf2_ros.TransformListener(buffer, observer.node)
    odometries = observer.collect(Odometry, "/deck/hook_to_spot")
    sentences = observer.collect(String, "/deck/hook_to_spot_sentence")
    publisher = observer.node.create_publisher(ESTIMATE.kind, "/deck/estimate", 10)
    stamps, link, turns = count(10**18, 20_000_000), TransformStamped(child_frame_id="camera"), []

    def send():
        stamp_ns = next(stamps)
        for R_pedestal_camera in turns:
            wire.write_header(link, stamp_ns, "pedestal")
            wire.write_quaternion(link.transform.rotation, R_pedestal_camera)
            broadcaster.sendTransform(link)
        publisher.publish(ESTIMATE.write(StampedEstimate(stamp_ns, "camera", known)))

    def spot_is_at(place):
        return odometries and np.allclose(vector(odometries[-1].pose.pose.position), place, 0, 0.06)

    observer.node.create_timer(0.02, send)
    processes.node("deck_plane", "-p", "controller.frame:=pedestal")
    observer.until_said("deck_plane", "TF does not join 'pedestal' to 'camera'")
    assert not odometries
    level = known.attitude.R_camera_deck.T
    turns[:] = [level]
    observer.until(lambda: spot_is_at((2, 0, -11.9)))
    turns[:] = [so3.exp((0, 0, np.pi / 2)) @ level]
    observer.until(lambda: spot_is_at((0, 2, -11.9)))

    def hook_axes():
        return buffer.lookup_transform("pedestal", "deck_plane_hook", tf2_ros.Time()).transform

    observer.until(lambda: buffer.can_transform("pedestal", "deck_plane_hook", tf2_ros.Time()))
    observer.until(lambda: abs(hook_axes().rotation.w) > 0.9999)
    turns.clear()
    observer.until_said("deck_plane", "from the sensors' time")
    observer.until(lambda: sentences[-1].data.split(",")[2] == "0")
    listener.unregister()
