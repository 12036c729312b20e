import importlib.util
import signal
from pathlib import Path

import pytest

from benchmarks.node_trials import pose_row

# A suite that runs as a background job hands on a SIGINT that is ignored.
LAUNCH = """
import signal, sys
from ros2cli.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""
FILE = Path(__file__).parents[2] / "launch" / "deck_tracking.launch.py"


@pytest.fixture
def launch(processes):
    if importlib.util.find_spec("ros2launch") is None:
        pytest.skip("ros2 launch comes only with a ROS 2 install.")
    from ament_index_python.packages import get_packages_with_prefixes

    if "ship_deck_estimation" not in get_packages_with_prefixes():
        pytest.skip("The package is not built: run the tests with colcon test.")
    return lambda *arguments: processes.python(
        LAUNCH, "launch", "--noninteractive", FILE, *arguments
    )


def test_the_launch_file_tracks_in_a_namespace_on_simulated_time(
    launch, processes, observer, recording
):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    poses = observer.collect(PoseWithCovarianceStamped, "/port/pose")
    nodes = launch("namespace:=port", "use_sim_time:=true", "forecast:=true")
    observer.until(lambda: nodes.output.count("]: ready") == 5)
    player = processes.ship_deck("play", recording.bag, "--clock", "--wait-for", "/crane/lidar")
    observer.until(lambda: not player.alive)
    assert recording.score([pose_row(pose) for pose in poses]).attitude_deg.rms < 0.15
    nodes.popen.send_signal(signal.SIGINT)
    assert nodes.wait() == 0
    assert nodes.output.count("process has finished cleanly") == 5


def test_a_misspelt_parameter_ends_the_launch_before_any_node_starts(launch, tmp_path):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters: {node.rate_hs: 50}")
    nodes = launch(f"config:={tmp_path / 'p.yaml'}")
    assert nodes.wait() != 0
    assert "did you mean 'node.rate_hz'?" in nodes.output
    assert "process started" not in nodes.output


def test_a_bag_that_cannot_be_played_fails_the_launch(launch, tmp_path):
    nodes = launch(f"bag:={tmp_path / 'absent'}")
    assert nodes.wait() != 0
    assert "ros2 bag play failed" in nodes.output
    assert nodes.output.count("process has finished cleanly") == 4
