"""`ship-deck track`, on sound recordings."""

import csv

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from ship_deck_estimation.cli.main import main
from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.replay import Replay
from ship_deck_estimation.evaluation.run_log import RunLog
from ship_deck_estimation.evaluation.trials import tracker_for
from ship_deck_estimation.io.bags.deck_sensors import find_sensors
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_recording import write_recording
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.tracker_settings import TrackerSettings

START_NS = 1_750_000_000 * 10**9

pytestmark = pytest.mark.slow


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
    # The beam's prior alone, 1° at 12 m and 30°, is a sigma of 12 cm.
    assert abs(float(row["distance_m"]) - truth[5]) < 2 * float(row["sigma_m"]) < 0.24
    assert (rows[0]["state"], row["state"], len(rows) > 550) == ("starting", "tracking", True)

    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == page.count('src="data:') > 5
    assert "http:" not in page
    assert "https:" not in page


def test_cutting_the_bag_short_changes_no_earlier_row(track, edited_bag):
    whole = track(learn=True).lines
    cut = track(
        edited_bag(lambda records: (r for r in records if r.arrival_ns < START_NS + 5.123e9)),
        learn=True,
    ).lines
    assert len(cut) > 400
    assert cut == whole[: len(cut)]


def test_without_gyros_and_by_the_papers_method(track, deck_recording, request):
    track(deck_recording / "bag", "--no-gyros").assert_accurate(0.2, 0.03)
    paper = request.config.rootpath / "config" / "paper.yaml"
    track(deck_recording / "bag", "--config", paper).assert_accurate(0.3, 0.04)


def test_mounts_come_from_the_config_file_where_there_is_no_tf(track, edited_bag, tmp_path):
    mounts = tracker_for(DeckSimulation(preset("calm", 1, mounts="turned"))).mounts
    lines = ["/**:", "  ros__parameters:", "    self_calibration.enabled: false", "    mounts:"]
    for name in ("lidar", "crane_imu", "deck_imu"):
        T = getattr(mounts, name).pose
        lines.append(
            f"      {name}: {np.r_[T[:3, 3], Rotation.from_matrix(T[:3, :3]).as_quat()].tolist()}"
        )
    (tmp_path / "rig.yaml").write_text("\n".join(lines))
    bag = edited_bag(lambda records: (each for each in records if each.topic != "/tf_static"))
    track(bag, "--config", tmp_path / "rig.yaml").assert_accurate()


@pytest.mark.parametrize("flag", [None, "--config", "--mounts", "--truth"])
def test_a_missing_file_is_one_line_on_stderr(deck_recording, tmp_path, flag):
    arguments = [deck_recording / "bag", flag] if flag else []
    arguments = ["track", *arguments, tmp_path / "absent", "--out", tmp_path / "out"]
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 1
    assert result.stderr.count("\n") == 1
    assert "absent" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "degrees", "metres"), [("calm", 0.04, 0.006), ("rough", 0.08, 0.02)]
)
def test_recordings_from_another_renderer(track, shared_data, name, degrees, metres):
    folder = shared_data / f"deck_{name}"
    run = track(folder / "bag", truth=folder / "truth.csv")
    run.assert_accurate(degrees, metres)
    assert (run.score.attitude_deg.worst < 0.4, run.score.distance_m.worst < 0.12) == (True, True)
    for errors in (run.score.attitude_deg, run.score.distance_m):
        assert errors.beyond_three_sigma < 0.05
    assert run.score.attitude_deg.rms_sigma < 0.15
    assert run.score.distance_m.rms_sigma < 0.05


def test_most_of_a_fast_cameras_images_are_passed_over_while_gyros_bridge_them(tmp_path):
    small = {"width": 320, "height": 240, "image_hz": 30}
    write_recording(preset("calm", 1, duration_s=5, **small), tmp_path)
    searched = []
    for gyros in (True, False):
        log, settings = RunLog(), TrackerSettings()
        with Bag(tmp_path / "bag") as bag:
            sensors = find_sensors(bag, settings.mounts, imus="both" if gyros else "none")
            *_, (_, last) = Replay(bag, sensors, settings, log)
        assert last.attitude.state is State.TRACKING
        searched.append(log.images)
    assert searched[0] < 100 < searched[1]
