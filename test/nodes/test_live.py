import os
import signal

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


def with_a_lidar_an_hour_off(recording, folder):
    """The flags for such a bag, and for the calibration of that clock. It has a spare lidar too."""
    with Bag(recording.bag) as bag, writing_bag(folder / "bag") as copy:
        for record in bag.messages(bag.topics):
            if record.topic == "/crane/lidar":
                record.message.header.stamp.sec += 3600
                copy.write("/spare/lidar", *record[1:])
            copy.write(*record)
    unknown = ("x", "y", "z", "roll", "pitch", "yaw")
    clock = SensorCalibration(np.eye(4), -3600.0, undetermined=unknown)
    write_calibration(folder / "rig.yaml", Calibration("camera_optical", {"lidar": clock}))
    return "--bag", folder / "bag", "--lidar", "/crane/lidar", "--mounts", folder / "rig.yaml"


@pytest.mark.parametrize(
    "composed", [False, True], ids=["separate", "composed, a calibrated clock"]
)
def test_a_bag_is_tracked_to_its_end_on_every_topic(
    composed, processes, observer, recording, exact, tmp_path
):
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
    flags = "--bag", recording.bag, "--rate", 0.7
    if composed:
        flags = "--composed", *with_a_lidar_an_hour_off(recording, tmp_path)
    live = processes.ship_deck("live", "--config", exact, *flags)
    if not composed:  # The filter alone stalls, for longer than an image may be late.
        observer.until(lambda: poses)
        os.kill(live.children[3], signal.SIGSTOP)
        observer.spin(2.0)
        os.kill(live.children[3], signal.SIGCONT)
    observer.until(lambda: not live.alive)
    assert live.wait() == 0
    assert "no deck in view" not in live.output.partition("publishing the deck's pose")[2]
    assert "Traceback" not in live.output
    assert live.output.count("is not used") == live.output.count("/spare/lidar (Range)") == composed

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
