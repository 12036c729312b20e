from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from ship_deck_estimation.cameras.lenses import KannalaBrandt, Pinhole
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.bag_writer import camera_info_message
from ship_deck_estimation.io.messages.camera_info import camera_from_info

RAY = [[0.2, -0.1, 1.0]]


def info(store=Stores.ROS2_JAZZY, roi=(0, 0, 0, 0), **changes):
    types = get_typestore(store).types
    fields = {
        "header": SimpleNamespace(),
        "height": 480,
        "width": 640,
        "distortion_model": "plumb_bob",
        "d": np.array([-0.2, 0.05, 0, 0, 0]),
        "k": np.array([500.0, 0, 320, 0, 510, 240, 0, 0, 1]),
        "r": np.eye(3).ravel(),
        "p": np.array([400.0, 0, 330, -40, 0, 410, 250, 0, 0, 0, 1, 0]),
        "binning_x": 0,
        "binning_y": 0,
        "roi": types["sensor_msgs/msg/RegionOfInterest"](*roi, False),
    } | changes
    return types["sensor_msgs/msg/CameraInfo"](*fields.values())


@pytest.mark.parametrize("store", [Stores.ROS2_JAZZY, Stores.ROS1_NOETIC])
def test_both_generations_of_the_message_are_read(store):
    camera = camera_from_info(info(store))
    assert (camera.width, camera.height) == (640, 480)
    assert camera.lens == Pinhole(500, 510, 320, 240, (-0.2, 0.05, 0, 0, 0))


@pytest.mark.parametrize("model", ["equidistant", "fisheye"])
def test_fisheye_is_another_name_for_equidistant(model):
    camera = camera_from_info(info(distortion_model=model))
    assert camera.lens == KannalaBrandt(500, 510, 320, 240, (-0.2, 0.05, 0, 0))


def test_rectified_images_follow_p():
    np.testing.assert_allclose(camera_from_info(info(), rectified=True).pixels(RAY), [[410, 209]])


def test_a_binned_pixel_of_a_region_looks_through_the_middle_of_its_block():
    camera = camera_from_info(info(roi=(100, 40, 200, 400), binning_x=2, binning_y=4))
    assert (camera.width, camera.height) == (200, 50)
    np.testing.assert_allclose(
        camera.rays([[3, 1]]), camera_from_info(info()).rays([[106.5, 45.5]])
    )


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"k": np.zeros(9)}, "uncalibrated"),
        ({"k": np.array([500.0, 0, 0, 0, 500, 0, 320, 240, 1])}, "not a camera matrix"),
        ({"distortion_model": "fov"}, "'fov'"),
        ({"d": np.full(5, np.nan)}, "finite"),
        ({"d": np.full(12, 0.01)}, "up to 8"),
    ],
)
def test_an_unusable_calibration_is_named(changes, named):
    with pytest.raises(InputError, match=named):
        camera_from_info(info(**changes))


def test_a_rectified_stereo_images_rays_are_in_the_cameras_own_frame():
    K = np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]])
    stereo = camera_info_message(1, "left", (640, 480), K, "plumb_bob", np.zeros(5))
    R = cv2.Rodrigues(np.array([0.01, -0.02, 0.005]))[0]
    stereo.r = R.ravel()
    rectified = cv2.undistortPoints(np.array([[[100.0, 50.0]]]), K, None, R=R, P=K)[0]
    ray, camera = camera_from_info(stereo).rays([[100, 50]]), camera_from_info(stereo, True)
    np.testing.assert_allclose(camera.rays(rectified), ray, atol=1e-9)
    np.testing.assert_allclose(camera.pixels(ray), rectified, atol=1e-6)
