import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ship_deck_estimation.io.bags.bag_writer import imu_message
from ship_deck_estimation.io.bags.reader import Bag

pytestmark = pytest.mark.slow


BOOM = "crane_msgs/msg/Boom"
START_NS = 1_700_000_000_123_456_789
STAMPS = [START_NS + k * 10**7 for k in range(30)]


@pytest.fixture
def bag(tmp_path):
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("float64 angle", BOOM))
    with Writer(tmp_path / "bag", version=8) as writer:
        boom = writer.add_connection("/boom", BOOM, typestore=store)
        imu = writer.add_connection("/imu", "sensor_msgs/msg/Imu", typestore=store)
        writer.write(boom, START_NS, store.serialize_cdr(store.types[BOOM](1.0), BOOM))
        for k, stamp in enumerate(STAMPS):
            message = imu_message(stamp, "imu", [k, 0, 0], [0, 0, 9])
            writer.write(imu, stamp + 500, store.serialize_cdr(message, imu.msgtype))
    return tmp_path / "bag"


def nanoseconds(stamp):
    return stamp.sec * 10**9 + stamp.nanosec


def test_every_message_reaches_a_late_subscriber_with_its_own_stamp(processes, observer, bag):
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import Imu

    ticks = observer.collect(Clock, "/clock")
    player = processes.ship_deck("play", bag, "--wait-for", "/imu", "--clock", "--loop")
    observer.until(lambda: observer.node.count_publishers("/imu"))
    heard = observer.collect(Imu, "/imu")
    observer.until(lambda: len(heard) >= 60 and ticks)

    assert [nanoseconds(each.header.stamp) for each in heard[:60]] == STAMPS * 2
    assert [each.angular_velocity.x for each in heard[:30]] == list(range(30))
    assert all(START_NS <= nanoseconds(tick.clock) <= STAMPS[-1] for tick in ticks)
    assert player.stop() == 0
    assert "Traceback" not in player.output


def test_a_type_that_is_not_installed_is_skipped_with_one_notice(processes, bag):
    player = processes.ship_deck("play", bag, "--rate", 10)
    assert player.wait() == 0
    assert player.output == f"Warning: Skipping /boom ({BOOM} is not installed).\n"


def test_an_unknown_topic_is_named(processes, bag):
    player = processes.ship_deck("play", bag, "--topic", "/gyro")
    assert player.wait() == 1
    assert "no topic /gyro: name one of /boom, /imu" in player.output


def test_a_ros1_camera_arrives_whole(shared_data, processes, observer):
    from sensor_msgs.msg import CameraInfo, CompressedImage

    path = shared_data / "bags" / "ros1_camera.bag"
    with Bag(path) as bag:
        topics = [bag.topics_of(kind)[0] for kind in ("CameraInfo", "CompressedImage")]
        info, image = (bag.first(topic) for topic in topics)
    infos = observer.collect(CameraInfo, topics[0])
    images = observer.collect(CompressedImage, topics[1])
    processes.ship_deck("play", path, "--wait-for", topics[0], "--wait-for", topics[1])
    observer.until(lambda: infos and images)
    np.testing.assert_array_equal(infos[0].k, info.K)
    assert bytes(images[0].data) == image.data.tobytes()
