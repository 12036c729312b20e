"""Slips and clock steps within a recording. The benchmark runs these over many seeds."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_errors import errors_and_sigmas
from sensor_pairs import INS, LIDAR, changed, recordings

from calibration_nodes.hand_eye.rig import calibrate_rig
from calibration_nodes.results import report
from calibration_nodes.results.files import write_results
from calibration_nodes.simulation.boat import Voyage, mount

pytestmark = pytest.mark.slow

SLIP = mount((0, 0, 0), (0.5, 0, 0))


@pytest.mark.parametrize(
    ("slip_deg", "step_s", "said"), [(0.5, 0.0, "slipped by 0.5"), (0.0, 0.3, "stepped by +0.30")]
)
def test_a_change_is_dated_and_the_result_is_that_after_it(slip_deg, step_s, said):
    reference, sensor = recordings(Voyage(50.0), LIDAR, INS)
    slip = mount((0, 0, 0), (slip_deg, 0, 0))
    rig = calibrate_rig(reference, [changed(sensor, 21.0, slip, step_s)])
    found = rig.calibration.sensors["lidar"]
    assert said in rig.warnings[0]
    assert found.changed_at_stamp_s - sensor.epoch_s == pytest.approx(21.0, abs=0.5)
    assert found.clock_drift_ppm == 0
    errors, sigmas = errors_and_sigmas(found, LIDAR.pose @ slip, LIDAR.time_offset_s - step_s)
    assert (np.abs(errors) < 3.5 * sigmas).all()


def test_a_change_is_stored_for_a_sensor_that_is_reached_through_another():
    rng = np.random.default_rng(0)
    rig = (INS, replace(LIDAR, name="bow"), LIDAR)
    reference, bow, lidar = (each.trajectory(Voyage(90.0), rng) for each in rig)
    late = changed(lidar[lidar.times > 40], 61.0, SLIP)
    fit = calibrate_rig(reference[reference.times < 35], [bow, late])
    assert "only through 'bow'" in fit.warnings[-1]
    stamp_s = fit.calibration.sensors["lidar"].changed_at_stamp_s
    assert stamp_s == pytest.approx(lidar.epoch_s + 61.0, abs=0.5, rel=0)


def test_a_change_is_reported_for_a_sensor_that_also_has_a_scale_error():
    rng = np.random.default_rng(0)
    rig = (INS, LIDAR, replace(LIDAR, name="stereo", scale=1.015))
    reference, lidar, stereo = (each.trajectory(Voyage(50.0), rng) for each in rig)
    fit = calibrate_rig(reference, [lidar, changed(stereo, 21.0, SLIP)])
    assert list(fit.calibration.navigation) == ["stereo"]
    assert "mount slipped" in " ".join(fit.warnings)
    stamp_s = fit.calibration.sensors["stereo"].changed_at_stamp_s
    assert stamp_s == pytest.approx(stereo.epoch_s + 21.0, abs=0.5, rel=0)


def test_an_interrupted_report_leaves_the_earlier_results(tmp_path, monkeypatch):
    def interrupt(path, rig):
        raise KeyboardInterrupt

    reference, sensor = recordings(Voyage(15.0), LIDAR, INS)
    (tmp_path / "calibration.yaml").write_text("earlier")
    monkeypatch.setattr(report, "write_report", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_results(tmp_path, calibrate_rig(reference, [sensor]))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "calibration.yaml": "earlier"
    }
