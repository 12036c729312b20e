"""The deck filter: one error-state EKF over the pose, the installation and a map of the vessel.

Every sigma thus includes the other states' uncertainty. The state is updated at each image, or
every 0.1 s without images. Estimates are predicted from there. `layout` defines the terms.
"""

import math
from collections import deque

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimates import AttitudeEstimate, FilterEstimate, Tilt
from ship_deck_estimation.estimation.history import LATE_S, count_until
from ship_deck_estimation.fusion import layout, start
from ship_deck_estimation.fusion.epochs import EPOCH_S, EpochFilter
from ship_deck_estimation.fusion.facets import facet_at
from ship_deck_estimation.fusion.heading import Heading, HeadingFit, align, bow_in_map
from ship_deck_estimation.fusion.imu_signal import GYRO
from ship_deck_estimation.fusion.installation import Priors
from ship_deck_estimation.fusion.map_start import begin_map, end_map
from ship_deck_estimation.fusion.measurements.beam import (
    NO_RETURN,
    beam_direction,
    rests_on_spots_surface,
)
from ship_deck_estimation.fusion.measurements.gravity import tilt_of
from ship_deck_estimation.fusion.outputs import IMAGE_TIMEOUT_S, RANGE_TIMEOUT_S, estimates_of
from ship_deck_estimation.fusion.projection import rays_through
from ship_deck_estimation.fusion.spot import SpotKeeper
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.fusion.steps import REPLAY_S
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.quantities import Installation
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.features import Features

REALIGNING_S = REPLAY_S - 1.0
"""A map up to this old is replayed with the vessel's IMU, once that IMU's heading is known."""

_START_RETRY_S = 0.3
# Lines alone start a map when parallax has failed for this long.
_PARALLAX_WAIT_S = 1.5
# A new map keeps the operator's bow after a gap shorter than this, if there are lines.
_BOW_MEMORY_S = 6.0
# A guessed lens restarts the map when its (relative focal length, k1) move by more than this.
_LENS, _MAX_LENS_CHANGE = slice(layout.FOCAL, layout.CENTRE), np.array([0.01, 0.02])
_INSTALLATION = np.r_[layout.VESSEL_OFFSET, layout.MOUNT : layout.SCALE]
_INSTALLATION_BLOCK = np.ix_(_INSTALLATION, _INSTALLATION)
_TIMING_STATES = np.array([layout.LIDAR_OFFSET, layout.CAMERA_OFFSET, layout.READOUT])
_IMAGE_DIRECTIONS = {"up": (0, -1, 0), "right": (1, 0, 0), "down": (0, 1, 0), "left": (-1, 0, 0)}


class DeckFilter(EpochFilter):
    """Takes samples and features in any order, each in its sensor's axes and on its clock.

    It detects no faults. `integrity.MonitoredFilter` adds that.
    """

    def __init__(self, mounts: Mounts, settings: TrackerSettings | None = None) -> None:
        self._images: deque[Features] = deque()
        super().__init__(mounts, settings)
        self._camera: Camera | None = None
        self._spots = SpotKeeper()
        self._heading, self._heading_fit = Heading(), self._new_heading_fit()
        self._tried_t = self._begun_stamp = -math.inf
        self._waiting_s, self._map_age_s = 0.0, math.inf
        self._start_calibration: tuple[Array, Array] = np.zeros(layout.CORE), np.zeros(0)
        self._why_no_deck = start.NO_DECK
        # The bow's last direction in the camera frame, its time, and whether it was known.
        direction = self.settings.attitude.bow
        self._bow = np.array(_IMAGE_DIRECTIONS[direction or "up"], float), math.inf, bool(direction)

    @property
    def beam(self) -> Array | None:
        """(3,): the lidar's direction in the camera frame, as learnt."""
        lidar = self.mounts.lidar
        return beam_direction(lidar.pose, self._state.x) if lidar else None

    @property
    def watched(self) -> Array:
        """(K, 3): the rays around which the vision stage should keep patches."""
        return np.reshape([ray for ray in (self.beam, self._spots.ray) if ray is not None], (-1, 3))

    def add_features(self, features: Features) -> None:
        """Update the filter with an image's features, at the image's time even if it came late."""
        t, images = features.t, self._images
        if not t > max(self._image_t, self.t - self.camera_offset_s - LATE_S / 2):
            return
        if features.camera != self._camera:
            self._take_lens(features)
        if not len(features.lines) and self.pass_over_image(t):
            return
        self._image_t = t
        images.append(features)
        while images[0].t < t - start.WINDOW_S:
            images.popleft()
        self._apply(t, features)

    def choose_spot(self, t: float, ray: Array) -> None:
        """Put the landing spot on whatever a ray (3,) of the camera frame met at a time."""
        self._spots.choose(t - self.camera_offset_s, ray)

    def ray_through(self, pixel: Array, camera: Camera) -> Array:
        """(3,): a pixel's ray through the lens as learnt."""
        return rays_through(self._state, camera, pixel.reshape(1, 2))[0]

    def turn_bow(self) -> bool:
        """Turn the bow 90° to port. False if there is no map, or the vessel's IMU gives the bow."""

        def turn(state: FilterState) -> None:
            state.D, state.deck = state.D @ QUARTER_TURNS[1], state.deck._replace(bow_given=True)

        if accepted := self._state.is_mapped and not self._state.deck.aligned:
            self._change(turn)
        return accepted

    def estimate(self, t: float) -> FilterEstimate:
        """The estimate for a time near the newest sample. The filter's state is not changed."""
        if not self.t - 2 * LATE_S < t < math.inf or self.t == -math.inf:
            return FilterEstimate()
        before = self._state if t >= self.t else self._timeline.at(t - self.camera_offset_s)
        state, missed = self._steps.predict(before, t)
        clearance_m = self._beam_drop_m(t, self._up(state))
        if not state.is_mapped:
            return FilterEstimate(tilt=self._tilt(t, state, None), clearance_m=clearance_m)
        is_read = t - state.beam.fitted_t < RANGE_TIMEOUT_S
        blocked = missed or (is_read and not rests_on_spots_surface(state))
        attitude, distance, spot = estimates_of(state, t, blocked, self.settings)
        if self._spots.is_pending(state):
            distance = spot = None
        return FilterEstimate(attitude, distance, self._tilt(t, state, attitude), spot, clearance_m)

    def installation(self) -> Installation:
        """The corrections to the given mounts, clocks and lens, as learnt so far."""
        return self._steps.priors.installation(self._state)

    def _begin(self, state: FilterState) -> None:
        super()._begin(state)
        self._images.clear()

    def _take_lens(self, features: Features) -> None:
        """Take a new camera model. What was learnt with another lens is discarded."""
        changed, self._camera = self._camera is not None, features.camera
        if self.settings.plane.spot_px and not changed:
            pixel = np.array([self.settings.plane.spot_px])
            self._spots.choose(features.t, features.camera.rays(pixel)[0])
        if changed or features.camera.guessed or self.t == -math.inf:
            self._begin_from_priors(features.t - EPOCH_S)

    def _begin_from_priors(self, t: float) -> None:
        self._steps.priors = Priors(self.settings, self.mounts, self._camera)
        self._map_age_s = math.inf
        self._begin(self._steps.begin(t))

    def _after_epoch(self, dt: float, has_image: bool) -> None:
        self._waiting_s = self._needs_start(self._state) * (self._waiting_s + dt)
        if not (has_image and self._images):
            return
        state = self._state
        if state.deck.rejected and not self._spots.is_chosen:
            self._spots.forget()
        if self._needs_start(state) and self._stamp >= self._tried_t + _START_RETRY_S:
            self._tried_t = self._stamp
            self._try_start()
        elif state.seen_t == state.t and not state.deck.aligned:
            self._heading_fit.add(state)
        if self._state.is_mapped and not self._state.deck.aligned:
            self._try_to_align()
        if change := self._spots.update(self._state, self._images, self._ray_for_new_spot()):
            self._change(change)
        if (state := self._state).seen_t == state.t:
            self._bow = state.D[:, 0] @ state.R, state.t, state.deck.bow_known
            self._map_age_s = state.t - state.begun_t

    def _needs_start(self, state: FilterState) -> bool:
        unfit = (state.deck.rejected and not self._spots.is_chosen) or self._lens_has_moved(state)
        return unfit or not state.deck.from_parallax or state.t > state.seen_t + IMAGE_TIMEOUT_S

    def _lens_has_moved(self, state: FilterState) -> bool:
        """Whether a guessed lens is now far from the one that the map was linearised at."""
        moved = np.abs(state.x[_LENS] - self._start_calibration[0][_LENS]) > _MAX_LENS_CHANGE
        return bool(self._camera and self._camera.guessed and state.is_mapped and moved.any())

    def _try_start(self) -> None:
        state, images = self._state, start.overlapping_images(self._images)
        if not images:
            self._why_no_deck = start.NO_DECK
            return
        first = images[0]
        t = first.t + self.camera_offset_s
        up = self._rough_up(images)
        has_scale_sensor = self.mounts.lidar or (self.mounts.crane_imu and self.mounts.deck_imu)
        found = start.find_by_parallax(
            images,
            lambda image, rows: rays_through(state, image.camera, image.pixels[rows]),
            up,
            (lambda normal: self._beam_drop_m(t, normal, _PARALLAX_WAIT_S))
            if has_scale_sensor
            else None,
            self._spots.is_chosen,
        )
        if isinstance(found, str):
            self._why_no_deck, seen = found, state.t < state.seen_t + IMAGE_TIMEOUT_S
            waited = images[-1].t > first.t + _PARALLAX_WAIT_S or not has_scale_sensor
            by_lines = start.find_by_lines(images) if waited and not seen else None
            if by_lines is None or found != start.NO_PARALLAX:
                return
            found = by_lines
        self._start(found)

    def _start(self, found: start.Start) -> None:
        stamp = found.features.t
        t, (bow, bow_t, bow_given) = stamp + self.camera_offset_s, self._bow
        height_m = self._beam_drop_m(t, found.normal, _PARALLAX_WAIT_S)
        height_m = math.nan if self._state.lidar_excluded else height_m
        excluded, first = self._state.lidar_excluded, bow_t == math.inf
        if self._state.seen_t > t:  # The previous map was valid then: keep its bow direction.
            earlier = self._timeline.at(stamp)
            bow = earlier.D[:, 0] @ earlier.R if earlier.is_mapped else bow

        # Undo the last map's calibration if its surface or lens was wrong, or it soon failed.
        relinearised, (x, P) = self._lens_has_moved(self._state), self._start_calibration
        undo_calibration = relinearised or self._state.deck.rejected or self._map_age_s < REPLAY_S
        if relinearised:
            x = x.copy()
            x[_LENS] = self._state.x[_LENS]

        def begin(state: FilterState) -> None:
            if undo_calibration:
                state.forget(_INSTALLATION, 0.0, x[_INSTALLATION])
                state.P[_INSTALLATION_BLOCK] = P
            end_map(state)
            self._watch(state)  # Before the first image, which a constant fault also affects.
            begin_map(state, found, bow, height_m)
            has_lines = found.features.rotation is not None or any(e.rotation for e in self._images)
            kept = first or (t < bow_t + _BOW_MEMORY_S and has_lines) or t < bow_t
            state.deck = state.deck._replace(bow_given=bow_given and kept)
            state.lidar_excluded = excluded

        self._timeline.remove(stamp - 1e-9, callable)
        self._timeline.insert(stamp, begin)
        self._heading, self._heading_fit = Heading(), self._new_heading_fit()
        begun = self._timeline.at(stamp)
        self._start_calibration = begun.x, begun.P[_INSTALLATION_BLOCK]
        for state in self._timeline.replay(stamp):
            if state.seen_t == state.t and state.begun_t == begun.begun_t:
                self._heading_fit.add(state)
        self._state = self._timeline.at(math.inf)
        self._begun_stamp, self._map_age_s = stamp, 0.0
        failed = self._needs_start(self._state) and not self._lens_has_moved(self._state)
        if failed and len(found.seen):  # Drop the older half, or the next start would fail too.
            while self._images[0].t < (stamp + self._stamp) / 2:
                self._images.popleft()

    def _watch(self, state: FilterState) -> None:
        """Hook for subclasses: a map is about to begin in this state."""

    def _try_to_align(self) -> None:
        state = self._state
        self._heading = self._heading_fit.heading(state)
        if (angle := self._heading.angle) is not None:
            bow, sigma = bow_in_map(state, angle)
            is_late = self._heading.recent or self._stamp > self._begun_stamp + REALIGNING_S

            def change(state: FilterState) -> None:
                align(state, bow, sigma)
                if is_late:  # Timing that was learnt without this gyro is biased towards zero.
                    state.widen(_TIMING_STATES, self._steps.priors.sigmas[_TIMING_STATES] ** 2)

            self._change(change, math.inf if is_late else self._begun_stamp)

    def _ray_for_new_spot(self) -> Array | None:
        """(3,): the ray for a new spot, if it hits the deck: the beam, or else the optical axis."""
        state, axis = self._state, np.array([0.0, 0.0, 1.0])
        if (
            state.spot.number
            or not (state.is_metric and state.deck.from_parallax)
            or state.deck.rejected
        ):
            return None
        if self.mounts.lidar:
            return self.beam if state.beam.on_deck and state.beam.fitted_t == state.t else None
        facet = facet_at(state, state.R @ axis)
        return axis if facet and facet.is_deck else None

    def _beam_drop_m(self, t: float, up: Array | None, span_s: float = 0.0) -> float:
        """The camera's height (m) over the beam's end along `up` (3,), near time `t`; or NaN."""
        rows, lidar, x = self._steps.ranges.rows, self.mounts.lidar, self._state.x
        t -= x[layout.LIDAR_OFFSET]
        readings = sorted(
            rows[count_until(rows, t - 0.06) : count_until(rows, t + span_s), 1].tolist()
        )
        if lidar is None or up is None or not readings or readings[len(readings) // 2] == NO_RETURN:
            return math.nan
        range_m = (1 + x[layout.LIDAR_GAIN]) * readings[len(readings) // 2] + x[layout.LIDAR_ZERO]
        return -float(up @ (lidar.pose[:3, 3] + range_m * beam_direction(lidar.pose, x)))

    def _up(self, state: FilterState) -> Array | None:
        """(3,): the deck's normal in the camera frame, or else the vertical."""
        if state.is_mapped:
            return state.normal @ state.R
        levelled = state.levelled_t[layout.CRANE] < math.inf
        return unit(state.x[layout.part(layout.UP)]) if levelled else None

    def _rough_up(self, images: list[Features]) -> Array | None:
        """(3,): up in the first image, from the crane's accelerometer or else from the lines."""
        earlier = self._timeline.at(images[0].t)
        if earlier.levelled_t[layout.CRANE] < math.inf:
            return unit(earlier.x[layout.part(layout.UP)])
        rotation = next((each.rotation for each in images if each.rotation), None)
        return rotation.R_camera_deck[:, 2] if rotation else None

    def _new_heading_fit(self) -> HeadingFit:
        rates = self._steps.signals[GYRO], self._steps.signals[GYRO + layout.VESSEL]
        return HeadingFit(rates, self._steps.imu_rotations)

    def _tilt(self, t: float, state: FilterState, attitude: AttitudeEstimate | None) -> Tilt | None:
        """Roll and pitch from the vessel's IMU or, if that is absent or silent, the crane's."""
        if state.motion.has_imu[layout.VESSEL]:
            return tilt_of(state, t, layout.VESSEL, np.eye(3), self.settings.gravity)
        if attitude is None or not attitude.state.usable:
            return None
        return tilt_of(state, t, layout.CRANE, attitude.R_camera_deck.T, self.settings.gravity)
