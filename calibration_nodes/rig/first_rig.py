"""A rig that is near enough to adjust: from the trajectory calibrator, then from long tracks."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.pairs import FEWEST_POSES
from calibration_nodes.hand_eye.sensor import calibrate_sensor
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig.adjustment import Rig, adjust
from calibration_nodes.rig.chaining import chain, split_segments
from calibration_nodes.rig.doubts import unseen_by_motion
from calibration_nodes.rig.first_scene import first_scene
from calibration_nodes.rig.footage import Footage, Stretch
from calibration_nodes.rig.mounts import PER_CAMERA, Mounts
from calibration_nodes.rig.odometry_term import OdometryTerm
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.recordings.calibration_file import SensorCalibration

_SEGMENTS_TRIED = 3
_ITERATIONS = 15
_WORST_FIT_PX = 1.0


class CameraError(InputError):
    """One camera cannot be placed; the others may be."""

    def __init__(self, name: str, reason: object) -> None:
        super().__init__(str(reason))
        self.name = name


def first_rig(footage: Footage) -> tuple[Rig, Footage]:
    """The rig, and the cameras and stretches that it is made of."""
    if footage.odometry:
        return _on_odometry(footage, footage.odometry)
    return _from_images_alone(footage)


def check_fit(rig: Rig, names: Sequence[str]) -> None:
    """Refuse the camera that fits worst, if it does not fit."""
    errors_px = np.array([np.median(e) if len(e) else np.inf for e in rig.errors_by_camera()])
    worst = int(np.argmax(errors_px))
    if errors_px[worst] > _WORST_FIT_PX:
        raise CameraError(
            names[worst],
            f"Its tracks miss by {errors_px[worst]:.1f} px: check its lens calibration, that it "
            "is fixed to the hull, and that its stamps are steady.",
        )


def _on_odometry(footage: Footage, odometry: Trajectory) -> tuple[Rig, Footage]:
    placed = [
        _place(odometry, _trajectory(name, [each.tracks[index] for each in footage.stretches]))
        for index, name in enumerate(footage.names)
    ]
    mounts = _mounts(placed)
    scenes, used = [], []
    for stretch in footage.stretches:
        if scene := first_scene(footage, stretch, odometry, mounts):
            scenes.append(replace(scene, odometry=OdometryTerm.within(odometry, scene.body)))
            used.append(stretch)
    return _adjusted(footage, mounts, scenes), replace(footage, stretches=used)


def _from_images_alone(footage: Footage) -> tuple[Rig, Footage]:
    """Each stretch is solved alone; the lever arms then bring the others to the first's scale."""
    best, *others = footage.stretches
    rig, used = _alone(footage, best), [best]
    for stretch in others:
        with contextlib.suppress(CameraError):
            other = _alone(footage, stretch)
            levers, others_levers = (
                math.hypot(*r.mounts.poses[:, :3, 3].flat) for r in (rig, other)
            )
            rig = replace(rig, scenes=[*rig.scenes, other.scenes[0].scaled(levers / others_levers)])
            used.append(stretch)
    if unseen_by_motion(rig).shape[1] > 1:  # Height alone can wait for the matches.
        raise InputError(
            "The rig ran straight or in one steady circle, which does not place its cameras: "
            "sail figures of eight."
        )
    return adjust(rig, _ITERATIONS)[0] if others else rig, replace(footage, stretches=used)


def _alone(footage: Footage, stretch: Stretch) -> Rig:
    """One stretch without odometry. The first camera is the body."""
    cameras = [_trajectory(n, [t]) for n, t in zip(footage.names, stretch.tracks, strict=True)]
    spine = max((split_segments(camera)[0] for camera in cameras), key=len)
    # The calibrator's limits are in metres, and boats make a metre or a few in a second.
    travel = np.linalg.norm(np.diff(spine.positions, axis=0), axis=1).sum()
    body = spine = spine.scaled(float(np.ptp(spine.times) / travel))
    placed = {spine.name: SensorCalibration(np.eye(4))}
    while True:
        body = chain(spine, [(each, placed[each.name]) for each in cameras if each.name in placed])
        waiting, errors = [each for each in cameras if each.name not in placed], []
        if not waiting:
            break
        for camera in waiting:
            try:
                placed[camera.name] = _place(body, camera)
            except CameraError as error:
                errors.append(error)
        if len(errors) == len(waiting):  # If several others all disagree, the odd one is the spine.
            odd = len(placed) == 1 < len(errors)
            raise CameraError(spine.name, errors[0]) if odd else errors[0]

    mounts = _mounts([placed[name] for name in footage.names])
    body = replace(body, times=body.times - mounts.offsets_s[0], poses=body.poses @ mounts.poses[0])
    mounts = Mounts(
        se3.inverse(mounts.poses[0]) @ mounts.poses, mounts.offsets_s - mounts.offsets_s[0]
    )
    mounts.poses[0] = np.eye(4)
    scene = first_scene(footage, stretch, body, mounts)
    return _adjusted(footage, mounts, [scene] if scene else [])


def _trajectory(name: str, stretches: Sequence[Tracks]) -> Trajectory:
    """One camera's odometry in all stretches, each of which begins a new segment."""
    labels = [each.segments * len(stretches) + index for index, each in enumerate(stretches)]
    times, rows = np.unique(np.concatenate([each.pose_times for each in stretches]), True)
    poses, segments = np.concatenate([each.poses for each in stretches]), np.concatenate(labels)
    if np.bincount(segments, minlength=1).max() < FEWEST_POSES:
        raise CameraError(name, "It loses its track all the time: sail nearer to the shore.")
    return Trajectory(name, times, poses[rows], segments=segments[rows])


def _place(body: Trajectory, camera: Trajectory) -> SensorCalibration:
    """By the whole trajectory or, if it followed a vessel for a while, by a part that did not."""
    segments, errors = split_segments(camera), []
    parts = segments[:_SEGMENTS_TRIED] if len(segments) > 1 else []
    if len(segments[0]) >= 3 * FEWEST_POSES:
        parts += [segments[0][rows] for rows in np.array_split(np.arange(len(segments[0])), 3)]
    for trajectory in [camera, *parts]:
        try:
            return calibrate_sensor(body, trajectory, Options(scale=True)).calibration
        except InputError as error:
            errors.append(error)
    reason = str(errors[0]).replace(f"'{camera.name}' and", "It and")
    raise CameraError(camera.name, reason)


def _mounts(placed: Sequence[SensorCalibration]) -> Mounts:
    return Mounts(np.array([p.pose for p in placed]), np.array([p.time_offset_s for p in placed]))


def _adjusted(footage: Footage, mounts: Mounts, scenes: Sequence[Scene]) -> Rig:
    held = np.zeros((len(footage.names), PER_CAMERA), bool)
    held[0] = footage.odometry is None
    for index, name in enumerate(footage.names):
        if not any(index in scene.owners for scene in scenes):
            raise CameraError(name, "It has no tracks while the others move: record all together.")
    rig = adjust(Rig(mounts, scenes, held, np.zeros((len(held), 3))), _ITERATIONS)[0]
    check_fit(rig, footage.names)
    return rig
