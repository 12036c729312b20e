"""`ship-deck simulate`."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.bags.tf_topics import read_frame_tree
from ship_deck_estimation.io.messages.camera_info import camera_from_info
from ship_deck_estimation.io.messages.images import decode_image


@pytest.mark.slow
def test_it_writes_a_bag_and_its_truth(ship_deck_here, tmp_path):
    changes = ["width=160", "height=120", "lens=equidistant", "no_lidar_s=[0.5,1]"]
    flags = [word for change in changes for word in ("--set", change)]
    result = ship_deck_here("simulate", "--out", tmp_path, "--duration", 1, *flags)
    assert result.returncode == 0, result.stderr

    with Bag(tmp_path / "bag") as bag:
        assert {topic.name: topic.count for topic in bag.topics.values()} == {
            "/tf_static": 1,
            "/crane/camera/camera_info": 15,
            "/crane/camera/image_raw/compressed": 15,
            "/crane/imu": 100,
            "/crane/lidar": 50,
            "/vessel/imu": 100,
        }
        camera = camera_from_info(bag.first("/crane/camera/camera_info"))
        camera.check_image_size(decode_image(bag.first("/crane/camera/image_raw/compressed")).shape)
        T_camera_lidar = read_frame_tree(bag).pose("camera_optical", "lidar")
        beam_end = T_camera_lidar @ (bag.first("/crane/lidar").range, 0, 0, 1)

    first = np.genfromtxt(tmp_path / "truth.csv", delimiter=",", names=True)[0]
    x, y, z, w = (first[name] for name in ("qx", "qy", "qz", "qw"))
    normal = np.array([2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)])
    assert -normal @ beam_end[:3] == pytest.approx(first["distance_m"], abs=0.07)
    camera_in_deck = first["x_m"], first["y_m"], first["distance_m"]
    origin = -Rotation.from_quat((x, y, z, w)).apply(camera_in_deck)
    assert origin[:2] / origin[2] == pytest.approx([0, 0], abs=0.15)


@pytest.mark.parametrize(("change", "named"), [("tilt_deg", "NAME=VALUE"), ("sea=high", "number")])
def test_a_bad_change_is_named_and_writes_nothing(ship_deck_here, tmp_path, change, named):
    result = ship_deck_here("simulate", "--out", tmp_path, "--set", change)
    assert result.returncode == 1
    assert named in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_the_names_for_set_can_be_listed(ship_deck_here):
    result = ship_deck_here("simulate", "--list")
    assert (result.returncode, result.stderr) == (0, "")
    assert "| `tilt_deg` | `30.0` | ° |" in result.stdout
