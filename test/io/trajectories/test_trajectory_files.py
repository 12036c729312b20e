from contextlib import suppress
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.trajectory import GyroLog
from ship_deck_estimation.io.trajectories.files import read_trajectory, write_tum
from ship_deck_estimation.io.trajectories.sources import read_source

EPOCH_S, MILLISECONDS = 1_715_938_200, range(250, 4250, 100)
TIMES = np.array(MILLISECONDS) / 1000
POSITIONS = np.column_stack([2 * TIMES, np.sin(TIMES), -0.1 * TIMES])
ROTATIONS = Rotation.from_rotvec(np.outer(TIMES, [0.1, -0.2, 0.5]))
VALUES = np.hstack([POSITIONS, ROTATIONS.as_quat()])
W_FIRST = VALUES[:, [0, 1, 2, 6, 3, 4, 5]]


def seconds(ms):
    return f"{EPOCH_S + ms / 1000:.3f}"


def in_units(per_ms):
    return lambda ms: str((EPOCH_S * 1000 + ms) * per_ms)


def iso(ms, hours=0):
    start = datetime.fromtimestamp(EPOCH_S, timezone(timedelta(hours=hours)))
    return (start + timedelta(milliseconds=ms)).isoformat()


def lines(delimiter=" ", stamp=seconds, values=VALUES):
    rows = zip(MILLISECONDS, values, strict=True)
    return [delimiter.join([stamp(ms), *(f"{value:.9f}" for value in row)]) for ms, row in rows]


def read(folder, rows, encoding="utf-8", newline="\n"):
    path = folder / "sensor.csv"
    path.write_bytes((newline.join(rows) + newline).encode(encoding))
    return read_trajectory(path)


def assert_is_the_trajectory(found):
    assert_allclose(found.times + (found.epoch_s - EPOCH_S), TIMES, atol=1e-6)
    assert_allclose(found.positions, POSITIONS, atol=1e-6)
    assert_allclose(found.rotations, ROTATIONS.as_matrix(), atol=1e-6)


ROS_NAMES = [f"position.{a}" for a in "xyz"] + [f"orientation.{a}" for a in "xyzw"]
FORMS = {
    "tum": ["# ground truth", "# timestamp tx ty tz qx qy qz qw", *lines()],
    "commas and blanks": lines(", "),
    "tabs and trailing blanks": [line + "\t  " for line in lines("\t")],
    "trailing commas": [line + "," for line in lines(",")],
    "decimal commas": ["t;x;y;z;qx;qy;qz;qw", *(row.replace(".", ",") for row in lines(";"))],
    "quoted": ['"' + line + '"' for line in lines('","')],
    "titles and empty rows": ["Trial 3, 2024", "", *lines(",")[:9], ",,,,,,,", "", *lines(",")[9:]],
    "w first in capitals": ["Time,X,Y,Z,QW,QX,QY,QZ", *lines(",", values=W_FIRST)],
    "any order": ["t qw qz qy qx posZ posY posX", *lines(values=VALUES[:, ::-1])],
    "millimetres": [
        "t [s]  x (mm)  y (mm)  z (mm)  qx qy qz qw",
        *lines(values=VALUES * [1e3, 1e3, 1e3, 1, 1, 1, 1]),
    ],
    "euroc": [
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "
        "q_RS_z [], b_w_RS_S_x [rad s^-1]",
        *(line + ",0.1" for line in lines(",", in_units(10**6), W_FIRST)),
    ],
    "euroc without header": [row + ",0" * 9 for row in lines(",", in_units(10**6), W_FIRST)],
    "rostopic echo": [
        ",".join(["%time,field.header.frame_id,field.header.stamp", *ROS_NAMES]),
        *(f"{n},map,{row}" for n, row in enumerate(lines(",", in_units(10**6)))),
    ],
    "sec and nanosec": [
        "sec nanosec x y z qx qy qz qw",
        *lines(stamp=lambda ms: f"{EPOCH_S + ms // 1000} {ms % 1000 * 10**6}"),
    ],
    "milliseconds": lines(stamp=in_units(1)),
    "microseconds": lines(stamp=in_units(1000)),
    "iso with a zone": lines(",", lambda ms: iso(ms, hours=2)),
    "iso with a blank": lines(" ", lambda ms: iso(ms)[:-6].replace("T", " ")),
    "repeated rows": sorted(lines() * 3),
    "unordered rows": lines()[1::2] + lines()[::2],
    "reversed": lines()[::-1],
    "tracking lost": [
        f"{seconds(0)}" + " nan" * 7,
        *lines(),
        f"{seconds(5000)}" + " 0" * 7,
        f"{seconds(5100)}" + " NaN" * 7,
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_trajectory(tmp_path, form):
    assert_is_the_trajectory(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_gives_the_same_trajectory(tmp_path, encoding):
    assert_is_the_trajectory(read(tmp_path, FORMS["decimal commas"], encoding, "\r\n"))


def test_stamps_since_boot_are_read_where_one_unit_alone_fits(tmp_path):
    assert_allclose(read(tmp_path, lines(stamp=lambda ms: f"{ms}000")).times, TIMES)
    with pytest.raises(InputError, match=r"10 apart .* --columns 'sensor.csv=t\[ms\],x,"):
        read(tmp_path, lines(stamp=lambda ms: str(ms // 10)))


def test_kitti_poses_take_their_stamps_from_a_times_file(tmp_path):
    poses = tmp_path / "07.txt"
    np.savetxt(poses, np.dstack([ROTATIONS.as_matrix(), POSITIONS]).reshape(-1, 12))
    with pytest.raises(InputError, match=r"put times\.txt beside it"):
        read_trajectory(poses)
    (tmp_path / "stamps").write_text("\n".join(map(seconds, MILLISECONDS)))
    assert_is_the_trajectory(read_source(f"{poses}:{tmp_path / 'stamps'}"))
    (tmp_path / "times.txt").write_text("0\n1\n")
    with pytest.raises(InputError, match=r"40 poses, but .* 2 stamps"):
        read_trajectory(poses)


@pytest.mark.parametrize(
    ("header", "factor"),
    [([], 1), (["t,gyro_x [deg/s],gyro_y [deg/s],gyro_z [deg/s],ax,ay,az"], 180 / np.pi)],
)
def test_an_imu_log_gives_its_rates(tmp_path, header, factor):
    values = np.hstack([POSITIONS * factor, np.tile([0.1, 0.2, 9.8], (len(TIMES), 1))])
    found = read(tmp_path, [*header, *lines(",", values=values)])
    assert isinstance(found, GyroLog)
    assert_allclose(found.rates, POSITIONS, atol=1e-8)


def changed(line, text):
    return [text if number == line else row for number, row in enumerate(lines(), 1)]


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        (changed(7, f"{seconds(850)} 1 2 3 0 0 0"), "line 7: it has 7 values"),
        (changed(1, f"{seconds(250)} 1 2 3 0 0 0"), "line 1: it has 7 values"),
        (changed(9, f"{seconds(1050)} 1 2 three 0 0 0 1"), "line 9: 'three'"),
        (changed(9, f"{seconds(1050)} 1,234 2 3 0 0 0 1"), "line 9: '1,234'"),
        (changed(12, f"{seconds(1350)} 1 2 3 10 20 30 40"), "line 12: the quaternion"),
        (lines(",", lambda ms: "17/05/2024 09:30:00"), "line 1: .* is not a time like"),
        (lines() + lines(values=VALUES[::-1]), "two runs: time starts again at line 41"),
        (lines(stamp=lambda ms: "1.71594E+09"), "only 1 different stamps"),
        (lines(values=VALUES[:, :6]), "7 columns and no header"),
        (["t x y z qx qy qz", *lines(values=VALUES[:, :6])], "nothing that is surely qw"),
        (["just words"], "no rows of numbers"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, rows, named):
    with pytest.raises(InputError, match=named):
        read(tmp_path, rows)


def test_a_second_run_hours_later_is_pointed_out_and_kept_apart(tmp_path, caplog):
    found = read(tmp_path, lines() + lines(stamp=lambda ms: seconds(ms + 7_200_000)))
    assert "two runs" in caplog.text
    assert "line 41" in caplog.text
    write_tum(tmp_path / "copy.tum", found)
    assert read_trajectory(tmp_path / "copy.tum").segments.tolist() == [0] * 40 + [1] * 40


def test_segments_survive_writing(tmp_path):
    found = read(tmp_path, [*lines()[:15], "# segment 1", *lines()[15:]])
    write_tum(tmp_path / "copy.tum", found)
    copy = read_trajectory(tmp_path / "copy.tum")
    assert_is_the_trajectory(copy)
    assert copy.segments.tolist() == [0] * 15 + [1] * 25


@given(st.sampled_from(sorted(FORMS)), st.integers(0, 600), st.text('0-e.,;" \n#[nx:', max_size=6))
def test_any_damage_gives_a_trajectory_or_one_line(tmp_path_factory, form, place, damage):
    text = "\n".join(FORMS[form])
    with suppress(InputError):
        found = read(tmp_path_factory.getbasetemp(), [text[:place] + damage + text[place + 3 :]])
        assert np.all(np.diff(found.times) > 0)
        assert_allclose(np.linalg.det(found.rotations), 1)
