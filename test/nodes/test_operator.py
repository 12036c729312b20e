"""What an operator does while the nodes run, here in one process."""

import signal

import numpy as np
import pytest
from node_trials.tracking import node_arguments, pose_row

from ship_deck_estimation.io.bags.bag_writer import writing_bag
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.self_calibration import read_self_calibration
from ship_deck_estimation.io.messages.conversion import pose_matrix, stamp_ns, vector

pytestmark = pytest.mark.slow


# The composed nodes. They say so whenever Numba compiles, or loads its cache, once they are ready.
WATCHED = """
import gc
from numba.core import event
from ship_deck_estimation.nodes import programs

class Late(event.Listener):
    def on_start(self, _):
        if gc.get_freeze_count():
            print("A loop was cold.", flush=True)

    def on_end(self, _):
        pass

event.register("numba:compiler_lock", Late())
programs.main("composed")
"""


@pytest.fixture
def start(processes, observer, recording, tmp_path):
    def started(*arguments, exact=True):
        arguments = *node_arguments(recording.config(tmp_path, exact)), *arguments
        nodes = processes.python(WATCHED, "forecast", "--ros-args", "-r", "__ns:=/deck", *arguments)
        observer.until(lambda: nodes.output.count("]: ready") == 6)
        return nodes

    return started


def play(processes, bag, *flags):
    """Slowly, so that a loaded machine keeps up."""
    return processes.ship_deck(
        "play", bag, "--rate", 0.7, "--wait-for", "/crane/camera/camera_info", *flags
    )


def test_a_click_moves_the_spot_and_the_next_start_has_the_saved_calibration_and_turns_the_bow(
    start, processes, observer, recording, tmp_path
):
    from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry

    path = tmp_path / "self_calibration.yaml"
    spots = observer.collect(Odometry, "/deck/spot")
    clicks = observer.node.create_publisher(PointStamped, "/deck/clicked_point", 1)
    nodes = start("-p", f"self_calibration.file:={path}", exact=False)
    assert "not tracked" in observer.call("/deck/save_self_calibration").message
    assert not path.exists()
    player = play(processes, recording.bag)
    observer.until(lambda: len(spots) > 10)
    assert spots[0].child_frame_id == "deck_plane_spot"
    for covariance in (spots[-1].pose.covariance, spots[-1].twist.covariance):
        assert np.linalg.eigvalsh(covariance.reshape(6, 6)).min() > 0

    click = PointStamped()
    click.header.frame_id, click.point.x, click.point.y = "moon", 2.0, -1.0
    clicks.publish(click)
    observer.until_said("deck_filter", "The spot stays: give the point in one of camera_optical")
    click.header.frame_id = "deck_plane_spot"
    clicks.publish(click)
    observer.until(lambda: observer.value("deck_filter", "spot") == "2")
    count = len(spots)
    observer.until(lambda: len(spots) > count + 3)
    cameras = [
        np.linalg.inv(pose_matrix(each.pose.pose.position, each.pose.pose.orientation))[:3, 3]
        for each in spots
    ]
    steps = np.diff(cameras, axis=0)
    np.testing.assert_allclose(steps[np.linalg.norm(steps, axis=1).argmax()], [-2, 1, 0], atol=0.2)

    def focal_sigma_percent():
        return float(observer.value("deck_filter", "focal_length").split("±")[1].split()[0])

    observer.until(lambda: focal_sigma_percent() < 0.45)  # The prior is 1.
    assert observer.call("/deck/save_self_calibration").success
    path.unlink()
    assert nodes.stop() == 0
    assert "A loop was cold" not in nodes.output
    player.stop()
    saved = read_self_calibration(path)
    assert (saved.frames.lidar, saved.frames.deck_imu) == ("lidar", "deck_imu")
    assert saved.mounts.learnt["focal_length"].sigma < 0.005

    start("-p", f"mounts.calibration:={path}", "-p", "node.imus:=crane", exact=False)
    poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
    assert not observer.call("/deck/turn_bow").success
    observer.statuses.clear()
    play(processes, recording.bag)
    observer.until(lambda: observer.value("deck_filter", "lidar_direction"))
    assert focal_sigma_percent() < 0.8
    observer.until(lambda: poses)
    assert observer.call("/deck/turn_bow").success
    count = len(poses)
    observer.until(lambda: len(poses) > count + 5)
    first, last = (
        pose_matrix(each.pose.pose.position, each.pose.pose.orientation)[:3, :3]
        for each in (poses[0], poses[-1])
    )
    assert first[:, 1] @ last[:, 0] > 0.95


def test_the_view_says_why_a_click_gave_no_spot(start, processes, observer, recording):
    from geometry_msgs.msg import PointStamped
    from visualization_msgs.msg import MarkerArray

    arrays = observer.collect(MarkerArray, "/deck/markers")
    clicks = observer.node.create_publisher(PointStamped, "/deck/clicked_point", 1)

    def shows(name, words):
        texts = {each.ns: each.text for array in arrays[-6:] for each in array.markers}
        return words in " ".join(texts.get(name, "").split())

    def click(x, y, z):
        message = PointStamped()
        message.header.frame_id = "camera_optical"
        message.point.x, message.point.y, message.point.z = x, y, z
        clicks.publish(message)

    start()
    play(processes, recording.bag)
    observer.until(lambda: shows("state", "TRACKING"))
    click(-0.58, -0.42, 1.0)  # The image's top left corner shows the sea, which is never mapped.
    observer.until(lambda: shows("state", "LOST") and shows("warnings", "spot is not known"))
    click(0.0, 0.0, 1.0)
    observer.until(lambda: shows("state", "TRACKING") and not shows("warnings", "spot"))
    click(5.0, 0.0, 1.0)
    observer.until(lambda: shows("warnings", "that point is not in view"))


def stall(nodes, observer):
    nodes.popen.send_signal(signal.SIGSTOP)
    observer.spin(0.6)
    nodes.popen.send_signal(signal.SIGCONT)
    observer.spin(0.3)


def is_magenta(pixels):
    return (pixels[:, 0] > 190) & (pixels[:, 1] < 110) & (pixels[:, 2] > 190)


def test_starved_nodes_say_so_blame_no_sensor_and_still_draw_the_spot(
    start, processes, observer, recording
):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from sensor_msgs.msg import Image

    poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
    overlays = observer.collect(Image, "/deck/overlay")
    nodes = start()
    player = play(processes, recording.bag)
    observer.until(lambda: poses)
    for _ in range(3):
        stall(nodes, observer)
    observer.until(lambda: not player.alive)
    assert "overloaded" in nodes.output
    with_spot = [is_magenta(np.reshape(each.data, (-1, 3))).sum() > 50 for each in overlays]
    assert sum(with_spot) > 10
    assert all(with_spot[with_spot.index(True) :])
    assert not any(words in nodes.output for words in ("clock", "Time jumped", "disagrees"))
    assert stamp_ns(poses[-1]) - stamp_ns(poses[0]) > 4e9
    score = recording.score([pose_row(pose) for pose in poses])
    assert max(score.attitude_deg.beyond_three_sigma, score.distance_m.beyond_three_sigma) < 0.05


def test_the_view_is_level_keeps_its_last_picture_and_names_what_is_not_used(
    start, processes, observer, recording, tmp_path
):
    from sensor_msgs.msg import Imu
    from visualization_msgs.msg import MarkerArray

    arrays = observer.collect(MarkerArray, "/deck/markers")

    def shown():
        return {each.ns: each for array in arrays[-6:] for each in array.markers}

    def in_texts_frame(marker):
        label = shown()["state"].pose
        T = np.linalg.inv(pose_matrix(label.position, label.orientation))
        return T @ pose_matrix(marker.pose.position, marker.pose.orientation)

    observer.node.create_publisher(Imu, "/spare/imu", 1)
    nodes = start()
    player = play(processes, recording.bag, "--loop")
    observer.until(lambda: "state" in shown())
    assert "grid" in shown()
    observer.until(lambda: int(observer.value("deck_filter", "messages on /deck/features") or 0))
    stall(nodes, observer)  # The start must survive it.
    observer.until(lambda: "spot" in shown() and shown()["lines"].points)
    assert "closing" in shown()["state"].text
    assert in_texts_frame(shown()["plane"])[2, 2] > np.cos(np.radians(10))
    lidar, end = (vector(point) for point in shown()["beam"].points)
    assert lidar[2] > 5 > 1 > abs(end[2])

    player.stop()
    observer.until(lambda: shown()["state"].text.startswith("LOST: no data"))
    assert "closing" not in shown()["state"].text
    assert shown()["spot"].color.r == shown()["spot"].color.g
    observer.until(lambda: observer.value("deck_plane", "unused topics") == "/spare/imu")
    assert nodes.output.count("is not used") == nodes.output.count("/spare/imu (Imu)") == 1

    with Bag(recording.bag) as bag, writing_bag(tmp_path / "bag") as copy:
        for record in bag.messages(bag.topics):
            if record.topic == "/crane/lidar":
                record.message.range = 12.345
            copy.write(*record)
    play(processes, tmp_path / "bag")
    observer.until_said("deck_filter", "and is excluded")
    assert observer.value("deck_filter", "excluded") == "lidar"
    observer.until(lambda: "EXCLUDED: lidar repeats" in shown()["excluded"].text)
