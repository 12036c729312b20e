"""Decides whether an image is of the deck that is being tracked, and when to give that up."""

import math
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ship_deck_estimation.attitude.gyro_hypotheses import GyroHypotheses
from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.fusion.rotation_update import agrees
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import nearest_turn

# A glimpse of the hull's side or of the sea gives tracks that last an image or two.
_LEAST_TRACK_S = 0.25
# A new track waits while its rotation is vaguer than this, and so many times the prediction.
_POOR_SIGMA, _POORER = math.radians(0.4), 3.0
# An attitude this vague no longer tells the quarter turns apart.
_VAGUE_SIGMA = math.radians(15.0)
# Other lines replace the deck's when they have moved as the gyros say for this long, which a
# swinging load never does; or when nothing else has been seen for the second time.
_TRIAL_S, _GIVE_UP_S = 2.0, 15.0
_STILL_RATE = math.radians(0.3)


class Verdict(Enum):
    """What to do with a rotation measurement."""

    REFUSE = auto()
    CONTINUE = auto()
    START_ANEW = auto()


class Admission:
    """Measurements go in with the belief of their time; a verdict on each comes out."""

    def __init__(self, new_hypotheses: Callable[[], GyroHypotheses]) -> None:
        self.frozen = False
        """Whether the camera repeats one picture while the deck moves."""
        self._new_hypotheses = new_hypotheses
        self._last: RotationMeasurement | None = None
        self._track_t = self._trusted_t = self._refused_t = math.inf
        self._candidate: GyroHypotheses | None = None
        self._candidate_R: Array = np.eye(3)

    def refused_s(self, t: float) -> float:
        """For how long the lines in view have been others than the deck's."""
        return t - self._refused_t if self._last and t - self._last.t < _TRIAL_S else 0.0

    def judge(self, measured: RotationMeasurement, belief: Belief, rate: float) -> Verdict:
        """`rate` is how fast the deck turns in the view."""
        last, self._last = self._last, measured
        repeated = last is not None and np.array_equal(measured.R_camera_deck, last.R_camera_deck)
        self.frozen = repeated and (self.frozen or rate > _STILL_RATE)
        if last is None or last.lock != measured.lock:
            self._track_t, self._candidate, self._refused_t = measured.t, None, math.inf
        tracked = measured.features is not None
        if self.frozen or (tracked and measured.t < self._track_t + _LEAST_TRACK_S):
            return Verdict.REFUSE

        covariance = belief.P[: state.POSITION, : state.POSITION]
        if belief.track is None or covariance.trace() > _VAGUE_SIGMA**2:
            return self._anew(measured)
        same_landmarks = tracked and measured.lock == belief.track
        useful = max(_POOR_SIGMA**2, _POORER**2 * covariance.trace())
        if tracked and not same_landmarks and measured.covariance.trace() > useful:
            return Verdict.REFUSE
        if same_landmarks or agrees(belief, measured):
            self._candidate, self._refused_t = None, math.inf
            return Verdict.CONTINUE
        if belief.seen_t < self._trusted_t:
            return self._anew(measured)
        return self._try(measured, belief)

    def _try(self, measured: RotationMeasurement, belief: Belief) -> Verdict:
        if self._candidate is None:
            self._candidate, self._refused_t = self._new_hypotheses(), measured.t
        self._candidate_R = nearest_turn(measured.R_camera_deck, self._candidate_R)
        self._candidate.add(measured.t, self._candidate_R.T, 0, belief.x)
        trial_s = _TRIAL_S if self._candidate.fit else _GIVE_UP_S
        return self._anew(measured) if self.refused_s(measured.t) > trial_s else Verdict.REFUSE

    def _anew(self, measured: RotationMeasurement) -> Verdict:
        self._candidate, self._refused_t, self._trusted_t = (
            None,
            math.inf,
            measured.t + _TRIAL_S / 2,
        )
        return Verdict.START_ANEW
