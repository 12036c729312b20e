import numpy as np
import pytest
from node_trials.tracking import node_arguments

from ship_deck_estimation.io.messages.conversion import pose_matrix
from ship_deck_estimation.tracker_settings import SENSOR_TOPICS, TRACKING_NODES

pytestmark = pytest.mark.slow


def test_mounts_may_come_late_on_tf_and_the_deck_goes_out_as_a_leaf(processes, observer, recording):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS 2 install.")
    from geometry_msgs.msg import PoseWithCovarianceStamped

    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, observer.node)
    poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
    for name in TRACKING_NODES:
        processes.node(name, *node_arguments())
    sensors = [word for topic in SENSOR_TOPICS.values() for word in ("--topic", topic)]
    processes.ship_deck("play", recording.bag, "--loop", *sensors)
    observer.until_said("deck_filter", "The mount of 'lidar' in 'camera_optical' is unknown")
    assert not poses

    processes.ship_deck("play", recording.bag, "--loop", "--topic", "/tf_static")
    pose = observer.until(lambda: poses)[0]
    edge = "camera_optical", "deck_plane", tf2_ros.Time.from_msg(pose.header.stamp)
    observer.until(lambda: buffer.can_transform(*edge))
    sent = buffer.lookup_transform(*edge).transform
    expected = pose_matrix(pose.pose.pose.position, pose.pose.pose.orientation)
    np.testing.assert_allclose(pose_matrix(sent.translation, sent.rotation), expected, atol=1e-6)
    assert not buffer.can_transform("deck", "deck_plane", tf2_ros.Time())
    listener.unregister()
