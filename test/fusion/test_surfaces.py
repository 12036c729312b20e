"""The deck is the lowest large surface, with or without lines."""

from itertools import takewhile

import numpy as np
import pytest
from quick_trials import lengthened, quick, usable_share

from ship_deck_estimation.evaluation.trials import (
    estimates,
    exact,
    record,
    run_trial,
    track,
    tracker_for,
)
from ship_deck_estimation.fusion import layout
from ship_deck_estimation.fusion.landmarks import drop_patches, live_patches
from ship_deck_estimation.fusion.measurements.beam import rests_on_spots_surface
from ship_deck_estimation.fusion.state import Beam, Spot
from ship_deck_estimation.fusion.steps import Steps
from ship_deck_estimation.fusion.surfaces import (
    _slant,
    lower_surface,
    offset_and_roughness,
    update_deck_plane,
)
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_scene import BeamTarget
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.tracker_settings import TrackerSettings


@pytest.mark.parametrize(("breadth", "is_found"), [(0.2, True), (0.005, False)])
def test_a_broad_surface_below_is_found_and_a_rail_is_not(breadth, is_found):
    rng = np.random.default_rng(0)
    below = np.arange(40) < 10
    places = rng.normal(size=(40, 2)) * np.where(below[:, None], (0.2, breadth), 0.2)
    heights = rng.normal(-0.2 * below, 0.002)
    found = lower_surface(places, heights, np.full(40, 0.002), 15.0)
    assert (found is not None) == is_found
    assert not is_found or below[found].all()


def test_a_deck_far_below_is_found_before_its_patches_are_sharp():
    rng = np.random.default_rng(0)
    below = np.arange(40) < 10
    sigmas = np.where(below, 0.015, 0.002)
    found = lower_surface(
        rng.normal(0, 0.2, (40, 2)), rng.normal(-0.12 * below, sigmas), sigmas, 22
    )
    assert below[found].all()
    assert found.sum() >= 5


def test_a_shared_offset_moves_the_level_and_is_no_roughness():
    heights = np.random.default_rng(0).normal(0.005, 0.0005, 60)
    rise, roughness = offset_and_roughness(heights, np.full(60, 0.0005))
    assert rise == pytest.approx(0.005, abs=0.0005)
    assert roughness < 0.0005


@pytest.mark.parametrize("slope", [0.0, 0.05])
def test_a_slope_of_the_patches_is_a_slant_and_their_noise_is_none(slope):
    rng = np.random.default_rng(0)
    places = rng.normal(0, 0.2, (40, 2))
    heights = places @ (0.6 * slope, 0.8 * slope) + rng.normal(0, 0.001, 40)
    assert _slant(places, heights) == pytest.approx(slope, abs=0.003)


@pytest.mark.slow
def test_bare_plate_is_tracked_on_a_busy_computer():
    score = track(record(preset("plate", 0, duration_s=18)), busy=1.0).score()
    assert score.usable_share > 0.97
    assert score.wrong_s == 0
    assert score.errors["tilt_deg"].rms < 0.05
    assert score.errors["yaw_deg"].rms < 0.5
    assert score.errors["yaw_deg"].beyond_three_sigma < 0.05
    assert [spot.surface for spot in score.spots] == [BeamTarget.DECK]
    assert score.spots[0].off_m < 0.5


@pytest.mark.slow
def test_a_platform_under_the_beam_is_the_deck_only_at_the_operators_word():
    recording = record(preset("platform", 0, duration_s=18))
    by_itself, chosen = track(recording), track(recording, spots=[(1.0, 319.5, 239.5)])
    for trial in (by_itself, chosen):
        assert trial.score().usable_share > 0.97
        assert trial.score().wrong_s == 0
    assert by_itself.at(17).distance.blocked
    rise_m = by_itself.at(17).distance.distance_m - chosen.at(17).distance.distance_m
    assert rise_m == pytest.approx(3.0, abs=0.15)
    assert chosen.score().errors["distance_m"].rms < 0.05


@pytest.mark.slow
def test_a_row_of_containers_is_not_the_deck_and_their_ribs_do_not_tilt_it():
    def first_seconds(arrivals):
        return takewhile(lambda each: each.t < 20, arrivals)

    trial = run_trial(preset("lift_from_cargo", 2), rendered=True, tamper=first_seconds)
    assert trial.usable(15).any()
    assert not trial.misleading().any()


@pytest.mark.slow
def test_a_still_harbour_has_a_distance_only_at_the_operators_word():
    recording = record(preset("harbour", 0, duration_s=16))
    by_itself, chosen = track(recording), track(recording, spots=[(1.0, 319.5, 239.5)])
    assert not by_itself.usable().any()
    assert any("move the crane" in text for text in by_itself.messages)
    score = chosen.score()
    assert score.usable_share > 0.97
    assert score.misleading_s == 0
    assert score.errors["attitude_deg"].rms < 0.15
    assert score.errors["distance_m"].rms < 0.02
    assert not any(each.excluded for each in chosen.estimates)


@pytest.mark.slow
def test_on_a_still_deck_someone_in_the_beam_does_not_set_the_metres():
    harbour = quick("calm", 0, 13, sea=0, crane_sea=0, slew_deg=0)
    settings = exact(plane={"spot_px": (320.0, 240.0)})
    trial = run_trial(harbour, settings, tamper=lengthened(lambda t: -1.9 * (t < 3.5)))
    assert usable_share(trial, 11) > 0.99
    assert trial.distance_m[trial.usable()].worst < 0.02


@pytest.mark.parametrize(
    ("beam_m", "spot_m", "is_same"),
    [(0.0, 0.0, True), (2.6, 0.0, False), (0.0, 2.6, False), (2.6, 2.65, True), (5.2, 2.6, False)],
)
def test_a_beam_on_another_container_is_not_on_the_spots_surface(beam_m, spot_m, is_same):
    state = Steps(TrackerSettings(), Mounts(None, None, None), None).begin(0.0)
    state.scale, state.x[layout.LEVEL] = 1 / 15, -1.0
    state.x[layout.SURFACE_HEIGHT] = beam_m * state.scale
    state.x[layout.SPOT + 2] = spot_m * state.scale - 1.0
    state.beam, state.spot = Beam(on_deck=not beam_m), Spot(1, on_deck=not spot_m)
    assert rests_on_spots_surface(state) == is_same


@pytest.mark.slow
def test_a_plane_that_was_rejected_for_its_slant_stays_so_while_too_few_patches_test_it():
    """As over the sea, where patches on the hull's side have dragged the plane down."""
    simulation = DeckSimulation(preset("calm", duration_s=4, landmarks=True))
    tracker = tracker_for(simulation)
    list(estimates(tracker, simulation, simulation.arrivals(), rate_hz=1))

    def after_ten_seconds(patches):
        state = tracker.filter._state.copy()
        drop_patches(state, live_patches(state)[patches:])
        state.deck = state.deck._replace(slant=np.radians(5))
        for _ in range(40):
            state.t += 0.25
            update_deck_plane(state)
        return state.deck

    assert after_ten_seconds(patches=5).rejected
    assert not after_ten_seconds(patches=50).rejected
