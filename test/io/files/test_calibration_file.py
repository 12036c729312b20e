import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.io.files.calibration_file import (
    Calibration,
    SensorCalibration,
    read_calibration,
    write_calibration,
)

TYPED = """format_version: 1
reference: base_link
sensors:
  front:
    translation_m: [4.2, 1e-1, 2]
    quaternion_xyzw: [-0.5, 0.5, -0.5, 0.5]
    sigma_translation_m: [0.01, 0.01, .inf]
    undetermined: [z]
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "calibration.yaml"


def test_a_typed_file_gives_the_pose_as_in_tf(path):
    path.write_text("%YAML:1.0\n" + TYPED, encoding="utf-8-sig")
    calibration = read_calibration(path)
    front = calibration.sensors["front"]
    assert_allclose(front.pose @ [0, 0, 1, 1], [5.2, 0.1, 2, 1])  # The optical axis looks ahead.
    assert (front.time_offset_s, front.scale, front.undetermined) == (0, 1, ("z",))
    assert calibration.parent_of("front") == "base_link"


@pytest.mark.parametrize("name", ["imu", "no", "007", "a: b #c", "bøye"])
def test_everything_survives_writing_and_plain_yaml_reads_it(path, name):
    sensor = SensorCalibration(
        se3.exp(np.array([3.1, 0.2, 0.1, 1, 2, 3])),
        time_offset_s=-1700000000.123456,
        scale=2.5e-5,
        sigma_translation_m=np.array([1e-7, 0.02, np.inf]),
        undetermined=("z",),
        parent="deck",
        gyro_bias_rad_s=np.array([0.001, -0.002, 0.003]),
    )
    write_calibration(path, Calibration("camera", {name: sensor}))
    found = read_calibration(path).sensors[name]
    assert_allclose(found.pose, sensor.pose, atol=1e-6)
    assert_allclose(found.gyro_bias_rad_s, sensor.gyro_bias_rad_s)
    assert (found.time_offset_s, found.scale, found.parent) == (-1700000000.123456, 2.5e-5, "deck")
    plain = yaml.safe_load(path.read_text(encoding="utf-8"))["sensors"][name]
    assert plain["sigma_translation_m"] == [1e-7, 0.02, np.inf]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("format_version: 1", "format_version: 2", "format_version 2.*upgrade"),
        ("reference: base_link\n", "", "lacks the key 'reference'"),
        ("translation_m: [4.2", "position: [4.2", "'front' lacks the key 'translation_m'"),
        ("[4.2, 1e-1, 2]", "[4.2, 2]", "list of 3 numbers"),
        ("[4.2, 1e-1, 2]", "[4.2, .nan, 2]", "list of 3 numbers"),
        ("-0.5, 0.5]", "-0.5, 5]", "not of length 1"),
        ("[z]", "[height]", "list of x, y, z"),
        ("undetermined: [z]", "scale: 0", "positive"),
        ("  front:", "  12:", "in quotes"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(path, old, new, named):
    path.write_text(TYPED.replace(old, new, 1))
    with pytest.raises(InputError, match=named):
        read_calibration(path)


def test_a_misspelt_key_is_pointed_out(path, caplog):
    path.write_text(TYPED.replace("undetermined", "undetermind"))
    read_calibration(path)
    assert "'undetermind' is unknown" in caplog.text
