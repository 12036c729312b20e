"""The node `deck_filter`: features, IMUs and the lidar in; the EKF's estimate out."""

import logging
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PointStamped
from sensor_msgs.msg import CameraInfo

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import FilterEstimate
from ship_deck_estimation.fusion.warm_up import warm_up_filter
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.integrity.monitored_filter import MonitoredFilter
from ship_deck_estimation.io.files.self_calibration import write_self_calibration
from ship_deck_estimation.io.messages.conversion import stamp_ns, vector
from ship_deck_estimation.nodes import services, wire
from ship_deck_estimation.nodes.backlog import Backlog
from ship_deck_estimation.nodes.beat import Beat
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.feature_cloud import read_features
from ship_deck_estimation.nodes.filter_outputs import FilterOutputs
from ship_deck_estimation.nodes.hints import HINT_PERIOD_S, Hints
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import STALE_S, StageNode, overload_status, state_status
from ship_deck_estimation.nodes.worker import Worker
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.quantities import describe
from ship_deck_estimation.self_calibration.warm_start import corrected_rotation, for_lens
from ship_deck_estimation.tracker import DeckTracker

logger = logging.getLogger(__name__)


class DeckFilterNode(StageNode):
    """Wraps the filter stage of `DeckTracker`, and sets the beat that `deck_plane` follows."""

    def __init__(self, links: Links | None = None) -> None:
        self._spots = 0
        super().__init__("deck_filter", links)
        if not self.settings.uses_ekf:
            raise InputError("These parameters choose the paper's pipeline: leave this node out.")
        warm_up_filter()
        self._mounts = MountTable(self, self.settings.mounts)
        self._camera: Camera | None = None
        self._worker = Worker(self, self._work)
        self._out, self._hints = FilterOutputs(self), Hints(self)
        self._features = self.listen_to_features(self._worker.add)
        self._lidar = self.listen_to_lidar(self._on_lidar)
        for kind, topic, callback, node in (
            (CameraInfo, "lens", self._on_lens, "vanishing_points"),
            (PointStamped, "spot_choice", self._on_spot_choice, "deck_plane"),
        ):
            self.listen_to_stage(kind, topic, callback, node, absent=Level.OK)
        self.listen_to_imu("crane", self._mounts, self._on_crane_imu, Level.WARN, as_sent=True)
        self.listen_to_imu("deck", self._mounts, self._on_deck_imu, Level.WARN, as_sent=True)
        services.offer(self, "save_self_calibration", self._save)
        services.offer(self, "turn_bow", self._turn_bow)
        self.every(1 / self.settings.node.rate_hz, lambda: self._publish(after_work=False))
        self.every(HINT_PERIOD_S, self._publish_hints)

    def restart(self) -> None:
        self._tracker = DeckTracker(Mounts(None), self.settings)
        self._mount_changes = -1
        self._beat = Beat(self.settings.node.rate_hz)
        self._known = FilterEstimate()
        self._first_spot = self._spots
        self._image_t = 0.0
        self._published_at = -math.inf

    def status(self) -> Status:
        attitude, distance, spot = self._known.attitude, self._known.distance, self._known.spot
        values: dict[str, object] = {"images left out": self._worker.backlog.dropped}
        values["excluded"] = " ".join(self._filter.excluded()) or "none"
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
        installation = self._tracker.installation() if self._mounts.camera else {}
        learnt = Status(values={name: describe(name, each) for name, each in installation.items()})
        problems = problems_status(self.input_problems(self._features) + self._tracker.problems())
        return merged(
            [own, overload_status(self._worker.backlog.overloaded, "images"), problems, learnt]
        )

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

    def _current(self) -> DeckTracker:
        """The tracker, made anew if a mount has become known or has moved."""
        if self._mount_changes != self._mounts.changes:
            mounts = self._mounts.mounts()
            self._mount_changes, self._first_spot = self._mounts.changes, self._spots
            mounts = for_lens(mounts, self._camera) if self._camera else mounts
            self._tracker = DeckTracker(mounts, self.settings)
        return self._tracker

    def _on_lens(self, message: Any) -> None:
        """What was learnt of one lens, here or by an earlier run, does not hold for another."""
        camera = wire.read_lens(message)
        self.settings.plane.check_spot(camera)
        if camera != self._camera and (self._camera or self._tracker.mounts.learnt_lens):
            self._mount_changes = -1
        self._camera = camera

    def _work(self, backlog: Backlog) -> None:
        try:
            self._on_features(backlog.take())
        except InputError as error:
            self._features.refusal = str(error)

    def _on_features(self, message: Any) -> None:
        t = self.admit(self.intake.time, self._features, message)
        if t is None:
            return
        self._beat.hear(t + self._tracker.camera_offset_s, self.now_ns())
        if self._mounts.camera != message.header.frame_id:
            self._mounts.camera = self._out.frame = self._hints.frame = message.header.frame_id
            self._publish_hints()
        if self._camera and (features := read_features(message, t, self._camera)):
            tracker, self._image_t = self._current(), t
            corrected_t = self._filter.t
            tracker.add_features(features)
            if self._filter.t != corrected_t:  # Else the gyros had bridged it: there is no news.
                self._publish(after_work=True)
            self._out.watched(t, self._filter.watched)
            if self._out.viewed:
                true_t = t + tracker.camera_offset_s
                self._out.image_estimate(true_t, tracker.filter_estimate(true_t), features)

    def _on_lidar(self, message: Any) -> None:
        sample = self.admit_mounted(self.intake.range, self._lidar, message, self._mounts)
        if sample and self._mounts.find("lidar", message.header.frame_id, message):
            self._current().add_range(sample)

    def _on_crane_imu(self, sample: ImuSample) -> None:
        mounted = self._mounts.known["crane_imu"].imu_sample(sample)
        self._beat.hear(mounted.t, self.now_ns())
        self._current().add_crane_imu(sample)
        self._hints.add_crane_imu(mounted)

    def _on_deck_imu(self, sample: ImuSample) -> None:
        self._beat.hear(sample.t + self._mounts.known["deck_imu"].time_offset_s, self.now_ns())
        self._current().add_deck_imu(sample)

    def _publish(self, after_work: bool) -> None:
        t = self._beat.next(self.now_ns(), after_work)
        if t is None:
            return
        known = self._tracker.filter_estimate(t)
        if known.spot:  # A filter that was made anew counts from 1 again.
            self._spots = self._first_spot + known.spot.number
            known = replace(known, spot=replace(known.spot, number=self._spots))
        self._known, self._published_at = known, time.monotonic()
        self._out.estimate(t, known, self._image_t)
        self._hints.send_rate()

    def _publish_hints(self) -> None:
        if self._mounts.camera and self._beat.newest_t > -math.inf:
            lidar, pose = self._tracker.mounts.lidar, None
            if lidar:
                R = corrected_rotation("lidar", lidar, self._tracker.installation())
                pose = se3.from_parts(R, lidar.pose[:3, 3])
            self._out.beam(self._beat.newest_t, pose)
            self._out.excluded(self._filter.excluded())
            self._hints.send_up()

    def _on_spot_choice(self, message: Any) -> None:
        ray = unit(vector(message.point))
        if self._camera and self._camera.shows(self._camera.pixels([ray])[0]):
            self._filter.choose_spot(self.intake.clock.epoch.seconds(stamp_ns(message)), ray)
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
        saved = write_self_calibration(path, learnt, mounts, self._mounts.frames, self._camera)
        return f"Saved {' and '.join(map(str, saved))}."


def main() -> None:
    """The executable."""
    run(DeckFilterNode)


if __name__ == "__main__":
    main()
