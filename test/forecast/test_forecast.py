import numpy as np
import pytest
from irregular_sea import irregular_sea

from ship_deck_estimation.forecast.forecaster import HEAVE, Forecaster, MotionSample
from ship_deck_estimation.forecast.series import forecast_series, score_forecasts
from ship_deck_estimation.io.tables.motion_files import read_motion


def heave_score(t, motion, horizon_s):
    values, sigmas = forecast_series(t, motion, horizon_s)
    return score_forecasts(t, motion[:, HEAVE], values[:, HEAVE], sigmas[:, HEAVE], horizon_s)


@pytest.mark.parametrize(("horizon_s", "limit"), [(2, 0.19), (5, 0.38)])
def test_a_real_ship_is_foreseen(shared_data, horizon_s, limit):
    score = heave_score(*read_motion(shared_data / "ship_motion" / "seapath.log"), horizon_s)
    assert score.relative <= limit
    assert score.beyond_two_sigma <= 0.1


@pytest.mark.parametrize(("seed", "rate_hz"), [(0, 1.0), (1, 1.6), (2, 10.0)])
def test_a_sea_is_foreseen_honestly_at_any_rate(seed, rate_hz):
    t = np.arange(0, 400, 1 / rate_hz)
    score = heave_score(1.75e9 + t, irregular_sea(seed, t)[:, :3], 3.5)
    assert score.relative < 0.35
    assert 0.005 < score.beyond_two_sigma < 0.1


def test_a_swell_on_a_heel_is_continued_to_the_horizon_asked_for():
    def swell(t):
        return [0.1, 0, 12] + [0.02, 0, 1] * np.sin(0.7 * t[:, None] + [1, 0, 0])

    t = np.arange(0, 90, 0.05)
    values, _ = forecast_series(t, swell(t), 9.75)
    np.testing.assert_allclose(values[t > 60], swell(t[t > 60] + 9.75), atol=0.01)


def test_no_forecast_depends_on_what_came_later():
    t = np.arange(0, 80, 0.1)
    motion = irregular_sea(3, t)
    whole, cut = forecast_series(t, motion, 2), forecast_series(t[:611], motion[:611], 2)
    assert np.isfinite(cut[0][-1]).all()
    np.testing.assert_array_equal(np.array(whole)[:, :611], cut)


def test_a_gap_withholds_forecasts_only_until_the_lags_have_filled():
    t = np.arange(300.0)
    motion = irregular_sea(4, t)
    motion[200:210] = motion[250] = np.nan
    values, _ = forecast_series(t, motion, 2)
    assert np.flatnonzero(np.isnan(values[40:, HEAVE])).tolist() == [*range(160, 176), 210]
    assert np.nanmax(np.abs(values[200:-2, HEAVE] - motion[202:, HEAVE])) < 0.7


@pytest.mark.parametrize("rows", [slice(200, 201), slice(200, None)], ids=["spike", "new level"])
def test_a_jump_is_not_taken_for_a_wave(rows):
    t = np.arange(400.0)
    clean = irregular_sea(7, t)
    motion = clean.copy()
    motion[rows, HEAVE] += 2.6
    values, sigmas = (each[200:-2, HEAVE] for each in forecast_series(t, motion, 2))
    assert np.isnan(values[:6]).all()
    assert np.isfinite(values[-100:]).all()
    assert np.mean(np.abs(values - motion[202:, HEAVE]) > 3 * sigmas) < 0.05


def test_a_sea_that_follows_a_dead_calm_is_learnt():
    t = np.arange(500.0)
    motion = irregular_sea(8, t) * (t > 100)[:, None]
    values, _ = forecast_series(t, motion, 2)
    assert np.std(values[300:-2, HEAVE] - motion[302:, HEAVE]) < 0.15


def test_heave_alone_is_enough():
    t = np.arange(200.0)
    motion = irregular_sea(5, t)
    motion[:, :2] = np.nan
    values, _ = forecast_series(t, motion, 1)
    assert np.isnan(values[:, :2]).all()
    assert heave_score(t, motion, 1).relative < 0.1


def test_sigma_follows_a_rising_sea():
    t = np.arange(900.0)
    motion = irregular_sea(6, t) * np.interp(t, [300, 600], [1, 3])[:, None]
    assert heave_score(t, motion, 5).beyond_two_sigma < 0.1


def test_a_clock_that_is_set_back_starts_the_learning_over():
    forecaster = Forecaster()
    results = [forecaster.update(MotionSample(t % 60, 0, 0, np.sin(t))) for t in range(80)]
    assert results[59] is not None
    assert results[60:] == [None] * 20
