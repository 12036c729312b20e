"""Other conventions to read a recording in (`--read`), and whether one fits far better."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.first_guess import InitialEstimate
from calibration_nodes.hand_eye.options import GYRO_READINGS, POSE_READINGS
from calibration_nodes.hand_eye.problem import Recording, is_track
from calibration_nodes.hand_eye.residuals import Comparison
from calibration_nodes.hand_eye.start import find_start
from calibration_nodes.hand_eye.uncertainty import ROTATION, TIME_OFFSET, TRANSLATION
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.files.calibration_file import QUANTITIES

# Another reading is accepted if it reduces the residual by `_BETTER_READING`. A negated axis
# affects only rotation or only translation, so there `_BETTER_SIGN` is enough if the fit is good.
_BETTER_READING, _BETTER_SIGN = 2.5, 1.4
_BETTER_THAN_EQUAL = 1.2  # Residuals within this ratio count as equal.
# As shares of the motion: the errors of a good fit, and of a reading that explains nothing.
_GOOD_SHARE, _WORST_SHARE = 0.05, 0.3
_GYRO_FACTORS = {"degrees": np.pi / 180, "left-handed": (1, 1, -1), "double": 0.5, "half": 2.0}
_NEGATED = [f"negated-{name}" for name in QUANTITIES[:TIME_OFFSET]]
_MIRROR = np.diag([1.0, -1.0, 1.0, 1.0])
_SAMPLES = 300


class MisreadError(InputError):
    """The recordings with these `names` fit only under another `reading`."""

    def __init__(self, names: list[str], reading: str) -> None:
        super().__init__(names, reading)
        self.names, self.reading = names, reading
        who, each = " and ".join(f"'{name}'" for name in names), " each" * (len(names) > 1)
        how = {**POSE_READINGS, **GYRO_READINGS}[reading]
        self.cause = f"The fit is bad, but {who} would{each} fit with {how}"

    def __str__(self) -> str:
        flags = " ".join(f"--read {name} {self.reading}" for name in self.names)
        return f"{self.cause}: add {flags}."


def reread(recording: Recording, reading: str) -> Recording:
    """The recording as it would be under one of `POSE_READINGS` or `GYRO_READINGS`."""
    known = GYRO_READINGS if isinstance(recording, GyroLog) else POSE_READINGS
    if reading not in known:
        raise InputError(f"'{recording.name}' cannot be read {reading}: use {', '.join(known)}.")
    if isinstance(recording, GyroLog):
        return replace(recording, rates=recording.rates * np.array(_GYRO_FACTORS[reading]))
    if reading == "millimetres":
        return recording.scaled(1e-3)
    if reading == "inverted":
        return replace(recording, poses=se3.inverse(recording.poses))
    if reading == "mirrored":
        return replace(recording, poses=_MIRROR @ recording.poses @ _MIRROR)
    rotations, positions = recording.rotations, recording.positions.copy()
    if reading in _NEGATED:
        signs = np.where(np.array(_NEGATED) == reading, -1, 1)
        positions *= signs[TRANSLATION]
        rotations = so3.from_roll_pitch_yaw(so3.to_roll_pitch_yaw(rotations) * signs[ROTATION])
    else:
        rotations = so3.from_quaternion_xyzw(np.roll(so3.to_quaternion_xyzw(rotations), -1, axis=1))
    return replace(recording, poses=se3.from_parts(rotations, positions))


def reread_all(
    recordings: Sequence[Recording], readings: Iterable[tuple[str, str]]
) -> list[Recording]:
    """The recordings, after each (name, reading) in turn."""
    names = [each.name for each in recordings]
    for name, reading in readings:
        if name not in names:
            raise InputError(f"'{name}' is no sensor to read {reading}: use {', '.join(names)}.")
        recordings = [reread(each, reading) if each.name == name else each for each in recordings]
    return list(recordings)


def looks_mirrored(comparison: Comparison) -> bool:
    """Whether a mirror explains the rotations or translations better than a rotation does.

    A small roll or heave with the wrong sign hardly spoils the fit, but gives a wrong height.
    """
    span = comparison.pairs.span_near()
    rows = slice(span.start, span.stop, 1 + (span.stop - span.start) // _SAMPLES)
    to_world = comparison.reference_poses[comparison.pairs.first[rows], :3, :3]
    rotations = [so3.log(view[rows, :3, :3]) for view in comparison.views]
    travel = [se3.rotate(to_world, view[rows, :3, 3]) for view in comparison.views]

    def error(ours: Array, theirs: Array) -> float:
        rotated = theirs @ so3.nearest_rotation(ours.T @ theirs).T
        return float(np.median(np.linalg.norm(ours - rotated, axis=1)))

    return any(_BETTER_THAN_EQUAL * error(a, -b) < error(a, b) for a, b in (rotations, travel))


def check_readings(reference: Recording, sensor: Recording) -> None:
    """Refuse recordings that, read another way, fit far better or without a rotated world."""
    plain = find_start(reference, sensor)[0]
    best, refusal = None, None
    for reading, changed in _other_readings(reference, sensor):
        ours, theirs = (
            reread(each, reading) if each in changed else each for each in (reference, sensor)
        )
        keeps_speeds = reading.startswith(("negated", "mirrored"))
        guess = find_start(ours, theirs, plain.lag_s if plain and keeps_speeds else None)[0]
        if guess is None or guess.share > (_GOOD_SHARE if is_track(sensor) else _WORST_SHARE):
            continue
        margin = _BETTER_SIGN if keeps_speeds and guess.share < _GOOD_SHARE else _BETTER_READING
        if is_track(sensor) and plain:  # A track's world is always unknown: do not compare it.
            guess = replace(guess, world=plain.world)
        if _beats(guess, plain, margin) and _beats(guess, best, _BETTER_THAN_EQUAL):
            best, refusal = guess, MisreadError([each.name for each in changed], reading)
    if refusal:
        raise refusal


def _beats(guess: InitialEstimate, other: InitialEstimate | None, margin: float) -> bool:
    """Whether the guess fits better by the margin, or as well with a less rotated world."""
    if other is None or margin * guess.residual < other.residual:
        return True
    simpler = so3.angle(guess.world) < so3.angle(other.world) - np.radians(20.0)
    return bool(simpler and guess.residual < _BETTER_THAN_EQUAL * other.residual)


def _other_readings(
    reference: Recording, sensor: Recording
) -> Iterator[tuple[str, list[Recording]]]:
    """Each reading with the recordings to apply it to. Of two that fit alike, the first wins."""
    poses: list[Recording] = [
        each for each in (sensor, reference) if isinstance(each, Trajectory) and each.oriented
    ]
    for recording in (sensor, reference):
        if isinstance(recording, GyroLog):
            for reading in GYRO_READINGS:
                yield reading, [recording]
    yield from (("w-first", [each]) for each in poses)
    if poses:
        yield "inverted", poses[:1]
    if len(poses) == 2:
        yield "w-first", poses
    for recording in poses[::-1]:
        signs = _NEGATED[ROTATION] + (
            [*_NEGATED[TRANSLATION], "mirrored"] if len(poses) == 2 else []
        )
        yield from ((reading, [recording]) for reading in signs)
