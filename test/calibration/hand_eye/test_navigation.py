"""Navigation's faults and GNSS alone. The benchmark runs these over many seeds."""

from dataclasses import replace

import numpy as np
import pytest
from sensor_pairs import ANTENNA, CASES, GRID, INS, LIDAR, SEA, Case, recordings

from calibration_nodes.hand_eye.faults import corrected
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.readings import reread
from calibration_nodes.hand_eye.rig import calibrate_rig
from calibration_nodes.results.advice import notices
from calibration_nodes.results.files import write_results
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.files.calibration_file import read_calibration

pytestmark = pytest.mark.slow

SHORT = replace(SEA, duration_s=50.0)


def solve(case):
    reference, sensor = case.recordings(0)
    rig = calibrate_rig(reference, [sensor])
    return rig, *case.score(rig.calibration)


@pytest.mark.parametrize(
    ("name", "undetermined"),
    [
        ("The same, as the sensor", ""),
        ("ECEF", ""),
        ("Attitudes 0.1 s late", ""),
        ("Positions 0.05 s late", ""),
        ("Late attitudes, as the sensor", ""),
        ("A scale error of 2%", ""),
        ("The same, a quarter of them 0.5 m off", "roll pitch yaw"),
        ("RTK on flat water", "z roll pitch yaw"),
        ("RTK, odometry without scale", "roll pitch yaw"),
        ("RTK with a heading, as the sensor", "roll pitch"),
        ("The same without heights", ""),
    ],
)
def test_the_mount_is_found_and_the_fault_reported(name, undetermined):
    case = CASES[name]
    rig, errors, sigmas = solve(replace(case, voyage=replace(case.voyage, duration_s=60.0)))
    assert np.all(np.abs(errors) <= np.minimum(3.5 * sigmas, [3, 3, 3, 0.3, 0.3, 0.1, 3]))
    assert rig.calibration.sensors[case.sensor.name].undetermined == tuple(undetermined.split())
    assert case.named in " ".join(notices(rig))


def test_faults_come_back_from_the_file_and_correct_the_trajectory(tmp_path):
    drifting = replace(INS, name="other", pose=LIDAR.pose, rate_hz=10.0, clock_drift_ppm=300.0)
    case = Case(GRID, drifting, voyage=SHORT)
    write_results(tmp_path, solve(case)[0], report=False)
    found = read_calibration(tmp_path / "calibration.yaml")
    faulty, sensor = case.recordings(0)
    offsets_s = found.sensors["other"].time_offset_at(sensor.epoch_s + np.array([0.0, 50.0]))
    assert offsets_s == pytest.approx([0, -0.015], abs=1e-3)
    sound = replace(case, reference=INS).recordings(0)[0]
    errors_m = corrected(faulty, found.navigation["ins"]).positions - sound.positions
    assert (
        np.ptp(errors_m, axis=0).max() < 0.15 < np.ptp(faulty.positions - sound.positions, 0).max()
    )


def test_a_grid_on_flat_water_widens_the_yaw_and_says_why():
    rig, errors, sigmas = solve(CASES["UTM on flat water"])
    assert 1 < abs(errors[5]) < sigmas[5]
    assert "may be off the grid" in rig.warnings[0]


def test_a_second_sensor_tells_whose_scale_is_wrong():
    rng = np.random.default_rng(0)
    rig = (INS, LIDAR, replace(LIDAR, name="stereo", scale=1.015))
    reference, *sensors = (each.trajectory(SHORT, rng) for each in rig)
    (name, faults), *others = calibrate_rig(reference, sensors).calibration.navigation.items()
    assert (name, faults.scale, others) == ("stereo", pytest.approx(1.015, abs=1e-3), [])


@pytest.mark.parametrize(
    ("reading", "roll_deg"), [("negated-roll", 0.3), ("negated-yaw", 4.0), ("negated-y", 4.0)]
)
def test_a_negated_axis_is_reported(reading, roll_deg):
    reference, sensor = Case(INS, LIDAR, voyage=replace(SHORT, roll_deg=roll_deg)).recordings(0)
    with pytest.raises(InputError, match=f"add --read ins {reading}.$"):
        calibrate_rig(reread(reference, reading), [sensor])


def test_a_gyro_that_reads_double_is_reported():
    rng = np.random.default_rng(0)
    gyro = SimulatedSensor("gyro", LIDAR.pose).gyro_log(SHORT, rng)
    with pytest.raises(InputError, match=r"reads double: add --read gyro double\.$"):
        calibrate_rig(INS.trajectory(SHORT, rng), [replace(gyro, rates=2 * gyro.rates)])


def test_a_track_is_refused_as_the_reference_and_from_another_trip():
    lidar, track = Case(LIDAR, ANTENNA, voyage=SHORT).recordings(0)
    with pytest.raises(InputError, match="swap them, and give 'lidar' first"):
        calibrate_rig(track, [lidar])
    with pytest.raises(InputError, match="do not move as one rigid body"):
        calibrate_rig(lidar, [Case(LIDAR, ANTENNA, voyage=SHORT).recordings(7)[1]])


def test_a_long_lever_arm_does_not_hide_a_tracks_clock_in_a_symmetric_manoeuvre():
    aft = replace(LIDAR, pose=mount((-6.0, 0.7, 2.3), (4, -12, 35)))
    ours, theirs = recordings(FigureOfEight(), replace(ANTENNA, noise_m=0.005), aft)
    found = calibrate_rig(ours, [theirs]).calibration.sensors["gnss"]
    assert found.time_offset_s == pytest.approx(18.0 - 0.12, abs=0.005)
    assert found.undetermined == ("roll", "pitch", "yaw")


def test_a_map_grids_own_scale_is_not_put_on_the_sensor():
    case = Case(replace(GRID, scale=1 / 0.9996, noise_m=0.002), LIDAR, voyage=SHORT)
    rig, errors, sigmas = solve(case)
    assert rig.calibration.navigation["ins"].scale == pytest.approx(1 / 0.9996, abs=1e-4)
    assert np.all(np.abs(errors) < 3 * sigmas)


def test_two_negated_angles_are_reported_as_the_other_reading_of_a_half_turn():
    reference, sensor = Case(INS, LIDAR, voyage=SHORT).recordings(0)
    rig = calibrate_rig(reread(reread(reference, "negated-roll"), "negated-pitch"), [sensor])
    assert "Two negated angles would look the same" in notices(rig)[0]


class FigureOfEight:
    duration_s, seed = 60.0, 0

    def poses_at(self, times):
        phase = 2 * np.pi * times / 47
        yaw = np.arctan2(28 * np.cos(2 * phase), 25 * np.cos(phase))
        angles = np.c_[0.06 * np.sin(1.21 * times), 0.03 * np.sin(0.97 * times), yaw]
        places = np.c_[25 * np.sin(phase), 14 * np.sin(2 * phase), 0 * times]
        return se3.from_parts(so3.from_roll_pitch_yaw(angles), places)


class Circle:
    duration_s = 60.0

    def poses_at(self, times):
        return se3.exp(np.outer(times, [0, 0, 0.15, 2, 0, 0]))


@pytest.mark.parametrize(
    ("voyage", "said", "unsaid"),
    [
        (Circle(), "turned at one steady rate", "hardly turned"),
        (Voyage(50.0, turn_rate_deg_s=0.0, roll_deg=6.0, pitch_deg=0.0), "hardly turned", "wake"),
        (Voyage(50.0, roll_deg=0.0, pitch_deg=0.0), "cross a wake", "figures of eight"),
    ],
    ids=["circle", "rolling on a straight run", "flat water"],
)
def test_the_undetermined_is_held_and_the_advice_names_what_was_missing(voyage, said, unsaid):
    rng, prior_m = np.random.default_rng(0), (-2.9, 0.9, 2.1)
    reference, sensor = (each.trajectory(voyage, rng) for each in (INS, LIDAR))
    rig = calibrate_rig(reference, [sensor], Options(priors_m={"lidar": prior_m}))
    found = rig.calibration.sensors["lidar"]
    held = np.isin(list("xyz"), found.undetermined)
    assert held.any()
    assert found.pose[:3, 3][held].tolist() == np.array(prior_m)[held].tolist()
    assert said in notices(rig)[-1]
    assert unsaid not in notices(rig)[-1]
