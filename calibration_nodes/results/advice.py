"""What the motion did not show, and the manoeuvre that would."""

from calibration_nodes.hand_eye.conclusion import SensorFit
from calibration_nodes.hand_eye.excitation import excitation
from calibration_nodes.hand_eye.faults import findings
from calibration_nodes.hand_eye.rig import RigFit
from calibration_nodes.hand_eye.uncertainty import ANGLES, OFFSETS, TIME_OFFSET
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

# More roll and pitch (RMS) than this cannot be asked for safely.
_AMPLE_TILT_DEG = 2.0


def notices(rig: RigFit) -> list[str]:
    """All that the user should know about a fit: its warnings, the faults, then the advice."""
    sentences = [
        _advice(name, sensor, rig.fits[name])
        for name, sensor in rig.calibration.sensors.items()
        if sensor.undetermined
    ]
    return [*rig.warnings, *findings(rig.calibration), *sentences]


def never_observable(fit: SensorFit) -> set[str]:
    """What no motion would show of this sensor."""
    problem = fit.comparison.problem
    if problem.rotation_only:
        return OFFSETS
    if problem.missing and not problem.missing.in_reference:
        angles = ANGLES & set(fit.calibration.undetermined)
        return angles if problem.position_only or len(angles) < 3 else set()
    return set()


def _advice(name: str, sensor: SensorCalibration, fit: SensorFit) -> str:
    problem, remedies = fit.comparison.problem, []
    if problem.rotation_only:
        remedies.append("A gyro shows no position: that needs a prior from a tape measure.")
    elif problem.position_only:
        remedies.append("A track of positions has no angles, so no manoeuvre shows them.")
    elif never_observable(fit):
        remedies.append("It reports only a heading, so no manoeuvre shows how it is tilted.")
    wanted = set(sensor.undetermined) - never_observable(fit)
    if wanted & (OFFSETS | ANGLES):
        remedies.append(_missing_motion(fit, bool(wanted & ANGLES)))
    if "time_offset" in wanted and problem.given[TIME_OFFSET]:
        remedies.append("The poses are too far apart to show the clock: give the offset.")
    elif "time_offset" in wanted:
        remedies.append("To show the clock, change the rate of turn quickly, or give the offset.")
    if "scale" in wanted:
        remedies.append("A scale shows only if it is estimated, and the rig travels.")
    return f"'{name}': {', '.join(sensor.undetermined)} undetermined. {' '.join(remedies)}"


def _missing_motion(fit: SensorFit, angles: bool) -> str:
    motion, problem = excitation(fit.comparison), fit.comparison.problem
    if problem.stills:
        return "Take more poses, rotated by 30° or more about at least two different axes."
    lacks, remedies = [], []
    if not motion.turned or motion.steadily:
        lacks.append("turned at one steady rate" if motion.turned else "hardly turned")
        remedies.append("sail figures of eight, turning both ways at changing rates")
    if motion.tilt_deg < _AMPLE_TILT_DEG:
        tilt = f"rolled and pitched by only {motion.tilt_deg:.1f}°"
        lacks.append(tilt if lacks else f"turned about little but one axis, and {tilt}")
        remedies.append("roll and pitch the rig (cross a wake, or move weight from side to side)")
    pivots = angles or "scale" in fit.calibration.undetermined
    if pivots and motion.turned and not (motion.travelled or problem.rotation_only):
        lacks.append("stayed in one place")
        remedies.append("travel as well")
    if not lacks:
        return "The motion is right, but errors hide it: record for longer, or measure a prior."
    prior = "" if angles else ", or rely on a measured prior"
    return f"The rig {' and '.join(lacks)}: {', and '.join(remedies)}{prior}."
