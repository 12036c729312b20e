from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calibration_nodes.simulation.trajectory_bag import odometry_message
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.bag_writer import message, transforms_message
from ship_deck_estimation.io.trajectories.sources import read_source
from ship_deck_estimation.io.trajectories.topics import TopicRecorder

START_NS, TIMES = 1_700_000_000 * 10**9, np.arange(41) / 10
POSES = se3.exp(np.outer(TIMES, [0.1, 0.2, 0.5, 2, 0, 0.1]))
CORRECTIONS = se3.exp(np.outer(TIMES, [0, 0, 0, 0.05, 0.02, 0]))
MOUNT = se3.exp(np.array([1.0, 0.5, 0.2, 1, 2, 3]))


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trip") / "at 12:30"
    with bag_writer.writing_bag(folder) as bag:
        bag.write("/tf_static", START_NS, transforms_message(0, [("base_link", "lidar", MOUNT)]))
        for n, pose in enumerate(POSES):
            stamp_ns = START_NS + n * 10**8
            odometry = odometry_message(stamp_ns, "odom", "/base_link", pose)
            header, placed = odometry.header, odometry.pose
            edges = [("odom", "base_link", pose)] + [("map", "odom", CORRECTIONS[n])] * (n % 5 == 0)
            tf = transforms_message(stamp_ns, edges)
            kind = "geometry_msgs/PoseWithCovarianceStamped"
            for topic, each in {
                "/odom": odometry,
                "/unstamped": replace(odometry, header=bag_writer.header(0, "odom")),
                "/gnss/pose": message("geometry_msgs/PoseStamped", header=header, pose=placed.pose),
                "/amcl": message(kind, header=header, pose=placed),
                "/vicon": tf.transforms[0],
                "/tf": tf,
                "/imu": bag_writer.imu_message(stamp_ns, "imu_link", (n, 2, 3), (0, 0, 9.8)),
            }.items():
                bag.write(topic, stamp_ns, each)
    return folder


@pytest.mark.parametrize(
    ("topic", "name", "poses"),
    [
        ("/odom", "base_link", POSES),
        ("unstamped", "base_link", POSES),
        ("/gnss/pose", "gnss_pose", POSES),
        ("/amcl", "amcl", POSES),
        ("/vicon", "base_link", POSES),
        ("/tf:odom:lidar", "lidar", POSES @ MOUNT),
        ("/tf:lidar", "lidar", CORRECTIONS @ POSES @ MOUNT),
        ("/tf:lidar:odom", "odom", np.linalg.inv(POSES @ MOUNT)),
    ],
)
def test_each_kind_of_topic_gives_its_poses(bag, topic, name, poses):
    found = read_source(f"{bag}:{topic}")
    assert (found.name, found.epoch_s) == (name, 1_700_000_000)
    assert_allclose(found.times, TIMES, atol=1e-6)
    assert_allclose(found.poses, poses, atol=1e-6)


def test_an_imu_gives_its_rates(bag):
    found = read_source(f"{bag}:/imu")
    assert (found.name, found.rates[7].tolist()) == ("imu_link", [7, 2, 3])


@pytest.mark.parametrize(
    ("suffix", "named"),
    [
        ("", "several .*/odom.*BAG:TOPIC"),
        (":/odometry", "no .* topic /odometry"),
        (":/tf", "odom:base_link, map:odom"),
        (":/tf:base_link:lidar", "no moving chain"),
        (":/tf:map:radar", "no moving chain"),
    ],
)
def test_an_unclear_topic_lists_the_choices(bag, suffix, named):
    with pytest.raises(InputError, match=named):
        read_source(f"{bag}{suffix}")


def test_a_new_world_frame_starts_a_segment_and_old_samples_make_room():
    recorder = TopicRecorder("/odom", most_samples=30)
    for n, pose in enumerate(POSES):
        recorder.add(odometry_message(START_NS + n * 10**8, f"odom_{n // 35}", "camera", pose), 0)
    found = recorder.recording()
    assert_allclose(found.poses, POSES[15:], atol=1e-9)
    assert found.segments.tolist() == [0] * 20 + [1] * 6


def test_a_chain_in_a_real_bag_agrees_with_its_odometry(shared_data):
    path = shared_data / "bags/turtlebot.mcap"
    chain, odometry = read_source(f"{path}:/tf:odom:base_link"), read_source(f"{path}:/odom")
    times = chain.times + (chain.epoch_s - odometry.epoch_s)
    covered = odometry.covers(times)
    assert_allclose(chain.poses[covered], odometry.poses_at(times[covered]), atol=1e-3)
