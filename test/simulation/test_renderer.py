"""Rendered edges stand where OpenCV's own lens models put them."""

import cv2
import numpy as np
import pytest

from ship_deck_estimation.geometry import se3
from ship_deck_estimation.simulation.crane_rig import CraneRig
from ship_deck_estimation.simulation.renderer import Face, Renderer, Texture
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import pose

T_CAMERA_FACE = pose((0.2, -0.1, 12.0), (2.6, 0.15, 0.3))
SQUARE = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
TEXEL_M = 0.012


def project(rig, lens, points):
    seen = (se3.rotate(T_CAMERA_FACE[:3, :3], points) + T_CAMERA_FACE[:3, 3])[None]
    model = cv2.fisheye if lens == "equidistant" else cv2
    pixels = model.projectPoints(seen, np.zeros(3), np.zeros(3), rig.K, rig.distortion)[0]
    return pixels.reshape(-1, 2)


def edge_errors_px(image, edge):
    """Each row's edge, found by the area under the step from 1 to 0, less the true one."""
    edge = edge[np.argsort(edge[:, 1])]
    rows = np.arange(np.ceil(edge[0, 1]), edge[-1, 1]).astype(int)
    true = np.interp(rows, edge[:, 1], edge[:, 0])
    first = true.astype(int) - 6
    windows = image[rows[:, None], first[:, None] + np.arange(14)]
    return first - 0.5 + windows.sum(axis=1) - true


@pytest.mark.parametrize("lens", ["plumb_bob", "equidistant"])
@pytest.mark.parametrize("kind", ["painted", "outline"])
def test_an_edge_is_exact_to_a_hundredth_of_a_pixel(lens, kind):
    rig = CraneRig(Scenario(lens=lens, distortion=-0.15))
    edge_m = 199.5 * TEXEL_M
    tones = np.ones((1024, 1024))
    if kind == "painted":
        tones[:, 200:600] = 0
    half_size = (5.0 if kind == "painted" else edge_m, 5.0)
    face = Face(T_CAMERA_FACE, SQUARE * half_size, Texture(tones, TEXEL_M))
    image = Renderer(rig.camera).render([face], background=0.0)

    along = np.linspace(-3, 3, 2000)
    edge = project(rig, lens, np.column_stack([0 * along + edge_m, along, 0 * along]))
    errors = edge_errors_px(image, edge)
    assert len(errors) > 150
    assert abs(errors.mean()) < 0.001
    assert np.abs(np.convolve(errors, np.ones(8) / 8, "valid")).max() < 0.01
    assert np.sqrt(np.mean(errors**2)) < 0.02


def test_stripes_finer_than_a_pixel_blend_into_gray():
    stripes = Texture(np.tile([0.0, 0.0, 1.0, 1.0], (64, 16)), 0.004)
    renderer = Renderer(CraneRig(Scenario()).camera)
    image = renderer.render([Face(T_CAMERA_FACE, 20 * SQUARE, stripes)], background=0.0)
    assert np.abs(image - 0.5).max() < 0.02


def test_a_nearer_face_hides_the_farther_as_far_as_it_is_opaque():
    white = Texture(np.ones((4, 4)), 1.0)
    near = Face(T_CAMERA_FACE, SQUARE, white, brightness=0.2, opacity=0.75)
    far = Face(T_CAMERA_FACE, 3 * SQUARE, white, brightness=0.6)
    image = Renderer(CraneRig(Scenario()).camera).render([near, far], background=0.9)
    assert image[240, 325] == pytest.approx(0.75 * 0.2 + 0.25 * 0.6)
    assert image[240, 410] == pytest.approx(0.6)
    assert image[0, 0] == pytest.approx(0.9)
