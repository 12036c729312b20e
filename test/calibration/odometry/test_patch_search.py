import cv2
import numpy as np

from calibration_nodes.odometry.patch_search import search_ellipses
from calibration_nodes.odometry.patches import cut_patches

TEXTURE = cv2.GaussianBlur(
    np.random.default_rng(0).integers(0, 256, (100, 120), np.uint8), (0, 0), 1
)
DIAGONAL = np.array([[[910.0, 890.0], [890.0, 910.0]]])


def search(image, start):
    patch = cut_patches(image, np.array([[30, 40]]))
    return search_ellipses(image, patch, np.array([start], float), np.eye(2)[None], DIAGONAL)


def test_a_patch_is_found_along_a_slanted_ellipse_and_not_beside_it():
    pixels, correlations = search(TEXTURE, (10, 21))
    assert pixels.tolist() == [[30, 40]]
    assert correlations[0] > 0.99
    assert search(TEXTURE, (40, 30))[1][0] < 0.7


def test_a_pattern_that_repeats_is_no_match():
    assert search(np.tile(TEXTURE[:15, :15], (7, 8)), (35, 45))[1][0] == -1
