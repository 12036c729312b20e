"""A camera's trajectory from a chessboard that stands still, by PnP."""

from dataclasses import dataclass

import cv2
import numpy as np

from calibration_nodes.odometry.mapping import CameraPose
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.samples import ImageSample, ImuSample
from ship_deck_estimation.vision.planar_pose import planar_pose

_DETECTION = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
_REFINEMENT_STOP = (3, 30, 0.005)  # by count or by step (px)
_WORST_FIT_PX = 1.5
_LONGEST_GAP_S = 1.0  # after a longer gap, a symmetric board may have been rotated


@dataclass(frozen=True)
class Chessboard:
    """Counted in inner corners. The first is the origin; x runs along a row, z into the board."""

    columns: int
    rows: int
    square_m: float

    @property
    def corners(self) -> Array:
        """(rows * columns, 3)."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        return self.square_m * np.column_stack([column, row, 0 * row])


class BoardOdometry:
    """Gives `T_board_camera`, in metres, for each image that shows the whole board."""

    def __init__(self, camera: Camera, board: Chessboard) -> None:
        self._camera, self._board = camera, board
        self._last = CameraPose(-np.inf, np.eye(4), -1)

    def add_imu(self, sample: ImuSample) -> None:
        """A board needs no gyro."""

    def add_image(self, sample: ImageSample) -> list[CameraPose]:
        """The image's pose, if the board is found in it."""
        self._camera.check_image_size(sample.image.shape)
        fits = (self._locate(grid) for grid in self._numberings(sample.image))
        poses = [pose for pose in fits if pose is not None]
        if not poses:
            return []
        last = self._last
        pose = min(poses, key=lambda each: float(so3.angle(each[:3, :3] @ last.pose[:3, :3].T)))
        anew = last.segment < 0 or (len(poses) > 1 and sample.t - last.t > _LONGEST_GAP_S)
        self._last = CameraPose(sample.t, pose, last.segment + anew)
        return [self._last]

    def finish(self) -> list[CameraPose]:
        """No pose is held back."""
        return []

    def _numberings(self, image: GrayImage) -> list[Array]:
        """The corners (rows, columns, 2), in each order that the board's colours allow."""
        shape = self._board.rows, self._board.columns
        found, corners = cv2.findChessboardCorners(image, shape[::-1], flags=_DETECTION)
        if not found:
            return []
        grid = corners.reshape(*shape, 2)
        spacing_px = min(np.linalg.norm(np.diff(grid, axis=a), axis=2).min() for a in (0, 1))
        window = (int(np.clip(spacing_px / 3, 2, 15)),) * 2
        grid = cv2.cornerSubPix(image, corners, window, (-1, -1), _REFINEMENT_STOP)
        grid = grid.reshape(*shape, 2).astype(float)
        if np.linalg.det([grid[0, 1] - grid[0, 0], grid[1, 0] - grid[0, 0]]) < 0:
            grid = grid[::-1]
        grids = [each for turns in range(4) if (each := np.rot90(grid, turns)).shape[:2] == shape]
        return [each for each in grids if _starts_dark(image, each)] or grids

    def _locate(self, grid: Array) -> Array | None:
        """Solved in a pinhole that looks straight at the board, so that any lens will do."""
        pixels = grid.reshape(-1, 2)
        rays = self._camera.rays(pixels)
        if not np.isfinite(rays).all():
            return None
        ahead = unit(rays.mean(axis=0))
        right = unit(np.cross(rays[-1] - rays[0], ahead))
        R_camera_pinhole = np.column_stack([right, np.cross(ahead, right), ahead])
        T_pinhole_board = planar_pose(self._board.corners, rays @ R_camera_pinhole)
        rotation, translation = np.hsplit(R_camera_pinhole @ T_pinhole_board[:3], [3])
        errors = self._camera.pixels(self._board.corners @ rotation.T + translation.T) - pixels
        if not np.linalg.norm(errors, axis=1).mean() < _WORST_FIT_PX:
            return None
        return se3.inverse(se3.from_parts(rotation, translation.ravel()))


def _starts_dark(image: GrayImage, grid: Array) -> bool:
    first, second = (grid[:2, k : k + 2].mean(axis=(0, 1)).round().astype(int) for k in (0, 1))
    return bool(image[first[1], first[0]] < image[second[1], second[0]])
