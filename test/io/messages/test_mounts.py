import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.bag_writer import transforms_message
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.io.messages.mount_finder import MountFinder
from ship_deck_estimation.self_calibration.mounts import MountSettings


def pose(position, yaw_deg=0.0):
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = Rotation.from_euler("z", yaw_deg, degrees=True).as_matrix(), position
    return T


@pytest.fixture
def tree():
    tree = FrameTree()
    tree.add("tip", "camera", pose((1, 0, 0), 90))
    tree.add("tip", "lidar", pose((1, 2, 0), 90))
    tree.add("tip", "imu", pose((1, 0, 3), 90))
    tree.add("vessel", "mru", pose((6, 0, 0), 180))
    return tree


def finder(tree, tmp_path, reference, sensors):
    (tmp_path / "c.yaml").write_text(
        f"format_version: 1\nreference: {reference}\nsensors:\n{sensors}"
    )
    return MountFinder(MountSettings(calibration=str(tmp_path / "c.yaml")), tree)


def test_the_tree_gives_mounts_and_tells_the_imus_apart(tree):
    mounts = MountFinder(MountSettings(), tree)
    assert_allclose(mounts.lidar("camera", "lidar").pose, pose((2, 0, 0)), atol=1e-12)
    assert_allclose(mounts.deck_imu("camera", "mru").pose, pose((6, 0, 0), 180), atol=1e-12)
    assert [mounts.rides_with_camera("camera", name) for name in ("imu", "mru", "other")] == [
        True,
        False,
        None,
    ]


def test_a_parameter_overrides_the_tree(tree):
    mounts = MountFinder(MountSettings(lidar=(0, 0, 5, 0, 0, 1, 0)), tree)
    assert_allclose(mounts.lidar("camera", "lidar").pose, pose((0, 0, 5), 180), atol=1e-12)


def test_a_calibration_overrides_only_what_it_determines(tree, tmp_path):
    turned = "translation_m: [0, 0, 0], quaternion_xyzw: [0, 0, 1, 0], undetermined: [x, y, z]"
    sensors = f"  imu: {{{turned}, time_offset_s: 0.035}}\n  mru: {{{turned}, parent: deck}}"
    mounts = finder(tree, tmp_path, "camera", sensors)
    assert_allclose(mounts.crane_imu("camera", "imu").pose, pose((0, 0, 3), 180), atol=1e-12)
    assert mounts.crane_imu("camera", "imu").time_offset_s == 0.035
    assert_allclose(mounts.deck_imu("camera", "mru").pose, pose((6, 0, 0), 180), atol=1e-12)
    assert_allclose(mounts.lidar("camera", "lidar").pose, pose((2, 0, 0)), atol=1e-12)


def test_a_calibration_of_the_camera_moves_every_sensor_on_the_crane(tree, tmp_path):
    sensors = (
        "  camera: {translation_m: [0, 0, 0], quaternion_xyzw: [0, 0, 0, 1], time_offset_s: 0.02}"
    )
    lidar = finder(tree, tmp_path, "tip", sensors).lidar("camera", "lidar")
    assert_allclose(lidar.pose, pose((1, 2, 0), 90), atol=1e-12)
    assert finder(tree, tmp_path, "imu", sensors).crane_imu("camera", "imu").time_offset_s == -0.02


def test_an_unknown_mount_is_never_taken_for_the_identity(tmp_path):
    guessed = (
        "  lidar: {translation_m: [0, 0, 0], quaternion_xyzw: [0, 0, 0, 1], undetermined: [z]}"
    )
    mounts = finder(FrameTree(), tmp_path, "camera", guessed)
    for sensor in ("lidar", "crane_imu", "deck_imu"):
        with pytest.raises(InputError, match=f"/tf_static.*mounts.{sensor}"):
            getattr(mounts, sensor)("camera", sensor)


def test_a_link_on_tf_counts_until_it_moves_and_never_replaces_a_static_one(tree):
    def send(parent, child, x):
        (link,) = transforms_message(1, [(parent, child, pose((x, 0, 0)))]).transforms
        return tree.add_while_fixed(link)

    assert [send("tip", "gnss", x) for x in (5, 5)] == [True, False]
    assert_allclose(tree.pose("tip", "gnss"), pose((5, 0, 0)))
    assert [send("tip", "gnss", x) for x in (6, 6)] == [True, False]
    assert tree.pose("tip", "gnss") is None
    assert not any(send("tip", "lidar", x) for x in (7, 8))
    assert_allclose(tree.pose("tip", "lidar"), pose((1, 2, 0), 90), atol=1e-12)
    assert not send("ship/odom", "vessel", 0)


def test_a_loop_of_frames_is_refused(tree):
    with pytest.raises(InputError, match="loop"):
        tree.add("camera", "tip", np.eye(4))
