import numpy as np
import pytest
from node_trials.tracking import node_arguments, pose_row

from ship_deck_estimation.io.messages.conversion import stamp_ns

pytestmark = pytest.mark.slow


def test_the_papers_config_starts_no_ekf_and_its_result_is_published(
    processes, observer, recording, tmp_path, monkeypatch
):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    monkeypatch.chdir(tmp_path)
    paper = "--rate", 0.7, "--config", "config/paper.yaml"
    poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
    live = processes.ship_deck("live", "--composed", "--bag", recording.bag, *paper)
    observer.until(lambda: poses)
    assert "does not calibrate" in observer.call("/deck/save_self_calibration").message
    observer.until(lambda: not live.alive)
    assert live.wait() == 0
    assert "deck_filter" not in observer.statuses
    score = recording.score([pose_row(pose) for pose in poses])
    assert score.attitude_deg.rms < 0.3
    assert score.distance_m.rms < 0.04


def test_the_two_filters_need_only_vanishing_points(processes, observer, recording, tmp_path):
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Range

    distances = observer.collect(Odometry, "/deck/distance")
    ranges = observer.collect(Range, "/deck/range")
    arguments = node_arguments(recording.config(tmp_path))
    names = "vanishing_points", "attitude_filter", "range_filter"
    nodes = [processes.node(name, *arguments) for name in names]
    observer.until(lambda: all("ready" in node.output for node in nodes))
    processes.ship_deck("play", recording.bag, "--loop", "--wait-for", "/crane/camera/camera_info")

    def tracked():
        return [each for each in distances if each.child_frame_id == "tracking/bow_known tracking"]

    observer.until(lambda: len(tracked()) > 100)
    score = recording.score([pose_row(each) for each in tracked()], after_s=0.0)
    assert score.attitude_deg.rms < 0.3
    assert score.distance_m.rms < 0.04
    assert max(map(stamp_ns, ranges)) > stamp_ns(tracked()[0])


@pytest.mark.parametrize("kind", ["cloud", "depth"])
def test_a_cloud_or_a_depth_image_serves_as_the_lidar(processes, observer, kind):
    from sensor_msgs.msg import Image, PointCloud2, PointField, Range

    ranges = observer.collect(Range, "/deck/range")
    processes.node("range_filter")
    depth = Image(height=24, width=32, step=128, encoding="32FC1")
    depth.data = np.full((24, 32), 7.5, "<f4").tobytes()
    cloud = PointCloud2(height=1, width=25, point_step=12, row_step=300)
    cloud.fields = [
        PointField(name=axis, offset=4 * k, datatype=PointField.FLOAT32, count=1)
        for k, axis in enumerate("xyz")
    ]
    cloud.data = (
        np.insert(np.mgrid[-2:3, -2:3].reshape(2, -1).T / 10, 0, 7.5, 1).astype("<f4").tobytes()
    )
    message = {"cloud": cloud, "depth": depth}[kind]
    publisher = observer.node.create_publisher(type(message), "/deck/lidar", 1)

    def send():
        message.header.stamp = observer.node.get_clock().now().to_msg()
        publisher.publish(message)

    observer.node.create_timer(0.05, send)
    assert observer.until(lambda: ranges)[-1].range == pytest.approx(7.5, abs=0.01)


def test_a_player_that_brings_no_pose_fails_whatever_the_logs_format(
    processes, observer, monkeypatch
):
    monkeypatch.setenv("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{severity}")
    processes.node("deck_plane")
    program = "from ship_deck_estimation.nodes.bag_run import main; main()"
    silent, broken = (
        processes.python(program, "trip", "/deck", "deck_plane", *player)
        for player in (["sleep", "1"], ["false"])
    )
    assert silent.wait() == broken.wait() == 1
    assert "trip gave no pose (deck_plane: waiting for deck_filter" in silent.output
    assert "player failed on trip" in broken.output
