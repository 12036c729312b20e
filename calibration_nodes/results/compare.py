"""Whether an old calibration still holds, by a new one of the same rig."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from calibration_nodes.hand_eye.changes import Difference, sigmas_of
from calibration_nodes.hand_eye.uncertainty import (
    HELD_SIGMAS,
    SIGNIFICANT_SIGMAS,
    TIME_OFFSET,
    relative_to,
)
from calibration_nodes.results.table import row
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import (
    QUANTITIES,
    Calibration,
    SensorCalibration,
)
from ship_deck_estimation.reports.plain_text import aligned

_HOLDS_SIGMAS = 2.0
_NEGLIGIBLE = 0.2  # of the tolerance: a smaller change is never reported, even if significant
_ORIGIN = SensorCalibration(np.eye(4), 0.0, 1.0, np.zeros(3), np.zeros(3), 0.0)

_Body = Mapping[str, SensorCalibration]


@dataclass(frozen=True)
class SensorChange:
    """How a sensor has changed in the frame `base`. `axes` are the reason for the verdict."""

    name: str
    base: str
    difference: Difference
    verdict: Literal["holds", "has moved", "cannot tell"]
    axes: tuple[str, ...]


def compare(
    old: Calibration, new: Calibration, tolerance_deg: float = 0.5, tolerance_m: float = 0.05
) -> list[SensorChange]:
    """Each sensor that both have. It holds if any change is shown to be within the tolerances.

    Raises:
        InputError: The two have no pair of frames in common.
    """
    tolerances = np.repeat([tolerance_m, np.radians(tolerance_deg)], 3)
    changes = []
    for before in _bodies(old, tolerances):
        for after in _bodies(new, tolerances):
            names = [name for name in before if name in after]
            unknown = {n: len(before[n].undetermined + after[n].undetermined) for n in names}
            names.sort(key=lambda n: (unknown[n], _ORIGIN not in (before[n], after[n])))
            for name in names[1:]:
                pair = (_seen_from(body[names[0]], body[name]) for body in (before, after))
                changes.append(_judged(name, names[0], tolerances, *pair))
    if not changes:
        ours, theirs = (", ".join([each.reference, *each.sensors]) for each in (old, new))
        raise InputError(
            f"One calibration has {ours}, and the other {theirs}: give two of the same rig, "
            "with at least two frames named alike."
        )
    return changes


def changes_text(changes: list[SensorChange]) -> str:
    """A table with each sensor's verdict, and its changes beside their sigmas."""
    rows = []
    units = np.repeat([100.0, np.degrees(1.0), 1000.0], [3, 3, 1])
    parts = ("x, y, z (cm)", slice(3), 2), ("about x, y, z (°)", slice(3, 6), 3)
    for each in changes:
        axes = f" ({', '.join(each.axes)})" if each.axes else ""
        rows.append((f"{each.name} in {each.base}: {each.verdict}{axes}", "change", "sigma"))
        values, sigmas = units * each.difference.values, units * each.difference.sigmas
        for label, part, places in (*parts, ("time offset (ms)", slice(6, 7), 1)):
            rows.append(row(f"  {label}", values[part], places, sigmas[part]))
    return aligned(rows)


def _bodies(calibration: Calibration, tolerances: Array) -> list[_Body]:
    """The frames on each rigid body, its parent first.

    A pose without sigmas, as from a drawing, has moved once it is off by the tolerance.
    """
    bodies: dict[str, dict[str, SensorCalibration]] = {}
    for name, sensor in calibration.sensors.items():
        if np.isinf(sigmas_of(sensor)[:TIME_OFFSET]).all() and not sensor.undetermined:
            metres, angles = np.split(tolerances / SIGNIFICANT_SIGMAS, 2)
            sensor = replace(
                sensor, sigma_translation_m=metres, sigma_rotation_deg=np.degrees(angles)
            )
        parent = calibration.parent_of(name)
        bodies.setdefault(parent, {parent: _ORIGIN})[name] = sensor
    return list(bodies.values())


def _seen_from(base: SensorCalibration, sensor: SensorCalibration) -> SensorCalibration:
    """A file has no correlations, so the two sensors' errors count as independent."""
    if base is _ORIGIN:
        return sensor
    sigmas = (np.minimum(sigmas_of(each), HELD_SIGMAS[:-1]) for each in (base, sensor))
    covariance = block_diag(*(np.diag(each**2) for each in sigmas))
    return replace(relative_to(base, sensor, covariance), gyro_bias_rad_s=sensor.gyro_bias_rad_s)


def _judged(
    name: str, base: str, tolerances: Array, old: SensorCalibration, new: SensorCalibration
) -> SensorChange:
    """Clocks are not judged: they are commonly set anew for each recording."""
    change = Difference.between(old, new)
    moved = change.beyond(SIGNIFICANT_SIGMAS, np.r_[_NEGLIGIBLE * tolerances, np.inf])[:TIME_OFFSET]
    if moved.any():
        return SensorChange(name, base, change, "has moved", tuple(compress(QUANTITIES, moved)))
    unsure = (np.abs(change.values) + _HOLDS_SIGMAS * change.sigmas)[:TIME_OFFSET] > tolerances
    unknown = np.isinf([sigmas_of(old), sigmas_of(new)])
    if unknown[:, :3].all() and new.gyro_bias_rad_s is not None:  # A gyro has angles alone,
        unsure[:3] = False
    elif unknown[:, 3:6].all():  # and an antenna only a position.
        unsure[3:] = False
    verdict: Literal["holds", "cannot tell"] = "cannot tell" if unsure.any() else "holds"
    return SensorChange(name, base, change, verdict, tuple(compress(QUANTITIES, unsure)))
