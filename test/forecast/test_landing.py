import numpy as np
import pytest
from irregular_sea import irregular_sea, peak_speeds

from ship_deck_estimation.estimates import (
    DeckEstimate,
    DistanceEstimate,
    SpotEstimate,
    State,
    Verdict,
)
from ship_deck_estimation.forecast.forecaster import Forecaster, MotionSample
from ship_deck_estimation.forecast.landing import LandingAdviser, LandingSettings, advise
from ship_deck_estimation.forecast.series import LEARNING_S, landing_score
from ship_deck_estimation.io.tables.deck_csv import VERDICTS, DeckTable
from ship_deck_estimation.reports.landing import landing_section


@pytest.mark.parametrize(
    ("end_s", "verdict"), [(62.0, Verdict.CLEAR), (66.0, Verdict.WAIT), (10.0, Verdict.UNKNOWN)]
)
def test_a_deck_that_falls_away_is_clear_and_one_about_to_rise_is_not(end_s, verdict):
    forecaster, frequency = Forecaster(), 2 * np.pi / 10
    for t in np.arange(0, end_s + 0.1, 0.25):
        heave, speed = np.sin(frequency * t), frequency * np.cos(frequency * t)
        forecast = forecaster.update(MotionSample(t, 0.0, 0.0, heave, speed))
    assert advise(forecast, LandingSettings(speed_limit_m_s=0.3)).verdict is verdict


@pytest.mark.slow
def test_clear_is_seldom_wrong_and_not_rare():
    t = np.arange(0, 500, 0.25)
    peaks = np.array(peak_speeds(t, irregular_sea(0, t), LandingSettings()))
    foreseen, actual = peaks[:, t >= LEARNING_S]
    advised, possible, wrong = landing_score(foreseen < 0.5, actual, LandingSettings())
    assert np.isfinite(foreseen).mean() > 0.9
    assert advised > 0.6 * possible
    assert wrong < 0.02


def verdicts(t, hoist=lambda t: 0 * t, state=lambda t: State.TRACKING, spot=lambda t: 1):
    """In a gentle swell, in which the advice is `clear` unless something else speaks against it."""
    speeds = 0.1 * np.cos(0.6 * t) + hoist(t)
    depths = 10 - np.cumsum(speeds) * (t[1] - t[0])
    adviser, said = LandingAdviser(LandingSettings()), []
    for now, depth, speed in zip(t.tolist(), depths.tolist(), speeds.tolist(), strict=True):
        place = SpotEstimate(now, spot(now), None, None, None)
        distance = DistanceEstimate(now, depth, 0.01, speed, 0.01, state(now), False)
        deck = DeckEstimate(
            now, state(now), None, distance, spot=place, spot_depth_m=depth, spot_speed_m_s=speed
        )
        said.append(adviser.follow(deck).verdict.value)
    return np.array(said)


def test_there_is_no_advice_while_coasting_or_for_a_spot_that_is_new():
    t = np.arange(0, 80, 0.25)
    said = verdicts(
        t,
        state=lambda t: State.COASTING if 55 < t < 60 else State.TRACKING,
        spot=lambda t: 1 + (t > 70),
    )
    unknown = ((t > 55) & (t < 60)) | (t > 70)
    assert set(said[unknown]) == {"unknown"}
    assert set(said[~unknown & (t > 45)]) == {"clear"}


def test_advice_ends_when_the_crane_begins_to_lower_and_returns_after_it():
    t = np.arange(0, 140, 0.25)

    def hoist(t):
        return 1.2 * np.sin(np.pi * np.clip((t - 60) / 20, 0, 1)) ** 2

    said = verdicts(t, hoist)
    assert set(said[(t > 50) & (t < 60)]) == {"clear"}
    assert "clear" not in said[(hoist(t + 3) > 0.6) | (hoist(t) > 0.6)]
    assert said[-1] != "unknown"


def test_the_report_scores_the_advice_and_says_what_it_is():
    t = np.arange(0, 104.7, 0.05)

    def section(verdict):
        columns = {"t": t, "spot_speed_m_s": 0.6 * np.cos(0.6 * t)}
        columns["landing"] = np.full(len(t), VERDICTS.index(verdict))
        return landing_section(DeckTable(columns), LandingSettings())

    always, never = section(Verdict.CLEAR), section(Verdict.UNKNOWN)
    figures = [float(cell[:-1]) for cell in always.tables[0].rows[0]]
    # The speed is over 0.5 m/s for 1.95 s of each 10.47 s, and the window adds 3 s.
    assert figures == pytest.approx([100, 100, 52.7, 47.3], abs=2)
    assert not never.pictures
    assert all("no certified safety function" in each.text for each in (always, never))
