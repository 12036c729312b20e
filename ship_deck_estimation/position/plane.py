"""The last stage: attitude and distance become one deck estimate, with one state."""

import math
from dataclasses import dataclass

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DeckEstimate,
    DistanceEstimate,
    SpotEstimate,
    State,
    Tilt,
)

_WORST_FIRST = (State.LOST, State.STARTING, State.COASTING, State.TRACKING)


@dataclass(frozen=True)
class PlaneSettings:
    """From attitude and distance to the deck's motion."""

    heave_mean_s: float = setting(
        60.0,
        "s",
        "Heave is about the mean over this time. Longer distorts a swell less.",
        low=1.0,
        high=3600.0,
    )


class DeckPlane:
    """The deck plane (Holen et al. 2021, eq. 25), and its heave."""

    def __init__(self, settings: PlaneSettings | None = None, has_lidar: bool = True) -> None:
        self.settings = settings or PlaneSettings()
        self._has_lidar, self._started = has_lidar, False
        self._mean_m = 0.0
        self._memory_s = 0.0
        self._t = math.inf

    def update(
        self,
        t: float,
        attitude: AttitudeEstimate | None,
        distance: DistanceEstimate | None,
        tilt: Tilt | None = None,
        spot: SpotEstimate | None = None,
    ) -> DeckEstimate:
        """The estimate is in the worse of its parts' states."""
        parts = (attitude, distance) if self._has_lidar else (attitude,)
        states = [part.state if part else State.STARTING for part in parts]
        state = min(states, key=_WORST_FIRST.index)
        if state is State.STARTING and self._started:
            state = State.LOST
        self._started |= state.usable
        roll, pitch = (tilt.roll, tilt.pitch) if tilt else (math.nan, math.nan)
        if distance is None or not state.usable:
            return DeckEstimate(t, state, attitude, distance, roll, pitch)

        # Without the deck's accelerometer its normal stands in for the vertical: 0.4% off at 5°.
        plumb_m = distance.distance_m / (math.cos(roll) * math.cos(pitch) if tilt else 1.0)
        dt = min(max(t - self._t, 1e-6), 1.0)
        self._t, self._memory_s = t, min(self._memory_s + dt, self.settings.heave_mean_s)
        self._mean_m += dt / self._memory_s * (plumb_m - self._mean_m)
        return DeckEstimate(
            t, state, attitude, distance, roll, pitch, self._mean_m - plumb_m, spot=spot
        )
