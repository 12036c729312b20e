"""The pose of an ArUco board."""

import cv2
import numpy as np
import pytest

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.vision.board import Board, BoardFinder

pytestmark = pytest.mark.skipif(not hasattr(cv2, "aruco"), reason="This OpenCV has no ArUco.")
LAYOUT = "5x7:0.6:0.15"


@pytest.mark.parametrize(("name", "lens"), [("calm", "equidistant"), ("rough", "plumb_bob")])
def test_a_rendered_board_gives_the_decks_pose(name, lens):
    simulation = DeckSimulation(preset(name, 1, board=True, lens=lens))
    finder = BoardFinder(Board.parse(LAYOUT))
    for t in (0.0, 2.5, 7.0):
        pose, truth = finder.find(simulation.image(t), simulation.rig.camera), simulation.truth(t)
        assert np.degrees(so3.angle(pose[:3, :3] @ truth.R_camera_deck.T)) < 0.1
        assert -pose[:3, 2] @ pose[:3, 3] == pytest.approx(truth.distance_m, abs=0.015)


def test_a_board_that_opencv_prints_has_x_to_the_right_and_y_up():
    codes, size = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_6X6_250), (280, 380)
    if hasattr(cv2.aruco, "GridBoard_create"):
        printed = cv2.aruco.GridBoard_create(3, 4, 0.08, 0.02, codes).draw(size)
    else:
        printed = cv2.aruco.GridBoard((3, 4), 0.08, 0.02, codes).generateImage(size)
    image = np.pad(printed, 30, constant_values=255)
    camera = Camera(340, 440, Pinhole(500.0, 500.0, 169.5, 219.5))
    pose = BoardFinder(Board.parse("3x4:0.08:0.02:DICT_6x6_250")).find(image, camera)
    assert pose[:3, :3] == pytest.approx(np.diag([1, -1, -1]), abs=0.01)
    assert pose[:3, 3] == pytest.approx((0, 0, 0.5), abs=0.002)


@pytest.mark.parametrize(
    ("layout", "reason"),
    [("7x5:0.6:0.15", "layout"), ("5x7:0.6:0.4", "layout"), (LAYOUT + ":6X6_250", "too few")],
)
def test_another_board_than_the_one_described_gives_no_pose(layout, reason):
    simulation = DeckSimulation(preset("helideck", board=True))
    seen = BoardFinder(Board.parse(layout)).find(simulation.image(0.0), simulation.rig.camera)
    assert isinstance(seen, Miss)
    assert reason in seen.reason


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("5x7", "COLUMNSxROWS"),
        ("5x7:0:0.1", "COLUMNSxROWS"),
        ("9x9:0.1:0.02", "at most 50"),
        ("1x6:0.1:0.02", "two rows"),
        (LAYOUT + ":QR", "no dictionary"),
    ],
)
def test_an_unfit_layout_is_named(layout, message):
    with pytest.raises(InputError, match=message):
        Board.parse(layout)
