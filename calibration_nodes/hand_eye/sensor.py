"""One sensor against the reference: clocks, closed form, refinement, checks and uncertainty."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from calibration_nodes.hand_eye.attribution import Scales
from calibration_nodes.hand_eye.changes import LEAST_STEP, change_within
from calibration_nodes.hand_eye.clocks import SAME_CLOCK_S
from calibration_nodes.hand_eye.conclusion import SensorFit, conclude
from calibration_nodes.hand_eye.diagnosis import Mismatch, mismatch
from calibration_nodes.hand_eye.excitation import excitation
from calibration_nodes.hand_eye.faults import attribute_world, with_faults
from calibration_nodes.hand_eye.first_guess import InitialEstimate
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.pairs import FEWEST_POSES, FEWEST_STILLS
from calibration_nodes.hand_eye.problem import Recording, is_stills, is_track
from calibration_nodes.hand_eye.readings import MisreadError, check_readings, looks_mirrored
from calibration_nodes.hand_eye.refinement import Fit, refine
from calibration_nodes.hand_eye.start import find_start, prepare_pair, set_up_problem
from calibration_nodes.hand_eye.uncertainty import ROTATION, SCALE, WRONG_SCALE
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory

# Errors above this share of the motion give a warning.
_POOR_FIT = 0.25
# Parts of two different trips can look alike. If the overlap is below the first share of the
# shorter recording, errors above the second are refused, and smaller ones give a warning.
_CHANCE_OVERLAP, _CHANCE_FIT = 0.7, 0.15
# Over an overlap this short, almost any two trips look alike.
_TINY_OVERLAP = 0.25
# Good odometry's systematic errors are 1 to 2% of its rotations. The first limit gives a warning,
# and the second a refusal if the time offset was searched for.
_SYSTEMATIC_POOR, _SYSTEMATIC_CHANCE = 0.05, 0.12
# Rotations over a second that vary by this much are far above any sensor's noise.
_CLEAR_ROTATION_RAD = np.radians(2.0)


def calibrate_sensor(
    reference: Recording,
    sensor: Recording,
    options: Options | None = None,
    *,
    metric_reference: bool = False,
    least_step: Array = LEAST_STEP,
) -> SensorFit:
    """Where the sensor sits on the reference, and how its clock runs, with sigmas.

    If the mount slipped or the clock stepped by `least_step`, the result is from after that.
    `metric_reference` says that a difference in scale is known to be the sensor's fault.

    Raises:
        InputError: The two overlap too little, are not of one rigid body, or were misread.
    """
    solve = partial(_solve, reference, options or Options(), metric_reference)
    fit, finish = solve(sensor)
    change = change_within(fit, sensor, lambda part: solve(part)[1](), least_step)
    if change is None:
        return finish()
    result = calibrate_sensor(
        reference, change.after, options, metric_reference=metric_reference, least_step=least_step
    )
    stamp_s = result.calibration.changed_at_stamp_s or change.stamp_s
    return replace(
        result,
        calibration=replace(result.calibration, changed_at_stamp_s=stamp_s),
        warnings=(change.sentence, *result.warnings),
    )


def _solve(
    reference: Recording, options: Options, metric_reference: bool, sensor: Recording
) -> tuple[Fit, Callable[[], SensorFit]]:
    """The fit, and a function that checks it and gives the result."""
    reference, sensor = prepare_pair(reference, sensor, options)
    if is_stills(sensor):
        options = replace(options, time_offset_s=0.0)
    offset_s, epochs_s = options.time_offset_s, sensor.epoch_s - reference.epoch_s
    guess, clocks = find_start(reference, sensor, None if offset_s is None else offset_s + epochs_s)
    if guess is None:
        raise _too_little_overlap(reference, sensor, options)

    wrong_scale = not options.scale and abs(np.log(guess.scale)) > WRONG_SCALE
    with_scale, reference_scale = options.scale or wrong_scale, 1.0
    if is_track(sensor) and with_scale and isinstance(reference, Trajectory):  # GNSS is metric.
        reference_scale, wrong_scale = 1 / guess.scale, False
        reference = reference.scaled(reference_scale)
        pose = se3.from_parts(guess.pose[:3, :3], reference_scale * guess.pose[:3, 3])
        guess = replace(guess, pose=pose, scale=1.0)

    def refined(with_scale: bool) -> Fit:
        fit = refine(*set_up_problem(reference, sensor, guess, options, with_scale))
        if fit is None:
            raise _too_little_overlap(reference, sensor, options)
        return fit

    fit = refined(with_scale)
    if wrong_scale and not _scale_is_wrong(fit):
        fit, wrong_scale = refined(with_scale=False), False
    fit = with_faults(fit)
    scales = Scales(wrong_scale, reference_scale, metric_reference)

    def finish() -> SensorFit:
        warnings = _check(fit, guess, options)
        chosen, alternative = attribute_world(fit)
        result = conclude(chosen, clocks, options, scales, alternative)
        return replace(result, warnings=(*warnings, *result.warnings))

    return fit, finish


def _scale_is_wrong(fit: Fit) -> bool:
    return bool(not fit.held[SCALE] and abs(np.log(fit.estimate.scale)) > WRONG_SCALE / 2)


def _check(fit: Fit, guess: InitialEstimate, options: Options) -> list[str]:
    """Refuse a fit that is wrong, and warn of one that may be."""
    reference, sensor = fit.comparison.problem.reference, fit.comparison.problem.sensor
    found = mismatch(fit.comparison)
    # A rotated world or a filled-in attitude can make a misread recording fit.
    lenient = so3.angle(guess.world) > 0 or fit.comparison.problem.missing
    if found.suspect or found.on_one_axis or lenient or looks_mirrored(fit.comparison):
        check_readings(reference, sensor)
    shorter_s = min(np.ptp(reference.times), np.ptp(sensor.times))
    overlap = float(np.ptp(fit.comparison.pairs.times) / shorter_s)
    offset_s = fit.estimate.lag_s + (reference.epoch_s - sensor.epoch_s)
    searched = options.time_offset_s is None and abs(offset_s) > SAME_CLOCK_S
    if found.unrelated or _alike_by_chance(found, overlap, searched):
        _refuse_level_run(fit)
        clock = "" if options.time_offset_s is None else "the time offset is right, that "
        clock = "their rows pair up, that " if fit.comparison.problem.stills else clock
        raise InputError(
            f"'{sensor.name}' and '{reference.name}' do not move as one rigid body: check that "
            f"{clock}they are of the same trip, and that neither is on a moving part."
        )
    thousands = np.log10(fit.estimate.scale) / 3
    if not options.scale and abs(abs(thousands) - 1) < 0.02:
        raise MisreadError([reference.name if thousands > 0 else sensor.name], "millimetres")
    if abs(np.log(gain := _gyro_gain(fit))) > WRONG_SCALE:
        return [
            f"'{sensor.name}' turns {gain:.2f} times as fast as '{reference.name}': "
            "check the gyro's range and unit."
        ]
    poor = found.overall > _POOR_FIT or found.systematic_rotation > _SYSTEMATIC_POOR
    if poor or (found.suspect and overlap < _CHANCE_OVERLAP):
        share = max(found.overall, found.systematic_rotation)
        return [
            f"'{sensor.name}' fits poorly, with errors of {share:.0%} of its motion over "
            f"{overlap:.0%} of the recording: check its odometry, and that it is of the same trip."
        ]
    return []


def _refuse_level_run(fit: Fit) -> None:
    ours, theirs = fit.comparison.problem.trajectories(fit.estimate)
    one_is_level = {ours.attitude, theirs.attitude} == {"heading", "full"}
    if one_is_level and not excitation(fit.comparison).turned:
        raise InputError(
            f"'{(ours if ours.attitude == 'heading' else theirs).name}' has no roll or pitch, and "
            "hardly turned, so nothing shows the vertical: sail figures of eight."
        )


def _gyro_gain(fit: Fit) -> float:
    """The sensor's rates over the reference's if a gyro takes part and the rig turned, or 1."""
    comparison = fit.comparison
    if not comparison.problem.rotation_only or fit.held[ROTATION].sum() > 1:
        return 1.0
    span = comparison.pairs.span_near()
    ours, theirs = (so3.log(view[span, :3, :3]).std(axis=0) for view in comparison.views)
    if ours.max() <= _CLEAR_ROTATION_RAD:
        return 1.0
    return float(np.linalg.norm(theirs) / np.linalg.norm(ours))


def _alike_by_chance(found: Mismatch, overlap: float, searched: bool) -> bool:
    """Whether two different trips could fit this well at some time offset.

    A current or a drifting scale leaves systematic errors in travel too, so these count only where
    the recordings overlap in part.
    """
    in_part = overlap < _CHANCE_OVERLAP
    if in_part and found.overall > _CHANCE_FIT:
        return True
    systematic = max(found.systematic_rotation, found.systematic_translation if in_part else 0.0)
    tiny = found.suspect and overlap < _TINY_OVERLAP
    return searched and (systematic > _SYSTEMATIC_CHANCE or tiny)


def _too_little_overlap(reference: Recording, sensor: Recording, options: Options) -> InputError:
    if is_stills(sensor):
        return InputError(f"'{sensor.name}' has fewer than {FEWEST_STILLS} poses: take more.")
    remedy = "record both for longer" if options.time_offset_s is None else "check the time offset"
    return InputError(
        f"'{sensor.name}' and '{reference.name}' share fewer than {FEWEST_POSES} poses: {remedy}."
    )
