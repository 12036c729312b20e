"""The steps of the range filter: the lidar and the tracked lines correct the inertial model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.estimates import Sighting
from ship_deck_estimation.filters import range_model as model
from ship_deck_estimation.filters.beam import Beam, Verdict
from ship_deck_estimation.filters.history import History, mean_over
from ship_deck_estimation.mounts import Mounts
from ship_deck_estimation.recordings.samples import RangeSample
from ship_deck_estimation.settings import setting

LEVEL_ROW = np.zeros(model.SIZE)
"""The crane IMU's height above the level is `LEVEL_ROW @ x`."""
LEVEL_ROW[[model.HEIGHT, model.FLOOR, model.STEP]] = 1.0, -1.0, -1.0

# Position (m), velocity (m/s), the accelerometers' biases (m/s²) and the deck gyro's (rad/s).
_INITIAL_SIGMAS = np.repeat([20.0, 3.0, 0.15, 0.15, 0.015], 3)
_FLOOR_SIGMA_M = 5.0
_UNKNOWN_M = 30.0
# An anchor's error as a share of its distance: this, and this much of the sighting's sigma.
_ANCHOR_FLOOR = 2e-4
_ANCHOR_SHARE = 1.0
_ANCHOR_GATE = 30.0
_MAX_ANCHOR_MISSES = 3
_MAX_ANCHOR_GAP_S = 1.0
# Where the innovations' running mean, in sigmas, passes this, the model is trusted less.
_DRIFT_RATE = 0.1
_DRIFT_LIMIT = 0.8
_DISTRUST_GROWTH, _DISTRUST_DECAY = 1.3, 0.99
_MAX_DISTRUST = 1e5


@dataclass(frozen=True)
class RangeSettings:
    """From the lidar to the camera's height above the deck."""

    method: str = setting(
        "fused",
        "",
        "`fused` bridges a blocked beam; `low_pass` is the paper's filter, which follows the load.",
        choices=("fused", "low_pass"),
    )
    noise_m: float = setting(0.02, "m", "The scatter of the lidar's readings.", low=0.001, high=0.5)
    calibration_sigma_m: float = setting(
        0.0, "m", "The error of the lidar's zero and mount; added to sigma.", low=0.0, high=1.0
    )
    force_noise_m_s2: float = setting(
        0.005, "m/s²/√Hz", "The accelerometers' noise density, both together.", low=1e-5, high=10.0
    )
    sea_acceleration_m_s2: float = setting(
        1.0, "m/s²", "Typical relative acceleration; bridges silent IMUs.", low=0.001, high=100.0
    )
    new_level_s: float = setting(
        30.0, "s", "After resting this long on cargo, the beam's level counts as the deck.", low=0.1
    )
    lost_sigma_m: float = setting(
        0.25, "m", "With a larger sigma the deck is lost.", low=0.001, high=10.0
    )
    time_constant_s: float = setting(
        0.08,
        "s",
        "Low pass: 1/√K₂. It lags by the acceleration times its square.",
        low=0.001,
        high=10.0,
    )


@dataclass(frozen=True)
class _Anchor:
    lock: int = -1
    t: float = -math.inf
    misses: int = 0


@dataclass(frozen=True)
class RangeBelief:
    """The arrays of `range_model` at a time, and what is known of the beam and of the images."""

    t: float
    x: Array
    P: Array
    spin: Array
    beam: Beam
    begun_t: float
    anchor: _Anchor
    drift: float = 0.0
    distrust: float = 1.0


class RangeCore:
    """The steps of a `Timeline` of distances, and the signals that drive them."""

    def __init__(self, settings: RangeSettings, mounts: Mounts) -> None:
        self.settings, self.mounts = settings, mounts
        self.crane_forces, self.deck_motions, self.attitudes = History(3), History(6), History(10)
        self._imu_position = mounts.crane_imu_position

    def rotation(self, t: float) -> Array | None:
        """`R_camera_deck`, between the attitudes that were given."""
        values = np.zeros(10)
        return (
            values[:9].reshape(3, 3)
            if mean_over(self.attitudes.rows, t, t, values) < math.inf
            else None
        )

    def begin(self, t: float, height_m: float) -> RangeBelief:
        """The belief from a first height of the crane's IMU."""
        x = np.zeros(model.SIZE)
        x[model.HEIGHT] = height_m
        P = np.diag([*_INITIAL_SIGMAS**2, 0.0, 0.0, _FLOOR_SIGMA_M**2, 0.0, 0.0])
        x, P, _, _ = model.observe(x, P, LEVEL_ROW, height_m, self.settings.noise_m**2)
        return RangeBelief(t, x, P, np.zeros(4), Beam.first(t, height_m), t, _Anchor())

    def height(self, sample: RangeSample) -> float | None:
        """The crane IMU's height above what the beam has hit."""
        R = self.rotation(sample.t)
        if R is None:
            return None
        return float(R[:, 2] @ (self._imu_position - self.mounts.beam_point(sample.range_m)))

    def advance(self, belief: RangeBelief, t: float) -> RangeBelief:
        """The belief at a later time."""
        signals = self.crane_forces.rows, self.deck_motions.rows, self.attitudes.rows
        noise = self.settings.force_noise_m_s2 * math.sqrt(belief.distrust)
        noises = noise, max(noise, self.settings.sea_acceleration_m_s2)
        x, P, spin = model.propagate(belief.x, belief.P, belief.spin, signals, belief.t, t, noises)
        return RangeBelief(
            t, x, P, spin, belief.beam, belief.begun_t, belief.anchor, belief.drift, belief.distrust
        )

    def correct(self, belief: RangeBelief, measurement: RangeSample | Sighting) -> RangeBelief:
        """The belief after a measurement of its own time."""
        if isinstance(measurement, Sighting):
            return self._correct_by_lines(belief, measurement)
        height = self.height(measurement)
        return belief if height is None else self._correct_by_beam(belief, height)

    def _correct_by_beam(self, belief: RangeBelief, height: float) -> RangeBelief:
        t, noise = belief.t, self.settings.noise_m**2
        x, P, innovation, variance = model.observe(belief.x, belief.P, LEVEL_ROW, height, noise)
        sigma = math.sqrt(variance)
        verdict, beam = belief.beam.judge(t, height, innovation, sigma, self.settings.new_level_s)
        if verdict is Verdict.START_OVER:
            return self.begin(t, height)
        if verdict is Verdict.ACCEPT:
            drift = belief.drift + _DRIFT_RATE * (innovation / sigma - belief.drift)
            distrust = _adapted(belief.distrust, abs(drift) > _DRIFT_LIMIT)
            return RangeBelief(
                t, x, P, belief.spin, beam, belief.begun_t, belief.anchor, drift, distrust
            )
        if verdict is Verdict.NEW_LEVEL:
            x, P = _forget(belief.x, belief.P, [model.STEP], _UNKNOWN_M)
            x, P, _, _ = model.observe(x, P, LEVEL_ROW, height, noise)
            return replace(belief, x=x, P=P, beam=beam)
        if belief.x[model.STEP]:
            # From cargo, the beam may fall back onto the deck itself; that needs no waiting.
            x, P = _forget(belief.x, belief.P, [model.STEP], 0.0)
            on_deck = self._correct_by_beam(replace(belief, x=x, P=P), height)
            if on_deck.beam.accepted_t == t:
                return on_deck
        return replace(belief, beam=beam)

    def _correct_by_lines(self, belief: RangeBelief, sighting: Sighting) -> RangeBelief:
        """In the deck's axes, the camera is at the anchor's spot less scale times the anchor."""
        R, anchor, t = self.rotation(belief.t), belief.anchor, belief.t
        if R is None or sighting.anchor is None:
            return belief
        x, P = belief.x, belief.P
        lapsed = anchor.misses >= _MAX_ANCHOR_MISSES or t - anchor.t > _MAX_ANCHOR_GAP_S
        if lapsed or sighting.lock != anchor.lock:
            x, P = _forget(x, P, [model.SPOT, model.SPOT + 1, model.SCALE], _UNKNOWN_M)

        towards, lever = sighting.anchor @ R, self._imu_position @ R
        share = math.hypot(_ANCHOR_FLOOR, _ANCHOR_SHARE * math.sqrt(sighting.covariance.trace()))
        distance_m = np.linalg.norm(towards) * (x[model.HEIGHT] - x[model.FLOOR]) / towards[2]
        misfit = 0.0
        for axis in range(3):
            row = np.zeros(model.SIZE)
            row[model.POSITION + axis], row[model.SPOT + axis], row[model.SCALE] = (
                1,
                -1,
                towards[axis],
            )
            x, P, innovation, variance = model.observe(
                x, P, row, lever[axis], (share * distance_m) ** 2
            )
            misfit += innovation**2 / variance
        distrust = _adapted(belief.distrust, True) if misfit > _ANCHOR_GATE / 2 else belief.distrust
        if misfit > _ANCHOR_GATE:
            return replace(
                belief, anchor=replace(anchor, misses=anchor.misses + 1), distrust=distrust
            )
        return replace(belief, x=x, P=P, anchor=_Anchor(sighting.lock, t), distrust=distrust)


def _forget(x: Array, P: Array, states: list[int], sigma: float) -> tuple[Array, Array]:
    x, P = x.copy(), P.copy()
    x[states] = P[states] = P[:, states] = 0.0
    P[states, states] = sigma**2
    return x, P


def _adapted(distrust: float, misfits: bool) -> float:
    return (
        min(distrust * _DISTRUST_GROWTH, _MAX_DISTRUST)
        if misfits
        else max(distrust * _DISTRUST_DECAY, 1.0)
    )
