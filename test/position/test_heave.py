import math

import numpy as np
import pytest

from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DistanceEstimate,
    FilterEstimate,
    SpotEstimate,
    State,
    Tilt,
)
from ship_deck_estimation.evaluation.trials import estimates, exact, run_trial, tracker_for
from ship_deck_estimation.io.tables.deck_csv import format_row
from ship_deck_estimation.position.plane import DeckPlane, PlaneSettings
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset


def parts(t, bow_known=True, spot_number=1):
    """A deck that rolls about the camera's foot, with the spot 10 m to port of it."""
    roll, rate = 0.05 * math.sin(t), 0.05 * math.cos(t)
    own_rate = np.array([rate, 0.0, 0.0])
    attitude = AttitudeEstimate(
        t, np.eye(3), np.eye(3), own_rate, State.TRACKING, bow_known, deck_rate=own_rate
    )
    position = np.array([0.0, -10.0 * spot_number, 0.0])
    spot = SpotEstimate(t, spot_number, position, np.zeros(3), np.zeros((12, 12)))
    distance = DistanceEstimate(t, 0.0, 0.0, 0.0, 0.0, State.TRACKING, False)
    return t, FilterEstimate(attitude, distance, Tilt(t, roll, 0.0, 0.001), spot)


def test_roll_lifts_a_spot_to_port_and_not_the_deck_below_the_camera():
    below, at_spot = DeckPlane(), DeckPlane(PlaneSettings(heave_at="spot"))
    for t in np.arange(0, 40 * math.pi + 1, 0.1):
        plumb, spot = below.update(*parts(t)), at_spot.update(*parts(t))
    assert plumb.heave_m == 0
    assert plumb.spot_speed_m_s == spot.heave_speed_m_s
    assert spot.heave_m == pytest.approx(10 * math.sin(0.05 * math.sin(t)), abs=0.01)
    assert spot.heave_speed_m_s == pytest.approx(0.5 * math.cos(t), abs=0.001)
    assert spot.sigma_heave_m == pytest.approx(0.01, rel=0.01)
    assert at_spot.update(*parts(t, spot_number=2)).heave_m == 0


def test_the_spot_has_no_heave_while_the_bow_may_be_a_quarter_turn_off():
    deck = DeckPlane(PlaneSettings(heave_at="spot")).update(*parts(1.0, bow_known=False))
    assert math.isnan(deck.heave_m)
    assert deck.spot


@pytest.mark.slow
def test_heave_at_the_spot_is_the_simulated_points_own():
    scenario = preset("calm", 2, duration_s=30, sea=2, landmarks=True, image_hz=10, tilt_deg=45)
    trial = run_trial(scenario, exact(plane={"heave_at": "spot"}))
    rows = [each for each in trial.estimates if each.t > 20]
    simulation, t = DeckSimulation(scenario), np.array([each.t for each in rows])
    camera = np.linalg.inv(simulation.truth(t[0]).T_camera_deck)[:3, 3]
    spot = np.append(camera - rows[0].spot.position, 1.0)

    def height(t):
        T_world_camera = simulation.seaway.crane_tip(t) @ simulation.rig.T_tip_camera
        return simulation.seaway.deck(t)[:, 2] @ spot - T_world_camera[:, 2, 3]

    heave, speed = np.transpose([(each.heave_m, each.heave_speed_m_s) for each in rows])
    by_tilt = height(t) + simulation.truth(t).plumb_m
    # Heave is about the mean since the first usable row, which still moves with each wave.
    since = trial.t[np.isfinite([each.heave_m for each in trial.estimates])]
    means = (np.cumsum(height(since)) / np.arange(1, len(since) + 1))[-len(t) :]
    assert np.std(heave - height(t) + means) < 0.04 < np.std(by_tilt) / 4
    assert np.std(speed - (height(t + 0.005) - height(t - 0.005)) / 0.01) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fused", "low_pass"])
def test_asking_two_seconds_ahead_changes_no_row(method):
    simulation = DeckSimulation(preset("calm", 1, duration_s=5, landmarks=True))

    def rows(curious):
        tracker, lines = tracker_for(simulation, exact(range={"method": method})), []
        for each in estimates(tracker, simulation, simulation.arrivals(), rate_hz=20):
            lines.append(format_row(0, each))
            if curious:
                tracker.estimate(each.t + 2.0)
        return lines

    plain = rows(False)
    assert "tracking" in plain[-1]
    assert rows(True) == plain
