"""IMU mounts and delays from measurements of the deck."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration_nodes.mounts.calibrator import calibrate_mounts
from calibration_nodes.mounts.gyro_track import GyroTrack
from calibration_nodes.mounts.mount_guess import CRANE, DECK
from calibration_nodes.mounts.recording import DeckRecording, RecordedImu
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

QUICK = {"imu_hz": 25, "lidar_hz": 1, "sighting_noise_deg": 0.015, "mounts": "random"}

pytestmark = pytest.mark.slow


def record(seed=0, placed=True, gain=1, **changes):
    """The simulation and its recording; `placed` is whether a frame tree tells the IMUs apart."""
    simulation = DeckSimulation(preset("rough", seed, **{**QUICK, **changes}))
    samples = {}
    for _, sensor, sample in simulation.arrivals():
        samples.setdefault(sensor, []).append(sample)
    imus = []
    for name, body in (("deck_imu", DECK), ("crane_imu", CRANE)):
        t, rates = map(np.array, zip(*((each.t, each.rate) for each in samples[name]), strict=True))
        gyro = GyroTrack(t, rates * (gain if body == CRANE else 1))
        R_deck_imu = simulation.rig.T_deck_imu[:3, :3] if body == DECK else None
        imus.append(RecordedImu(f"/{name}", name, gyro, 0.0, body if placed else None, R_deck_imu))
    return simulation, DeckRecording("camera_optical", samples["camera"], imus)


@pytest.fixture(scope="module")
def plain():
    return record()[1]


@pytest.fixture(scope="module")
def looking_to_port():
    return record(mounts="aligned", heading_deg=90, duration_s=25)


def errors(simulation, result):
    """Per IMU, the errors and the sigmas of three angles (°) and of the delay (ms)."""
    rig, scenario, rows = simulation.rig, simulation.scenario, []
    truths = {
        "crane_imu": (
            np.linalg.solve(rig.T_tip_camera, rig.T_tip_imu),
            scenario.crane_imu_offset_s,
        ),
        "deck_imu": (rig.T_deck_imu, scenario.deck_imu_offset_s),
    }
    for name, (pose, offset_s) in truths.items():
        sensor = result.calibration.sensors[name]
        turn = Rotation.from_matrix(sensor.pose[:3, :3] @ pose[:3, :3].T).as_rotvec(degrees=True)
        error = [*turn, 1e3 * (sensor.time_offset_s - offset_s)]
        rows.append([error, [*sensor.sigma_rotation_deg, 1e3 * sensor.sigma_time_offset_s]])
    return np.swapaxes(rows, 0, 1)


def assert_accurate(simulation, result):
    error = errors(simulation, result)[0]
    assert np.linalg.norm(error[:, :3], axis=1).max() < 1
    assert np.abs(error[:, 3]).max() < 10


def test_mounts_and_delays_are_found_with_honest_sigmas():
    ratios = []
    for seed in range(8):
        simulation, recording = record(seed, crane_imu_offset_s=-0.035, deck_imu_offset_s=0.02)
        result = calibrate_mounts(recording)
        assert_accurate(simulation, result)
        ratios.append(np.divide(*errors(simulation, result)))
        for name, sensor in result.calibration.sensors.items():
            assert sensor.undetermined == ("x", "y", "z")
            bias = simulation.imu_errors[name].bias[:3]
            assert sensor.gyro_bias_rad_s == pytest.approx(bias, abs=np.radians(0.15))
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.4


def test_the_motion_tells_the_imus_apart_though_their_clocks_are_seconds_off():
    simulation, recording = record(placed=False, crane_imu_offset_s=1.7, deck_imu_offset_s=-1.2)
    result = calibrate_mounts(recording)
    assert_accurate(simulation, result)
    assert result.calibration.parent_of("deck_imu") == "deck"
    assert result.calibration.parent_of("crane_imu") == "camera_optical"
    assert "by the motion" in result.notes[0]


def test_a_deck_that_comes_back_a_quarter_turn_on_is_recognised():
    simulation, recording = record(1, duration_s=120, slew_deg=70, no_images_s=[50, 68])
    before, after = simulation.truth([50, 68]).R_camera_deck
    assert Rotation.from_matrix(before.T @ after).magnitude() > np.radians(50)
    assert_accurate(simulation, calibrate_mounts(recording))


@pytest.mark.parametrize(
    ("quarters", "named", "named_deg"),
    [(0, "up", -90), (1, "-y", 90), (2, "right", 0), (3, "up", -90)],
)
def test_the_bow_is_as_named_whichever_turn_the_lines_gave(
    looking_to_port, quarters, named, named_deg
):
    simulation, recording = looking_to_port
    measurements = [
        dataclasses.replace(each, R_camera_deck=each.R_camera_deck @ QUARTER_TURNS[quarters])
        for each in recording.measurements
    ]
    imus = [dataclasses.replace(imu, R_root_imu=None) for imu in recording.imus]
    recording = dataclasses.replace(recording, measurements=measurements, imus=imus)
    # Looking to port, the bow is on the right.
    for bow, yaw_deg in ((None, 0), (named, named_deg)):
        result = calibrate_mounts(recording, bow)
        assert errors(simulation, result)[0, 1, 2] == pytest.approx(yaw_deg, abs=1)
        assert any("ASSUMED" in note for note in result.notes) == (bow is None)


def test_a_bow_along_the_deck_imus_vertical_is_refused(looking_to_port):
    with pytest.raises(InputError, match="upright"):
        calibrate_mounts(looking_to_port[1], "z")


@pytest.mark.parametrize(
    ("changes", "crane", "deck"),
    [
        ({"crane_sea": 0, "slew_deg": 0, "duration_s": 300}, "roll pitch yaw time_offset", ""),
        ({"crane_sea": 0, "tilt_deg": 0}, "yaw", ""),
        ({"sea": 0, "slew_deg": 0}, "roll pitch yaw time_offset", "roll pitch yaw time_offset"),
    ],
)
def test_what_the_motion_does_not_show_is_undetermined(changes, crane, deck):
    result = calibrate_mounts(record(**changes)[1])
    sensors = result.calibration.sensors
    assert sensors["crane_imu"].undetermined == ("x", "y", "z", *crane.split())
    assert sensors["deck_imu"].undetermined == ("x", "y", "z", *deck.split())
    assert any("did not show" in note for note in result.notes)


def test_on_a_fixed_crane_the_deck_imu_alone_is_enough():
    simulation, recording = record(crane_sea=0, slew_deg=0)
    result = calibrate_mounts(dataclasses.replace(recording, imus=recording.imus[:1]))
    (sensor,) = result.calibration.sensors.values()
    assert sensor.pose[:3, :3] == pytest.approx(simulation.rig.T_deck_imu[:3, :3], abs=0.01)
    assert sensor.undetermined == ("x", "y", "z")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": np.array([1, -1, 1])}, "/crane_imu is left-handed"),
        ({"gain": 57.3, "placed": False}, "/crane_imu is in deg/s"),
        ({"duration_s": 8}, "record a minute"),
        ({"sea": 0, "slew_deg": 0, "placed": False}, "give --crane-imu"),
    ],
)
def test_an_unfit_recording_is_reported(changes, message):
    with pytest.raises(InputError, match=message):
        calibrate_mounts(record(**changes)[1])


def test_gyros_of_other_ships_are_refused(plain):
    mixed = dataclasses.replace(plain, imus=record(1)[1].imus)
    with pytest.raises(InputError, match="is not that of"):
        calibrate_mounts(mixed)


def test_swapped_flags_are_refused(plain):
    imus = [dataclasses.replace(imu, body=1 - imu.body) for imu in plain.imus]
    with pytest.raises(InputError, match="swap"):
        calibrate_mounts(dataclasses.replace(plain, imus=imus))
