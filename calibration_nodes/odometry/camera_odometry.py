"""One camera's odometry as a stage: images and gyro readings go in, poses come out."""

import numpy as np

from calibration_nodes.odometry.features import FeatureTracker
from calibration_nodes.odometry.gyro_prior import GyroPrior
from calibration_nodes.odometry.keyframes import LEAST_LANDMARKS, KeyframeWindow, PosedImage
from calibration_nodes.odometry.mapping import CameraPose, Mapper
from calibration_nodes.odometry.patches import align_affine, cut_patches
from calibration_nodes.odometry.rays import rays_and_gains
from calibration_nodes.odometry.settings import OdometrySettings
from calibration_nodes.odometry.tracks import Tracks
from ship_deck_estimation.cameras.binning import camera_within, image_within
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import GrayImage, Mask
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.samples import ImageSample, ImuSample


class CameraOdometry:
    """Feature tracks, a local map, and a gyro to predict both where there is one."""

    def __init__(
        self,
        camera: Camera,
        settings: OdometrySettings,
        mask: Mask | None = None,
        rough: bool = False,
    ):
        """`mask` is true where the image is to be ignored; without one the hull is found.

        For `rough`, see `Mapper`.
        """
        self._given, self._widest_px = camera, settings.widest_image_px
        self._camera = camera_within(camera, self._widest_px)
        mask = None if mask is None else self._binned(mask * np.uint8(255)) > 0
        self.tracker = FeatureTracker(self._camera, settings, mask)
        self.mapper = Mapper(self._camera.focal_px, settings, rough)
        self._gyro = GyroPrior()
        self._t = -np.inf

    def add_imu(self, sample: ImuSample) -> None:
        """Take a reading of a gyro anywhere on the same body."""
        self._gyro.add(sample.t, sample.rate)

    def add_image(self, sample: ImageSample) -> list[CameraPose]:
        """Take an image later than the last. Returns the earlier poses that are now final."""
        prior = self._gyro.predict(self._t, sample.t)
        features = self.tracker.track(sample.t, self._binned(sample.image), prior)
        rays, gains = rays_and_gains(self._camera, features.pixels)
        usable = features.moved & np.isfinite(gains).all(axis=(1, 2))
        frame = PosedImage(sample.t, features.ids[usable], rays[usable], gains[usable], np.eye(4))
        poses = self.mapper.add(frame, prior)
        if (rotation := self.mapper.last_increment) is not None:
            self._gyro.learn(self._t, sample.t, rotation)
        self._t = sample.t
        return poses

    def finish(self) -> list[CameraPose]:
        """The poses that were still being refined."""
        return self.mapper.finish()

    def _binned(self, image: GrayImage) -> GrayImage:
        self._given.check_image_size(image.shape)
        return image_within(image, self._widest_px)


class TrackingOnly(CameraOdometry):
    """The tracks without a map, for a lens that must first be found from them."""

    def add_image(self, sample: ImageSample) -> list[CameraPose]:
        """Take an image later than the last."""
        self.tracker.track(sample.t, self._binned(sample.image))
        return []


def poses_of_tracks(tracks: Tracks, lens: Camera, settings: OdometrySettings) -> list[CameraPose]:
    """The odometry of recorded tracks, whose lens is at their size."""
    rays, gains = rays_and_gains(lens, tracks.pixels)
    usable = np.flatnonzero(np.isfinite(gains).all(axis=(1, 2)))
    usable = usable[np.argsort(tracks.images[usable], kind="stable")]
    starts = np.searchsorted(tracks.images[usable], np.arange(1, len(tracks.times)))
    mapper, poses = Mapper(lens.focal_px, settings), []
    for t, rows in zip(tracks.times.tolist(), np.split(usable, starts), strict=False):
        frame = PosedImage(t, tracks.tracks[rows], rays[rows], gains[rows], np.eye(4))
        poses += mapper.add(frame, None)
    return poses + mapper.finish()


def compile_loops() -> None:
    """Have Numba compile or load its loops now, rather than while live images queue up."""
    image = np.zeros((32, 32), np.uint8)
    centre = np.full((1, 2), 16)
    align_affine(image, cut_patches(image, centre), 1.0 * centre, np.eye(2)[None], 1.0)
    rays = unit(np.random.default_rng(0).normal((0, 0, 9), 1, (2 * LEAST_LANDMARKS, 3)))
    gains = np.tile(np.eye(3)[:2], (len(rays), 1, 1))
    frame = PosedImage(0.0, np.arange(len(rays)), rays, gains, np.eye(4))
    KeyframeWindow(2, [frame, frame]).adjust(1)
