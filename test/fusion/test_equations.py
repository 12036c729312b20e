"""The landmarks' Jacobians, and the directions that no image shows."""

import numpy as np
import pytest
from ship_deck_estimation.attitude.alignment import common_rotation
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.estimation.landmark_model import TWIST, line_equations, patch_equations
from ship_deck_estimation.estimation.relative_motion import RelativeMotion

from ship_deck_estimation.estimation import state
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.vectors import unit

SLOTS = np.arange(6)
AT_REST = RelativeMotion(np.zeros(6), np.zeros(6), np.zeros((6, state.CORE)))


@pytest.fixture
def belief():
    """A camera 12 m over six patches, which it first saw from metres away."""
    rng = np.random.default_rng(0)
    belief = Belief(0.0, 0.0, R=so3.exp((2.8, 0.2, -0.3)))
    belief.clear_landmarks(state.PATCH_SLOTS, state.LINE_SLOTS)
    belief.x[state.part(state.POSITION)], belief.x[state.LEVEL] = (1.0, -2.0, 0.5), -11.5
    belief.patches["id"][SLOTS], belief.patches["anchor"][SLOTS] = SLOTS, rng.normal(0, 2, (6, 3))
    patches = np.column_stack([rng.normal(0, 0.3, (6, 2)), rng.uniform(0.08, 0.11, 6)])
    belief.x[state.PATCHES : state.PATCHES + 18] = patches.ravel()
    belief.P = np.diag(rng.uniform(0.5, 1, state.SIZE) * 1e-4)
    return belief


def observed(belief, places):
    points = np.zeros((len(places), 6))
    points[:, :3] = unit(places - belief.x[state.part(state.POSITION)]) @ belief.R
    return points


def patch_model(belief):
    patches = belief.x[state.PATCHES : state.PATCHES + 18].reshape(6, 3)
    anchors = belief.patches["anchor"][SLOTS]
    points = observed(belief, anchors + np.c_[patches[:, :2], -np.ones(6)] / patches[:, 2:])
    return lambda R, x: patch_equations(R, x, SLOTS, anchors, points, AT_REST)


def line_model(belief):
    axes, starts = SLOTS % 2, np.c_[SLOTS - 3, 2 - SLOTS**2 / 5, np.full(6, -11.5)]
    points = observed(belief, np.concatenate([starts, starts + 3 * np.eye(3)[axes]]))
    return lambda R, x: line_equations(R, x, SLOTS, axes, points, np.full(12, 1e-4), AT_REST)


@pytest.mark.parametrize("model", [patch_model, line_model])
def test_the_jacobian_agrees_with_finite_differences(belief, model):
    equations = model(belief)
    H, innovation, _ = equations(belief.R, belief.x)
    step = np.random.default_rng(1).normal(0, 1e-6, state.SIZE)
    moved = equations(so3.exp(step[:3]) @ belief.R, belief.x + step)[1]
    assert innovation == pytest.approx(0, abs=1e-12)
    assert -moved == pytest.approx(H[:, :-TWIST] @ step, abs=2e-9)


def test_patches_show_neither_the_origin_nor_the_scale(belief):
    H = patch_model(belief)(belief.R, belief.x)[0][:, :-TWIST]
    assert np.abs(H @ belief.gauge().directions.T).max() < 1e-4


def test_an_unknown_scale_stays_unobservable_through_a_correction(belief):
    swelling = belief.gauge().directions[3]
    belief.P = np.outer(swelling, swelling) + 1e-12 * np.eye(state.SIZE)
    correction = np.zeros(state.SIZE)
    correction[state.PATCHES + 2 : state.PATCHES + 18 : 3] = np.linspace(-0.01, 0.01, 6)
    belief.correct(correction)
    H = patch_model(belief)(belief.R, belief.x)[0][:, :-TWIST]
    assert (H @ belief.P @ H.T).max() < 1e-4 * np.abs(H @ swelling).max() ** 2


def test_a_rotation_that_all_lines_share_is_found_despite_ropes():
    rng = np.random.default_rng(2)
    by_attitude, rotation = rng.normal(size=(60, 3)), np.radians([0.3, -0.1, 0.2])
    slopes = by_attitude @ rotation + rng.normal(0, np.radians(0.03), 60)
    slopes[:6] += np.radians(2.0)
    found, covariance = common_rotation(slopes, np.full(60, np.radians(0.03) ** 2), by_attitude)
    assert np.degrees(np.abs(found - rotation)).max() < 0.02
    assert np.degrees(np.sqrt(covariance.trace())) < 0.06
