import subprocess
import sys

import pytest


@pytest.mark.parametrize("package", ["ship_deck_estimation", "calibration_nodes"])
def test_help_needs_none_of_the_heavy_libraries(package):
    program = f"import sys, {package}.cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert "click" in loaded.stdout.split()
    assert not {"numpy", "cv2", "numba", "scipy", "rclpy", "matplotlib"} & set(
        loaded.stdout.split()
    )


def test_a_misspelt_flag_is_one_line(ship_deck):
    result = ship_deck("track", "bag", "--output", "x")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "track --help" in result.stderr


@pytest.mark.slow
def test_the_demo_needs_no_data_and_prints_its_errors(ship_deck, tmp_path):
    result = ship_deck("demo", "--out", tmp_path)
    attitude = next(line for line in result.stdout.splitlines() if line.startswith("Attitude"))
    assert float(attitude.split()[1].rstrip("°")) < 0.08
    assert str(tmp_path / "report.html") in result.stdout
    assert {file.name for file in tmp_path.iterdir()} == {
        "bag",
        "truth.csv",
        "mru.log",
        "deck.csv",
        "self_calibration.yaml",
        "report.html",
    }


@pytest.mark.parametrize(
    ("package", "node"),
    [("ship_deck_estimation", "deck_plane"), ("calibration_nodes", "calibrator")],
)
def test_a_node_without_ros_says_so_in_one_line(package, node):
    # Python's own way to bar an import.
    barred = "import sys; sys.modules['rclpy'] = None"
    program = f"{barred}; from {package}.cli.executables import {node}; {node}()"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "needs ROS 2" in result.stderr
