"""A lift: over the sea, in across the containers, down, out and in again."""

import itertools

import numpy as np
import pytest

from ship_deck_estimation.geometry import se3
from ship_deck_estimation.simulation.boxes import Box, nearest_first
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_scene import BeamTarget
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.simulation.seaway import pose

T = np.arange(0, 90, 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_beam_crosses_cargo_between_sea_and_deck_on_two_visits(seed):
    simulation = DeckSimulation(preset("lift", seed))
    stays = [(on, len(list(run))) for on, run in itertools.groupby(simulation.beam_on(T))]
    long_stays = [on for on, count in stays if count > 50]
    assert long_stays == [BeamTarget.SEA, BeamTarget.DECK] * 2
    assert stays[1][0] == BeamTarget.CARGO
    heights = simulation.truth(T).distance_m
    assert (heights.min(), heights.max()) == pytest.approx((6, 25), abs=3)
    assert np.abs(np.diff(simulation.seaway.height(T))).max() < 0.2
    due = simulation.due(T)
    assert (simulation.beam_on(T[due] - 2.9) == BeamTarget.DECK).all()
    assert 0.5 < due.mean() < 0.7


def test_the_sea_returns_some_pulses_from_a_moving_surface():
    simulation = DeckSimulation(preset("lift", duration_s=8, crane_sea=0))
    ranges = [each.sample for each in simulation.arrivals() if each.sensor == "lidar"]
    returned = [each for each in ranges if np.isfinite(each.range_m)]
    assert len(returned) / len(ranges) == pytest.approx(0.3, abs=0.05)
    t, lengths = np.array([(each.t, each.range_m) for each in returned]).T
    beams = simulation.seaway.crane_tip(t) @ simulation.rig.T_tip_lidar
    levels = beams[:, 2, 3] + lengths * beams[:, 2, 0]
    assert levels.mean() == pytest.approx(-3, abs=0.5)
    assert levels.std() > 0.1


def test_a_lift_can_start_on_cargo_and_land_its_load_in_the_beam():
    simulation = DeckSimulation(preset("lift", 1, start_on_cargo=True, set_down="in_beam"))
    landing_s = simulation.seaway.lift.landing_s
    assert simulation.beam_on([0, landing_s]).tolist() == [BeamTarget.CARGO, BeamTarget.LOAD]


def test_no_box_hides_one_that_is_drawn_before_it():
    rng = np.random.default_rng(0)
    boxes = [Box(pose((0, y, 0.5)), np.array([20, 0.1, 0.5]), 1) for y in (-4, 4)]
    for x, y in itertools.product((-8, 0, 8), (-2.5, 0, 2.5)):
        half = rng.uniform((0.5, 0.5, 0.3), (3.5, 0.9, 2))
        boxes.append(Box(pose((x, y, half[2]), (0, 0, rng.uniform(-0.08, 0.08))), half, 1))
    for eye in rng.uniform((-20, -15, 4), (20, 15, 10), (10, 3)):
        beams = np.tile(se3.from_parts(np.eye(3), eye), (3000, 1, 1))
        beams[:, :3, 0] = rng.uniform((-12, -5, 0), (12, 5, 0), (3000, 3)) - eye
        ranges = np.array([box.ranges(beams) for box in nearest_first(boxes, eye)])
        assert (np.isfinite(ranges).argmax(axis=0) == ranges.argmin(axis=0)).all()
