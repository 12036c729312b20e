"""What the complementary filter needs outside a laboratory: the bow, a gate, and a sigma."""

import math

import numpy as np

from ship_deck_estimation.estimates import AttitudeEstimate, RotationMeasurement, State
from ship_deck_estimation.filters.bow import BowSearch
from ship_deck_estimation.filters.complementary import ComplementaryFilter, ComplementarySettings
from ship_deck_estimation.filters.gyro import Gyro
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS, nearest_turn, turns_towards
from ship_deck_estimation.samples import ImuSample

_STARTING_S = _COASTING_AFTER_S = 0.5
_STARTING_IMAGES = 3
# An image may arrive this late. Without images, the filter stays that far behind the gyros.
_LATEST_IMAGE_S, _COASTING_STEP_S = 0.75, 0.2
# An image beyond this many sigmas and this angle shows other lines, such as a load's.
_GATE_SIGMAS, _GATE_ANGLE = 4.0, math.radians(1.0)
# Each accepted image adds its interval to a reserve, up to this, and each rejected one subtracts
# it. The filter starts again when the reserve is empty.
_SUPPORT_S = 3.0
# With a larger sigma, the 90° ambiguity is open again.
_VAGUE_SIGMA = math.radians(15.0)
_AVERAGING_S, _LEAST_MEMORY_S = 0.5, 0.02
# Correlation time of the errors of images and gyros: one radian of a wave's phase.
_WAVE_S = 1.0
# The bow's search takes rates over this long, in which the motion outweighs the images' noise.
_BOW_STEP_S = 0.19
_STILL_RATE = math.radians(0.3)


class AttitudeFilter:
    """Rotation measurements and the gyros' samples go in; the attitude at any time comes out.

    The crane's samples are in the camera's axes and the deck's in the deck's, on one clock.
    """

    def __init__(self, settings: ComplementarySettings | None = None) -> None:
        self.settings = settings or ComplementarySettings()
        self.started = False
        """Whether the wait for the bow is over."""
        self._crane, self._deck = Gyro(), Gyro()
        self._filter: ComplementaryFilter | None = None
        self._last: RotationMeasurement | None = None
        self._frozen = self._bow_by_gyro = self._bow_by_user = False
        self._direction = self.settings.bow
        self._support_s = 0.0

    @property
    def t(self) -> float:
        """The time of the filter's state."""
        return self._filter.t if self._filter else -math.inf

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera."""
        self._crane.add(sample)
        self._coast(sample.t)

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel."""
        self._deck.add(sample)
        self._coast(sample.t)

    def add_sighting(self, seen: RotationMeasurement) -> None:
        """Apply an image's rotation at its own time, unless a later one came first."""
        if not (
            seen.t > self.t and math.isfinite(seen.R_camera_deck.sum() + seen.covariance.sum())
        ):
            return
        last, self._last, core = self._last, seen, self._filter
        if core is None or last is None:
            self._begin(seen, seen.R_camera_deck)
            return
        core.advance(seen.t)
        moving = math.hypot(*core.rate(seen.t, core.R)) > _STILL_RATE
        repeated = np.array_equal(seen.R_camera_deck, last.R_camera_deck)
        self._frozen = repeated and (self._frozen or moving)
        if self._frozen:
            return
        R_y, dt = nearest_turn(seen.R_camera_deck, core.R), min(seen.t - last.t, _AVERAGING_S)
        e_R, variance = core.error(R_y), self._covariance(core, seen.t).trace()
        gate = _GATE_ANGLE**2 + _GATE_SIGMAS**2 * (variance + seen.covariance.trace())
        fits = e_R @ e_R < gate and np.vdot(core.R, R_y) > 1
        self._support_s = min(self._support_s + (dt if fits else -dt), _SUPPORT_S)
        if self._support_s < 0 or variance > _VAGUE_SIGMA**2:
            self._begin(seen, R_y)
        elif fits:
            self._correct(core, seen, e_R, dt)
            self._find_bow(core, R_y)
            self._choose_gyros(core)

    def turn_bow(self) -> bool:
        """The user says that the bow is a quarter turn further to port. The gyro overrules that."""
        if self._filter is None or self._bow_by_gyro:
            return False
        self._turn(self._filter, 1)
        self._bow_by_user = True
        return True

    def estimate(self, t: float) -> AttitudeEstimate | None:
        """The attitude at a time near the newest sample's. Asking changes nothing."""
        core = self._filter
        if core is None:
            return None
        R, covariance = core.predict(t), self._covariance(core, t)
        if not self.started:
            state = State.STARTING
        elif covariance.trace() > math.radians(self.settings.lost_sigma_deg) ** 2:
            state = State.LOST
        else:
            state = State.TRACKING if t - core.corrected_t < _COASTING_AFTER_S else State.COASTING
        bow_known = self._bow_by_gyro or self._bow_by_user
        by_rate = covariance / self._memory_s(core) ** 2
        return AttitudeEstimate(t, R, covariance, core.rate(t, R), state, bow_known, by_rate)

    def problems(self) -> list[str]:
        """What is amiss as of the last image, each with its remedy."""
        core = self._filter
        if core is None:
            return []
        if self._frozen:
            return ["The camera repeats one picture while the deck moves: restart its driver."]
        if core.t - core.corrected_t > _COASTING_AFTER_S:
            return ["There is no deck in view."]
        if self.started and not self._bow_by_gyro and self._deck.covers(core.t, core.t):
            return [
                "The bow may be quarter turns off, and the deck's gyro is not used: "
                "it takes both gyros, rightly mounted, and some roll or pitch."
            ]
        return []

    def _begin(self, seen: RotationMeasurement, R: Array) -> None:
        self._filter = ComplementaryFilter(self.settings, seen.t, R)
        self._begun_t, self._support_s = seen.t, 0.0
        self._seen_covariance, self._excess = seen.covariance, 0.0
        self._search, self._searched = BowSearch(), (seen.t, R)
        self.started = self._bow_by_gyro = self._bow_by_user = False

    def _correct(
        self, core: ComplementaryFilter, seen: RotationMeasurement, e_R: Array, dt: float
    ) -> None:
        """Residuals beyond the images' own noise, as from lag, are added to the sigma."""
        share = -math.expm1(-dt / _AVERAGING_S)
        self._seen_covariance = (1 - share) * self._seen_covariance + share * seen.covariance
        if core.images > 2 and seen.t - core.corrected_t < _COASTING_AFTER_S:
            excess = (e_R @ e_R - seen.covariance.trace()) / self._growth(core, seen.t)
            self._excess += share * (excess - self._excess)
        core.correct(e_R)

    def _find_bow(self, core: ComplementaryFilter, R_y: Array) -> None:
        t, (start, R_start) = core.t, self._searched
        if not self._bow_by_gyro and t > start + _BOW_STEP_S:
            self._searched, h = (t, R_y), t - start
            if self._crane.covers(start, t) and self._deck.covers(start, t):
                seen = so3.log(R_start.T @ so3.exp(self._crane.increment(start, t)) @ R_y)
                self._search.add(seen / h, self._deck.increment(start, t) / h)
            if (turns := self._search.quarter_turns()) is not None:
                self._turn(core, turns)
                self._bow_by_gyro = True
        if self._direction and not self._bow_by_gyro and t > self._begun_t + _STARTING_S / 2:
            self._turn(core, turns_towards(core.R, self._direction))
            self._direction, self._bow_by_user = "", True

    def _choose_gyros(self, core: ComplementaryFilter) -> None:
        """The deck's gyro is used only once the bow is known. Before, its axes may be 90° off."""
        t = core.t
        hears_crane, hears_deck = self._crane.covers(t, t), self._deck.covers(t, t)
        crane = self._crane if hears_crane else None
        deck = self._deck if hears_deck and self._bow_by_gyro else None
        if (crane, deck) != (core.crane, core.deck):
            self._filter = ComplementaryFilter(self.settings, t, core.R, crane, deck)
        elif core.images > _STARTING_IMAGES and t > self._begun_t + _STARTING_S:
            settled = self._bow_by_gyro or self._bow_by_user or self._search.still
            waits = hears_crane and hears_deck and not settled
            self.started |= not waits or t > self._begun_t + self.settings.bow_wait_s

    def _turn(self, core: ComplementaryFilter, turns: int) -> None:
        Q = QUARTER_TURNS[turns]
        core.R, core.deck_bias = core.R @ Q, core.deck_bias @ Q
        self._search, self._searched = BowSearch(), (core.t, core.R)

    def _coast(self, t: float) -> None:
        if self._filter and self._filter.t + _LATEST_IMAGE_S + _COASTING_STEP_S < t < math.inf:
            self._filter.advance(t - _LATEST_IMAGE_S)

    def _memory_s(self, core: ComplementaryFilter) -> float:
        """The error of the rate is that of the attitude, divided by this."""
        settled_s = min(core.bias_time_constant_s, _WAVE_S)
        return min(settled_s, _LEAST_MEMORY_S + (core.corrected_t - core.begun_t) / 2)

    def _growth(self, core: ComplementaryFilter, t: float) -> float:
        """By how much that error has multiplied the variance since the last image."""
        return 1 + (max(t - core.corrected_t, 0.0) / self._memory_s(core)) ** 2

    def _covariance(self, core: ComplementaryFilter, t: float) -> Array:
        """(3, 3): as of the last image, and growing since with the bias and any unmeasured rate."""
        settings, start = self.settings, core.corrected_t
        age = max(t - start, 0.0)
        gyros = core.crane, core.deck
        unheard_s = max(gyro.unheard_s(start, t) if gyro else age for gyro in gyros)
        variance_deg2 = (
            2 * settings.gyro_noise_deg_s**2 * age
            + (settings.sea_acceleration_deg_s2 * unheard_s**2 / 2) ** 2
            + settings.calibration_sigma_deg**2 / 3
        )
        # Successive images have correlated errors, so the covariance is that of a single image.
        last = self._seen_covariance + max(self._excess, 0.0) / 3 * np.eye(3)
        return self._growth(core, t) * last + math.radians(1) ** 2 * variance_deg2 * np.eye(3)
