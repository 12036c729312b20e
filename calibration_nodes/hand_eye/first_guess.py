"""A robust closed form that also stands on flat water and on a straight run."""

from dataclasses import dataclass

import numpy as np

from calibration_nodes.hand_eye.pairs import choose_pairs
from calibration_nodes.hand_eye.solvers import LARGEST_TURN_RAD
from ship_deck_estimation.arrays import Array
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.trajectory import Trajectory

# Long enough for motion to stand out from noise, short enough for odometry not to drift.
_SPAN_S = 1.0
_MOST_POSES = 500
_REWEIGHTINGS = 3
# Below these, a difference in fit is rounding.
_NOISE_FLOOR = 1e-5
# The sensors' travel must correlate this well before its ratio is believed to be a scale.
_SCALE_CORRELATION = 0.6


@dataclass(frozen=True)
class Guess:
    """A rough mount at one clock lag, and the median errors that it leaves in a second's motion.

    Attributes:
        pose: ``T_reference_sensor``.
        lag_s: The reference's `times` less the sensor's, at the same instant.
        scale: Metres per unit of the sensor's trajectory.
        bias: A gyro's bias, in rad/s.
        turn_error: In radians.
        travel_error: In metres.
        share: The greater of the two errors as a share of the mean motion.
        poses: How many instants the two share.
    """

    pose: Array
    lag_s: float
    scale: float
    bias: Array
    turn_error: float
    travel_error: float
    share: float
    poses: int

    @property
    def misfit(self) -> float:
        """One figure to compare guesses by, whose ratios are free of units."""
        return float(np.sqrt((self.turn_error + _NOISE_FLOOR) * (self.travel_error + _NOISE_FLOOR)))


def first_guess(
    reference: Trajectory, sensor: Trajectory, lag_s: float, *, gyro: bool = False
) -> Guess | None:
    """The best of three closed forms, or None where too little overlaps at this lag."""
    pairs = choose_pairs(reference, sensor, lag_s, most_poses=_MOST_POSES, only_span_s=_SPAN_S)
    if pairs is None:
        return None
    reference_times, sensor_times = pairs.instants(lag_s)
    a = pairs.motions(reference.poses_at(reference_times))
    b = pairs.motions(sensor.poses_at(sensor_times))
    alpha, beta = so3.log(a[:, :3, :3]), so3.log(b[:, :3, :3])
    shared = int(np.count_nonzero(reference.covers(sensor.times + lag_s)))
    from_turns, bias = _align_turns(alpha, beta, pairs.durations_s if gyro else None)
    beta -= np.outer(pairs.durations_s, bias)
    mean_turn, mean_travel = (
        np.linalg.norm([alpha, a[:, :3, 3]], axis=2).mean(axis=1) + _NOISE_FLOOR
    )

    def guess_with(rotation: Array) -> Guess:
        turn_error = float(np.median(np.linalg.norm(alpha - beta @ rotation.T, axis=1)))
        translation, scale, error = (np.zeros(3), 1.0, 0.0) if gyro else _fit_travel(a, b, rotation)
        pose = se3.from_parts(rotation, translation)
        share = max(turn_error / mean_turn, error / mean_travel)
        return Guess(pose, lag_s, scale, bias, turn_error, error, float(share), shared)

    if gyro:
        return guess_with(from_turns)
    on_flat_water = _spin_to_fit_travel(a, b, from_turns, alpha)
    on_a_straight_run = so3.nearest_rotation(a[:, :3, 3].T @ b[:, :3, 3] + 1e-12 * np.eye(3))
    guesses = map(guess_with, (from_turns, on_flat_water, on_a_straight_run))
    return min(guesses, key=lambda guess: guess.misfit)


def _align_turns(alpha: Array, beta: Array, durations_s: Array | None) -> tuple[Array, Array]:
    """Procrustes on the rotation vectors. Given durations, `beta` is a gyro's and has a bias."""
    usable = np.linalg.norm(alpha, axis=1) < LARGEST_TURN_RAD
    weights = usable + 1e-9
    for _ in range(_REWEIGHTINGS):
        steady = np.zeros((2, 3))
        seconds = np.zeros(len(alpha)) if durations_s is None else durations_s
        if durations_s is not None:
            steady = (weights * seconds) @ np.stack([alpha, beta]) / (weights @ seconds**2)
        left, right = alpha - np.outer(seconds, steady[0]), beta - np.outer(seconds, steady[1])
        rotation = so3.nearest_rotation((left.T * weights) @ right + 1e-12 * np.eye(3))
        weights = usable * _cauchy_weights(left - right @ rotation.T) + 1e-9
    return rotation, steady[1] - rotation.T @ steady[0]


def _spin_to_fit_travel(a: Array, b: Array, rotation: Array, alpha: Array) -> Array:
    """`rotation`, spun about the main turning axis until the two sensors' travel agrees.

    Turns about one axis say nothing about that spin, but the travel is linear in its sine and
    cosine.
    """
    axis = np.linalg.eigh(alpha.T @ alpha)[1][:, -1]
    level = np.eye(3) - np.outer(axis, axis)
    travel = b[:, :3, 3] @ rotation.T @ level
    lever = level @ (np.eye(3) - a[:, :3, :3]) @ level
    design = np.dstack([travel, np.cross(axis, travel), lever])
    (cosine, sine, *_), _ = _robust_fit(design, a[:, :3, 3] @ level)
    return so3.exp(axis * np.arctan2(sine, cosine)) @ rotation


def _fit_travel(a: Array, b: Array, rotation: Array) -> tuple[Array, float, float]:
    """Translation, scale and median error of ``(I - Ra) t + s R tb = ta``."""
    lever = np.eye(3) - a[:, :3, :3]
    travel = b[:, :3, 3] @ rotation.T
    scale = _scale_between(_robust_fit(lever, a[:, :3, 3])[1], _robust_fit(lever, travel)[1])
    translation, errors = _robust_fit(lever, a[:, :3, 3] - scale * travel)
    return translation, scale, float(np.median(np.linalg.norm(errors, axis=1)))


def _scale_between(reference: Array, sensor: Array) -> float:
    """The ratio of the travel that turning about a point cannot explain, or 1 if there is none."""
    lengths = np.linalg.norm([reference, sensor], axis=2) + 1e-12
    moving = lengths[0] >= np.median(lengths[0])
    cosines = np.sum(reference * sensor, axis=1) / lengths[0] / lengths[1]
    if np.median(lengths[0, moving]) < _NOISE_FLOOR:
        return 1.0
    if np.median(cosines[moving]) < _SCALE_CORRELATION:
        return 1.0
    return float(np.median(lengths[0, moving] / lengths[1, moving]))


def _robust_fit(design: Array, target: Array) -> tuple[Array, Array]:
    """The unknowns and (n, 3) errors of (n, 3, k) equations, by reweighted least squares."""
    rows = design.reshape(-1, design.shape[2])
    weights: Array = np.ones(len(design))
    for _ in range(_REWEIGHTINGS):
        weighted = rows.T * np.repeat(weights, 3)
        normal = weighted @ rows
        # The damping keeps what the motion does not show near zero.
        damping = np.diag(1e-9 * np.diag(normal) + 1e-12 * len(rows))
        unknowns = np.linalg.solve(normal + damping, weighted @ target.ravel())
        errors = target - (rows @ unknowns).reshape(-1, 3)
        weights = _cauchy_weights(errors)
    return unknowns, errors


def _cauchy_weights(errors: Array) -> Array:
    squares = np.sum(errors**2, axis=1)
    return 1.0 / (1.0 + squares / (2.0 * np.median(squares) + _NOISE_FLOOR**2))
