"""What is dropped: a scale from a beam on the wrong surface, and a state that has broken."""

import math

import pytest

from ship_deck_estimation.fusion.state import Beam
from ship_deck_estimation.fusion.steps import Steps
from ship_deck_estimation.integrity.faults import WATCHED
from ship_deck_estimation.integrity.monitor import Monitor
from ship_deck_estimation.integrity.verification import Verification
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.tracker_settings import TrackerSettings


@pytest.mark.parametrize(
    ("beam", "stuck", "is_false"),
    [
        pytest.param(Beam(fitted_t=10), False, False, id="it fits"),
        pytest.param(Beam(fitted_t=10), True, True, id="it came from a stuck lidar"),
        pytest.param(Beam(), True, False, id="a stuck lidar gave none"),
        pytest.param(Beam(fitted_t=10, contradicted_s=2), False, True, id="the patches deny it"),
        pytest.param(Beam(fitted_t=9, missed_t=10), False, False, id="someone walks by"),
        pytest.param(Beam(fitted_t=4, missed_t=10), False, True, id="a glimpse of cargo"),
        pytest.param(Beam(fitted_t=4, missed_t=10, on_deck_s=2), False, False, id="out to sea"),
    ],
)
def test_which_unverified_scales_are_dropped(beam, stuck, is_false):
    state = Steps(TrackerSettings(), Mounts(None, None, None), None).begin(10.0)
    state.begun_t, state.beam, state.deck = 0.0, beam, state.deck._replace(from_parallax=True)
    assert Verification(bow_wait_s=5.0).scale_is_false(state, stuck) == is_false


def test_a_state_that_breaks_begins_anew_and_can_still_be_monitored():
    steps = Steps(TrackerSettings(), Mounts(None, None, None), None)
    state = steps.begin(10.0)
    state.watch(10.0, WATCHED)
    after = steps.step(state, 10.1, lambda each: each.x.fill(math.nan))
    assert not after.is_mapped
    assert Monitor(after).test_ratio == 0
