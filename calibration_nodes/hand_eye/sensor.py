"""One sensor against the reference: clocks, closed form, refinement, checks and uncertainty."""

from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.clocks import SAME_CLOCK_S, ClockSearch, search_clocks
from calibration_nodes.hand_eye.conclusion import SensorFit, conclude
from calibration_nodes.hand_eye.diagnosis import (
    Mismatch,
    Recording,
    check_readings,
    mismatch,
    misreading,
)
from calibration_nodes.hand_eye.first_guess import Guess, first_guess
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.pairs import FEWEST_POSES
from calibration_nodes.hand_eye.problem import SEGMENTS, Estimate, Problem, as_trajectory, has_gyro
from calibration_nodes.hand_eye.refinement import Fit, refine
from calibration_nodes.hand_eye.segments import longest_segments_first, segment_scales
from calibration_nodes.hand_eye.uncertainty import SCALE, TIME_OFFSET
from ship_deck_estimation.arrays import Array
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

# Past this logarithm of the scale, a fit at scale 1 is worthless.
_SCALE_WRONG = 0.1
# Errors above this share of the motion earn a warning.
_POOR_FIT = 0.25
# Parts of two different trips can look alike. In an overlap below this share of the shorter
# recording, errors above this share are refused, and smaller ones earn the warning.
_CHANCE_OVERLAP, _CHANCE_FIT = 0.7, 0.15
# Almost any two trips have an end and a beginning that look alike over this share.
_SLIVER_OVERLAP = 0.25
# Odometry's lasting errors are a hundredth or two of its turns. These earn a warning and, at a
# clock offset that was searched for, a refusal.
_LASTING_POOR, _LASTING_CHANCE = 0.05, 0.12
# Poses further apart than this are stations, between which nothing can be interpolated.
_COARSEST_TURN_RAD = np.radians(20.0)


def calibrate_sensor(
    reference: Recording, sensor: Recording, options: Options | None = None
) -> SensorFit:
    """Where the sensor sits on the reference, how its clock runs, and how far to trust that.

    Raises:
        InputError: The two overlap too little, are not of one rigid body, or were misread.
    """
    options = options or Options()
    if options.scale and isinstance(sensor, Trajectory):
        sensor = longest_segments_first(sensor)
    guess, clocks = _guess(reference, sensor, options)
    wrong_scale = not options.scale and abs(np.log(guess.scale)) > _SCALE_WRONG
    fit = _refined(reference, sensor, guess, options, options.scale or wrong_scale)
    if wrong_scale and not _scale_is_wrong(fit):
        fit, wrong_scale = _refined(reference, sensor, guess, options, with_scale=False), False
    doubts = _check(fit, options)
    result = conclude(fit, clocks, options, wrong_scale)
    return replace(result, warnings=(*doubts, *result.warnings))


def _guess(
    reference: Recording, sensor: Recording, options: Options
) -> tuple[Guess, ClockSearch | None]:
    gyro = has_gyro(reference, sensor)
    pair = as_trajectory(reference), as_trajectory(sensor)
    if options.time_offset_s is None:
        clocks = search_clocks(*pair, gyro=gyro)
        guess = next(iter(clocks.guesses), None)
    else:
        lag_s = options.time_offset_s + (sensor.epoch_s - reference.epoch_s)
        clocks, guess = None, first_guess(*pair, lag_s, gyro=gyro)
    if guess is None:
        raise _too_little_overlap(reference, sensor, options)
    return guess, clocks


def _refined(
    reference: Recording, sensor: Recording, guess: Guess, options: Options, with_scale: bool
) -> Fit:
    scale, drift = guess.scale if with_scale else 1.0, guess.bias
    segments: Array = np.zeros(0)
    if isinstance(reference, GyroLog) and isinstance(sensor, Trajectory):
        drift = -guess.pose[:3, :3] @ guess.bias
    if isinstance(reference, GyroLog) or isinstance(sensor, GyroLog):
        with_scale = False
    elif options.scale:
        scale, segments = segment_scales(reference, sensor, guess)
    given = np.zeros(SEGMENTS.start + len(segments), dtype=bool)
    given[SCALE] = not with_scale
    given[TIME_OFFSET] = options.time_offset_s is not None or _are_stations(reference, sensor)
    problem = Problem(
        reference, sensor, given, np.array(options.priors_m.get(sensor.name, [0.0] * 3))
    )
    fit = refine(problem, Estimate(guess.pose, guess.lag_s, scale, drift, segments))
    if fit is None:
        raise _too_little_overlap(reference, sensor, options)
    return fit


def _are_stations(*recordings: Recording) -> bool:
    return all(
        isinstance(each, Trajectory)
        and np.median(so3.angle(so3.inverse(each.rotations[:-1]) @ each.rotations[1:]))
        > _COARSEST_TURN_RAD
        for each in recordings
    )


def _scale_is_wrong(fit: Fit) -> bool:
    return bool(not fit.held[SCALE] and abs(np.log(fit.estimate.scale)) > _SCALE_WRONG / 2)


def _check(fit: Fit, options: Options) -> list[str]:
    """Refuse a fit that is wrong, and warn of one that may be."""
    reference, sensor = fit.comparison.problem.reference, fit.comparison.problem.sensor
    found = mismatch(fit.comparison)
    if found.suspect:
        check_readings(reference, sensor)
    shorter_s = min(np.ptp(reference.times), np.ptp(sensor.times))
    overlap = float(np.ptp(fit.comparison.pairs.times) / shorter_s)
    offset_s = fit.estimate.lag_s + (reference.epoch_s - sensor.epoch_s)
    searched = options.time_offset_s is None and abs(offset_s) > SAME_CLOCK_S
    if found.unrelated or _alike_by_chance(found, overlap, searched):
        clock = "" if options.time_offset_s is None else "the time offset is right, that "
        raise InputError(
            f"'{sensor.name}' and '{reference.name}' do not move as one rigid body: check that "
            f"{clock}they are of the same trip, and that neither is on a moving part."
        )
    thousands = np.log10(fit.estimate.scale) / 3
    if not options.scale and abs(abs(thousands) - 1) < 0.02:
        raise misreading([reference.name if thousands > 0 else sensor.name], "millimetres")
    poor = found.overall > _POOR_FIT or found.lasting_turn > _LASTING_POOR
    if poor or (found.suspect and overlap < _CHANCE_OVERLAP):
        share = max(found.overall, found.lasting_turn)
        return [
            f"'{sensor.name}' fits poorly, with errors of {share:.0%} of its motion over "
            f"{overlap:.0%} of the recording: check its odometry, and that it is of the same trip."
        ]
    return []


def _alike_by_chance(found: Mismatch, overlap: float, searched: bool) -> bool:
    """Whether so loose a fit is to be expected of two trips, given the freedom to slide them.

    A current or a drifting scale leaves lasting errors in travel too, so these count only where
    the recordings overlap in part.
    """
    partial = overlap < _CHANCE_OVERLAP
    if partial and found.overall > _CHANCE_FIT:
        return True
    lasting = max(found.lasting_turn, found.lasting_travel if partial else 0.0)
    return searched and (lasting > _LASTING_CHANCE or (found.suspect and overlap < _SLIVER_OVERLAP))


def _too_little_overlap(reference: Recording, sensor: Recording, options: Options) -> InputError:
    remedy = "record both for longer" if options.time_offset_s is None else "check the time offset"
    return InputError(
        f"'{sensor.name}' and '{reference.name}' share fewer than {FEWEST_POSES} poses: {remedy}."
    )
