"""`rig-calib mounts`, and the tracker on its result."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest

from calibration_nodes.mounts.mount_guess import CRANE, DECK
from calibration_nodes.mounts.recording import read_recording
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.bags.bag_writer import header, transforms_message, writing_bag, xyz
from ship_deck_estimation.io.bags.deck_sensors import Topics
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.messages.conversion import stamp_ns, vector
from ship_deck_estimation.simulation.crane_rig import CraneRig
from ship_deck_estimation.simulation.deck_recording import write_recording
from ship_deck_estimation.simulation.scenario import preset

SCENARIO = preset(
    "calm",
    seed=3,
    duration_s=28,
    sea=2.2,
    crane_sea=1,
    slew_deg=18,
    heading_deg=0,
    image_hz=5,
    imu_hz=50,
    lidar_hz=20,
    mounts="random",
    tf_static=False,
    board=hasattr(cv2, "aruco"),
    crane_imu_offset_s=-0.035,
)
pytestmark = pytest.mark.slow
RIG = CraneRig(SCENARIO)
T_CAMERA_TIP = np.linalg.inv(RIG.T_tip_camera)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, rig_calib):
    """A recording without /tf_static, its calibration, and the lidar's mount by tape."""
    folder = tmp_path_factory.mktemp("mounts")
    write_recording(SCENARIO, folder)
    result = rig_calib("mounts", folder / "bag", "--out", folder, "--bow", "up")
    assert result.returncode == 0, result.stderr
    assert "/crane/imu is the crane's and /vessel/imu is the deck's" in result.stdout
    lidar = T_CAMERA_TIP @ RIG.T_tip_lidar
    pose = [*lidar[:3, 3].tolist(), *so3.to_quaternion_xyzw(lidar[:3, :3]).tolist()]
    (folder / "tape.yaml").write_text(
        f"/**:\n  ros__parameters:\n    mounts.lidar: {pose}\n    self_calibration.lidar_deg: 0.1\n"
    )
    return folder


def test_it_finds_both_mounts_and_delays(folder):
    calibration = read_calibration(folder / "calibration.yaml")
    assert calibration.reference == "camera_optical"
    truths = {"crane_imu": (T_CAMERA_TIP @ RIG.T_tip_imu, -0.035), "deck_imu": (RIG.T_deck_imu, 0)}
    for name, (pose, offset_s) in truths.items():
        sensor = calibration.sensors[name]
        assert np.degrees(so3.angle(sensor.pose[:3, :3] @ pose[:3, :3].T)) < 1
        assert sensor.time_offset_s == pytest.approx(offset_s, abs=0.01)
        assert sensor.undetermined == ("x", "y", "z")


@pytest.mark.skipif(not SCENARIO.board, reason="This OpenCV has no ArUco.")
def test_a_board_verifies_the_calibrated_installation(folder, ship_deck):
    files = ["--config", folder / "tape.yaml", "--mounts", folder / "calibration.yaml"]
    options = ["--out", folder, "--no-report", "--board", "5x7:0.6:0.15"]
    result = ship_deck("track", folder / "bag", *files, *options)
    assert result.returncode == 0, result.stderr
    assert float(re.search(r"Attitude +([\d.]+)°", result.stdout)[1]) < 0.1
    assert float(re.search(r"Distance +([\d.]+) cm", result.stdout)[1]) < 2
    assert float(re.search(r"x axis lies ([\d.]+)°", result.stdout)[1]) < 0.1
    assert 0.01 < float(re.search(r"scatters by up to ([\d.]+)°", result.stdout)[1]) < 0.3
    assert max(map(float, re.findall(r"([\d.]+)%$", result.stdout, re.MULTILINE))) < 5
    assert "rig-calib" not in result.stderr


def altered(folder, target, change=lambda topic, message: [topic], edges=()):
    """The first second, with each message on the topics that `change` returns."""
    with Bag(folder / "bag") as bag, writing_bag(target / "bag") as copy:
        if edges:
            copy.write("/tf_static", bag.start_ns, transforms_message(bag.start_ns, edges))
        for topic, arrival_ns, message in bag.messages(bag.topics):
            if arrival_ns > bag.start_ns + 10**9:
                break
            for each in change(topic, message):
                copy.write(each, arrival_ns, message)
    return Bag(target / "bag")


def third_imu(topic, _):
    return [topic, "/spare/imu"] if topic == "/crane/imu" else [topic]


@pytest.mark.parametrize(
    ("edges", "asked", "bodies"),
    [
        (RIG.edges(), Topics(), [CRANE, DECK]),
        ([("imu_base", "crane_imu", np.eye(4))], Topics(), [None, None]),
        ((), Topics(crane_imu="crane/imu"), [CRANE, None]),
    ],
)
def test_flags_and_the_frame_tree_place_the_imus(folder, tmp_path, edges, asked, bodies):
    with altered(folder, tmp_path, edges=edges) as bag:
        assert [imu.body for imu in read_recording(bag, asked).imus] == bodies


def test_an_imu_on_another_clock_is_brought_near_by_its_arrivals(folder, tmp_path):
    def change(topic, message):
        if topic == "/vessel/imu":
            message.header = header(stamp_ns(message) - 3600 * 10**9, "deck_imu")
        return [topic]

    with altered(folder, tmp_path, change) as bag:
        offsets_s = [imu.clock_offset_s for imu in read_recording(bag, Topics()).imus]
    assert offsets_s == pytest.approx([0, 3600], abs=0.05)


def test_a_split_imu_in_degrees_and_mounts_on_tf_read_as_the_plain_recording(
    folder, tmp_path, caplog
):
    with altered(folder, tmp_path, edges=RIG.edges()) as bag:
        plain = read_recording(bag, Topics())
        with writing_bag(tmp_path / "other") as copy:
            for topic, arrival_ns, message in bag.messages(set(bag.topics) - {"/tf_static"}):
                if topic == "/crane/imu":
                    apart = replace(message, angular_velocity=xyz([0, 0, 0]))
                    copy.write("/crane/accel", arrival_ns, apart)
                    message.linear_acceleration = xyz([0, 0, 0])
                    message.angular_velocity = xyz(np.degrees(vector(message.angular_velocity)))
                    copy.write("/tf", arrival_ns, transforms_message(arrival_ns, RIG.edges()))
                copy.write(topic, arrival_ns, message)
    with Bag(tmp_path / "other") as bag:
        other = read_recording(bag, Topics())
    assert "deg/s, and is converted" in caplog.text
    assert [imu.body for imu in other.imus] == [CRANE, DECK]
    assert other.imus[1].R_root_imu == pytest.approx(RIG.T_deck_imu[:3, :3])
    t = np.array([0.2, 0.8])
    assert other.imus[0].gyro.increments(t) == pytest.approx(plain.imus[0].gyro.increments(t))


def one_frame(topic, message):
    message.header.frame_id = "imu" if topic.endswith("imu") else message.header.frame_id
    return [topic]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (third_imu, "several Imu topics"),
        (one_frame, "give each its own"),
        (lambda topic, _: [] if topic.endswith("imu") else [topic], "no Imu topic"),
    ],
)
def test_unfit_topics_are_reported(folder, tmp_path, change, message):
    with altered(folder, tmp_path, change) as bag, pytest.raises(InputError, match=message):
        read_recording(bag, Topics())


def test_a_short_recording_gets_one_line_and_leaves_the_earlier_result(folder, tmp_path, rig_calib):
    (tmp_path / "calibration.yaml").write_text("earlier")
    with altered(folder, tmp_path) as bag:
        result = rig_calib("mounts", bag.path, "--out", tmp_path)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "record a minute" in result.stderr
    assert (tmp_path / "calibration.yaml").read_text() == "earlier"
