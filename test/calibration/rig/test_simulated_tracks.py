"""From simulated tracks to mounts: lenses, shutters, the navigation's faults and GNSS."""

from dataclasses import replace

import numpy as np
import pytest

from calibration_nodes.results.camera_results import in_camera
from calibration_nodes.rig.options import CameraOptions
from calibration_nodes.simulation.boat import SimulatedNavigation, mount
from calibration_nodes.simulation.scoring import rig_errors_and_sigmas
from calibration_nodes.simulation.tracks import SimulatedRig, SimulatedTrip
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


def test_a_sound_rig_is_blamed_for_nothing_and_may_share_one_clock():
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
def test_a_rotated_world_and_a_drifting_clock_are_named(world_deg):
    trip, fit = calibrated(navigation=replace(INS, world_deg=world_deg, clock_drift_ppm=1000))
    assert_poses(trip, fit.calibration, 8, 0.3)
    found = fit.calibration.navigation["base_link"].world_rotation_deg
    np.testing.assert_allclose(found, np.negative(world_deg), atol=0.3)
    back = fit.calibration.sensors["back"]
    assert back.clock_drift_ppm == pytest.approx(-1000, abs=250)
    assert back.time_offset_at(0.0) == pytest.approx(trip.mounts["back"].time_offset_s, abs=0.003)
    assert all(word in " ".join(fit.warnings) for word in ("different worlds", "drifts"))


def test_a_baseline_shows_the_odometrys_scale_error():
    trip = SimulatedTrip(replace(RIG, navigation=replace(INS, scale=1.03)))
    length_m = np.linalg.norm((trip.mounts["back"].pose - trip.mounts["left"].pose)[:3, 3])
    fit = trip.calibrate(CameraOptions(baseline=("back", "left", length_m)))
    assert fit.calibration.navigation["base_link"].scale == pytest.approx(1.03, abs=0.003)
    assert_poses(trip, in_camera(fit), 2, 0.05)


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


def test_what_no_landmark_ties_has_sigmas_that_say_so():
    _, fit = calibrated(shared=False)
    for sensor in fit.calibration.sensors.values():
        assert sensor.undetermined == ("z",)
        assert sensor.pose[2, 3] == 0
    assert in_camera(fit).sensors["left"].sigma_translation_m.min() > 0.1
