"""The node `deck_filter`: features, IMUs and the lidar in; the EKF's estimate out."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from std_msgs.msg import String

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import FilterEstimate
from ship_deck_estimation.fusion.warm_up import warm_up_filter
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.integrity.monitored_filter import MonitoredFilter
from ship_deck_estimation.io.files.self_calibration import write_self_calibration
from ship_deck_estimation.io.messages.conversion import stamp_ns, vector
from ship_deck_estimation.nodes import services
from ship_deck_estimation.nodes.backlog import Backlog
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.filter_node import FilterNode
from ship_deck_estimation.nodes.image_thinning import ImageThinning
from ship_deck_estimation.nodes.poses import where_rays_meet
from ship_deck_estimation.nodes.stage import QUEUE, STALE_S, state_status
from ship_deck_estimation.nodes.topics import (
    ESTIMATE,
    FILTER_VIEW,
    SPOT_CHOICE,
    FilterView,
    StampedEstimate,
    StampedFeatures,
)
from ship_deck_estimation.nodes.worker import Worker
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.quantities import describe
from ship_deck_estimation.self_calibration.warm_start import for_lens
from ship_deck_estimation.tracker import DeckTracker
from ship_deck_estimation.vision.features import Features

logger = logging.getLogger(__name__)

_VIEW_PERIOD_S = 0.2
# Period of the estimates that are not usable. It leaves more processor time for initialisation.
_IDLE_S = 0.05
# After a stall, the filter takes images this far apart until it has caught up.
_LONGEST_GAP_S, _WAITING_IMAGES = 0.4, 100
# Samples this much newer than a waiting image are held back: the filter would have to replay them.
_SAMPLES_AHEAD_S = 0.28


class DeckFilterNode(FilterNode):
    """Wraps the filter stage of `DeckTracker`, and decides when estimates are published."""

    def __init__(self) -> None:
        self._spots = 0
        super().__init__("deck_filter")
        if not self.settings.uses_ekf:
            raise InputError("These parameters choose the paper's pipeline: leave this node out.")
        warm_up_filter()
        self._camera: Camera | None = None
        self._worker = Worker(self, Backlog(_LONGEST_GAP_S, _WAITING_IMAGES), self._work)
        self._estimates, self._views = self.link(ESTIMATE), self.link(FILTER_VIEW)
        self._excluded = self.create_publisher(String, "excluded", QUEUE)
        self._lines: Array = np.zeros((0, 2, 3))
        self.start(self._on_features, lambda: self._publish(corrected=False))
        self._lidar = self.listen_to_lidar(self._on_lidar)
        self.listen_to_stage(SPOT_CHOICE, self._on_spot_choice, "deck_plane", absent=Level.OK)
        services.offer(self, "save_self_calibration", self._save)
        services.offer(self, "turn_bow", self._turn_bow)
        self.every(_VIEW_PERIOD_S, self._publish_view)

    def restart(self) -> None:
        super().restart()
        self._tracker = DeckTracker(Mounts(None), self.settings)
        self._mount_changes = -1
        self._known = FilterEstimate()
        self._held: deque[tuple[float, Callable[[DeckTracker, Any], None], Any]] = deque()
        self._first_spot = self._spots
        self._thinning, self._image_stamp_ns = ImageThinning(self.settings.node.rate_hz), 0
        self._published_at = -math.inf

    def status(self) -> Status:
        attitude, distance, spot = self._known.attitude, self._known.distance, self._known.spot
        values: dict[str, object] = {"excluded": " ".join(self._filter.excluded()) or "none"}
        if attitude is None or time.monotonic() > self._published_at + STALE_S:
            own = Status(Level.WARN, "no attitude", values)
        else:
            values["sigma_deg"] = f"{math.degrees(attitude.sigma):.3f}"
            values["protection_deg"] = f"{math.degrees(attitude.protection):.3f}"
            if distance:
                values["protection_m"] = f"{distance.protection_m:.3f}"
                values |= {"sigma_m": f"{distance.sigma_m:.4f}", "blocked": distance.blocked}
            if spot:
                values |= {"spot": spot.number, "sigma_xy_m": f"{spot.sigma_xy_m:.4f}"}
                values["protection_xy_m"] = f"{spot.protection_xy_m:.3f}"
            own = state_status(attitude.state, values)
        installation = self._tracker.installation() if self.mounts.camera else {}
        learnt = Status(values={name: describe(name, each) for name, each in installation.items()})
        problems = problems_status(self.input_problems() + self._tracker.problems())
        return merged([own, self._worker.status(self._thinning.overloaded), problems, learnt])

    def add_imu(self, body: str, sample: ImuSample, mounted: ImuSample) -> None:
        if body == "deck":
            self._add_sample(DeckTracker.add_deck_imu, sample)
        else:
            self._add_sample(DeckTracker.add_crane_imu, sample)
            self.hints.add_crane_imu(mounted)

    def close(self) -> None:
        if self.settings.self_calibration.file:
            try:
                self.get_logger().info(self._save())
            except InputError as error:
                self.get_logger().warning(str(error))

    @property
    def _filter(self) -> MonitoredFilter:
        assert self._tracker.filter
        return self._tracker.filter

    @property
    def _is_usable(self) -> bool:
        return bool(self._known.attitude and self._known.attitude.state.usable)

    def _current(self) -> DeckTracker:
        """The tracker, made anew if a mount has become known or has moved."""
        if self._mount_changes != self.mounts.changes:
            mounts = self.mounts.mounts()
            self._mount_changes, self._first_spot = self.mounts.changes, self._spots
            mounts = for_lens(mounts, self._camera) if self._camera else mounts
            self._tracker = DeckTracker(mounts, self.settings)
        return self._tracker

    def _use_lens(self, camera: Camera) -> None:
        """A new lens restarts the filter, because the self-calibration holds for only one lens."""
        self.settings.plane.check_spot(camera)
        if self._camera or self._tracker.mounts.learnt_lens:
            self._mount_changes = -1
        self._camera = camera

    def _on_features(self, image: StampedFeatures) -> None:
        """While no pose is published, a delay does no harm, and the start needs every image."""
        if image.camera != self._camera:
            self._use_lens(image.camera)
        t = self.admit_features(image, self._tracker.camera_offset_s)
        if t is not None:
            item = self.validator.clock.restarts, t, image
            self._worker.add(image.stamp_ns, item, at_once=not self._is_usable)

    def _add_sample(self, add: Callable[[DeckTracker, Any], None], sample: Any) -> None:
        self._held.append((self.last_sample[0], add, sample))
        self._release_samples(self._worker.backlog.oldest_ns)

    def _release_samples(self, waiting_ns: int | None) -> None:
        """Feed the held samples, but not so far ahead of the waiting image that it is too late."""
        until_t = math.inf if waiting_ns is None else self.seconds(waiting_ns) + _SAMPLES_AHEAD_S
        while self._held and self._held[0][0] <= until_t:
            _, add, sample = self._held.popleft()
            add(self._current(), sample)

    def _work(self, backlog: Backlog) -> None:
        restarts, t, image = backlog.take()
        is_current = restarts == self.validator.clock.restarts
        features = image.features(t, self._camera) if self._camera and is_current else None
        try:
            self._release_samples(image.stamp_ns)
            corrected = features and self._correct(image, features)
            self._release_samples(backlog.oldest_ns)
            if corrected:
                self._publish(corrected=True)
        except InputError as error:
            self.features.refusal = str(error)

    def _correct(self, image: StampedFeatures, features: Features) -> bool:
        """Whether the image has corrected the filter, which skips those that it does not need."""
        tracker, self._image_stamp_ns = self._current(), image.stamp_ns
        bridged = sum(tracker.pass_over_image(features.t - age_s) for age_s in image.skipped_s)
        before_t = self._filter.t
        tracker.add_features(features)
        corrected = self._filter.t != before_t
        self._thinning.add_image(image, bridged, corrected)
        if len(features.lines) and self.count_subscribers(self.resolve_topic_name("markers")):
            self._place_lines(features)
        return corrected

    def _on_lidar(self, message: Any) -> None:
        sample = self.admit_mounted(self.validator.range, self._lidar, message, self.mounts)
        if sample and self.mounts.find("lidar", message.header.frame_id, message):
            self._add_sample(DeckTracker.add_range, sample)

    def _publish(self, corrected: bool) -> None:
        t = None if self._held else self.output_clock.next(self.now_ns(), corrected)
        if t is None:
            return
        self.hints.send(t, self._filter.watched, self._thinning.skip)
        if not (corrected or self._is_usable or time.monotonic() > self._published_at + _IDLE_S):
            return
        known = self._tracker.filter_estimate(t)
        if known.spot:  # A filter that was made anew counts from 1 again.
            self._spots = self._first_spot + known.spot.number
            known = replace(known, spot=replace(known.spot, number=self._spots))
        self._known, self._published_at = known, time.monotonic()
        self._thinning.add_estimate(t, self._is_usable)
        lidar = self._tracker.mounts.lidar
        estimate = StampedEstimate(
            self.stamp_ns(t),
            self.mounts.camera or "",
            known,
            self._image_stamp_ns,
            self._tracker.camera_offset_s,
            np.array([lidar.pose[:3, 3], self._filter.beam]) if lidar else None,
        )
        self._estimates.publish(estimate)

    def _place_lines(self, features: Features) -> None:
        known = self._tracker.filter_estimate(features.t + self._tracker.camera_offset_s)
        if known.attitude and known.distance and known.spot:
            rays = features.camera.rays(features.lines.reshape(-1, 2)).reshape(-1, 2, 3)
            points = where_rays_meet(rays, known.attitude, known.distance)
            self._lines = points @ known.attitude.R_camera_deck + known.spot.position

    def _publish_view(self) -> None:
        """An excluded sensor is named with the reason, but not the remedy."""
        faults = self._filter.excluded().items()
        excluded = "\n".join(f"{sensor} {fault.partition(': ')[0]}" for sensor, fault in faults)
        self._excluded.publish(String(data=excluded))
        problems = self._tracker.problems()
        self._views.publish(FilterView(self._lines, excluded, problems, self.recent_warnings()))

    def _on_spot_choice(self, message: Any) -> None:
        ray = unit(vector(message.point))
        if self._camera and self._camera.shows(self._camera.pixels([ray])[0]):
            self._filter.choose_spot(self.seconds(stamp_ns(message)), ray)
        else:
            logger.warning("The spot stays, as that point is not in view: click on one that is.")

    def _turn_bow(self) -> str:
        if paper := self._tracker.attitude_filter:
            return services.turn_bow(paper.started, paper.turn_bow)
        return services.turn_bow(self._known.attitude is not None, self._filter.turn_bow)

    def _save(self) -> str:
        settings, learnt = self.settings.self_calibration, self._filter.calibration()
        if not (settings.file and settings.enabled):
            raise InputError("Nothing is saved: set self_calibration.file, and leave it enabled.")
        if learnt is None:
            raise InputError(f"The deck was not tracked, so {settings.file} is left as it is.")
        path, mounts = Path(settings.file).expanduser(), self._filter.mounts
        saved = write_self_calibration(path, learnt, mounts, self.mounts.frames, self._camera)
        return f"Saved {' and '.join(map(str, saved))}."
