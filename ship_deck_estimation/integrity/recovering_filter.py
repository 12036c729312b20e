"""The deck filter's response to faults: detect one, isolate it, and recover or start over."""

import math
from dataclasses import replace

import numpy as np

from ship_deck_estimation.estimation.history import LATE_S
from ship_deck_estimation.fusion import layout
from ship_deck_estimation.fusion.deck_filter import DeckFilter
from ship_deck_estimation.fusion.imu_signal import GYRO
from ship_deck_estimation.fusion.map_start import end_map
from ship_deck_estimation.fusion.measurements.beam import reset_scale
from ship_deck_estimation.fusion.measurements.patches import MAX_IMU_INFLATION, MAX_PATCH_INFLATION
from ship_deck_estimation.fusion.state import FilterState, Inflation
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.integrity import messages
from ship_deck_estimation.integrity.faults import FAULTS, SHIFT, WATCHED, ZERO, FaultMode, Remedy
from ship_deck_estimation.integrity.isolation import (
    Alarm,
    FilterTimeline,
    isolate,
    likely,
    try_faults,
    try_readmitting_lidar,
)
from ship_deck_estimation.integrity.monitor import Margin, Monitor, Suspect
from ship_deck_estimation.integrity.sensor_checks import LidarCheck
from ship_deck_estimation.integrity.verification import Verification
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.quantities import Installation
from ship_deck_estimation.tracker_settings import TrackerSettings

STEP_PAUSE_S = 15.0
"""For this long after a step is learnt, other kinds of step are refused, and tilt is withheld."""

# It takes this much data after an alarm to tell the suspects apart.
_ISOLATION_S = 2.0
# An excluded lidar comes back when it has fitted for this long.
_REFIT_S = 2.0
# The beam counts as in use at a fault's onset if it fitted this recently.
_FITTED_S = 0.5
# How long a learnt step is reported, and tried again at an alarm.
_REPORTED_S = 60.0
_OF_LIDAR = [fault for fault in FAULTS if fault.sensor == "lidar"]


class RecoveringFilter(DeckFilter):
    """Runs the monitor after each epoch. After an alarm, it replays the past without the fault."""

    def __init__(self, mounts: Mounts, settings: TrackerSettings | None = None) -> None:
        super().__init__(mounts, settings)
        self._lidar_check = LidarCheck()
        self._margins = Margin(), Margin(), Margin()
        self._alarm: Alarm | None = None
        self._verification = Verification(self.settings.attitude.bow_wait_s)
        self._disagreement: list[FaultMode] | None = None
        self._assumed: list[FaultMode] = []
        self._blamed: list[FaultMode] = []
        self._extra_fault_sigmas = np.zeros(layout.CORE)
        self._assumed_t = self._lidar_rejected_t = self._unexplained_t = -math.inf
        self._lidar_fault: str | None = None
        self._calibration: Installation | None = None
        self._dropped_calibration = self._is_confirmed = False

    def calibration(self) -> Installation | None:
        """The installation as of the last healthy tracking; None if there has been none."""
        return self._calibration

    @property
    def _is_verified(self) -> bool:
        return self._verification.map_is_verified(self._state)

    @property
    def _earlier_faults(self) -> list[FaultMode]:
        """The steps that were learnt lately."""
        return self._assumed if self.t < self._assumed_t + _REPORTED_S else []

    @property
    def _lately_unexplained(self) -> bool:
        """Whether the images and the IMUs have lately disagreed, for no known reason."""
        return self.t < self._unexplained_t + STEP_PAUSE_S

    @property
    def _has_vessel_gyro(self) -> bool:
        return self._steps.signals[GYRO + layout.VESSEL].newest_t > self.t - LATE_S

    def _watch(self, state: FilterState) -> None:
        state.watch(state.t, WATCHED)

    def _ray_for_new_spot(self) -> Array | None:
        verified = self._is_verified and self._verification.scale_is_verified(self._state)
        return super()._ray_for_new_spot() if verified and not self._state.lidar_excluded else None

    def _after_epoch(self, dt: float, has_image: bool) -> None:
        if self._lidar_fault and not self._state.lidar_excluded:
            self._change(_exclude_lidar)  # The exclusion must survive a restart.
        if self._alarm is None:
            self._monitor()
        if self._alarm is None:
            before = self._state
            super()._after_epoch(dt, has_image)
            if self._state is not before:
                self._monitor()
        if self._alarm and self.t > self._alarm.t + _ISOLATION_S:
            later = Monitor(self._state).suspects()
            found = isolate(self._timeline, self._alarm, later, self._earlier_faults)
            # A new kind of step soon after another is refused: the fault is not in the table.
            recent = self._assumed if self.t < self._assumed_t + STEP_PAUSE_S else []
            # So is any step on a map that is neither verified nor aligned with the vessel's gyro.
            is_restricted = recent or not (self._is_verified or self._state.deck.aligned)
            if found and (not is_restricted or {*found[1]} <= {*recent, *_OF_LIDAR}):
                self._adopt(*found, [self._alarm.suspects, later])
            else:
                self._start_over(self._alarm)

    def _monitor(self) -> None:
        state = self._state
        if not state.is_mapped:
            return
        monitor = Monitor(state)
        self._margins = monitor.margins(
            np.maximum(self._steps.priors.unverified, self._extra_fault_sigmas)
        )
        capped = state.inflation.patches >= MAX_PATCH_INFLATION
        capped |= max(state.inflation.imus) >= MAX_IMU_INFLATION
        if self._lens_has_moved(state):
            self._verification.revoke_map()
        elif monitor.test_ratio > 1 or capped:
            self._raise_alarm(monitor)
        elif self._verification.scale_is_false(state, bool(self._lidar_check.fault)):
            # A false scale has also misled the IMUs' states, so replay the map without the lidar.
            self._change(_exclude_lidar, max(self._begun_stamp, self._timeline.start_t) + 1e-3)
            self._change(_restart_lidar)
        else:
            self._verify(state, monitor)
            self._readmit_lidar(state)

    def _verify(self, state: FilterState, monitor: Monitor) -> None:
        heading = self._heading if self._has_vessel_gyro else None
        is_suspect = self._disagreement is not None or bool(state.camera and state.camera.guessed)
        # A disagreement with the ranges lasts until they fit, or `messages.of_beam` reports them.
        of_ranges = self._disagreement and self._disagreement[0].sensor == "lidar"
        is_new = state.t < state.begun_t + messages.NO_SURFACE_DELAY_S
        unfitted = is_new and state.beam.fitted_t == -math.inf
        if self._verification.test_map(state, heading, is_suspect) and not (of_ranges and unfitted):
            self._disagreement = None
        self._verification.test_scale(state, monitor)
        if self._is_verified and state.seen_t == state.t and monitor.test_ratio < 0.5:
            self._calibration = self.installation()

    def _readmit_lidar(self, state: FilterState) -> None:
        if state.beam.fitted_t < state.t:
            self._lidar_rejected_t = state.t
        if state.lidar_excluded and state.t > self._lidar_rejected_t + _REFIT_S:
            self._lidar_rejected_t = state.t
            if replayed := try_readmitting_lidar(self._timeline, self._stamp - _REFIT_S):
                self._timeline, self._state = replayed, replayed.at(math.inf)
                self._lidar_fault = None

    def _raise_alarm(self, monitor: Monitor) -> None:
        state, suspects = self._state, monitor.suspects()
        if not self._verification.scale_is_verified(state):  # The lidar was never verified.
            suspects = [
                each._replace(onset=state.begun_t) if each.fault in _OF_LIDAR else each
                for each in suspects
            ]
        beam_fitted = state.beam.fitted_t > suspects[0].onset - _FITTED_S
        self._alarm = alarm = Alarm(state.t, suspects, beam_fitted, state.begun_t)
        is_unreliable = self._timeline.at(suspects[0].onset - self.camera_offset_s).is_cluttered
        is_unreliable |= self._lately_unexplained and not alarm.from_map_start
        if not self._is_verified and self.mounts.learnt and self._calibration is None:
            self.mounts, self._dropped_calibration = replace(self.mounts, learnt={}), True
            self._alarm = None
            self._begin_from_priors(state.t)
        elif not self._is_verified and (
            self._heading.contradicts or suspects[0].fault not in (self._disagreement or ())
        ):
            self._start_over(alarm)  # The start itself may have been wrong. A fault will recur.
        elif self._is_verified and is_unreliable and suspects[0].fault.sensor != "lidar":
            self._start_over(alarm)  # This map would give a wrong step. A real fault will recur.
        else:
            faults = [each.fault for each in likely(suspects)]
            is_unambiguous = alarm.from_map_start and len(faults) == 1
            is_unambiguous |= all(fault.sensor == "lidar" for fault in faults)
            if is_unambiguous and (
                replayed := try_faults(self._timeline, alarm, [suspects[0].fault])
            ):
                self._adopt(replayed, faults, [suspects])

    def _adopt(
        self, replayed: FilterTimeline, faults: list[FaultMode], rankings: list[list[Suspect]]
    ) -> None:
        self._timeline, self._state, self._alarm = replayed, replayed.at(math.inf), None
        self._lidar_rejected_t = self.t
        if of_lidar := [fault for fault in faults if fault.remedy is Remedy.EXCLUDE]:
            fault = ZERO if len(of_lidar) > 1 else of_lidar[0]
            self._lidar_fault = (
                messages.LIDAR_IN_DOUBT if self._lately_unexplained else fault.message
            )
        if learnt := [fault for fault in faults if fault.remedy is Remedy.LEARN]:
            self._assumed, self._assumed_t = learnt, self.t
            # For the message, also blame the other faults that were not ruled out.
            candidates = (
                [*learnt, *(each.fault for each in likely(ranked))] for ranked in rankings
            )
            self._blamed = min(candidates, key=lambda each: len({fault.sensor for fault in each}))
        self._monitor()

    def _start_over(self, alarm: Alarm) -> None:
        """Restart with the calibration from before the fault, or from before an unverified map."""
        onset = alarm.onset if self._is_verified else self._state.begun_t
        state = self._timeline.at(onset - self.camera_offset_s - 1e-3).copy()
        end_map(state)
        state.t, state.levelled_t = self.t, (math.inf, math.inf)
        state.lidar_excluded, state.inflation = self._state.lidar_excluded, Inflation()
        state.relearning = None
        biases = slice(layout.GYRO_BIAS, layout.MOUNT)  # They may have changed meanwhile.
        state.forget(biases, self._steps.priors.sigmas[biases])
        for fault in self._earlier_faults:  # What has stepped once may have stepped back.
            state.widen(fault.states, fault.largest**2)
        # A shifted principal point tilts a new map without an alarm: widen the protection levels.
        self._extra_fault_sigmas[SHIFT.states] = SHIFT.largest
        # One alarm in a new map may come from a poor start. A fault will raise another.
        self._is_confirmed = self._is_verified or self._disagreement is not None
        self._disagreement = [each.fault for each in likely(alarm.suspects)]
        if self._disagreement[0].sensor != "lidar":
            self._unexplained_t = self.t
        self._alarm = None
        self._begin(state)


def _exclude_lidar(state: FilterState) -> None:
    state.lidar_excluded = True


def _restart_lidar(state: FilterState) -> None:
    reset_scale(state)
    state.lidar_excluded = False
