import numpy as np
import pytest

from ship_deck_estimation.cameras.lens_parameters import camera_from_fov, refined_camera
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.files.camera_writing import camera_suffix, write_camera

models = pytest.mark.parametrize("model", ["pinhole", "equidistant", "mei", "scaramuzza"])
PIXELS = np.array([[10.0, 240.0], [500.0, 30.0], [330.0, 250.0]])
MIDDLE = np.array([319.5, 239.5])


@models
def test_a_guessed_lens_spans_its_field_of_view(model):
    left, right = camera_from_fov(640, 480, 130, model).rays([[-0.5, 239.5], [639.5, 239.5]])
    assert np.degrees(np.arccos(left @ right)) == pytest.approx(130, abs=0.5)


@models
def test_the_parameters_mean_the_same_in_every_model(model):
    camera = camera_from_fov(640, 480, 100, model)
    moved = refined_camera(camera, np.array([0.02, 0.01, 0.01, -0.005, 0, 0, 0]))
    expected = MIDDLE + (6.4, -3.2) + (PIXELS - MIDDLE) * np.exp([0.02, 0.03])
    np.testing.assert_allclose(moved.pixels(camera.rays(PIXELS)), expected, atol=1e-6)
    for term in np.eye(7)[4:]:
        edge = refined_camera(camera, 0.01 * term).pixels(camera.rays([[640.0, 239.5]]))
        assert edge[0, 0] - 640 == pytest.approx(3.2, rel=0.45)


@models
def test_a_refined_lens_is_read_back_from_its_file(model, tmp_path):
    steps = np.array([0.02, 0.001, 0.01, -0.005, 0.02, -0.01, 0])
    camera = refined_camera(camera_from_fov(640, 480, 120, model), steps)
    path = tmp_path / f"lens{camera_suffix(camera)}"
    write_camera(path, camera, "bow")
    np.testing.assert_allclose(read_camera(path).rays(PIXELS), camera.rays(PIXELS), atol=1e-8)


def test_ocamcalibs_inverse_polynomial_projects_as_the_toolbox_does(tmp_path):
    camera = camera_from_fov(640, 480, 180, "scaramuzza")
    write_camera(tmp_path / "lens.txt", camera, "bow")
    inverse = np.array((tmp_path / "lens.txt").read_text().splitlines()[6].split()[1:], float)
    x, y, z = camera.rays(PIXELS).T
    radii = np.polyval(inverse[::-1], np.arctan(-z / np.hypot(x, y)))
    np.testing.assert_allclose(radii, np.linalg.norm(PIXELS - MIDDLE, axis=1), atol=0.01)
