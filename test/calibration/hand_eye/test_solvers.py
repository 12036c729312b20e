import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from calibration_nodes.hand_eye import solvers
from calibration_nodes.simulation.boat import mount
from ship_deck_estimation.geometry import se3

RNG = np.random.default_rng(0)
A = se3.exp(0.6 * RNG.normal(size=(30, 6)))
NOISE = se3.exp(0.02 * RNG.normal(size=(30, 6)))
MOUNT = mount((0.3, -0.2, 0.5), (20, -40, 70))


def seen_from(pose):
    return np.linalg.inv(pose) @ A @ pose


@pytest.mark.parametrize("truth", [MOUNT, mount((1, 2, 3), (180, 0, 0))])
@pytest.mark.parametrize("solver", [solvers.park_martin, solvers.kronecker])
def test_a_closed_form_is_exact_without_noise_even_at_a_half_turn(solver, truth):
    assert_allclose(solver(A, seen_from(truth)).pose, truth, atol=1e-8)


@pytest.mark.parametrize("refine", [False, True])
def test_kronecker_finds_the_scale(refine):
    b = seen_from(MOUNT)
    b[:, :3, 3] /= 2.5
    solution = solvers.kronecker(A, b, with_scale=True, refine=refine)
    assert solution.scale == pytest.approx(2.5)
    assert_allclose(solution.pose, MOUNT, atol=1e-8)


@pytest.mark.parametrize("solver", [solvers.park_martin, solvers.kronecker, solvers.gauss_newton])
@pytest.mark.parametrize(
    ("twist", "undetermined"),
    [((0, 0, 1, 1, 1, 0), "z"), ((0, 0, 1, 0, 0, 0), "x y z yaw"), ((0, 0, 0, 1, 1, 1), "x y z")],
    ids=["planar", "turntable", "sliding"],
)
def test_a_solver_says_what_the_motion_does_not_determine(solver, twist, undetermined):
    a = se3.exp(se3.log(A) * twist)
    b = np.linalg.inv(MOUNT) @ a @ MOUNT @ se3.exp(0.01 * se3.log(NOISE))
    with pytest.warns(solvers.UndeterminedWarning):
        solution = solver(a, b)
    assert solution.undetermined == tuple(undetermined.split())
    if "yaw" not in undetermined:
        assert_allclose(solution.pose[:3, :3], MOUNT[:3, :3], atol=1e-3)
        assert_allclose(solution.pose[:3, 3], [0.3, -0.2, 0] * np.array(twist[2]), atol=1e-3)


def test_refining_kronecker_lowers_its_cost():
    b = seen_from(MOUNT) @ NOISE
    linear, refined = (solvers.kronecker(A, b, refine=refine).pose for refine in (False, True))
    assert np.linalg.norm(A @ refined - refined @ b) < np.linalg.norm(A @ linear - linear @ b)


def test_park_martin_agrees_with_opencv_on_noisy_poses():
    poses = A @ MOUNT @ NOISE
    first, second = np.triu_indices(len(A), 1)
    a, b = (np.linalg.inv(each[second]) @ each[first] for each in (A, poses))
    columns = slice(0, 3), slice(3, 4)
    parts = [list(each[:, :3, c].copy()) for each in (A, np.linalg.inv(poses)) for c in columns]
    theirs = np.hstack(cv2.calibrateHandEye(*parts, method=cv2.CALIB_HAND_EYE_PARK))
    assert_allclose(solvers.park_martin(a, b).pose[:3], theirs, atol=1e-3)


def test_gauss_newton_converges_from_the_identity_in_under_thirty_steps():
    solution = solvers.gauss_newton(A, seen_from(MOUNT) @ NOISE)
    assert solution.iterations < 30
    assert_allclose(solution.pose, MOUNT, atol=0.02)


def test_the_gauss_newton_jacobian_is_exact_far_from_the_solution():
    b, pose = seen_from(MOUNT), mount((0, 0.5, 0), (10, -10, 40))
    errors, jacobians = solvers.linearise_pose_distance(A, b, pose)
    for axis, step in enumerate(1e-7 * np.eye(6)):
        nudged, _ = solvers.linearise_pose_distance(A, b, se3.exp(step) @ pose)
        assert_allclose(jacobians[:, :, axis], (nudged - errors) / 1e-7, atol=1e-5)
