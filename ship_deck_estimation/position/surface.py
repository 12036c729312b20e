"""What the beam rests on: hypotheses about one surface, weighed by likelihood.

A surface lasts from one jump of the readings to the next. Three witnesses tell its height above
the deck: the map's own distance, how the readings follow the heave, and a patch at the beam.
docs/filter.md has the diagram.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.geometry.arrays import Array

UNEVENNESS_M = 0.012
"""How far a reading of the deck lies from its plane, beyond the lidar's noise."""

# The heights (m) at which something else may lie: over the deck, or a freeboard under it.
_HEIGHTS = np.geomspace(0.05, 25.0, 110)
_HEIGHTS = np.r_[-_HEIGHTS[_HEIGHTS > 0.5][::-1], 0.0, _HEIGHTS]
_DECK = int(np.abs(_HEIGHTS).argmin())
_WIDTHS = np.maximum(0.05 * np.abs(_HEIGHTS), UNEVENNESS_M)
_PRIOR = np.abs(_HEIGHTS) / (1 + (_HEIGHTS / 4.0) ** 2)
_PRIOR *= 0.25 / _PRIOR.sum()
_PRIOR[_DECK] = 0.75
# How often a witness is simply wrong, spread over this many metres: the heave on a wall, and the
# patch across an edge. The map is ever less trusted, between these times on one surface.
_HEAVE_ERRS, _PATCH_ERRS, _ERRING_M = 1e-4, 0.1, 10.0
_MAP_ERRS, _MAP_TRUSTED_S = (1e-12, 1e-5), (3.0, 10.0)
# How often the patch lies on the deck while the beam does not. So a patch alone proves nothing.
_PATCH_BESIDE = 0.02
# How often the lidar was knocked, between those times too, and by how much that moves its readings.
_KNOCKS, _KNOCK_M = (1e-4, 0.05), 0.4
# The deck is taken at the first odds where the map has metres, and at the second where it must give
# them. It is left at the third.
_ODDS_TO_RETURN, PROOF, _ODDS_TO_LEAVE = 20.0, 200.0, 0.05
# With nothing to tell, the odds that are needed fall to these, between these times on one surface.
_ODDS_TO_TRUST, _PATIENCE_S = 2.2, (2.2, 3.8)
_LEAST_REST_S = 0.3
# Water returns few pulses.
_SEA_RETURNS, _SEA_ODDS = 0.7, 30.0
# The readings have jumped beyond this NIS.
_JUMP = 25.0
_GAIN_SIGMA = 2.0


class RestsOn(str, Enum):
    """The hypotheses."""

    NOTHING = "nothing"
    UNKNOWN = "unknown"
    DECK = "deck"
    CARGO = "cargo"
    LOAD = "load"
    SEA = "sea"


class Height(NamedTuple):
    """A witness's word on the surface's height above the deck, in metres."""

    value: float = 0.0
    variance: float = math.inf

    def widened(self, sigma: float) -> "Height":
        """With an independent error more."""
        return Height(self.value, self.variance + sigma**2)

    def likelihood(self, errs: float) -> Array:
        """Of each of the heights, if the witness `errs` so often."""
        if self.variance == math.inf:
            return np.ones(len(_HEIGHTS))
        spread = self.variance + _WIDTHS**2
        # Student's density with five degrees of freedom.
        density = 0.38 / np.sqrt(spread) / (1 + (_HEIGHTS - self.value) ** 2 / (5 * spread)) ** 3
        return density + errs / _ERRING_M


@dataclass(frozen=True)
class HeaveFit:
    """A Kalman filter of its own: the beam's end = z + gain (camera's z - z0) + errors of the beam.

    The states (5,) are that z, the gain, the beam's two leans and its time offset. On a surface
    that moves with the deck, the gain is 1 less the map's metres per unit, whatever the height.
    """

    z0: float
    x: Array
    P: Array

    @classmethod
    def begin(cls, camera_z: float, end_z: float, beam: Array, sigmas: Array) -> "HeaveFit":
        """From the first reading, and the beam's three states with their priors."""
        return cls(
            camera_z, np.r_[end_z, 0.0, beam], np.diag(np.r_[10.0, _GAIN_SIGMA, sigmas] ** 2)
        )

    def after(
        self, camera_z: float, end_z: float, by_beam: Array, variance: float, wander: float
    ) -> "HeaveFit | None":
        """The fit with one reading more; None if that lies on another surface.

        `end_z` is as if the beam's states were zero, and `by_beam` (3,) its Jacobian in them.
        """
        row, P = np.array([1.0, camera_z - self.z0, *-by_beam]), self.P.copy()
        P[0, 0] += wander
        gain, innovation = P @ row, end_z - row @ self.x
        variance += row @ gain
        if innovation**2 > _JUMP * variance:
            return None
        P -= gain[:, None] * gain / variance
        return HeaveFit(self.z0, self.x + gain * innovation / variance, P)

    def height(self, level: float, level_variance: float) -> Height:
        """Above the deck, which has this z in the map."""
        above, metres = self.z0 - level, 1 - self.x[1]
        row = np.array([1.0, -above])
        variance = row @ self.P[:2, :2] @ row + metres**2 * level_variance
        return Height(float(metres * above - self.z0 + self.x[0]), float(variance))

    def rescaled(self, factor: float) -> "HeaveFit":
        """The same fit, after the map's lengths were multiplied."""
        gains, x = np.array([1.0, 1 / factor, 1.0, 1.0, 1.0]), self.x.copy()
        x[0], x[1] = x[0] + (factor - 1) * self.z0, 1 - (1 - x[1]) / factor
        return HeaveFit(factor * self.z0, x, self.P * np.outer(gains, gains))

    @property
    def scale_sigma(self) -> float:
        """How well the heave has shown the map's scale, as a share."""
        return math.sqrt(self.P[1, 1]) / max(abs(1 - float(self.x[1])), 0.1)


@dataclass(frozen=True)
class Surface:
    """The surface that the beam has been on since `begun_t`, and the verdict on it."""

    rests_on: RestsOn = RestsOn.NOTHING
    begun_t: float = -math.inf
    read_t: float = -math.inf
    deck_t: float = -math.inf
    """When a reading of the deck was last used."""
    fit: HeaveFit | None = None
    by_map: Height = field(default_factory=Height)
    odds: float = 0.0
    """For the deck, on evidence alone."""
    returns: float = 1.0
    """The recent share of pulses that came back."""
    noise: float = 0.0
    """The readings' variance, from the differences between neighbours on the deck."""

    @property
    def is_solid(self) -> bool:
        """Whether more pulses come back than from water."""
        return self.returns >= _SEA_RETURNS

    @property
    def may_be_sea(self) -> bool:
        """Whether the readings so far are none, few, or from below the deck."""
        return self.rests_on in (RestsOn.NOTHING, RestsOn.SEA) or not self.is_solid

    def judged(
        self, witnesses: tuple[Height, Height, Height], metric: bool, patient: bool
    ) -> "Surface":
        """The verdict by the map, the heave and the patch. Only a `patient` one rests on trust."""
        by_map, by_heave, by_patch = witnesses
        rested_s = self.read_t - self.begun_t
        map_errs, knocks = (
            math.exp(np.interp(rested_s, _MAP_TRUSTED_S, np.log(each)))
            for each in (_MAP_ERRS, _KNOCKS)
        )
        knocked, beside = by_map.widened(_KNOCK_M), by_patch.likelihood(_PATCH_ERRS)
        weights = _PRIOR * (by_map.likelihood(map_errs) + knocks * knocked.likelihood(0.0))
        weights *= by_heave.likelihood(_HEAVE_ERRS) * (beside + _PATCH_BESIDE * beside[_DECK])
        weights[:_DECK] *= 1.0 if self.is_solid else _SEA_ODDS
        below, above = weights[:_DECK].sum(), weights[_DECK + 1 :].sum()
        odds = float(weights[_DECK] / (below + above))

        waited = patient * float(np.interp(rested_s, _PATIENCE_S, (0.0, 1.0)))
        needed = (_ODDS_TO_RETURN if metric else PROOF) ** (1 - waited) * _ODDS_TO_TRUST**waited
        if self.rests_on is RestsOn.DECK:
            needed = _ODDS_TO_LEAVE
        if odds > needed and (metric or rested_s >= _LEAST_REST_S):
            rests_on = RestsOn.DECK
        elif odds > _ODDS_TO_LEAVE:
            rests_on = RestsOn.UNKNOWN
        else:
            rests_on = RestsOn.SEA if below > above else self._on_top(metric)
        return replace(self, rests_on=rests_on, odds=odds)

    def _on_top(self, metric: bool) -> RestsOn:
        """Cargo heaves with the deck, and the load with the crane."""
        gain, variance = (self.fit.x[1], self.fit.P[1, 1]) if self.fit else (0.0, 0.0)
        return RestsOn.LOAD if metric and gain > 0.5 and gain**2 > 9 * variance else RestsOn.CARGO
