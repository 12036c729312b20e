"""The attitude stage: settles the quarter turn, coasts through gaps, and leaves a wrong lock."""

import math

import numpy as np

from ship_deck_estimation.attitude.settings import AttitudeSettings
from ship_deck_estimation.estimates import AttitudeEstimate, RotationMeasurement, State
from ship_deck_estimation.estimation.history import HORIZON_S, History
from ship_deck_estimation.estimation.timeline import Timeline
from ship_deck_estimation.filters.attitude_core import (
    AttitudeBelief,
    AttitudeCore,
    turns_by_nearness,
)
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import ImuSample

# A quarter turn is dropped when its log-likelihood is this far below the best.
_DECISIVE_COST = 20.0
_LEADING_COST = 2.0
_MIN_LOCK_S = 0.5
# Without a sighting for this long, the estimate is coasting.
_COASTING_AFTER_S = 0.5
# Sightings that do not fit the lock start a rival, which must fit the gyros for this long.
# A swinging load does not move as the gyros say, so it never passes.
_RIVAL_S = 2.0
# A faulty gyro can fit for part of a wave, so a lock that follows the images holds longer.
_RETRIAL_S = 15.0
_SAME_FRAME_TRACE = 1 + 2 * math.cos(math.radians(45.0))
_STILL_RATE = math.radians(0.3)
# A belief this vague no longer tells the quarter turns apart.
_VAGUE_SIGMA = math.radians(15.0)
# The share of a sighting's variance that is the same in the next images, and never averages out.
_PERSISTENT_SHARE = 0.4
_UP_TIME_CONSTANT_S = 2.0


class _Lock:
    """One filter for each quarter turn, until the deck's gyro agrees with only one."""

    def __init__(
        self,
        core: AttitudeCore,
        sighting: RotationMeasurement,
        preferred: Array,
        disowned: bool = False,
    ) -> None:
        self.begun_t = sighting.t
        self.started = self.bow_known = False
        self.timelines: list[Timeline[AttitudeBelief, RotationMeasurement]] = [
            Timeline(sighting.t, core.begin(sighting, R, disowned), core.advance, core.correct)
            for R in turns_by_nearness(sighting.R_camera_deck, preferred)
        ]

    def at(self, t: float) -> AttitudeBelief:
        return self.timelines[0].at(t)

    def add(self, sighting: RotationMeasurement, wait_s: float) -> bool:
        """Returns whether the sighting fitted, and the gyros with it."""
        for timeline in self.timelines:
            timeline.insert(sighting.t, sighting)
        beliefs = [timeline.at(sighting.t) for timeline in self.timelines]
        least = min(belief.cost for belief in beliefs)
        alive = [index for index, each in enumerate(beliefs) if each.cost < least + _DECISIVE_COST]
        age, first = sighting.t - self.begun_t, beliefs[alive[0]]
        if not self.started:
            # The first guess holds until it falls well behind, or until the wait is over.
            if first.cost > least + (1e-9 if age >= wait_s else _LEADING_COST):
                alive.sort(key=lambda index: beliefs[index].cost)
        elif alive[0] != 0 and not (len(alive) == 1 and first.both_gyros and first.fits):
            # A wrong turn does less harm than a jump, unless two sound gyros name the right one.
            alive.insert(0, 0)
        self.timelines = [self.timelines[index] for index in alive]
        leader = beliefs[alive[0]]
        self.bow_known |= len(alive) == 1 and leader.fits
        self.started |= age >= _MIN_LOCK_S and (self.bow_known or age >= wait_s)
        return leader.fits and leader.seen_t >= sighting.t


class AttitudeFilter:
    """Sightings and the two IMUs' samples go in, in any order; the attitude at any time comes out.

    The crane's samples are in the camera's axes, the deck's in the deck's. Either may be absent.
    """

    def __init__(self, settings: AttitudeSettings | None = None) -> None:
        self.settings = settings or AttitudeSettings()
        self.up: Array | None = None
        """(3,): roughly against gravity, in the camera's axes, by the crane's IMU."""
        self._up_t = -math.inf
        self._core = AttitudeCore(self.settings)
        self._lock: _Lock | None = None
        self._rival: _Lock | None = None
        self._seen_R: Array = np.zeros((3, 3))
        self._frozen = False
        self._problems: list[str] = []

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera."""
        self._add_rate(self._core.crane_rates, sample)
        if sample.t > self._up_t + 0.1 and np.isfinite(sample.force).all() and sample.force.any():
            share = min((sample.t - self._up_t) / _UP_TIME_CONSTANT_S, 1.0)
            up = sample.force / np.linalg.norm(sample.force)
            up = up if self.up is None else self.up + share * (up - self.up)
            self.up, self._up_t = up / np.linalg.norm(up), sample.t

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel."""
        self._add_rate(self._core.deck_rates, sample)

    def add_sighting(self, sighting: RotationMeasurement) -> None:
        """Apply a sighting at its own time."""
        if self._lock is None:
            self._lock = _Lock(self._core, sighting, sighting.R_camera_deck)
            return
        deck_heard = self._core.deck_rates.newest_t > sighting.t - HORIZON_S
        wait_s = self.settings.bow_wait_s if deck_heard else 0.0
        before = self._lock.at(sighting.t)
        if before.t > sighting.t or self._is_frozen(sighting, before):
            return
        if before.P[:3, :3].trace() > _VAGUE_SIGMA**2:
            self._lock, self._rival = _Lock(self._core, sighting, before.R, before.disowned), None
        elif self._lock.add(sighting, wait_s):
            self._rival = None
        elif not (self._rival and self._rival.add(sighting, wait_s)):
            self._rival = _Lock(self._core, sighting, before.R)
        elif self._rival.started:
            trial_s = _trial_s(self._rival, before)
            if sighting.t - self._rival.begun_t >= trial_s:
                self._lock, self._rival = self._rival, None

    def estimate(self, t: float) -> AttitudeEstimate | None:
        """The attitude at a time near the newest sample's; None before the first sighting."""
        if self._lock is None:
            return None
        belief = self._lock.at(t)
        covariance = self._covariance(belief)
        if not self._lock.started:
            state = State.STARTING
        elif covariance.trace() > math.radians(self.settings.lost_sigma_deg) ** 2:
            state = State.LOST
        else:
            state = State.TRACKING if t - belief.seen_t < _COASTING_AFTER_S else State.COASTING
        self._problems = self._diagnose(self._lock, belief)
        bow_known = self._lock.bow_known and belief.fits
        return AttitudeEstimate(t, belief.R, covariance, belief.rate, state, bow_known)

    def problems(self) -> list[str]:
        """What is amiss as of the last estimate, each with its remedy."""
        return self._problems

    def _is_frozen(self, sighting: RotationMeasurement, belief: AttitudeBelief) -> bool:
        """Only a repeated picture gives the very same rotation. On a moving deck it is stale."""
        repeated = np.array_equal(sighting.R_camera_deck, self._seen_R)
        moving = (
            self._lock is not None and self._lock.started and math.hypot(*belief.rate) > _STILL_RATE
        )
        self._seen_R, self._frozen = sighting.R_camera_deck, repeated and (self._frozen or moving)
        return self._frozen

    def _add_rate(self, history: History, sample: ImuSample) -> None:
        changed_t = history.add(sample.t, sample.rate)
        for lock in filter(None, (self._lock, self._rival)):
            for timeline in lock.timelines:
                timeline.revise(changed_t)

    def _covariance(self, belief: AttitudeBelief) -> Array:
        covariance = belief.P[:3, :3] + _PERSISTENT_SHARE * belief.seen_covariance
        covariance.flat[::4] += math.radians(self.settings.calibration_sigma_deg) ** 2 / 3
        return covariance

    def _diagnose(self, lock: _Lock, belief: AttitudeBelief) -> list[str]:
        problems = []
        if lock.started and not lock.bow_known and belief.shares[1, 3]:
            problems.append(
                "The bow may be quarter turns off: "
                "it is known once the deck's gyro has felt enough roll or pitch."
            )
        if belief.disowned:
            problems.append(
                "The gyros disagree with the images, and are not used: "
                "check their mounts and delays with 'rig-calib mounts'."
            )
        if self._frozen and belief.t - belief.seen_t > _COASTING_AFTER_S:
            problems.append(
                "The camera repeats one picture while the deck moves: restart its driver."
            )
        elif self._rival and belief.t - belief.seen_t > _RIVAL_S:
            problems.append(
                "The lines in view do not move as the deck does: give the camera a clear view."
            )
        return problems


def _trial_s(rival: _Lock, belief: AttitudeBelief) -> float:
    """How long a rival must fit before it replaces the lock that holds this belief."""
    refuses_images = belief.t - belief.seen_t > _COASTING_AFTER_S
    same_frame = np.vdot(rival.at(belief.t).R, belief.R) > _SAME_FRAME_TRACE
    return _RIVAL_S if refuses_images or (same_frame and not belief.disowned) else _RETRIAL_S
