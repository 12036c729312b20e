"""The node `attitude_filter`: features, IMUs and ranges in; the deck filter's estimate out."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from geometry_msgs.msg import PointStamped, TransformStamped
from sensor_msgs.msg import CameraInfo, PointCloud2, Range
from std_srvs.srv import Trigger

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.fusion.outputs import FilterEstimate
from ship_deck_estimation.fusion.warm_up import warm_up_filter
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.io.files.self_calibration import write_self_calibration
from ship_deck_estimation.io.messages.camera_info import camera_from_info
from ship_deck_estimation.io.messages.conversion import pose_matrix, stamp_ns, vector
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.backlog import Backlog
from ship_deck_estimation.nodes.beat import Beat
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.feature_cloud import read_features
from ship_deck_estimation.nodes.filter_outputs import FilterOutputs
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import STALE_S, StageNode, overload_status, state_status
from ship_deck_estimation.nodes.worker import Worker
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.self_calibration.quantities import describe
from ship_deck_estimation.self_calibration.warm_start import corrected_rotation, for_lens
from ship_deck_estimation.tracker import DeckTracker

_HINT_PERIOD_S = 0.2


class AttitudeFilterNode(StageNode):
    """Runs the deck filter, and sets the beat that the nodes after it follow."""

    shared_parameters: ClassVar = {"range_filter": ("range.",), "deck_plane": ("gravity.",)}

    def __init__(self, links: Links | None = None) -> None:
        self._spots = 0
        super().__init__("attitude_filter", links)
        warm_up_filter()
        self._mounts = MountTable(self, self.settings.mounts)
        self._camera: Camera | None = None
        self._worker = Worker(self, self._work)
        self._out = FilterOutputs(self)
        self._features = self.listen_to_stage(
            PointCloud2,
            "features",
            self._worker.add,
            "vanishing_points",
            stale_after_s=1.0,
            depth=30,
        )
        absent = Level.WARN if self.has_lidar else Level.OK
        self._ranges = self.listen_to_stage(
            Range,
            "range",
            self._on_range,
            "range_filter",
            absent=absent,
            stale_after_s=1.0,
            depth=100,
        )
        for kind, topic, callback, node in (
            (CameraInfo, "lens", self._on_lens, "vanishing_points"),
            (TransformStamped, "lidar_mount", self._on_lidar_mount, "range_filter"),
            (PointStamped, "spot_choice", self._on_spot_choice, "deck_plane"),
        ):
            self.listen_to_stage(kind, topic, callback, node, absent=Level.OK)
        self.listen_to_imu("crane", self._mounts, self._on_crane_imu, Level.WARN, as_sent=True)
        self.listen_to_imu("deck", self._mounts, self._on_deck_imu, Level.WARN, as_sent=True)
        self.create_service(Trigger, "save_self_calibration", self._on_save)
        self.create_service(Trigger, "turn_bow", self._on_turn_bow)
        self.every(1 / self.settings.node.rate_hz, lambda: self._publish(after_work=False))
        self.every(_HINT_PERIOD_S, self._publish_hints)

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
        if attitude is None or time.monotonic() > self._published_at + STALE_S:
            own = Status(Level.WARN, "no attitude", values)
        else:
            values["sigma_deg"] = f"{math.degrees(attitude.sigma):.3f}"
            if distance:
                values |= {"sigma_m": f"{distance.sigma_m:.4f}", "blocked": distance.blocked}
            if spot:
                values |= {"spot": spot.number, "sigma_xy_m": f"{spot.sigma_xy_m:.4f}"}
            own = state_status(attitude.state, values)
        installation = self._tracker.filter.installation() if self._mounts.camera else {}
        learnt = Status(values={name: describe(name, each) for name, each in installation.items()})
        problems = problems_status(self._input_problems() + self._tracker.problems())
        return merged(
            [own, overload_status(self._worker.backlog.overloaded, "images"), problems, learnt]
        )

    def close(self) -> None:
        if self.settings.self_calibration.file:
            try:
                self.get_logger().info(self._save())
            except InputError as error:
                self.get_logger().warning(str(error))

    def _input_problems(self) -> list[str]:
        """Features that were on time before have the right clock, and were held up on the way."""
        clock, topic = self.intake.clock, self._features.topic
        mismatch = clock.mismatches().get(topic) if topic in clock.agreeing else None
        late = f"{topic} is no longer on time: free a core if vanishing_points is overloaded."
        return [late if each == mismatch else each for each in self.intake.problems()]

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
        camera = camera_from_info(message, message.distortion_model == wire.RECTIFIED)
        if camera != self._camera and (self._camera or self._tracker.mounts.learnt_lens):
            self._mount_changes = -1
        self._camera = camera

    def _on_lidar_mount(self, message: Any) -> None:
        if self._mounts.camera == message.header.frame_id:
            frame, link = message.child_frame_id, message.transform
            pose = pose_matrix(link.translation, link.rotation)
            self._mounts.keep("lidar", frame, Mount(pose, self._mounts.time_offset(frame)))

    def _work(self, backlog: Backlog) -> None:
        try:
            self._on_features(backlog.take())
        except InputError as error:
            self._features.refusal = str(error)

    def _on_features(self, message: Any) -> None:
        t = self.admit(self.intake.time, self._features, message)
        if t is None:
            return
        self._beat.hear(t + self._tracker.filter.camera_offset_s, self.now_ns())
        if self._mounts.camera != message.header.frame_id:
            self._mounts.camera = self._out.frame = message.header.frame_id
            self._publish_hints()
        if sighting := read_features(message, t):
            tracker, self._image_t = self._current(), t
            tracker.add_sighting(sighting)
            if tracker.filter.t >= t:  # Else the gyros had bridged it, and there is no news.
                self._publish(after_work=True)
            if self._out.viewed:
                true_t = t + tracker.filter.camera_offset_s
                self._out.image_estimate(true_t, tracker.filter.estimate(true_t), sighting)

    def _on_range(self, message: Any) -> None:
        sample = self.admit_mounted(self.intake.range, self._ranges, message, self._mounts)
        if sample:
            self._current().add_range(sample)

    def _on_crane_imu(self, sample: ImuSample) -> None:
        mounted = self._mounts.known["crane_imu"].imu_sample(sample)
        self._beat.hear(mounted.t, self.now_ns())
        self._current().add_crane_imu(sample)
        self._out.add_crane_imu(mounted)

    def _on_deck_imu(self, sample: ImuSample) -> None:
        self._beat.hear(sample.t + self._mounts.known["deck_imu"].time_offset_s, self.now_ns())
        self._current().add_deck_imu(sample)

    def _publish(self, after_work: bool) -> None:
        t = self._beat.next(self.now_ns(), after_work)
        if t is None:
            return
        known = self._tracker.filter.estimate(t)
        if known.spot:  # A filter that was made anew counts from 1 again.
            self._spots = self._first_spot + known.spot.number
            known = replace(known, spot=replace(known.spot, number=self._spots))
        self._known, self._published_at = known, time.monotonic()
        self._out.estimate(t, known, self._image_t, self._tracker.mounts.beam_direction)
        self._out.camera_rate()

    def _publish_hints(self) -> None:
        if self._mounts.camera and self._beat.newest_t > -math.inf:
            lidar, pose = self._tracker.mounts.lidar, None
            if lidar:
                R = corrected_rotation("lidar", lidar, self._tracker.filter.installation())
                pose = se3.from_parts(R, lidar.pose[:3, 3])
            self._out.hints(self._beat.newest_t, self._tracker.vision.vertical.up, pose)

    def _on_spot_choice(self, message: Any) -> None:
        t = self.intake.clock.epoch.seconds(stamp_ns(message))
        self._tracker.filter.choose_spot(t, unit(vector(message.point)))

    def _on_turn_bow(self, _: Any, response: Any) -> Any:
        bow = self._tracker.filter.bow
        response.success = bow.started and bow.turn()
        if response.success:
            response.message = "The bow is now a quarter turn further to port."
        elif bow.started:
            response.message = "The vessel's gyro has shown the bow: if it is wrong, its mount is."
        else:
            response.message = "The deck is not tracked yet: call again when it is."
        return response

    def _on_save(self, _: Any, response: Any) -> Any:
        try:
            response.success, response.message = True, self._save()
        except InputError as error:
            response.success, response.message = False, str(error)
        return response

    def _save(self) -> str:
        settings, tracker = self.settings.self_calibration, self._tracker
        if not (settings.file and settings.enabled):
            raise InputError("Nothing is saved: set self_calibration.file, and leave it enabled.")
        if not tracker.filter.bow.started:
            raise InputError(f"The deck was not tracked, so {settings.file} is left as it is.")
        path, learnt = Path(settings.file).expanduser(), tracker.filter.installation()
        write_self_calibration(path, learnt, tracker.mounts, self._mounts.frames, self._camera)
        return f"Saved {path}."


def main() -> None:
    """The executable."""
    run(AttitudeFilterNode)


if __name__ == "__main__":
    main()
