"""From simulated tracks to mounts: lenses, shutters, the navigation's faults and GNSS."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_errors import rig_errors_and_sigmas
from simulated_navigation import Handheld, SimulatedNavigation
from simulated_tracks import HANDHELD, SimulatedRig, SimulatedTrip

from calibration_nodes.results.camera_results import in_camera
from calibration_nodes.rig.options import CameraOptions
from calibration_nodes.simulation.boat import Voyage, mount
from calibration_nodes.simulation.harbour_recording import IMU
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3

pytestmark = pytest.mark.slow

RIG = SimulatedRig(points=150)
INS = RIG.navigation


def calibrated(options=None, **changes):
    trip = SimulatedTrip(replace(RIG, **changes))
    return trip, trip.calibrate(options)


def assert_poses(trip, calibration, cm, degrees):
    errors, sigmas = np.abs(rig_errors_and_sigmas(calibration, trip.mounts)[..., :6])
    assert (errors < np.minimum(np.repeat([cm, degrees], 3), 3 * sigmas)).all()


@pytest.mark.parametrize(
    ("model", "fov_deg", "points"),
    [("pinhole", 90, 300), ("equidistant", 170, 150), ("mei", 170, 150), ("scaramuzza", 170, 150)],
)
def test_a_wrong_lens_and_a_rolling_shutter_are_found(model, fov_deg, points):
    errors = {"focal_error": 0.015, "centre_error_px": 3, "readout_s": 0.03}
    trip, fit = calibrated(model=model, fov_deg=fov_deg, points=points, **errors)
    assert_poses(trip, in_camera(fit), 3, 0.05)
    for name, camera in zip(fit.dataset.names, fit.rig.optics.cameras, strict=True):
        assert camera.focal_px == pytest.approx(trip.lenses[name].focal_px, rel=2e-3)
        assert fit.calibration.sensors[name].readout_s == pytest.approx(0.03, abs=0.002)


def test_a_healthy_rig_gets_no_warning_and_may_share_one_clock():
    trip = SimulatedTrip(RIG)
    pairs = zip(trip.dataset.stretches[0].tracks, trip.mounts.values(), strict=True)
    for tracks, truth in pairs:
        tracks.times[:] += truth.time_offset_s - 0.07
    fit = trip.calibrate(CameraOptions(same_clock=True))
    back, left = fit.calibration.sensors.values()
    assert not fit.warnings
    assert back.readout_s is None
    assert back.time_offset_s == pytest.approx(0.07, abs=0.002)
    assert left.time_offset_s == pytest.approx(back.time_offset_s, abs=1e-6)
    assert in_camera(fit).sensors["left"].sigma_time_offset_s < 1e-5


@pytest.mark.parametrize("world_deg", [(0, 0, 1.5), (30, 50, 10)])
def test_a_rotated_world_and_a_drifting_clock_are_reported(world_deg):
    trip, fit = calibrated(navigation=replace(INS, world_deg=world_deg, clock_drift_ppm=1000))
    assert_poses(trip, fit.calibration, 8, 0.3)
    found = fit.calibration.navigation["base_link"].world_rotation_deg
    np.testing.assert_allclose(found, np.negative(world_deg), atol=0.3)
    back = fit.calibration.sensors["back"]
    assert back.clock_drift_ppm == pytest.approx(-1000, abs=250)
    assert back.time_offset_at(0.0) == pytest.approx(trip.mounts["back"].time_offset_s, abs=0.003)
    assert all(word in " ".join(fit.warnings) for word in ("different worlds", "drifts"))


def test_the_odometrys_scale_error_is_in_the_sigmas_until_a_baseline_shows_it():
    trip, fit = calibrated(navigation=replace(INS, scale=1.03))
    assert_poses(trip, fit.calibration, 20, 0.3)
    assert_poses(trip, in_camera(fit), 20, 0.05)

    length_m = np.linalg.norm((trip.mounts["back"].pose - trip.mounts["left"].pose)[:3, 3])
    fit = trip.calibrate(CameraOptions(baseline=("back", "left", length_m)))
    assert fit.calibration.navigation["base_link"].scale == pytest.approx(1.03, abs=0.003)
    assert_poses(trip, in_camera(fit), 2, 0.05)
    assert in_camera(fit).sensors["left"].sigma_translation_m.max() < 0.02


def test_an_accelerometer_shows_the_odometrys_scale_error():
    trip, fit = calibrated(navigation=replace(INS, scale=1.05), imu=IMU)
    assert fit.calibration.navigation["base_link"].scale == pytest.approx(1.05, abs=0.015)
    assert_poses(trip, fit.calibration, 10, 0.3)


def test_a_negated_roll_is_refused():
    trip = SimulatedTrip(RIG)
    poses = trip.dataset.odometry.poses
    poses[:, :3, :3] = so3.from_roll_pitch_yaw(so3.to_roll_pitch_yaw(poses[:, :3, :3]) * (-1, 1, 1))
    with pytest.raises(InputError, match="--read base_link negated-roll"):
        trip.calibrate()


def test_fixes_alone_give_the_metres_and_the_antennas_place():
    antenna = mount((-1, 0.5, 4), (0, 0, 0))
    receiver = SimulatedNavigation("gps", antenna, 5.0, 0.08, attitude="none", degraded_m=0.5)
    trip, fit = calibrated(navigation=receiver)
    assert fit.calibration.reference == "back"
    assert_poses(trip, fit.calibration, 2, 0.05)
    found, back = fit.calibration.sensors["gps"], trip.mounts["back"]
    np.testing.assert_allclose(
        found.pose[:3, 3], (se3.inverse(back.pose) @ antenna)[:3, 3], atol=0.1
    )
    assert found.time_offset_s == pytest.approx(0.08 - back.time_offset_s, abs=0.005)
    assert found.undetermined == ("roll", "pitch", "yaw")


def test_odometry_without_roll_and_pitch_is_used():
    trip, fit = calibrated(navigation=replace(INS, attitude="heading", height=False))
    assert_poses(trip, fit.calibration, 10, 0.6)
    assert_poses(trip, in_camera(fit), 2, 0.05)


def test_late_attitudes_are_reported():
    trip, fit = calibrated(navigation=replace(INS, attitude_lag_s=0.1))
    assert_poses(trip, fit.calibration, 8, 0.3)
    assert fit.calibration.navigation["base_link"].attitude_lag_s == pytest.approx(0.1, abs=0.01)


def test_a_camera_whose_clock_steps_is_calibrated_from_then_on():
    trip = SimulatedTrip(replace(RIG, voyage=replace(RIG.voyage, duration_s=35.0)))
    tracks = trip.dataset.stretches[0].tracks[1]
    for stamps in (tracks.times, tracks.births):
        stamps[stamps > 14] += 0.3
    fit = trip.calibrate()
    left = fit.calibration.sensors["left"]
    assert "clock stepped by +0." in fit.warnings[0]
    assert left.changed_at_stamp_s == pytest.approx(14, abs=1)
    assert left.time_offset_s == pytest.approx(trip.mounts["left"].time_offset_s - 0.3, abs=0.003)
    assert_poses(trip, fit.calibration, 8, 0.3)


WALK = replace(HANDHELD, voyage=Handheld(15.0), guessed=False, focal_error=0.0, points=500)


def test_one_camera_is_placed_in_an_imu_despite_a_glitch_a_gap_and_a_restart():
    trip = SimulatedTrip(WALK)
    log = trip.dataset.imu
    log.forces[1000:1003] += 50.0
    trip.dataset.stretches[0].tracks[0].segments[70:] = 1
    log = log[np.flatnonzero(np.abs(log.gyro.times - 10) > 0.3)]
    trip.dataset = replace(trip.dataset, imu=log)
    fit = trip.calibrate()
    found = fit.calibration
    assert len(fit.rig.scenes) == 2
    assert (found.reference, list(found.sensors)) == ("imu", ["front"])
    assert_poses(trip, found, 0.5, 0.03)
    np.testing.assert_allclose(found.imu.gyro_bias_rad_s, np.radians(0.4), atol=2e-4)
    assert found.imu.accelerometer_noise_density == pytest.approx(2e-3, rel=0.3)


@pytest.mark.parametrize(
    ("change", "said"),
    [(lambda forces: forces / 9.81, "does not fit"), (lambda forces: None, "no accelerometer")],
)
def test_without_usable_forces_only_angles_and_clock_are_found(change, said):
    trip = SimulatedTrip(WALK)
    log = trip.dataset.imu
    trip.dataset = replace(trip.dataset, imu=replace(log, forces=change(log.forces)))
    fit = trip.calibrate()
    *_, sensor = fit.calibration.sensors.values()
    assert sensor.undetermined[:3] == ("x", "y", "z")
    assert np.abs(rig_errors_and_sigmas(fit.calibration, trip.mounts)[0, 0, 3:6]).max() < 0.05
    assert said in " ".join(fit.warnings)


def test_on_flat_water_an_imu_shows_all_but_the_height():
    flat = Voyage(25.0, turn_rate_deg_s=19.0, roll_deg=0, pitch_deg=0, heave_m=0)
    trip, fit = calibrated(voyage=flat, navigation=None, imu=IMU)
    assert fit.calibration.reference == IMU.name
    assert all(each.undetermined == ("z",) for each in fit.calibration.sensors.values())
    assert "roll and pitch it too" in fit.warnings[-1]
    assert_poses(trip, in_camera(fit), 20, 0.05)


def test_the_imu_of_another_boat_is_not_used():
    trip = SimulatedTrip(RIG)
    log = IMU.imu_log(Voyage(20.0, seed=5), np.random.default_rng(0))
    trip.dataset = replace(trip.dataset, imu=replace(log, gyro=replace(log.gyro, epoch_s=0)))
    fit = trip.calibrate()
    assert list(fit.calibration.sensors) == ["back", "left"]
    assert "imu_link is not used" in fit.warnings[0]


def test_what_no_landmark_ties_has_sigmas_that_say_so():
    _, fit = calibrated(shared=False)
    for sensor in fit.calibration.sensors.values():
        assert sensor.undetermined == ("z",)
        assert sensor.pose[2, 3] == 0
    assert in_camera(fit).sensors["left"].sigma_translation_m.min() > 0.1
