"""The landing spots that a user has asked for in a recording, handed over as their images come."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.samples import Epoch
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

    def __init__(self, requests: Iterable[SpotRequest], camera: Camera, has_lidar: bool) -> None:
        self._requests = list(requests)
        self._waiting: list[tuple[float, SpotRequest]] | None = None
        for t, u, v in self._requests:
            if not has_lidar:
                raise InputError(
                    "--spot needs the lidar, for the scale: record it, or drop --spot."
                )
            if not (0 <= t < math.inf and 0 <= u < camera.width and 0 <= v < camera.height):
                raise InputError(
                    f"--spot {t:g} {u:g} {v:g} is in no image: give a time, then a column and a "
                    f"row within {camera.width}x{camera.height}."
                )

    def await_image(self, t: float) -> bool:
        """Whether a request may be for the image of this time."""
        return self._waiting is None or any(due < t + _ROUNDING_S for due, _ in self._waiting)

    def pass_on(self, tracker: DeckTracker, t: float, epoch: Epoch, camera: Camera) -> None:
        """The tracker has just taken the image of this time."""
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

    def finish(self) -> None:
        """The recording has ended."""
        if self._waiting:
            t = self._waiting[0][1].t
            raise InputError(f"--spot at {t:.3f} s is after the last image: give an earlier time.")


def _time_of(request: SpotRequest, first_t: float, epoch: Epoch) -> float:
    """A time that can be a stamp of this recording is taken as one."""
    as_stamp = request.t - epoch.second
    return as_stamp if as_stamp > first_t - _NEAR_S else first_t + request.t
