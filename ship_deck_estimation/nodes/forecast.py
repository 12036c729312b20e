"""The node `forecast`: the deck's motion in; its next seconds and the landing advice out."""

from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Header, MultiArrayDimension, String

from ship_deck_estimation.forecast.forecaster import MAX_HORIZON_S, Forecast, Forecaster
from ship_deck_estimation.forecast.landing import advise
from ship_deck_estimation.nodes import markers, wire
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.frames import Frames
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import QUEUE, StageNode

_AHEAD_S = np.arange(0.0, MAX_HORIZON_S + 0.1, 0.5)
_COLUMNS = ["t", *wire.MOTION_NAMES, *(f"sigma_{name}" for name in wire.MOTION_NAMES)]
_SILENT_ADVICE_PERIOD_S = 0.2


class ForecastNode(StageNode):
    """Wraps `Forecaster`."""

    def __init__(self, links: Links | None = None) -> None:
        super().__init__("forecast", links)
        self._header = Header(frame_id=Frames(self.settings.node.frame).view)
        self._forecasts = self.create_publisher(Float64MultiArray, "forecast", QUEUE)
        self._verdicts = self.create_publisher(String, "landing", QUEUE)
        self._markers = markers.MarkerOutput(self)
        self._motions = self.listen_to_stage(JointState, "motion", self._on_motion, "deck_plane")
        self.every(_SILENT_ADVICE_PERIOD_S, self._advise_without_forecast)

    def restart(self) -> None:
        self._forecaster = Forecaster(self.settings.forecast)
        self._forecast: Forecast | None = None

    def status(self) -> Status:
        if self._forecast is None:
            return Status(Level.WARN, "no forecast: it takes half a minute of unbroken tracking")
        return Status(message="forecasting")

    def _on_motion(self, message: Any) -> None:
        t = self.admit_beat(self._motions, message)
        if t is None:
            return
        forecast = self._forecaster.update(wire.read_motion(message, t)[0])
        if forecast is not self._forecast:
            self._forecast = forecast
            self._advise()
            if forecast:
                self._publish(forecast)

    def _advise_without_forecast(self) -> None:
        if self._forecast is None or not self._motions.fresh:
            self._forecast = None
            self._advise()

    def _advise(self) -> None:
        advice = advise(self._forecast, self.settings.landing)
        self._verdicts.publish(String(data=advice.verdict.value))
        if self._markers.due():
            self._markers.send(self._header, markers.landing(advice))

    def _publish(self, forecast: Forecast) -> None:
        times = self.stamp_ns(forecast.t) / 1e9 + _AHEAD_S
        table = np.column_stack([times, *forecast.at(forecast.t + _AHEAD_S)])
        message = Float64MultiArray(data=table.ravel().tolist())
        message.layout.dim = [
            MultiArrayDimension(label="time", size=len(table), stride=table.size),
            MultiArrayDimension(label=",".join(_COLUMNS), size=len(_COLUMNS), stride=len(_COLUMNS)),
        ]
        self._forecasts.publish(message)


def main() -> None:
    """The executable."""
    run(ForecastNode)


if __name__ == "__main__":
    main()
