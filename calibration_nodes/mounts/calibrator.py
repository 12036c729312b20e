"""From a recording of the deck to the IMUs' entries in `calibration.yaml`."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibration_nodes.mounts.bow import choose_bow
from calibration_nodes.mounts.mount_fit import GyroFit, MountFit, fit_mounts
from calibration_nodes.mounts.mount_guess import BLOCK_S, CRANE, DECK, guess_mounts
from calibration_nodes.mounts.mount_model import (
    BIAS,
    DELAY,
    MEMORY_S,
    ROTATION,
    TooLittleSeenError,
    Views,
)
from calibration_nodes.mounts.recording import DeckRecording, RecordedImu
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration
from ship_deck_estimation.self_calibration.mounts import DECK_FRAME

# A value with a larger sigma is undetermined: the ship's drawings are probably better.
_MAX_SIGMA_DEG, _MAX_SIGMA_S = 2.0, 0.03
_MAX_BIAS_SIGMA, _MAX_BOW_SIGMA = math.radians(0.3), math.radians(15.0)
_SEARCHED_OFFSETS_S = np.linspace(-2.0, 2.0, 21)
_MAX_SEARCHED_IMAGES = 1000
# The search moves a clock only for a residual this much smaller; noise alone never gives it.
_BETTER = 0.8
# Log-likelihood ratio that decides which IMU is on the crane and which on the deck.
_DECISIVE = 15.0

_Placing = Mapping[int, RecordedImu]


@dataclass(frozen=True)
class MountsResult:
    """The calibration, and lines that say what was chosen, assumed and left open."""

    calibration: Calibration
    notes: list[str]


def calibrate_mounts(recording: DeckRecording, bow: str | None = None) -> MountsResult:
    """Find each IMU's axes, delay and bias. `bow` is as for `choose_bow`."""
    placing, fit, how = _place_and_fit(recording)
    for body, imu in placing.items():
        if fault := fit.gyros[body].guess.fault(f"The gyro on {imu.topic}"):
            raise InputError(fault)
    _check_agreement(" and ".join(imu.topic for imu in recording.imus), fit)
    sides = {CRANE: "the crane's", DECK: "the deck's"}
    notes = [
        f"{' and '.join(f'{placing[b].topic} is {sides[b]}' for b in sorted(placing))} ({how}).",
        f"The deck was followed for {fit.seen_s:.0f} s. It turns {math.degrees(fit.motion):.2f}° "
        f"in {MEMORY_S} s, of which the gyros leave {math.degrees(fit.residual):.3f}° unexplained.",
    ]
    if len(placing) == 1:
        notes.append("There is only one IMU, so the other body was taken to be still.")

    sensors = {}
    for body, imu in sorted(placing.items()):
        gyro = fit.gyros[body]
        R_body_parent: Array = np.eye(3)
        if body == DECK and gyro.covariance[ROTATION, ROTATION].trace() < _MAX_BOW_SIGMA**2:
            first_view = fit.views.R_camera_deck[0]
            R_body_parent, note = choose_bow(bow, first_view, gyro.mount.R_body_imu, imu.R_root_imu)
            notes.append(note)
        sensors[imu.frame] = _entry(imu, gyro, R_body_parent, DECK_FRAME if body == DECK else None)
        if unseen := [name for name in sensors[imu.frame].undetermined if len(name) > 1]:
            mover = "deck rolls and pitches" if body == DECK else "crane slews and luffs, or rolls"
            notes.append(
                f"The motion did not show {', '.join(unseen)} of {imu.frame}: "
                f"record a few minutes in which the {mover}."
            )
    notes.append("Gyros do not show positions: measure those, and the lidar's mount, with a tape.")
    return MountsResult(Calibration(recording.camera, sensors), notes)


def _place_and_fit(recording: DeckRecording) -> tuple[_Placing, MountFit, str]:
    """Decide which IMU is on which body, by fitting both choices."""
    imus = recording.imus
    orders = itertools.permutations((CRANE, DECK), len(imus))
    placings = [dict(zip(bodies, imus, strict=True)) for bodies in orders]
    fits = [_fit(recording, placing) for placing in placings]
    evidence = 3 * fits[0].seen_s / BLOCK_S * math.log(fits[1].residual / fits[0].residual)
    best = int(evidence < 0)
    topics = " and ".join(imu.topic for imu in imus)
    if all(imu.body is None for imu in imus):
        if abs(evidence) < _DECISIVE:
            _check_agreement(topics, fits[best])
            raise InputError(
                f"Neither the frame tree nor the motion tells where {topics} ride: "
                "give --crane-imu or --deck-imu."
            )
        return placings[best], fits[best], "by the motion"
    given = int(any(imu.body not in (None, body) for body, imu in placings[0].items()))
    if given != best and abs(evidence) > _DECISIVE and not fits[best].contradicted:
        raise InputError(
            f"The motion puts {topics} on the other body than the flags or the frame tree do: "
            "swap --crane-imu and --deck-imu."
        )
    return placings[given], fits[given], "by the flags or the frame tree"


def _fit(recording: DeckRecording, placing: _Placing) -> MountFit:
    """Search each clock to a tenth of a second, which is within the reach of the fit, and fit."""
    views = Views.chain(recording.measurements[:_MAX_SEARCHED_IMAGES])
    gyros = {body: imu.gyro for body, imu in placing.items()}

    def residual(offsets_s: dict[int, float]) -> float:
        try:
            return guess_mounts(views, gyros, offsets_s).residual
        except TooLittleSeenError:
            return math.inf

    best = {body: imu.clock_offset_s for body, imu in placing.items()}
    while True:
        tried = [
            {**best, body: imu.clock_offset_s + shift}
            for body, imu in placing.items()
            for shift in _SEARCHED_OFFSETS_S
        ]
        winner = min(tried, key=residual)
        if not residual(winner) < _BETTER * residual(best):
            return fit_mounts(Views.chain(recording.measurements), gyros, best)
        best = winner


def _check_agreement(topics: str, fit: MountFit) -> None:
    if fit.contradicted:
        raise InputError(
            f"The deck's motion in the images is not that of {topics}: record both IMUs, each "
            "fixed to its body, in rad/s, right-handed and on the camera's clock."
        )


def _entry(
    imu: RecordedImu, gyro: GyroFit, R_body_parent: Array, parent: str | None
) -> SensorCalibration:
    mount, sigmas = gyro.mount, np.sqrt(gyro.covariance.diagonal())
    sigma_deg = np.degrees(np.abs(R_body_parent.T) @ sigmas[ROTATION])
    clock_is_seen = sigmas[DELAY] < _MAX_SIGMA_S
    unseen = [*(sigma_deg > _MAX_SIGMA_DEG), not clock_is_seen]
    names = itertools.compress(("roll", "pitch", "yaw", "time_offset"), unseen)
    return SensorCalibration(
        pose=se3.from_parts(R_body_parent.T @ mount.R_body_imu, np.zeros(3)),
        time_offset_s=mount.time_offset_s if clock_is_seen else imu.clock_offset_s,
        sigma_rotation_deg=sigma_deg,
        sigma_time_offset_s=float(sigmas[DELAY]),
        sigma_scale=0.0,
        undetermined=("x", "y", "z", *names),
        parent=parent,
        gyro_bias_rad_s=mount.bias if sigmas[BIAS].max() < _MAX_BIAS_SIGMA else None,
    )
