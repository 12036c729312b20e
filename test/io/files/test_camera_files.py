import contextlib
from dataclasses import replace

import cv2
import numpy as np
import pytest

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt, Mei, Pinhole
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.files.camera_writing import write_camera
from ship_deck_estimation.io.messages.camera_info import refuse_unfit_lens

ROS = """\
image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [500, 0, 320, 0, 510, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.2, 0.05, 1e-3, 0, 0]}
"""
ROS_CAMERA = Camera(640, 480, Pinhole(500, 510, 320, 240, (-0.2, 0.05, 0.001, 0, 0)))
KALIBR = """\
cam0:
  camera_model: pinhole
  intrinsics: [200, 201, 320, 240]
  distortion_model: equidistant
  distortion_coeffs: [0.02, -0.008, 0.001, 0]
  resolution: [640, 480]
  rostopic: /bow/image_raw
cam1:
  camera_model: omni
  intrinsics: [1.2, 480, 481, 376, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.1, 0.05, 0, 0]
  resolution: [752, 480]
"""
OCAMCALIB = """\
#direct
3 -2.0e+02 0.0 1.25e-03

#inverse
2 314.0 200.0

#centre
240.0 320.0

#affine
1.01 0.02 0.0

#size
480 640
"""


@pytest.fixture
def read(tmp_path):
    def read(text, names=(), encoding="utf-8"):
        (tmp_path / "camera").write_text(text, encoding=encoding)
        return read_camera(tmp_path / "camera", names)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ros_yaml_is_read_however_it_was_saved(read, encoding):
    assert read(ROS.replace("\n", "\r\n"), encoding=encoding) == ROS_CAMERA


def test_a_file_that_opencv_wrote_is_read(tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "camera.yaml"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.write("camera_matrix", np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]]))
    storage.write("distortion_coefficients", np.array([[-0.2, 0.05, 0.001, 0, 0]]))
    storage.release()
    assert read_camera(tmp_path / "camera.yaml") == ROS_CAMERA


def test_a_camchains_camera_is_chosen_by_topic_or_key(read):
    fisheye = KannalaBrandt(200, 201, 320, 240, (0.02, -0.008, 0.001, 0))
    assert read(KALIBR, ["/bow/image_raw"]) == Camera(640, 480, fisheye)
    omni = Mei(480, 481, 376, 240, (-0.1, 0.05, 0, 0), xi=1.2)
    assert read(KALIBR, ["cam1"]) == Camera(752, 480, omni)


def test_ocamcalib_orders_rows_before_columns(read):
    camera = read(OCAMCALIB)
    assert (camera.width, camera.height) == (640, 480)
    # 100 px to the right, the polynomial is -187.5, and d = 0.02 shears 2 px downwards.
    np.testing.assert_allclose(camera.pixels([[100, 0, 187.5]]), [[420, 242]])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (ROS.replace("image_width", "width"), "lacks the key 'image_width'"),
        (ROS.replace("500, 0, 320, 0, 510, 240", "0, 0, 0, 0, 0, 0"), "uncalibrated"),
        (ROS.replace("500, ", ""), "'camera_matrix' must hold 9"),
        (ROS.replace("640", "0"), "image size"),
        (ROS.replace("distortion_model", "model").replace(", 0]", "]"), "'distortion_model'"),
        (KALIBR, "cam0, cam1"),
        (KALIBR.split("cam1")[0].replace("pinhole", "ds"), "'ds'"),
        (OCAMCALIB.replace("240.0 320.0", "240.0"), "line 8"),
        (OCAMCALIB.replace("480 640", ""), "4 rows"),
        (OCAMCALIB.replace("-2.0e", "2.0e"), "mirrored"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(read, text, named):
    with pytest.raises(InputError, match=named):
        read(text)


@pytest.mark.parametrize("text", [ROS, KALIBR, OCAMCALIB], ids=["ros", "kalibr", "ocamcalib"])
def test_a_damaged_file_gives_a_camera_or_an_input_error(read, text):
    rng = np.random.default_rng(0)
    for _ in range(150):
        start = rng.integers(len(text))
        damage = rng.choice(["", "-", "x", ": ", "[", "\n", " nan ", "{}"])
        with contextlib.suppress(InputError):
            camera = read(text[:start] + damage + text[start + rng.integers(6) :], ["cam1"])
            assert camera.focal_px > 0


def test_rectified_images_follow_the_files_projection_and_are_undistorted_once(tmp_path):
    path, ray = tmp_path / "camera.yaml", [[0.4, -0.3, 1.0]]
    path.write_text(ROS)
    with pytest.raises(InputError, match="add the projection_matrix"):
        read_camera(path, ["/eye/image_rect"])
    path.write_text(ROS + "projection_matrix: [400, 0, 330, -40, 0, 410, 250, 0, 0, 0, 1, 0]\n")
    assert read_camera(path, ["/eye/image_raw"]) == ROS_CAMERA
    camera = read_camera(path, ["/eye/image_rect"])
    np.testing.assert_allclose(camera.pixels(ray), [[490, 127]])
    assert camera.baseline_m == (0.1, 0, 0)

    refined = replace(camera, lens=replace(camera.lens, distortion=(0.01, 0, 0, 0, 0)))
    write_camera(path, refined, "eye")
    assert read_camera(path, ["/eye/image_rect"]) == refined


def test_a_centre_far_from_the_middle_needs_the_word_that_the_image_is_cropped(tmp_path):
    path = tmp_path / "camera.yaml"
    path.write_text(ROS.replace("640", "320"))
    with pytest.raises(InputError, match="cropped: true"):
        refuse_unfit_lens(read_camera(path))
    path.write_text(ROS.replace("640", "320") + "cropped: true\n")
    refuse_unfit_lens(read_camera(path))
