"""`ship-deck track`, on recordings as users bring them."""

from itertools import count

import numpy as np
import pytest
from click.testing import CliRunner
from many_rays import depth_image, lidar_cloud
from scipy.spatial.transform import Rotation

from ship_deck_estimation.cli.main import main
from ship_deck_estimation.io.bags.bag_writer import message, quaternion
from ship_deck_estimation.io.files.calibration_file import (
    Calibration,
    SensorCalibration,
    write_calibration,
)
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.images import decode_image
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

IMAGES, INFO = "/crane/camera/image_raw/compressed", "/crane/camera/camera_info"
START_NS = 1_750_000_000 * 10**9

pytestmark = pytest.mark.slow


def changing(topic, change):
    """An edit that changes one topic's messages in place."""

    def edit(records):
        for index, record in enumerate(records):
            if record.topic == topic:
                change(record.message, index)
            yield record

    return edit


def without(*topics):
    return lambda records: (record for record in records if record.topic not in topics)


def scaled(field, factor):
    def change(imu, _):
        vector = getattr(imu, field)
        vector.x, vector.y, vector.z = factor * vector.x, factor * vector.y, factor * vector.z

    return change


def test_raw_images_with_one_camera_info_give_the_same_rows(track, edited_bag):
    def edit(records):
        sent = False
        for topic, arrival, item in records:
            if topic == IMAGES:
                rows = np.pad(decode_image(item), ((0, 0), (0, 8)))
                layout = {
                    "height": 360,
                    "width": 480,
                    "encoding": "mono8",
                    "is_bigendian": 0,
                    "step": 488,
                }
                yield (
                    "/eye/pixels",
                    arrival,
                    message("sensor_msgs/Image", header=item.header, data=rows.ravel(), **layout),
                )
            elif topic != INFO:
                yield topic, arrival, item
            elif not sent and arrival > START_NS + 2e9:
                sent, item.header.stamp.sec = True, 5
                yield "/lens", arrival, item

    assert track(edited_bag(edit)).lines == track().lines


def test_a_recorder_on_another_clock_changes_nothing_that_matters(track, edited_bag):
    track(
        edited_bag(lambda records: (r._replace(arrival_ns=r.arrival_ns + 10**14) for r in records))
    ).assert_accurate()


def test_bad_samples_are_skipped_and_corrupt_frames_counted(track, edited_bag):
    def edit(records):
        for index, record in enumerate(records):
            item = record.message
            if record.topic == "/crane/lidar" and index % 5 == 0:
                item.range = [0.0, 655.35, np.inf, -np.inf, np.nan, 3.0, 30.0][index % 7]
            elif record.topic.endswith("imu"):
                item.angular_velocity_covariance = np.r_[-1.0, np.zeros(8)]
                if index % 50 == 0:
                    item.angular_velocity.x = item.linear_acceleration.z = np.nan
                yield record
            elif record.topic == IMAGES and 3e9 < record.arrival_ns - START_NS < 3.2e9:
                item.data = item.data[:2000]
            yield record

    run = track(edited_bag(edit))
    run.assert_accurate()
    assert "Skipped 2 corrupt images" in run.said


@pytest.mark.parametrize(
    ("edit", "named", "degrees"),
    [
        (
            changing("/vessel/imu", scaled("angular_velocity", 57.3)),
            "/vessel/imu seems to be in deg/s, and is converted",
            0.05,
        ),
        (
            changing("/crane/imu", scaled("linear_acceleration", 1 / 9.81)),
            "/crane/imu seems to be in g",
            0.05,
        ),
        (
            changing("/crane/imu", lambda imu, _: vars(imu.header.stamp).update(sec=0, nanosec=0)),
            "/crane/imu are zero",
            0.05,
        ),
        (
            changing("/crane/imu", scaled("linear_acceleration", -1)),
            "crane's IMU does not measure gravity correctly",
            0.2,
        ),
    ],
    ids=["deg/s", "g", "zero stamps", "reversed"],
)
def test_a_faulty_imu_is_named_and_tracking_goes_on(track, edited_bag, edit, named, degrees):
    run = track(edited_bag(edit))
    assert run.said.count(named) == 1
    run.assert_accurate(degrees, 0.03)


def test_a_looping_bag_starts_over(track, edited_bag):
    def twice(records):
        records = list(records)
        return records + [r._replace(arrival_ns=r.arrival_ns + 71 * 10**8) for r in records]

    run = track(edited_bag(twice))
    assert "started over" in run.said
    (restart,) = np.flatnonzero(np.diff(run.score.t) < 0)
    assert min(restart, len(run.score.t) - restart) > 90
    run.assert_accurate()


def test_a_beam_that_misses_the_deck_is_named_and_the_accelerometers_give_the_metres(
    track, edited_bag
):
    def skywards(mounts, _):
        mounts.transforms[2].transform.rotation = quaternion(
            Rotation.from_euler("y", -1.0).as_matrix()
        )

    run = track(edited_bag(changing("/tf_static", skywards)))
    assert "does not point at the deck" in run.said
    states = {line.split(",")[8] for line in run.lines[1:]}
    assert "coasting" in states
    assert "tracking" not in states
    assert run.score.distance_m.beyond_three_sigma == 0


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (without(IMAGES), "no Image or CompressedImage topic"),
        (without(INFO), "no CameraInfo topic"),
        (without("/tf_static"), "mount of 'lidar'"),
        (changing(INFO, lambda info, _: setattr(info, "k", np.zeros(9))), "uncalibrated"),
        (changing(INFO, lambda info, _: setattr(info, "width", 512)), "480x360 but"),
        (
            changing(
                "/vessel/imu",
                lambda imu, _: setattr(imu.header.stamp, "sec", imu.header.stamp.sec + 37),
            ),
            "37.0 s ahead",
        ),
    ],
    ids=["images", "camera info", "mounts", "lens", "size", "clock"],
)
def test_a_refusal_is_one_line_and_spares_earlier_results(track, edited_bag, tmp_path, edit, named):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "deck.csv").write_text("earlier")
    run = track(edited_bag(edit))
    assert run.status == 1
    assert named in run.said.splitlines()[-1]
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["earlier"]


def test_a_camera_info_that_changes_later_is_read_again(track, edited_bag):
    def edit(records):
        for record in records:
            if record.topic == INFO and record.arrival_ns > START_NS + 1e9:
                record.message.k = np.zeros(9)
            if record.arrival_ns < START_NS + 2e9:
                yield record

    assert track(edited_bag(edit)).said.count("A later CameraInfo was left out") == 1


def test_names_stay_text_in_the_report(edited_bag, tmp_path):
    def edit(records):
        for record in records:
            if record.topic == "/tf_static":
                record.message.transforms[2].child_frame_id = "<script>../x"
            elif record.topic == "/crane/lidar":
                record.message.header.frame_id = "<script>../x"
            if record.arrival_ns < START_NS + 2e9:
                yield record

    CliRunner().invoke(main, ["track", str(edited_bag(edit)), "--out", str(tmp_path / "out")])
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;script&gt;../x" in page
    assert "<script>" not in page


def test_a_frozen_camera_is_named_and_the_gyros_carry_on(track, edited_bag):
    pictures = []

    def freeze(image, _):
        pictures.append(image.data)
        image.data = pictures[min(len(pictures), 50) - 1]

    run = track(edited_bag(changing(IMAGES, freeze)))
    assert "repeats one picture" in run.said
    assert run.lines[-1].split(",")[8] == "coasting"
    run.assert_accurate(0.15, 0.02)


def test_one_stamp_from_the_future_does_no_harm(track, edited_bag):
    def leap(imu, index):
        if 1000 <= index < 1004 and imu.header.stamp.nanosec < 4e8:
            imu.header.stamp.nanosec += 6 * 10**8
            leapt.append(index)

    leapt = []
    run = track(edited_bag(changing("/crane/imu", leap)))
    assert len(leapt) == 1
    run.assert_accurate()


def test_a_clock_that_is_an_hour_off_serves_once_it_is_calibrated(track, edited_bag, tmp_path):
    def set_back(imu, _):
        imu.header.stamp.sec -= 3600

    unknown = ("x", "y", "z", "roll", "pitch", "yaw")
    clock = SensorCalibration(np.eye(4), 3600.0, undetermined=unknown, parent="deck")
    write_calibration(tmp_path / "rig.yaml", Calibration("camera_optical", {"deck_imu": clock}))
    run = track(edited_bag(changing("/vessel/imu", set_back)), "--mounts", tmp_path / "rig.yaml")
    run.assert_accurate()
    assert "WARNING" not in run.said
    assert run.lines[-1].split(",")[12] == "1"  # The bow is known, so the gyro was used.


@pytest.mark.parametrize("kind", ["cloud", "depth"])
def test_a_cloud_or_a_depth_image_at_10_hz_serves_as_the_lidar(track, edited_bag, kind):
    simulation = DeckSimulation(preset("calm", 1, width=480, height=360, mounts="turned"))
    sense = {"cloud": lidar_cloud, "depth": depth_image}[kind]

    def edit(records):
        beams = count()
        for topic, arrival, item in records:
            if topic != "/crane/lidar":
                yield topic, arrival, item
            elif next(beams) % 10 == 0:
                t = (stamp_ns(item) - START_NS) / 1e9
                yield f"/crane/{kind}", arrival, sense(simulation, t, stamp_ns(item))

    run = track(edited_bag(edit))
    assert f"/crane/{kind}" in run.said
    assert run.score.distance_m.rms < 0.02
