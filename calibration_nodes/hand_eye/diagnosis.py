"""Whether two recordings are of one rigid body and, if they seem not to be, why."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calibration_nodes.hand_eye.clocks import search_clocks
from calibration_nodes.hand_eye.first_guess import Guess
from calibration_nodes.hand_eye.options import GYRO_READINGS, POSE_READINGS
from calibration_nodes.hand_eye.problem import as_trajectory
from calibration_nodes.hand_eye.residuals import Comparison
from ship_deck_estimation.arrays import Array
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

Recording = Trajectory | GyroLog

# Errors are judged on motions of about these lengths; the best counts, as jumps spoil the long.
_SPANS_S = (0.2, 0.6, 1.5)
# In radians and metres: less motion than the first is none, and more than the second is no noise.
_STILL, _BEYOND_NOISE = (np.radians(0.3), 0.03), (np.radians(10.0), 0.5)
# Motion is real if it is this many times larger than its change from one pose to the next.
_SMOOTHNESS = 2.0
# Errors as shares of the motion. Unrelated motions give 1.4, sound recordings under 0.2.
_SUSPECT, _UNRELATED = 0.1, 0.6
# Another reading of a file is believed if it shrinks the misfit this many times.
_BETTER_READING = 2.5


@dataclass(frozen=True)
class Mismatch:
    """The error as a share of the motion: overall, and along the worst axis that both move on."""

    overall: float
    worst_axis: float

    @property
    def suspect(self) -> bool:
        """Whether it is worth trying other readings of the files."""
        return self.overall > _SUSPECT or self.unrelated

    @property
    def unrelated(self) -> bool:
        """Whether no mount explains the two recordings."""
        return self.overall > _UNRELATED or self.worst_axis > 1.5 * _UNRELATED


def mismatch(comparison: Comparison) -> Mismatch:
    """The worse of the mismatches in turning and in travel."""
    pairs = comparison.pairs
    spans = [pairs.span_near(duration_s) for duration_s in _SPANS_S]
    steps, *samples = (_views(comparison, span) for span in (pairs.spans[0], *spans))
    shares = np.full((len(spans), 2, 2), np.nan)
    for part in range(2):
        roughness = np.median(np.linalg.norm(np.diff(steps[part], axis=1), axis=2), axis=1)
        least = np.clip(_SMOOTHNESS * roughness, _STILL[part], _BEYOND_NOISE[part])
        for index, (span, views) in enumerate(zip(spans, samples, strict=True)):
            errors = comparison.residuals[span, 3 * part : 3 * part + 3]
            shares[index, part] = _shares(views[part], errors, least)
    return Mismatch(*np.nan_to_num(np.fmin.reduce(shares, axis=0)).max(axis=0))


def _views(comparison: Comparison, span: slice) -> Array:
    """(turn and travel, 2 sensors, m, 3)."""
    motions = np.stack([comparison.measured[span], comparison.implied[span]])
    return np.stack([so3.log(motions[..., :3, :3]), motions[..., :3, 3]])


def _shares(views: Array, errors: Array, least: Array) -> tuple[float, float]:
    """The two shares of `Mismatch`, on the more active half of the motions. NaN if none is real."""
    sizes = np.linalg.norm(views, axis=2)
    active = sizes.min(axis=0) >= np.median(sizes.min(axis=0))
    views, errors, typical = views[:, active], errors[active], np.median(sizes[:, active], axis=1)
    if np.all(typical < least):
        return np.nan, np.nan
    overall = np.median(np.linalg.norm(errors, axis=1)) / typical.max()
    # Two boats in one manoeuvre share their turns and their speed, but not their waves.
    centred = views - views.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(centred[0].T @ centred[0])[1]
    spreads = np.median(np.abs(centred @ axes), axis=1)
    both_move = np.all(spreads > least[:, None], axis=0)
    along = np.median(np.abs(errors @ axes), axis=0)[both_move] / spreads.max(axis=0)[both_move]
    return float(overall), float(along.max()) if len(along) else np.nan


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


def check_readings(reference: Recording, sensor: Recording, guess: Guess) -> None:
    """Refuse recordings that fit far better than `guess` when read another way."""
    gyro = isinstance(reference, GyroLog) or isinstance(sensor, GyroLog)
    best, refusal = guess.misfit / _BETTER_READING, None
    for reading, changed in _other_readings(reference, sensor):
        pair = [reread(each, reading) if each in changed else each for each in (reference, sensor)]
        guesses = search_clocks(as_trajectory(pair[0]), as_trajectory(pair[1]), gyro=gyro).guesses
        if guesses and guesses[0].misfit < best and guesses[0].turn_share < _SUSPECT * 3:
            best, refusal = guesses[0].misfit / 1.2, misreading([r.name for r in changed], reading)
    if refusal:
        raise refusal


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
