"""How the crane is driven through a lift, and how the vessel drifts."""

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.simulation.scenario import Scenario

_DRIFT_PERIOD_S = 250.0


def ramp(t: Array, start_s: float, end_s: float) -> Array:
    """From 0 to 1 with minimum jerk, so that speed and acceleration are continuous."""
    s = np.clip((t - start_s) / (end_s - start_s), 0, 1)
    return s**3 * (10 - 15 * s + 6 * s * s)


class Drift:
    """The vessel's slow excursion from its station, mostly along its length."""

    def __init__(self, scenario: Scenario) -> None:
        rng = scenario.random("drift")
        bearing = rng.uniform(0, 2 * np.pi)
        self._reach = scenario.drift_m * np.array([np.cos(bearing), 0.7 * np.sin(bearing), 0.0])
        self._phase = rng.uniform(-1.4, -0.8)

    def __call__(self, t: Array) -> Array:
        """(..., 3) in metres."""
        angle = 2 * np.pi * t / _DRIFT_PERIOD_S + self._phase
        return np.multiply.outer(np.sin(angle), self._reach)


class Lift:
    """In from the sea, down, up and out again, in and down again. The seed varies every leg.

    The crane comes from port where `side` is 1, from starboard where it is -1. It luffs as it
    hoists, so that the camera keeps its aim. The load lands at `landing_s`.
    """

    def __init__(self, scenario: Scenario, drift: Drift) -> None:
        rng = scenario.random("lift")
        self.side = float(rng.choice([-1, 1]))
        abeam = self.side * scenario.deck_scale
        start, out = (
            np.array([rng.uniform(-4, 4), abeam * rng.uniform(17, 21), 0]) for _ in range(2)
        )
        over_cargo = np.array([rng.choice([-1, 1]) * rng.uniform(8, 10), 0.0, 0.0])
        if scenario.start_on_cargo:
            start = over_cargo + drift(np.asarray(0.0))
        self._swings_s = np.array([[3, 17], [47, 60], [62, 75]]) + rng.uniform(-1, 1, (3, 2))
        self._hoists_s = np.array([[14, 37], [42, 60], [68, 86]]) + rng.uniform(-1, 1, (3, 2))
        self.landing_s = float(self._hoists_s[0, 1] + 2)
        # The driver aims at the same place of the deck both times, and misses it by a little.
        visits = drift(np.array([32.0, 82.0])) + rng.normal(0, (0.4, 0.4, 0.0), (2, 3))
        self._aims = np.array([start, visits[0], out, visits[1]])
        slew = np.radians(rng.uniform(10, 25)) * rng.choice([-1, 1])
        self._slews = np.array([slew, 0.0, slew, rng.normal(0, 0.03)])
        shares = np.array([1.0, 0.0, rng.uniform(0.5, 0.75), rng.uniform(0.15, 0.35)])
        self._heights = scenario.lowest_m + shares * (scenario.height_m - scenario.lowest_m)

    def aim(self, t: Array) -> Array:
        """(..., 3): where the camera looks, at the height of the deck at rest."""
        return _through(self._aims, self._swings_s, t)

    def slew(self, t: Array) -> Array:
        """(...): the angle added to the view's heading."""
        return _through(self._slews, self._swings_s, t)

    def height(self, t: Array) -> Array:
        """(...): the crane tip's height above the deck at rest."""
        return _through(self._heights, self._hoists_s, t)

    def visit_times(self) -> Array:
        """(N,) times at which the crane is over the landing place."""
        inward, outward, back = self._swings_s
        first = np.arange(inward[1] - 2, outward[0] + 2, 0.25)
        return np.concatenate([first, np.arange(back[1] - 2, back[1] + 20, 0.25)])


def _through(stops: Array, legs_s: Array, t: Array) -> Array:
    """A path from stop to stop, (K + 1, ...), with each leg's start and end time, (K, 2)."""
    done = np.stack([ramp(t, *leg) for leg in legs_s], axis=-1)
    return stops[0] + done @ np.diff(stops, axis=0)
