"""`ship-deck track`, on recordings as users bring them."""

import csv
from dataclasses import dataclass

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from ship_deck_estimation.cameras.images import decode_image
from ship_deck_estimation.cli.main import main
from ship_deck_estimation.recordings.bag_writer import message, quaternion
from ship_deck_estimation.recordings.deck_csv import read_deck_csv
from ship_deck_estimation.scoring import read_truth, score

IMAGES, INFO = "/crane/camera/image_raw/compressed", "/crane/camera/camera_info"
START_NS = 1_750_000_000 * 10**9


@dataclass
class Run:
    status: int
    said: str
    lines: list
    score: object


@pytest.fixture
def track(deck_recording, tmp_path, caplog):
    def run(bag=deck_recording / "bag", *flags, truth=deck_recording / "truth.csv"):
        caplog.clear()
        out = tmp_path / "out"
        result = CliRunner().invoke(
            main, ["track", *map(str, [bag, "--out", out, "--no-report", *flags])]
        )
        assert isinstance(result.exception, SystemExit | None), result.exception
        if result.exit_code:
            return Run(result.exit_code, result.output, [], None)
        scored = score(read_deck_csv(out / "deck.csv"), read_truth(truth))
        return Run(
            0, result.output + caplog.text, (out / "deck.csv").read_text().splitlines(), scored
        )

    return run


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


def assert_accurate(run, degrees=0.05, metres=0.008):
    assert run.score.attitude_deg.rms < degrees
    assert run.score.distance_m.rms < metres


def test_the_command_writes_the_table_and_a_report_that_loads_nothing(
    ship_deck, deck_recording, tmp_path
):
    result = ship_deck(
        "track", deck_recording / "bag", "--out", tmp_path, "--truth", deck_recording / "truth.csv"
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert "Crane IMU  /crane/imu" in result.stdout
    assert "Beyond 3 sigma" in result.stdout

    rows = list(csv.DictReader((tmp_path / "deck.csv").read_text().splitlines()))
    truth = np.loadtxt(deck_recording / "truth.csv", delimiter=",", skiprows=1)[600]
    row = next(row for row in rows if abs(float(row["t"]) - truth[0]) < 1e-4)
    R = Rotation.from_quat([float(row[name]) for name in ("qx", "qy", "qz", "qw")])
    assert np.degrees((R.inv() * Rotation.from_quat(truth[1:5])).magnitude()) < 0.08
    assert float(row["distance_m"]) == pytest.approx(truth[5], abs=0.015)
    assert (rows[0]["state"], row["state"], len(rows) > 650) == ("starting", "tracking", True)

    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == page.count('src="data:') > 5
    assert "http:" not in page
    assert "https:" not in page


def test_cutting_the_bag_short_changes_no_earlier_row(track, edited_bag):
    whole = track().lines
    cut = track(
        edited_bag(lambda records: (r for r in records if r.arrival_ns < START_NS + 4.123e9))
    ).lines
    assert len(cut) > 380
    assert cut == whole[: len(cut)]


def test_without_gyros_and_by_the_papers_method(track, deck_recording, request):
    assert_accurate(track(deck_recording / "bag", "--no-gyros"), 0.2, 0.03)
    paper = request.config.rootpath / "config" / "paper.yaml"
    assert_accurate(track(deck_recording / "bag", "--config", paper), 0.3, 0.04)


def test_mounts_come_from_the_config_file_where_there_is_no_tf(track, edited_bag, tmp_path):
    from ship_deck_estimation.simulation.deck import DeckSimulation
    from ship_deck_estimation.simulation.scenario import preset
    from ship_deck_estimation.simulation.trials import tracker_for

    mounts = tracker_for(DeckSimulation(preset("calm", 1, mounts="turned"))).mounts
    lines = ["/**:", "  ros__parameters:", "    mounts:"]
    for name in ("lidar", "crane_imu", "deck_imu"):
        T = getattr(mounts, name).pose
        lines.append(
            f"      {name}: {np.r_[T[:3, 3], Rotation.from_matrix(T[:3, :3]).as_quat()].tolist()}"
        )
    (tmp_path / "rig.yaml").write_text("\n".join(lines))
    assert_accurate(track(edited_bag(without("/tf_static")), "--config", tmp_path / "rig.yaml"))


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
    assert_accurate(
        track(
            edited_bag(
                lambda records: (r._replace(arrival_ns=r.arrival_ns + 10**14) for r in records)
            )
        )
    )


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
    assert_accurate(run)
    assert "Skipped 2 corrupt images" in run.said


@pytest.mark.parametrize(
    ("edit", "named", "degrees"),
    [
        (
            changing("/vessel/imu", scaled("angular_velocity", 57.3)),
            "/vessel/imu seems to be in deg/s",
            0.2,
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
    ],
    ids=["deg/s", "g", "zero stamps"],
)
def test_a_faulty_imu_is_named_and_tracking_goes_on(track, edited_bag, edit, named, degrees):
    run = track(edited_bag(edit))
    assert run.said.count(named) == 1
    assert_accurate(run, degrees, 0.03)


def test_a_looping_bag_starts_over(track, edited_bag):
    def twice(records):
        records = list(records)
        return records + [r._replace(arrival_ns=r.arrival_ns + 71 * 10**8) for r in records]

    run = track(edited_bag(twice))
    assert "started over" in run.said
    assert len(run.score.t) > 350
    assert_accurate(run)


def test_a_beam_that_misses_the_deck_is_named_and_no_row_is_usable(track, edited_bag):
    def skywards(mounts, _):
        mounts.transforms[2].transform.rotation = quaternion(
            Rotation.from_euler("y", -1.0).as_matrix()
        )

    run = track(edited_bag(changing("/tf_static", skywards)))
    assert "does not point at the deck" in run.said
    assert run.score is None
    assert {line.split(",")[8] for line in run.lines[1:]} == {"starting"}


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (without("/crane/lidar"), "no Range topic"),
        (without(IMAGES), "no Image or CompressedImage topic"),
        (without(INFO), "no CameraInfo topic"),
        (without("/tf_static"), "mount of 'lidar'"),
        (changing(INFO, lambda info, _: setattr(info, "k", np.zeros(9))), "uncalibrated"),
        (changing(INFO, lambda info, _: setattr(info, "width", 960)), "480x360 but"),
        (
            changing(
                "/vessel/imu",
                lambda imu, _: setattr(imu.header.stamp, "sec", imu.header.stamp.sec + 37),
            ),
            "37.0 s ahead",
        ),
    ],
    ids=["lidar", "images", "camera info", "mounts", "lens", "size", "clock"],
)
def test_a_refusal_is_one_line_and_spares_earlier_results(track, edited_bag, tmp_path, edit, named):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "deck.csv").write_text("earlier")
    run = track(edited_bag(edit))
    assert run.status == 1
    assert named in run.said.splitlines()[-1]
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["earlier"]


@pytest.mark.parametrize("flag", [None, "--config", "--mounts", "--truth"])
def test_a_missing_file_is_one_line_on_stderr(ship_deck, deck_recording, tmp_path, flag):
    arguments = [deck_recording / "bag", flag] if flag else []
    result = ship_deck("track", *arguments, tmp_path / "absent", "--out", tmp_path / "out")
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "absent" in result.stderr
    assert not (tmp_path / "out").exists()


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


@pytest.mark.parametrize(
    ("name", "degrees", "metres"), [("calm", 0.04, 0.006), ("rough", 0.08, 0.02)]
)
def test_recordings_from_another_renderer(track, shared_data, name, degrees, metres):
    folder = shared_data / f"deck_{name}"
    run = track(folder / "bag", truth=folder / "truth.csv")
    assert_accurate(run, degrees, metres)
    assert (run.score.attitude_deg.worst < 0.4, run.score.distance_m.worst < 0.12) == (True, True)
    for errors in (run.score.attitude_deg, run.score.distance_m):
        assert errors.beyond_three_sigma < 0.05
        assert errors.rms_sigma < 3 * errors.rms


def test_a_frozen_camera_is_named_and_the_gyros_carry_on(track, edited_bag):
    pictures = []

    def freeze(image, _):
        pictures.append(image.data)
        image.data = pictures[min(len(pictures), 50) - 1]

    run = track(edited_bag(changing(IMAGES, freeze)))
    assert "repeats one picture" in run.said
    assert run.lines[-1].split(",")[8] == "coasting"
    assert_accurate(run, 0.15, 0.02)


def test_one_stamp_from_the_future_does_no_harm(track, edited_bag):
    def leap(imu, index):
        if 1000 <= index < 1004 and imu.header.stamp.nanosec < 4e8:
            imu.header.stamp.nanosec += 6 * 10**8
            leapt.append(index)

    leapt = []
    run = track(edited_bag(changing("/crane/imu", leap)))
    assert len(leapt) == 1
    assert_accurate(run)
