"""Faults and a busy computer change the stream as they say, and nothing else."""

import math
import pickle

import numpy as np
import pytest

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.simulation.arrivals import busy_computer
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.fault_kinds import KINDS
from ship_deck_estimation.simulation.faults import Fault, random_faults, with_faults
from ship_deck_estimation.simulation.scenario import preset


@pytest.fixture(scope="module")
def healthy():
    scenario = preset(
        "calm", 1, duration_s=1.7, sea=3, width=160, height=120, imu_hz=20, lidar_hz=20
    )
    return list(DeckSimulation(scenario).arrivals(rendered=True))


def contents(arrivals):
    return {(t, sensor, pickle.dumps(sample)) for t, sensor, sample in arrivals}


def test_every_kind_changes_only_its_sensors_and_only_while_it_lasts(healthy):
    before = contents(healthy)
    for name, kind in KINDS.items():
        fault = Fault(name, 1.0, 1.5, (-1) ** len(name) * math.sqrt(kind.least * kind.most))
        after = contents(with_faults(healthy, [fault]))
        assert {sensor for _, sensor, _ in before ^ after} == set(fault.sensors), name
        assert all(1 <= t < 1.5 for t, _, _ in before ^ after), name
        assert after == contents(with_faults(healthy, [fault])), name
    assert contents(healthy) == before


def test_faults_from_a_setting_have_the_sizes_that_it_gives():
    def samples(faults, sensor):
        arrivals = DeckSimulation(preset("calm", duration_s=3, faults=faults)).arrivals()
        return [each.sample for each in arrivals if each.sensor == sensor]

    faults = "lidar_unit:0:inf:1, lidar_bias:1:2:0.15, deck_gyro_bias:2:inf:0.5"
    metres, read = ([each.range_m for each in samples(text, "lidar")] for text in ("", faults))
    extra = np.array(read) - 3.28084 * np.array(metres)
    assert extra[[50, 150, 250]] == pytest.approx([0, 0.15, 0], abs=1e-5)
    steps = np.subtract(
        *([each.rate for each in samples(text, "deck_imu")] for text in ("", faults))
    )
    assert np.degrees(np.linalg.norm(steps[[150, 250]], axis=1)) == pytest.approx([0, 0.5])


def test_random_faults_overlap_and_cover_the_kinds_the_start_and_the_end():
    pairs = [random_faults(seed, 45, count=2) for seed in range(600)]
    assert {fault.kind for pair in pairs for fault in pair} == set(KINDS)
    assert all(a.start_s <= b.start_s < a.end_s for a, b in pairs)
    assert 0.1 < np.mean([first.start_s == 0 for first, _ in pairs]) < 0.2
    ends = np.array([first.end_s for first, _ in pairs])
    assert 0.2 < np.isinf(ends).mean() < 0.4
    assert ends[np.isfinite(ends)].max() < 40


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ("lidar_melts", "no fault"),
        ("lidar_bias:2:1", "START:END"),
        ("lidar_bias:soon", "START:END"),
        ("lidar_bias:1:2:3:4", "START:END"),
        ("camera_zoom:0", "needs images"),
    ],
)
def test_an_unfit_fault_is_refused(faults, message):
    with pytest.raises(InputError, match=message):
        list(DeckSimulation(preset("calm", duration_s=1, faults=faults)).arrivals())


def test_a_busy_computer_drops_delays_and_reorders():
    idle = list(DeckSimulation(preset("calm", duration_s=20)).arrivals())
    busy = list(busy_computer(idle, seed=0))
    sent_t = {id(each.sample): each.t for each in idle}
    delays = [each.t - sent_t[id(each.sample)] for each in busy]
    assert 0.95 < len(busy) / len(idle) < 0.99
    assert min(delays) >= 0
    assert 0.1 < max(delays) < 1
    assert np.diff([each.t for each in busy]).min() == 0
    assert np.diff([each.sample.t for each in busy if each.sensor == "lidar"]).min() < 0
