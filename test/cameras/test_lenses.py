import cv2
import numpy as np
import pytest

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt, Mei, Pinhole, Scaramuzza
from ship_deck_estimation.errors import InputError

K = np.array([[458.0, 0, 322.5], [0, 455.0, 243.0], [0, 0, 1]])
PLUMB_BOB = (-0.28, 0.074, 0.002, -0.001, 0.003)
RATIONAL = (0.6, 0.1, 0.001, 0.002, 0.01, 0.9, 0.15, 0.02)
FISHEYE = (0.02, -0.008, 0.001, -0.0001)
LENSES = {
    "ideal": Pinhole(458, 455, 322.5, 243, skew=0.4),
    "plumb_bob": Pinhole(458, 455, 322.5, 243, PLUMB_BOB),
    "rational": Pinhole(458, 455, 322.5, 243, RATIONAL),
    "kannala_brandt": KannalaBrandt(204, 205, 322.5, 243, FISHEYE),
    "mei": Mei(480, 482, 322.5, 243, (-0.1, 0.05, 0.001, -0.002), xi=1.1),
    "scaramuzza": Scaramuzza((-190, 0, 1.6e-3, -1e-6, 8e-9), 322.5, 243, (1.002, 0.001, -0.002)),
}


def rays_within(angle_deg, seed=0):
    rng = np.random.default_rng(seed)
    angle = np.radians(rng.uniform(0, angle_deg, 500))
    azimuth = rng.uniform(-np.pi, np.pi, 500)
    return np.c_[np.sin(angle) * np.cos(azimuth), np.sin(angle) * np.sin(azimuth), np.cos(angle)]


@pytest.mark.parametrize("distortion", [PLUMB_BOB, RATIONAL])
def test_pinhole_agrees_with_opencv(distortion):
    rays = rays_within(42)
    expected = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), K, np.array(distortion))[0][:, 0]
    lens = Pinhole(458, 455, 322.5, 243, distortion)
    np.testing.assert_allclose(lens.pixels(7 * rays), expected, atol=1e-8)
    np.testing.assert_allclose(lens.rays(expected), rays, atol=1e-9)


def test_kannala_brandt_agrees_with_opencv():
    rays = rays_within(88)
    zero = np.zeros(3)
    expected = cv2.fisheye.projectPoints(rays[None], zero, zero, K, np.array(FISHEYE))[0][0]
    lens = KannalaBrandt(458, 455, 322.5, 243, FISHEYE)
    np.testing.assert_allclose(lens.pixels(rays), expected, atol=1e-8)
    np.testing.assert_allclose(lens.rays(expected), rays, atol=1e-9)


def test_mei_with_xi_of_one_is_the_stereographic_projection():
    angle = np.radians(120)
    pixel = Mei(300, 300, 0, 0, xi=1.0).pixels(np.array([[np.sin(angle), 0, np.cos(angle)]]))
    np.testing.assert_allclose(pixel, [[300 * np.tan(angle / 2), 0]])


def test_scaramuzza_with_a_constant_polynomial_is_a_pinhole():
    rays = rays_within(50)
    pixels = Scaramuzza((-400,), 320, 240).pixels(rays)
    np.testing.assert_allclose(pixels, 400 * rays[:, :2] / rays[:, 2:] + (320, 240), atol=1e-6)


@pytest.mark.parametrize("name", LENSES)
def test_every_pixel_survives_the_round_trip(name):
    camera = Camera(640, 480, LENSES[name])
    pixels = np.random.default_rng(1).uniform((0, 0), (639, 479), (2000, 2))
    pixels = np.vstack([pixels, [(322.5, 243), (0, 0), (639, 479)]])
    rays = camera.rays(pixels)
    np.testing.assert_allclose(np.linalg.norm(rays, axis=1), 1)
    np.testing.assert_allclose(camera.pixels(rays), pixels, atol=1e-6)


@pytest.mark.parametrize("name", ["kannala_brandt", "mei", "scaramuzza"])
def test_fisheyes_see_beyond_180_degrees(name):
    rays = rays_within(110)
    np.testing.assert_allclose(LENSES[name].rays(LENSES[name].pixels(rays)), rays, atol=1e-8)


@pytest.mark.parametrize("name", LENSES)
def test_focal_length_is_pixels_per_radian_at_the_centre(name):
    centre, right, down = LENSES[name].pixels(np.array([[0, 0, 1], [1e-6, 0, 1], [0, 1e-6, 1]]))
    area = np.linalg.det([right - centre, down - centre])
    assert LENSES[name].focal_px == pytest.approx(np.sqrt(area) / 1e-6, rel=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LENSES)
def test_what_has_no_image_is_nan_without_a_warning(name):
    camera = Camera(640, 480, LENSES[name])
    assert np.isnan(camera.pixels([[0, 0, -1], [0, 0, 0], [np.nan] * 3])).all()
    assert np.isnan(camera.rays([[np.nan, 3]])).all()
    assert camera.rays(np.zeros((0, 2))).shape == (0, 3)


def test_rays_past_the_fold_do_not_come_back_into_the_image():
    lens = Pinhole(500, 500, 320, 240, (-0.3,))  # r - 0.3 r³ peaks at r = 1.054, at 351 px
    assert np.isfinite(lens.pixels(np.array([[1.0, 0, 1]]))).all()
    assert np.isnan(lens.pixels(np.array([[1.7, 0, 1]]))).all()
    assert np.isnan(lens.rays(np.array([[320 + 360.0, 240]]))).all()


def test_an_image_of_another_size_is_named():
    with pytest.raises(InputError, match=r"320x240 .* 640x480"):
        Camera(640, 480, LENSES["ideal"]).check_image_size((240, 320))
