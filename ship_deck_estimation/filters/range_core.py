"""The steps of the range filter: the lidar and the tracked lines correct the inertial model."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.estimates import AttitudeEstimate, Sighting
from ship_deck_estimation.estimation.history import History, mean_over
from ship_deck_estimation.filters import range_model as model
from ship_deck_estimation.filters.attitude_core import turns_by_nearness
from ship_deck_estimation.filters.beam import BUMP_M, Beam
from ship_deck_estimation.filters.range_belief import (
    CARGO_M,
    HARDLY_SEEN_S,
    LEVEL_ROW,
    PROBATION_S,
    Anchor,
    RangeBelief,
)
from ship_deck_estimation.filters.range_settings import RangeSettings
from ship_deck_estimation.geometry.small_matrices import hat
from ship_deck_estimation.mounts import Mounts
from ship_deck_estimation.recordings.samples import RangeSample

# Position (m), velocity (m/s), the accelerometers' biases (m/s²) and the deck gyro's (rad/s); then
# the anchor's spot, of which only the floor matters yet, the scale, the step and the delay.
# The gyro's bias multiplies the unknown lever arm, and can run away unless it starts out tight.
_INITIAL_SIGMAS = np.array([*np.repeat([20.0, 3.0, 0.15, 0.15, 0.005], 3), 0, 0, 5.0, 0, 1.0, 0.02])
_UNKNOWN_M = 30.0
# An anchor's error as a share of its distance: this, and the sighting's own sigma.
_ANCHOR_FLOOR = 1e-4
_ANCHOR_GATE = 30.0
_MAX_ANCHOR_MISSES = 3
_MAX_ANCHOR_GAP_S = 1.0
# How long another surface must last to replace a provisional level. Nothing lies under the deck, so
# a farther one is quickly believed; a nearer one only against a level that was hardly seen.
_FARTHER_S = 0.25, 1.0
_NEARER_FACTOR = 3.0
_BUMP_S = 1.5
# What does not fit is trusted less, by these factors a measurement, until it fits.
_DISTRUST_GROWTH, _DISTRUST_DECAY = 1.3, 0.99
_MAX_DISTRUST = 1e5
_ATTITUDE_WIDTH = 12


class _Attitude(NamedTuple):
    R: Array
    variance: float
    steepening: float
    """The relative rate of the cosine between the beam and the deck's normal."""


class RangeCore:
    """The steps of a `Timeline` of distances, and the signals that drive them."""

    def __init__(self, settings: RangeSettings, mounts: Mounts) -> None:
        self.settings, self.mounts = settings, mounts
        self.crane_forces, self.deck_motions = History(3), History(6)
        self.attitudes = History(_ATTITUDE_WIDTH)
        self._imu_position = mounts.crane_imu_position

    def add_attitude(self, attitude: AttitudeEstimate) -> float:
        """As `History.add`."""
        R, beam = attitude.R_camera_deck, self.mounts.beam_direction
        steepening = beam @ hat(attitude.rate) @ R[:, 2] / min(float(beam @ R[:, 2]), -0.1)
        values = *R.flat, attitude.bow_known, attitude.covariance.trace(), steepening
        return self.attitudes.add(attitude.t, np.array(values))

    def forget_attitudes(self) -> None:
        """The coming ones do not continue them."""
        self.attitudes = History(_ATTITUDE_WIDTH)

    def begin(self, t: float, height_m: float) -> RangeBelief:
        """The belief from a first height of the crane's IMU."""
        x: Array = np.zeros(model.SIZE)
        x[model.HEIGHT] = height_m
        P = np.diag(_INITIAL_SIGMAS**2)
        x, P, _, _ = model.observe(x, P, LEVEL_ROW, height_m, self.settings.noise_m**2)
        return RangeBelief(t, x, P, np.zeros(4), Beam.first(t, height_m), t, Anchor())

    def height(self, sample: RangeSample) -> float | None:
        """The crane IMU's height above what the beam has hit."""
        attitude = self._attitude(sample.t)
        return self._height(sample, attitude) if attitude else None

    def advance(self, belief: RangeBelief, t: float) -> RangeBelief:
        """The belief at a later time."""
        signals = self.crane_forces.rows, self.deck_motions.rows, self.attitudes.rows
        noise = self.settings.force_noise_m_s2 * math.sqrt(belief.distrust)
        noises = noise, max(noise, self.settings.sea_acceleration_m_s2)
        x, P, spin = model.propagate(belief.x, belief.P, belief.spin, signals, belief.t, t, noises)
        return replace(belief, t=t, x=x, P=P, spin=spin)

    def correct(self, belief: RangeBelief, measurement: RangeSample | Sighting) -> RangeBelief:
        """The belief after a measurement of its own time."""
        attitude = self._attitude(belief.t)
        if attitude is None:
            return belief
        if isinstance(measurement, Sighting):
            return self._correct_by_lines(belief, measurement, attitude)
        return self._correct_by_beam(belief, self._height(measurement, attitude), attitude)

    def _attitude(self, t: float) -> _Attitude | None:
        values = np.zeros(_ATTITUDE_WIDTH)
        if mean_over(self.attitudes.rows, t, t, values) == math.inf:
            return None
        return _Attitude(values[:9].reshape(3, 3), values[10], values[11])

    def _height(self, sample: RangeSample, attitude: _Attitude) -> float:
        return float(
            attitude.R[:, 2] @ (self._imu_position - self.mounts.beam_point(sample.range_m))
        )

    def _correct_by_beam(
        self, belief: RangeBelief, height: float, attitude: _Attitude
    ) -> RangeBelief:
        t, noise = belief.t, max(self.settings.noise_m**2, belief.beam.noise)
        row = LEVEL_ROW.copy()
        row[model.DELAY] = belief.climb_row() @ belief.x - height * attitude.steepening
        x, P, innovation, variance = model.observe(belief.x, belief.P, row, height, noise)
        beam = belief.beam.read(t, height, innovation, (variance - noise, noise), belief.witnessed)
        if beam.accepted_t != t:
            return self._off_the_level(replace(belief, beam=beam))
        if beam.straying:
            P[model.STEP, model.STEP] += beam.drift_m**2
        return replace(
            belief, x=x, P=P, beam=beam, distrust=_adapted(belief.distrust, beam.straying)
        )

    def _off_the_level(self, belief: RangeBelief) -> RangeBelief:
        """The last reading was refused. Decide whether its surface is the deck after all."""
        beam, step = belief.beam, belief.x[model.STEP]
        farther, rested_s, proven_s = beam.innovation_m, beam.rested_s, beam.proven_s
        shortest_s, longest_s = _FARTHER_S
        if farther > BUMP_M and rested_s > shortest_s:
            if proven_s < PROBATION_S and rested_s > min(proven_s, longest_s):
                return self.begin(belief.t, beam.height_m)
            # In the plane of the tracked lines, or too near to be a hold or the sea.
            if proven_s >= PROBATION_S and (abs(step - farther) < step / 2 or farther < CARGO_M):
                return self._change_level(belief, adopted=False)
        if proven_s < HARDLY_SEEN_S and rested_s > shortest_s + _NEARER_FACTOR * proven_s:
            return self.begin(belief.t, beam.height_m)
        if abs(farther) < BUMP_M and rested_s > (shortest_s if farther > 0 else _BUMP_S):
            return self._change_level(belief, belief.adopted)
        if rested_s > self.settings.new_level_s:
            return self._change_level(belief, adopted=True)
        return belief

    def _change_level(self, belief: RangeBelief, adopted: bool) -> RangeBelief:
        height = belief.beam.height_m
        x, P = _forget(belief.x, belief.P, [model.STEP])
        x, P, _, _ = model.observe(x, P, LEVEL_ROW, height, self.settings.noise_m**2)
        beam = replace(Beam.first(belief.t, height), level_t=belief.t - belief.beam.proven_s)
        if adopted:
            beam = replace(beam, level_t=-math.inf)
        return replace(belief, x=x, P=P, beam=beam, adopted=adopted)

    def _correct_by_lines(
        self, belief: RangeBelief, sighting: Sighting, attitude: _Attitude
    ) -> RangeBelief:
        """In the deck's axes, the camera is at the anchor's spot less scale times the anchor."""
        if sighting.anchor is None:
            return belief
        t, x, P, anchor, R = belief.t, belief.x, belief.P, belief.anchor, attitude.R
        lapsed = anchor.misses >= _MAX_ANCHOR_MISSES or t - anchor.t > _MAX_ANCHOR_GAP_S
        if lapsed or sighting.lock != anchor.lock:
            x, P = _forget(x, P, [model.SPOT, model.SPOT + 1, model.SCALE])

        # The attitude of that time was a prediction; the sighting's own may be the better one.
        if attitude.variance > sighting.covariance.trace():
            R = turns_by_nearness(sighting.R_camera_deck, R)[0]
        towards, lever = sighting.anchor @ R, self._imu_position @ R
        share = math.hypot(_ANCHOR_FLOOR, math.sqrt(sighting.covariance.trace()))
        distance_m = np.linalg.norm(towards) * (x[model.HEIGHT] - x[model.FLOOR]) / towards[2]
        noise, misfit = anchor.distrust * (share * distance_m) ** 2, 0.0
        for axis in range(3):
            row = np.zeros(model.SIZE)
            row[model.POSITION + axis], row[model.SPOT + axis] = 1.0, -1.0
            row[model.SCALE] = towards[axis]
            x, P, innovation, variance = model.observe(x, P, row, lever[axis], noise)
            misfit += innovation**2 / variance
        distrust = _adapted(anchor.distrust, misfit > _ANCHOR_GATE / 4)
        if misfit > _ANCHOR_GATE:
            return replace(
                belief, anchor=replace(anchor, misses=anchor.misses + 1, distrust=distrust)
            )
        return replace(belief, x=x, P=P, anchor=Anchor(sighting.lock, t, 0, distrust))


def _forget(x: Array, P: Array, states: list[int]) -> tuple[Array, Array]:
    x, P = x.copy(), P.copy()
    x[states] = P[states] = P[:, states] = 0.0
    P[states, states] = _UNKNOWN_M**2
    return x, P


def _adapted(distrust: float, misfits: bool) -> float:
    factor = _DISTRUST_GROWTH if misfits else _DISTRUST_DECAY
    return min(max(distrust * factor, 1.0), _MAX_DISTRUST)
