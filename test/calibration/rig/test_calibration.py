"""From rendered images to mounts, in small pictures: the errors allowed are in proportion."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest

from calibration_nodes.odometry.sources import SampleStream
from calibration_nodes.rig import stretches
from calibration_nodes.rig.calibration import calibrate_cameras, calibrate_dataset
from calibration_nodes.rig.dataset import read_dataset
from calibration_nodes.rig.options import CameraOptions
from calibration_nodes.rig.ties import TieSearch
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage
from calibration_nodes.simulation.harbour_recording import short_trip, write_harbour_bag
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.images import encode_jpeg
from ship_deck_estimation.io.trajectories.files import read_trajectory

TRIP = replace(short_trip(), width=320)
FLAT = Voyage(20.0, turn_rate_deg_s=19.0, roll_deg=0, pitch_deg=0, heave_m=0)


def dataset_of(bag, **options):
    with Bag(bag) as opened:
        return read_dataset(opened, CameraOptions(**options), lambda text: None)


def simulated(folder, trip):
    truth = write_harbour_bag(trip, folder / "bag")
    return dataset_of(folder / "bag", cache=folder / "tracks"), truth, folder


@pytest.fixture(scope="module")
def fisheyes(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("fisheyes"), TRIP)


@pytest.fixture(scope="module")
def narrow_on_flat_water(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("flat"), replace(TRIP, voyage=FLAT, fisheye=False))


def errors(calibration, truth):
    """(cameras, 7) metres, degrees and seconds, in the calibration's own reference."""
    reference, rows = truth.sensors.get(calibration.reference), []
    for name, found in calibration.sensors.items():
        pose, offset_s = truth.sensors[name].pose, truth.sensors[name].time_offset_s
        if reference:
            pose, offset_s = se3.inverse(reference.pose) @ pose, offset_s - reference.time_offset_s
        turn_deg = np.degrees(so3.log(found.pose[:3, :3] @ pose[:3, :3].T))
        rows.append([*(found.pose - pose)[:3, 3], *turn_deg, found.time_offset_s - offset_s])
    return np.array(rows)


def assert_right(calibration, truth, metres=0.05, degrees=0.06, seconds=0.002):
    wrong = np.abs(errors(calibration, truth))
    assert (wrong < np.repeat([metres, degrees, seconds], [3, 3, 1])).all(), wrong
    sigmas = [
        [*each.sigma_translation_m, *each.sigma_rotation_deg, each.sigma_time_offset_s]
        for each in calibration.sensors.values()
    ]
    assert (wrong <= 4 * np.array(sigmas) + 1e-6).all(), wrong / sigmas
    assert not any(each.undetermined for each in calibration.sensors.values())


def pair(dataset, *sides):
    """Only these two cameras, which is quicker."""
    others = [name for name in dataset.names if name.removesuffix("_optical") not in sides]
    return replace(dataset.without(dict.fromkeys(others, "")), failures={})


def from_images_alone(dataset, truth):
    bow, stern = (truth.sensors[name].pose[:3, 3] for name in ("front_optical", "back_optical"))
    baseline = "front_optical", "back_optical", float(np.linalg.norm(bow - stern))
    options = replace(dataset.options, baseline=baseline)
    return replace(dataset, odometry=None, gyro=None, options=options)


def test_the_command_finds_the_rig_from_cached_tracks_and_reports_it(fisheyes, rig_calib):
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
    assert_right(between, truth, metres=0.03)
    assert rig_calib("export", folder / "calibration.yaml", "--out", folder).returncode == 0
    assert (folder / "camchain.yaml").read_text().count("distortion_model: equidistant") == 4
    report = (folder / "report.html").read_text()
    assert report.count("data:image/jpeg") == 5
    assert all(title in report for title in ("Around the boat", "Reprojection errors", "The map"))


def test_a_baseline_stands_in_for_odometry_and_gyro(fisheyes):
    fit = calibrate_dataset(from_images_alone(*fisheyes[:2]))
    assert fit.calibration.reference == "back_optical"
    assert_right(fit.calibration, fisheyes[1], metres=0.03)


def test_with_neither_the_result_is_said_to_be_up_to_scale(fisheyes):
    fit = calibrate_dataset(replace(pair(fisheyes[0], "back", "front"), odometry=None))
    front = fit.calibration.sensors["front_optical"]
    assert any("up to scale" in warning for warning in fit.warnings)
    assert front.undetermined == ("x", "y", "z", "scale")
    assert np.linalg.norm(front.pose[:3, 3]) == pytest.approx(1)
    assert np.abs(errors(fit.calibration, fisheyes[1])[:, 3:6]).max() < 0.06


def test_drifting_odometry_widens_the_sigmas_and_leaves_the_cameras_tied(fisheyes):
    dataset, truth, _ = fisheyes
    log = SimulatedSensor(
        "base_link", noise_m=0.002, noise_deg=0.005, drift_m=0.005, drift_deg=0.03
    )
    odometry = replace(log.trajectory(TRIP.voyage, np.random.default_rng(0)), epoch_s=0)
    gyro = replace(dataset.gyro, rates=np.degrees(dataset.gyro.rates) * (1, 1, -1))
    fit = calibrate_dataset(replace(pair(dataset, "back", "left"), odometry=odometry, gyro=gyro))
    assert_right(fit.calibration, truth, metres=0.3, degrees=0.4, seconds=0.01)
    assert np.ptp(errors(fit.calibration, truth)[:, 2]) < 0.03
    assert "deg/s" in fit.warnings[0]
    assert "left-handed" in fit.warnings[1]


def test_on_flat_water_only_the_common_height_is_undetermined(narrow_on_flat_water):
    dataset, truth, _ = narrow_on_flat_water
    calibration = calibrate_dataset(dataset).calibration
    wrong = errors(calibration, truth)
    assert all(each.undetermined == ("z",) for each in calibration.sensors.values())
    assert np.abs(wrong[:, :2]).max() < 0.03
    assert np.abs(wrong[:, 3:6]).max() < 0.06
    assert np.ptp(wrong[:, 2]) < 0.03


def test_one_measured_height_gives_all_the_others(narrow_on_flat_water):
    dataset, truth, _ = narrow_on_flat_water
    taped = truth.sensors["left_optical"].pose[:3, 3] + (0.3, 0.3, 0)
    options = replace(dataset.options, priors_m={"left_optical": taped})
    dataset = replace(pair(dataset, "front", "left"), options=options)
    calibration = calibrate_dataset(dataset).calibration
    assert np.abs(errors(calibration, truth)[:, :3]).max() < 0.03
    assert calibration.sensors["front_optical"].undetermined == ()


def test_views_that_never_overlap_need_neither_odometry_nor_roll(narrow_on_flat_water):
    fit = calibrate_dataset(from_images_alone(*narrow_on_flat_water[:2]))
    assert_right(fit.calibration, narrow_on_flat_water[1])


def test_a_straight_run_is_undetermined_and_without_odometry_refused(tmp_path):
    straight = replace(FLAT, duration_s=8.0, turn_rate_deg_s=0.0)
    trip = replace(TRIP, voyage=straight, cameras=("front", "back"), gyro=False)
    dataset, truth, _ = simulated(tmp_path, trip)
    for sensor in calibrate_dataset(dataset).calibration.sensors.values():
        assert {"x", "y", "z", "roll"} <= set(sensor.undetermined)
    with pytest.raises(InputError, match="figures of eight"):
        calibrate_dataset(from_images_alone(dataset, truth))


def test_cameras_that_fail_are_named_and_the_others_solved(fisheyes, tmp_path, monkeypatch):
    """One is dark and one has the wrong lens. A third has a bad image, and a clock an hour out."""
    _, truth, folder = fisheyes
    dark = encode_jpeg(np.zeros((240, 320), np.uint8))
    with Bag(folder / "bag") as source, bag_writer.writing_bag(tmp_path / "bag") as bag:
        for index, (topic, arrival_ns, message) in enumerate(source.messages(source.topics)):
            if topic.startswith("/left/image"):
                message = bag_writer.jpeg_message(stamp_ns(message), "left_optical", dark)
            elif topic == "/right/camera_info":
                message.width = 640
            elif topic.startswith("/front/image"):
                jpeg = message.data.tobytes()[: 500 if 1500 < index < 1540 else None]
                message = bag_writer.jpeg_message(
                    stamp_ns(message) - 3600 * 10**9, "front_optical", jpeg
                )
            bag.write(topic, arrival_ns, message)
    monkeypatch.setattr(stretches, "_LONGEST_S", 11.0)
    fit = calibrate_cameras(tmp_path / "bag")
    assert "no trajectory" in fit.failures["left_optical"]
    assert "320x240 but its calibration is for 640x240" in fit.failures["right_optical"]
    assert any("front_optical" in line and "corrupt" in line for line in fit.warnings)
    assert len(fit.rig.scenes) == 2
    front = fit.calibration.sensors["front_optical"]
    sensors = {
        **fit.calibration.sensors,
        "front_optical": replace(front, time_offset_s=front.time_offset_s - 3600),
    }
    assert_right(replace(fit.calibration, sensors=sensors), truth, metres=0.08, degrees=0.1)


def test_a_wrong_lens_is_refined_and_if_held_left_out(fisheyes):
    dataset, truth = pair(fisheyes[0], "back", "left"), fisheyes[1]
    first, *others = dataset.sources
    lens = replace(first.camera.lens, distortion=(-0.06, 0.0, 0.0, 0.0))
    dataset = replace(
        dataset, sources=[replace(first, camera=replace(first.camera, lens=lens)), *others]
    )
    fit = calibrate_dataset(dataset)
    assert_right(fit.calibration, truth)
    assert "The calibration of back_optical did not fit" in fit.warnings[0]
    pixels = np.array([[20.0, 120.0], [160.0, 20.0], [250.0, 60.0]])
    refined = fit.rig.optics.cameras[0].pixels(first.camera.rays(pixels))
    np.testing.assert_allclose(refined, pixels, atol=0.15)
    held = calibrate_dataset(replace(dataset, options=replace(dataset.options, hold_lenses=True)))
    assert "lens" in held.failures["back_optical"]


def test_descriptors_tie_cameras_that_are_too_far_off_for_patches(fisheyes):
    fit = calibrate_dataset(pair(fisheyes[0], "back", "left"))
    scene, poses = fit.rig.scenes[0], fit.rig.mounts.poses.copy()
    poses[1, :3, :3] = so3.exp(np.radians([0, 0, 8])) @ poses[1, :3, :3]
    rig = replace(
        fit.rig, mounts=replace(fit.rig.mounts, poses=poses), scenes=[scene.keep(~scene.matched)]
    )
    search = TieSearch(fit.dataset, rig)
    found = search.matched(rig, np.diag(np.tile([1, 1, 1, 0.15, 0.15, 0.15, 0], 2) ** 2.0)).scenes[
        0
    ]
    across = found.observers != found.owners[found.observations.landmarks]
    errors_px = np.hypot(*found.errors(fit.rig.mounts)[across].T)
    assert search.described
    assert len(errors_px) > 40
    assert np.median(errors_px) < 1.5  # The adjustment needs most of them to be right.


def test_videos_with_only_a_field_of_view_are_calibrated(fisheyes, rig_calib, tmp_path):
    """One is a file and one a folder. The vessel's poses are in a bag, on another clock."""
    dataset, truth, folder = fisheyes
    back, _, left, _ = (list(SampleStream(s, dataset.stretches[0].span)) for s in dataset.sources)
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
    assert_right(replace(calibration, sensors=sensors), truth, metres=0.08, degrees=0.1)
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
    wrong = np.abs(errors(read_calibration(tmp_path / "calibration.yaml"), truth))
    assert wrong[0, :2].max() < 0.15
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


def test_real_stereo_images_agree_with_the_sets_calibration(shared_data):
    folder = shared_data / "euroc_stereo"
    sensors = calibrate_cameras(folder / "bag").calibration.sensors
    true = {
        name: se3.from_parts(
            so3.from_quaternion_xyzw(v["quaternion_xyzw"]), np.array(v["translation"])
        )
        for name, v in json.loads((folder / "truth.json").read_text())["sensors"].items()
    }
    left, right = (se3.inverse(true[name]) @ sensors[name].pose for name in ("cam0", "cam1"))
    between = (
        se3.inverse(true["cam1"])
        @ true["cam0"]
        @ se3.inverse(sensors["cam0"].pose)
        @ sensors["cam1"].pose
    )
    for error, degrees, metres in ((left, 1, 0.04), (right, 1, 0.04), (between, 0.15, 0.01)):
        assert np.degrees(so3.angle(error[:3, :3])) < degrees
        assert np.linalg.norm(error[:3, 3]) < metres
