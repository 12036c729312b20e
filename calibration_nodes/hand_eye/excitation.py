"""How much the rig turned, rolled and travelled: the basis for advice on the manoeuvre."""

from dataclasses import dataclass

import numpy as np

from calibration_nodes.hand_eye.pairs import LONG_SPAN_S
from calibration_nodes.hand_eye.partial_poses import TURNING_RAD, swings
from calibration_nodes.hand_eye.residuals import Comparison
from ship_deck_estimation.geometry import so3

# A rate of turn that varies by less than this share of its mean is steady.
_STEADY_SHARE = 0.25
_LEAST_TRAVEL_M = 0.3


@dataclass(frozen=True)
class Excitation:
    """The motion of one recording.

    Attributes:
        turned: Whether the heading changed.
        steadily: Whether it did so at one rate.
        tilt_deg: Roll and pitch together (RMS), without the sensors' noise.
        travelled: Whether the rig moved by more than a rotation about some point of it explains.
    """

    turned: bool
    steadily: bool
    tilt_deg: float
    travelled: bool


def excitation(comparison: Comparison) -> Excitation:
    """The motion that the two sensors were compared on."""
    rotations, span = comparison.reference_poses[:, :3, :3], comparison.pairs.span_near(LONG_SPAN_S)
    turning_rad, _, up = swings(rotations, np.zeros(len(rotations), int))
    turned = turning_rad > TURNING_RAD
    ours, theirs = (so3.log(view[span, :3, :3]) for view in comparison.views)
    yaws = ours @ up
    level = np.eye(3) - turned * np.outer(up, up)
    # What both views share is motion. A change between two instants has twice the variance.
    shared = np.mean(np.sum(((ours - ours.mean(axis=0)) @ level) * theirs, axis=1)) / 2

    motions = comparison.measured[span]
    lever, travel = (np.eye(3) - motions[:, :3, :3]).reshape(-1, 3), motions[:, :3, 3].ravel()
    unexplained = travel - lever @ np.linalg.lstsq(lever, travel, rcond=None)[0]
    far = np.sqrt(3 * np.mean((unexplained if turned else travel) ** 2)) > _LEAST_TRAVEL_M
    return Excitation(
        turned=turned,
        steadily=turned and bool(yaws.std() < _STEADY_SHARE * abs(yaws.mean())),
        tilt_deg=float(np.degrees(np.sqrt(max(shared, 0.0)))),
        travelled=bool(far),
    )
