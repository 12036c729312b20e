"""The calibrator as a process, fed over DDS by `ship-deck play`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from calibration_errors import pose_error
from simulated_navigation import SimulatedNavigation, fix_message

from calibration_nodes.hand_eye.live_settings import CalibratorSettings
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from calibration_nodes.simulation.trajectory_bag import odometry_message, write_bag
from ship_deck_estimation.config.settings import markdown_table
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.files.calibration_file import read_calibration

pytestmark = pytest.mark.slow

SEA = Voyage(40.0, roll_deg=6.0, pitch_deg=3.0)
BOAT = SimulatedSensor("base_link", rate_hz=12.0, noise_m=0.002)
LIDAR = replace(BOAT, name="lidar", pose=mount((2, 1, 3), (0, 5, 170)), time_offset_s=0.07)
PLAYING = "--rate", 10, "--wait-for", "/base_link/odom", "--wait-for", "/lidar/odom"


def trip(folder, voyage=SEA):
    rng = np.random.default_rng(0)
    sensors = (BOAT, LIDAR)
    write_bag(
        folder / "bag", [(each.trajectory(voyage, rng), each.time_offset_s) for each in sensors]
    )
    return folder / "bag"


def write_bag_with_fixes(folder, boat, track):
    records = []
    for t, pose in zip(boat.times, boat.poses, strict=True):
        stamp = boat.epoch_s * 10**9 + round(t * 1e9)
        records.append(("/base_link/odom", stamp, odometry_message(stamp, "map", boat.name, pose)))
    for t, *fix in zip(track.times, track.positions, track.sigmas_at(track.times), strict=True):
        stamp = track.epoch_s * 10**9 + round(t * 1e9)
        records.append(("/antenna/fix", stamp, fix_message(stamp, track.name, *fix)))
    with bag_writer.writing_bag(folder) as bag:
        for record in sorted(records, key=lambda record: record[1]):
            bag.write(*record)


def start(processes, folder, **parameters):
    values = {"out": folder, "report": "false", "advice_period_s": 1, **parameters}
    flags = [word for name, value in values.items() for word in ("-p", f"{name}:={value}")]
    program = "from calibration_nodes.nodes.calibrator import main; main()"
    return processes.python(program, "--ros-args", *flags)


def call_solve(observer):
    from std_srvs.srv import Trigger

    client = observer.node.create_client(Trigger, "/calibrator/solve")
    observer.until(client.service_is_ready)
    answer = client.call_async(Trigger.Request())
    observer.until(answer.done)
    return answer.result()


def assert_lidar_is_found(folder):
    found = read_calibration(folder / "calibration.yaml").sensors["lidar"]
    assert np.all(pose_error(found.pose, LIDAR.pose) < [0.05, 2])
    assert found.time_offset_s == pytest.approx(0.07, abs=0.002)


def test_it_solves_and_exits_when_the_bag_ends(processes, tmp_path):
    node = start(
        processes, tmp_path, reference="/base_link/odom", exit_when_done="true", report="true"
    )
    processes.ship_deck("play", trip(tmp_path), *PLAYING)
    assert node.wait() == 0
    assert_lidar_is_found(tmp_path)
    assert "lidar in base_link" in (tmp_path / "report.html").read_text()


def test_it_says_what_is_missing_and_solves_on_request(processes, observer, tmp_path):
    start(processes, tmp_path, reference="/base_link/odom", idle_s=0, priors="lidar 0 0 2.9")
    observer.until_said("calibrator", "Waiting for poses or an IMU on /base_link/odom")
    assert not call_solve(observer).success
    flat = trip(tmp_path, replace(SEA, roll_deg=0.0, pitch_deg=0.0))
    player = processes.ship_deck("play", flat, *PLAYING)
    observer.until(lambda: not player.alive)
    observer.until_said("calibrator", "turned about little but one axis")
    assert not (tmp_path / "calibration.yaml").exists()
    answer = call_solve(observer)
    assert answer.success
    assert "z undetermined" in answer.message
    found = read_calibration(tmp_path / "calibration.yaml").sensors["lidar"]
    assert found.pose[:3, 3] == pytest.approx([2, 1, 2.9], abs=0.01)


def test_a_looping_bag_is_solved_before_the_recording_starts_afresh(processes, observer, tmp_path):
    start(processes, tmp_path, sensors="/lidar/odom", idle_s=0)
    processes.ship_deck("play", trip(tmp_path), "--loop", *PLAYING)
    observer.until_said("calibrator", "starts afresh")
    assert_lidar_is_found(tmp_path)


def test_ctrl_c_solves_what_has_arrived(processes, observer, tmp_path):
    node = start(processes, tmp_path, reference="/base_link/odom", idle_s=0)
    player = processes.ship_deck("play", trip(tmp_path), *PLAYING)
    observer.until(lambda: not player.alive)
    observer.until_said("calibrator", "The motion is enough")
    assert node.stop() == 0
    assert_lidar_is_found(tmp_path)


def test_a_gnss_receiver_is_placed_and_the_first_seconds_are_not_judged(
    processes, observer, tmp_path
):
    rng = np.random.default_rng(0)
    antenna = SimulatedNavigation("antenna", LIDAR.pose, 5.0, attitude="none", noise_m=0.002)
    boat, track = BOAT.trajectory(SEA, rng), antenna.trajectory(SEA, rng)
    node = start(processes, tmp_path, idle_s=0, advice_period_s=0.2)
    for part, (begin_s, end_s) in enumerate([(0, 1.2), (1.2, 40)]):
        pieces = [each[(each.times >= begin_s) & (each.times < end_s)] for each in (boat, track)]
        write_bag_with_fixes(tmp_path / f"bag_{part}", *pieces)
        waits = "--wait-for", "/base_link/odom", "--wait-for", "/antenna/fix"
        player = processes.ship_deck("play", tmp_path / f"bag_{part}", "--rate", 10, *waits)
        observer.until(lambda: not player.alive)  # noqa: B023
        observer.until_said("calibrator", ["Collecting: 1 s", "The motion is enough"][part])
    assert node.stop() == 0
    assert "poorly" not in node.output
    found = read_calibration(tmp_path / "calibration.yaml").sensors["antenna"]
    assert found.pose[:3, 3] == pytest.approx([2, 1, 3], abs=0.02)


def test_two_odometries_and_no_reference_is_a_question(processes, observer, tmp_path):
    start(processes, tmp_path)
    processes.ship_deck("play", trip(tmp_path, Voyage(5.0)), *PLAYING)
    status = observer.until_said("calibrator", "set 'reference'")
    assert "/base_link/odom, /lidar/odom" in status.message


def test_chains_in_tf_are_calibrated_and_no_frame_gets_a_second_parent(
    processes, observer, tmp_path
):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS 2 install.")
    rng, times = np.random.default_rng(0), np.arange(480) / 12
    boat, lidar = (sensor.trajectory(SEA, rng, times) for sensor in (BOAT, LIDAR))
    with bag_writer.writing_bag(tmp_path / "bag") as bag:
        for row, t in enumerate(times):
            for each in (boat, lidar):
                stamp_ns = round((each.times[row] + 100) * 1e9)
                edge = f"{each.name}_odom", each.name, each.poses[row]
                bag.write(
                    "/tf", round((t + 100) * 1e9), bag_writer.transforms_message(stamp_ns, [edge])
                )
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, observer.node)
    observer.node.destroy_subscription(listener.tf_sub)  # The player must wait for the node.
    start(processes, tmp_path, reference="/tf:base_link", sensors="/tf:lidar_odom:lidar")
    processes.ship_deck("play", tmp_path / "bag", "--rate", 5, "--wait-for", "/tf")
    observer.until(lambda: buffer.can_transform("base_link", "lidar_calibrated", tf2_ros.Time()))
    place = buffer.lookup_transform("base_link", "lidar_calibrated", tf2_ros.Time()).transform
    assert [getattr(place.translation, axis) for axis in "xyz"] == pytest.approx(
        [2, 1, 3], abs=0.02
    )
    assert_lidar_is_found(tmp_path)


def test_a_bad_prior_ends_the_node_with_one_line(processes, tmp_path):
    node = start(processes, tmp_path, priors="lidar 1 2")
    assert node.wait() == 1
    assert "The prior of 'lidar' is not x, y and z" in node.output


def test_the_manual_lists_the_parameters():
    manual = Path(__file__).parents[3] / "docs" / "calibration.md"
    assert markdown_table(CalibratorSettings()) in manual.read_text(encoding="utf-8")
