"""What the motion did not show, and the manoeuvre that would."""

from collections.abc import Collection

from calibration_nodes.hand_eye.rig import RigFit
from ship_deck_estimation.recordings.calibration_file import (
    QUANTITIES,
    Calibration,
    SensorCalibration,
)

_OFFSETS, _ANGLES = QUANTITIES[:3], QUANTITIES[3:6]


def notices(rig: RigFit) -> list[str]:
    """All that the user should know about a fit: its warnings, then the advice."""
    gyros = {name for name, fit in rig.fits.items() if fit.comparison.problem.turns_only}
    return [*rig.warnings, *advice(rig.calibration, gyros)]


def advice(calibration: Calibration, gyros: Collection[str] = ()) -> list[str]:
    """A sentence for each sensor with something undetermined.

    `gyros` names the sensors that were compared by their turns alone, beyond those with a bias.
    """
    sentences = []
    for name, sensor in calibration.sensors.items():
        if sensor.undetermined:
            turns_only = name in gyros or sensor.gyro_bias_rad_s is not None
            remedies = " ".join(_remedies(sensor, turns_only))
            sentences.append(f"'{name}': {', '.join(sensor.undetermined)} undetermined. {remedies}")
    return sentences


def _remedies(sensor: SensorCalibration, turns_only: bool) -> list[str]:
    offsets = sum(name in sensor.undetermined for name in _OFFSETS)
    angles = sum(name in sensor.undetermined for name in _ANGLES)
    tilt = "roll and pitch the rig (cross a wake, or move weight from side to side)"
    remedies = []
    if turns_only:
        remedies.append("A gyro shows no position: that needs a prior from a tape measure.")
        if angles:
            remedies.append(f"To show every angle, turn both ways, and {tilt}.")
    elif offsets == angles == 3:
        return [f"The rig hardly moved: sail figures of eight, and {tilt}."]
    elif offsets == 3 or angles:
        remedies.append(f"Sail figures of eight, turning both ways at changing rates, and {tilt}.")
    elif offsets:
        remedies.append(
            f"The rig turned about little but one axis: {tilt}, or rely on a measured prior."
        )
    if "time_offset" in sensor.undetermined:
        remedies.append("To show the clock, change the rate of turn briskly, or give the offset.")
    if "scale" in sensor.undetermined:
        remedies.append("A scale shows only if it is estimated, and the rig travels.")
    return remedies
