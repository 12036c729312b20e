import array

import numpy as np
import pytest

from ship_deck_estimation.io.messages.conversion import stamp_ns

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compiled")]


WIDTH, HEIGHT = 1280, 720


def grid():
    rows, columns = np.indices((HEIGHT, WIDTH))
    gray = np.where((rows % 120 < 12) | (columns % 120 < 12), 50, 200).astype(np.uint8)
    return array.array("B", np.repeat(gray, 3).tobytes())


def test_large_raw_images_and_a_calibration_sent_once_serve_and_faults_are_named(
    processes, observer
):
    from nav_msgs.msg import Odometry
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from sensor_msgs.msg import CameraInfo, Image

    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    infos = observer.node.create_publisher(CameraInfo, "/deck/camera_info", latched)
    infos.publish(CameraInfo(width=WIDTH, height=HEIGHT))
    images = observer.node.create_publisher(Image, "/deck/image", 20)
    sightings = observer.collect(Odometry, "/deck/sighting")
    processes.node("vanishing_points", "-p", "node.imus:=none", "-p", "vision.method:=detect")
    observer.until_said("vanishing_points", "uncalibrated (K is all zeros)")

    K = [900.0, 0.0, 640.0, 0.0, 900.0, 360.0, 0.0, 0.0, 1.0]
    infos.publish(CameraInfo(width=WIDTH, height=HEIGHT, k=K))
    image = Image(width=WIDTH, height=HEIGHT, step=3 * WIDTH, encoding="rgb9", data=grid())

    def send():
        image.header.stamp = observer.node.get_clock().now().to_msg()
        images.publish(image)

    timer = observer.node.create_timer(0.2, send)
    observer.until_said("vanishing_points", "encoding 'rgb9' is unknown")
    image.encoding = "rgb8"
    observer.until(lambda: sightings)
    timer.cancel()

    # A burst that no detector keeps up with: the newest frame is seen, and some before it are not.
    began_ns = observer.node.get_clock().now().nanoseconds
    for _ in range(10):
        send()
    observer.until(lambda: stamp_ns(sightings[-1]) == stamp_ns(image))
    assert sum(stamp_ns(each) > began_ns for each in sightings) < 10
    assert sightings[-1].child_frame_id == "deck"
