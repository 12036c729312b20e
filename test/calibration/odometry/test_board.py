import csv

import numpy as np
import pytest

from calibration_nodes.odometry.board import BoardOdometry, Chessboard
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.images import encode_jpeg, read_image
from ship_deck_estimation.io.trajectories.files import read_trajectory
from ship_deck_estimation.samples import ImageSample
from ship_deck_estimation.simulation.renderer import Face, Renderer, Texture

K = np.array([[260.0, 0, 320], [0, 260, 240], [0, 0, 1]])
CAMERA = Camera(640, 480, KannalaBrandt(260, 260, 320, 240))


def views(board, count=8):
    """`T_board_camera` and images, while the camera rolls right round."""
    squares = np.add.outer(np.arange(board.rows + 1), np.arange(board.columns + 1)) % 2
    tones = np.full((512, 512), 0.9)
    tones[: 32 * len(squares), : 32 * len(squares.T)] = np.kron(
        0.1 + 0.8 * squares, np.ones((32, 32))
    )
    texture, renderer = Texture(tones, board.square_m / 32), Renderer(CAMERA)
    T_board_face = se3.from_parts(np.eye(3), -31.5 * texture.texel_m * np.array([1, 1, 0]))
    outline = board.square_m * np.array([[-1, -1], [12, -1], [12, 12], [-1, 12]])
    for step in range(count):
        rotation = so3.exp((0.3, -0.2, 0)) @ so3.exp((0, 0, 2 * np.pi * step / count))
        pose = se3.from_parts(rotation, board.corners.mean(axis=0) + np.array([0, 0.05, -0.45]))
        image = renderer.render([Face(se3.inverse(pose) @ T_board_face, outline, texture)], 0.9)
        yield pose, (255 * image).astype(np.uint8)


@pytest.mark.slow
def test_the_command_writes_metric_poses_in_the_boards_frame(rig_calib, tmp_path):
    poses, images = zip(*views(Chessboard(9, 6, 0.04)), strict=True)
    with bag_writer.writing_bag(tmp_path / "bag") as bag:
        info = bag_writer.camera_info_message(1, "../eye", (640, 480), K, "fisheye", np.zeros(4))
        bag.write("/camera_info", 10**9, info)
        for step, image in enumerate(images):
            stamp_ns = 10**18 + step * 10**8
            bag.write(
                "/image", stamp_ns, bag_writer.jpeg_message(stamp_ns, "../eye", encode_jpeg(image))
            )
    done = rig_calib("odometry", tmp_path / "bag", "--out", tmp_path / "out", "--board", 9, 6, 0.04)
    assert done.returncode == 0, done.stderr
    found = read_trajectory(tmp_path / "out" / "_eye.tum")
    np.testing.assert_allclose(
        found.epoch_s + found.times, 1e9 + np.arange(8) / 10, rtol=0, atol=1e-5
    )
    np.testing.assert_allclose(found.poses, poses, atol=0.004)


def test_a_symmetric_board_is_followed_round_and_starts_anew_after_a_gap():
    board = Chessboard(7, 5, 0.05)
    odometry = BoardOdometry(CAMERA, board)
    poses, images = zip(*views(board), strict=True)
    found = [odometry.add_image(ImageSample(0.1 * i, image))[0] for i, image in enumerate(images)]
    motions = se3.inverse(found[0].pose) @ np.array([each.pose for each in found])
    np.testing.assert_allclose(motions, se3.inverse(poses[0]) @ np.array(poses), atol=0.006)
    assert odometry.add_image(ImageSample(1.0, 0 * images[0])) == []
    assert odometry.add_image(ImageSample(5.0, images[0]))[0].segment == found[-1].segment + 1


def test_real_photographs_give_the_boards_normal(shared_data):
    folder = shared_data / "photos" / "chessboard"
    odometry = BoardOdometry(read_camera(folder / "camera.yaml"), Chessboard(9, 6, 0.025))
    with (folder / "truth.csv").open() as file:
        for row in csv.DictReader(file):
            [found] = odometry.add_image(
                ImageSample(0.0, read_image(folder / "images" / row["image"]))
            )
            truth = so3.from_quaternion_xyzw([float(row[key]) for key in ("qx", "qy", "qz", "qw")])
            assert np.abs(found.pose[2, :3] @ truth).max() == pytest.approx(1, abs=1e-4)
