"""The steps of the range filter: the lidar and the tracked lines correct the inertial model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.estimates import Sighting
from ship_deck_estimation.filters import range_model as model
from ship_deck_estimation.filters.attitude_core import turns_by_nearness
from ship_deck_estimation.filters.beam import Beam
from ship_deck_estimation.filters.history import History, mean_over
from ship_deck_estimation.mounts import Mounts
from ship_deck_estimation.recordings.samples import RangeSample
from ship_deck_estimation.settings import setting

_PART = np.eye(model.SIZE)
FLOOR_ROW = _PART[model.HEIGHT] - _PART[model.FLOOR]
"""`FLOOR_ROW @ x` is the crane IMU's height above the plane of the tracked lines."""
LEVEL_ROW = FLOOR_ROW - _PART[model.STEP]
"""`LEVEL_ROW @ x` is its height above the level that the beam measures."""

# Position (m), velocity (m/s), the accelerometers' biases (m/s²) and the deck gyro's (rad/s).
_INITIAL_SIGMAS = np.repeat([20.0, 3.0, 0.15, 0.15, 0.015], 3)
_FLOOR_SIGMA_M = 5.0
_UNKNOWN_M = 30.0
# An anchor's error as a share of its distance: this, and the sighting's own sigma.
_ANCHOR_FLOOR = 1e-4
_ANCHOR_GATE = 30.0
_MAX_ANCHOR_MISSES = 3
_MAX_ANCHOR_GAP_S = 1.0
_WITNESS_S, _WITNESS_DISTRUST = 0.4, 2.0
# The beam may start on the load. For a while, any surface that stays farther away is the deck.
# After that, only one in the plane of the tracked lines, or too near to be a hold or the sea.
_PROBATION_S = 5.0
_FARTHER_S = 0.25
_LEAST_STEP_M = 0.05
# The beam may also start on cargo. Heave gives the lines a scale, and so their plane a distance.
_STEP_SIGMA_M = 1.0
_RAISED_M, _RAISED_SIGMAS = 0.5, 4.0
_RAISED_AFTER_S = 2.5  # Before that, a young attitude's errors can pass for heave.
# What does not fit is trusted less, by these factors a measurement, until it fits.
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
    noise_m: float = setting(
        0.02, "m", "The least scatter of the lidar's readings; more is learnt.", low=0.001, high=0.5
    )
    calibration_sigma_m: float = setting(
        0.0, "m", "The error of the lidar's zero and mount; added to sigma.", low=0.0, high=1.0
    )
    force_noise_m_s2: float = setting(
        0.005,
        "m/s²/√Hz",
        "The least noise of both accelerometers; more is learnt.",
        low=1e-5,
        high=10.0,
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
    distrust: float = 1.0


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
    distrust: float = 1.0
    """The factor on the accelerometers' variance."""
    adopted: bool = False
    """Whether the beam's level was taken for the deck because it has rested there so long."""

    @property
    def raised(self) -> bool:
        """Whether the beam's level is plainly above the plane of the tracked lines."""
        sigma = math.sqrt(self.P[model.STEP, model.STEP])
        if self.t - self.begun_t < _RAISED_AFTER_S:
            return False
        return bool(self.x[model.STEP] > max(_RAISED_M, _RAISED_SIGMAS * sigma))


class RangeCore:
    """The steps of a `Timeline` of distances, and the signals that drive them."""

    def __init__(self, settings: RangeSettings, mounts: Mounts) -> None:
        self.settings, self.mounts = settings, mounts
        self.crane_forces, self.deck_motions, self.attitudes = History(3), History(6), History(11)
        self._imu_position = mounts.crane_imu_position

    def begin(self, t: float, height_m: float) -> RangeBelief:
        """The belief from a first height of the crane's IMU."""
        x: Array = np.zeros(model.SIZE)
        x[model.HEIGHT] = height_m
        P = np.diag([*_INITIAL_SIGMAS**2, 0.0, 0.0, _FLOOR_SIGMA_M**2, 0.0, _STEP_SIGMA_M**2])
        x, P, _, _ = model.observe(x, P, LEVEL_ROW, height_m, self.settings.noise_m**2)
        return RangeBelief(t, x, P, np.zeros(4), Beam.first(t, height_m), t, _Anchor())

    def height(self, sample: RangeSample) -> float | None:
        """The crane IMU's height above what the beam has hit."""
        attitude = self._attitude(sample.t)
        if attitude is None:
            return None
        return float(
            attitude[0][:, 2] @ (self._imu_position - self.mounts.beam_point(sample.range_m))
        )

    def advance(self, belief: RangeBelief, t: float) -> RangeBelief:
        """The belief at a later time."""
        signals = self.crane_forces.rows, self.deck_motions.rows, self.attitudes.rows
        noise = self.settings.force_noise_m_s2 * math.sqrt(belief.distrust)
        noises = noise, max(noise, self.settings.sea_acceleration_m_s2)
        x, P, spin = model.propagate(belief.x, belief.P, belief.spin, signals, belief.t, t, noises)
        return RangeBelief(
            t,
            x,
            P,
            spin,
            belief.beam,
            belief.begun_t,
            belief.anchor,
            belief.distrust,
            belief.adopted,
        )

    def correct(self, belief: RangeBelief, measurement: RangeSample | Sighting) -> RangeBelief:
        """The belief after a measurement of its own time."""
        if isinstance(measurement, Sighting):
            return self._correct_by_lines(belief, measurement)
        height = self.height(measurement)
        return belief if height is None else self._correct_by_beam(belief, height)

    def _attitude(self, t: float) -> tuple[Array, float] | None:
        """`R_camera_deck` and its variance, between the attitudes that were given."""
        values = np.zeros(11)
        if mean_over(self.attitudes.rows, t, t, values) == math.inf:
            return None
        return values[:9].reshape(3, 3), values[10]

    def _correct_by_beam(self, belief: RangeBelief, height: float) -> RangeBelief:
        t, noise = belief.t, max(self.settings.noise_m**2, belief.beam.noise)
        x, P, innovation, variance = model.observe(belief.x, belief.P, LEVEL_ROW, height, noise)
        witnessed = t - belief.anchor.t < _WITNESS_S and belief.anchor.distrust < _WITNESS_DISTRUST
        beam = belief.beam.read(t, height, innovation, (variance - noise, noise), witnessed)
        if beam.accepted_t == t:
            if beam.straying:
                P[model.STEP, model.STEP] += beam.drift_m**2
            distrust = _adapted(belief.distrust, beam.straying)
            return RangeBelief(
                t, x, P, belief.spin, beam, belief.begun_t, belief.anchor, distrust, belief.adopted
            )

        if innovation > _LEAST_STEP_M and beam.rested_s > _FARTHER_S:
            if beam.accepted_t - beam.level_t < _PROBATION_S:
                return self.begin(t, height)
            step = belief.x[model.STEP]
            if abs(step - innovation) < step / 2 or innovation < _RAISED_M:
                return self._change_level(belief, height, adopted=False)
        if beam.rested_s > self.settings.new_level_s:
            return self._change_level(belief, height, adopted=True)
        return replace(belief, beam=beam)

    def _change_level(self, belief: RangeBelief, height: float, adopted: bool) -> RangeBelief:
        x, P = _forget(belief.x, belief.P, [model.STEP])
        x, P, _, _ = model.observe(x, P, LEVEL_ROW, height, self.settings.noise_m**2)
        beam = replace(Beam.first(belief.t, height), level_t=-math.inf)
        return replace(belief, x=x, P=P, beam=beam, adopted=adopted)

    def _correct_by_lines(self, belief: RangeBelief, sighting: Sighting) -> RangeBelief:
        """In the deck's axes, the camera is at the anchor's spot less scale times the anchor."""
        attitude, anchor, t = self._attitude(belief.t), belief.anchor, belief.t
        if attitude is None or sighting.anchor is None:
            return belief
        (R, attitude_variance), x, P = attitude, belief.x, belief.P
        lapsed = anchor.misses >= _MAX_ANCHOR_MISSES or t - anchor.t > _MAX_ANCHOR_GAP_S
        if lapsed or sighting.lock != anchor.lock:
            x, P = _forget(x, P, [model.SPOT, model.SPOT + 1, model.SCALE])

        # The attitude of that time was a prediction; the sighting's own may be the better one.
        if attitude_variance > sighting.covariance.trace():
            R = turns_by_nearness(sighting.R_camera_deck, R)[0]
        towards, lever = sighting.anchor @ R, self._imu_position @ R
        share = math.hypot(_ANCHOR_FLOOR, math.sqrt(sighting.covariance.trace()))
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
                x, P, row, lever[axis], anchor.distrust * (share * distance_m) ** 2
            )
            misfit += innovation**2 / variance
        distrust = _adapted(anchor.distrust, misfit > _ANCHOR_GATE / 4)
        if misfit > _ANCHOR_GATE:
            return replace(
                belief, anchor=_Anchor(anchor.lock, anchor.t, anchor.misses + 1, distrust)
            )
        return replace(belief, x=x, P=P, anchor=_Anchor(sighting.lock, t, 0, distrust))


def _forget(x: Array, P: Array, states: list[int]) -> tuple[Array, Array]:
    x, P = x.copy(), P.copy()
    x[states] = P[states] = P[:, states] = 0.0
    P[states, states] = _UNKNOWN_M**2
    return x, P


def _adapted(distrust: float, misfits: bool) -> float:
    return (
        min(distrust * _DISTRUST_GROWTH, _MAX_DISTRUST)
        if misfits
        else max(distrust * _DISTRUST_DECAY, 1.0)
    )
