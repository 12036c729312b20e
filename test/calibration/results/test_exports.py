import ast
import shutil
import subprocess
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calibration_nodes.results import exports, kalibr
from calibration_nodes.simulation.boat import mount
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt, Mei, Pinhole
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.calibration_file import (
    Calibration,
    ImuCalibration,
    SensorCalibration,
)
from ship_deck_estimation.io.files.camera_files import read_camera

ODD = """it's "<odd>" & {x} --> $(y)"""
FRONT, UP = mount((4, 0, 2), (-90, 0, -90)), mount((1, 2, 3), (10, 90, 30))
RIG = Calibration(
    "base_link",
    {"front": SensorCalibration(FRONT, 0.02), ODD: SensorCalibration(UP, undetermined=("z",))},
)


def test_the_launch_file_holds_each_pose_and_its_names_as_text():
    text = exports.launch_file(RIG)
    assigned = [node for node in ast.parse(text).body if isinstance(node, ast.Assign)]
    flags, mounts = (ast.literal_eval(node.value) for node in assigned)
    front, odd = (dict(zip(flags, each, strict=True)) for each in mounts)
    assert (odd["--frame-id"], odd["--child-frame-id"]) == ("base_link", ODD)
    assert [front[f"--{name}"] for name in ("x", "y", "z")] == [4, 0, 2]
    assert [front[f"--q{name}"] for name in "xyzw"] == [-0.5, 0.5, -0.5, 0.5]
    assert "# Not calibrated: z." in text


def test_urdf_joints_give_the_poses_back_even_at_a_right_angle_of_pitch():
    robot = ElementTree.fromstring(exports.urdf(RIG))
    assert [link.get("name") for link in robot.iter("link")] == ["base_link", "front", ODD]
    for joint, pose in zip(robot.iter("joint"), (FRONT, UP), strict=True):
        xyz, rpy = (
            np.array(joint.find("origin").get(key).split(), float) for key in ("xyz", "rpy")
        )
        assert joint.find("parent").get("link") == "base_link"
        assert_allclose(xyz, pose[:3, 3])
        assert_allclose(Rotation.from_euler("xyz", rpy).as_matrix(), pose[:3, :3], atol=1e-8)


def test_kalibr_maps_points_into_each_camera():
    chain = yaml.safe_load(kalibr.camchain(RIG))
    ahead = [9, 0, 2, 1]  # Five metres in front of the front camera.
    assert_allclose(np.dot(chain["cam0"]["T_cam_imu"], ahead), [0, 0, 5, 1], atol=1e-8)
    in_second = np.dot(chain["cam1"]["T_cn_cnm1"], [0, 0, 5, 1])
    assert_allclose(UP @ in_second, ahead, atol=1e-7)
    assert (chain["cam0"]["timeshift_cam_imu"], chain["cam1"]["frame"]) == (0.02, ODD)


def test_with_a_gyro_kalibrs_first_camera_is_the_reference():
    gyro = SensorCalibration(FRONT, 0.02, gyro_bias_rad_s=np.zeros(3))
    chain = yaml.safe_load(kalibr.camchain(Calibration("camera", {"imu": gyro})))
    assert_allclose(chain["cam0"]["T_cam_imu"], FRONT, atol=1e-8)
    assert (chain["cam0"]["timeshift_cam_imu"], list(chain)) == (-0.02, ["cam0"])


@pytest.mark.parametrize("name", ["--ros-args", "two\nlines"])
def test_a_name_that_no_frame_can_have_is_refused(name):
    with pytest.raises(InputError, match="cannot be a frame's name"):
        exports.launch_file(Calibration("base_link", {name: SensorCalibration(FRONT)}))


def test_a_stereo_pair_without_an_imu_is_two_cameras():
    right = SensorCalibration(mount((0.5, 0, 0), (0, 0, 0)))
    chain = yaml.safe_load(kalibr.camchain(Calibration("left", {"right": right})))
    assert chain["cam0"] == {"frame": "left", "rostopic": "/left/image_raw"}
    assert set(chain["cam1"]) == {"frame", "rostopic", "T_cn_cnm1"}
    assert_allclose(np.dot(chain["cam1"]["T_cn_cnm1"], [0, 0, 5, 1]), [-0.5, 0, 5, 1])


def test_a_lidar_is_no_camera():
    lidar, camera = SensorCalibration(UP), SensorCalibration(FRONT)
    chain = yaml.safe_load(kalibr.camchain(Calibration("ins", {"lidar": lidar, "camera": camera})))
    assert [entry["frame"] for entry in chain.values()] == ["camera"]
    with pytest.raises(InputError, match="--camera"):
        kalibr.camchain(Calibration("ins", {"lidar": lidar}))


def test_opencvs_parser_reads_both_files_as_openvins_does(tmp_path):
    imu = ImuCalibration("imu", 200.0, np.zeros(3), 2e-4, 2e-5, np.zeros(3), 2e-3, 3e-3, "/imu/raw")
    front = SensorCalibration(FRONT, 0.02, topic="/front/image", undetermined=("z",))
    rig = Calibration("imu", {"front": front}, imu=imu)
    (tmp_path / "chain.yaml").write_text(kalibr.camchain(rig))
    (tmp_path / "imu.yaml").write_text(kalibr.imu_file(rig))
    chain, noise = (cv2.FileStorage(str(tmp_path / n), 0) for n in ("chain.yaml", "imu.yaml"))
    assert chain.getNode("cam0").getNode("rostopic").string() == "/front/image"
    assert chain.getNode("cam0").getNode("T_cam_imu").at(2).at(3).real() == -4
    assert noise.getNode("imu0").getNode("gyroscope_random_walk").real() == 2e-5
    flat = yaml.safe_load(kalibr.imu_file(rig))
    assert (flat["rostopic"], flat["update_rate"]) == ("/imu/raw", 200.0)
    assert flat["accelerometer_noise_density"] == 2e-3


@pytest.mark.parametrize("model", [Pinhole, KannalaBrandt, Mei])
def test_a_lens_comes_back_from_the_camchain(tmp_path, model):
    camera = Camera(640, 480, model(400.0, 401.0, 320.5, 239.0, (-0.1, 0.02, 0.001, 0.002)))
    (tmp_path / "chain.yaml").write_text(kalibr.camchain(RIG, lenses={"front": camera}))
    assert read_camera(tmp_path / "chain.yaml") == camera


@pytest.mark.skipif(not shutil.which("check_urdf"), reason="needs check_urdf (liburdfdom-tools)")
def test_urdfdom_accepts_sensors_on_two_bodies(tmp_path):
    sensors = {"vessel_imu": SensorCalibration(UP, parent="deck"), **RIG.sensors}
    (tmp_path / "rig.urdf").write_text(exports.urdf(Calibration("base_link", sensors)))
    tree = subprocess.check_output(["check_urdf", tmp_path / "rig.urdf"], text=True)
    assert "root Link: base_link has 3 child" in tree
    assert "vessel_imu" in tree
