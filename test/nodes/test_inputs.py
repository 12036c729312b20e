"""The nodes on sensors that are published in other ways, or not at all."""

from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from node_trials.tracking import assert_tracked, pose_row
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ship_deck_estimation.io.bags.bag_writer import message, xyz
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import vector
from ship_deck_estimation.io.messages.images import decode_image

pytestmark = pytest.mark.slow


VIDEO = "foxglove_msgs/msg/CompressedVideo"
VIDEO_FIELDS = "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
STORE = get_typestore(Stores.ROS2_JAZZY)
STORE.register(get_types_from_msg(VIDEO_FIELDS, VIDEO))


def live_on(processes, observer, recording, path, edit, seconds, *options):
    """Runs `live` on the start of the recording, each message replaced by those of `edit`."""
    with Bag(recording.bag) as bag, Writer(path, version=8) as writer:
        topics = {}
        for source, arrival, original in bag.messages(
            bag.topics, 0, bag.start_ns + seconds * 10**9
        ):
            for topic, item in edit(source, original):
                kind = item.__msgtype__
                if topic not in topics:
                    topics[topic] = writer.add_connection(topic, kind, typestore=STORE)
                writer.write(topics[topic], arrival, STORE.serialize_cdr(item, kind))
    live = processes.ship_deck("live", "--composed", "--bag", path, "--rate", 0.6, *options)
    observer.until(lambda: not live.alive)
    return live


def test_video_a_scan_and_a_split_imu_in_degrees_are_tracked(
    processes, observer, recording, exact, tmp_path
):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 480, 360, "yuv420p"
    encoder.time_base, encoder.options = Fraction(1, 10), {"tune": "zerolatency", "g": "10"}
    unset = ["angle_min", "angle_max", "angle_increment", "time_increment", "scan_time"]
    scan = dict.fromkeys([*unset, "range_min", "range_max"], 0.0) | {"intensities": np.float32([])}

    def edit(topic, item):
        if topic.endswith("compressed"):
            frame = av.VideoFrame.from_ndarray(decode_image(item), "gray")
            data = np.frombuffer(bytes(encoder.encode(frame.reformat(format="yuv420p"))[0]), "u1")
            item = STORE.types[VIDEO](item.header.stamp, item.header.frame_id, data, "h264")
        elif topic == "/crane/lidar":
            ranges = np.float32([item.range])
            item = message("sensor_msgs/LaserScan", header=item.header, ranges=ranges, **scan)
        elif topic == "/vessel/imu":
            yield "/vessel/accel", replace(item, angular_velocity=xyz([0, 0, 0]))
            item.angular_velocity = xyz(np.degrees(vector(item.angular_velocity)))
            item.linear_acceleration = xyz([0, 0, 0])
        yield topic, item

    poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
    live = live_on(processes, observer, recording, tmp_path / "bag", edit, 7, "--config", exact)
    assert live.wait() == 0
    assert "deg/s, and is converted" in live.output
    assert "accelerometer on" not in live.output
    score = recording.score([pose_row(pose) for pose in poses])
    assert_tracked(score)


def test_without_a_lidar_the_pose_has_an_attitude_and_no_distance_beyond_its_sigma(
    processes, observer, recording, tmp_path
):
    from nav_msgs.msg import Odometry

    def edit(topic, item):
        return [] if topic == "/crane/lidar" else [(topic, item)]

    poses = observer.collect(Odometry, "/deck/odometry")
    live = live_on(processes, observer, recording, tmp_path / "bag", edit, 6)
    assert live.wait() == 0
    assert "the lidar" not in live.output
    score = recording.score([pose_row(pose) for pose in poses])
    assert np.median(score.attitude_deg.error) < 0.2
    assert not (np.abs(score.distance_m.error) > 3 * score.distance_m.sigma).any()
    assert np.isnan(poses[0].pose.pose.position.z)
    assert (poses[-1].twist.covariance[::7] > 0).all()


def test_a_reversed_accelerometer_gives_no_absurd_motion(processes, observer, recording, tmp_path):
    from sensor_msgs.msg import JointState

    def edit(topic, item):
        if topic == "/vessel/imu":
            item.linear_acceleration = xyz(-vector(item.linear_acceleration))
        return [(topic, item)]

    motions = observer.collect(JointState, "/deck/motion")
    live = live_on(processes, observer, recording, tmp_path / "bag", edit, 8)
    assert "vessel's IMU does not measure gravity correctly, and is excluded" in live.output
    roll, pitch, heave, _ = np.array([each.position for each in motions]).T
    assert not (np.abs([roll, pitch]) > np.radians(10)).any()
    assert np.nanmax(np.abs(heave)) < 2


def test_a_bag_that_gives_no_pose_fails_with_the_reason(processes, observer, recording, tmp_path):
    def edit(topic, item):
        if topic == "/crane/camera/image_raw/compressed":
            item.data = item.data[:500]
        return [(topic, item)]

    live = live_on(processes, observer, recording, tmp_path / "bag", edit, 2)
    assert live.wait() == 1
    assert "gave no pose" in live.output.splitlines()[-1]
    assert "waiting for vanishing_points" in live.output.splitlines()[-1]
