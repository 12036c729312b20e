"""The node `mru_output`: the deck's motion in, sentences out on UDP or a serial port."""

import math
import time
from collections import deque
from statistics import linear_regression
from typing import Any

from std_msgs.msg import Float64

from ship_deck_estimation.estimates import State
from ship_deck_estimation.forecast.forecaster import MotionSample
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.mru.ports import open_ports, send_to_all
from ship_deck_estimation.mru.sentences import FORMATS, MruReading
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.nodes.topics import MOTION

# Long enough to average the closing speed's noise, and short against a wave.
_ACCELERATION_SPAN_S = 0.2
_HEADING_STALE_S = 2.0


class MruOutputNode(StageNode):
    """Sends the newest motion at a fixed rate, and never one that is lost or old."""

    def __init__(self) -> None:
        super().__init__("mru_output")
        self._ports = open_ports(self.settings.mru)
        self._heading = math.nan
        self._settled = False
        self._faults: list[str] = []
        self._motions = self.listen_to_stage(MOTION, self._on_motion, "deck_plane")
        self._headings = self.listen(
            Float64,
            "heading_deg",
            self._on_heading,
            "the heading",
            absent=Level.OK,
            stale_after_s=_HEADING_STALE_S,
        )
        self.every(1 / self.settings.mru.rate_hz, lambda: self._send(self._reading()))

    def restart(self) -> None:
        self._recent: deque[MotionSample] = deque()
        self._received = -math.inf

    def status(self) -> Status:
        if self._faults:
            return Status(Level.ERROR, "; ".join(self._faults))
        reading = self._reading()
        if reading and math.isnan(reading.heave_m):
            return Status(Level.WARN, "heave is invalid: it needs the lidar")
        if reading:
            return Status(message="sending")
        if self._motions.fresh and self._recent and math.isnan(self._recent[-1].roll):
            return Status(
                Level.WARN, "invalid: roll and pitch need a healthy IMU, and some seconds"
            )
        return Status(Level.ERROR, "invalid: the deck is not tracked")

    def close(self) -> None:
        self._send(None)
        for port in self._ports:
            port.close()

    def _on_motion(self, message: Any) -> None:
        t = self.admit_estimate(self._motions, stamp_ns(message))
        if t is None:
            return
        sample, self._settled = wire.read_motion(message, t)
        # Without a lidar there is no heave, and only the state tells that the angles may be used.
        usable = message.header.frame_id.startswith((State.TRACKING.value, State.COASTING.value))
        if math.isnan(sample.heave_m) and not usable:
            self._recent.clear()
        elif not self._recent or t > self._recent[-1].t:
            self._recent.append(sample)
            self._received = time.monotonic()
            while len(self._recent) > 2 and self._recent[1].t < t - _ACCELERATION_SPAN_S:
                self._recent.popleft()

    def _on_heading(self, message: Any) -> None:
        self._heading = math.radians(message.data) if math.isfinite(message.data) else math.nan

    def _reading(self) -> MruReading | None:
        if not self._recent or time.monotonic() - self._received > self.settings.mru.max_age_s:
            return None
        last = self._recent[-1]
        if not math.isfinite(last.roll + last.pitch) or math.isinf(last.heave_m):
            return None
        return MruReading(
            last.roll,
            last.pitch,
            last.heave_m,
            self._heading if self._headings.fresh else math.nan,
            self._acceleration(),
            settled=self._settled,
        )

    def _acceleration(self) -> float:
        """The slope of the closing speed; zero until there is enough of it."""
        if self._recent[-1].t - self._recent[0].t < _ACCELERATION_SPAN_S:
            return 0.0
        times = [each.t for each in self._recent]
        slope, _ = linear_regression(times, [each.closing_speed_m_s for each in self._recent])
        return slope if math.isfinite(slope) else 0.0

    def _send(self, reading: MruReading | None) -> None:
        if text := FORMATS[self.settings.mru.format](reading):
            self._faults = send_to_all(self._ports, text)
