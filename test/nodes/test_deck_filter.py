import re

import pytest

from ship_deck_estimation.cameras.lens_parameters import camera_from_fov

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compiled")]


def test_clocks_and_mounts_are_named_and_estimates_follow_the_sensors_clock(processes, observer):
    from sensor_msgs.msg import Imu

    from ship_deck_estimation.nodes import wire
    from ship_deck_estimation.nodes.topics import ESTIMATE, FEATURES, StampedFeatures

    estimates = observer.collect(ESTIMATE.kind, "/deck/estimate")
    images = observer.node.create_publisher(FEATURES.kind, "/deck/features", 1)
    imus = observer.node.create_publisher(Imu, "/deck/crane_imu", 1)
    camera, imu, stamps = camera_from_fov(640, 480, 70.0, "pinhole"), Imu(), []
    ahead_ns = {"camera": 3600 * 10**9, "imu": 3605 * 10**9}

    def send():
        now_ns = observer.node.get_clock().now().nanoseconds
        stamps.append(now_ns + ahead_ns["camera"])
        wire.write_header(imu, now_ns + ahead_ns["imu"] if "imu" in ahead_ns else 0, "imu")
        images.publish(FEATURES.write(StampedFeatures(stamps[-1], "optical", camera)))
        if "silent" not in ahead_ns:
            imus.publish(imu)

    def features_heard():
        return int(observer.value("deck_filter", "messages on /deck/features"))

    observer.node.create_timer(0.05, send)
    node = processes.node("deck_filter", "-p", "node.imus:=crane")
    said = observer.until_said("deck_filter", "put the sensors on one clock").message
    # The gap includes how long each message waited.
    assert float(re.search(r"are (\S+) s ", said)[1]) == pytest.approx(5.0, abs=0.5)

    ahead_ns["imu"] = ahead_ns["camera"]
    estimates.clear()
    observer.until_said("deck_filter", "The mount of 'imu' in 'optical' is unknown")
    observer.until(
        lambda: estimates and abs(ESTIMATE.read(estimates[-1]).stamp_ns - stamps[-1]) < 10**9
    )

    ahead_ns["camera"] -= 2 * 10**9
    assert "clock" not in observer.until_said("deck_filter", "no longer on time").message
    observer.spin(1.0)  # Until their stamps have passed the last that was on time.
    # Late features and nothing else, as when the node has stalled.
    former, ahead_ns["silent"] = node.output.count("Time jumped"), True
    heard = features_heard()
    observer.until(lambda: features_heard() > heard + 20)
    assert node.output.count("Time jumped") == former

    ahead_ns = {"camera": 0}
    status = observer.until_said("deck_filter", "stamps of /deck/crane_imu are zero")
    assert "vessel" not in status.message
