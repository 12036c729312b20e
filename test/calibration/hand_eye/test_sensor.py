from dataclasses import dataclass, replace

import numpy as np
import pytest
from calibration_errors import errors_and_sigmas, pose_error
from numpy.testing import assert_allclose
from sensor_pairs import CAMERA, recordings

from calibration_nodes.hand_eye.options import METHODS, Options
from calibration_nodes.hand_eye.readings import reread
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.trajectory import Trajectory

pytestmark = pytest.mark.slow

MOUNT = CAMERA.pose
SLOW_CAMERA = replace(CAMERA, rate_hz=10.0)
SEA, FLAT = Voyage(), Voyage(roll_deg=0.0, pitch_deg=0.0, heave_m=0.0)
REFERENCE, SENSOR = recordings(SEA, SLOW_CAMERA)
GYRO = SimulatedSensor("gyro", MOUNT, 20.0, 0.05).gyro_log(SEA, np.random.default_rng(0))


@dataclass
class Path:
    """A motion given as roll, pitch, yaw, x, y, z against time."""

    formula: object
    duration_s: float = 60.0
    seed: int = 0

    def poses_at(self, times):
        values = np.column_stack(np.broadcast_arrays(times, *self.formula(times)))[:, 1:]
        return se3.from_parts(so3.from_roll_pitch_yaw(values[:, :3]), values[:, 3:])


def solve(reference, sensor, **options):
    return calibrate_sensor(reference, sensor, Options(**options)).calibration


def assert_near(found, deg, cm, truth=MOUNT):
    assert np.all(pose_error(found.pose, truth) <= [deg, cm])


def test_a_rolling_boat_gives_two_centimetres_and_a_millisecond():
    fit = calibrate_sensor(*recordings(SEA, CAMERA))
    assert_near(fit.calibration, 0.02, 2.0)
    assert fit.calibration.time_offset_s == pytest.approx(0.123, abs=1e-3)
    assert (fit.calibration.undetermined, fit.warnings) == ((), ())


@pytest.mark.parametrize("drift", [0.0, 1.0])
def test_the_sigmas_are_right_within_a_factor_of_two(drift):
    sensor = replace(SLOW_CAMERA, drift_m=0.003 * drift, drift_deg=0.01 * drift)
    found = [solve(*recordings(Voyage(seed=seed), sensor)) for seed in range(12)]
    scores = [errors_and_sigmas(each, MOUNT, sensor.time_offset_s) for each in found]
    errors, sigmas = np.linalg.norm(scores, axis=0)
    parts = np.split(np.arange(7), [3, 6])
    ratios = np.array(
        [np.linalg.norm(sigmas[part]) / np.linalg.norm(errors[part]) for part in parts]
    )
    assert np.all((ratios > 0.5) & (ratios < 2))


@pytest.mark.parametrize("priors_m", [{}, {"camera": (9.0, 9.0, 1.95)}])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_flat_water_holds_the_height_and_finds_the_rest(priors_m, noise):
    levels = {"noise_m": 0.01 * noise, "noise_deg": 0.03 * noise}
    pair = recordings(FLAT, replace(SLOW_CAMERA, **levels), SimulatedSensor("boat", **levels))
    found = solve(*pair, priors_m=priors_m)
    assert found.undetermined == ("z",)
    assert found.sigma_translation_m[2] == np.inf
    assert found.pose[2, 3] == (1.95 if priors_m else 0)
    assert_allclose(found.pose[:2, 3], MOUNT[:2, 3], atol=0.01)
    assert pose_error(found.pose, MOUNT)[0] < 0.05


def swinging(t):
    return 0.4 * np.sin(t), 0.3 * np.sin(0.7 * t), np.sin(0.31 * t), 0, 0, 0


@pytest.mark.parametrize(
    ("formula", "scale", "undetermined"),
    [
        (lambda t: (0, 0, 0, 0, 0, 0), False, "x y z roll pitch yaw time_offset"),
        (lambda t: (0, 0, 0, 2 * t, 0, 0), False, "x y z roll time_offset"),
        (lambda t: (0, 0, 0, 2 * t + np.sin(t), 0, 0), False, "x y z roll"),
        (lambda t: (0, 0, 0, np.sin(t), 2 * np.sin(0.37 * t), 0), False, "x y z"),
        (lambda t: (0, 0, np.sin(0.31 * t) + 0.3 * np.sin(t), 0, 0, 0), False, "x y z yaw"),
        (swinging, False, ""),
        (swinging, True, "x y z scale"),
    ],
    ids=["still", "steady run", "straight run", "sliding", "turntable", "rotation", "and scale"],
)
def test_what_the_motion_cannot_show_is_listed(formula, scale, undetermined):
    found = solve(*recordings(Path(formula), SLOW_CAMERA), scale=scale)
    assert found.undetermined == tuple(undetermined.split())


def test_a_straight_run_still_gives_the_direction_of_travel():
    found = solve(*recordings(Path(lambda t: (0, 0, 0, 2 * t, 0, 0)), SLOW_CAMERA))
    assert_allclose(found.pose[0, :3], MOUNT[0, :3], atol=0.01)


def test_clocks_hours_apart_a_half_turn_and_a_scale_are_found_together():
    truth = mount((1, 2, 3), (180, 0, 0))
    sensor = SimulatedSensor("camera", truth, 10.0, time_offset_s=-11000.456, scale=0.03)
    reference, sensor = recordings(SEA, sensor)
    found = solve(reference[:3800], sensor[100:], scale=True)
    assert_near(found, 0.03, 6.0, truth)
    assert found.time_offset_s == pytest.approx(-11000.456, abs=1e-3)
    assert found.scale == pytest.approx(0.03, rel=1e-3)


def test_equal_rates_do_not_pull_the_clock_to_half_a_sample():
    times, rng = np.arange(3000) / 50, np.random.default_rng(0)
    reference = SimulatedSensor("boat").trajectory(SEA, rng, times)
    sensor = replace(CAMERA, time_offset_s=0.0).trajectory(SEA, rng, times)
    assert abs(solve(reference, sensor).time_offset_s) < 1e-3


def test_a_motion_that_repeats_leaves_a_distant_clock_undetermined():
    path = Path(lambda t: (0.04 * np.sin(t), 0, 0.5 * np.sin(t / 3), 2 * t, np.sin(t / 3), 0))
    pair = recordings(path, replace(SLOW_CAMERA, time_offset_s=1000.1))
    fit = calibrate_sensor(*pair)
    assert "time_offset" in fit.calibration.undetermined
    assert "repeats itself" in fit.warnings[0]
    given = solve(*pair, time_offset_s=1000.1)
    assert (given.time_offset_s, given.sigma_time_offset_s) == (pytest.approx(1000.1), 0)


def test_jumps_stray_poses_gaps_and_a_current_do_not_move_the_answer():
    rng, poses = np.random.default_rng(1), SENSOR.poses.copy()
    jumps = rng.normal(size=(900, 3)) * (rng.random((900, 1)) < 0.02)
    poses[:, :3, 3] += np.cumsum(jumps, axis=0) + np.outer(SENSOR.times, [0.05, 0.02, 0])
    poses[::37] = poses[::37] @ se3.exp(0.2 * rng.normal(size=(25, 6)))
    found = solve(REFERENCE[np.sin(REFERENCE.times) < 0.9], replace(SENSOR, poses=poses))
    assert_near(found, 0.05, 6.0)


def test_a_long_wait_at_the_quay_costs_nothing():
    quay = np.arange(-300, -0.2, 0.1)
    waited = (
        Trajectory(
            each.name, np.r_[quay, each.times], np.r_[[each.poses[0]] * len(quay), each.poses]
        )
        for each in (REFERENCE, SENSOR)
    )
    assert_near(solve(*waited), 0.02, 4.0)


def test_each_segment_gets_its_own_world_and_scale():
    segments, poses = (SENSOR.times.clip(0) // 31).astype(int), SENSOR.poses.copy()
    for label, scale in enumerate([2.0, 0.3, 7.0]):
        rows = segments == label
        poses[rows] = np.linalg.inv(poses[rows][0]) @ poses[rows]
        poses[rows, :3, 3] /= scale
    fit = calibrate_sensor(
        REFERENCE, replace(SENSOR, poses=poses, segments=segments), Options(True)
    )
    assert_near(fit.calibration, 0.03, 5.0)
    assert fit.calibration.scale == pytest.approx(2.0, rel=1e-3)
    last_leg = [
        each.positions[-1] - each.positions[-100] for each in (fit.metric_trajectory(), SENSOR)
    ]
    assert np.linalg.norm(last_leg[0]) == pytest.approx(np.linalg.norm(last_leg[1]), rel=1e-3)


@pytest.mark.parametrize(("scale", "said"), [(2.2, "about 2.2,"), (1.04, "about 1.0")])
def test_a_scale_that_was_not_asked_for_is_pointed_out_and_the_sigmas_cover_it(scale, said):
    fit = calibrate_sensor(REFERENCE, SENSOR.scaled(1 / scale))
    found = fit.calibration
    assert said in fit.warnings[0]
    assert found.scale == 1
    assert np.all(np.abs(found.pose - MOUNT)[:3, 3] < 3 * found.sigma_translation_m)


def test_a_gyro_gives_its_rotation_clock_and_bias_on_either_side():
    found, turned = solve(REFERENCE, GYRO), solve(GYRO, REFERENCE)
    assert found.undetermined == turned.undetermined == ("x", "y", "z")
    assert pose_error(found.pose, MOUNT)[0] < 0.1
    assert pose_error(turned.pose, np.linalg.inv(MOUNT))[0] < 0.1
    assert_allclose([found.time_offset_s, turned.time_offset_s], [0.05, -0.05], atol=2e-3)
    assert_allclose(np.degrees(found.gyro_bias_rad_s), 0.4, atol=0.01)


def test_a_dozen_poses_far_apart_give_the_mount_but_no_clock():
    rng, times = np.random.default_rng(0), np.arange(12.0)
    poses = se3.exp(0.6 * rng.normal(size=(12, 6)))
    seen = poses @ MOUNT @ se3.exp(1e-3 * rng.normal(size=(12, 6)))
    found = solve(Trajectory("hand", times, poses), Trajectory("eye", times, seen))
    assert_near(found, 0.1, 0.5)
    assert (found.time_offset_s, found.undetermined) == (0, ("time_offset",))


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_published_method_is_near_and_its_sigma_covers_its_error(method):
    found = solve(REFERENCE, SENSOR.scaled(0.5), method=method, scale=True)
    errors, sigmas = errors_and_sigmas(found, MOUNT, CAMERA.time_offset_s)
    assert_near(found, 0.3, 6.0)
    assert np.all(np.abs(errors) < 3 * sigmas)
    assert found.scale == pytest.approx(2, rel=1e-3)


# A refusal tries every other reading, which is slow on the whole trip.
BRIEF_REFERENCE, BRIEF_SENSOR, BRIEF_GYRO = (
    each[each.times < 35] for each in (REFERENCE, SENSOR, GYRO)
)


def w_first(trajectory):
    quaternions = so3.to_quaternion_xyzw(trajectory.rotations)[:, [3, 0, 1, 2]]
    poses = se3.from_parts(so3.from_quaternion_xyzw(quaternions), trajectory.positions)
    return replace(trajectory, poses=poses)


@pytest.mark.parametrize(
    ("sensor", "reading"),
    [
        (w_first(BRIEF_SENSOR), "w-first"),
        (replace(BRIEF_SENSOR, poses=np.linalg.inv(BRIEF_SENSOR.poses)), "inverted"),
        (BRIEF_SENSOR.scaled(1000), "millimetres"),
        (replace(BRIEF_GYRO, rates=np.degrees(BRIEF_GYRO.rates)), "degrees"),
        (replace(BRIEF_GYRO, rates=BRIEF_GYRO.rates * [1, 1, -1]), "left-handed"),
    ],
)
def test_a_misread_recording_is_reported_and_the_remedy_works(sensor, reading):
    with pytest.raises(InputError, match=f"add --read {sensor.name} {reading}.$"):
        solve(BRIEF_REFERENCE, sensor)
    assert pose_error(solve(BRIEF_REFERENCE, reread(sensor, reading)).pose, MOUNT)[0] < 0.1


def test_a_misread_reference_is_told_from_a_misread_sensor():
    with pytest.raises(InputError, match=r"add --read base_link w-first\.$"):
        solve(w_first(BRIEF_REFERENCE), BRIEF_SENSOR)


@pytest.mark.parametrize("other", [Voyage(seed=7), Path(lambda t: (0, 0, 0, 0, 0, 0))])
def test_another_body_is_refused(other):
    with pytest.raises(InputError, match="do not move as one rigid body"):
        solve(REFERENCE, recordings(other, SLOW_CAMERA)[1])


@pytest.mark.parametrize("seeds", [(2, 3), (4, 6)], ids=["in part", "throughout"])
def test_two_smooth_trips_that_look_alike_are_refused(seeds):
    ours, theirs = (recordings(replace(FLAT, seed=seed), SLOW_CAMERA) for seed in seeds)
    with pytest.raises(InputError, match="do not move as one rigid body"):
        solve(ours[0], theirs[1])


def test_two_boats_in_one_manoeuvre_at_one_time_earn_a_warning():
    ours, theirs = (recordings(replace(FLAT, seed=seed), SLOW_CAMERA) for seed in (0, 6))
    assert "fits poorly" in calibrate_sensor(ours[0], theirs[1]).warnings[0]


def test_drifting_odometry_on_its_own_clock_may_overlap_in_part():
    camera = replace(SLOW_CAMERA, time_offset_s=500.0, drift_m=0.03, drift_deg=0.2)
    reference, sensor = recordings(SEA, camera)
    found = solve(reference[:3000], sensor[300:])
    assert found.time_offset_s == pytest.approx(500.0, abs=0.2)


@pytest.mark.parametrize(("offset_s", "named"), [(5.0, "time offset is right"), (500.0, "fewer")])
def test_a_wrong_time_offset_is_refused(offset_s, named):
    with pytest.raises(InputError, match=named):
        solve(REFERENCE, SENSOR, time_offset_s=offset_s)
