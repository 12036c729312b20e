"""From feature tracks to poses: starts a map, follows it, and starts again when it is lost."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from calibration_nodes.odometry.first_map import has_parallax, sharing_enough, start_map
from calibration_nodes.odometry.gyro_prior import RotationPrior
from calibration_nodes.odometry.keyframes import KeyframeWindow, PosedImage
from calibration_nodes.odometry.settings import OdometrySettings
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory

NO_TRAJECTORY = (
    "Its images give no trajectory: it must see something textured and fixed, such as a quay, "
    "while it travels."
)

_MOST_WAITING_FRAMES = 100
_KEYFRAME_PARALLAX_RAD = 0.02
_KEYFRAME_SHARE = 0.7  # of the last keyframe's features still in view
_KEYFRAME_INTERVAL_S, _ROUGH_INTERVAL_S = 0.2, 0.55


@dataclass(frozen=True)
class CameraPose:
    """`T_world_camera` (4, 4) at a time. Each segment has a world and a scale of its own."""

    t: float
    pose: Array
    segment: int


def trajectory_of(name: str, poses: Sequence[CameraPose]) -> Trajectory:
    """Two poses or more, as a trajectory."""
    times, matrices, segments = (np.array(c) for c in zip(*map(astuple, poses), strict=True))
    return Trajectory(name, times, matrices, segments=segments)


class Mapper:
    """Monocular odometry on rays. A segment's unit of length is its first baseline."""

    def __init__(self, focal_px: float, settings: OdometrySettings, rough: bool = False) -> None:
        """With `rough`, poses take half the time, and are good enough as a first guess."""
        self._focal_px, self._rough = focal_px, rough
        self._settings = settings
        self._window: KeyframeWindow | None = None
        self._segment = -1
        self._tried_t = -np.inf
        self._waiting: list[PosedImage] = []
        self._last_two: list[PosedImage] = []

    @property
    def landmarks(self) -> int:
        """How many landmarks the map has; none while it is lost."""
        return len(self._window.landmarks) if self._window else 0

    @property
    def last_increment(self) -> Array | None:
        """`R_previous_latest`, unless the map is lost."""
        if not self._window:
            return None
        previous, latest = self._last_two
        return previous.pose[:3, :3].T @ latest.pose[:3, :3]

    def add(self, frame: PosedImage, prior: RotationPrior | None) -> list[CameraPose]:
        """Take the next frame, whose pose is ignored. Returns the poses that are now final."""
        if self._window is None:
            self._waiting = [*self._waiting, frame][-_MOST_WAITING_FRAMES:]
            self._start()
            return []
        located = self._window.locate(replace(frame, pose=self._predict(frame.t, prior)), prior)
        if located is None:
            poses = self.finish()
            self._waiting = [frame]
            return poses
        if self._is_keyframe(self._window, located):
            self._window.add(located, 1 if self._rough else 3)
            adjustment = self._window.keyframes[-1].pose @ se3.inverse(located.pose)
            self._last_two[1] = replace(self._last_two[1], pose=adjustment @ self._last_two[1].pose)
            located = self._window.keyframes[-1]
        self._last_two = [self._last_two[1], located]
        self._waiting.append(located)
        return self._release(frame.t - self._settings.lag_s)

    def flush(self) -> list[CameraPose]:
        """The poses that are being held back, as they are now."""
        return self._release(np.inf)

    def finish(self) -> list[CameraPose]:
        """End the segment, and return its remaining poses."""
        poses = self.flush()
        self._window, self._waiting = None, []
        return poses

    def _release(self, until: float) -> list[CameraPose]:
        if self._window is None:
            return []
        until = max(until, self._window.keyframes[1].t)  # older frames would lose their landmarks
        due = [frame for frame in self._waiting if frame.t <= until]
        self._waiting = self._waiting[len(due) :]
        final = due if self._rough else map(self._window.locate, due)
        return [CameraPose(frame.t, frame.pose, self._segment) for frame in final if frame]

    def _predict(self, t: float, prior: RotationPrior | None) -> Array:
        previous, latest = self._last_two
        motion = se3.inverse(previous.pose) @ latest.pose
        onward = min((t - latest.t) / (latest.t - previous.t), 3.0)
        rotation = prior.rotation if prior else so3.exp(onward * so3.log(motion[:3, :3]))
        pose = latest.pose @ se3.from_parts(rotation, onward * motion[:3, 3])
        return se3.from_parts(so3.nearest_rotation(pose[:3, :3]), pose[:3, 3])

    def _is_keyframe(self, window: KeyframeWindow, frame: PosedImage) -> bool:
        last = window.keyframes[-1]
        if np.isin(last.ids, frame.ids, True).mean() < _KEYFRAME_SHARE:
            return True
        baseline = np.linalg.norm(frame.pose[:3, 3] - last.pose[:3, 3])
        parallax_rad = float(baseline * np.median(window.landmarks.inverse_depths))
        interval_s = _ROUGH_INTERVAL_S if self._rough else _KEYFRAME_INTERVAL_S
        return frame.t - last.t >= interval_s and parallax_rad > _KEYFRAME_PARALLAX_RAD

    def _start(self) -> None:
        """Try to build a map from the waiting frames."""
        self._waiting = sharing_enough(self._waiting)
        newest = self._waiting[-1]
        too_soon = newest.t - self._tried_t < _KEYFRAME_INTERVAL_S
        if too_soon or not has_parallax(self._waiting, self._focal_px):
            return
        self._tried_t = newest.t
        if started := start_map(self._waiting, self._focal_px, self._settings.window):
            self._window, self._waiting = started
            self._last_two = self._waiting[-2:]
            self._segment += 1
