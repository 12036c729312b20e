from dataclasses import astuple

import numpy as np
import pytest

from calibration_nodes.hand_eye.evaluation import evaluate
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.calibration_file import SensorCalibration

MOUNT, TIMES = mount((1, 0.5, 2), (-90, 0, -90)), np.arange(400) / 10


def recorded(**errors):
    rng, exact = np.random.default_rng(0), {"noise_m": 0.0, "noise_deg": 0.0}
    sensors = SimulatedSensor("truth", **exact), SimulatedSensor("run", MOUNT, **exact | errors)
    return [sensor.trajectory(Voyage(), rng, TIMES) for sensor in sensors]


def test_a_perfect_run_has_no_error_through_its_mount_but_a_large_one_without():
    scores = evaluate(*recorded(time_offset_s=64.0, scale=3.0), SensorCalibration(MOUNT, 64.0, 3.0))
    assert np.max(astuple(scores.through_mount)) < 1e-6
    assert scores.plain.absolute.position_m > 0.5


@pytest.mark.parametrize("with_scale", [False, True])
def test_the_plain_errors_are_those_of_evo(with_scale, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there.
    metrics = pytest.importorskip("evo.core.metrics", reason="evo is absent; see the test extra.")
    from evo.core.trajectory import PosePath3D

    pair = recorded(drift_m=0.01, drift_deg=0.05, scale=1.1)
    ours = evaluate(*pair, SensorCalibration(MOUNT), with_scale=with_scale).plain
    truth, run = (PosePath3D(poses_se3=list(each.poses)) for each in pair)
    run.align(truth, correct_scale=with_scale)
    relations = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    for index, relation in enumerate(relations):
        ape, rpe = metrics.APE(relation), metrics.RPE(relation, delta=10, all_pairs=True)
        for metric, errors in ((ape, ours.absolute), (rpe, ours.relative)):
            metric.process_data((truth, run))
            theirs = metric.get_statistic(metrics.StatisticsType.rmse)
            assert astuple(errors)[index] == pytest.approx(theirs, rel=1e-6)


def test_another_recordings_clock_offset_is_reported():
    with pytest.raises(InputError, match="--time-offset"):
        evaluate(*recorded(), SensorCalibration(MOUNT, 1000.0))
