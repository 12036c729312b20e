"""The spot from the hook, against the simulator's poses in the world."""

from dataclasses import replace

import numpy as np
import pynmea2
import pytest
from perfect_filter import perfect_estimates

from ship_deck_estimation.controller.predictor import PredictorSettings, SpotMotion, SpotPredictor
from ship_deck_estimation.controller.sentence import LONGEST_SENTENCE, spot_sentence
from ship_deck_estimation.controller.settings import ControllerSettings
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import State
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

T = np.arange(0, 10, 0.02)
HOOK, SPOT = (1.0, -0.5, 0.4), (2.0, -3.0, 0.0)
ROUGH = DeckSimulation(preset("rough", 1, vibration_deg=0.0))


def true_motion(t):
    """(N, 3, 3): position, velocity and acceleration, in the world's axes."""
    before, now, after = (
        ROUGH.seaway.deck(each) @ (*SPOT, 1)
        - ROUGH.seaway.crane_tip(each) @ ROUGH.rig.T_tip_camera @ (*HOOK, 1)
        for each in (t - 0.01, t, t + 0.01)
    )
    return np.stack([now, (after - before) / 0.02, (after - 2 * now + before) / 1e-4], 1)[..., :3]


@pytest.fixture(scope="module")
def estimates():
    return list(perfect_estimates(ROUGH, T, SPOT))


def predicted(estimates, R_frame_camera=None, delay_s=0.3):
    predictor = SpotPredictor(PredictorSettings(HOOK, delay_s))
    return [predictor.update(t, k, R_frame_camera) for t, k in zip(T, estimates, strict=True)]


@pytest.mark.parametrize("R_frame_camera", [None, so3.exp((0.4, -1.0, 2.0))])
def test_it_foresees_the_spot_from_a_slewing_crane(estimates, R_frame_camera):
    motions, t = predicted(estimates, R_frame_camera)[150:], T[150:]
    R_camera_world = so3.inverse((ROUGH.seaway.crane_tip(t) @ ROUGH.rig.T_tip_camera)[:, :3, :3])
    if R_frame_camera is None:
        heading = np.arctan2(R_camera_world[:, 0, 1], R_camera_world[:, 0, 0]) + np.pi / 2
        R_frame_world = so3.exp(np.outer(-heading, (0, 0, 1)))
    else:
        R_frame_world = R_frame_camera @ R_camera_world
    expected = se3.rotate(R_frame_world[:, None], true_motion(t + 0.3))
    errors = np.abs([each.values for each in motions] - expected)
    assert motions[0].t == pytest.approx(3.3)
    assert (errors.max(axis=(0, 2)) < (0.005, 0.04, 0.15)).all()
    assert (errors < 4 * np.array([each.sigmas for each in motions])).all()


def test_the_sigmas_and_protection_levels_follow_the_predictions_own_errors(estimates):
    rng = np.random.default_rng(0)
    noisy = [
        replace(k, spot=replace(k.spot, velocity=k.spot.velocity + rng.normal(0, 0.2, 3)))
        for k in estimates
    ]
    exact, motions = predicted(estimates)[200:], predicted(noisy)[200:]
    errors = np.array([a.values - b.values for a, b in zip(motions, exact, strict=True)])
    ratios = np.sqrt(np.mean((errors / [each.sigmas for each in motions]) ** 2, axis=(0, 2)))
    assert ((ratios > 0.2) & (ratios < 1.2)).all()
    assert (motions[-1].protection_m > exact[-1].protection_m + 0.05).all()


@pytest.mark.parametrize(
    ("part", "change"), [("distance", {"state": State.LOST}), ("spot", {"number": 2})]
)
def test_nothing_is_given_while_lost_or_just_after_a_new_spot(estimates, part, change):
    changed = [replace(k, **{part: replace(getattr(k, part), **change)}) for k in estimates]
    given = np.array([*map(bool, predicted(estimates[:200] + changed[200:250] + estimates[250:]))])
    assert given[150:200].all()
    assert not given[200:345].any()
    assert given[355:].all()


def test_only_level_axes_need_the_vertical(estimates):
    unlevelled = [replace(each, tilt=None) for each in estimates]
    assert not any(predicted(unlevelled))
    assert predicted(unlevelled, np.eye(3))[-1].state is State.TRACKING


def test_a_sentence_is_in_millimetres_with_its_bounds_rounded_up():
    values, sigmas = np.arange(-4, 5).reshape(3, 3) / 8, np.full((3, 3), 0.0101)
    motion = SpotMotion(0.0, State.COASTING, 3, values, sigmas, np.ones(3) / 4, np.eye(3))
    fields = pynmea2.parse(spot_sentence(2**16 + 7, motion), check=True).data[1:]
    assert [*map(int, fields)] == [7, 1, 3, *range(-500, 501, 125), *[11] * 9, *[250] * 3]

    unbounded = replace(motion, protection_m=np.full(3, np.inf))
    assert spot_sentence(7, unbounded) == spot_sentence(7, None)
    assert pynmea2.parse(spot_sentence(7, None), check=True).data[1:] == ["7", "0", *[""] * 22]

    large = np.full((3, 3), 999.0)
    largest = SpotMotion(0.0, State.TRACKING, 65535, -large, large, large[0], np.eye(3))
    assert len(spot_sentence(65535, largest)) == LONGEST_SENTENCE


@pytest.mark.parametrize("values", [{"hook_m": (1.0, 2.0)}, {"axes": (0.0, 0.0, 0.0, 2.0)}])
def test_a_bad_hook_or_rotation_is_named(values):
    with pytest.raises(InputError, match=f"controller.{next(iter(values))}"):
        ControllerSettings(**values)
