import numpy as np
import pytest

from calibration_nodes.odometry.bundle import BlockJacobian, Bundle, moved_poses
from calibration_nodes.odometry.keyframes import PosedImage
from calibration_nodes.odometry.landmarks import Observations, reprojection_errors, triangulate
from calibration_nodes.odometry.mapping import Mapper, trajectory_of
from calibration_nodes.odometry.rays import rays_and_gains
from calibration_nodes.odometry.settings import OdometrySettings
from calibration_nodes.simulation.boat import Voyage, mount
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt
from ship_deck_estimation.geometry import se3, so3

CAMERA = Camera(640, 480, KannalaBrandt(180, 180, 320, 240))
TIMES = np.arange(0, 12, 0.125)
POSES = Voyage(12.0).poses_at(TIMES) @ mount((0, 0, 2), (-90, 0, 0))


def frames(ferry=0, poses=POSES, blind=()):
    """Noisy features of a shore all round, and of a ferry that has this many."""
    rng = np.random.default_rng(0)
    bearings, ranges = rng.uniform(0, 2 * np.pi, 400), rng.uniform(35, 70, 400)
    shore = np.c_[ranges * np.cos(bearings), ranges * np.sin(bearings), rng.uniform(0, 15, 400)]
    shore += POSES[:, :3, 3].mean(axis=0)
    aboard = rng.uniform((-8, -5, 20), (8, 0, 22), (ferry, 3)) @ POSES[40, :3, :3].T
    for t, pose in zip(TIMES, poses, strict=True):
        points = np.vstack([shore, aboard + POSES[40, :3, 3] + (1.5 * (t - 5), t - 5, 0)])
        local = (points - pose[:3, 3]) @ pose[:3, :3]
        seen = local[:, 2] > -0.1 * np.linalg.norm(local, axis=1)
        seen[400:] &= t > 3
        ids = np.flatnonzero(seen) if t not in blind else np.zeros(0, int)
        pixels = CAMERA.pixels(local[ids]) + rng.normal(0, 0.1, (len(ids), 2))
        yield PosedImage(t, ids, *rays_and_gains(CAMERA, pixels), np.eye(4))


def follow(frames):
    mapper = Mapper(CAMERA.focal_px, OdometrySettings())
    return [pose for frame in frames for pose in mapper.add(frame, None)] + mapper.finish()


@pytest.mark.parametrize("ferry", [0, 80])
def test_the_trajectory_is_right_and_keeps_its_scale(ferry):
    found = trajectory_of("camera", follow(frames(ferry)))
    assert np.array_equal(found.times, TIMES)
    motions, true = (se3.inverse(poses[:-16]) @ poses[16:] for poses in (found.poses, POSES))
    assert np.degrees(so3.angle(motions[:, :3, :3] @ so3.inverse(true[:, :3, :3]))).max() < 0.15
    scales = np.linalg.norm(motions[:, :3, 3], axis=1) / np.linalg.norm(true[:, :3, 3], axis=1)
    assert np.ptp(scales) / scales.mean() < 0.06


def test_a_lost_track_starts_a_new_segment():
    found = trajectory_of("camera", follow(frames(blind=TIMES[45:50])))
    assert np.array_equal(found.segments, found.times > 6)
    assert len(found) >= len(TIMES) - 6


def test_turning_on_the_spot_gives_no_poses():
    assert follow(frames(poses=se3.from_parts(POSES[:, :3, :3], POSES[40, :3, 3]))) == []


def test_the_reduced_step_is_that_of_the_whole_problem_by_finite_differences():
    chosen = list(frames())[:12:4]
    ids = chosen[0].ids[np.isin(chosen[0].ids, chosen[2].ids)][:15]
    parts = [
        Observations(np.full(15, view), np.arange(15), each.rays[rows], each.gains[rows])
        for view, each in enumerate(chosen)
        for rows in [np.isin(each.ids, ids)]
    ]
    observations, poses = Observations.joined(parts), POSES[:12:4]
    landmarks = triangulate(observations, poses)

    def errors(x):
        moved = landmarks.moved(x[18:].reshape(15, 4)), moved_poses(poses, x[:18].reshape(3, 6))
        return reprojection_errors(observations, *moved).ravel()

    jacobian = np.array([(errors(d) - errors(-d)) / 2e-7 for d in 1e-7 * np.eye(78)]).T
    expected = np.linalg.lstsq(jacobian[:, 12:], -errors(np.zeros(78)), rcond=1e-8)[0]
    bundle = Bundle(
        observations, np.full(45, 1e8), landmarks, poses, errors(np.zeros(78)).reshape(-1, 2)
    )
    own = BlockJacobian(np.tile(np.eye(6), (3, 1, 1)), np.arange(18).reshape(3, 6), 18)
    normal, gradient = bundle.reduce(own)
    steps = np.r_[np.zeros(12), -np.linalg.solve(normal[12:, 12:], gradient[12:])].reshape(3, 6)
    by_group = bundle.group_gradients(np.arange(15) % 2)
    np.testing.assert_allclose(steps[2], expected[:6], atol=1e-5)
    np.testing.assert_allclose(bundle.landmark_steps(steps).ravel(), expected[6:], atol=1e-5)
    np.testing.assert_allclose(by_group.sum(axis=0).ravel(), gradient, rtol=1e-6)
