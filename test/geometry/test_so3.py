import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ship_deck_estimation.geometry import small_matrices, so3

vectors = st.tuples(*3 * [st.floats(-1.8, 1.8)]).map(np.array)


@given(vectors)
def test_exp_and_quaternions_agree_with_scipy(v):
    expected = Rotation.from_rotvec(v)
    assert_allclose(so3.exp(v), expected.as_matrix(), atol=1e-12)
    assert_allclose(small_matrices.exp(v / 2, 2.0), expected.as_matrix(), atol=1e-12)
    assert_allclose(
        so3.from_quaternion_xyzw(3 * expected.as_quat()), expected.as_matrix(), atol=1e-12
    )
    assert_allclose(abs(so3.to_quaternion_xyzw(expected.as_matrix()) @ expected.as_quat()), 1)


@given(vectors)
def test_log_undoes_exp(v):
    assert_allclose(so3.log(so3.exp(v)), v, atol=1e-12)


def test_log_holds_at_half_a_turn():
    axes = np.vstack([np.eye(3), [[0.6, 0.0, -0.8]]])
    assert_allclose(np.abs(so3.log(so3.exp(np.pi * axes))), np.pi * np.abs(axes), atol=1e-12)


@given(vectors)
def test_the_left_jacobian_matches_finite_differences(v):
    steps = so3.log(so3.exp(v + 1e-7 * np.eye(3)) @ so3.exp(v).T) / 1e-7
    assert_allclose(so3.left_jacobian(v), steps.T, atol=1e-6)
    assert_allclose(so3.left_jacobian_inverse(v) @ steps.T, np.eye(3), atol=1e-6)


@given(st.floats(-3, 3), st.sampled_from([-np.pi / 2, -0.4, 0.0, 1.2, np.pi / 2]), st.floats(-3, 3))
def test_roll_pitch_yaw_follow_rep_103_even_at_the_poles(roll, pitch, yaw):
    R = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_matrix()
    assert_allclose(so3.from_roll_pitch_yaw([roll, pitch, yaw]), R, atol=1e-12)
    assert_allclose(so3.from_roll_pitch_yaw(so3.to_roll_pitch_yaw(R)), R, atol=1e-9)


def test_the_nearest_rotation_to_a_reflection_is_proper():
    assert_allclose(so3.nearest_rotation(np.diag([3.0, 2.0, -0.1])), np.eye(3), atol=1e-12)


def test_compiled_algebra_agrees_with_numpy():
    rng = np.random.default_rng(0)
    F, b = rng.normal(size=(5, 5)), rng.normal(size=5)
    P = F.T @ F + np.eye(5)
    assert_allclose(small_matrices.congruence(F, P), F @ P @ F.T)
    assert_allclose(small_matrices.solve(P.copy(), b.copy()), np.linalg.solve(P, b))
