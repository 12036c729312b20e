import os
import signal
from pathlib import Path

import numpy as np
import pytest
from node_trials.tracking import assert_tracked, pose_row

from ship_deck_estimation.io.bags.bag_writer import writing_bag
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.calibration_file import (
    Calibration,
    SensorCalibration,
    write_calibration,
)
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.camera_info import camera_from_info
from ship_deck_estimation.io.messages.conversion import stamp_ns, vector

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("options", [[], ["--composed"]], ids=["separate", "composed"])
def test_a_bag_is_tracked_to_its_end_on_every_topic(options, processes, observer, recording, exact):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Image, JointState
    from shape_msgs.msg import Plane
    from std_msgs.msg import Float64, Float64MultiArray
    from visualization_msgs.msg import MarkerArray

    poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
    odometries = observer.collect(Odometry, "/deck/odometry")
    planes = observer.collect(Plane, "/deck/plane")
    motions = observer.collect(JointState, "/deck/motion")
    markers = observer.collect(MarkerArray, "/deck/markers")
    protections = observer.collect(Float64MultiArray, "/deck/protection")
    clearances = observer.collect(Float64, "/deck/clearance")
    overlays = observer.collect(Image, "/deck/overlay")
    live = processes.ship_deck("live", "--bag", recording.bag, "--config", exact, *options)
    observer.until(lambda: not live.alive)
    assert live.wait() == 0
    assert "Traceback" not in live.output

    rows = np.array([pose_row(pose) for pose in poses])
    score = recording.score(rows)
    assert_tracked(score)
    assert (np.diff(rows[:, 0]) > 0).all()
    assert {pose.header.frame_id for pose in poses} == {"camera_optical"}

    truth = np.genfromtxt(recording.folder / "truth.csv", delimiter=",", names=True)
    t = np.array([stamp_ns(each) / 1e9 for each in odometries])
    closing = -np.interp(t, truth["t"], np.gradient(truth["distance_m"], 0.01))
    speeds = [each.twist.twist.linear.z for each in odometries]
    assert np.median(np.abs(speeds - closing)) < 0.2 * closing.std()
    assert odometries[0].child_frame_id == "deck_plane"
    assert planes[-1].coef @ [*vector(poses[-1].pose.pose.position), 1] == pytest.approx(
        0, abs=0.05
    )
    plumb = np.interp([stamp_ns(each) / 1e9 for each in motions], truth["t"], truth["plumb_m"])
    heave = np.array([each.position[2] for each in motions])
    known = np.flatnonzero(np.isfinite(heave))
    late = known[len(known) // 2 :]
    assert np.corrcoef(heave[late], -plumb[late])[0, 1] > 0.9
    levels = np.array([each.data for each in protections])
    levels = levels[np.isin(levels[:, 0], rows[:, 0])]
    assert 0 < np.median(levels[:, 1]) < 1
    assert 0 < np.median(levels[:, 2]) < 0.3
    clearance_m = np.nanmedian([each.data for each in clearances])
    assert truth["distance_m"].min() < clearance_m < truth["distance_m"].max()
    assert {each.ns for array in markers for each in array.markers} > {"plane", "normal", "beam"}
    assert (overlays[-1].width, overlays[-1].encoding) == (480, "bgr8")


def test_a_lidar_whose_clock_is_an_hour_off_serves_once_it_is_calibrated(
    processes, observer, recording, exact, tmp_path
):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    with Bag(recording.bag) as bag, writing_bag(tmp_path / "bag") as copy:
        for record in bag.messages(bag.topics):
            if record.topic == "/crane/lidar":
                record.message.header.stamp.sec += 3600
            copy.write(*record)
    unknown = ("x", "y", "z", "roll", "pitch", "yaw")
    clock = SensorCalibration(np.eye(4), -3600.0, undetermined=unknown)
    write_calibration(tmp_path / "rig.yaml", Calibration("camera_optical", {"lidar": clock}))

    poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
    files = "--config", exact, "--mounts", tmp_path / "rig.yaml"
    live = processes.ship_deck("live", "--composed", "--bag", tmp_path / "bag", *files)
    observer.until(lambda: not live.alive)
    assert_tracked(recording.score([pose_row(pose) for pose in poses]))


def test_a_rough_field_of_view_serves_for_the_lens_which_is_learnt_and_saved(
    processes, observer, recording, tmp_path
):
    with Bag(recording.bag) as bag, writing_bag(tmp_path / "bag") as copy:
        true_px = camera_from_info(bag.first("/crane/camera/camera_info")).focal_px
        for record in bag.messages(set(bag.topics) - {"/crane/camera/camera_info"}):
            copy.write(*record)
    fov_deg = 2 * np.degrees(np.arctan(240 / (1.08 * true_px)))
    flags = "--rate", 0.6, "--fov", fov_deg, "--save-calibration", tmp_path / "rig.yaml"
    live = processes.ship_deck("live", "--composed", "--bag", tmp_path / "bag", *flags)
    observer.until(lambda: not live.alive)
    assert live.wait() == 0
    assert read_camera(tmp_path / "rig_lens.yaml").focal_px == pytest.approx(true_px, rel=0.03)


def test_a_dead_node_is_restarted_and_ctrl_c_ends_all(processes, observer):
    live = processes.ship_deck("live", "--namespace", "port_crane")
    observer.until(lambda: "/port_crane/pose" in live.output)
    observer.until_said("deck_filter", "waiting for the lidar on /crane/lidar (nothing publishes")
    first = live.children
    os.kill(first[-1], signal.SIGKILL)
    observer.until(lambda: len(set(live.children) | set(first)) == 6)
    started = live.children
    assert live.stop() == 0
    assert "deck_plane ended with status -9: restarting it" in live.output
    assert "Traceback" not in live.output
    assert not any(Path(f"/proc/{pid}").exists() for pid in started)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--bag", "absent"], "There is no bag at absent"),
        (["--mru-output"], "set 'mru.udp' or 'mru.serial'"),
        (["--mounts", "absent.yaml"], "Cannot read absent.yaml"),
    ],
)
def test_what_would_end_a_node_is_one_line_before_any_starts(processes, arguments, words):
    live = processes.ship_deck("live", *arguments)
    assert live.wait() == 1
    assert len(live.output.splitlines()) == 1
    assert words in live.output
