import math
import os
import socket
from contextlib import suppress

import pytest

pytestmark = pytest.mark.slow


pynmea2 = pytest.importorskip("pynmea2")

NAMES = ["roll", "pitch", "heave", "closing_speed"]


@pytest.fixture
def motion(observer):
    """A message that is sent over and over: port up, bow down, and rising at 0.5 m/s²."""
    from sensor_msgs.msg import JointState

    message = JointState(name=NAMES, position=[math.radians(4.29), math.radians(6.8), -0.16, 0.0])
    message.header.frame_id = "tracking/settled"
    publisher, clock = (
        observer.node.create_publisher(JointState, "/deck/motion", 1),
        observer.node.get_clock(),
    )

    def send():
        now = clock.now()
        message.header.stamp, message.position[3] = now.to_msg(), 0.5 * now.nanoseconds / 1e9
        publisher.publish(message)

    observer.node.create_timer(0.02, send)
    return message


def lines_from(read):
    """A function that gives all the whole lines so far."""
    data = bytearray()

    def lines():
        with suppress(BlockingIOError):
            while True:
                data.extend(read())
        return data.decode().split("\r\n")[:-1]

    return lines


def test_pynmea2_reads_the_datagrams_which_turn_invalid_when_lost(processes, observer, motion):
    from std_msgs.msg import Float64

    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.setblocking(False)
        lines = lines_from(lambda: receiver.recv(1000))
        node = processes.node("mru_output", "-p", f"mru.udp:=127.0.0.1:{receiver.getsockname()[1]}")

        line = observer.until(lambda: next((each for each in lines() if ",23," in each), None))
        sent = pynmea2.parse(line, check=True)
        assert (sent.roll, sent.pitch, sent.head, sent.heave) == (4.29, -6.8, None, 0.16)

        compass = observer.node.create_publisher(Float64, "/deck/heading_deg", 1)
        observer.node.create_timer(0.1, lambda: compass.publish(Float64(data=89.4)))
        observer.until(lambda: any(",4.29,-6.80,89.40,0.16*" in each for each in lines()))

        motion.position[2] = math.nan
        observer.until(lambda: any(",4.29,-6.80,89.40,*" in each for each in lines()))

        motion.header.frame_id = "lost"
        observer.until(lambda: lines()[-10:] == ["$PSXN,20,2,2,2,2*3B"] * 10)
        observer.until_said("mru_output", "invalid: the deck is not tracked")
        assert node.stop() == 0


def test_tss1_goes_out_on_a_serial_port(processes, observer, motion):
    controller, device = os.openpty()
    os.set_blocking(controller, False)
    lines = lines_from(lambda: os.read(controller, 1000))
    processes.node(
        "mru_output", "-p", f"mru.serial:={os.ttyname(device)}", "-p", "mru.format:=tss1"
    )
    observer.until(lambda: ":000320 -0016U 0426 -0680" in lines())
    os.close(controller)
    os.close(device)
    observer.until_said("mru_output", "cannot send to")
