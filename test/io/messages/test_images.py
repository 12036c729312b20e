import struct
import zlib

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.bag_writer import header, jpeg_message, message
from ship_deck_estimation.io.messages.images import CorruptImageError, decode_image, read_image

GRAY = np.add.outer(2 * np.arange(40), 3 * np.arange(56)).astype(np.uint8)
NEUTRAL = np.full_like(GRAY, 128)
LAYOUTS = {
    "mono8": GRAY,
    "8UC1": GRAY,
    "mono16": GRAY.astype("<u2") * 257,
    "16UC1": GRAY.astype("<u2") * 16,  # twelve bits in use
    "rgb8": np.dstack(3 * [GRAY]),
    "bgr8": np.dstack(3 * [GRAY]),
    "bgra8": np.dstack([GRAY, GRAY, GRAY, NEUTRAL]),
    "bayer_rggb8": GRAY,
    "bayer_gbrg16": GRAY.astype("<u2") * 257,
    "yuv422": np.dstack([NEUTRAL, GRAY]),
    "uyvy": np.dstack([NEUTRAL, GRAY]),
    "yuyv": np.dstack([GRAY, NEUTRAL]),
    "yuv422_yuy2": np.dstack([GRAY, NEUTRAL]),
}


def raw(encoding, pixels, padding=0, big_endian=False):
    rows = (pixels.byteswap() if big_endian else pixels).reshape(len(pixels), -1).view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=255)
    height, width = pixels.shape[:2]
    layout = {"encoding": encoding, "is_bigendian": int(big_endian), "step": rows.shape[1]}
    return message(
        "sensor_msgs/Image",
        header=header(1, ""),
        height=height,
        width=width,
        data=rows.ravel(),
        **layout,
    )


@pytest.mark.parametrize("padding", [0, 6])
@pytest.mark.parametrize("encoding", LAYOUTS)
def test_every_raw_encoding_gives_the_same_gray(encoding, padding):
    decoded = decode_image(raw(encoding, LAYOUTS[encoding], padding))
    assert decoded.dtype == np.uint8
    assert_allclose(decoded[2:-2, 2:-2], GRAY[2:-2, 2:-2], atol=1)


@pytest.mark.parametrize("encoding", ["nv12", "nv21"])
@pytest.mark.parametrize(
    ("height", "step", "padding"),
    [(40, 56, 0), (40, 64, 8), (40, 84, 0), (40, 112, 0), (60, 56, 0)],
)
def test_planar_yuv_gives_its_luma_however_the_driver_counts(encoding, height, step, padding):
    image = raw(encoding, np.vstack([GRAY, NEUTRAL[:20]]), padding)
    image.height, image.step = height, step
    assert_allclose(decode_image(image), GRAY)


@pytest.mark.parametrize(("floor", "gain"), [(29_000, 1), (29_000, 5), (7_800, 0.3)])
def test_a_thermal_cameras_narrow_band_keeps_its_contrast(floor, gain):
    pixels = (floor + gain * GRAY.astype(float)).astype("<u2")
    pixels[0, 0] = 65535
    decoded = decode_image(raw("mono16", pixels))[1:]
    assert np.corrcoef(decoded.ravel(), GRAY[1:].ravel())[0, 1] > 0.999
    assert decoded.std() > 0.8 * GRAY.std()


def test_big_endian_pixels_are_swapped():
    assert_allclose(decode_image(raw("mono16", GRAY.astype("<u2") << 8, big_endian=True)), GRAY)


def test_a_hot_pixel_does_not_darken_a_ten_bit_image():
    pixels = np.tile(GRAY, (8, 8)).astype("<u2") * 4
    pixels[0, 0] = 65535
    assert_allclose(decode_image(raw("mono16", pixels))[1:40, :56], GRAY[1:])


def test_red_and_blue_are_told_apart():
    first_channel = np.dstack([NEUTRAL, 0 * GRAY, 0 * GRAY])
    assert decode_image(raw("rgb8", first_channel))[0, 0] == round(0.299 * 128)
    assert decode_image(raw("bgr8", first_channel))[0, 0] == round(0.114 * 128)


def test_rclpy_messages_decode_too():
    ros = pytest.importorskip("sensor_msgs.msg", reason="ROS 2's messages are not installed.")
    image = ros.Image(
        height=40, width=56, encoding="bgr8", step=168, data=LAYOUTS["bgr8"].tobytes()
    )
    assert_allclose(decode_image(image), GRAY)


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_compressed_images_decode_and_cut_ones_are_corrupt(suffix):
    data = cv2.imencode(suffix, LAYOUTS["bgr8"])[1].tobytes()
    assert_allclose(decode_image(jpeg_message(1, "", data)), GRAY, atol=3)
    for damaged in (data[:-40], b"", b"nonsense"):
        with pytest.raises(CorruptImageError):
            decode_image(jpeg_message(1, "", damaged))


def test_a_raw_image_with_too_few_bytes_is_corrupt():
    image = raw("mono8", GRAY)
    image.data = image.data[:-1]
    with pytest.raises(CorruptImageError):
        decode_image(image)


@pytest.mark.parametrize("encoding", ["mono12p", "32FC1"])
def test_an_unknown_encoding_is_named(encoding):
    with pytest.raises(InputError, match=f"'{encoding}' is unknown"):
        decode_image(raw(encoding, GRAY.astype(np.float32)))


@pytest.mark.parametrize("side", [11_000, 60_000])
def test_a_huge_image_is_refused_by_its_header(tmp_path, side):
    data = cv2.imencode(".png", GRAY)[1].tobytes()
    chunk = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    (tmp_path / "huge.png").write_bytes(
        data[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + data[33:]
    )
    with pytest.raises(InputError, match="megapixels"):
        read_image(tmp_path / "huge.png")
