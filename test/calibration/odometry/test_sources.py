import cv2
import numpy as np
import pytest

from calibration_nodes.odometry.sources import SampleStream, open_sources
from calibration_nodes.odometry.tracks import Tracks
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.images import encode_jpeg

SECOND = 10**9
JPEG = encode_jpeg(np.zeros((30, 40), np.uint8))


def image(frame, stamp_s=1, jpeg=JPEG):
    return bag_writer.jpeg_message(stamp_s * SECOND, frame, jpeg)


def info(frame, focal_px):
    K = np.array([[focal_px, 0, 20], [0, focal_px, 15], [0, 0, 1.0]]) * bool(focal_px)
    return bag_writer.camera_info_message(0, frame, (40, 30), K, "plumb_bob", [-0.1, 0, 0, 0, 0])


@pytest.fixture
def sources(tmp_path):
    def sources(messages, lenses=None, masks=None):
        with bag_writer.writing_bag(tmp_path / "bag") as bag:
            for second, (topic, message) in enumerate(messages, start=1):
                bag.write(topic, second * SECOND, message)
        with Bag(tmp_path / "bag") as bag:
            return open_sources(bag, lenses or {}, masks or {})

    return sources


def test_each_camera_is_taken_once_with_its_own_lens(sources):
    found, failures = sources(
        [
            ("/a/image_raw/compressed", image("bow")),
            ("/a/image_rect/compressed", image("bow")),
            ("/a/depth/image_raw/compressed", image("bow_depth")),
            ("/a/camera_info", info("bow", 50)),
            ("/b/image_rect/compressed", image("stern")),
            ("/elsewhere/info", info("stern", 60)),
            ("/c/image/compressed", image("mast")),
            ("/d/image/compressed", image("keel")),
            ("/d/camera_info", info("keel", 0)),
        ]
    )
    assert [
        (s.frame, s.topic, s.camera.focal_px, any(s.camera.lens.distortion)) for s in found
    ] == [
        ("bow", "/a/image_raw/compressed", 50, True),
        ("stern", "/b/image_rect/compressed", 60, False),
    ]
    assert "--lens" in failures["mast"]
    assert "uncalibrated" in failures["keel"]


def test_cameras_whose_drivers_share_a_frame_name_are_told_apart(sources):
    messages = [(f"/{side}/image", image("camera")) for side in "ab"]
    messages += [("/a/camera_info", info("camera", 50)), ("/b/camera_info", info("camera", 60))]
    assert {s.topic: s.camera.focal_px for s in sources(messages)[0]} == {
        "/a/image": 50,
        "/b/image": 60,
    }


def test_a_lens_file_and_a_mask_stand_in(sources, tmp_path):
    (tmp_path / "lens.txt").write_text("1 -70\n1 1\n15 20\n1 0 0\n30 40\n")
    mask = np.full((30, 40), 255, np.uint8)
    mask[20:] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    files = {"bow": tmp_path / "lens.txt"}, {"bow": tmp_path / "mask.png"}
    [source], _ = sources([("/image", image("bow"))], *files)
    assert source.camera.focal_px == pytest.approx(70)
    assert np.array_equal(source.mask, mask == 0)
    cv2.imwrite(str(tmp_path / "mask.png"), mask[1:])
    with pytest.raises(InputError, match=r"40x29: .* 40x30"):
        sources([("/image", image("bow"))], *files)


def test_what_is_missing_is_reported(sources, tmp_path):
    with pytest.raises(InputError, match="no Image or CompressedImage topic"):
        sources([("/camera_info", info("bow", 50))])
    with pytest.raises(InputError, match="no camera 'bwo': give --mask one of bow"):
        sources([("/image", image("bow"))], masks={"bwo": tmp_path})


def test_bad_images_are_skipped_and_counted(sources):
    images = [image("bow", 2), image("bow", 2), image("bow", 4, JPEG[:-9]), image("bow", 0)]
    [source], _ = sources([("/camera_info", info("bow", 50)), *(("/image", i) for i in images)])
    stream = SampleStream(source, (0, 9 * SECOND))
    assert [sample.t for sample in stream] == [1, 4]  # The last is at its arrival.
    assert (stream.unordered, stream.corrupt, stream.unstamped) == (1, 1, 1)
    assert len(stream.remarks) == 3


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 cut off", b"something else"])
def test_a_damaged_cache_counts_as_absent(tmp_path, content):
    (tmp_path / "tracks.npz").write_bytes(content)
    assert Tracks.load(tmp_path / "tracks.npz") is None
