"""Navigation's faults, GNSS alone and still poses. The benchmark runs these over many seeds."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.hand_eye_navigation import ANTENNA, CASES, GRID, INS, LIDAR, SEA, Case, stills
from benchmarks.hand_eye_peers import error
from calibration_nodes.hand_eye.faults import corrected
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.readings import reread
from calibration_nodes.hand_eye.rig import calibrate_rig
from calibration_nodes.results.advice import notices
from calibration_nodes.results.files import write_results
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.io.files.calibration_file import read_calibration

SHORT = replace(SEA, duration_s=50.0)


@pytest.mark.parametrize(
    ("name", "undetermined"),
    [
        ("The same, as the sensor", ""),
        ("ECEF", ""),
        ("A scale error of 2%", ""),
        ("The same, a quarter of them 0.5 m off", "roll pitch yaw"),
        ("RTK on flat water", "z roll pitch yaw"),
        ("RTK, odometry without scale", "roll pitch yaw"),
        ("RTK with a heading, as the sensor", "roll pitch"),
        ("The same without heights", ""),
    ],
)
def test_the_mount_is_found_and_the_fault_named(name, undetermined):
    case = CASES[name]
    rig, errors, sigmas = replace(case, voyage=replace(case.voyage, duration_s=60.0)).solve(0)
    assert np.all(np.abs(errors) <= np.minimum(3.5 * sigmas, [3, 3, 3, 0.3, 0.3, 0.1, 3]))
    assert rig.calibration.sensors[case.sensor.name].undetermined == tuple(undetermined.split())
    assert case.named in " ".join(notices(rig))


def test_faults_come_back_from_the_file_and_mend_the_trajectory(tmp_path):
    drifting = replace(INS, name="other", pose=LIDAR.pose, rate_hz=10.0, clock_drift_ppm=300.0)
    case = Case(GRID, drifting, voyage=SHORT)
    write_results(tmp_path, case.solve(0)[0], report=False)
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
    rig, errors, sigmas = CASES["UTM on flat water"].solve(0)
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
def test_a_negated_axis_is_named(reading, roll_deg):
    reference, sensor = Case(INS, LIDAR, voyage=replace(SHORT, roll_deg=roll_deg)).recordings(0)
    with pytest.raises(InputError, match=f"add --read ins {reading}.$"):
        calibrate_rig(reread(reference, reading), [sensor])


def test_a_gyro_that_reads_double_is_named():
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


@pytest.mark.parametrize("count", [5, 15])
def test_still_poses_are_paired_by_row_and_no_clock_is_sought(count):
    hand, eye, truth = stills(count, seed=0)
    rig = calibrate_rig(hand, [eye])
    found = rig.calibration.sensors["eye"]
    assert np.all(error(found.pose, truth.pose) < [0.2, 0.3])
    assert (found.time_offset_s, found.undetermined, rig.fits["eye"].clocks) == (0, (), None)
    with pytest.raises(InputError, match="--read eye inverted"):
        calibrate_rig(hand, [reread(eye, "inverted")])
    with pytest.raises(InputError, match="pair up row by row"):
        calibrate_rig(hand, [eye[:-1]])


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
