"""From rendered images to mounts."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from calibration_errors import pose_error, rig_errors_and_sigmas

from calibration_nodes.results.camera_results import in_camera, write_camera_results
from calibration_nodes.results.kalibr import camchain
from calibration_nodes.rig import stretches
from calibration_nodes.rig.calibration import calibrate_cameras, calibrate_dataset
from calibration_nodes.rig.ties import TieSearch
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage
from calibration_nodes.simulation.harbour_recording import short_trip
from ship_deck_estimation.cameras.rectification import rectified_lens
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.calibration_file import SensorCalibration
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.images import encode_jpeg

pytestmark = pytest.mark.slow

FLAT = Voyage(20.0, turn_rate_deg_s=19.0, roll_deg=0, pitch_deg=0, heave_m=0)


@pytest.fixture(scope="module")
def narrow_on_flat_water(rendered):
    return rendered(voyage=FLAT, fisheye=False, cameras=("front", "left"))


def errors(calibration, truth):
    """(cameras, 7) in cm, degrees and ms."""
    cameras = {name: each for name, each in truth.items() if name.endswith("_optical")}
    return rig_errors_and_sigmas(calibration, cameras)[0]


def pair(dataset, *sides):
    """Only these two cameras, which is quicker."""
    others = [name for name in dataset.names if name.removesuffix("_optical") not in sides]
    return replace(dataset.without(dict.fromkeys(others, "")), failures={})


def from_images_alone(dataset, truth):
    first, second = dataset.names[:2]
    baseline = first, second, float(np.linalg.norm((truth[first].pose - truth[second].pose)[:3, 3]))
    options = replace(dataset.options, baseline=baseline)
    return replace(dataset, odometry=None, imu=None, options=options)


def test_a_baseline_stands_in_for_odometry_and_gyro(fisheyes, assert_right):
    fit = calibrate_dataset(from_images_alone(*fisheyes[:2]))
    assert fit.calibration.reference == "back_optical"
    assert_right(fit.calibration, fisheyes[1], cm=3)


def test_with_neither_the_result_is_said_to_be_up_to_scale(fisheyes):
    fit = calibrate_dataset(replace(pair(fisheyes[0], "back", "front"), odometry=None, imu=None))
    front = fit.calibration.sensors["front_optical"]
    assert any("up to scale" in warning for warning in fit.warnings)
    assert front.undetermined == ("x", "y", "z", "scale")
    assert np.linalg.norm(front.pose[:3, 3]) == pytest.approx(1)
    assert np.abs(errors(fit.calibration, fisheyes[1])[:, 3:6]).max() < 0.06


def test_drifting_odometry_widens_the_sigmas_and_leaves_the_cameras_tied(fisheyes, assert_right):
    dataset, truth, _ = fisheyes
    log = SimulatedSensor(
        "base_link", noise_m=0.002, noise_deg=0.005, drift_m=0.005, drift_deg=0.03
    )
    odometry = replace(log.trajectory(short_trip().voyage, np.random.default_rng(0)), epoch_s=0)
    gyro = replace(dataset.imu.gyro, rates=np.degrees(dataset.imu.gyro.rates) * (1, 1, -1))
    imu = replace(dataset.imu, gyro=gyro)
    fit = calibrate_dataset(replace(pair(dataset, "back", "left"), odometry=odometry, imu=imu))
    assert_right(fit.calibration, truth, cm=30, degrees=0.4, ms=10)
    assert np.ptp(errors(fit.calibration, truth)[:, 2]) < 3
    assert "deg/s" in fit.warnings[0]
    assert "left-handed" in fit.warnings[1]


def test_on_flat_water_only_the_common_height_is_undetermined(narrow_on_flat_water):
    dataset, truth, _ = narrow_on_flat_water
    calibration = calibrate_dataset(dataset).calibration
    wrong = errors(calibration, truth)
    assert all(each.undetermined == ("z",) for each in calibration.sensors.values())
    imu_errors, sigmas = rig_errors_and_sigmas(calibration, truth)[:, -1, :6]
    assert (np.abs(imu_errors) < 3 * sigmas).all()
    assert np.abs(wrong[:, :2]).max() < 3
    assert np.abs(wrong[:, 3:6]).max() < 0.06
    assert np.ptp(wrong[:, 2]) < 3


def test_one_measured_height_gives_all_the_others(narrow_on_flat_water):
    dataset, truth, _ = narrow_on_flat_water
    taped = truth["left_optical"].pose[:3, 3] + (0.3, 0.3, 0)
    options = replace(dataset.options, priors_m={"left_optical": taped})
    calibration = calibrate_dataset(replace(dataset, options=options)).calibration
    assert np.abs(errors(calibration, truth)[:, :3]).max() < 3
    assert calibration.sensors["front_optical"].undetermined == ()


def test_views_that_never_overlap_need_neither_odometry_nor_roll(
    narrow_on_flat_water, assert_right
):
    fit = calibrate_dataset(from_images_alone(*narrow_on_flat_water[:2]))
    assert_right(fit.calibration, narrow_on_flat_water[1])


def test_a_straight_run_is_undetermined_and_without_odometry_refused(rendered):
    straight = replace(FLAT, duration_s=8.0, turn_rate_deg_s=0.0)
    dataset, truth, _ = rendered(voyage=straight, cameras=("front", "back"), gyro=False)
    for sensor in calibrate_dataset(dataset).calibration.sensors.values():
        assert {"x", "y", "z", "roll"} <= set(sensor.undetermined)
    with pytest.raises(InputError, match="figures of eight"):
        calibrate_dataset(from_images_alone(dataset, truth))


def test_cameras_that_fail_are_reported_and_the_others_solved(
    fisheyes, tmp_path, monkeypatch, assert_right
):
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
    fit = calibrate_cameras(str(tmp_path / "bag"), stretches=2)
    assert "no trajectory" in fit.failures["left_optical"]
    assert "320x240 but its calibration is for 640x240" in fit.failures["right_optical"]
    assert any("front_optical" in line and "corrupt" in line for line in fit.warnings)
    assert len(fit.rig.scenes) == 2
    front = fit.calibration.sensors["front_optical"]
    sensors = {
        **fit.calibration.sensors,
        "front_optical": replace(front, time_offset_s=front.time_offset_s - 3600),
    }
    assert_right(replace(fit.calibration, sensors=sensors), truth, cm=8, degrees=0.1)


def test_a_wrong_lens_is_refined_and_if_held_left_out(fisheyes, assert_right):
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
    fit = calibrate_dataset(replace(pair(fisheyes[0], "back", "left"), imu=None))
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


def test_rectified_images_give_the_cameras_own_frame(fisheyes, assert_right, tmp_path):
    """The images' axes are 1° off the camera's, and the lens is 1% off."""
    dataset, truth = pair(fisheyes[0], "back", "left"), dict(fisheyes[1])
    T_rectified_camera = se3.from_parts(so3.exp(np.radians([0.3, 0.9, -0.3])), np.zeros(3))
    (source, other), (tracks, others) = dataset.sources, dataset.stretches[0].tracks
    lens = replace(
        source.camera.lens, fx=1.01 * source.camera.lens.fx, fy=1.01 * source.camera.lens.fy
    )
    camera = replace(source.camera, lens=rectified_lens(lens, T_rectified_camera[:3, :3]))
    stretch = replace(
        dataset.stretches[0],
        tracks=[replace(tracks, poses=tracks.poses @ T_rectified_camera), others],
    )
    fit = calibrate_dataset(
        replace(dataset, sources=[replace(source, camera=camera), other], stretches=[stretch])
    )
    T_body_images = truth["back_optical"].pose
    truth["back_optical"] = replace(truth["back_optical"], pose=T_body_images @ T_rectified_camera)
    assert_right(fit.calibration, truth)

    write_camera_results(tmp_path, fit)
    written, pixels = (
        read_camera(tmp_path / "lenses/back_optical.yaml"),
        [[20.0, 120.0], [160.0, 20.0]],
    )
    true_rays = source.camera.rays(pixels) @ T_rectified_camera[:3, :3]
    np.testing.assert_allclose(written.rays(pixels), true_rays, atol=1e-3)
    chain = yaml.safe_load(camchain(fit.calibration, lenses={"back_optical": written}))
    T_images_imu = se3.inverse(T_body_images) @ truth["imu_link"].pose
    assert pose_error(np.array(chain["cam0"]["T_cam_imu"]), T_images_imu)[0] < 0.1


def recorded_truth(folder):
    return {
        name: SensorCalibration(
            se3.from_parts(
                so3.from_quaternion_xyzw(v["quaternion_xyzw"]), np.array(v["translation"])
            )
        )
        for name, v in json.loads((folder / "truth.json").read_text())["sensors"].items()
    }


def test_real_stereo_images_and_imu_agree_with_the_sets_calibration(shared_data, assert_right):
    folder = shared_data / "euroc_stereo"
    imu = str(folder / "imu.csv")
    fit = calibrate_cameras(folder / "bag", odometry_topic="none", imu_topic=imu)
    truth = recorded_truth(folder)
    assert fit.calibration.reference == "imu"
    assert_right(fit.calibration, truth, cm=2, degrees=0.25, sigmas=3)
    assert_right(in_camera(fit), truth, cm=0.2, degrees=0.05)
    assert max(each.sigma_rotation_deg.max() for each in fit.calibration.sensors.values()) < 0.3
    assert any("add --same-clock" in warning for warning in fit.warnings)
