"""Where the tracker's sensors sit: from `/tf_static`, then parameters, then a calibration file."""

from collections.abc import Callable
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import Calibration, read_calibration
from ship_deck_estimation.io.files.self_calibration import (
    SelfCalibration,
    is_self_calibration,
    read_self_calibration,
)
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.self_calibration.mounts import (
    DECK_FRAME,
    SENSORS,
    Mount,
    Mounts,
    MountSettings,
    SensorFrames,
)
from ship_deck_estimation.self_calibration.warm_start import carried_over


class MountFinder:
    """Looks mounts up. The tree may still grow, as it does while `/tf_static` arrives."""

    def __init__(self, settings: MountSettings, tree: FrameTree) -> None:
        self._settings, self._tree = settings, tree
        self._calibration: Calibration | None = None
        self._earlier: SelfCalibration | None = None
        path = Path(settings.calibration)
        if settings.calibration and is_self_calibration(path):
            self._earlier = read_self_calibration(path)
        elif settings.calibration:
            self._calibration = read_calibration(path)

    def mounts(self, frames: SensorFrames) -> Mounts:
        """The mounts of all these sensors."""
        calibration = self._calibration
        if calibration and not set(calibration.sensors) & set(astuple(frames)) and frames.crane_imu:
            raise InputError(
                f"{self._settings.calibration} is for {', '.join(calibration.sensors)}, and no "
                "sensor has such a frame: check that it is this rig's calibration."
            )
        mounts = Mounts(
            None if frames.lidar is None else self.lidar(frames.camera, frames.lidar),
            None if frames.crane_imu is None else self.crane_imu(frames.camera, frames.crane_imu),
            None if frames.deck_imu is None else self.deck_imu(frames.camera, frames.deck_imu),
        )
        return self.with_learnt(mounts, frames)

    def with_learnt(self, mounts: Mounts, frames: SensorFrames) -> Mounts:
        """This finder's mounts, with the corrections from a `self_calibration.yaml`."""
        if self._earlier is None:
            return mounts
        earlier = self._earlier.mounts
        same = [each for each in SENSORS if self._saved(each, frames.camera, getattr(frames, each))]
        learnt = carried_over(earlier.learnt, same, mounts.crane_imu is not None)
        return replace(mounts, learnt=learnt, learnt_lens=earlier.learnt_lens)

    def lidar(self, camera: str, frame: str) -> Mount:
        """The lidar in the camera's frame."""
        return self._on_crane("lidar", camera, frame)

    def crane_imu(self, camera: str, frame: str) -> Mount:
        """The crane's IMU in the camera's frame."""
        return self._on_crane("crane_imu", camera, frame)

    def deck_imu(self, camera: str, frame: str) -> Mount:
        """The vessel's IMU in the deck frame, which is the root of a tree without the camera."""
        root = self._tree.root(frame)
        separate = root != self._tree.root(camera)
        described = (
            root != frame or frame == DECK_FRAME or any(frame == e[0] for e in self._tree.edges())
        )

        def known(name: str) -> Array | None:
            if name == frame and self._settings.deck_imu:
                return _matrix(self._settings.deck_imu)
            if name == DECK_FRAME != frame:
                return np.eye(4)
            return self._tree.pose(root, name) if separate and described else None

        return self._find("deck_imu", camera, DECK_FRAME, frame, known)

    def rides_with_camera(self, camera: str, frame: str) -> bool | None:
        """Whether an IMU is the crane's, or the deck's; None where no frame tree says."""
        calibration, earlier = self._calibration, self._earlier
        if earlier and frame in (earlier.frames.crane_imu, earlier.frames.deck_imu):
            return frame == earlier.frames.crane_imu
        if calibration and frame in calibration.sensors:
            return calibration.parent_of(frame) != DECK_FRAME
        if self._tree.root(frame) == self._tree.root(camera):
            return True
        return False if self._tree.root(frame) != frame or frame == DECK_FRAME else None

    def _saved(self, sensor: str, camera: str, frame: str | None) -> Mount | None:
        """The mount saved in a `self_calibration.yaml`, if the sensor's frame is the same."""
        if self._earlier is None:
            return None
        if camera != self._earlier.frames.camera:
            raise InputError(
                f"{self._settings.calibration} is for the camera '{self._earlier.frames.camera}', "
                f"and the images are in '{camera}': check that it is this rig's calibration."
            )
        same = frame == getattr(self._earlier.frames, sensor)
        return getattr(self._earlier.mounts, sensor) if same else None

    def _on_crane(self, sensor: str, camera: str, frame: str) -> Mount:
        given = getattr(self._settings, sensor)

        def known(name: str) -> Array | None:
            return _matrix(given) if given and name == frame else self._tree.pose(camera, name)

        return self._find(sensor, camera, camera, frame, known)

    def _find(
        self, sensor: str, camera: str, body: str, frame: str, known: Callable[[str], Array | None]
    ) -> Mount:
        """`known` gives a frame's pose on the body, by the tree and the parameters."""
        if saved := self._saved(sensor, camera, frame):
            return saved
        pose, calibration = known(frame), self._calibration
        if calibration and frame in calibration.sensors:
            parent = calibration.parent_of(frame)
            T_body_parent = known(parent)
            if body in calibration.sensors and calibration.parent_of(body) == parent:
                T_parent_body = _completed_pose(calibration, body, known, True)
                T_body_parent = None if T_parent_body is None else se3.inverse(T_parent_body)
            T_parent_frame = _completed_pose(calibration, frame, known, sensor == "lidar")
            if T_body_parent is not None and T_parent_frame is not None:
                pose = T_body_parent @ T_parent_frame
        elif calibration and body in calibration.sensors:
            T_parent_body = _completed_pose(calibration, body, known, sensor == "lidar")
            parent = calibration.parent_of(body)
            T_parent_frame = np.eye(4) if parent == frame else _between(known, parent, frame)
            if T_parent_body is not None and T_parent_frame is not None:
                pose = se3.inverse(T_parent_body) @ T_parent_frame
        if pose is None:
            raise InputError(
                f"The mount of '{frame}' in '{body}' is unknown: publish it on /tf_static, "
                f"or set the parameter mounts.{sensor} in the config file."
            )
        return Mount(pose, self.time_offset(frame, camera))

    def time_offset(self, frame: str, camera: str) -> float:
        """Camera time = the sensor's stamp + this. It is zero unless the file determines it."""
        calibration, earlier = self._calibration, self._earlier
        for sensor in SENSORS:
            if earlier and frame == getattr(earlier.frames, sensor):
                return getattr(earlier.mounts, sensor).time_offset_s
        if calibration is None:
            return 0.0
        offsets = {calibration.reference: 0.0} | {
            name: sensor.time_offset_s
            for name, sensor in calibration.sensors.items()
            if "time_offset" not in sensor.undetermined
        }
        return offsets[frame] - offsets.get(camera, 0.0) if frame in offsets else 0.0


def _matrix(pose: tuple[float, ...]) -> Array:
    return se3.from_parts(so3.from_quaternion_xyzw(pose[3:]), np.array(pose[:3]))


def _between(known: Callable[[str], Array | None], parent: str, frame: str) -> Array | None:
    T_body_parent, T_body_frame = known(parent), known(frame)
    if T_body_parent is None or T_body_frame is None:
        return None
    return se3.inverse(T_body_parent) @ T_body_frame


def _completed_pose(
    calibration: Calibration, name: str, known: Callable[[str], Array | None], needs_position: bool
) -> Array | None:
    """A sensor's pose in its parent, from the file. `known` fills in what is undetermined."""
    sensor = calibration.sensors[name]
    unknown_offsets = np.isin(["x", "y", "z"], sensor.undetermined)
    unknown_angles = np.isin(["roll", "pitch", "yaw"], sensor.undetermined)
    former = _between(known, calibration.parent_of(name), name)
    if former is None:
        return (
            None
            if unknown_angles.any() or (needs_position and unknown_offsets.any())
            else sensor.pose
        )
    angles = so3.log(sensor.pose[:3, :3] @ former[:3, :3].T) * ~unknown_angles
    position = np.where(unknown_offsets, former[:3, 3], sensor.pose[:3, 3])
    return se3.from_parts(so3.exp(angles) @ former[:3, :3], position)
