import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ship_deck_estimation.geometry import se3

# Each component up to 1.8 keeps the angle below a half turn.
twists = arrays(float, 6, elements=st.floats(-1.8, 1.8))


@given(twists)
def test_exp_is_the_matrix_exponential_and_log_undoes_it(twist):
    a, b, c, x, y, z = twist
    matrix = np.array([[0, -c, b, x], [c, 0, -a, y], [-b, a, 0, z], [0, 0, 0, 0]])
    assert_allclose(se3.exp(twist), expm(matrix), atol=1e-10)
    assert_allclose(se3.log(expm(matrix)), twist, atol=1e-8)


@given(twists, twists)
def test_the_adjoint_moves_a_twist_into_another_frame(frame, twist):
    pose = se3.exp(frame)
    moved = pose @ se3.exp(twist) @ np.linalg.inv(pose)
    assert_allclose(se3.exp(se3.adjoint(pose) @ twist), moved, atol=1e-9)
    assert_allclose(se3.inverse(pose), np.linalg.inv(pose), atol=1e-12)


@given(twists)
def test_the_left_jacobian_matches_finite_differences(twist):
    nudged = se3.exp(twist + 1e-6 * np.eye(6)) @ np.linalg.inv(se3.exp(twist))
    assert_allclose(se3.left_jacobian(twist), se3.log(nudged).T / 1e-6, atol=1e-5)
