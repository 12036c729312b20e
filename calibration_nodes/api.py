"""Hand-eye calibration for Python callers, from arrays of poses or from files."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from calibration_nodes.hand_eye import rig
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.problem import Recording
from calibration_nodes.hand_eye.readings import MisreadError, reread_all
from calibration_nodes.hand_eye.solvers import UndeterminedWarning
from calibration_nodes.results.advice import notices
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.calibration_file import SensorCalibration
from ship_deck_estimation.io.trajectories.arrays import trajectory_from_arrays
from ship_deck_estimation.io.trajectories.sources import read_source

Source = Recording | str | os.PathLike[str]
Readings = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True, eq=False)
class HandEyeCalibration(SensorCalibration):
    """Sensor b in the frame of a: `pose` is ``T_a_b``. `notices` are what `solve` would print."""

    notices: tuple[str, ...] = ()


def calibrate_hand_eye(
    poses_a: ArrayLike,
    poses_b: ArrayLike,
    stamps_a: ArrayLike | None = None,
    stamps_b: ArrayLike | None = None,
    *,
    prior_m: Sequence[float] | None = None,
    read: Readings | None = None,
    **choices: Any,
) -> HandEyeCalibration:
    """Solve ``A X = X B`` for two rigidly joined sensors, with sigmas.

    A doubtful fit gives a `UserWarning`, and what the motion does not show an
    `UndeterminedWarning`.

    Args:
        poses_a: (n, 4, 4) ``T_world_a``.
        poses_b: (m, 4, 4) ``T_world_b``, in a world of its own.
        stamps_a: (n,) in seconds. Without stamps, the poses are paired row by row.
        stamps_b: (m,) in seconds, on any clock. Left out, they are `stamps_a`.
        prior_m: Where to hold an offset (x, y, z) that the motion does not show.
        read: As `--read`. OpenCV's `target2cam` poses need `{"b": "inverted"}`.
        choices: The fields of `Options`: `scale`, `time_offset_s` and `method`.

    Raises:
        InputError: The arrays are no poses, do not pair up, or are not of one rigid body.
    """
    if stamps_a is None and stamps_b is not None:
        raise InputError("Only b has stamps: give stamps_a too, or neither.")
    a = trajectory_from_arrays("a", poses_a, stamps_a)
    b = trajectory_from_arrays("b", poses_b, stamps_a if stamps_b is None else stamps_b)
    if prior_m is not None:
        choices["priors_m"] = {"b": prior_m}
    fit = calibrate_rig(a, [b], read=read, **choices)
    found = HandEyeCalibration(**vars(fit.calibration.sensors["b"]), notices=tuple(notices(fit)))
    for warning in fit.warnings:
        warnings.warn(warning, UserWarning, stacklevel=2)
    if found.undetermined:
        warnings.warn(found.notices[-1], UndeterminedWarning, stacklevel=2)
    return found


def calibrate_rig(
    reference: Source,
    sensors: Source | Sequence[Source],
    options: Options | None = None,
    *,
    partial: bool = False,
    read: Readings | None = None,
    **choices: Any,
) -> rig.RigFit:
    """`rig-calib solve`: every sensor's extrinsics and clock, in the frame of the reference.

    Args:
        reference: A `Trajectory`, a `GyroLog`, or a source such as `"ins.tum"` or `"bag:/odom"`.
        sensors: One or more of the same.
        options: What is known, and what to estimate.
        partial: Leave out a sensor that does not fit, with a warning in the result.
        read: By the sensor's name, as `--read`.
        choices: Fields of `options`, such as `scale=True`.

    Raises:
        InputError: A source cannot be read, or a sensor does not fit.
    """
    options = replace(options or Options(), **choices)
    others = [sensors] if isinstance(sensors, str | os.PathLike | Recording) else sensors
    if not others:
        raise InputError("There is no sensor to calibrate: give one beside the reference.")
    recordings = [
        each if isinstance(each, Recording) else read_source(os.fspath(each), stills=True)
        for each in (reference, *others)
    ]
    readings = [
        (name, reading)
        for name, how in (read or {}).items()
        for reading in ([how] if isinstance(how, str) else how)
    ]
    first, *rest = reread_all(recordings, readings)
    try:
        return rig.calibrate_rig(first, rest, options, partial=partial)
    except MisreadError as error:  # Its own message names a flag of the command.
        remedy = dict.fromkeys(error.names, error.reading)
        raise InputError(f"{error.cause}: pass read={remedy}.") from None
