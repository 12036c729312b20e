"""The fault detector, a generalised likelihood ratio test (GLRT), and the protection levels.

For each onset that the state keeps, each fault's size is estimated from the innovations since then.
Its *test ratio* is that estimate's NIS divided by the threshold. A protection level is the largest
error that one undetected fault could have caused, as in solution separation (Blanch et al., IEEE
TAES 51(1), 2015).
"""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.fusion.layout import CORE
from ship_deck_estimation.fusion.outputs import ALONG, HEIGHT, ROTATION, output_jacobian
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.integrity.faults import FAULTS, JUMP, SHIFT, WATCHED, ZERO, FaultMode

FAULT_FREE_SIGMAS, FAULTY_SIGMAS = 5.0, 4.0
"""Sigmas in a protection level: without a fault, and with one (fewer, because faults are rare)."""

_THRESHOLD = 36.0  # the NIS of an alarm: 6 sigma
# How long a jump of the images is tested for; the most that noise inflation widens the variance
# of `FaultMode.noise`; and the image motion (rad/s) that doubles that variance for the camera.
_JUMP_S, _MAX_INFLATION, _USUAL_FLOW = 1.0, 3.0, math.radians(6.0)
# A calibration leaves the principal point about this far off (rad), which is no fault.
_PRINCIPAL_POINT_SIGMA = 0.002
# Height sigma (m) of a textureless object that may have been under the beam since the start.
_UNSEEN_CARGO_M = 0.12

# Each fault's columns among the watched states, padded to three; and which of them are real.
_COLUMNS = np.array([np.resize(np.flatnonzero(np.isin(WATCHED, f.states)), 3) for f in FAULTS])
_NOT_PADDING = np.array([np.arange(3) < fault.count for fault in FAULTS])
_NEED_GYROS = np.array([fault.sensor.endswith("imu") or fault is JUMP for fault in FAULTS])
_SENSORS = np.array([fault.sensor for fault in FAULTS])
_NOISE, _SIZE, _LARGEST = np.array([(f.noise, f.size, f.largest) for f in FAULTS]).T[..., None]


class Suspect(NamedTuple):
    """A fault at its likeliest onset, with its test ratio and its log-likelihood against none."""

    fault: FaultMode
    onset: float
    test_ratio: float
    likelihood: float


class Margin(NamedTuple):
    """What the worst fault adds to one error: a bias, and a variance."""

    bias: float = 0.0
    variance: float = 0.0

    def protection(self, variance: float) -> float:
        """The protection level of an estimate with this variance."""
        faulty = self.bias + FAULTY_SIGMAS * math.sqrt(variance + self.variance)
        return max(FAULT_FREE_SIGMAS * math.sqrt(variance), faulty)


class Monitor:
    """A filter state's test statistics, in each fault's eigenbasis: arrays (onsets, faults, 3)."""

    def __init__(self, state: FilterState) -> None:
        self._state = state
        blocks = state.information[:, _COLUMNS[:, :, None], _COLUMNS[:, None, :]]
        self._information, axes = np.linalg.eigh(
            blocks * (_NOT_PADDING[:, :, None] & _NOT_PADDING[:, None, :])
        )
        self._axes = axes * _NOT_PADDING[:, :, None]
        self._information = np.maximum(self._information, 0.0)
        self._scores = (state.scores[:, _COLUMNS][..., None] * self._axes).sum(axis=2)
        # Once the filter has absorbed a jump, it is a rotation of the whole map: unobservable.
        self._scores[state.onsets < state.t - _JUMP_S, FAULTS.index(JUMP)] = 0.0
        self._scores[0, FAULTS.index(JUMP)] = 0.0
        # Without the vessel's gyro, its unknown rotation could explain any of these faults.
        self._scores[:, _NEED_GYROS] *= state.deck.aligned
        self._scores[1:, FAULTS.index(SHIFT)] *= state.deck.aligned
        # Without parallax, a lidar that is wrong from the start only gives another scale.
        self._scores[0, _SENSORS == "lidar"] *= state.deck.from_parallax
        # Unmodelled errors grow with the images' noise, and with fast motion across the lens.
        inflation = min(max(state.inflation.patches, 1.0), _MAX_INFLATION)
        noise = np.tile(_NOISE**2 * inflation, (len(state.onsets), 1, 1))
        noise[:, _SENSORS == "camera"] *= 1 + (state.flows[:, None, None] / _USUAL_FLOW) ** 2
        noise[0, FAULTS.index(SHIFT)] += _PRINCIPAL_POINT_SIGMA**2
        self._noise = noise
        variances = (self._information + (10 * _LARGEST) ** -2) * (1 + noise * self._information)
        self._ratios = (self._scores**2 / variances).sum(axis=2) / _THRESHOLD

    @property
    def test_ratio(self) -> float:
        """The largest test ratio of any fault. Over 1 it is an alarm."""
        return float(self._ratios.max())

    def test_ratio_of(self, sensor: str) -> float:
        """The largest among one sensor's faults."""
        return float(self._ratios[:, sensor == _SENSORS].max())

    def suspects(self) -> list[Suspect]:
        """All faults, the likeliest first."""
        fits = self._likelihoods(_LARGEST**2 + self._noise) - self._likelihoods(self._noise)
        suspects = [
            Suspect(fault, self._state.onsets[onset], self._ratios[:, k].max(), fits[onset, k])
            for k, (fault, onset) in enumerate(zip(FAULTS, fits.argmax(axis=0), strict=True))
        ]
        return sorted(suspects, key=lambda each: -each.likelihood)

    def _likelihoods(self, variances: Array) -> Array:
        """(onsets, faults): the log-likelihoods of steps of these variances, against none."""
        gains = self._information * variances
        return (self._scores**2 * variances / (1 + gains) - np.log1p(gains)).sum(axis=2) / 2

    def sigma_from_start(self, fault: FaultMode) -> float:
        """The sigma of a one-state fault's estimated size, for an onset at the map's start."""
        return float(self._information[0, FAULTS.index(fault)].max() + 1e-12) ** -0.5

    def margins(self, unverified: Array) -> tuple[Margin, Margin, Margin]:
        """The margins of the attitude, the distance and the position along the deck.

        From the start, the installation may have been off by its `unverified` (CORE,) sigmas.
        """
        state = self._state
        sizes = np.tile(_SIZE, (len(state.onsets), 1, 1))
        sizes[0, :, 0] = [unverified[fault.start] for fault in FAULTS]
        sizes[0, FAULTS.index(ZERO)] = _UNSEEN_CARGO_M * (unverified[ZERO.start] > 0)
        variances = sizes**2 / (1 + self._information * sizes**2)

        J = output_jacobian(state)[1][:6]
        effects = (J @ state.signatures[:CORE]).reshape(6, len(state.onsets), -1)
        effects = (effects[:, :, _COLUMNS].transpose(1, 2, 0, 3) @ self._axes).transpose(2, 0, 1, 3)
        biases = (effects * variances * self._scores).sum(axis=3) ** 2
        spreads = (effects**2 * variances).sum(axis=3)
        fault_free = (J @ state.P[:CORE, :CORE] * J).sum(axis=1)
        margins = []
        for rows in (ROTATION, HEIGHT, ALONG):
            bias, spread = (
                np.sqrt(biases[rows].sum(axis=0)).ravel(),
                spreads[rows].sum(axis=0).ravel(),
            )
            worst = (bias + FAULTY_SIGMAS * np.sqrt(fault_free[rows].sum() + spread)).argmax()
            margins.append(Margin(float(bias[worst]), float(spread[worst])))
        return margins[0], margins[1], margins[2]
