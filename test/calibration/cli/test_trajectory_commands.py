import re
import subprocess
import sys

import numpy as np
import pytest
from calibration_errors import pose_error
from sensor_pairs import CAMERA, recordings

from calibration_nodes.simulation.boat import Voyage, mount
from calibration_nodes.simulation.trajectory_bag import write_bag
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.trajectories.files import write_tum

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def flat_trip(tmp_path_factory):
    """`base_link.tum`, `camera.tum` and a bag of both."""
    folder = tmp_path_factory.mktemp("flat")
    pair = recordings(Voyage(40.0, roll_deg=0.0, pitch_deg=0.0), CAMERA)
    for trajectory in pair:
        write_tum(folder / f"{trajectory.name}.tum", trajectory)
    write_bag(folder / "bag", zip(pair, [0.0, CAMERA.time_offset_s], strict=True))
    return folder


def test_the_demo_calibrates_scores_and_reports(rig_calib, tmp_path):
    result = rig_calib("demo", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    camera = read_calibration(tmp_path / "calibration.yaml").sensors["camera"]
    assert np.all(pose_error(camera.pose, mount((3.1, 0.8, 1.9), (-100, 1, -88))) < [0.05, 3])
    assert (camera.time_offset_s, camera.scale) == pytest.approx((7200.31, 2.5), abs=0.002)
    assert re.search(r"error against the truth.*\n +lidar +0\.0\d+° +[01]\.\d+ cm", result.stdout)
    assert (tmp_path / "report.html").read_text().count("<img") == 2 + 3 * 4


def test_solve_holds_the_prior_advises_and_keeps_names_as_text(rig_calib, flat_trip, tmp_path):
    name = "../<b>$x$"
    sources = f"{flat_trip}/bag:/base_link/odom", f"{name}={flat_trip}/camera.tum"
    result = rig_calib("solve", *sources, "--prior", name, 0, 0, -1.5, "--out", tmp_path / "out")
    assert "z undetermined" in result.stdout
    assert "cross a wake" in result.stdout
    calibration = read_calibration(tmp_path / "out/calibration.yaml")
    assert calibration.reference == "base_link"
    assert calibration.sensors[name].pose[:3, 3] == pytest.approx([3, 0.8, -1.5], abs=0.01)
    assert {path.name for path in tmp_path.rglob("*.*")} == {"calibration.yaml", "report.html"}
    report = (tmp_path / "out/report.html").read_text()
    assert "<b>" not in report
    assert "&lt;b&gt;$x$" in report


def test_a_calibration_is_exported_and_scores_a_run(rig_calib, flat_trip, tmp_path):
    pair, calibration = sorted(flat_trip.glob("*.tum")), tmp_path / "calibration.yaml"
    rig_calib("solve", *pair, "--time-offset", 0.123, "--no-report", "--out", tmp_path)
    assert "z undetermined" in rig_calib("export", calibration, "--out", tmp_path).stderr
    exported = {"static_transforms.launch.py", "joints.urdf", "camchain.yaml"}
    assert {path.name for path in tmp_path.iterdir()} == {"calibration.yaml", *exported}
    for flags in (["--calibration", calibration], []):
        table = rig_calib("evaluate", *pair, *flags).stdout
        ours, plain = re.search(r"absolute +(\S+) m .*?° +(\S+) m", table).groups()
        assert float(ours) == pytest.approx(np.sqrt(6) * 0.01, rel=0.2)  # Both sensors' noise.
        assert float(plain) > 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["absent.txt"], "Cannot read absent.txt"),
        (["{}/bag"], "/base_link/odom, /camera/odom"),
        (["{}/camera.tum", "--read", "lidar", "inverted"], "use base_link, camera"),
        (["{}/camera.tum", "--read", "camera", "millimetres"], "--read base_link millimetres"),
        (["{}/camera.tum", "--time-offset", "nan"], "give it in seconds"),
    ],
)
def test_bad_input_ends_in_one_line_and_spares_the_earlier_result(
    rig_calib, flat_trip, tmp_path, arguments, named
):
    (tmp_path / "calibration.yaml").write_text("earlier")
    others = [argument.format(flat_trip) for argument in arguments]
    result = rig_calib("solve", flat_trip / "base_link.tum", *others, "--out", tmp_path)
    assert result.returncode == 1
    assert re.match(f"Error: .*({named})", result.stderr.splitlines()[-1])
    assert "Traceback" not in result.stderr
    assert (tmp_path / "calibration.yaml").read_text() == "earlier"


def test_help_imports_no_numerics():
    program = "import sys, calibration_nodes.cli.main; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
