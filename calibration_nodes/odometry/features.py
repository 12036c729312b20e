"""Follows corners from image to image."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial import KDTree

from calibration_nodes.odometry.gyro_prior import RotationPrior
from calibration_nodes.odometry.hull import HullMask
from calibration_nodes.odometry.patches import RADIUS_PX, align_affine, cut_patches, smooth
from calibration_nodes.odometry.rays import fit_rotation, project_stencils, ray_stencils
from calibration_nodes.odometry.settings import OdometrySettings
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices, Mask

# Detection costs the same for few new corners as for many, so it waits while most are still there.
_DETECTION_INTERVALS_S, _ENOUGH_FEATURES = (0.2, 0.55), 0.6
_SPACING_PX = 7
_CORNER_QUALITY = 0.01  # of the strongest corner in view
_FLOW_WINDOW_PX = (15, 15)
_FLOW_LEVELS = 4
_FLOW_STOP = (3, 10, 0.05)  # by count or by step (px): alignment does the fine work
_WARP_STIFFNESS_PX2 = 1.0
_FLOW_AGREES_PX = 2.5  # largest distance between the results of the flow and the alignment
_MOST_STRETCH = 1.8  # beyond this, the first patch is too sharp or too coarse to match
_MOVED_PX = 1.0  # the hull never gets this far from where it was first seen
_LEAST_FOR_ROTATION = 8
_GUIDES = 5  # neighbours whose flow predicts a lost feature
_POOR_GUESS_PX = 3.0  # A lost feature is retried if their flow is this far from its prediction.
# Features on waves are never found again. If a retry finds less than this share of the lost ones,
# retries pause for this many images.
_WORTH_RETRYING, _REST_IMAGES = 0.05, 5
_USUAL_SURVIVAL = 0.6  # If a smaller share of the features was found, retries do not pause.


@dataclass(frozen=True)
class Corners:
    """The features in one image, in the order of their ids.

    Attributes:
        ids: (n,) never used twice.
        pixels: (n, 2).
        births: (n,) when each was first seen.
        origins: (n, 2) where that was.
        patches: (n, side, side) how it looked there.
        warps: (n, 2, 2) from that patch to this image.
        moved: (n,) whether it has ever left its origin.
    """

    ids: Indices
    pixels: Array
    births: Array
    origins: Array
    patches: GrayImage
    warps: Array
    moved: Mask

    def __getitem__(self, rows: Mask) -> "Corners":
        return Corners(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Corners") -> "Corners":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Corners(*map(np.concatenate, pairs))


class FeatureTracker:
    """Pyramidal flow from a predicted rotation, then alignment with each feature's first view."""

    def __init__(self, camera: Camera, settings: OdometrySettings, mask: Mask | None) -> None:
        """`mask` is true where the image is to be ignored; without one the hull is found."""
        self._camera = camera
        self._settings = settings
        self._given_mask = mask
        self._hull = HullMask(camera.width, camera.height)
        self._next_id = self._rest = 0
        self.image: GrayImage = np.zeros((camera.height, camera.width), np.uint8)
        self._t = self._detected_t = -np.inf
        self.features = self._new_features(np.zeros((0, 2), int))
        self._rate: Array = np.zeros(3)

    @property
    def mask(self) -> Mask:
        """What is ignored at present."""
        return self._hull.mask if self._given_mask is None else self._given_mask

    def track(self, t: float, image: GrayImage, prior: RotationPrior | None = None) -> Corners:
        """The features in the next image. `prior` is a guess of the rotation since the last."""
        image = smooth(image)
        interval_s = min(t - self._t, 1.0)
        if len(self.features.ids):
            guess = so3.exp(self._rate * interval_s) if prior is None else prior.rotation
            self._follow(image, guess, interval_s)
        if self._given_mask is None:
            self._hull.update(image, so3.exp(self._rate * interval_s))
        self.image, self._t = image, t
        has_enough = int(self.features.moved.sum()) > _ENOUGH_FEATURES * self._settings.features
        if t - self._detected_t >= _DETECTION_INTERVALS_S[has_enough]:
            self.features += self._detect()
            self._detected_t = t
        return self.features

    def _follow(self, image: GrayImage, rotation: Array, interval_s: float) -> None:
        old, camera = self.features, self._camera
        stencils = ray_stencils(camera, old.pixels)
        predicted, bends = project_stencils(camera, stencils @ rotation)
        pixels, warps, kept = self._find(image, old, predicted, bends, _FLOW_LEVELS)
        guides = kept & (np.linalg.norm(pixels - old.origins, axis=1) > _MOVED_PX)
        self._rate = np.zeros(3)
        if guides.sum() >= _LEAST_FOR_ROTATION:
            fitted = fit_rotation(stencils[guides, 0], camera.rays(pixels[guides]))[0]
            self._rate = so3.log(fitted) / interval_s
            # Where the prediction was poor, retry the lost features with their neighbours' flow.
            lost = ~kept
            nearest = KDTree(old.pixels[guides]).query(old.pixels[lost], _GUIDES)[1]
            guided = old.pixels[lost] + np.median((pixels - old.pixels)[guides][nearest], axis=1)
            lost[lost] = poor = ~(np.linalg.norm(guided - predicted[lost], axis=1) < _POOR_GUESS_PX)
            self._rest -= 1
            if poor.any() and (self._rest < 0 or kept.mean() < _USUAL_SURVIVAL):
                bends = project_stencils(camera, stencils[lost] @ fitted)[1]
                pixels[lost], warps[lost], kept[lost] = self._find(
                    image, old[lost], guided[poor], bends, 1
                )
                self._rest = 0 if kept[lost].mean() > _WORTH_RETRYING else _REST_IMAGES

        reach_rad = np.radians(self._settings.fastest_flow_deg_s) * interval_s
        kept &= np.linalg.norm(camera.rays(pixels) - stencils[:, 0] @ rotation, axis=1) < reach_rad
        moved = old.moved | (np.linalg.norm(pixels - old.origins, axis=1) > _MOVED_PX)
        self.features = replace(old, pixels=pixels, warps=warps, moved=moved)[kept]

    def _find(
        self, image: GrayImage, old: Corners, guesses: Array, bends: Array, levels: int
    ) -> tuple[Array, Array, Mask]:
        """The features' pixels and warps in the image, and which of them were really found."""
        flowed = cv2.calcOpticalFlowPyrLK(
            self.image,
            image,
            old.pixels.astype(np.float32),
            np.where(np.isfinite(guesses), guesses, old.pixels).astype(np.float32),
            winSize=_FLOW_WINDOW_PX,
            maxLevel=levels,
            criteria=_FLOW_STOP,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )[0]
        pixels, warps, correlations = align_affine(
            image, old.patches, flowed, bends @ old.warps, _WARP_STIFFNESS_PX2
        )
        found = (correlations >= self._settings.least_correlation) & is_mild(warps)
        found &= np.linalg.norm(pixels - flowed, axis=1) < _FLOW_AGREES_PX
        columns, rows = pixels[found].astype(int).T
        found[found] = ~self.mask[rows, columns]
        return pixels, warps, found

    def _detect(self) -> Corners:
        wanted = self._settings.features - int(self.features.moved.sum())
        taken = self.mask.astype(np.uint8)
        columns, rows = self.features.pixels.round().astype(int).T
        taken[rows, columns] = 1
        taken[[0, -1]] = taken[:, [0, -1]] = 1
        free = 1 - cv2.dilate(taken, np.ones((2 * RADIUS_PX + 3,) * 2, np.uint8))
        corners = None
        if wanted > 0:
            corners = cv2.goodFeaturesToTrack(
                self.image, wanted, _CORNER_QUALITY, _SPACING_PX, mask=free, blockSize=5
            )
        pixels = np.zeros((0, 2)) if corners is None else corners.reshape(-1, 2)
        has_ray = np.isfinite(ray_stencils(self._camera, pixels)).all(axis=(1, 2))
        return self._new_features(pixels[has_ray].astype(int))

    def _new_features(self, pixels: Indices) -> Corners:
        count = len(pixels)
        ids = np.arange(self._next_id, self._next_id + count)
        self._next_id += count
        places, patches = pixels.astype(float), cut_patches(self.image, pixels)
        warps = np.tile(np.eye(2), (count, 1, 1))
        births = np.full(count, self._t)
        return Corners(ids, places, births, places, patches, warps, np.zeros(count, bool))


def is_mild(warps: Array) -> Mask:
    """Whether each warp (n, 2, 2) leaves a patch comparable with its first view."""
    a, b, c, d = warps.reshape(-1, 4).T
    similar, shear = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
    return (similar + shear < _MOST_STRETCH) & (similar - shear > 1 / _MOST_STRETCH)
