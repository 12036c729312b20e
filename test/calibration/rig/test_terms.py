from dataclasses import replace

import numpy as np
import pytest
from simulated_navigation import Handheld, SimulatedNavigation

from calibration_nodes.odometry.bundle import moved_poses
from calibration_nodes.odometry.landmarks import Landmarks
from calibration_nodes.rig import faults, stretches
from calibration_nodes.rig.chaining import chain
from calibration_nodes.rig.extrinsics import Extrinsics
from calibration_nodes.rig.faults import FAULTS
from calibration_nodes.rig.imu_term import ImuTerm
from calibration_nodes.rig.odometry_term import FixTerm, OdometryTerm
from calibration_nodes.rig.spline import PoseSpline
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

VOYAGE = Voyage(40.0, turn_rate_deg_s=25.0)
TIMES = np.arange(0, 40, 0.05)
TRUTH = Trajectory("boat", TIMES, VOYAGE.poses_at(TIMES))
BODY = PoseSpline.through(TRUTH, 0.5, 39.5, 0.25)
SECOND = 10**9


def assert_slopes(jacobian, function, tolerance):
    for step in 1e-6 * np.random.default_rng(0).normal(size=(3, jacobian.shape[1])):
        expected = (function(step) - function(-step)).ravel() / 2
        assert np.linalg.norm(jacobian @ step - expected) < tolerance * np.linalg.norm(expected)


def test_the_spline_follows_a_boat_between_its_poses():
    times = TIMES[20:-20] + 0.02
    np.testing.assert_allclose(BODY.poses_at(times), VOYAGE.poses_at(times), atol=3e-4)


def test_a_cameras_pose_depends_on_spline_mount_and_clock_as_stated():
    mounts = Extrinsics(
        np.array([mount((4, 1, 2), (-100, 5, 30)), np.eye(4)]), np.array([0.03, -0.1])
    )
    stamps, cameras = TIMES[20:-20:7], np.arange(len(TIMES[20:-20:7])) % 2
    here = mounts.camera_poses(BODY, cameras, stamps)

    def change(step):
        poses = mounts.moved(step[-14:]).camera_poses(BODY.moved(step[:-14]), cameras, stamps)
        turns = so3.log(poses[:, :3, :3] @ so3.inverse(here[:, :3, :3]))
        return np.hstack([turns, poses[:, :3, 3]])

    assert_slopes(
        mounts.pose_jacobian(BODY, cameras, stamps, BODY.size + 14).matrix(), change, 1e-5
    )


def test_landmarks_ride_on_their_views_and_still_take_their_step():
    rng, poses = np.random.default_rng(0), TRUTH.poses[::80]
    directions = poses[:, :3, 0]
    old = Landmarks(
        poses[:, :3, 3] + rng.normal(size=(10, 3)), directions, rng.uniform(0.05, 1, 10)
    )

    def points_after(shifts, pose_steps):
        """Of a step that shifts the points, to first order."""
        along = np.sum(shifts * directions, axis=1, keepdims=True)
        nearness = old.inverse_depths[:, None]
        steps = nearness * np.hstack([shifts - along * directions, -nearness * along])
        return old.carried(steps, poses, moved_poses(poses, pose_steps), pose_steps).points

    shifts, pose_steps = np.hsplit(1e-6 * rng.normal(size=(10, 9)), [3])
    np.testing.assert_allclose(points_after(shifts, pose_steps) - old.points, shifts, atol=1e-9)
    far = np.tile([0.0, 0.0, 0.0, 30.0, -20.0, 5.0], (10, 1))
    np.testing.assert_allclose(points_after(far[:, 3:], far), old.points + far[:, 3:], atol=1e-9)


def odometry(**errors):
    return SimulatedSensor("ins", **errors).trajectory(VOYAGE, np.random.default_rng(0))


ANTENNA = Extrinsics(mount((1, -2, 4), (0, 0, 0))[None], np.array([0.05]))
NO_FAULTS = np.zeros(FAULTS)


def learnt(trajectory):
    return OdometryTerm.within(trajectory, BODY, 20.0).relearnt(BODY, ANTENNA, NO_FAULTS)


def fixes(**errors):
    receiver = SimulatedNavigation("gps", ANTENNA.poses[0], 5.0, 0.05, attitude="none", **errors)
    track = receiver.trajectory(VOYAGE, np.random.default_rng(0))
    return FixTerm.within(track, track.sigmas_at(track.times)[:, 0] + 1e-3, BODY, ANTENNA, 20.0)


@pytest.mark.parametrize("term", [OdometryTerm.within(odometry(), BODY, 20.0), fixes()])
@pytest.mark.parametrize("first", [0, BODY.size, BODY.size + 10])
def test_the_navigations_jacobian_is_right_in_any_world_frame(term, first):
    size = BODY.size + 7 + FAULTS

    def errors(step):
        spline, mounts, rest = np.split(np.r_[np.zeros(first), step], [BODY.size, -FAULTS])
        return term.errors(BODY.moved(spline), ANTENNA.moved(mounts), rest)

    jacobian = term.jacobian(BODY, ANTENNA, NO_FAULTS, BODY.size, size)[:, first:]
    assert_slopes(jacobian, errors, 0.05)


def test_noise_and_drift_are_told_apart():
    noisy = learnt(odometry(noise_m=0.02)).noise
    np.testing.assert_allclose(np.sqrt(noisy.white[3:]), 0.02, rtol=0.1)
    assert np.sqrt(noisy.drift[:, 3:]).max() < 0.001
    drifting = learnt(odometry(noise_m=0.002, drift_m=0.01)).noise
    np.testing.assert_allclose(np.sqrt(drifting.drift[0, 3:]), 0.01, rtol=0.2)


def test_poor_fixes_do_not_dilute_the_good_ones():
    noise = fixes(noise_m=0.02, degraded_m=1.0).relearnt(BODY, ANTENNA, NO_FAULTS).noise
    np.testing.assert_allclose(np.sqrt(noise.white), 0.02, rtol=0.15)


def test_a_jump_in_the_odometry_costs_nothing():
    sound = odometry()
    poses = sound.poses.copy()
    poses[300:, :3, 3] += (3, -2, 1)
    terms = learnt(sound), learnt(replace(sound, poses=poses))
    costs = [term.noise.cost(term.errors(BODY, ANTENNA, NO_FAULTS)) for term in terms]
    assert costs[1] == pytest.approx(costs[0], rel=0.02)


def test_late_attitudes_are_explained_by_their_lag():
    late = SimulatedNavigation("ins", attitude_lag_s=0.1, noise_m=0.0, noise_deg=0.0)
    term = OdometryTerm.within(late.trajectory(VOYAGE, np.random.default_rng(0)), BODY, 20.0)
    lag = np.eye(FAULTS)[faults.ATTITUDE_LAG.start]
    sizes = [np.abs(term.errors(BODY, ANTENNA, s * lag)[5:]).max() for s in (0.0, 0.1)]
    assert sizes[1] < 0.05 * sizes[0]
    jacobian = term.jacobian(BODY, ANTENNA, 0.1 * lag, BODY.size, BODY.size + 7 + FAULTS)
    column = jacobian[:, -FAULTS:] @ lag[:, None]
    assert_slopes(column, lambda step: term.errors(BODY, ANTENNA, (0.1 + step) * lag), 0.01)


@pytest.fixture(scope="module")
def carried():
    """A spline, the IMU's mount on it, and its term."""
    walk, times = Handheld(10.0), TIMES[:200]
    body = PoseSpline.through(Trajectory("rig", times, walk.poses_at(times)), 0.5, 9.5, 0.1)
    imu = SimulatedSensor("imu", mount((0.1, -0.2, 0.3), (170, 20, 90)), 200.0, 0.04)
    log = imu.imu_log(walk, np.random.default_rng(0))
    term = ImuTerm.at(log, body.knots[3:-3] - 0.04, np.radians([0.4] * 3), 5.0)
    return body, Extrinsics(imu.pose[None], np.array([0.04])), term


def test_an_imu_agrees_with_the_true_motion_but_for_its_noise(carried):
    body, mounts, term = carried
    errors = term.errors(body, mounts, NO_FAULTS)[1:].std(axis=0)
    np.testing.assert_allclose(term.least_noise[:2], [np.radians(0.01), 2e-3], rtol=0.2)
    np.testing.assert_allclose(errors[:3], np.radians(0.01) * 0.1**0.5, rtol=0.3)
    np.testing.assert_allclose(errors[3:], 2e-3 * (2 / 3 * 0.1**3) ** 0.5, rtol=0.3)


@pytest.mark.parametrize(
    "part",
    [
        "spline",
        "own",
        "mount",
        "IMU_DRIFT",
        "GYRO_GAINS",
        "FORCE_GAINS",
        "FORCE_DELAY",
        "FORCE_PLACES",
    ],
)
def test_the_imus_jacobian_matches_finite_differences(carried, part):
    body, mounts, term = carried
    edges = np.cumsum([body.size, term.size, mounts.size])
    size = edges[-1] + FAULTS
    blocks = dict(
        zip(("spline", "own", "mount", ""), np.split(np.arange(size), edges), strict=True)
    )
    columns = blocks[part] if part in blocks else blocks[""][getattr(faults, part)]

    def residuals(step):
        spline, own, place, rest = np.split(np.bincount(columns, step, size), edges)
        return term.moved(own).residuals(body.moved(spline), mounts.moved(place), rest)

    assert_slopes(term.jacobian(body, mounts, NO_FAULTS, size)[:, columns], residuals, 0.01)


def test_segments_of_any_scale_are_chained_and_a_false_one_is_rejected():
    def camera(pose, rows, scale, poses=TRUTH.poses):
        seen = Trajectory("camera", TIMES[rows] - 0.1, poses[rows] @ pose).scaled(scale)
        return seen, SensorCalibration(pose, time_offset_s=0.1)

    bow, port = mount((4, 0, 2), (-90, 0, -90)), mount((0, 2, 3), (-90, 0, 0))
    backwards = se3.from_parts(TRUTH.rotations, -TRUTH.positions)
    cameras = [camera(bow, slice(250, 600), 7.0), camera(port, slice(550, 800), 0.1)]
    body = chain(TRUTH[:300], [camera(port, slice(100, 500), 1.0, backwards), *cameras])
    assert body.times[-1] > 39.8
    true = VOYAGE.poses_at(body.times)
    np.testing.assert_allclose(body.poses, se3.inverse(true[0]) @ true, atol=0.02)


def test_a_trip_is_divided_without_gap_or_overlap():
    assert stretches.divide((5, 40 * SECOND)) == [(5, 40 * SECOND)]
    assert stretches.divide((0, 120 * SECOND - 1)) == [
        (start * SECOND, (start + 40) * SECOND - 1) for start in (0, 40, 80)
    ]


def test_the_figure_of_eight_is_picked_out_of_an_hour():
    times = np.arange(0, 3600, 0.2)
    rate = 0.1 * ((times > 500) & (times < 900))  # a steady circle
    rate += 0.3 * np.sin(2 * np.pi * times / 40) * ((times > 2000) & (times < 2040))
    poses = se3.from_parts(so3.exp(np.outer(0.2 * np.cumsum(rate), (0, 0, 1))), np.zeros(3))
    spans = stretches.rank((7 * SECOND, 3607 * SECOND), Trajectory("ins", times, poses), 7 * SECOND)
    assert abs(spans[0][0] / SECOND - 2007) <= 5
    assert np.diff(sorted(start for start, _ in spans)).min() >= 40 * SECOND
