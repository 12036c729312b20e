"""GNSS and INS logs, and lists of still poses. The expected values come from SciPy and by hand."""

import re
from functools import reduce
from operator import xor

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calibration_nodes.cli.trajectories import read_recordings
from calibration_nodes.simulation.trajectory_bag import odometry_message
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.bag_writer import message
from ship_deck_estimation.io.trajectories.sources import read_source
from ship_deck_estimation.io.trajectories.topics import TopicRecorder

MIDNIGHT_S, TIMES = 1_715_990_400, np.arange(40.0)
YAW = 0.1 * TIMES
ENU = np.column_stack([20 * np.sin(YAW), 20 * (1 - np.cos(YAW)), 0.2 * np.sin(TIMES)])
ANGLES = np.column_stack([0.05 * np.sin(TIMES), 0.03 * np.cos(TIMES), YAW])
ROTATIONS = Rotation.from_euler("xyz", ANGLES)
# At 60° north, a degree is 111,412 m of latitude and 55,800 m of longitude.
GEODETIC = [60, 5, 44] + ENU[:, [1, 0, 2]] / [111_412, 55_800, 1]
NAUTICAL = np.column_stack([np.degrees(ANGLES[:, :2]) * [1, -1], (90 - np.degrees(YAW)) % 360])
POSES = np.tile(np.eye(4), (40, 1, 1))
POSES[:, :3, :3], POSES[:, :3, 3] = ROTATIONS.as_matrix(), ENU
QUATERNIONS = ROTATIONS.as_quat()


def table(folder, header, *columns, stamps=MIDNIGHT_S + TIMES, end=""):
    rows = [[f"{value:.10f}" for value in row] for row in np.column_stack(columns)]
    rows = rows if stamps is None else [[str(t), *row] for t, row in zip(stamps, rows, strict=True)]
    (folder / "log.csv").write_text("\n".join([header, *(",".join(row) + end for row in rows)]))
    return read_source(str(folder / "log.csv"), stills=stamps is None)


def assert_poses(found):
    assert_allclose(found.positions - found.positions[0], ENU, atol=2e-3)
    assert_allclose(found.rotations, ROTATIONS.as_matrix(), atol=2e-5)


@pytest.mark.parametrize(
    ("header", "columns", "convention"),
    [
        ("t,x,y,z,roll,pitch,yaw", (ENU, ANGLES), "radians: yaw anticlockwise"),
        ("t,x,y,z,Yaw,Pitch,Roll", (ENU, np.degrees(ANGLES)[:, ::-1]), "degrees: yaw anti"),
        ("time,lat,lon,alt,roll,pitch,heading", (GEODETIC, NAUTICAL), "heading clockwise"),
        ("time,lat,lon,alt,roll,pitch,yaw", (GEODETIC, NAUTICAL), "heading clockwise"),
        ("time,lat,lon,alt,roll,pitch,yaw", (GEODETIC, ANGLES), "yaw anticlockwise"),
        (
            "t,Easting (m),Northing (m),Height (m),Roll (°),Pitch (°),Heading (°)",
            (np.add(ENU, [5e5, 6e6, 40]), NAUTICAL),
            "heading clockwise",
        ),
        ("t,north,east,down,roll,pitch,yaw", (ENU[:, [1, 0, 2]] * [1, 1, -1], NAUTICAL), "north"),
        ("", (GEODETIC, QUATERNIONS), "84 in x and y"),
        ("", (GEODETIC[:, [1, 0, 2]], QUATERNIONS), "84 in y and x"),
        ("", (ENU, np.roll(QUATERNIONS, 1, axis=1), ENU), "qw qx qy qz"),
    ],
)
def test_each_convention_gives_the_same_poses_and_is_stated(tmp_path, header, columns, convention):
    found = table(tmp_path, header, *columns, end=",")
    assert_poses(found)
    assert convention in " ".join(found.conventions)


def test_stamps_with_dashes_count_milliseconds_and_empty_last_columns_are_none(tmp_path):
    stamps = [f"2024-05-18-00-00-{n:02}-{'68' if n else '468'}" for n in range(40)]
    found = table(
        tmp_path, "t,x,y,z,qx,qy,qz,qw,note,speed", ENU, QUATERNIONS, stamps=stamps, end=",,"
    )
    assert found.epoch_s == MIDNIGHT_S
    assert_allclose(found.times[:2], [0.468, 1.068])


@pytest.mark.parametrize(
    ("header", "columns", "named"),
    [
        ("", (ENU, ANGLES), "Euler angles"),
        ("", (ENU, ANGLES, TIMES + 2), "unknown format: 40 of its 40 rows"),
        ("", (ENU, ENU, ENU), "it has 10 columns and no header"),
        ("t,x,y,z,rx,ry,rz", (ENU, ANGLES), "rx, ry, rz.*=t,x,y,z,rotvec_x,rotvec_y,rotvec_z"),
        ("t,x,y,z,phi,theta,psi", (ENU, ANGLES), "=t,x,y,z,roll,pitch,yaw"),
        ("t,lat,lon,altitude_above_sea", (GEODETIC,), "=t,lat,lon,height"),
        ("t,x,y,z,qx,qy,qz,qw", (ENU, QUATERNIONS[:, :3]), "column qw is empty"),
        ("t,lat,lon,alt", (100 * GEODETIC,), "decimal degrees"),
    ],
)
def test_what_cannot_be_guessed_is_named(tmp_path, header, columns, named):
    with pytest.raises(InputError, match=named):
        table(tmp_path, header, *columns, end=",")


def test_a_table_of_fixes_is_weighted_by_its_quality(tmp_path):
    quality = np.r_[np.full(30, 4), np.full(9, 5), 0]
    found = table(tmp_path, "t,latitude,longitude,height,fix_quality", GEODETIC, quality)
    assert (found.attitude, len(found)) == ("none", 39)
    assert_allclose(found.positions, ENU[:39], atol=2e-3)
    assert found.sigmas_m[35, 0] > 10 * found.sigmas_m[0, 0]
    assert table(tmp_path, "", ENU).attitude == "none"


def test_columns_name_a_rotation_vector_from_the_command_line(tmp_path):
    table(tmp_path, "t,x,y,z,rvec_x,rvec_y,rvec_z", ENU, ROTATIONS.as_rotvec())
    path = tmp_path / "log.csv"
    path.write_text(path.read_text().replace("rvec_", "r"))
    columns = ["log.csv=t,x,y,z,rotvec_x,rotvec_y,rotvec_z"]
    assert_poses(read_recordings([f"hand={path}"], (), columns)[0])


def sexagesimal(degrees, form):
    return form.format(int(degrees), int(degrees * 60 % 60), degrees * 3600 % 60)


@pytest.mark.parametrize(
    ("header", "row", "angle"),
    [
        (
            "%  GPST  latitude(d'\")  longitude(d'\")  height(m)  Q  ns",
            "2314 {t} -{latitude} -{longitude} {height} 1 12",
            "{} {:02} {:.7f}",
        ),
        ("week;tow;lat;lon;alt", "2314;{t};{latitude}S;{longitude}W;{height}", "{}°{}'{:.7f}\""),
        (
            "week,tow,lat,ns,lon,ew,alt",
            "2314,{t},{latitude},S,{longitude},W,{height}",
            "{}:{}:{:.7f}",
        ),
    ],
)
def test_gps_weeks_and_minutes_of_arc_are_read_south_and_west(tmp_path, header, row, angle):
    rows = [
        row.format(t=t, latitude=sexagesimal(a, angle), longitude=sexagesimal(b, angle), height=h)
        for t, (a, b, h) in zip(6 * 86_400 + TIMES, GEODETIC, strict=True)
    ]
    (tmp_path / "rover.pos").write_text("\n".join([header, *rows]), "utf-8")
    found = read_source(str(tmp_path / "rover.pos"))
    assert found.epoch_s == MIDNIGHT_S  # Saturday of that week
    assert_allclose(found.positions, ENU * [-1, -1, 1], atol=2e-3)


def receiver_log(attitude="", talker="GN"):
    bodies = ["GPZDA,235940.00,17,05,2024,,", "GPGGA,,,,,,0,00,,,M,,M,,"]
    for n, (latitude, longitude, height) in enumerate(GEODETIC):
        time = f"2359{40 + n}.00" if n < 20 else f"0000{n - 20:02}.00"
        place = f"60{latitude % 1 * 60:011.8f},N,{int(longitude):03}{longitude % 1 * 60:011.8f},E"
        bodies += [f"{talker}GGA,{time},{place},4,12,1.0,{height - 40:.4f},M,40.0,M,,"]
        bodies += [f"GNGST,{time},1,1,1,0,0.02,0.01,0.05"]
        bodies += [attitude.format(*NAUTICAL[n], t=time)] * bool(attitude)
    return bodies


def logged(folder, bodies, between=b"", talker=""):
    lines = [f"${body}*{reduce(xor, body.encode()):02X}".partition("|")[0] for body in bodies]
    (folder / "gps.log").write_bytes(b"".join(f"{line}\r\n".encode() + between for line in lines))
    return read_source(str(folder / "gps.log") + talker)


@pytest.mark.parametrize(
    ("sentence", "attitude"),
    [
        ("", "none"),
        ("GNTHS,{2:.4f},V", "none"),
        ("HEHDT,{2:.4f},T", "heading"),
        ("GNTHS,{2:.4f},A", "heading"),
        ("GNHPR,{t},{2:.4f},0.1,0.0,4,20,0,0", "heading"),
        ("PSAT,HPR,{t},{2:.4f},0.1,,N", "heading"),
        ("PTNL,AVR,{t},{2:+.4f},Yaw,+0.1,Tilt,,,2.0,3,1.4,12", "heading"),
        ("PASHR,{t},{2:.4f},T,{0:.4f},{1:.4f},0.0,0.1,0.1,0.1,2,1", "full"),
        ("PSXN,23,{0:.4f},{1:.4f},{2:.4f},0.0", "full"),
    ],
)
def test_nmea_among_binary_frames_gives_fixes_across_midnight(tmp_path, sentence, attitude):
    found = logged(tmp_path, receiver_log(sentence), b"\xb5b\x01\x02\x00$\x90 17\x00")
    assert_allclose(found.times + (found.epoch_s - MIDNIGHT_S), TIMES - 20)
    assert_allclose(found.positions, ENU, atol=2e-3)
    assert_allclose(found.sigmas_m[5], [0.01, 0.02, 0.05])
    assert found.attitude == attitude
    angles = ANGLES * {"none": 0, "heading": [0, 0, 1], "full": 1}[attitude]
    assert_allclose(found.rotations, Rotation.from_euler("xyz", angles).as_matrix(), atol=2e-5)


def test_a_fix_that_is_cut_damaged_or_without_altitude_is_left_out(tmp_path):
    bodies = receiver_log()
    bodies[10] = bodies[10].replace("M,40.0,M,,", "M,4,M,,|")
    bodies[12] += "*00"
    bodies[14] = re.sub(r"[\d.]+,M,40", ",M,40", bodies[14])
    assert_allclose(logged(tmp_path, bodies).positions, np.delete(ENU, [4, 5, 6], 0), atol=2e-3)


def test_one_of_two_receivers_must_be_chosen(tmp_path):
    other = [body.replace(",M,40.0", ",M,55.0") for body in receiver_log(talker="IN")]
    bodies = [body for pair in zip(other, receiver_log(), strict=True) for body in pair]
    with pytest.raises(InputError, match=r"talkers GN and IN.*gps\.log:IN"):
        logged(tmp_path, bodies)
    assert_allclose(logged(tmp_path, bodies, talker=":GN").positions, ENU, atol=2e-3)


def test_a_real_ships_log_travels_the_way_it_heads(shared_data):
    found = read_source(str(shared_data / "ship_motion/seapath.log"))
    ahead = np.einsum("nji,nj->ni", found.rotations[:-1], np.diff(found.positions, axis=0))
    assert found.epoch_s == 1_406_851_200  # 2014-08-01
    assert_allclose(np.median(ahead, axis=0), [4.9, 0, 0], atol=0.6)  # Its VTG says 9.5 knots.


def test_navsatfix_gives_a_track_without_the_messages_that_have_no_fix():
    recorder = TopicRecorder("/fix")
    for n, (latitude, longitude, altitude) in enumerate(GEODETIC):
        fix = message(
            "sensor_msgs/NavSatFix",
            header=bag_writer.header((MIDNIGHT_S + n) * 10**9, "antenna"),
            status=message("sensor_msgs/NavSatStatus", status=-1 if n == 39 else 0, service=1),
            latitude=latitude,
            longitude=longitude,
            altitude=altitude,
            position_covariance=np.diag([0.25, 1.0, 4.0]).ravel(),
            position_covariance_type=2,
        )
        recorder.add(fix, 0)
    found = recorder.recording()
    assert (found.name, found.attitude, found.sigmas_m[0].tolist()) == (
        "antenna",
        "none",
        [0.5, 1, 2],
    )
    assert_allclose(found.positions, ENU[:39], atol=2e-3)


def test_a_later_path_corrects_the_earlier_one():
    recorder = TopicRecorder("/path")
    for poses in (POSES[20::-1], POSES):
        stamped = [odometry_message((n + 1) * 10**9, "map", "", T) for n, T in enumerate(poses)]
        kind = "geometry_msgs/PoseStamped"
        each = [message(kind, header=m.header, pose=m.pose.pose) for m in stamped]
        recorder.add(message("nav_msgs/Path", header=each[-1].header, poses=each), 0)
    assert_poses(recorder.recording())


@pytest.mark.parametrize(
    "columns",
    [
        np.hstack([ENU, QUATERNIONS]),
        POSES[:, :3].reshape(-1, 12),
        POSES.reshape(-1, 16),
        POSES.swapaxes(1, 2).reshape(-1, 16),
        POSES.reshape(-1, 4),
    ],
)
def test_still_poses_are_read_without_stamps(tmp_path, columns):
    found = table(tmp_path, "", columns, stamps=None)
    assert not found.stamped
    assert_poses(found)


@pytest.mark.slow
def test_each_list_of_poses_that_opencv_wrote_is_read_by_its_key(tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "poses.yml"), cv2.FILE_STORAGE_WRITE)
    storage.write("frameCount", len(POSES))
    for n, pose in enumerate(POSES):
        storage.write(f"T1_{n}", pose)
    lists = {
        "R_hand": POSES[:, :3, :3],
        "t_hand": ENU,
        "rvecs": ROTATIONS.as_rotvec(),
        "tvecs": ENU,
    }
    for key, matrices in lists.items():
        storage.startWriteStruct(key, cv2.FileNode_SEQ)
        for matrix in matrices:
            storage.write("", matrix.reshape(3, -1).copy())
        storage.endWriteStruct()
    storage.release()
    for key in ("T1", "R_hand", "rvecs"):
        assert_poses(read_source(f"{tmp_path / 'poses.yml'}:{key}", stills=True))
    with pytest.raises(InputError, match="T1, R_hand, rvecs: name one"):
        read_source(str(tmp_path / "poses.yml"), stills=True)
