"""`rig-calib cameras` and `rig-calib odometry`, as processes."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from calibration_errors import rig_errors_and_sigmas

from calibration_nodes.odometry.sources import SampleStream
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.trajectories.files import read_trajectory

pytestmark = pytest.mark.slow


def test_the_command_finds_the_rig_from_cached_tracks_and_reports_it(
    fisheyes, rig_calib, assert_right
):
    _, truth, folder = fisheyes
    cached = {path: path.stat().st_mtime_ns for path in (folder / "tracks").iterdir()}
    done = rig_calib("cameras", folder / "bag", "--out", folder)
    assert done.returncode == 0, done.stderr
    assert "Odometry: /ins/odom" in done.stderr
    assert "front_optical in base_link" in done.stdout
    assert_right(read_calibration(folder / "calibration.yaml"), truth)
    assert cached == {path: path.stat().st_mtime_ns for path in (folder / "tracks").iterdir()}
    between = read_calibration(folder / "between_cameras.yaml")
    assert between.reference == "back_optical"
    assert_right(between, truth, cm=3)
    assert rig_calib("export", folder / "calibration.yaml", "--out", folder).returncode == 0
    assert (folder / "camchain.yaml").read_text().count("distortion_model: equidistant") == 4
    report = (folder / "report.html").read_text()
    assert report.count("data:image/jpeg") == 5
    assert all(title in report for title in ("Around the boat", "Reprojection errors", "The map"))


def test_videos_with_only_a_field_of_view_are_calibrated(
    fisheyes, rig_calib, tmp_path, assert_right
):
    """One is a file and one a folder. The vessel's poses are in a bag, on another clock."""
    dataset, truth, folder = fisheyes
    back, left = (list(SampleStream(s, dataset.stretches[0].span)) for s in dataset.sources[::2])
    video = cv2.VideoWriter(
        str(tmp_path / "back_optical.avi"), cv2.VideoWriter_fourcc(*"FFV1"), 5, (320, 240), False
    )
    (tmp_path / "left_optical").mkdir()
    for first, second in zip(back, left, strict=True):
        video.write(first.image)
        cv2.imwrite(str(tmp_path / "left_optical" / f"{second.t:.6f}.png"), second.image)
    video.release()
    inputs = tmp_path / "back_optical.avi", tmp_path / "left_optical", "--out", tmp_path
    assert "--lens back_optical FILE, or --fov" in rig_calib("cameras", *inputs).stderr
    odometry = f"{folder / 'bag'}:/ins/odom"
    done = rig_calib(
        "cameras",
        *inputs,
        "--fov",
        195,
        "--fov",
        "left_optical=160",
        "--odometry",
        odometry,
        "--no-report",
    )
    assert done.returncode == 0, done.stderr
    calibration = read_calibration(tmp_path / "calibration.yaml")
    starts_s = {"back_optical": back[0].t, "left_optical": left[0].t}
    sensors = {
        name: replace(each, time_offset_s=each.time_offset_s - dataset.epochs_s[0] - starts_s[name])
        for name, each in calibration.sensors.items()
    }
    assert_right(replace(calibration, sensors=sensors), truth, cm=8, degrees=0.1)
    lens = read_camera(tmp_path / calibration.sensors["back_optical"].camera_file)
    assert lens.focal_px == pytest.approx(dataset.sources[0].camera.focal_px, rel=1e-3)


def test_odometry_feeds_the_trajectory_calibrator(fisheyes, rig_calib, tmp_path):
    _, truth, folder = fisheyes
    done = rig_calib("odometry", folder / "bag", "--out", tmp_path, "--camera", "left_optical")
    assert done.returncode == 0, done.stderr
    assert len(read_trajectory(tmp_path / "left_optical.tum")) > 90
    sensors = f"{folder / 'bag'}:/ins/odom", tmp_path / "left_optical.tum"
    done = rig_calib("solve", *sensors, "--scale", "--no-report", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    wrong = np.abs(rig_errors_and_sigmas(read_calibration(tmp_path / "calibration.yaml"), truth)[0])
    assert wrong[0, :2].max() < 15
    assert wrong[0, 3:6].max() < 0.5


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("--baseline", "front_optical", "bow", "2"), "no camera 'bow'"),
        (("--baseline", "front_optical", "back_optical", "0"), "above zero"),
        (("--odometry", "/gps"), "/ins/odom"),
        (("--fov", "180", "--model", "pinhole"), "equidistant for a fisheye"),
        (("--fov", "wide"), "FRAME=DEGREES"),
    ],
)
def test_a_bad_option_is_one_line(fisheyes, rig_calib, tmp_path, arguments, named):
    done = rig_calib("cameras", fisheyes[2] / "bag", "--out", tmp_path, *arguments)
    assert done.returncode == 1
    assert named in done.stderr
    assert len(done.stderr.splitlines()) == 1
