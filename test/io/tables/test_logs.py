import math
import shlex
from functools import reduce
from operator import xor

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from ship_deck_estimation.cli.main import main
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.tables.motion_files import read_motion
from ship_deck_estimation.io.tables.sensor_logs import read_imu_log, read_range_log

NAN = math.nan


def nmea(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


@pytest.fixture
def file(tmp_path):
    def write(lines, encoding="utf-8"):
        (tmp_path / "log.txt").write_text("\r\n".join(lines) + "\r\n", encoding)
        return tmp_path / "log.txt"

    return write


@pytest.mark.parametrize(
    ("sentence", "heave"),
    [
        (nmea("PSXN,23,4.29,-6.80,10.00,0.16"), -0.16),
        (":00FFCA -0016U 0426 -0680", -0.16),
        (nmea("PASHR,,10.00,T,4.29,-6.80,0.16,0.1,0.1,0.1,2,1"), NAN),
        (nmea("PRDID,-6.80,4.29,"), NAN),
        ("$PRDID,-006.80,+004.29,158.32", NAN),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        "2025-06-15T12:00:0{t}Z {sentence}",
        "06/15/2025,12:00:0{t},{sentence}",
        "175000000{t}\t{sentence}",
        '"{sentence}";2025-06-15 12:00:0{t}',
    ],
)
def test_each_sentence_gives_port_up_bow_down_and_heave_up(file, sentence, heave, form):
    lines = [form.format(t=t, sentence=sentence) for t in (1.0, 1.5, 2.5)]
    t, motion = read_motion(file(["MRU 5, voyage 12", "", *lines], "utf-16"))
    assert_allclose(t - t[0], [0, 0.5, 1.5])
    assert_allclose(motion, [[math.radians(4.29), math.radians(6.8), heave]] * 3, atol=1e-4)


def test_a_log_without_stamps_is_timed_by_its_gnss_across_midnight(file):
    times = ("235958.00", "235959.00", "000000.00")
    bodies = [b for t in times for b in (f"GPZDA,{t},01,08,2014,,", *["PSXN,23,1,2,3,4"] * 4)]
    assert_allclose(read_motion(file(map(nmea, bodies)))[0], 86398 + np.arange(12) / 4)


def test_a_log_without_any_time_takes_a_rate_or_is_refused(file):
    path = file([":00FFCA -0016U 0426 -0680"] * 3)
    assert_allclose(read_motion(path, 10)[0], [0, 0.1, 0.2])
    with pytest.raises(InputError, match="give --rate"):
        read_motion(path)


def test_damaged_and_invalid_sentences_give_no_numbers(file, caplog):
    good = nmea("PSXN,23,1.00,2.00,3.00,4.00")
    lines = [good, good.replace("1.", "7."), good[:-6], nmea("PSXN,20,0,2,0,0"), good]
    t, motion = read_motion(file(f"{t / 10} {line}" for t, line in enumerate(lines)))
    assert_allclose(t, [0, 0.4])
    assert_allclose(motion[:, 2], [-4, NAN])
    assert "2 damaged" in caplog.text


def test_a_real_seapath_log_is_read_as_it_is(shared_data):
    t, motion = read_motion(shared_data / "ship_motion" / "seapath.log")
    assert (len(t), t[0]) == (714, pytest.approx(1406851200.951, abs=1e-6))
    assert_allclose(motion[0], [math.radians(0.58), math.radians(1.09), -0.78])


def test_roll_and_pitch_are_forecast_without_heave(file, tmp_path):
    t = np.arange(150.0)
    roll, pitch = 3 * np.sin(0.7 * t), np.sin(0.9 * t)
    rows = (f"{a},{b:.3f},{c:.3f}" for a, b, c in zip(t, roll, pitch, strict=True))
    path, out = file(["t,roll_deg,pitch_deg", *rows]), tmp_path / "ahead.csv"
    said = CliRunner().invoke(main, ["forecast", str(path), "--horizon", "2", "--csv", str(out)])
    assert "Roll 2 s ahead" in said.output
    ahead = np.genfromtxt(out, delimiter=",", names=True)
    assert_allclose(ahead["roll_deg"][100:-2], roll[102:], atol=0.05)
    assert_allclose(ahead["pitch_deg"][100:-2], pitch[102:], atol=0.05)
    assert np.isnan(ahead["heave_m"]).all()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{t} 0.1 0.2 0.3 0 0 9.80665"),
        ("time,acc_x [g],acc_y [g],acc_z [g],gx,gy,gz", "{t},0,0,1,0.1,0.2,0.3"),
        ("timestamp,omega_x,omega_y,omega_z,alpha_x,alpha_y,alpha_z", "{t},.1,.2,.3,0,0,9.80665"),
        ("TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ", "{t}000000,0,.1,.2,.3,0,0,9.80665"),
        ("time_usec,xacc,yacc,zacc,xgyro,ygyro,zgyro", "{t}000000,0,0,1000,.1,.2,.3"),
        ("time,gFx,gFy,gFz,wx,wy,wz", "{t},0,0,1,.1,.2,.3"),
        ("t,wx,wy,wz,ax,ay,az\nms,mrad/s,mrad/s,mrad/s,g,g,g", "{t}000,100,200,300,0,0,1"),
        (
            "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],gyro_integral_dt,"
            "accelerometer_m_s2[0],accelerometer_m_s2[1],accelerometer_m_s2[2]",
            "{t},.1,.2,.3,4000,0,0,9.80665",
        ),
        (
            "loggingTime(txt),gyroRotationX(rad/s),gyroRotationY(rad/s),gyroRotationZ(rad/s),"
            "motionUserAccelerationX(G),AccX(G),AccY(G),AccZ(G)",
            "1970-01-01 01:00:0{t}.000 +0100,.1,.2,.3,0.5,0,0,1",
        ),
        (
            "t;gyroX (deg/s);gyroY (deg/s);gyroZ (deg/s);ax;ay;az",
            "{t};5,7296;11,4592;17,1887;0;0;9,80665",
        ),
        (
            "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],"
            "a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]",
            "{t}000000000,0.1,0.2,0.3,0,0,9.80665",
        ),
    ],
)
def test_an_imu_table_comes_out_in_si(file, header, row):
    log = read_imu_log(file([header, *(row.format(t=t) for t in (2, 1, 3))]))
    assert_allclose(log.t, [1, 2, 3])
    assert_allclose(log.values, [[0.1, 0.2, 0.3, 0, 0, 9.80665]] * 3, atol=1e-5)


@pytest.mark.parametrize(
    ("header", "row"),
    [("", "{t},7.5"), ("t,distance [cm]", "{t},750"), ("min_range,range,stamp", "1,7.5,{t}")],
)
def test_a_lidar_table_comes_out_in_metres(file, header, row):
    log = read_range_log(file([header, *(row.format(t=t) for t in (1, 2))]))
    assert_allclose(np.c_[log.t, log.values], [[1, 7.5], [2, 7.5]])


def test_a_table_of_something_else_is_refused(file):
    path = file(["t,x,y,z", "1,2,3,4", "2,2,3,4"])
    for read in (read_imu_log, read_range_log):
        with pytest.raises(InputError, match=r"columns are t, x, y, z\. .* --columns log\.txt=t,"):
            read(path)


def test_a_lidar_log_may_begin_with_many_empty_readings(file):
    rows = [f"{n / 100},{12.5 if n >= 1500 else ''}" for n in range(1600)]
    log = read_range_log(file(["t,range_m", *rows]))
    assert_allclose(log.t, np.arange(1600) / 100)
    assert_allclose(log.values[1499:1501, 0], [NAN, 12.5])


def test_a_bad_first_row_is_not_taken_for_a_title(file):
    with pytest.raises(InputError, match="line 2: '#REF!'"):
        read_range_log(file(["t,range_m", "0.0,#REF!", "0.1,12.5", "0.2,12.6"]))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,distance_mm", '1750000000.{n}00,"14,72{n}"'),
        ("time;distance_mm", "1.750.000.000,{n}00;14.72{n}"),
        ("time;distance_mm", "1750000000,{n};14\xa072{n}"),
        ("time;distance_m", "1750000000,{n};14,72{n}"),
    ],
)
def test_the_other_columns_tell_thousands_from_decimals(file, header, row):
    log = read_range_log(file([header, *(row.format(n=n) for n in range(3))]))
    assert_allclose(log.values[:, 0], [14.72, 14.721, 14.722])


IMU = [0.1, 0.2, 0.3, 0, 0, 9.80665]


@pytest.mark.parametrize(
    ("header", "row", "cause", "values"),
    [
        ("timestamp,distance,strength", "0.{n},140{n},900", "too large", [14]),
        ("t,distance_mm", "0.{n},14.00{n}", "thousands", [14]),
        ("Zeit,Abstand", "0.{n},14.0", "no column is named range", [14]),
        ("", "0.{n},0,0,1,.1,.2,.3", "forces seem to come first", IMU),
        ("t,wx,wy,wz,b1,b2,b3", "0.{n},.1,.2,.3,0,0,9.80665", "may be forces", IMU),
        ("t,wx,wy,wz,ax,ay,acz", "0.{n},.1,.2,.3,0,0,9.80665", "surely az", IMU),
        ("t,wx,wy,wz,ax,ay", "0.{n},.1,.2,.3,0,0", "surely az", [*IMU[:3], NAN, NAN, NAN]),
        ("t,xgyro,ygyro,zgyro", "0.{n},100,200,300", "whole numbers", [*IMU[:3], NAN, NAN, NAN]),
        ("time,z,y,x", "0.{n},.3,.2,.1", "no column is named wx", [*IMU[:3], NAN, NAN, NAN]),
    ],
)
def test_a_refusal_offers_the_columns_that_serve(file, header, row, cause, values):
    read = read_range_log if len(values) == 1 else read_imu_log
    path = file([header, *(row.format(n=n) for n in range(3))])
    with pytest.raises(InputError, match=cause) as refusal:
        read(path)
    (option,) = shlex.split(str(refusal.value).partition("--columns ")[2])
    log = read(path, option.removeprefix("log.txt="))
    assert_allclose(np.c_[log.t, log.values][0], [0, *values])


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["t [ms],range_mm", '1,"14,728"', '2,"14,729"'], "comma in 14,728 may mark thousands"),
        (["t,range [yd]", "1,14.5", "2,14.6"], r"unit of range\[yd\] is unknown"),
    ],
)
def test_an_ambiguous_lidar_table_is_refused(file, lines, cause):
    with pytest.raises(InputError, match=cause):
        read_range_log(file(lines))
