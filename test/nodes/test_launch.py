import signal
from pathlib import Path

import numpy as np
import pytest
from node_trials.processes import ROS2, can_launch
from node_trials.tracking import assert_tracked, pose_row

pytestmark = pytest.mark.slow


FILE = Path(__file__).parents[2] / "launch" / "deck_tracking.launch.py"


@pytest.fixture
def launch(processes, exact):
    if not can_launch():
        pytest.skip("ros2 launch needs a ROS 2 install, and this package built: use colcon test.")
    command = "launch", "--noninteractive", FILE, f"config:={exact}"
    return lambda *arguments: processes.python(ROS2, *command, *arguments)


def test_the_launch_file_tracks_in_a_namespace_on_simulated_time(
    launch, processes, observer, recording
):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    poses = observer.collect(PoseWithCovarianceStamped, "/port/pose")
    nodes = launch("namespace:=port", "use_sim_time:=true", "forecast:=true")
    observer.until(lambda: nodes.output.count("]: ready") == 6)
    player = processes.ship_deck("play", recording.bag, "--clock", "--wait-for", "/crane/lidar")
    observer.until(lambda: not player.alive)
    assert_tracked(recording.score([pose_row(pose) for pose in poses]))
    nodes.popen.send_signal(signal.SIGINT)
    assert nodes.wait() == 0
    assert nodes.output.count("process has finished cleanly") == 7


def test_a_misspelt_parameter_ends_the_launch_before_any_node_starts(launch, tmp_path):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters: {node.rate_hs: 50}")
    nodes = launch(f"config:={tmp_path / 'p.yaml'}")
    assert nodes.wait() != 0
    assert "did you mean 'node.rate_hz'?" in nodes.output
    assert "process started" not in nodes.output


def test_rviz_without_a_display_ends_the_launch_before_any_node_starts(launch, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    nodes = launch("rviz:=true")
    assert nodes.wait() != 0
    assert "There is no display for rviz" in nodes.output
    assert "process started" not in nodes.output


def test_rviz_is_sent_no_blank_text_which_would_crash_it():
    pytest.importorskip("visualization_msgs", reason="ROS 2's messages are not installed.")
    from ship_deck_estimation.nodes.markers import Marker, excluded

    assert excluded("").action == Marker.DELETE
    assert excluded("lidar repeats one reading").action == Marker.ADD


def test_a_bag_that_cannot_be_played_fails_the_launch(launch, tmp_path):
    nodes = launch(f"bag:={tmp_path / 'absent'}")
    assert nodes.wait() != 0
    assert "The player failed" in nodes.output
    assert nodes.output.count("process has finished cleanly") == 6


def test_a_bag_is_played_at_its_rate_to_one_process(launch, observer, recording, tmp_path):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    poses = observer.collect(PoseWithCovarianceStamped, "/deck/pose")
    saved = tmp_path / "self_calibration.yaml"
    nodes = launch(
        f"bag:={recording.bag}",
        "composed:=true",
        "rate:=0.8",
        f"save_calibration:={saved}",
        f"config:={recording.config(tmp_path, exact=False)}",
    )
    observer.until(lambda: not nodes.alive)
    assert nodes.wait() == 0
    assert nodes.output.count("process started") == 3
    assert np.median(recording.score([pose_row(pose) for pose in poses]).attitude_deg.error) < 0.2
    assert saved.exists()
