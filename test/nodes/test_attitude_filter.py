import re

import numpy as np
import pytest

from ship_deck_estimation.io.messages.conversion import stamp_ns


def test_clocks_and_mounts_are_named_and_the_beat_follows_the_sensors_clock(processes, observer):
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu

    from ship_deck_estimation.estimates import RotationMeasurement
    from ship_deck_estimation.nodes import wire

    attitudes = observer.collect(Odometry, "/deck/attitude")
    sightings = observer.node.create_publisher(Odometry, "/deck/sighting", 1)
    imus = observer.node.create_publisher(Imu, "/deck/crane_imu", 1)
    sighting, imu = Odometry(), Imu()
    wire.write_sighting(
        sighting, RotationMeasurement(0.0, np.eye(3), 1e-6 * np.eye(3)), first_lock=0
    )
    ahead_ns = {"camera": 3600 * 10**9, "imu": 3605 * 10**9}

    def send():
        now_ns = observer.node.get_clock().now().nanoseconds
        wire.write_header(sighting, now_ns + ahead_ns["camera"], "optical")
        wire.write_header(imu, now_ns + ahead_ns["imu"] if "imu" in ahead_ns else 0, "imu")
        sightings.publish(sighting)
        imus.publish(imu)

    observer.node.create_timer(0.05, send)
    processes.node("attitude_filter", "-p", "node.imus:=crane")
    said = observer.until_said("attitude_filter", "put the sensors on one clock").message
    # The gap includes how long each message waited.
    assert float(re.search(r"are (\S+) s ", said)[1]) == pytest.approx(5.0, abs=0.5)

    ahead_ns["imu"] = ahead_ns["camera"]
    attitudes.clear()
    observer.until_said("attitude_filter", "The mount of 'imu' in 'optical' is unknown")
    observer.until(lambda: attitudes and abs(stamp_ns(attitudes[-1]) - stamp_ns(sighting)) < 10**9)

    ahead_ns = {"camera": 0}
    status = observer.until_said("attitude_filter", "stamps of /deck/crane_imu are zero")
    assert "vessel" not in status.message
