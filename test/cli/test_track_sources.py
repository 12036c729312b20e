"""`ship-deck track` on videos, tables, and sensors that are published in other ways."""

from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from ship_deck_estimation.cli.main import main
from ship_deck_estimation.cli.options import columns_of
from ship_deck_estimation.evaluation.turned_images import turned_images
from ship_deck_estimation.io.bags.bag_writer import (
    camera_info_message,
    imu_message,
    jpeg_message,
    message,
    transforms_message,
    writing_bag,
    xyz,
)
from ship_deck_estimation.io.bags.dataset import Dataset
from ship_deck_estimation.io.bags.deck_sensors import Topics, find_sensors
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.bags.tf_topics import read_frame_tree
from ship_deck_estimation.io.messages.conversion import stamp_ns, vector
from ship_deck_estimation.io.messages.images import decode_image
from ship_deck_estimation.self_calibration.mounts import MountSettings

IMAGES, INFO = "/crane/camera/image_raw/compressed", "/crane/camera/camera_info"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def files(deck_recording, tmp_path_factory):
    """The recording as someone without ROS has it. The tables count from the first frame."""
    folder = tmp_path_factory.mktemp("files")
    (folder / "images").mkdir()
    with Bag(deck_recording / "bag") as bag, av.open(str(folder / "deck.mp4"), "w") as video:
        start_ns, info = stamp_ns(bag.first(IMAGES)), bag.first(INFO)
        stream = video.add_stream("libx264", 10, {"preset": "ultrafast", "crf": "20"})
        stream.width, stream.height = info.width, info.height
        for _, _, image in bag.messages([IMAGES]):
            (folder / "images" / f"{stamp_ns(image)}.jpg").write_bytes(image.data.tobytes())
            video.mux(stream.encode(av.VideoFrame.from_ndarray(decode_image(image), "gray")))
        video.mux(stream.encode(None))

        sensors, mounts = find_sensors(bag, MountSettings()), {}
        for name in ("lidar", "crane_imu", "deck_imu"):
            T = getattr(sensors.mounts, name).pose
            mounts[name] = np.r_[T[:3, 3], Rotation.from_matrix(T[:3, :3]).as_quat()].tolist()
            rows = [
                [(stamp_ns(each) - start_ns) / 1e9, *readings(each)]
                for _, _, each in bag.messages([getattr(sensors.topics, name)])
            ]
            np.savetxt(folder / f"{name}.csv", rows, delimiter=",")
    lens = {
        "image_width": info.width,
        "image_height": info.height,
        "camera_matrix": info.k.tolist(),
        "distortion_coefficients": info.d.tolist(),
    }
    (folder / "camera.yaml").write_text(yaml.dump(lens))
    parameters = {"mounts": mounts, "self_calibration": {"enabled": False}}
    (folder / "rig.yaml").write_text(yaml.dump({"/**": {"ros__parameters": parameters}}))
    truth = np.genfromtxt(deck_recording / "truth.csv", delimiter=",", names=True)
    truth["t"] -= start_ns / 1e9
    np.savetxt(folder / "truth.csv", truth, delimiter=",", header=",".join(truth.dtype.names))
    return folder


def readings(message):
    if hasattr(message, "range"):
        return [message.range]
    return [*vector(message.angular_velocity), *vector(message.linear_acceleration)]


def test_a_video_alone_gives_the_attitude_and_no_distance(track, files):
    run = track(files / "deck.mp4", "--camera", files / "camera.yaml", truth=files / "truth.csv")
    assert run.score.attitude_deg.rms < 0.15
    assert "WARNING" not in run.said
    rows = np.genfromtxt(run.lines, delimiter=",", names=True)
    assert 0 <= rows["t"][0] < 1.5
    for name in ("distance_m", "closing_speed_m_s", "heave_m"):
        assert np.isnan(rows[name]).all()


def test_a_folder_of_images_is_scored_and_reported_without_a_distance(
    files, deck_recording, tmp_path
):
    flags = ["--camera", files / "camera.yaml", "--truth", deck_recording / "truth.csv"]
    arguments = ["track", files / "images", "--out", tmp_path, *flags]
    said = CliRunner().invoke(main, list(map(str, arguments))).output
    assert "\nAttitude" in said
    assert "nan" not in said
    assert "Errors against the truth" in (tmp_path / "report.html").read_text()


def test_tables_serve_a_video_as_topics_do_a_bag(track, files):
    flags = ["--camera", files / "camera.yaml", "--config", files / "rig.yaml"]
    for name in ("lidar", "crane_imu", "deck_imu"):
        flags += [f"--{name.replace('_', '-')}", files / f"{name}.csv"]
    run = track(files / "deck.mp4", *flags, truth=files / "truth.csv")
    run.assert_accurate()
    assert "WARNING" not in run.said


def test_what_a_video_lacks_is_named(track, files, deck_recording):
    assert "give the lens with --camera" in track(files / "deck.mp4").said
    lidar = ["--lidar", files / "lidar.csv"]
    assert (
        "mounts.lidar" in track(files / "deck.mp4", "--camera", files / "camera.yaml", *lidar).said
    )
    assert "put them on one clock" in track(deck_recording / "bag", *lidar).said


def test_a_slanting_scan_a_split_imu_and_mounts_on_tf_change_nothing(
    track, edited_bag, deck_recording
):
    with Bag(deck_recording / "bag") as bag:
        edges = read_frame_tree(bag).edges()
    quarter = np.eye(4)
    quarter[:3, :3] = Rotation.from_euler("z", 90, degrees=True).as_matrix()
    edges = [(a, b, T @ quarter if b == "lidar" else T) for a, b, T in edges]
    edges.append(("crane_imu", "accel", quarter))
    scan = {"angle_min": -np.pi / 2, "angle_max": -np.pi / 2, "range_min": 0.1, "range_max": 50.0}
    scan |= {"angle_increment": 0.0, "time_increment": 0.0, "scan_time": 0.01}

    def edit(records):
        for topic, arrival, item in records:
            if topic == "/crane/lidar":
                rays = {"ranges": np.float32([item.range]), "intensities": np.float32([])}
                item = message("sensor_msgs/LaserScan", header=item.header, **scan, **rays)
            elif topic == "/crane/imu":
                force = xyz(vector(item.linear_acceleration) @ quarter[:3, :3])
                apart = replace(item, angular_velocity=xyz([0, 0, 0]), linear_acceleration=force)
                apart.header = replace(item.header, frame_id="accel")
                yield "/crane/accel", arrival, apart
                item.linear_acceleration = xyz([0, 0, 0])
            elif topic == IMAGES:
                luffed = np.eye(4)
                luffed[2, 3] = arrival % 10**10 / 1e9
                links = [*edges, ("hull", edges[0][0], luffed), ("odom", "deck", np.eye(4))]
                yield "/tf", arrival, transforms_message(arrival, links)
            if topic != "/tf_static":
                yield topic, arrival, item

    run, plain = track(edited_bag(edit)), track()
    assert "WARNING" not in run.said
    rows, expected = (np.genfromtxt(each.lines[1:], delimiter=",") for each in (run, plain))
    np.testing.assert_allclose(rows[:, 1:8], expected[:, 1:8], atol=2e-4)


def test_a_body_frame_on_the_images_is_refused(track, edited_bag, deck_recording):
    with Bag(deck_recording / "bag") as bag:
        edges = read_frame_tree(bag).edges()
    T_optical_link = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])
    tree = transforms_message(1, [*edges, ("camera_optical", "eye", T_optical_link)])

    def edit(records):
        for topic, arrival, item in records:
            if topic in (IMAGES, INFO):
                item.header.frame_id = "eye"
            yield topic, arrival, tree if topic == "/tf_static" else item

    assert "frame 'eye' is not optical" in track(edited_bag(edit)).said


def test_a_k_for_another_size_is_refused(track, edited_bag):
    def edit(records):
        for record in list(records)[:300]:
            if record.topic == INFO:
                record.message.width, record.message.height = 320, 240
            elif record.topic == IMAGES:
                small = cv2.resize(decode_image(record.message), (320, 240))
                record.message.data = cv2.imencode(".png", small)[1].ravel()
            yield record

    run = track(edited_bag(edit))
    assert run.status == 1
    assert "K was made for another size" in run.said


@pytest.mark.parametrize(("frame", "shift"), [("left_optical", 0.1), ("right_optical", 0.0)])
def test_a_stereo_baseline_counts_where_the_frame_is_the_first_cameras(tmp_path, frame, shift):
    K = np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]])
    info = camera_info_message(1, frame, (640, 480), K, "plumb_bob", np.zeros(5))
    info.p[3] = -50
    with writing_bag(tmp_path / "bag") as bag:
        bag.write("/tf_static", 1, transforms_message(1, [(frame, "imu", np.eye(4))]))
        bag.write("/right/camera_info", 1, info)
        bag.write("/right/image_rect", 1, jpeg_message(1, frame, b"jpeg"))
        bag.write("/imu", 1, imu_message(1, "imu", [0, 0, 0.1], [0, 0, 9.8]))
    with Bag(tmp_path / "bag") as bag:
        pose = find_sensors(bag, MountSettings()).mounts.crane_imu.pose
    np.testing.assert_allclose(pose[:3, 3], [-shift, 0, 0])


def test_turned_images_and_unused_sensors_are_named_and_no_old_report_stays(
    track, edited_bag, tmp_path
):
    def edit(records):
        for record in list(records)[:1700]:
            if record.topic == IMAGES:
                turned = decode_image(record.message)[::-1, ::-1]
                record.message.data = cv2.imencode(".jpg", turned)[1].ravel()
            elif record.topic == "/crane/lidar":
                yield "/spare/lidar", *record[1:]
            yield record

    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "report.html").write_text("earlier")
    run = track(edited_bag(edit), "--lidar", "/crane/lidar")
    assert "half a turn from their frame" in run.said
    assert "/spare/lidar (Range) is not used." in run.said
    assert not (tmp_path / "out" / "report.html").exists()


def test_turned_images_are_named_where_the_accelerometer_has_a_frame_of_its_own(
    edited_bag, deck_recording
):
    with Bag(deck_recording / "bag") as bag:
        edges = read_frame_tree(bag).edges()
    T_gyro_accel = np.eye(4)
    T_gyro_accel[:3, :3] = Rotation.from_euler("xy", [90, 30], degrees=True).as_matrix()
    tree = transforms_message(1, [*edges, ("crane_imu", "accel", T_gyro_accel)])

    def edit(records):
        for topic, arrival, item in records:
            if topic == IMAGES:
                item.data = cv2.imencode(".jpg", decode_image(item)[::-1, ::-1])[1].ravel()
            elif topic == "/crane/imu":
                force = vector(item.linear_acceleration) @ T_gyro_accel[:3, :3]
                yield "/crane/accel", arrival, imu_message(stamp_ns(item), "accel", [0] * 3, force)
                item.linear_acceleration = xyz([0, 0, 0])
            yield topic, arrival, tree if topic == "/tf_static" else item

    with Bag(edited_bag(edit)) as bag:
        (line,) = turned_images(bag, find_sensors(bag, MountSettings()))
    assert "half a turn from their frame" in line


def test_a_field_of_view_and_columns_stand_in_for_a_lens_file_and_a_header(files, tmp_path):
    (tmp_path / "lidar.csv").write_text("1200,0\n1201,10\n1202,20\n")
    asked = Topics(lidar=str(tmp_path / "lidar.csv"))
    columns = columns_of([asked.lidar], ["range[cm],t[ms]"])
    with Dataset(files / "deck.mp4", asked, columns=columns) as video:
        lens = video.sensors(MountSettings(lidar=(0, 0, 0, 0, 0, 0, 1)), "both", None, 90).lens
        assert video.first(asked.lidar).range == 12
    assert (lens.guessed, lens.focal_px) == (True, pytest.approx(lens.width / 2))
