"""`ship-deck live` on an IP camera that the test serves on loopback."""

from pathlib import Path

import numpy as np
import pytest
from rtsp_camera import PASSWORD, encode, rtsp_camera

from ship_deck_estimation.cameras.lens_parameters import camera_from_fov
from ship_deck_estimation.io.files.camera_writing import write_camera
from ship_deck_estimation.io.messages.camera_info import camera_from_info
from ship_deck_estimation.io.messages.conversion import stamp_ns

pytestmark = pytest.mark.slow


def test_it_stamps_by_the_stream_comes_back_after_a_cut_and_keeps_the_password(
    compiled, processes, observer, tmp_path, monkeypatch
):
    from sensor_msgs.msg import CameraInfo, Image

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    lens = camera_from_fov(160, 120, 60.0, "pinhole")
    write_camera(tmp_path / "lens.yaml", lens, "camera")
    frames = 200 * encode([np.full((120, 160), 20 * i, np.uint8) for i in range(10)], 5)
    images = observer.collect(Image, "/deck/image")
    infos = observer.collect(CameraInfo, "/deck/camera_info")
    with rtsp_camera(frames, np.arange(2000) / 10, delays=(0.05, 0.13, 0.09)) as camera:
        flags = "--composed", "--camera", tmp_path / "lens.yaml", "--image", camera.address
        live = processes.ship_deck("live", *flags)
        observer.until(lambda: len(images) > 20 and infos)
        observer.until_said("vanishing_points", "the deck is not seen")
        camera.cut.set()
        observer.until_said("camera_stream", "no images from the camera's stream")
        images.clear()
        camera.cut.clear()
        observer.until(lambda: len(images) > 20)
        commands = [Path(f"/proc/{child}/cmdline").read_text() for child in live.children]
        assert live.stop() == 0

    tenths = 10 * (np.array([*map(stamp_ns, images[-10:])]) / 1e9 - camera.start)
    assert [round(each.data[0] / 20) for each in images[-10:]] == [*np.round(tenths) % 10]
    assert np.median(np.abs(np.diff(tenths) - 1)) < 0.02
    assert camera_from_info(infos[0]).focal_px == pytest.approx(lens.focal_px)
    logs = [path.read_text() for path in tmp_path.rglob("*.log")]
    assert "camera's stream" in "".join(logs)
    assert PASSWORD not in "".join([*logs, *commands, repr(observer.statuses)])
