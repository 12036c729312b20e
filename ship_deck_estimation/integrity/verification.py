"""A new map and its scale are used only after enough monitoring to have detected a fault."""

import math

from ship_deck_estimation.fusion.deck_filter import REALIGNING_S
from ship_deck_estimation.fusion.heading import Heading
from ship_deck_estimation.fusion.prediction import INERTIAL
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.fusion.surfaces import MIN_PLANE_PATCHES
from ship_deck_estimation.integrity.faults import GAIN, ZERO
from ship_deck_estimation.integrity.isolation import QUIET
from ship_deck_estimation.integrity.monitor import Monitor

PROBATION_S, LONG_PROBATION_S = 1.0, 3.5
"""How long a new map is monitored: normally; after an unexplained alarm, or with a guessed lens."""

# The lidar's scale is verified once a gain fault, and a zero fault (as a share of `reach`), are
# observable to these sigmas.
_GAIN_SIGMA, _ZERO_SIGMA = 0.15, 0.04
# The beam must also have stayed on one surface for this long.
_RESTING_S = 0.8
# Without parallax it must stay this long, which outlasts a person who walks through the beam.
_PASSING_S = 3.0
# If the patches disagree with the beam for the first time, the scale is withheld; second: reset.
_WITHHOLD_S, _RESET_S = 0.25, 1.2


class Verification:
    """Remembers which map, by its `begun_t`, has passed each test."""

    def __init__(self, bow_wait_s: float) -> None:
        self._bow_wait_s = bow_wait_s
        self._map_t = self._scale_t = self._probation_start_t = -math.inf

    def map_is_verified(self, state: FilterState) -> bool:
        """Whether the attitude may be used."""
        return self._map_t == state.begun_t

    def scale_is_verified(self, state: FilterState) -> bool:
        """Whether the scale may be used. One from the accelerometers needs no test of its own."""
        if state.lidar_excluded or state.beam.fitted_t == -math.inf:
            return self.map_is_verified(state)
        return self._scale_t == state.begun_t and not 0 < state.beam.on_deck_s < _RESTING_S

    def revoke_map(self) -> None:
        """The map is about to restart."""
        self._map_t = -math.inf

    def test_map(self, state: FilterState, heading: Heading | None, is_suspect: bool) -> bool:
        """Whether the map has lasted long enough. `heading` is None without the vessel's gyro."""
        age_s = state.seen_t - state.begun_t
        if heading and not state.deck.aligned:
            # Else only this gyro gives the yaw.
            heading_not_needed = heading.still and state.deck.has_lines
            if heading.observable or (age_s < self._bow_wait_s and not heading_not_needed):
                if heading.contradicts or age_s > REALIGNING_S:
                    # The gyros will join too late to be replayed.
                    self._probation_start_t = state.t
                return False
        watched_s = min(age_s, state.t - self._probation_start_t)
        if passed := watched_s > (LONG_PROBATION_S if is_suspect else PROBATION_S):
            self._map_t = state.begun_t
        return passed

    def test_scale(self, state: FilterState, monitor: Monitor) -> None:
        """Mark the lidar's scale as verified, if the map is and the scale passes its tests."""
        if self.map_is_verified(state) and (
            state.lidar_excluded or _scale_is_tested(state, monitor)
        ):
            self._scale_t = state.begun_t

    def scale_is_false(self, state: FilterState, stuck: bool) -> bool:
        """Whether the scale came from a `stuck` lidar, or from a beam on some other surface."""
        beam = state.beam
        stuck &= beam.fitted_t > -math.inf
        is_proven = state.deck.from_parallax and self._scale_t == state.begun_t
        if state.lidar_excluded or (is_proven and (stuck or beam.on_deck_s > _RESTING_S)):
            return False
        if stuck or beam.contradicted_s > _WITHHOLD_S:
            self._scale_t = -math.inf
        # A wrong scale from a few readings on cargo may be why no later reading fits.
        unconfirmed = not (is_proven or beam.on_deck_s) and beam.fitted_t > -math.inf
        stale = unconfirmed and beam.missed_t > beam.fitted_t + _PASSING_S
        return stuck or stale or beam.contradicted_s > _RESET_S


def _scale_is_tested(state: FilterState, monitor: Monitor) -> bool:
    beam = state.beam
    if not state.deck.from_parallax:
        return beam.on_deck_s > _PASSING_S and not beam.contradicted_s
    if state.deck.patch_count < MIN_PLANE_PATCHES:
        return False
    changed_t = max(beam.missed_t, beam.placed_t if beam.on_deck else -math.inf)
    rests = (
        changed_t + _RESTING_S < state.t < beam.fitted_t + _RESTING_S / 2
        and not beam.contradicted_s
    )
    shows_zero = monitor.sigma_from_start(ZERO) < _ZERO_SIGMA * state.reach / state.scale
    shows_gain = monitor.sigma_from_start(GAIN) < _GAIN_SIGMA or not state.motion.fused[INERTIAL]
    return rests and shows_zero and shows_gain and monitor.test_ratio_of("lidar") < QUIET
