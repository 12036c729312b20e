"""Which gyros move as the images do, and in which quarter turn: ten hypotheses, by likelihood.

Each says whether the crane's gyro is sound, and whether the deck's is, in one of four turns. Its
residual is what those gyros leave of the images' increments, less a constant for the biases.
docs/filter.md has the diagram.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation.history import HORIZON_S, History, mean_over
from ship_deck_estimation.estimation.imu_signal import stamp_at
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS

_INCREMENT_S, _LONGEST_INCREMENT_S = 0.18, 0.8
_MEMORY = 50  # increments
# A hypothesis is left for one whose log-likelihood is this much higher.
_DECISIVE = 10.0
# Residuals that follow the waves are as many independent values in a second. White ones are more.
_LEAST_VALUES_PER_S = 2.5
# No increment is better than this (rad/s), and gyros fit if they leave this share of the motion.
_LEAST_RESIDUAL, _FITTING_SHARE = math.radians(0.05), 0.06
# They lag, by up to so many increments, if that leaves this share of the motion.
_LONGEST_LAG, _LAGGING_SHARE = 5, 0.15
# A deck's gyro that stays this near its mean (rad/s) for so many increments fits in any turn.
_STILL_RATE, _STILL_INCREMENTS = math.radians(0.2), 8
_UNUSED = 4
"""In place of a quarter turn: the deck's gyro is not used."""


class GyroUse(NamedTuple):
    """Whether each gyro is used, and the quarter turns from the map's x axis to the bow."""

    crane: bool = True
    deck: bool = False
    quarter_turns: int = 0


class _View(NamedTuple):
    t: float
    R_map_camera: Array
    track: int


class GyroHypotheses:
    """Rotations go in; `use` says which gyros to believe."""

    def __init__(self, rates: tuple[History, History], mounts: Array, use: GyroUse) -> None:
        self.use = use
        self.rejected = (not use.crane, False)
        """Whether the crane's gyro, and the deck's, contradicts the images."""
        self.fit = False
        """Whether the gyros that are heard explain the motion, if there is any."""
        self.undecided = False
        """Whether the two gyros do not fit, and the images cannot tell which is at fault."""
        self.confirms_crane = False
        """Whether the images have spoken for the crane's gyro, and not merely failed to object."""
        self.delay_s = 0.0
        """How late the images are stamped, if that is why the gyros do not fit."""
        self.best_turns = use.quarter_turns
        self.knows_bow = False
        """Whether the deck's gyro is used, and in the one turn that fits."""
        self._rates, self._mounts = rates, mounts
        self._views: deque[_View] = deque()
        # Per increment: the images' mean rate in the map's axes, the crane gyro's and the deck's.
        self._increments: deque[Array] = deque(maxlen=_MEMORY)
        self._heard, self._period_s, self._proven = (False, False), _INCREMENT_S, False

    def add(self, t: float, R_map_camera: Array, track: int, x: Array) -> None:
        """Take one image's rotation. The state x gives the clocks."""
        views = self._views
        if views and t < views[-1].t + _INCREMENT_S:
            return
        views.append(_View(t, R_map_camera, track))
        deck_t = self._rates[1].newest_t - stamp_at(0.0, x, 1)
        while len(views) > 1 and not t - HORIZON_S < deck_t < views[1].t:
            first, second = views.popleft(), views[0]
            if first.track == second.track and second.t - first.t < _LONGEST_INCREMENT_S:
                self._add_increment(first, second, x)

    def _add_increment(self, first: _View, second: _View, x: Array) -> None:
        rates = np.zeros((3, 3))
        rates[0] = so3.log(second.R_map_camera @ first.R_map_camera.T) / (second.t - first.t)
        crane, deck = (
            mean_over(self._rates[body].rows, first.t + ahead, second.t + ahead, rates[1 + body])
            < math.inf
            for body, ahead in enumerate((stamp_at(0.0, x, 0), stamp_at(0.0, x, 1)))
        )
        if (crane, deck) != self._heard:
            self._heard = crane, deck
            self._increments.clear()
            self.undecided = False
        R = (first.R_map_camera + second.R_map_camera) / 2
        rates[1], rates[2] = R @ self._mounts[0] @ rates[1], self._mounts[1] @ rates[2]
        self._increments.append(rates)
        self._period_s = second.t - first.t
        if len(self._increments) > 2:
            self._weigh()

    def _weigh(self) -> None:
        rates = np.array(self._increments)
        seen, crane, deck = (rates - rates.mean(axis=0)).swapaxes(0, 1)
        by_deck = np.concatenate([deck @ so3.inverse(QUARTER_TURNS), [0 * deck]])
        residuals = np.stack([seen, seen - crane])[:, None] + by_deck
        squares = (residuals**2).mean(axis=(2, 3)) + _LEAST_RESIDUAL**2
        best = np.unravel_index(squares.argmin(), squares.shape)
        costs = _independent_values(residuals[best]) / 2 * np.log(squares / squares[best])
        # The images' noise is not the gyros' fault, and is not shared by increments two apart.
        left = residuals[1, squares[1].argmin()]
        unexplained = (left[2:] * left[:-2]).mean()
        self.fit = unexplained < _FITTING_SHARE * squares[0, _UNUSED] + 3 * _LEAST_RESIDUAL**2

        explained = self.fit or self._proven or any(self.rejected) or not all(self._heard)
        lag, share = (0, 1.0) if explained else _lag(seen, crane - by_deck[:_UNUSED])
        self.delay_s = self._period_s * lag if self.delay_s or share < _LAGGING_SHARE else 0.0

        (crane_heard, deck_heard), use = self._heard, self.use
        if crane_heard and costs[int(use.crane)].min() > _DECISIVE:
            use = use._replace(crane=not use.crane)
        self.confirms_crane = use.crane and (self.confirms_crane or costs[0].min() > _DECISIVE)
        if deck_heard:
            by_turn = costs[int(use.crane)] - costs[int(use.crane)].min()
            self.best_turns = int(by_turn[:_UNUSED].argmin())
            # The best turn may still be bad: a reversed gyro has roll and pitch right in one.
            # Gyros that have long fitted are not blamed for a spell of poor images.
            self._proven = self.knows_bow and (self._proven or (self.fit and len(deck) == _MEMORY))
            sound = self.fit or self._proven or not (crane_heard and use.crane)
            if np.sort(by_turn)[1] > _DECISIVE and by_turn[_UNUSED] > 0 and sound:
                use, self.knows_bow = use._replace(quarter_turns=self.best_turns), True
            elif by_turn[use.quarter_turns] > _DECISIVE or (not sound and len(deck) > _MEMORY / 3):
                self.knows_bow = False
            still = np.abs(deck).max() < _STILL_RATE
            still &= use.deck or (self.fit and len(deck) >= _STILL_INCREMENTS)
            use = use._replace(deck=bool(self.knows_bow or still))
            contradicts = by_turn[:_UNUSED].min() > _DECISIVE
            self.undecided = bool(not sound and not contradicts and len(deck) == _MEMORY)
            self.rejected = False, bool(not use.deck and (contradicts or self.rejected[1]))
        self.use, self.rejected = use, (not use.crane, self.rejected[1])


def _lag(seen: Array, by_gyros: Array) -> tuple[int, float]:
    """By how many increments the images' rates (N, 3) come after the gyros' in any turn (4, N, 3).

    And the share of the motion that is left unexplained then.
    """
    reach = min(len(seen) // 4, _LONGEST_LAG)
    middle, lags = np.arange(reach, len(seen) - reach), np.arange(-reach, reach + 1)
    residuals = seen[middle] - by_gyros[:, middle - lags[:, None]]
    left = residuals.var(axis=2).sum(axis=2).min(axis=0)
    return int(lags[left.argmin()]), float(left.min() / (seen[middle].var(axis=0).sum() + 1e-12))


def _independent_values(residuals: Array) -> float:
    """How many there are among these (N, 3), by their correlation from one to the next."""
    count = len(residuals) - 1
    correlation = max((residuals[1:] * residuals[:-1]).sum() / ((residuals**2).sum() + 1e-30), 0.0)
    white = 2 * count * (1 - correlation) / (1 + correlation)
    return float(max(min(white, count**2 / 2), _LEAST_VALUES_PER_S * _INCREMENT_S * count))
