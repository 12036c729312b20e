"""The spot's own heave, from a simulated accelerometer and a filter without errors."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from perfect_filter import perfect_estimates

from ship_deck_estimation.position.world_heave import WorldHeaveFilter
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.simulation.seaway import inertial_readings

T = np.arange(0.1, 70, 0.2)
SPOT = np.array([-3.0, 4.0, 0.0])


def heaves(simulation, estimates):
    """(N, 4): a `WorldHeave` for each of T; NaN where there is none."""
    t, rig = np.arange(0, 70, 0.02), simulation.rig
    perfect = np.hstack(inertial_readings(simulation.seaway.crane_tip, rig.T_tip_imu, t))
    readings = simulation.imu_errors["crane_imu"].measure(perfect, t, np.random.default_rng(0))
    T_camera_imu = rig.given_poses()[1]
    stage, rows = WorldHeaveFilter(T_camera_imu[:3, 3]), np.full((len(T), 4), np.nan)
    for row, known in enumerate(estimates):
        for i in range(10 * row, 10 * row + 10):
            stage.add_crane_imu(
                ImuSample(t[i], np.zeros(3), T_camera_imu[:3, :3] @ readings[i, 3:])
            )
        stage.update(T[row], known)
        if heave := stage.estimate(T[row], known):
            rows[row] = astuple(heave)
    return rows


def errors(simulation, rows, spot):
    def height(t):
        return (simulation.seaway.deck(t) @ (*spot, 1))[:, 2]

    speed = (height(T + 0.01) - height(T - 0.01)) / 0.02
    return rows[:, :2] - np.column_stack([height(T) - height(np.arange(2000.0)).mean(), speed])


@pytest.mark.parametrize("scenario", ["installed", "rough", "lift"])
def test_the_crane_may_heave_slew_and_hoist_and_the_sigmas_hold(scenario):
    simulation = DeckSimulation(preset(scenario, 1, crane_sea=1.0))
    rows = heaves(simulation, perfect_estimates(simulation, T, SPOT))
    off = errors(simulation, rows, SPOT)
    assert np.isfinite(rows[T > 25]).all()
    assert (np.sqrt(np.nanmean(off**2, axis=0)) < (0.15, 0.05)).all()
    assert np.nanmax(np.abs(off) / rows[:, 2:]) < 3


def test_a_new_spot_has_its_own_level_and_needs_no_new_settling():
    simulation, hatch = DeckSimulation(preset("calm", 2)), np.array([5.0, -3.0, 2.0])
    estimates = [
        *perfect_estimates(simulation, T[T < 40], SPOT),
        *perfect_estimates(simulation, T[T > 40], hatch, number=2),
    ]
    rows = heaves(simulation, estimates)
    off = errors(simulation, rows, hatch)[T > 40]
    assert np.abs(off / rows[T > 40, 2:]).max() < 3
    assert np.abs(off[-50:, 0]).max() < 0.15


@pytest.mark.parametrize("fault", [{"tilt": None}, {"excluded": ("crane_imu",)}])
def test_without_the_vertical_or_the_accelerometer_it_settles_anew(fault):
    simulation = DeckSimulation(preset("calm", 3))
    estimates = list(perfect_estimates(simulation, T))
    estimates[175] = replace(estimates[175], **fault)
    known = np.isfinite(heaves(simulation, estimates)[:, 0])
    assert known[174]
    assert not known[175:225].any()
    assert known[-1]
