"""The last stage: attitude and distance become one deck estimate, with one state."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import DeckEstimate, FilterEstimate, State
from ship_deck_estimation.position.heave import Depth, normal_depth, plumb_depth, spot_depth

_NO_PIXEL: tuple[float, ...] = ()
_WORST_FIRST = (State.LOST, State.STARTING, State.COASTING, State.TRACKING)


@dataclass(frozen=True)
class PlaneSettings:
    """From attitude and distance to the deck's motion."""

    heave_mean_s: float = setting(
        60.0,
        "s",
        "Heave is relative to its mean over this time. A longer time distorts a swell less.",
        low=1.0,
        high=3600.0,
    )
    heave_at: str = setting(
        "plumb",
        "",
        "Where heave and its forecast are taken: `plumb` below the camera, or `spot`.",
        choices=("plumb", "spot"),
    )
    spot_px: tuple[float, ...] = setting(
        _NO_PIXEL,
        "column row",
        "The landing spot, and so the surface to measure to, as a pixel of the first image.",
    )

    def __post_init__(self) -> None:
        if len(self.spot_px) not in (0, 2):
            raise InputError("The parameter 'plane.spot_px' needs a column and a row.")

    def check_spot(self, camera: Camera) -> None:
        """Refuse a `spot_px` that this camera's images do not have."""
        if self.spot_px and not camera.shows(self.spot_px):
            raise InputError(
                f"The parameter 'plane.spot_px' is {list(self.spot_px)}: "
                f"give a column and a row within {camera.width}x{camera.height}."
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

    def update(self, t: float, known: FilterEstimate) -> DeckEstimate:
        """As `estimate`, and heave's mean takes this time in."""
        deck, self._mean = self._combine(t, known)
        self._started |= deck.state.usable
        return deck

    def estimate(self, t: float, known: FilterEstimate) -> DeckEstimate:
        """The deck, in the worse of its parts' states. Asking changes nothing."""
        return self._combine(t, known)[0]

    def _combine(self, t: float, known: FilterEstimate) -> tuple[DeckEstimate, _Mean]:
        attitude, distance, tilt, spot = known.attitude, known.distance, known.tilt, known.spot
        if distance and not (self._has_lidar or distance.state.usable):
            distance = spot = None  # The row is usable for its attitude.
        parts = (attitude, distance) if self._has_lidar else (attitude,)
        states = [part.state if part else State.STARTING for part in parts]
        state = min(states, key=_WORST_FIRST.index)
        if state is State.STARTING and self._started:
            state = State.LOST
        angles = (tilt.roll, tilt.pitch) if tilt else (math.nan, math.nan)
        sigma_roll, sigma_pitch = tilt.angle_sigmas if tilt else (math.inf, math.inf)
        deck_with = partial(
            DeckEstimate,
            t,
            state,
            attitude,
            distance,
            *angles,
            sigma_roll=sigma_roll,
            sigma_pitch=sigma_pitch,
            clearance_m=known.clearance_m,
            excluded=known.excluded,
            world_heave=known.world_heave,
        )
        if attitude is None or distance is None or not state.usable:
            return deck_with(), self._mean

        depth = spot_depth(attitude, spot, tilt)
        if spot:
            _, depth_m, _, speed = depth or normal_depth(distance, spot)
            deck_with = partial(deck_with, spot=spot, spot_depth_m=depth_m, spot_speed_m_s=speed)
        if self.settings.heave_at == "plumb":
            depth = plumb_depth(distance, tilt)
        if depth is None:
            return deck_with(), self._mean
        mean = self._mean.after(t, depth, self.settings.heave_mean_s)
        deck = deck_with(
            heave_m=mean.depth_m - depth.depth_m,
            sigma_heave_m=depth.sigma_m,
            heave_speed_m_s=depth.closing_speed_m_s,
        )
        return deck, mean
