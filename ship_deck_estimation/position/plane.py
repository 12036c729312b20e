"""The last stage: attitude and distance become one deck estimate, with one state."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DeckEstimate,
    DistanceEstimate,
    SpotEstimate,
    State,
    Tilt,
)
from ship_deck_estimation.position.heave import Depth, plumb_depth, spot_depth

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
    heave_at: str = setting(
        "plumb",
        "",
        "Where heave, the forecast and the advice are taken: `plumb` below the camera, or `spot`.",
        choices=("plumb", "spot"),
    )


class _Mean(NamedTuple):
    """The running mean of one place's depth below the camera."""

    place: int = 0
    t: float = math.inf
    memory_s: float = 0.0
    depth_m: float = 0.0

    def after(self, t: float, depth: Depth, span_s: float) -> "_Mean":
        before = self if depth.place == self.place else _Mean()
        dt = min(max(t - before.t, 1e-6), 1.0)
        memory_s = min(before.memory_s + dt, span_s)
        step_m = dt / memory_s * (depth.depth_m - before.depth_m)
        return _Mean(depth.place, t, memory_s, before.depth_m + step_m)


class DeckPlane:
    """The deck plane (Holen et al. 2021, eq. 25), and its heave."""

    def __init__(self, settings: PlaneSettings | None = None, has_lidar: bool = True) -> None:
        self.settings = settings or PlaneSettings()
        self._has_lidar, self._started = has_lidar, False
        self._mean = _Mean()

    def update(
        self,
        t: float,
        attitude: AttitudeEstimate | None,
        distance: DistanceEstimate | None,
        tilt: Tilt | None = None,
        spot: SpotEstimate | None = None,
    ) -> DeckEstimate:
        """As `estimate`, and heave's mean takes this time in."""
        deck, self._mean = self._combine(t, attitude, distance, tilt, spot)
        self._started |= deck.state.usable
        return deck

    def estimate(
        self,
        t: float,
        attitude: AttitudeEstimate | None,
        distance: DistanceEstimate | None,
        tilt: Tilt | None = None,
        spot: SpotEstimate | None = None,
    ) -> DeckEstimate:
        """The deck, in the worse of its parts' states. Asking changes nothing."""
        return self._combine(t, attitude, distance, tilt, spot)[0]

    def _combine(
        self,
        t: float,
        attitude: AttitudeEstimate | None,
        distance: DistanceEstimate | None,
        tilt: Tilt | None,
        spot: SpotEstimate | None,
    ) -> tuple[DeckEstimate, _Mean]:
        parts = (attitude, distance) if self._has_lidar else (attitude,)
        states = [part.state if part else State.STARTING for part in parts]
        state = min(states, key=_WORST_FIRST.index)
        if state is State.STARTING and self._started:
            state = State.LOST
        angles = (tilt.roll, tilt.pitch) if tilt else (math.nan, math.nan)
        sigma_roll, sigma_pitch = tilt.angle_sigmas if tilt else (math.inf, math.inf)
        known = partial(
            DeckEstimate,
            t,
            state,
            attitude,
            distance,
            *angles,
            sigma_roll=sigma_roll,
            sigma_pitch=sigma_pitch,
        )
        if attitude is None or distance is None or not state.usable:
            return known(), self._mean

        at_spot = self.settings.heave_at == "spot"
        depth = spot_depth(attitude, spot, tilt) if at_spot else plumb_depth(distance, tilt)
        if depth is None:
            return known(spot=spot), self._mean
        mean = self._mean.after(t, depth, self.settings.heave_mean_s)
        deck = known(
            heave_m=mean.depth_m - depth.depth_m,
            sigma_heave_m=depth.sigma_m,
            spot=spot,
            heave_speed_m_s=depth.closing_speed_m_s,
        )
        return deck, mean
