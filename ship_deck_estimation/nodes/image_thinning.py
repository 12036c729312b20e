"""How many images `vanishing_points` may skip after each one that it sends to the filter."""

import math
import time

from ship_deck_estimation.nodes.topics import StampedFeatures

# Under overload, every other image is skipped if the camera's period is shorter than this.
_FAST_CAMERA_PERIOD_S = 0.075
# The estimates' rate is measured over this time. If it was too low, images are skipped this long.
_WINDOW_S, _HOLD_S = 0.5, 10.0
_LOW_SHARE = 0.6


class ImageThinning:
    """Images are skipped while the gyros can replace them, or while estimates come too slowly."""

    def __init__(self, rate_hz: float) -> None:
        self._least_hz = _LOW_SHARE * rate_hz
        self._bridged = self._count = self._stamp_ns = self._estimates = 0
        self._period_s = math.inf
        self._window = -math.inf, -math.inf
        self._too_slow_at = -math.inf

    @property
    def skip(self) -> int:
        """For `Hints.skip`."""
        return max(self._bridged, int(self.overloaded))

    @property
    def overloaded(self) -> bool:
        """Whether images are skipped only for lack of time."""
        too_slow = time.monotonic() < self._too_slow_at + _HOLD_S
        return too_slow and self._period_s < _FAST_CAMERA_PERIOD_S and not self._bridged

    def add_image(self, image: StampedFeatures, bridged: int, corrected: bool) -> None:
        """`bridged` counts the skipped images before it that the filter did not need."""
        gap_s, skipped_s = (image.stamp_ns - self._stamp_ns) / 1e9, image.skipped_s
        self._stamp_ns, self._period_s = image.stamp_ns, skipped_s[-1] if skipped_s else gap_s
        if skipped_s and gap_s > skipped_s[0] + 2 * self._period_s:
            self._count = 0  # An image was dropped, so the count says nothing.
        elif corrected:
            self._bridged, self._count = self._count + bridged, 0
        else:
            self._count += bridged + 1

    def add_estimate(self, t: float, usable: bool) -> None:
        """The rate must be low on both clocks, as a bag may play slowly or fast."""
        now, self._estimates = time.monotonic(), self._estimates + 1
        elapsed_s = min(now - self._window[0], t - self._window[1])
        if usable and elapsed_s < _WINDOW_S:
            return
        if usable and self._estimates < self._least_hz * elapsed_s:
            self._too_slow_at = now
        self._window, self._estimates = (now, t), 0
