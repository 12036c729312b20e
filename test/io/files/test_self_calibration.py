from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.files.self_calibration import write_self_calibration
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.io.messages.mount_finder import MountFinder
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts, MountSettings, SensorFrames
from ship_deck_estimation.self_calibration.quantities import QUANTITIES, Learnt
from ship_deck_estimation.self_calibration.warm_start import for_lens

FRAMES = SensorFrames("eye", "beam", "head", "hull")
CAMERA = Camera(640, 480, Pinhole(500.0, 500.0, 319.5, 239.5))
POSE = np.eye(4)
POSE[:3, :3], POSE[:3, 3] = Rotation.from_rotvec([0.3, -1.0, 2.0]).as_matrix(), (0.1, 0.2, 0.3)
MOUNTS = Mounts(Mount(np.eye(4)), Mount(POSE, 0.25), Mount(POSE, 3600.0))
LEARNT = {
    name: Learnt(np.arange(1.0, each.size + 1) / each.factor, np.full(each.size, 0.1 / each.factor))
    for name, each in QUANTITIES.items()
}
LEARNT["camera_time_offset"] = Learnt(np.array([-0.048]), np.array([0.001]))


@pytest.fixture
def path(tmp_path):
    write_self_calibration(tmp_path / "learnt.yaml", LEARNT, MOUNTS, FRAMES, CAMERA)
    return tmp_path / "learnt.yaml"


def load(path, frames=FRAMES, **given):
    return MountFinder(MountSettings(calibration=str(path), **given), FrameTree()).mounts(frames)


def test_the_file_alone_gives_the_mounts_that_it_corrects_and_the_corrections(path):
    mounts = load(path, crane_imu=(0, 0, 0, 0, 0, 0, 1))
    assert mounts.crane_imu.pose == pytest.approx(POSE, abs=1e-6)
    assert (mounts.crane_imu.time_offset_s, mounts.deck_imu.time_offset_s) == (0.25, 3600)
    for name, learnt in LEARNT.items():
        assert mounts.learnt[name].value == pytest.approx(learnt.value, rel=1e-4)
        if name != "deck_imu_time_offset":
            assert mounts.learnt[name].sigma == pytest.approx(learnt.sigma, rel=1e-4)
    assert mounts.learnt["deck_imu_time_offset"].sigma > LEARNT["deck_imu_time_offset"].sigma


def test_it_reads_in_a_persons_units(path):
    document = yaml.safe_load(path.read_text())
    assert document["corrections"]["camera_time_offset_ms"] == {"value": -48, "sigma": 1}
    beam = Rotation.from_quat(document["corrected_quaternion_xyzw"]["lidar"]).apply([1, 0, 0])
    assert np.degrees(beam[1:]) == pytest.approx([1, 2], abs=0.01)


def test_without_the_cranes_imu_the_offsets_are_against_the_camera(path):
    learnt = load(path, replace(FRAMES, crane_imu=None)).learnt
    assert learnt["lidar_time_offset"].value == pytest.approx(0.049)
    assert not {"camera_time_offset", "crane_imu_rotation"} & set(learnt)


def test_another_sensor_starts_from_its_priors_and_another_camera_is_refused(path):
    mounts = load(path, replace(FRAMES, lidar="spare"), lidar=(0, 0, 0, 0, 0, 0, 1))
    assert "lidar_direction" not in mounts.learnt
    assert "focal_length" in mounts.learnt
    with pytest.raises(InputError, match="is for the camera 'eye'"):
        load(path, replace(FRAMES, camera="other"))


def test_a_new_lens_calibration_is_not_corrected_twice(path, caplog):
    mounts = load(path)
    binned = Camera(320, 240, Pinhole(250.0, 250.0, 159.5, 119.5))
    assert "focal_length" in for_lens(mounts, binned).learnt
    mended = for_lens(mounts, Camera(640, 480, Pinhole(502.0, 502.0, 319.5, 239.5)))
    assert "focal_length" not in mended.learnt
    assert "lidar_direction" in mended.learnt
    assert "another lens" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("format_version: 1", "format_version: 2", "format_version 2"),
        ("given:", "taken:", "'given'"),
        ("sigma: 1.0}", "sigma: -1.0}", "'sigma' is -1"),
        ("value: [1.0, 2.0]", "value: 1.0", "list of 2"),
        ("value: -48.0", "value: .nan", "give a number"),
        ("frame: beam", "frame: [beam]", "not a name"),
    ],
)
def test_a_damaged_file_is_named(path, old, new, named):
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=named):
        load(path)


def test_a_guessed_lens_is_saved_as_learnt_and_a_calibrated_one_is_not(path):
    assert [file.name for file in path.parent.iterdir()] == ["learnt.yaml"]
    lens = {"focal_length": [0.1], "k1": [-0.2], "principal_point": [0.01, -0.02]}
    learnt = {name: Learnt(np.array(value), np.ones(len(value))) for name, value in lens.items()}
    _, lens_file = write_self_calibration(
        path, learnt, MOUNTS, FRAMES, replace(CAMERA, guessed=True)
    )
    radius_px = 550 * 0.5 * (1 - 0.2 * 0.5**2)
    pixels = read_camera(lens_file).pixels([[0, 0, 1], [0.5, 0, 1]])
    np.testing.assert_allclose(pixels, [[324.5, 229.5], [324.5 + radius_px, 229.5]])
