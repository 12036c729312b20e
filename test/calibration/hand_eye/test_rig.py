from dataclasses import replace

import numpy as np
import pytest
from calibration_errors import pose_error

from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.rig import calibrate_rig
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from ship_deck_estimation.errors import InputError

pytestmark = pytest.mark.slow

VOYAGE = Voyage(roll_deg=5.0)
FINE = {"rate_hz": 10.0, "noise_m": 0.001, "noise_deg": 0.005}
BOW = SimulatedSensor("bow", mount((4, 0, 1), (-90, 0, -90)), **FINE)
AFT = SimulatedSensor("aft", mount((-3, 1, 2), (0, 5, 180)), time_offset_s=0.2, **FINE)


def recorded(*sensors, voyage=VOYAGE):
    rng = np.random.default_rng(0)
    return [sensor.trajectory(voyage, rng) for sensor in sensors]


def test_two_fine_sensors_are_placed_on_each_other_better_than_their_coarse_reference_allows():
    coarse = SimulatedSensor("gnss", rate_hz=3.0, noise_m=0.03, noise_deg=0.1)
    reference, bow, aft = recorded(coarse, BOW, AFT)
    # Each meets another stretch of the reference's noise.
    rig = calibrate_rig(reference, [bow[:650], aft[250:]])
    truth = np.linalg.inv(BOW.pose) @ AFT.pose
    alone = {name: fit.calibration for name, fit in rig.fits.items()}
    together, apart = (
        pose_error(np.linalg.inv(each["bow"].pose) @ each["aft"].pose, truth)
        for each in (rig.calibration.sensors, alone)
    )
    assert np.all(together < [0.005, 0.5])
    assert np.all(together < apart / 2)


def test_a_sensor_that_missed_the_reference_is_reached_through_another():
    reference, bow, aft = recorded(SimulatedSensor("gnss"), BOW, AFT)
    rig = calibrate_rig(reference[:800], [aft[500:], bow])
    found = rig.calibration.sensors["aft"]
    assert np.all(pose_error(found.pose, AFT.pose) < [0.05, 5])
    assert found.time_offset_s == pytest.approx(0.2, abs=2e-3)
    assert "only through 'bow'" in rig.warnings[0]


def test_a_sensor_of_another_rig_is_refused_or_left_out():
    reference, bow = recorded(SimulatedSensor("gnss"), BOW)
    sensors = [bow, *recorded(AFT, voyage=Voyage(seed=7))]
    with pytest.raises(InputError, match="'aft' and 'gnss' do not move"):
        calibrate_rig(reference, sensors)
    rig = calibrate_rig(reference, sensors, partial=True)
    assert list(rig.calibration.sensors) == ["bow"]
    assert "'aft'" in rig.warnings[0]


def test_flat_water_leaves_every_height_at_its_prior():
    flat = replace(VOYAGE, roll_deg=0.0, pitch_deg=0.0)
    reference, *sensors = recorded(SimulatedSensor("gnss"), BOW, AFT, voyage=flat)
    rig = calibrate_rig(reference, sensors, Options(priors_m={"aft": (0, 0, 1.9)}))
    assert [each.pose[2, 3] for each in rig.calibration.sensors.values()] == [0, 1.9]
    assert rig.calibration.sensors["aft"].pose[:2, 3] == pytest.approx([-3, 1], abs=0.01)


def test_a_prior_for_no_sensor_is_refused():
    reference, bow = recorded(SimulatedSensor("gnss"), BOW)
    with pytest.raises(InputError, match="'bov', which is no sensor: use bow"):
        calibrate_rig(reference, [bow], Options(priors_m={"bov": (0, 0, 1)}))
