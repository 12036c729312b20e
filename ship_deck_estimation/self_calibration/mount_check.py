"""Notices, while tracking, that a gyro's mount, delay or unit is not as it was given."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.self_calibration.block_means import BlockMeans
from ship_deck_estimation.self_calibration.gyro_track import GyroTrack
from ship_deck_estimation.self_calibration.mount_fit import GyroFit, MountFit, fit_mounts
from ship_deck_estimation.self_calibration.mount_guess import CRANE, DECK
from ship_deck_estimation.self_calibration.mount_model import (
    DELAY,
    TURN,
    Views,
    nearest_quarter_turn,
)

_MEMORY_S = 90.0
_CHECK_EVERY_S = 10.0
_MEASUREMENT_EVERY_S = 0.19
# Samples this much older than the newest mean that the clock was set back.
_SET_BACK_S = 5.0
# A finding must be this large, so that it matters, and this many sigmas more, so that it is true.
_LEAST_ANGLE, _LEAST_DELAY_S = math.radians(1.0), 0.015
_SIGMAS = 4.0
# A sigma holds for small errors only.
_VAGUE, _VAGUE_S = math.radians(5.0), 0.03
_NAMES = {CRANE: "The crane's gyro", DECK: "The deck's gyro"}
_REMEDY = "run 'rig-calib mounts' on a recording, and give the tracker its calibration.yaml"


class MountCheck:
    """Refits the mounts every ten seconds, on the last minute and a half.

    The crane's samples are in the camera's axes and the deck's in the deck's, so a right mount
    fits as no turn at all. Images cannot show that the deck's IMU is whole quarter turns off.
    """

    def __init__(self) -> None:
        self._measurements: deque[RotationMeasurement] = deque(
            maxlen=round(_MEMORY_S / _MEASUREMENT_EVERY_S)
        )
        self._rates = {CRANE: BlockMeans(_MEMORY_S), DECK: BlockMeans(_MEMORY_S)}
        self._checked_t = -math.inf
        self._warnings: list[str] = []

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera."""
        self._rates[CRANE].add(sample.t, *sample.rate.tolist())

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel."""
        self._rates[DECK].add(sample.t, *sample.rate.tolist())

    def add_sighting(self, sighting: RotationMeasurement) -> None:
        """Take what an image has shown."""
        if not math.isfinite(sighting.t + sighting.R_camera_deck.sum()):
            return
        since_s = sighting.t - self._measurements[-1].t if self._measurements else math.inf
        if since_s < -_SET_BACK_S:
            self._measurements.clear()
            self._rates = {CRANE: BlockMeans(_MEMORY_S), DECK: BlockMeans(_MEMORY_S)}
            self._checked_t = -math.inf
        elif since_s < _MEASUREMENT_EVERY_S:
            return
        self._measurements.append(sighting)
        if sighting.t >= self._checked_t + _CHECK_EVERY_S:
            self._checked_t = sighting.t
            if fit := self._fit():
                self._warnings = list(_findings(fit))

    def warnings(self) -> list[str]:
        """What the last check found, each with its remedy."""
        return self._warnings

    def _fit(self) -> MountFit | None:
        begin_t = self._measurements[0].t
        heard = {body: each.rows for body, each in self._rates.items() if each.last_t > begin_t}
        gyros = {body: GyroTrack(rows[:, 0], rows[:, 1:]) for body, rows in heard.items()}
        if not gyros or len(self._measurements) < 2:
            return None
        return fit_mounts(Views.chain(self._measurements), gyros, dict.fromkeys(gyros, 0.0))


def _findings(fit: MountFit) -> Iterator[str]:
    if fit.contradicted:
        return
    if sum(gyro.guess.left_handed for gyro in fit.gyros.values()) == 2:
        yield "The two gyros seem to be swapped, or both left-handed: check their topics."
        return
    for body, gyro in fit.gyros.items():
        name = _NAMES[body]
        if fault := gyro.guess.fault(name):
            yield fault
            continue
        if angle := _wrong_angle(gyro, body):
            yield f"{name} is turned {math.degrees(angle):.1f}° from its given mount: {_REMEDY}."
        offset_s, sigma_s = gyro.mount.time_offset_s, math.sqrt(gyro.covariance[DELAY, DELAY])
        if sigma_s < _VAGUE_S and abs(offset_s) > _LEAST_DELAY_S + _SIGMAS * sigma_s:
            lag = f"{abs(offset_s) * 1e3:.0f} ms {'earlier' if offset_s > 0 else 'later'}"
            yield f"{name} is stamped {lag} than the images: {_REMEDY}."


def _wrong_angle(gyro: GyroFit, body: int) -> float:
    """The turn from the given mount, about the axes that the motion showed; 0 if it may be none."""
    R = gyro.mount.R_body_imu
    if body == DECK:
        R = R @ QUARTER_TURNS[nearest_quarter_turn(R)].T
    variances, axes = np.linalg.eigh(gyro.covariance[TURN, TURN])
    sigmas = np.sqrt(np.maximum(variances, 0.0))
    angle, sigma = float(so3.angle(R)), float(np.linalg.norm(sigmas))
    if sigma > _VAGUE:
        # A crane that only slews leaves the turn about that axis open, but shows the axis.
        axis = axes[:, 2]
        angle, sigma = math.acos(np.clip(axis @ R @ axis, -1.0, 1.0)), math.hypot(*sigmas[:2])
    return angle if sigma < _VAGUE and angle > _LEAST_ANGLE + _SIGMAS * sigma else 0.0
