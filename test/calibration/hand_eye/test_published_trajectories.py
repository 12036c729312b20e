import numpy as np
import pytest
from calibration_errors import pose_error, scatter_and_sigmas

from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.trajectories.files import read_trajectory

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(shared_data):
    return shared_data / "trajectories"


def read_truth(path):
    row = np.loadtxt(path)
    return se3.from_parts(so3.from_quaternion_xyzw(row[4:]), row[1:4])


def solve(folder, *names, scale=False):
    pair = (read_trajectory(folder / name) for name in names)
    return calibrate_sensor(*pair, Options(scale)).calibration


def test_kitti(folder):
    found = solve(folder / "kitti", "lidar.txt", "camera.txt")
    assert np.all(pose_error(found.pose, read_truth(folder / "kitti/truth.txt")) <= [0.35, 25])


def test_three_tablets_close_their_loop(folder):
    a, b, c = "caligula.csv", "mars.csv", "nero.csv"
    ab, bc, ac = (solve(folder / "tango", *pair) for pair in ((a, b), (b, c), (a, c)))
    assert np.all(pose_error(ab.pose @ bc.pose, ac.pose) <= [0.3, 1.2])
    assert [ab.time_offset_s, ac.time_offset_s] == pytest.approx([-126.83, -234.57], abs=0.01)


def test_monocular_keyframes_against_motion_capture_with_gaps(folder):
    found = solve(folder / "fr2_desk", "mocap.txt", "orb_mono.txt", scale=True)
    assert np.all(pose_error(found.pose, np.eye(4)) <= [1.2, 1.5])
    assert found.scale == pytest.approx(2.22, rel=0.01)


def test_repeated_drives_agree_within_their_sigmas(folder):
    found = [solve(drive, "ins.tum", "lidar.tum") for drive in (folder / "car_drives").iterdir()]
    scatter, sigmas = scatter_and_sigmas(found)
    assert np.all(scatter[:2] < 3)
    assert np.all(np.nan_to_num(scatter / sigmas) < 2)


def test_a_heading_error_too_weak_to_solve_for_is_reported_and_in_the_sigma(folder):
    ins, lidar = (read_trajectory(folder / f"car_drives/drive_3/{n}.tum") for n in ("ins", "lidar"))
    sound = calibrate_sensor(ins, lidar).calibration
    fit = calibrate_sensor(ins.with_rotated_positions(so3.exp(np.radians([0, 0, -1.5]))), lidar)
    assert "off its positions" in fit.warnings[0]
    assert pose_error(fit.calibration.pose, sound.pose)[0] < fit.calibration.sigma_rotation_deg[2]


def test_euroc_gyro(folder):
    found = solve(folder / "euroc_v101", "body.csv", "imu.csv")
    assert pose_error(found.pose, np.eye(4))[0] <= 0.2
    assert abs(found.time_offset_s) <= 0.002
    assert found.gyro_bias_rad_s == pytest.approx([-0.002, 0.021, 0.077], abs=0.001)


def test_noise_jumps_and_drift_together(folder):
    errors = [
        pose_error(solve(run, "a.txt", "b.txt").pose, read_truth(run / "truth.txt"))
        for run in (folder / "mixed_noise").iterdir()
    ]
    assert np.all(np.median(errors, axis=0) <= [0.35, 2])
