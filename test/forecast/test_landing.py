import numpy as np
import pytest

from ship_deck_estimation.forecast.forecaster import Forecaster, MotionSample
from ship_deck_estimation.forecast.landing import LandingSettings, Verdict, advise
from ship_deck_estimation.forecast.series import LEARNING_S, landing_score, peak_speeds
from ship_deck_estimation.reports.landing import landing_section
from ship_deck_estimation.simulation.irregular_sea import irregular_sea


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
    advised, possible, wrong = landing_score(*peaks[:, t >= LEARNING_S], LandingSettings())
    assert advised > 0.6 * possible
    assert wrong < 0.02


def test_the_report_scores_the_advice_and_says_what_it_is():
    t = np.arange(0, 100, 0.05)
    heave, speed = np.sin(0.6 * t), 0.6 * np.cos(0.6 * t)
    section = landing_section(t, 0 * t, 0 * t, heave, speed)
    _, advised, possible, wrong = (float(cell[:-1]) for cell in section.tables[0].rows[0])
    # The speed is over 0.5 m/s for 1.95 s of each 10.47 s, and the window adds 3 s.
    assert [advised, possible] == pytest.approx([52.7, 52.7], abs=4)
    assert wrong < 2
    short = landing_section(*(each[:200] for each in (t, t, t, heave, speed)))
    assert not short.pictures
    assert all("no certified safety function" in each.text for each in (section, short))
