"""The `calibrator` node: `rig-calib solve` on live topics, with advice while the boat is out."""

import logging
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from std_srvs.srv import Trigger

from calibration_nodes.hand_eye.faults import findings
from calibration_nodes.hand_eye.live_settings import CalibratorSettings
from calibration_nodes.hand_eye.problem import Recording
from calibration_nodes.hand_eye.readings import reread_all
from calibration_nodes.hand_eye.rig import RigFit, calibrate_rig
from calibration_nodes.hand_eye.uncertainty import ANGLES
from calibration_nodes.nodes.motion_inputs import MotionInputs
from calibration_nodes.results.advice import never_observable, notices
from calibration_nodes.results.files import write_results
from calibration_nodes.results.table import table_text
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.trajectories.sources import summary
from ship_deck_estimation.nodes import process
from ship_deck_estimation.nodes.base import SettingsNode
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.transforms import TfOutput

_TICK_S = 0.2
# In a shorter recording, errors are large relative to the motion, so a fit cannot be judged.
_JUDGED_AFTER_S = 20.0
_log = logging.getLogger(__name__)


class Calibrator(SettingsNode[CalibratorSettings]):
    """Collects trajectories, and solves on `~/solve`, when the data ends, and at exit."""

    def __init__(self) -> None:
        super().__init__("calibrator", CalibratorSettings(), ("camera_odometry",))
        self._options = self.settings.options()
        self._readings = self.settings.readings()
        self._motion = MotionInputs(
            self, self.settings.reference, self.settings.sources(), self._start_afresh
        )
        self._tf = TfOutput(self)
        self._tf_names: dict[str, str] = {}
        self._state = Status(Level.WARN, "starting")
        self._worker = ThreadPoolExecutor(1)
        self._advice: Future[Status] | None = None
        self._advised_at = self._heard_at = 0.0
        self._heard_count = self._solved_count = 0
        self.create_service(Trigger, "~/solve", self._answer)
        self.every(_TICK_S, self._tick)

    def status(self) -> Status:
        """Which motion is still missing, or what was written."""
        return self._state

    def close(self) -> None:
        """Ctrl-C loses nothing: what is not yet solved is solved and written."""
        self._worker.shutdown()
        self._solve_if_new()

    def _tick(self) -> None:
        now = time.monotonic()
        if self._advice and self._advice.done():
            self._state, self._advice, self._advised_at = self._advice.result(), None, now
        if self._motion.count != self._heard_count:
            self._heard_count, self._heard_at = self._motion.count, now
        solved = 0 < self._solved_count == self._heard_count
        if self._heard_count and not solved and 0 < self.settings.idle_s < now - self._heard_at:
            self._solve()
            self.finished = self.settings.exit_when_done
        elif (
            not (solved or self._advice) and now - self._advised_at > self.settings.advice_period_s
        ):
            self._start_advice(now)

    def _start_advice(self, now: float) -> None:
        """The trial solve runs beside the callbacks, so that no message is lost to it."""
        try:
            self._advice = self._worker.submit(self._advise, *self._motion.recordings())
        except InputError as error:
            self._state = Status(Level.WARN, str(error))
            self._advised_at = now - self.settings.advice_period_s + 1.0

    def _advise(
        self, reference: Recording, sensors: list[Recording], problems: list[str]
    ) -> Status:
        spans_s = [each.times[-1] - each.times[0] for each in (reference, *sensors)]
        early = [f"Collecting: {min(spans_s):.0f} s so far."] * bool(min(spans_s) < _JUDGED_AFTER_S)
        try:
            rig = self._calibrate(reference, sensors, problems)
        except InputError as error:
            return Status(Level.WARN, " ".join(early or ["No calibration yet.", str(error)]))
        if early and rig.warnings:
            rig = replace(rig, warnings=(*early, *problems))
        if _is_complete(rig):
            enough = f"The motion is enough for {_precision(rig)}: call ~/solve, or sail on."
            return Status(Level.OK, " ".join([enough, *findings(rig.calibration)]))
        return Status(Level.WARN, " ".join(notices(rig)))

    def _calibrate(
        self, reference: Recording, sensors: list[Recording], problems: list[str]
    ) -> RigFit:
        heard = {each.name for each in (reference, *sensors)}
        readings = [(name, reading) for name, reading in self._readings if name in heard]
        reference, *sensors = reread_all([reference, *sensors], readings)
        names = {sensor.name for sensor in sensors}
        priors_m = {name: xyz for name, xyz in self._options.priors_m.items() if name in names}
        unused = [
            f"The prior of '{name}' matches no sensor."
            for name in self._options.priors_m.keys() - names
        ]
        rig = calibrate_rig(
            reference, sensors, replace(self._options, priors_m=priors_m), partial=True
        )
        return replace(rig, warnings=(*problems, *unused, *rig.warnings))

    def _answer(self, _: Any, response: Any) -> Any:
        response.success, response.message = self._solve()
        return response

    def _start_afresh(self) -> None:
        self._solve_if_new()
        _log.warning("Time went back, as when a bag loops: the recording starts afresh.")

    def _solve_if_new(self) -> None:
        if self._motion.count != self._solved_count:
            self._solve()

    def _solve(self) -> tuple[bool, str]:
        """Solve, write and publish. Returns whether that worked, and the table or the reason."""
        self._solved_count, self._advice = self._motion.count, None
        try:
            reference, sensors, problems = self._motion.recordings()
            for each in (reference, *sensors):
                self.get_logger().info(f"{each.name}: {summary(each)}")
            rig = self._calibrate(reference, sensors, problems)
            paths = write_results(
                Path(self.settings.out).absolute(), rig, report=self.settings.report
            )
        except InputError as error:
            self._state = Status(Level.ERROR, f"No calibration. {error}")
            self.get_logger().error(self._state.message)
            return False, str(error)
        if self.settings.publish_tf:
            self._publish(rig)
        level = Level.OK if _is_complete(rig) else Level.WARN
        self._state = Status(level, " ".join([f"Wrote {paths[0]}.", *notices(rig)]))
        text = f"{table_text(rig.calibration)}\n{self._state.message}"
        self.get_logger().info(f"\n{text}")
        return True, text

    def _publish(self, rig: RigFit) -> None:
        """A frame that already has a parent in TF is published as `FRAME_calibrated` instead."""
        edges = []
        for name, sensor in rig.calibration.sensors.items():
            if not ANGLES & set(sensor.undetermined):
                free_name = f"{name}_calibrated" if self._motion.has_parent(name) else name
                child = self._tf_names.setdefault(name, free_name)
                edges.append((rig.calibration.reference, child, sensor.pose))
        self._tf.send_static(edges)


def _precision(rig: RigFit) -> str:
    sensors = rig.calibration.sensors.values()
    offsets_cm = [100 * s for each in sensors for s in each.sigma_translation_m if math.isfinite(s)]
    angles_deg = [s for each in sensors for s in each.sigma_rotation_deg if math.isfinite(s)]
    parts = ((offsets_cm, " cm"), (angles_deg, "°"))
    return "sigmas of " + " and ".join(
        f"{max(sigmas):.2g}{unit}" for sigmas, unit in parts if sigmas
    )


def _is_complete(rig: RigFit) -> bool:
    """Whether more motion would show nothing new."""
    sensors = rig.calibration.sensors.items()
    missing = any(
        set(each.undetermined) - never_observable(rig.fits[name]) for name, each in sensors
    )
    return not (missing or rig.warnings)


def main() -> None:
    """The entry point."""
    process.run(Calibrator)
