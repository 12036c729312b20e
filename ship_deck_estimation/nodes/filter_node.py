"""What `deck_filter` and `attitude_filter` share: features and IMUs in, timed estimates out."""

import math
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import Imu

from ship_deck_estimation.nodes.diagnostics import Level
from ship_deck_estimation.nodes.hints import HintOutput
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.output_clock import OutputClock
from ship_deck_estimation.nodes.stage import STALE_S, StageNode
from ship_deck_estimation.nodes.topics import FEATURES, StampedFeatures
from ship_deck_estimation.samples import ImuSample

_IMU_NAMES = {"crane": "the crane's IMU", "deck": "the vessel's IMU"}
_FEATURE_QUEUE = 100


class FilterNode(StageNode):
    """A node with a filter. It subscribes to nothing until `start` is called."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.mounts, self.hints = MountTable(self, self.settings.mounts), HintOutput(self)

    def restart(self) -> None:
        self.output_clock = OutputClock(self.settings.node.rate_hz)
        self._features_t, self.last_sample = -math.inf, (-math.inf, 0)

    def start(
        self, on_features: Callable[[StampedFeatures], None], on_tick: Callable[[], None]
    ) -> None:
        """Subscribe, and start the timer for the estimates."""
        self.features = self.listen_to_stage(
            FEATURES, on_features, "vanishing_points", stale_after_s=1.0, depth=_FEATURE_QUEUE
        )
        for body in filter(self.has_imu, _IMU_NAMES):
            self._listen_to_imu(body)
        self.every(1 / self.settings.node.rate_hz, on_tick)

    def add_imu(self, body: str, sample: ImuSample, mounted: ImuSample) -> None:
        """For subclasses. `mounted` is the sample in the body's axes, on the camera's clock."""

    def admit_features(self, image: StampedFeatures, offset_s: float = 0.0) -> float | None:
        """The image's time, unless it must be dropped. `offset_s` is the camera's time offset.

        Features that are in order but late show an overload, and must not pass for a jump in time.
        """
        sample_t, arrival_ns = self.last_sample
        late = self._features_t < self.seconds(image.stamp_ns) < sample_t
        arrival_ns = arrival_ns if late else self.now_ns()
        t = self.admit(self.validator.clock.time(self.features.topic, image.stamp_ns, arrival_ns))
        if t is not None:
            self._features_t, self.mounts.camera = t, image.frame
            self.output_clock.add_sample(t + offset_s, self.now_ns())
        return t

    def input_problems(self) -> list[str]:
        """The validator's problems. Features that were on time before are reported as late."""
        clock, topic = self.validator.clock, self.features.topic
        mismatch = clock.mismatches().get(topic) if topic in clock.agreeing else None
        late = f"{topic} is no longer on time: free a core if vanishing_points is overloaded."
        return [late if each == mismatch else each for each in self.validator.problems()]

    def _listen_to_imu(self, body: str) -> None:
        name = f"{body}_imu"

        def receive(message: Any) -> None:
            sample = self.admit_mounted(self.validator.imu, source, message, self.mounts)
            if mount := sample and self.mounts.find(name, message.header.frame_id):
                mounted = mount.imu_sample(sample)
                self.output_clock.add_sample(mounted.t, self.now_ns())
                self.add_imu(body, sample, mounted)

        def receive_force(message: Any) -> None:
            rotation = self.mounts.rotation(name, message.header.frame_id)
            self.validator.accelerometer(source.topic, message, self.now_ns(), rotation)

        self.listen(Imu, f"{body}_accel", receive_force, "its accelerometer", absent=Level.OK)
        source = self.listen(
            Imu, name, receive, _IMU_NAMES[body], absent=Level.WARN, stale_after_s=STALE_S
        )
