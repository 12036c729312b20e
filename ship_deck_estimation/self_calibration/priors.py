"""The installation's priors, how they open again after a knock, and what lies far outside them."""

import math

import numpy as np

from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.quantities import (
    QUANTITIES,
    Installation,
    Learnt,
    describe,
)
from ship_deck_estimation.self_calibration.settings import SelfCalibrationSettings

# Heat and creep move each quantity by its prior's sigma in about this long.
_WANDER_S = 1e6
# A filter's linearisation leaves errors that its covariance does not know: this share of the
# prior's sigma, and this factor on the rest.
_LEAST_SHARE, _SIGMA_FACTOR = 0.035, 1.4
# A distance from the prior is named beyond the first, and the change after a knock the second.
_NOTABLE_SIGMAS, _MOVED_SIGMAS = 4.0, 2.5
_KNOCK_WARNING_S = 60.0
_RETRY_SIGMAS, _RETRIES, _RETRY_BIAS = 3.0, 3, math.radians(1.0)
# Mounts are compared with what they were up to this long ago, beyond this share of their priors.
_WATCHED_S, _LEAST_KNOCK = 12.0, 0.04
_TURNS = {
    "lidar": "lidar_direction",
    "crane_imu": "crane_imu_rotation",
    "deck_imu": "deck_imu_rotation",
}
# At first it only shows that one IMU has turned against the other.
_TOGETHER = ("lidar",), ("crane_imu", "deck_imu")


class Priors:
    """`means` and `sigmas` (CORE,) to start from, the `open` sigmas of a mere tape measure, and
    the variance that each state gains in a second (`walks`)."""

    def __init__(self, settings: SelfCalibrationSettings, mounts: Mounts) -> None:
        self._settings = settings
        self.means, self.sigmas, self.open = np.zeros((3, state.CORE))
        self.names = [
            name
            for name, quantity in QUANTITIES.items()
            if quantity.sensor == "camera" or getattr(mounts, quantity.sensor)
        ]
        if not mounts.crane_imu:
            self.names.remove("camera_time_offset")  # Time is then the camera's.
        for name in self.names:
            quantity = QUANTITIES[name]
            self.open[quantity.states] = self.sigmas[quantity.states] = quantity.prior_sigma(
                settings
            )
            if known := mounts.learnt.get(name):
                self.means[quantity.states] = known.value
                self.sigmas[quantity.states] = np.minimum(known.sigma, self.open[quantity.states])
        self.walks: Array = self.open**2 / _WANDER_S

    def reset(self, belief: Belief, sensor: str) -> None:
        """Forget what was learnt of a sensor."""
        for name in self.names:
            states = QUANTITIES[name].states
            if QUANTITIES[name].sensor == sensor:
                belief.forget(states, self.sigmas[states], self.means[states])
        belief.baseline = -math.inf, *belief.baseline[1:]

    def reopen(self, belief: Belief, sensor: str, before: Learnt | None = None) -> None:
        """A sensor may have been knocked: widen its rotation to the prior, and note what it was."""
        name = _TURNS[sensor]
        if name in self.names and self._settings.enabled:
            t, earlier = belief.knocks.get(name, (-math.inf, None))
            before = earlier if belief.t < t + _WATCHED_S else before
            knock = belief.t, before or self._learnt(belief, name)
            belief.knocks = {**belief.knocks, name: knock}
            belief.baseline = -math.inf, *belief.baseline[1:]
            belief.widen(QUANTITIES[name].states, self.open[QUANTITIES[name].states] ** 2)

    def watch(self, belief: Belief) -> None:
        """Reopen a mount whose estimate runs away, as after a knock too gentle to jump.

        A constant's estimate moves, in variance, by just as much as its own variance falls.
        """
        x, variances = belief.x[: state.CORE], belief.P.diagonal()[: state.CORE]
        t, old_x, old_variances = belief.baseline
        if t > belief.begun_t + _WATCHED_S / 2:
            chance = np.maximum(old_variances - variances, 0.0) + (_LEAST_KNOCK * self.open) ** 2
            running = (x - old_x) ** 2 > _NOTABLE_SIGMAS**2 * chance
            for sensors in _TOGETHER if running.any() else ():
                spans = {sensor: QUANTITIES[_TURNS[sensor]].states for sensor in sensors}
                if any(running[states].any() for states in spans.values()):
                    for sensor, states in spans.items():
                        before = Learnt(old_x[states], np.sqrt(old_variances[states]))
                        self.reopen(belief, sensor, before)
        if belief.t > belief.baseline[0] + _WATCHED_S:
            belief.baseline = belief.t, x.copy(), variances.copy()

    def retry_clock(self, belief: Belief) -> None:
        """A vibration fits the gyro again a period later. So a far offset must recur to count."""
        clock = QUANTITIES["camera_time_offset"].states
        far = np.abs(belief.x[clock] - self.means[clock]) > _RETRY_SIGMAS * self.open[clock] + 1e-9
        if far.any() and belief.clock_retries < _RETRIES:
            belief.clock_retries += 1
            self.reset(belief, "camera")
            belief.widen(state.part(state.GYRO_BIAS, state.CRANE), _RETRY_BIAS**2)

    def installation(self, belief: Belief) -> Installation:
        """All that is being learnt."""
        return {name: self._learnt(belief, name) for name in self.names if self._is_free(name)}

    def problems(self, belief: Belief) -> list[str]:
        """Knocks, and values that no tape measure explains."""
        problems = []
        for name, (t, before) in belief.knocks.items():
            now = self._learnt(belief, name)
            change = now.value - before.value
            moved = np.abs(change) > _MOVED_SIGMAS * np.hypot(now.sigma, before.sigma)
            if moved.any() and belief.t < t + _KNOCK_WARNING_S:
                problems.append(
                    f"{QUANTITIES[name].label} has changed by "
                    f"{math.degrees(np.linalg.norm(change)):.1f}° in service, and is learnt again: "
                    "check that the sensor is tight."
                )
        far = self._far(belief)
        for name in self.names if far.any() else ():
            if far[QUANTITIES[name].states].any():
                problems.append(
                    f"{QUANTITIES[name].label} is off by "
                    f"{describe(name, self._learnt(belief, name))}, far outside its prior: "
                    f"mend it, or raise self_calibration.{QUANTITIES[name].prior}."
                )
        if self.contradicted(belief, "lidar"):
            problems.append(
                "The distance is withheld while the lidar lies outside its priors: "
                "check its mount, and its and the camera's stamps."
            )
        return problems

    def contradicted(self, belief: Belief, sensor: str) -> bool:
        """Whether a sensor lies so far outside its priors that the linearisation is void."""
        far = self._far(belief)
        return bool(far.any()) and any(
            each.sensor == sensor and far[each.states].any() for each in QUANTITIES.values()
        )

    def _far(self, belief: Belief) -> Mask:
        far = np.abs(belief.x[: state.CORE] - self.means) > _NOTABLE_SIGMAS * self.open
        return far & (self.open > 0)

    def _is_free(self, name: str) -> bool:
        return bool(self.open[QUANTITIES[name].start])

    def _learnt(self, belief: Belief, name: str) -> Learnt:
        states = QUANTITIES[name].states
        sigma, prior = np.sqrt(belief.P.diagonal()[states]), self.open[states]
        widened = np.hypot(_SIGMA_FACTOR * sigma, _LEAST_SHARE * prior)
        # No wider than it began, or each start from a saved file would widen it again.
        sigma = np.minimum(widened, np.maximum(sigma, self.sigmas[states]))
        return Learnt(belief.x[states].copy(), sigma)
