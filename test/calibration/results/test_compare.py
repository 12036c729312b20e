from dataclasses import replace

import numpy as np
import pytest

from calibration_nodes.results.compare import compare
from calibration_nodes.simulation.boat import mount
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.io.files.calibration_file import (
    Calibration,
    SensorCalibration,
    write_calibration,
)

LIDAR, CAMERA = mount((-3, 1, 2), (4, -12, 35)), mount((2, 0, 1), (-90, 0, -90))


def sensor(pose, sigma_m=0.003, **more):
    return SensorCalibration(pose, 0.0, 1.0, np.full(3, sigma_m), np.full(3, 0.01), 1e-4, **more)


OLD = Calibration("ins", {"lidar": sensor(LIDAR), "camera": sensor(CAMERA)})


@pytest.mark.parametrize(
    ("lidar", "verdict", "axes"),
    [
        (sensor(mount((0.005, 0, 0), (0, 0, 0.02)) @ LIDAR), "holds", ()),
        (replace(sensor(LIDAR), time_offset_s=214.0), "holds", ()),
        (sensor(mount((0, 0, 0.05), (0, 0, 0)) @ LIDAR), "has moved", ("z",)),
        (sensor(mount((-3, 1, 2), (4, -12, 35.5))), "has moved", ("yaw",)),
        (sensor(LIDAR, sigma_m=0.04), "cannot tell", ("x", "y", "z")),
        (sensor(mount((-3, 1, 0), (4, -12, 35)), undetermined=("z",)), "cannot tell", ("z",)),
        (SensorCalibration(mount((-3, 1.2, 2), (4, -12, 35.1))), "has moved", ("y",)),
    ],
)
def test_a_change_is_judged_by_its_sigmas(lidar, verdict, axes):
    (change,) = compare(OLD, Calibration("ins", {"lidar": lidar}))
    assert (change.name, change.verdict, change.axes) == ("lidar", verdict, axes)


def test_another_reference_is_no_change_and_hides_none():
    turned = CAMERA @ mount((0, 0, 0), (0.5, 0, 0))
    poses = {"ins": se3.inverse(LIDAR), "camera": se3.inverse(LIDAR) @ turned}
    new = Calibration("lidar", {name: sensor(pose) for name, pose in poses.items()})
    verdicts = {each.name: each.verdict for each in compare(OLD, new)}
    assert verdicts == {"lidar": "holds", "camera": "has moved"}


def test_two_rigs_are_refused():
    with pytest.raises(InputError, match="of the same rig"):
        compare(OLD, Calibration("base_link", {"lidar": sensor(LIDAR)}))


def test_the_command_fails_only_if_a_sensor_has_moved(rig_calib, tmp_path):
    write_calibration(tmp_path / "calibration.yaml", OLD)
    write_calibration(tmp_path / "new.yaml", Calibration("ins", {"lidar": sensor(CAMERA)}))
    same = rig_calib("compare", tmp_path, tmp_path)
    assert (same.returncode, same.stdout.count("holds")) == (0, 2)
    moved = rig_calib("compare", tmp_path, tmp_path / "new.yaml")
    assert moved.returncode == 3
    assert "lidar in ins: has moved" in moved.stdout
    assert "camera: cannot tell" in moved.stdout
