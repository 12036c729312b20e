import socket
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from perfect_filter import perfect_estimates

from ship_deck_estimation.estimates import WorldHeave
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow


def test_a_plc_gets_the_spot_from_the_hook_and_is_told_when_it_is_gone(processes, observer):
    from nav_msgs.msg import Odometry
    from std_msgs.msg import Float64MultiArray

    from ship_deck_estimation.nodes.estimate_array import write_estimate

    # The camera rests 11.9 m over the deck, and looks straight down on a spot 2 m ahead.
    still = DeckSimulation(preset("calm", sea=0.0, tilt_deg=0.0, heading_deg=0.0))
    (known,) = perfect_estimates(still, np.zeros(1), (2.15, 0.02, 0.0))
    known = replace(known, world_heave=WorldHeave(0.1, 0.2, 0.3, 0.4))
    heaves = observer.collect(Float64MultiArray, "/deck/world_heave")
    odometries = observer.collect(Odometry, "/deck/hook_to_spot")
    publisher = observer.node.create_publisher(Float64MultiArray, "/deck/estimate", 10)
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
            0.02, lambda: publisher.publish(write_estimate(known, next(stamps), 0, "camera"))
        )
        observer.until(lambda: heaves and odometries and newest_state() == "2")
        np.testing.assert_allclose([*map(int, sentences[-1][4:7])], (2000, 0, -10900), atol=60)
        assert odometries[-1].pose.pose.position.z == pytest.approx(-10.9, abs=0.01)
        assert odometries[-1].header.stamp.nanosec % 20_000_000 == 10_000_000
        assert list(heaves[-1].data[1:]) == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.0])

        timer.cancel()
        observer.until(lambda: newest_state() == "0")
        assert (np.diff([int(each[1]) for each in sentences]) == 1).all()
