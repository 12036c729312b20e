"""Finds the vessel IMU's heading in the map, by matching its rates to the images' rotation."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation.history import History, mean_over, roughness
from ship_deck_estimation.fusion.layout import (
    CRANE,
    DECK,
    VELOCITY,
    VESSEL,
    VESSEL_OFFSET,
    one,
    part,
)
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import nearest_right_angle

# An *increment* is the rotation between two images. These are its shortest and longest duration.
_INCREMENT_S, _LONGEST_INCREMENT_S = 0.18, 0.8
# numbers of increments: kept, recent, needed
_KEPT_INCREMENTS, _RECENT_INCREMENTS, _MIN_INCREMENTS = (
    150,
    22,
    6,
)
_LEAST_RESIDUAL = math.radians(0.03)  # rad/s
# Largest sigma of a usable heading: without lines; with lines, where only a 90° ambiguity is left.
_KNOWN_SIGMAS = math.radians(2.5), math.radians(8.0)
_START_SIGMA, _LINED_SIGMA = math.radians(10.0), math.radians(0.5)  # without, with lines
_SPEED_SIGMA = 0.3  # map units/s
# Residuals are correlated in time, but each increment counts as at least this share of a sample.
_LEAST_INDEPENDENT = 0.3
# The gyros contradict the images if the residual variance > share × the motion's + rate².
_RESIDUAL_SHARE, _RESIDUAL_RATE = 0.05, math.radians(0.15)
_GAP_SIGMAS = 2.0  # allowance for the error from gaps in the crane gyro's samples


class Heading(NamedTuple):
    """The result of the fit.

    Attributes:
        angle: From the deck's x axis to the IMU's; None while it is unknown.
        contradicts: Whether the gyros and the images disagree.
        observable: Whether the vessel rolls and the crane's gyro works, so the angle should show.
        still: Whether the vessel hardly rolls or pitches.
        recent: Whether only the latest increments were fitted.
    """

    angle: float | None = None
    contradicts: bool = False
    observable: bool = False
    still: bool = False
    recent: bool = False


class HeadingFit:
    """Fits the heading to the filter's attitudes. Valid only before the vessel's gyro is fused."""

    def __init__(self, rates: tuple[History, History], mounts: Array) -> None:
        self._rates, self._mounts = rates, mounts
        self._views: deque[tuple[float, Array]] = deque(maxlen=8)
        # Per increment: the images' mean rate and the crane gyro's in the map, and the vessel's;
        # then the variance that the gaps between the crane gyro's samples leave.
        self._increments: deque[Array] = deque(maxlen=_KEPT_INCREMENTS)
        self._has_crane = False

    def add(self, state: FilterState) -> None:
        """Take a state that an image has just corrected."""
        views, offset = self._views, float(state.x[VESSEL_OFFSET])
        if not views or state.t >= views[-1][0] + _INCREMENT_S:
            views.append((state.t, state.R))
        while len(views) > 1 and views[1][0] < self._rates[VESSEL].newest_t + offset:
            (start, before), (end, after) = views.popleft(), views[0]
            rates, crane_rows = np.zeros((4, 3)), self._rates[CRANE].rows
            gap_s2 = mean_over(crane_rows, start, end, rates[1])
            if crane := gap_s2 < math.inf:
                rates[3] = roughness(crane_rows, end, 0)[1] * gap_s2 / (end - start)
            vessel = mean_over(self._rates[VESSEL].rows, start - offset, end - offset, rates[2])
            if crane != self._has_crane:
                self._has_crane = crane
                self._increments.clear()
            if vessel < math.inf and end - start < _LONGEST_INCREMENT_S:
                rates[0] = so3.log(after @ before.T) / (end - start)
                rates[1] = (before + after) / 2 @ self._mounts[CRANE] @ rates[1]
                rates[2] = self._mounts[VESSEL] @ rates[2]
                self._increments.append(rates)

    def heading(self, state: FilterState) -> Heading:
        """The fit to all increments or, if a past fault spoils that, to the recent ones."""
        if len(self._increments) < _MIN_INCREMENTS:
            return Heading()
        increments = np.array(self._increments)
        whole = self._fit(increments, state)
        if whole.angle is None and whole.observable and len(increments) > _RECENT_INCREMENTS:
            return self._fit(increments[-_RECENT_INCREMENTS:], state)._replace(
                observable=True, recent=True
            )
        return whole

    def _fit(self, increments: Array, state: FilterState) -> Heading:
        """A 2-D Procrustes fit of the rates, after removing their means (the gyros' biases)."""
        rates, gap_variances = np.split(increments, [3], axis=1)
        by_images, crane, vessel = (rates - rates.mean(axis=0)).swapaxes(0, 1)
        implied = (crane - by_images) @ state.D
        cross_sum = complex(
            np.vdot(vessel[:, 0] + 1j * vessel[:, 1], implied[:, 0] + 1j * implied[:, 1])
        )
        angle = math.atan2(cross_sum.imag, cross_sum.real)
        residuals = implied - vessel @ so3.exp((0.0, 0.0, angle)).T
        variance = float((residuals**2).mean())
        motion = float((by_images**2).mean() + (vessel**2).mean())
        typical = float(
            np.median((residuals**2 - _GAP_SIGMAS**2 * gap_variances[:, 0]).mean(axis=1))
        )
        if self._has_crane and typical > _RESIDUAL_SHARE * motion + _RESIDUAL_RATE**2:
            return Heading(contradicts=True, observable=True)
        autocorrelation = max(
            float((residuals[1:] * residuals[:-1]).mean()) / (variance + 1e-30), 0.0
        )
        independent = (1 - autocorrelation) / (1 + autocorrelation)
        independent = max(independent, _LEAST_INDEPENDENT * self._has_crane, 1 / len(rates))
        needed = _KNOWN_SIGMAS[state.deck.has_lines]
        known = variance + _LEAST_RESIDUAL**2 < needed**2 * independent * abs(cross_sum)
        rolling = math.sqrt((vessel**2).mean())
        known &= self._has_crane or variance < rolling**2 / 4  # Else crane motion may dominate.
        observable = self._has_crane and rolling > _RESIDUAL_RATE
        return Heading(
            angle if known else None, observable=observable, still=rolling < 2 * _LEAST_RESIDUAL
        )


def bow_in_map(state: FilterState, angle: float) -> tuple[Array, float]:
    """The bow (3,) for an IMU at this angle from the deck's x axis, and its sigma."""
    if state.deck.has_lines:
        angle = nearest_right_angle(angle)
    sigma = _LINED_SIGMA if state.deck.has_lines else _START_SIGMA
    return state.D @ (math.cos(angle), math.sin(angle), 0.0), sigma


def align(state: FilterState, bow: Array, sigma: float) -> None:
    """From now on, fuse the vessel's IMU. Its x axis lies along `bow` (3,) in the map."""
    x, y, _ = bow @ state.D
    angle = math.atan2(y, x)
    if state.deck.has_lines:
        angle = nearest_right_angle(angle)
    else:
        state.forget(one(DECK + 2), sigma)
    state.D = state.D @ so3.exp((0.0, 0.0, angle))
    state.deck = state.deck._replace(aligned=True)
    state.widen(part(VELOCITY), _SPEED_SIGMA**2)  # It now includes the lever arm's velocity.
