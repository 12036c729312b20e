"""The rig's initial estimate: from the hand-eye calibration, then adjusted on long tracks."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.problem import is_on_grid
from calibration_nodes.rig.adjustment import Rig, adjust
from calibration_nodes.rig.antenna import with_antenna
from calibration_nodes.rig.chaining import chain, split_segments, with_tilt
from calibration_nodes.rig.dataset import CameraDataset, Stretch
from calibration_nodes.rig.extrinsics import PER_CAMERA, Extrinsics
from calibration_nodes.rig.first_scene import first_scene
from calibration_nodes.rig.hypotheses import (
    Hypothesis,
    fault_hypothesis,
    optics_hypotheses,
    scale_hypothesis,
    scale_rms,
)
from calibration_nodes.rig.inertial_start import with_imu
from calibration_nodes.rig.observability import unobservable_motions, unobservable_offsets
from calibration_nodes.rig.odometry_term import OdometryTerm
from calibration_nodes.rig.placing import (
    CameraError,
    camera_trajectory,
    estimated_mount,
    most_agreed,
    place,
    place_all,
)
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Mask
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

_FAR_WORLD_DEG = 3.0  # a smaller rotation between the worlds is left to the adjustment
_CHANCE_ON_MAP = 0.5  # of a heading error, where the positions are on a map's grid
_ITERATIONS = 15
_WORST_FIT_PX = 1.0  # A camera with a larger median reprojection error is left out.
_DRIFT_NOISE_FACTOR = 5.0  # Visual odometry drifts, so a straight path seems to bend.
_MOST_CLOCK_SPREAD_S = 0.15  # between the first guesses for cameras that share a clock


def first_rig(dataset: CameraDataset) -> tuple[Rig, CameraDataset]:
    """The rig, and the cameras and stretches that it is made of."""
    odometry = dataset.odometry and replace(dataset.odometry, epoch_s=0)
    if odometry and odometry.attitude != "none":
        rig, dataset = _on_odometry(dataset, odometry)
    else:
        rig, dataset = _from_images_alone(dataset)
        if odometry:
            # Fixes have no attitude, so only their clock can be wrong.
            rig = with_antenna(rig, odometry).with_hypotheses(
                fault_hypothesis(len(rig.optics), "drift")
            )
    if dataset.imu:
        rig, dataset = with_imu(rig, dataset, dataset.imu)
    if rms := scale_rms(odometry):
        rig = rig.with_hypotheses(scale_hypothesis(len(rig.optics), rms, rig.uses_forces))
    return rig, dataset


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


def _on_odometry(dataset: CameraDataset, odometry: Trajectory) -> tuple[Rig, CameraDataset]:
    cameras = [
        camera_trajectory(name, [each.tracks[index] for each in dataset.stretches])
        for index, name in enumerate(dataset.names)
    ]
    placed = place_all(odometry, cameras)
    found = [fit.navigation[odometry.name] for fit in placed if odometry.name in fit.navigation]
    far = [each for each in found if np.linalg.norm(each.world_rotation_deg) > _FAR_WORLD_DEG]
    chances = {"heading": _CHANCE_ON_MAP} if is_on_grid(odometry) else {}
    if 2 * len(far) >= len(placed):
        surest = min(far, key=lambda each: float(each.sigma_world_rotation_deg.max()))
        dataset = replace(dataset, world_rotation=np.radians(surest.world_rotation_deg))
        odometry = odometry.with_rotated_positions(so3.exp(dataset.world_rotation))
        chances = {"heading": 1.0, "tilt": 1.0}
        placed = place_all(odometry, cameras)

    mounts = _mounts(list(map(estimated_mount, placed)), dataset.options.same_clock)
    middle_s = float(cameras[0].times.mean() + mounts.offsets_s[0])
    scenes, used, body = [], [], odometry
    if odometry.attitude == "heading":
        body = with_tilt(odometry, cameras, mounts)
    for stretch in dataset.stretches:
        if scene := first_scene(dataset, stretch, body, mounts):
            term = OdometryTerm.within(odometry, scene.body, middle_s)
            scenes.append(replace(scene, odometry=term))
            used.append(stretch)
    kinds = "tilt", "heading", "attitude lag", "drift"
    hypotheses = [fault_hypothesis(len(cameras), kind, chances.get(kind)) for kind in kinds]
    return _adjusted(dataset, mounts, scenes, hypotheses), replace(dataset, stretches=used)


def _from_images_alone(dataset: CameraDataset) -> tuple[Rig, CameraDataset]:
    """Each stretch is solved alone; the lever arms then bring the others to the first's scale."""
    best, *others = dataset.stretches if len(dataset.names) > 1 else _by_segment(dataset.stretches)
    rig, used = _stretch_rig(dataset, best), [best]
    for stretch in others:
        with contextlib.suppress(CameraError):
            other = _stretch_rig(dataset, stretch)
            ours, theirs = (math.hypot(*r.mounts.poses[:, :3, 3].flat) for r in (rig, other))
            scene = other.scenes[0].scaled(ours / theirs if theirs else 1.0)
            rig = replace(rig, scenes=[*rig.scenes, scene.with_optics(rig.optics)])
            used.append(stretch)
    # One unobservable direction, the height, is no reason to refuse: ties will show it.
    if len(dataset.names) > 1 and unobservable_motions(rig, _DRIFT_NOISE_FACTOR).shape[1] > 1:
        raise InputError(
            "The rig ran straight or in one steady circle, which does not place its cameras: "
            "sail figures of eight."
        )
    return adjust(rig, _ITERATIONS)[0] if others else rig, replace(dataset, stretches=used)


def _by_segment(stretches: Sequence[Stretch]) -> list[Stretch]:
    """A lone camera's stretches, one for each segment of its odometry, the longest first."""
    parts = []
    for stretch in stretches:
        (tracks,) = stretch.tracks
        for label in np.unique(tracks.segments):
            parts.append(Stretch(stretch.span, [tracks.with_pose_rows(tracks.segments == label)]))
    return sorted(parts, key=lambda part: -len(part.tracks[0].poses))


def _stretch_rig(dataset: CameraDataset, stretch: Stretch) -> Rig:
    """One stretch without odometry. The first camera is the body."""
    cameras = [
        camera_trajectory(n, [t]) for n, t in zip(dataset.names, stretch.tracks, strict=True)
    ]
    base = most_agreed([split_segments(camera)[0] for camera in cameras])
    # The calibrator's limits are in metres, so scale the path to a boat's speed of about 1 m/s.
    travel = np.linalg.norm(np.diff(base.positions, axis=0), axis=1).sum()
    body = base = base.scaled(float(np.ptp(base.times) / travel))
    placed = {base.name: SensorCalibration(np.eye(4))}
    while True:
        body = chain(base, [(each, placed[each.name]) for each in cameras if each.name in placed])
        waiting, errors = [each for each in cameras if each.name not in placed], []
        if not waiting:
            break
        for camera in waiting:
            try:
                placed[camera.name] = estimated_mount(place(body, camera))
            except CameraError as error:
                errors.append(error)
        if len(errors) == len(waiting):  # If several others all disagree, the base is at fault.
            base_is_wrong = len(placed) == 1 < len(errors)
            raise CameraError(base.name, errors[0]) if base_is_wrong else errors[0]

    mounts = _mounts([placed[name] for name in dataset.names], dataset.options.same_clock)
    body = replace(body, times=body.times - mounts.offsets_s[0], poses=body.poses @ mounts.poses[0])
    mounts = mounts.relative_to(0)
    scene = first_scene(dataset, stretch, body, mounts)
    return _adjusted(dataset, mounts, [scene] if scene else [])


def _mounts(placed: Sequence[SensorCalibration], same_clock: bool) -> Extrinsics:
    offsets_s = np.array([each.time_offset_s for each in placed])
    if same_clock:
        if np.ptp(offsets_s) > _MOST_CLOCK_SPREAD_S:
            raise InputError(
                f"The cameras' clocks are {np.ptp(offsets_s):.2f} s apart: leave out --same-clock."
            )
        offsets_s[:] = np.median(offsets_s)
    return Extrinsics(np.array([each.pose for each in placed]), offsets_s)


def _adjusted(
    dataset: CameraDataset,
    mounts: Extrinsics,
    scenes: Sequence[Scene],
    hypotheses: Sequence[Hypothesis] = (),
) -> Rig:
    held = np.zeros((len(dataset.names), PER_CAMERA), bool)
    held[0] = not any(scene.odometry for scene in scenes)
    for index, name in enumerate(dataset.names):
        if not any(index in scene.owners for scene in scenes):
            raise CameraError(name, "It has no tracks while the others move: record all together.")
    if not dataset.options.hold_lenses:
        for index, source in enumerate(dataset.sources):
            hypotheses = [*hypotheses, *optics_hypotheses(index, source.camera, source.calibrated)]
    reference, priors = 0 if held.any() else None, np.zeros((len(held), 3))
    rig = Rig(mounts, scenes, reference, held, held, priors, hypotheses, dataset.options.same_clock)
    # Angles come first: a weakly observable offset would diverge to make up for a wrong one.
    rig = _adjusted_holding(rig, np.ones((len(held), 3), bool), _ITERATIONS // 2)
    rig = _adjusted_holding(rig, unobservable_offsets(rig), _ITERATIONS)
    check_fit(rig, dataset.names)
    return rig


def _adjusted_holding(rig: Rig, offsets: Mask, iterations: int) -> Rig:
    """Adjusted with these offsets (c, 3) left where they are."""
    held = rig.held | np.pad(offsets, ((0, 0), (0, PER_CAMERA - 3)))
    moved = adjust(replace(rig, held=held, priors=rig.mounts.poses[:, :3, 3]), iterations)[0]
    return replace(moved, held=rig.held, priors=rig.priors)
