"""The landing spots that a user has asked for in a recording, each applied at its image."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import DeckEstimate
from ship_deck_estimation.samples import Epoch
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.tracker import DeckTracker

# A time that is copied from a viewer may be rounded up by this much.
_ROUNDING_S = 0.006
# The deck moves under a pixel, so an image must be this near the time.
_NEAR_S = 0.5


class SpotRequest(NamedTuple):
    """The pixel (u, v) of the first image from `t` on: a stamp, or seconds after the first one."""

    t: float
    u: float
    v: float


class SpotRequests:
    """A request that cannot be met is an error: x and y would be those of another place."""

    def __init__(
        self,
        requests: Iterable[tuple[float, float, float]],
        camera: Camera,
        mounts: Mounts,
        at_start: bool,
    ) -> None:
        """`at_start` says that the parameter `plane.spot_px` asks for one too."""
        self._requests = [SpotRequest(*each) for each in requests]
        self._waiting: list[tuple[float, SpotRequest]] | None = None
        self._unplaced = "The spot of 'plane.spot_px'" if at_start else ""
        self._spot = 0
        has_metres = mounts.lidar or (mounts.crane_imu and mounts.deck_imu)
        if (self._requests or at_start) and not has_metres:
            raise InputError(
                "A spot needs the lidar or both IMUs, for the scale: record them, or choose none."
            )
        for t, u, v in self._requests:
            if not (0 <= t < math.inf and camera.shows((u, v))):
                raise InputError(
                    f"--spot {t:g} {u:g} {v:g} is in no image: give a time, then a column and a "
                    f"row within {camera.width}x{camera.height}."
                )

    def needs_image(self, t: float) -> bool:
        """Whether a request may be for the image of this time."""
        return self._waiting is None or any(due < t + _ROUNDING_S for due, _ in self._waiting)

    def apply_due(self, tracker: DeckTracker, t: float, epoch: Epoch, camera: Camera) -> None:
        """Give the tracker the requests for the image of this time, before it takes that image."""
        if self._waiting is None:
            self._waiting = sorted((_time_of(each, t, epoch), each) for each in self._requests)
        while self._waiting and self._waiting[0][0] < t + _ROUNDING_S:
            due_t, request = self._waiting.pop(0)
            try:
                if t > due_t + _NEAR_S:
                    raise InputError("The camera sent no image then: choose another time.")
                tracker.choose_spot(t, request[1:], camera)
            except InputError as error:
                raise InputError(f"--spot at {request.t:.3f} s: {error}") from None
            self._unplaced = f"--spot at {request.t:.3f} s"

    def check_row(self, deck: DeckEstimate) -> None:
        """A new spot number means that the open request was placed."""
        if deck.spot and deck.spot.number > self._spot:
            self._spot, self._unplaced = deck.spot.number, ""

    def start_over(self) -> None:
        """A new tracker replaces the old one, and knows no spot."""
        if self._waiting is not None and len(self._waiting) < len(self._requests):
            raise InputError(
                "Tracking started over after --spot, as time jumped or a sensor's unit became "
                "known: choose a later time."
            )
        self._spot = 0

    def finish(self) -> None:
        """At the end of the recording, refuse a request that was not met."""
        if self._waiting:
            t = self._waiting[0][1].t
            raise InputError(f"--spot at {t:.3f} s is after the last image: give an earlier time.")
        if self._unplaced:
            raise InputError(
                f"{self._unplaced} was never placed: choose a point of the vessel that stays in "
                "view for some seconds, away from the edges of its surface."
            )


def _time_of(request: SpotRequest, first_t: float, epoch: Epoch) -> float:
    """A time that can be a stamp of this recording is taken as one."""
    as_stamp = request.t - epoch.second
    return as_stamp if as_stamp > first_t - _NEAR_S else first_t + request.t
