"""A trial's score shows the errors that were put into the truth."""

import pickle

import numpy as np
import pytest

from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DeckEstimate,
    DistanceEstimate,
    SpotEstimate,
    State,
)
from ship_deck_estimation.evaluation.trial_score import Trial
from ship_deck_estimation.evaluation.trials import record
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_scene import BeamTarget
from ship_deck_estimation.simulation.scenario import preset

SIMULATION = DeckSimulation(preset("platform", 2, duration_s=4))
ON_PLATFORM = SIMULATION.beam_end(np.array([1.0]))[0]


def score(spot, error_deg=(0, 0, 0), bow_known=True, chosen=()):
    """Of a tracker that is usable from 2 s on, and measures from `spot`."""
    rows, t = [], np.arange(100, 200) / 50
    error = so3.exp(np.radians(error_deg))
    for now, pose in zip(t, SIMULATION.truth(t).T_camera_deck, strict=True):
        position = (np.linalg.inv(pose)[:3, 3] - spot) @ (np.eye(3) if bow_known else error)
        state, still = State.TRACKING, np.zeros(3)
        R = pose[:3, :3] @ error
        attitude = AttitudeEstimate(now, R, 1e-8 * np.eye(3), still, state, bow_known)
        distance = DistanceEstimate(now, position[2], 0.01, 0.0, 0.01, state, False)
        seen = SpotEstimate(now, 1, position, still, 1e-4 * np.eye(12))
        rows.append(DeckEstimate(now, state, attitude, distance, spot=seen))
    return Trial(SIMULATION, None, rows, list(chosen), {}).score(settling_s=0)


def test_a_raised_surface_is_right_only_where_it_was_chosen():
    unasked, asked = score(ON_PLATFORM), score(ON_PLATFORM, chosen=[(1.0, ON_PLATFORM)])
    assert (unasked.usable_share, unasked.first_usable_s) == pytest.approx((0.5, 2), abs=0.01)
    assert (unasked.wrong_s, unasked.errors["distance_m"].rms) == pytest.approx((2, 3))
    assert (asked.wrong_s, asked.errors["distance_m"].worst) == pytest.approx((0, 0))
    assert asked.spots[0].surface == BeamTarget.CARGO


def test_a_steady_spot_in_the_wrong_place_is_wrong():
    beside = score(ON_PLATFORM + np.array([0.3, 0.4, 0]), chosen=[(1.0, ON_PLATFORM)])
    assert (beside.wrong_s, beside.spots[0].off_m) == pytest.approx((2, 0.5))
    at_sea = score(np.array([0, 93, 0]))
    assert (at_sea.wrong_s, at_sea.spots[0].surface) == (2, BeamTarget.SEA)
    on_deck = score(np.array([18, 2, 0]))
    assert (on_deck.wrong_s, on_deck.spots[0].surface) == (0, BeamTarget.DECK)


def test_tilt_and_yaw_are_apart_and_a_quarter_turn_counts_once_the_bow_is_claimed():
    spot = np.array([1, 2, 0])
    errors = score(spot, (0.3, 0.4, 2)).errors
    assert (errors["tilt_deg"].rms, errors["yaw_deg"].rms) == pytest.approx((0.5, 2), abs=1e-3)
    assert score(spot, (0, 0, 90)).wrong_s == 2
    unclaimed = score(spot, (0, 0, 90), bow_known=False)
    assert unclaimed.wrong_s == 0
    assert unclaimed.spots[0].place == pytest.approx([1, 2])


def test_a_pickled_recording_gives_the_rendered_arrivals():
    scenario = preset("calm", duration_s=0.3, width=160, height=120)
    stored = pickle.loads(pickle.dumps(record(scenario)))
    pairs = list(zip(stored, DeckSimulation(scenario).arrivals(rendered=True), strict=True))
    assert all(a[:2] == b[:2] and a.sample.t == b.sample.t for a, b in pairs)
    misses = [a.sample.image - 1.0 * b.sample.image for a, b in pairs if a.sensor == "camera"]
    assert 0 < np.std(misses) < 3
