"""The node `forecast`: the deck's motion in; its next seconds and the landing advice out."""

from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray, Header, String

from ship_deck_estimation.estimates import Verdict
from ship_deck_estimation.forecast.forecaster import MAX_HORIZON_S, Forecast, Forecaster
from ship_deck_estimation.forecast.landing import Advice, LandingAdviser
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.nodes import markers, wire
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.nodes.stage import QUEUE, StageNode
from ship_deck_estimation.nodes.topics import ESTIMATE, MOTION, StampedEstimate
from ship_deck_estimation.position.plane import DeckPlane

_AHEAD_S = np.arange(0.0, MAX_HORIZON_S + 0.1, 0.5)
_COLUMNS = ["t", *wire.MOTION_NAMES, *(f"sigma_{name}" for name in wire.MOTION_NAMES)]
_ADVICE_PERIOD_S = 0.2


class ForecastNode(StageNode):
    """Wraps `Forecaster`, and `LandingAdviser`.

    The advice is for the tracker's landing spot. Where no tracker runs, as when an MRU publishes
    `motion`, it is for the place of that motion.
    """

    def __init__(self) -> None:
        super().__init__("forecast")
        self._header = Header(frame_id=Frames(self.settings.node.frame).view)
        self._forecasts = self.create_publisher(Float64MultiArray, "forecast", QUEUE)
        self._verdicts = self.create_publisher(String, "landing", QUEUE)
        self._markers = markers.MarkerOutput(self)
        self._motions = self.listen_to_stage(MOTION, self._on_motion, "deck_plane")
        self._estimates = self.listen_to_stage(
            ESTIMATE, self._on_estimate, self.last_filter, absent=Level.OK
        )
        self.every(_ADVICE_PERIOD_S, self._publish_advice)

    def restart(self) -> None:
        self._forecaster = Forecaster(self.settings.forecast)
        self._forecast: Forecast | None = None
        self._plane = DeckPlane(self.settings.plane, self.has_lidar)
        self._adviser = LandingAdviser(self.settings.landing, self.settings.forecast)
        self._advice = Advice(Verdict.UNKNOWN)

    def status(self) -> Status:
        if self._forecast is None or not self._motions.fresh:
            return Status(Level.WARN, "no forecast: it takes half a minute of unbroken tracking")
        return Status(message="forecasting")

    def _on_motion(self, message: Any) -> None:
        t = self.admit_estimate(self._motions, stamp_ns(message))
        if t is None:
            return
        sample = wire.read_motion(message, t)[0]
        forecast = self._forecaster.update(sample)
        if forecast and forecast is not self._forecast:
            self._publish(forecast)
        self._forecast = forecast
        if not self._estimates.count:
            self._advise(self._adviser.update(sample))

    def _on_estimate(self, estimate: StampedEstimate) -> None:
        t = self.admit_estimate(self._estimates, estimate.stamp_ns)
        if t is not None:
            self._advise(self._adviser.follow(self._plane.estimate(t, estimate.known)))

    def _advise(self, advice: Advice) -> None:
        former, self._advice = self._advice, advice
        if advice.verdict is not former.verdict:
            self._publish_advice()

    def _publish_advice(self) -> None:
        source = self._estimates if self._estimates.count else self._motions
        advice = self._advice if source.fresh else Advice(Verdict.UNKNOWN)
        self._verdicts.publish(String(data=advice.verdict.value))
        if self._markers.due():
            self._markers.send(self._header, markers.landing(advice))

    def _publish(self, forecast: Forecast) -> None:
        times = self.stamp_ns(forecast.t) / 1e9 + _AHEAD_S
        table = np.column_stack([times, *forecast.at(forecast.t + _AHEAD_S)])
        self._forecasts.publish(wire.table_message(",".join(_COLUMNS), table))
