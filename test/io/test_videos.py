import pickle
import sqlite3
from contextlib import closing
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.bag_writer import header, message, writing_bag
from ship_deck_estimation.io.bags.camera_topics import with_pictures
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.images import decode_image
from ship_deck_estimation.io.messages.video_packets import VideoDecoder
from ship_deck_estimation.io.videos import is_video, open_video

# Twenty images that differ by more than a codec's loss.
IMAGES = [(20 + np.add.outer(range(48), range(64)) + 5 * n).astype(np.uint8) for n in range(20)]
OPTIONS = {
    "crf": "10",
    "g": "8",
    "bf": "2",
    "sc_threshold": "0",
    "x265-params": "log-level=none:keyint=8:open-gop=0",
}
STEP_NS = 10**8
IMAGE = "sensor_msgs/msg/CompressedImage"
PACKET, VIDEO = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket", "foxglove_msgs/msg/CompressedVideo"
FIELDS = {
    PACKET: "std_msgs/Header header,int32 width,int32 height,string encoding,uint64 pts,"
    "uint8 flags,bool is_bigendian,uint8[] data",
    VIDEO: "builtin_interfaces/Time timestamp,string frame_id,uint8[] data,string format",
}
STORE = get_typestore(Stores.ROS2_JAZZY)
for kind, fields in FIELDS.items():
    STORE.register(get_types_from_msg(fields.replace(",", "\n"), kind))


def encoded(encoder, ticks=range(20)):
    """Packets in the order of decoding, which B-frames make another than that of the images."""
    encoder.width, encoder.height, encoder.pix_fmt = 64, 48, "yuv420p"
    encoder.options = dict(OPTIONS)
    for tick, image in zip(ticks, IMAGES, strict=True):
        frame = av.VideoFrame.from_ndarray(image, format="gray").reformat(format="yuv420p")
        frame.pts, frame.time_base = tick, Fraction(1, 10)
        yield from encoder.encode(frame)
    yield from encoder.encode(None)


def write_video(path, codec="libx264", ticks=range(20)):
    with av.open(str(path), "w") as container:
        container.mux(list(encoded(container.add_stream(codec, 10), ticks)))
    return path


def packets(codec):
    encoder = av.CodecContext.create(codec, "w")
    encoder.time_base = Fraction(1, 10)
    for packet in encoded(encoder):
        yield header((1 + packet.pts) * STEP_NS, "eye"), np.frombuffer(bytes(packet), np.uint8)


def assert_frames(frames, numbers, ticks=None):
    stamps, images = zip(*frames, strict=True)
    assert list(stamps) == [tick * STEP_NS for tick in ticks or numbers]
    assert_allclose(np.mean(images, axis=(1, 2)), [IMAGES[n].mean() for n in numbers], atol=2)


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "libx264"), ("a.MKV", "libx265"), ("a.ts", "libx264")]
)
def test_a_video_gives_each_frame_at_its_own_time_from_the_first(tmp_path, name, codec):
    ticks = [*range(10), *range(13, 23)]
    path = write_video(tmp_path / name, codec, [tick + 7 for tick in ticks])
    assert is_video(path)
    video = pickle.loads(pickle.dumps(open_video(path)))
    assert (video.count, video.end_ns) == (20, 22 * STEP_NS)
    assert_frames(video.frames(), range(20), ticks)
    assert_frames(video.frames(14 * STEP_NS, 17 * STEP_NS), [11, 12, 13], [14, 15, 16])


@pytest.mark.parametrize("name", ["a.avi", "a.asf"])
def test_b_frames_in_a_container_that_only_counts_packets_come_in_order(tmp_path, name):
    assert_frames(open_video(write_video(tmp_path / name)).frames(), range(20))


@pytest.mark.parametrize("name", ["a.h264", "a.mjpeg"])
def test_a_bare_stream_needs_its_rate(tmp_path, name):
    write_video(tmp_path / "a.h264")
    (tmp_path / "a.mjpeg").write_bytes(b"".join(cv2.imencode(".jpg", each)[1] for each in IMAGES))
    with pytest.raises(InputError, match="give --fps"):
        open_video(tmp_path / name)
    assert_frames(open_video(tmp_path / name, fps=10).frames(), range(20))


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_a_rotation_tag_is_applied_unless_the_lens_is_for_the_stored_size(tmp_path, degrees):
    with av.open(str(tmp_path / "a.mp4"), "w") as container:
        stream = container.add_stream("libx264", 10)
        stream.set_display_rotation(degrees)  # anticlockwise
        container.mux(list(encoded(stream)))
    exif = Image.Exif()
    exif[0x0112] = {90: 8, 180: 3, 270: 6}[degrees]
    Image.fromarray(IMAGES[0]).save(tmp_path / "0.jpg", exif=exif)
    upright = np.rot90(IMAGES[0], degrees // 90)
    for video in (open_video(tmp_path / "a.mp4"), open_video(tmp_path, 10)):
        assert_allclose(next(video.frames()).image, upright, atol=4)
        video.size = 64, 48
        assert_allclose(next(video.frames()).image, IMAGES[0] if degrees % 180 else upright, atol=4)


@pytest.mark.parametrize("kept", [0, 700])
def test_a_video_that_was_never_closed_is_refused(tmp_path, kept):
    path = write_video(tmp_path / "a.mp4")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="Cannot read the video"):
        open_video(path)


@pytest.mark.parametrize(
    ("name", "fps"),
    [
        (lambda n: f"frame_{n + 1}.png", 10),
        (lambda n: f"{1_750_000_000 * 10**9 + n * STEP_NS}.png", None),
        (lambda n: f"cam0_{1_750_000_000_000 + 100 * n}.jpg", None),
        (lambda n: f"{9.5 + n / 10:.6f}.png", None),
    ],
)
def test_a_folder_is_timed_by_its_names_and_a_lost_image_shifts_no_other(tmp_path, name, fps):
    numbers = [n for n in range(20) if n != 4]
    for n in numbers:
        cv2.imwrite(str(tmp_path / name(n)), IMAGES[n])
    (tmp_path / "camera.yaml").write_text("")
    assert is_video(tmp_path)
    assert_frames(open_video(tmp_path, fps).frames(), numbers)


def test_a_folder_without_times_needs_its_rate_and_marks_damage(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), IMAGES[0])
    (tmp_path / "b.png").write_text("nonsense")
    assert list(open_video(tmp_path, 10).frames())[1] == (STEP_NS, None)
    with pytest.raises(InputError, match="give --fps"):
        open_video(tmp_path)


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda head, data, codec: STORE.types[IMAGE](head, f"H{codec[-3:]}", data),
        lambda head, data, codec: STORE.types[PACKET](head, 64, 48, codec, 0, 0, False, data),
        lambda head, data, codec: STORE.types[VIDEO](head.stamp, "eye", data, f"h{codec[-3:]}"),
    ],
    ids=["CompressedImage", "FFMPEGPacket", "CompressedVideo"],
)
def test_a_topic_joined_midway_starts_at_a_key_frame_with_each_pictures_own_stamp(codec, wrap):
    decoder = VideoDecoder()
    messages = [wrap(*packet, codec) for packet in packets(codec)][3:]
    pictures = [each for item in messages for each in decoder.decode(item)] + decoder.flush()
    assert_frames([(stamp_ns(p) - STEP_NS, decode_image(p)) for p in pictures], range(8, 20))


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp9"])
@pytest.mark.parametrize(("lost", "unsent"), [(5, None), (16, None), (20, None), (None, 5)])
def test_no_wrong_picture_follows_a_lost_packet(codec, lost, unsent):
    scene = cv2.GaussianBlur(
        np.random.default_rng(0).integers(0, 255, (64, 200), np.uint8), (5, 5), 0
    )
    encoder = av.CodecContext.create({"h264": "libx264", "hevc": "libx265"}.get(codec, codec), "w")
    encoder.width, encoder.height, encoder.pix_fmt = 96, 64, "yuv420p"
    encoder.time_base = Fraction(1, 10)
    encoder.options = OPTIONS | {"g": "20", "bf": "0", "lag-in-frames": "0", "cpu-used": "8"}
    encoder.options["x265-params"] = "log-level=none:keyint=20:bframes=0:scenecut=0"
    decoder, sent, whole = VideoDecoder(), [], []
    for n in (n for n in range(44) if n != unsent):
        frame = av.VideoFrame.from_ndarray(scene[:, 2 * n : 2 * n + 96].copy(), format="gray")
        frame.pts = n
        sent += encoder.encode(frame.reformat(format="yuv420p"))
    for packet in (each for each in sent + encoder.encode(None) if each.pts != lost):
        head = header((1 + packet.pts) * STEP_NS, "eye")
        for picture in decoder.decode(STORE.types[IMAGE](head, codec, bytes(packet))):
            if picture.image is not None:
                whole.append(n := stamp_ns(picture) // STEP_NS - 1)
                assert np.abs(picture.image - scene[:, 2 * n : 2 * n + 96].astype(int)).mean() < 4
    assert {0, 1, 2, 3, 4, 42} <= set(whole)
    if unsent and codec != "vp9":  # The camera dropped that one before it was encoded.
        assert len(whole) == 43


def test_video_is_read_from_a_bag_without_type_definitions(tmp_path):
    with Writer(tmp_path / "bag", version=8) as writer:
        topic = writer.add_connection("/eye", PACKET, typestore=STORE)
        for arrival, (head, data) in enumerate(packets("libx264")):
            packet = STORE.types[PACKET](head, 64, 48, "libx264", 0, 0, False, data)
            writer.write(topic, arrival, STORE.serialize_cdr(packet, PACKET))
    with closing(sqlite3.connect(tmp_path / "bag" / "bag.db3")) as database, database:
        database.execute("DROP TABLE message_definitions")
    with Bag(tmp_path / "bag") as bag:
        assert len([decode_image(each.message) for each in with_pictures(bag, ["/eye"])]) == 20


def video_bag(path, chosen):
    with writing_bag(path) as bag:
        for arrival, (head, data) in list(enumerate(packets("libx264")))[chosen]:
            packet = message("sensor_msgs/CompressedImage", header=head, format="h264", data=data)
            bag.write("/eye", (1 + arrival) * STEP_NS, packet)
    return Bag(path)


def test_a_bag_is_entered_between_key_frames(tmp_path):
    with video_bag(tmp_path / "bag", slice(None)) as bag:
        whole = [(r.arrival_ns, stamp_ns(r.message)) for r in with_pictures(bag, ["/eye"])]
        part = with_pictures(bag, ["/eye"], 12 * STEP_NS)
        assert len(whole) == 20
        later = [times for times in whole if times[0] >= 12 * STEP_NS]
        assert [(r.arrival_ns, stamp_ns(r.message)) for r in part] == later


def test_a_video_without_a_key_frame_is_named(tmp_path):
    with video_bag(tmp_path / "bag", slice(1, 7)) as bag, pytest.raises(InputError, match="no key"):
        list(with_pictures(bag, ["/eye"]))
