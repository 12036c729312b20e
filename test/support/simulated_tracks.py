"""A rig's feature tracks without any image: a trip costs a fraction of a second to simulate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from pathlib import Path

import numpy as np
from simulated_navigation import Handheld, SimulatedNavigation

from calibration_nodes.odometry.jobs import with_lens
from calibration_nodes.odometry.landmarks import Observations
from calibration_nodes.odometry.settings import OdometrySettings
from calibration_nodes.odometry.sources import CameraSource, Span
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig import stretches
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.calibration import CameraRigFit, calibrate_dataset
from calibration_nodes.rig.dataset import CameraDataset, Stretch
from calibration_nodes.rig.extrinsics import Extrinsics
from calibration_nodes.rig.options import CameraOptions
from calibration_nodes.rig.scene import Scene
from calibration_nodes.rig.ties import TieSearch
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from calibration_nodes.simulation.harbour_recording import camera_mount
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import camera_from_fov, refined_camera
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

_NOISE_PX, _SLIP_PX = 0.08, 0.02  # of each observation, and of a track from one image to the next
_TRACK_IMAGES = (5, 30)
_SHORE_M, _ROOM_M = (12.0, 50.0), (1.0, 5.0)  # beyond the circle that holds the voyage
_MATCHED_EVERY = 4  # images


@dataclass(frozen=True)
class SimulatedRig:
    """What to simulate. Each lens is given with errors of these sizes, in random directions.

    Attributes:
        guessed: Whether a lens is given only by its field of view, with the focal error.
        gain_error: The sigma of the IMU's scale errors.
        points: On the shore, or in the room.
        shared: Whether cameras find each other's landmarks.
    """

    voyage: Voyage = field(default_factory=lambda: Voyage(20.0, turn_rate_deg_s=19.0, roll_deg=3.0))
    cameras: tuple[str, ...] = ("back", "left")
    model: str = "equidistant"
    fov_deg: float = 170.0
    focal_error: float = 0.0
    centre_error_px: float = 0.0
    readout_s: float = 0.0
    navigation: SimulatedNavigation | None = field(
        default_factory=lambda: SimulatedNavigation("base_link", noise_m=0.015, noise_deg=0.05)
    )
    guessed: bool = False
    imu: SimulatedSensor | None = None
    gain_error: float = 0.005
    rate_hz: float = 5.0
    points: int = 300
    shared: bool = True


HANDHELD = SimulatedRig(
    Handheld(),
    ("front",),
    "pinhole",
    80.0,
    focal_error=0.08,
    navigation=None,
    guessed=True,
    imu=SimulatedSensor("imu", mount((0.02, -0.05, 0.03), (170, 5, 90)), rate_hz=200.0),
    rate_hz=10.0,
    points=1000,
)
"""One camera and a MEMS IMU, with a lens that is known only from a data sheet."""


class SimulatedTrip:
    """The dataset of a simulated rig, and the truth about it."""

    def __init__(self, rig: SimulatedRig) -> None:
        self._rig, self._rng = rig, np.random.default_rng([rig.voyage.seed, 3])
        rng, path = self._rng, rig.voyage.poses_at(np.arange(rig.voyage.duration_s))[:, :3, 3]
        bearings, middle = rng.uniform(0, 2 * np.pi, rig.points), path.mean(axis=0)
        handheld = isinstance(rig.voyage, Handheld)
        radii = np.linalg.norm(path - middle, axis=1).max()
        radii += rng.uniform(*(_ROOM_M if handheld else _SHORE_M), rig.points)
        heights = rng.uniform(*((-3, 3) if handheld else (0, 20)), rig.points)
        self._points = middle + np.c_[radii * np.cos(bearings), radii * np.sin(bearings), heights]
        ideal = camera_from_fov(640, 480, rig.fov_deg, rig.model)
        self.mounts = {name: camera_mount(name, rng) for name in rig.cameras}
        for each in self.mounts.values() if handheld else ():
            each.pose[:3, 3] /= 40
        self.lenses = {
            name: refined_camera(ideal, rng.normal(0, (0.005, 0, 0.004, 0.004, 0.01, 0.003, 0)))
            for name in rig.cameras
        }
        self._seen: dict[tuple[Span, str], tuple[Array, Indices]] = {}
        spans = stretches.divide((0, round(rig.voyage.duration_s * 1e9) - 1))
        tracks = [[self._tracks(span, name) for name in rig.cameras] for span in spans]
        given = [self._given(ideal if rig.guessed else self.lenses[name]) for name in rig.cameras]
        if rig.guessed:
            tracks = [
                list(map(with_lens, each, given, repeat(OdometrySettings()))) for each in tracks
            ]
        sources = [
            CameraSource(Path(), name, name, camera, calibrated=not rig.guessed)
            for name, camera in zip(rig.cameras, given, strict=True)
        ]
        odometry = (
            replace(rig.navigation.trajectory(rig.voyage, rng), epoch_s=0)
            if rig.navigation
            else None
        )
        imu = rig.imu.imu_log(rig.voyage, rng, rig.gain_error) if rig.imu else None
        if rig.imu and imu:
            imu = replace(imu, gyro=replace(imu.gyro, epoch_s=0))
            self.mounts[rig.imu.name] = SensorCalibration(rig.imu.pose, rig.imu.time_offset_s)
        parts = list(map(Stretch, spans, tracks))
        self.dataset = CameraDataset(sources, parts, odometry, imu, CameraOptions(), {})

    def calibrate(self, options: CameraOptions | None = None) -> CameraRigFit:
        """The calibration, with matches that come from the truth and not from images."""
        dataset = replace(self.dataset, options=options or CameraOptions())
        return calibrate_dataset(dataset, lambda dataset, rig: _KnownTies(self, dataset))

    def matches(
        self, scene: Scene, mounts: Extrinsics, span: Span, names: Sequence[str]
    ) -> Observations:
        """Some of the scene's landmarks in some images of the cameras that did not track them."""
        by_camera, tracked = zip(*(self._seen[span, name] for name in names), strict=True)
        points = np.array([tracked[c][t] for c, t in zip(scene.owners, scene.tracks, strict=True)])
        numbers = np.unique(points, return_index=True)[1][:: 1 if self._rig.shared else len(points)]
        covered = scene.body.covers(scene.stamps + mounts.offsets_s[scene.cameras])
        counts = np.bincount(scene.cameras)  # A camera that slipped has only its last images left.
        pixels = np.concatenate([each[-n:] for each, n in zip(by_camera, counts, strict=True)])
        pixels = pixels[:, points[numbers]]
        seen = np.isfinite(pixels[..., 0]) & (scene.cameras[:, None] != scene.owners[numbers])
        views, columns = np.nonzero(
            seen & (covered & (np.arange(len(seen)) % _MATCHED_EVERY == 0))[:, None]
        )
        rays, gains = scene.optics.rays_and_gains(scene.cameras[views], pixels[views, columns])
        return Observations.joined([Observations(views, numbers[columns], rays, gains)])

    def _given(self, true: Camera) -> Camera:
        bearing, sign = self._rng.uniform(0, 2 * np.pi), self._rng.choice([-1, 1])
        centre = (
            self._rig.centre_error_px / true.width * np.array([np.cos(bearing), np.sin(bearing)])
        )
        return refined_camera(true, np.r_[sign * self._rig.focal_error, 0, centre, 0, 0, 0])

    def _tracks(self, span: Span, name: str) -> Tracks:
        rig, rng, mount, lens = self._rig, self._rng, self.mounts[name], self.lenses[name]
        start_s, end_s = span[0] / 1e9, span[1] / 1e9
        times = np.arange(start_s + rng.uniform() / rig.rate_hz, end_s, 1 / rig.rate_hz)
        pixels = self._project(times, mount.pose, lens)
        pixels += rng.normal(0, _NOISE_PX, pixels.shape)
        points, images = np.nonzero(np.isfinite(pixels[..., 0]).T)
        lengths = rng.integers(*_TRACK_IMAGES, rig.points)[points]
        starts: Mask = (np.diff(images, prepend=-2) != 1) | ((images + points) % lengths == 0)
        numbers = np.cumsum(starts) - 1
        slips = np.cumsum(rng.normal(0, _SLIP_PX, (len(images), 2)), axis=0)
        seen = pixels[images, points] + slips - slips[starts][numbers]
        self._seen[span, name] = pixels, points[starts]

        stamps, poses = times - mount.time_offset_s, rig.voyage.poses_at(times) @ mount.pose
        poses = (
            se3.inverse(poses[0])
            @ poses
            @ se3.exp(rng.normal(0, [1e-3] * 3 + [0.02] * 3, (len(poses), 6)))
        )
        poses[:, :3, 3] *= rng.uniform(0.5, 2)
        return Tracks(
            times=stamps,
            images=images,
            tracks=numbers,
            pixels=seen,
            births=stamps[images[starts]],
            origins=seen[starts],
            patches=np.zeros((starts.sum(), 0, 0), np.uint8),
            pose_times=stamps,
            poses=poses,
            segments=np.zeros(len(poses), int),
            mask=np.zeros((lens.height, lens.width), bool),
            sample_rows=np.zeros(0, int),
            samples=np.zeros((0, 0, 0), np.uint8),
            remarks=np.array([], str),
        )

    def _project(self, times: Array, T_boat_camera: Array, lens: Camera) -> Array:
        """(images, points, 2), NaN out of view. Each row is exposed at its own time."""
        half_s = self._rig.readout_s / 2
        top, middle, bottom = (
            (self._points - poses[:, None, :3, 3]) @ poses[:, :3, :3]
            for poses in (
                self._rig.voyage.poses_at(times + s) @ T_boat_camera for s in (-half_s, 0, half_s)
            )
        )
        pixels = lens.pixels(middle)
        for _ in range(3):
            rows = (pixels[..., 1:] + 0.5) / lens.height - 0.5
            pixels = lens.pixels(
                middle + rows * (bottom - top) + 2 * rows**2 * (top + bottom - 2 * middle)
            )
        inside = (pixels > 8) & (pixels < (lens.width - 8, lens.height - 8))
        return np.where(inside.all(axis=2, keepdims=True), pixels, np.nan)


class _KnownTies(TieSearch):
    def __init__(self, trip: SimulatedTrip, dataset: CameraDataset) -> None:
        self._trip, self._dataset = trip, dataset

    def finds_more(self, rig: Rig, covariance: Array) -> bool:
        return False

    def matched(self, rig: Rig, covariance: Array) -> Rig:
        scenes = [
            scene.with_matches(
                self._trip.matches(scene, rig.mounts, each.span, self._dataset.names)
            )
            for scene, each in zip(rig.scenes, self._dataset.stretches, strict=True)
        ]
        return replace(rig, scenes=scenes)
