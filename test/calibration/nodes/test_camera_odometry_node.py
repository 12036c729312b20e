"""The camera's odometry as a process, between `ship-deck play` and the calibrator."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from calibration_errors import pose_error

from calibration_nodes.odometry.settings import OdometryNodeSettings
from calibration_nodes.simulation.harbour_recording import short_trip, write_harbour_bag
from ship_deck_estimation.config.settings import markdown_table
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.messages.conversion import stamp_ns

ROOT = Path(__file__).parents[3]
IMAGES = "/left/image_raw/compressed"
PLAYING = "--rate", 2, "--wait-for", IMAGES, "--wait-for", "/left/camera_info"


@pytest.fixture(scope="module")
def trip(tmp_path_factory):
    bag = tmp_path_factory.mktemp("harbour") / "bag"
    return bag, write_harbour_bag(replace(short_trip(), width=320, cameras=("left",)), bag)


def start(processes, node, **parameters):
    flags = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    program = f"from calibration_nodes.nodes.{node} import main; main()"
    return processes.python(program, "--ros-args", *flags)


def assert_camera_is_found(folder, truth):
    found = read_calibration(folder / "calibration.yaml").sensors["left_optical"]
    assert (pose_error(found.pose, truth.sensors["left_optical"].pose) < (0.7, 50)).all()


@pytest.mark.slow
def test_a_played_bag_gives_a_first_calibration(processes, observer, trip, tmp_path):
    from nav_msgs.msg import Odometry

    poses = observer.collect(Odometry, "/camera_odometry/odom")
    camera = start(processes, "camera_odometry", image=IMAGES, imu="/imu/data")
    calibrator = start(
        processes, "calibrator", out=tmp_path, scale="true", report="false", idle_s=0
    )
    observer.until_said("camera_odometry", f"waiting for images on {IMAGES}")
    observer.until_said("calibrator", "")
    processes.ship_deck("play", trip[0], *PLAYING)
    observer.until_said("camera_odometry", "tracking")
    observer.until(lambda: poses and stamp_ns(poses[-1]) % 10**11 > 19.6e9)
    assert {pose.child_frame_id for pose in poses} == {"left_optical"}
    assert (np.diff([stamp_ns(pose) for pose in poses]) > 0).all()
    assert min(*poses[0].pose.covariance[::7], *poses[0].twist.covariance[::7]) >= 1e6
    assert camera.stop() == calibrator.stop() == 0
    assert_camera_is_found(tmp_path, trip[1])


@pytest.mark.slow
def test_a_missing_lens_file_ends_the_node_with_one_line(processes, tmp_path):
    node = start(processes, "camera_odometry", lens=tmp_path / "lens.yaml")
    assert node.wait() == 1
    assert "Cannot read" in node.output
    assert "Traceback" not in node.output


def test_the_launch_file_starts_a_node_for_each_camera(processes, observer, trip, tmp_path):
    if importlib.util.find_spec("ros2launch") is None:
        pytest.skip("ros2 launch comes only with a ROS 2 install.")
    from ament_index_python.packages import get_packages_with_prefixes

    if "ship_deck_estimation" not in get_packages_with_prefixes():
        pytest.skip("The package is not built: run the tests with colcon test.")
    nodes = processes.python(
        "import sys; from ros2cli.cli import main; sys.exit(main())",
        *("launch", "--noninteractive", ROOT / "launch" / "calibration.launch.py"),
        *(f"cameras:={IMAGES},/right/image_raw", f"out:={tmp_path}", "exit_when_done:=true"),
    )
    observer.until(lambda: "waiting for images on /right/image_raw" in nodes.output)
    observer.until_said("calibrator", "")
    processes.ship_deck("play", trip[0], *PLAYING)
    assert nodes.wait() == 0
    assert_camera_is_found(tmp_path, trip[1])


def test_the_manual_lists_the_parameters():
    manual = (ROOT / "docs" / "cameras.md").read_text(encoding="utf-8")
    assert markdown_table(OdometryNodeSettings()) in manual
