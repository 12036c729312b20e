"""Whether two recordings are of one rigid body and, if they seem not to be, why."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calibration_nodes.hand_eye.clocks import search_clocks
from calibration_nodes.hand_eye.first_guess import Guess
from calibration_nodes.hand_eye.jumps import jump_weights
from calibration_nodes.hand_eye.options import GYRO_READINGS, POSE_READINGS
from calibration_nodes.hand_eye.problem import as_trajectory, has_gyro
from calibration_nodes.hand_eye.residuals import Comparison
from ship_deck_estimation.arrays import Array, Mask
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

Recording = Trajectory | GyroLog

# Errors are judged on motions of about these lengths, and the best of them counts.
_SPANS_S = (0.2, 0.6, 1.5)
# In radians and metres: less motion than the first is none, and more than the second is no noise.
_STILL, _BEYOND_NOISE = (np.radians(0.3), 0.03), (np.radians(10.0), 5.0)
# Motion is real if it is this many times larger than its change from one pose to the next.
_SMOOTHNESS = 2.0
# Errors as shares of the motion. Unrelated motions give 1.4, sound ones a few hundredths.
_SUSPECT, _POOR, _UNRELATED, _UNRELATED_AXIS = 0.06, 0.1, 0.6, 0.9
# An error lasts if it is this large beside its change from one motion to the one that follows
# it. White noise gives 0.58, and a random walk 0.71.
_LASTING, _LASTING_SPAN_S = 0.85, 1.0
_FEWEST_CHANGES = 20
# Another reading of a file is believed if it shrinks the misfit this many times.
_BETTER_READING = 2.5
_BETTER_THAN_EQUAL = 1.2


@dataclass(frozen=True)
class Mismatch:
    """The error as a share of the motion.

    Attributes:
        overall: Of the whole motion.
        worst_axis: Of its variation along the worst axis that both move on.
        lasting_turn: Of its variation about the main turning axis, or 0 if the error there is
            like noise or drift. Two smooth trips differ by an error that lasts for seconds.
        lasting_travel: The same along the worst axis of travel.
    """

    overall: float
    worst_axis: float
    lasting_turn: float
    lasting_travel: float

    @property
    def suspect(self) -> bool:
        """Whether it is worth trying other readings of the files."""
        return self.overall > _SUSPECT

    @property
    def unrelated(self) -> bool:
        """Whether no mount explains the two recordings."""
        on_one_axis = self.overall > _POOR and self.worst_axis > _UNRELATED_AXIS
        return on_one_axis or self.overall > _UNRELATED


def mismatch(comparison: Comparison) -> Mismatch:
    """The worse of the mismatches in turning and in travel."""
    pairs = comparison.pairs
    spans = [pairs.span_near(duration_s) for duration_s in _SPANS_S]
    steps, *samples = (_views(comparison, span) for span in (pairs.spans[0], *spans))
    unbroken = jump_weights(comparison)
    shares, lasting = np.empty((len(spans), 2, 4)), np.empty((2, 3))
    for part in range(2):
        roughness = np.median(np.linalg.norm(np.diff(steps[part], axis=1), axis=2), axis=1)
        least = np.clip(_SMOOTHNESS * roughness, _STILL[part], _BEYOND_NOISE[part])
        axes = np.linalg.eigh(np.cov(samples[-1][part, 0].T))[1]
        for index, (span, views) in enumerate(zip(spans, samples, strict=True)):
            errors = comparison.residuals[span, 3 * part : 3 * part + 3]
            kept = unbroken[span, part] >= min(0.5, float(np.quantile(unbroken[span, part], 0.9)))
            shares[index, part] = _shares(views[part][:, kept] @ axes, errors[kept] @ axes, least)
        lasting[part] = _lasts(comparison, part, axes)
    best = np.nan_to_num(np.fmin.reduce(shares, axis=0))
    turn, travel = best[:, 1:] * lasting
    return Mismatch(*map(float, (best[:, 0].max(), best[:, 1:].max(), turn[-1], travel.max())))


def _lasts(comparison: Comparison, part: int, axes: Array) -> Mask:
    """(3,) whether the error along each axis changes more slowly than noise or drift would."""
    span = comparison.pairs.span_near(_LASTING_SPAN_S)
    errors = comparison.residuals[span, 3 * part : 3 * part + 3] @ axes
    steps = comparison.pairs.steps(span)
    if len(errors) < steps + _FEWEST_CHANGES:
        return np.zeros(3, dtype=bool)
    size = np.median(np.abs(errors - np.median(errors, axis=0)), axis=0)
    return size > _LASTING * np.median(np.abs(errors[steps:] - errors[:-steps]), axis=0)


def _views(comparison: Comparison, span: slice) -> Array:
    """(turn and travel, 2 sensors, m, 3)."""
    motions = np.stack([comparison.measured[span], comparison.implied[span]])
    return np.stack([so3.log(motions[..., :3, :3]), motions[..., :3, 3]])


def _shares(views: Array, errors: Array, least: Array) -> Array:
    """(4,) overall and along each axis, on the more active half of the motions; NaN if at rest."""
    sizes = np.linalg.norm(views, axis=2)
    active = sizes.min(axis=0) >= np.median(sizes.min(axis=0))
    views, errors, typical = views[:, active], errors[active], np.median(sizes[:, active], axis=1)
    # Two boats in one manoeuvre share their turns and their speed, but not their waves.
    spreads = np.median(np.abs(views - np.median(views, axis=1, keepdims=True)), axis=1)
    moving = np.r_[np.any(typical > least), np.all(spreads > least[:, None], axis=0)]
    scatter = np.abs(errors - np.median(errors, axis=0))
    error = np.median(np.column_stack([np.linalg.norm(errors, axis=1), scatter]), axis=0)
    return error / np.where(moving, np.r_[typical.max(), spreads.max(axis=0)], np.nan)


def reread(recording: Recording, reading: str) -> Recording:
    """The recording as it would be under one of `POSE_READINGS` or `GYRO_READINGS`."""
    known = GYRO_READINGS if isinstance(recording, GyroLog) else POSE_READINGS
    if reading not in known:
        raise InputError(f"'{recording.name}' cannot be read {reading}: use {' or '.join(known)}.")
    if isinstance(recording, GyroLog):
        factors = np.pi / 180 if reading == "degrees" else np.array([1.0, 1.0, -1.0])
        return replace(recording, rates=recording.rates * factors)
    if reading == "millimetres":
        return recording.scaled(1e-3)
    if reading == "inverted":
        return replace(recording, poses=se3.inverse(recording.poses))
    quaternions = np.roll(so3.to_quaternion_xyzw(recording.rotations), -1, axis=1)
    rotations = so3.from_quaternion_xyzw(quaternions)
    return replace(recording, poses=se3.from_parts(rotations, recording.positions))


def misreading(names: list[str], reading: str) -> InputError:
    """The refusal of recordings that fit only when read another way."""
    how = {**POSE_READINGS, **GYRO_READINGS}[reading]
    flags = " ".join(f"--read {name} {reading}" for name in names)
    who = " and ".join(f"'{name}'" for name in names)
    each = " each" if len(names) > 1 else ""
    return InputError(f"The fit is bad, but {who} would{each} fit with {how}: add {flags}.")


def check_readings(reference: Recording, sensor: Recording) -> None:
    """Refuse recordings that fit far better when read another way."""
    plain = _best_guess(reference, sensor)
    bar, refusal = plain.misfit / _BETTER_READING if plain else np.inf, None
    for reading, changed in _other_readings(reference, sensor):
        pair = [reread(each, reading) if each in changed else each for each in (reference, sensor)]
        guess = _best_guess(*pair)
        if guess and guess.misfit < bar and guess.share < _UNRELATED / 2:
            bar = guess.misfit / _BETTER_THAN_EQUAL
            refusal = misreading([each.name for each in changed], reading)
    if refusal:
        raise refusal


def _best_guess(reference: Recording, sensor: Recording) -> Guess | None:
    gyro = has_gyro(reference, sensor)
    search = search_clocks(as_trajectory(reference), as_trajectory(sensor), gyro=gyro)
    return next(iter(search.guesses), None)


def _other_readings(
    reference: Recording, sensor: Recording
) -> Iterator[tuple[str, list[Recording]]]:
    """Each reading with the recordings to apply it to. Of two that fit alike, the first wins."""
    for recording in (sensor, reference):
        readings = GYRO_READINGS if isinstance(recording, GyroLog) else ["w-first"]
        yield from ((reading, [recording]) for reading in readings)
    poses: list[Recording] = [each for each in (sensor, reference) if isinstance(each, Trajectory)]
    if poses:
        yield "inverted", poses[:1]
    if len(poses) == 2:
        yield "w-first", poses
