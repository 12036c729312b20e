"""A rig's feature tracks without any image: a trip costs a fraction of a second to simulate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from calibration_nodes.odometry.landmarks import Observations
from calibration_nodes.odometry.sources import CameraSource
from calibration_nodes.odometry.tracks import Tracks
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.calibration import CameraRigFit, calibrate_dataset
from calibration_nodes.rig.dataset import CameraDataset, Stretch
from calibration_nodes.rig.options import CameraOptions
from calibration_nodes.rig.ties import TieSearch
from calibration_nodes.simulation.boat import SimulatedNavigation, Voyage
from calibration_nodes.simulation.harbour_recording import camera_mount
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import camera_from_fov, refined_camera
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

_NOISE_PX, _SLIP_PX = 0.08, 0.02  # of each observation, and of a track from one image to the next
_TRACK_IMAGES = (5, 30)
_SHORE_M = (12.0, 50.0)  # beyond the circle that holds the voyage
_MATCHED_EVERY = 4  # images


@dataclass(frozen=True)
class SimulatedRig:
    """What to simulate. Each lens is given with errors of these sizes, in random directions.

    Attributes:
        points: On the shore.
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
    rate_hz: float = 5.0
    points: int = 300
    shared: bool = True


class SimulatedTrip:
    """The dataset of a simulated rig, and the truth about it."""

    def __init__(self, rig: SimulatedRig) -> None:
        self._rig, self._rng = rig, np.random.default_rng([rig.voyage.seed, 3])
        rng, path = self._rng, rig.voyage.poses_at(np.arange(rig.voyage.duration_s))[:, :3, 3]
        bearings, middle = rng.uniform(0, 2 * np.pi, rig.points), path.mean(axis=0)
        radii = np.linalg.norm(path - middle, axis=1).max() + rng.uniform(*_SHORE_M, rig.points)
        heights = rng.uniform(0, 20, rig.points)
        self._points = middle + np.c_[radii * np.cos(bearings), radii * np.sin(bearings), heights]
        ideal = camera_from_fov(640, 480, rig.fov_deg, rig.model)
        self.mounts = {name: camera_mount(name, rng) for name in rig.cameras}
        self.lenses = {
            name: refined_camera(ideal, rng.normal(0, (0.005, 0, 0.004, 0.004, 0.01, 0.003, 0)))
            for name in rig.cameras
        }
        self._pixels: list[Array] = []
        self._tracked: list[Indices] = []
        tracks = [self._tracks(self.mounts[name], self.lenses[name]) for name in rig.cameras]
        sources = [CameraSource(Path(), n, n, self._given(self.lenses[n])) for n in rig.cameras]
        odometry = (
            replace(rig.navigation.trajectory(rig.voyage, rng), epoch_s=0)
            if rig.navigation
            else None
        )
        self.dataset = CameraDataset(
            sources, [Stretch((0, 0), tracks)], odometry, None, CameraOptions(), {}
        )

    def calibrate(self, options: CameraOptions | None = None) -> CameraRigFit:
        """The calibration, with matches that come from the truth and not from images."""
        dataset = replace(self.dataset, options=options or CameraOptions())
        return calibrate_dataset(dataset, lambda dataset, rig: _KnownTies(self, dataset.names))

    def matches(self, rig: Rig, names: Sequence[str]) -> Observations:
        """Some of the scene's landmarks in some images of the cameras that did not track them."""
        scene, cameras = rig.scenes[0], [self._rig.cameras.index(name) for name in names]
        points = np.array(
            [self._tracked[cameras[c]][t] for c, t in zip(scene.owners, scene.tracks, strict=True)]
        )
        numbers = np.unique(points, return_index=True)[1][:: 1 if self._rig.shared else len(points)]
        covered = scene.body.covers(scene.stamps + rig.mounts.offsets_s[scene.cameras])
        pixels = np.concatenate([self._pixels[camera] for camera in cameras])[:, points[numbers]]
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

    def _tracks(self, mount: SensorCalibration, lens: Camera) -> Tracks:
        rig, rng = self._rig, self._rng
        times = np.arange(rng.uniform() / rig.rate_hz, rig.voyage.duration_s, 1 / rig.rate_hz)
        pixels = self._project(times, mount.pose, lens)
        self._pixels.append(pixels + rng.normal(0, _NOISE_PX, pixels.shape))
        points, images = np.nonzero(np.isfinite(pixels[..., 0]).T)
        lengths = rng.integers(*_TRACK_IMAGES, rig.points)[points]
        starts: Mask = (np.diff(images, prepend=-2) != 1) | ((images + points) % lengths == 0)
        numbers = np.cumsum(starts) - 1
        slips = np.cumsum(rng.normal(0, _SLIP_PX, (len(images), 2)), axis=0)
        seen = self._pixels[-1][images, points] + slips - slips[starts][numbers]
        self._tracked.append(points[starts])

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
    def __init__(self, trip: SimulatedTrip, names: Sequence[str]) -> None:
        self._trip, self._names = trip, names

    def finds_more(self, rig: Rig, covariance: Array) -> bool:
        return False

    def matched(self, rig: Rig, covariance: Array) -> Rig:
        return replace(
            rig, scenes=[rig.scenes[0].with_matches(self._trip.matches(rig, self._names))]
        )
