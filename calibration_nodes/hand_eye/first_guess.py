"""A robust closed-form initial estimate, which also works on flat water and on a straight run."""

from dataclasses import dataclass, field, replace

import numpy as np

from calibration_nodes.hand_eye.linear_fits import (
    NOISE_FLOOR,
    fit_world,
    robust_fit,
    robust_weights,
    spin_to_fit_travel,
)
from calibration_nodes.hand_eye.pairs import USUAL_SPAN_S, MotionPairs, choose_pairs
from calibration_nodes.hand_eye.solvers import LARGEST_TURN_RAD
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory

_MOST_POSES = 500
_REWEIGHTINGS = 3
# Least correlation of the two sensors' travel at which its ratio is taken as a scale.
_SCALE_CORRELATION = 0.6
# A rotated world is tried when errors exceed this share of the travel, and accepted if it reduces
# them by this factor. A smaller rotation is left to the refinement.
_WORLD_TRIED, _WORLD_ACCEPTED = 0.05, 2.5
_LEAST_WORLD_RAD = np.radians(5.0)
# A GNSS fix without RTK is off by metres, so a track is compared over longer motions.
_TRACK_SPAN_S = 3.0
# A lever arm shifts the peak of a track's correlation, so Gauss-Newton steps correct the lag.
_MOST_LAG_STEPS, _SETTLED_LAG_S, _LAG_WINDOW_S = 8, 0.02, 0.5


@dataclass(frozen=True)
class InitialEstimate:
    """A rough mount at one clock lag, and the median errors that it leaves in a second's motion.

    Attributes:
        pose: ``T_reference_sensor``.
        lag_s: The reference's `times` minus the sensor's, at the same instant.
        scale: Metres per unit of the sensor's trajectory.
        bias: A gyro's bias, in rad/s.
        rotation_error: In radians.
        translation_error: In metres.
        share: The greater of the two errors as a share of the mean motion.
        poses: How many instants the two share.
        world, sensor_world: As in `Estimate` and `Problem`.
    """

    pose: Array
    lag_s: float
    scale: float
    bias: Array
    rotation_error: float
    translation_error: float
    share: float
    poses: int
    world: Array = field(default_factory=lambda: np.eye(3))
    sensor_world: bool = False

    @property
    def residual(self) -> float:
        """The geometric mean of the two errors, to compare guesses by."""
        product = (self.rotation_error + NOISE_FLOOR) * (self.translation_error + NOISE_FLOOR)
        return float(np.sqrt(product))


def first_guess(
    reference: Trajectory,
    sensor: Trajectory,
    lag_s: float,
    *,
    gyro: bool = False,
    free_lag: bool = False,
) -> InitialEstimate | None:
    """The best of three closed forms, or None where too little overlaps at this lag.

    A track of positions has a closed form of its own, which corrects the lag with `free_lag`.
    """
    if not sensor.oriented:
        return _track_guess(reference, sensor, lag_s, free_lag)
    pairs = choose_pairs(reference, sensor, lag_s, most_poses=_MOST_POSES, only_span_s=USUAL_SPAN_S)
    if pairs is None:
        return None
    reference_times, sensor_times = pairs.instants(lag_s)
    ours, theirs = reference.poses_at(reference_times), sensor.poses_at(sensor_times)
    a, b = pairs.motions(ours), pairs.motions(theirs)
    alpha, beta = so3.log(a[:, :3, :3]), so3.log(b[:, :3, :3])
    shared = int(np.count_nonzero(reference.covers(sensor.times + lag_s)))
    from_rotations, bias = _align_rotations(alpha, beta, pairs.durations_s if gyro else None)
    beta -= np.outer(pairs.durations_s, bias)
    mean_angle, mean_travel = (
        np.linalg.norm([alpha, a[:, :3, 3]], axis=2).mean(axis=1) + NOISE_FLOOR
    )

    def guess_with(rotation: Array) -> InitialEstimate:
        rotation_error = float(np.median(np.linalg.norm(alpha - beta @ rotation.T, axis=1)))
        translation, scale, error = (np.zeros(3), 1.0, 0.0) if gyro else _fit_travel(a, b, rotation)
        pose = se3.from_parts(rotation, translation)
        share = max(rotation_error / mean_angle, error / mean_travel)
        return InitialEstimate(
            pose, lag_s, scale, bias, rotation_error, error, float(share), shared
        )

    if gyro:
        return guess_with(from_rotations)
    main_axis = np.linalg.eigh(alpha.T @ alpha)[1][:, -1]
    on_flat_water = spin_to_fit_travel(a, b, from_rotations, main_axis)[0]
    on_a_straight_run = so3.nearest_rotation(a[:, :3, 3].T @ b[:, :3, 3] + 1e-12 * np.eye(3))
    guesses = [guess_with(each) for each in (from_rotations, on_flat_water, on_a_straight_run)]
    plain = min(guesses, key=lambda guess: guess.residual)
    by_rotations = guesses[0]
    if pairs.stills or by_rotations.translation_error < _WORLD_TRIED * mean_travel:
        return plain
    rotated = _in_another_world(
        by_rotations, pairs, ours, theirs, sensor_first=sensor.georeferenced
    )
    gain = (plain.residual / rotated.residual) ** 2
    if gain < _WORLD_ACCEPTED or so3.angle(rotated.world) < _LEAST_WORLD_RAD:
        return plain
    share = max(rotated.rotation_error / mean_angle, rotated.translation_error / mean_travel)
    return replace(rotated, share=float(share))


def _track_guess(
    reference: Trajectory, track: Trajectory, lag_s: float, free_lag: bool
) -> InitialEstimate | None:
    """The place of a sensor that has positions alone, and the rotation between the two worlds."""
    lever_arm: Array = np.zeros(3)
    steps_left = _MOST_LAG_STEPS * free_lag
    while True:
        pairs = choose_pairs(
            reference, track, lag_s, most_poses=_MOST_POSES, only_span_s=_TRACK_SPAN_S
        )
        if pairs is None:
            return None
        times, track_times = pairs.instants(lag_s)
        poses, positions = reference.poses_at(times), track.poses_at(track_times)[:, :3, 3]
        change = poses[pairs.second] - poses[pairs.first]
        design = change[:, :3, :3]
        if steps_left:
            rates, speeds = np.hsplit(reference.velocities_at(times, _LAG_WINDOW_S), 2)
            velocities = se3.rotate(poses[:, :3, :3], speeds + np.cross(rates, lever_arm))
            design = np.dstack([design, velocities[pairs.second] - velocities[pairs.first]])
        fit = fit_world(positions[pairs.second] - positions[pairs.first], change[:, :3, 3], design)
        if not steps_left:
            break
        lever_arm, step_s = fit.unknowns[:3], float(fit.unknowns[3])
        lag_s += float(np.clip(step_s, -_TRACK_SPAN_S, _TRACK_SPAN_S))
        steps_left = (steps_left - 1) * (abs(step_s) > _SETTLED_LAG_S)
    travel = np.linalg.norm(change[:, :3, 3], axis=1).mean() + NOISE_FLOOR
    return InitialEstimate(
        pose=se3.from_parts(np.eye(3), fit.unknowns),
        lag_s=lag_s,
        scale=fit.scale if fit.median_error < (1 - _SCALE_CORRELATION) * travel else 1.0,
        bias=np.zeros(3),
        rotation_error=fit.median_error / travel,  # A track has only its course.
        translation_error=fit.median_error,
        share=fit.median_error / travel,
        poses=int(np.count_nonzero(reference.covers(track.times + lag_s))),
        world=fit.world,
        sensor_world=True,
    )


def _in_another_world(
    guess: InitialEstimate, pairs: MotionPairs, ours: Array, theirs: Array, *, sensor_first: bool
) -> InitialEstimate:
    """The guess, with the world of the positions rotated on the side that fits better."""
    rotation, guesses = guess.pose[:3, :3], []
    for of_sensor, own, other in ((False, ours, theirs), (True, theirs, ours)):
        change = own[pairs.second] - own[pairs.first]
        to_own = rotation.T if of_sensor else rotation
        target = se3.rotate(own[pairs.first, :3, :3] @ to_own, pairs.motions(other)[:, :3, 3])
        fit = fit_world(change[:, :3, 3], target, change[:, :3, :3])
        units = 1.0 if of_sensor else fit.scale  # The sensor's units a metre.
        offset = rotation @ fit.unknowns if of_sensor else -fit.unknowns / units
        guesses.append(
            replace(
                guess,
                pose=se3.from_parts(rotation, offset),
                scale=fit.scale if of_sensor else 1 / units,
                translation_error=fit.median_error / units,
                world=fit.world,
                sensor_world=of_sensor,
            )
        )
    likelier, other_guess = guesses[::-1] if sensor_first else guesses
    clearly_better = other_guess.translation_error < 0.8 * likelier.translation_error
    return other_guess if clearly_better else likelier


def _align_rotations(alpha: Array, beta: Array, durations_s: Array | None) -> tuple[Array, Array]:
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
        weights = usable * robust_weights(left - right @ rotation.T) + 1e-9
    return rotation, steady[1] - rotation.T @ steady[0]


def _fit_travel(a: Array, b: Array, rotation: Array) -> tuple[Array, float, float]:
    """Translation, scale and median error of ``(I - Ra) t + s R tb = ta``."""
    lever = np.eye(3) - a[:, :3, :3]
    travel = b[:, :3, 3] @ rotation.T
    scale = _scale_between(*(robust_fit(lever, each).residuals for each in (a[:, :3, 3], travel)))
    fit = robust_fit(lever, a[:, :3, 3] - scale * travel)
    return fit.unknowns, scale, fit.median_residual


def _scale_between(reference: Array, sensor: Array) -> float:
    """The ratio of the travel that turning about a point cannot explain, or 1 if there is none."""
    lengths = np.linalg.norm([reference, sensor], axis=2) + 1e-12
    moving = lengths[0] >= np.median(lengths[0])
    cosines = np.sum(reference * sensor, axis=1) / lengths[0] / lengths[1]
    if np.median(lengths[0, moving]) < NOISE_FLOOR:
        return 1.0
    if np.median(cosines[moving]) < _SCALE_CORRELATION:
        return 1.0
    return float(np.median(lengths[0, moving] / lengths[1, moving]))
