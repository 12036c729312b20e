import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from calibration_errors import pose_error
from sensor_pairs import CAMERA, INS, recordings

import calibration_nodes
from calibration_nodes import InputError, UndeterminedWarning, calibrate_hand_eye, calibrate_rig
from calibration_nodes.simulation.boat import Voyage
from calibration_nodes.simulation.scenarios import EYE_IN_HAND, still_poses
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.io.trajectories.files import write_tum

HAND, EYE = still_poses(15, seed=0)
SEA = Voyage(40.0, roll_deg=6.0)
BOAT, SEEN = recordings(SEA, replace(CAMERA, rate_hz=10.0), INS)


def test_import_loads_no_numerics():
    program = "import sys, calibration_nodes; print({'numpy', 'cv2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.slow
def test_every_offered_name_is_there_and_documented():
    assert all(getattr(calibration_nodes, name).__doc__ for name in calibration_nodes.__all__)


@pytest.mark.parametrize("count", [5, 15])
def test_still_poses_are_paired_by_row_and_no_clock_is_sought(count):
    found = calibrate_hand_eye(*still_poses(count, seed=0))
    assert np.all(pose_error(found.pose, EYE_IN_HAND) < [0.2, 0.3])
    assert (found.time_offset_s, found.sigma_time_offset_s, found.notices) == (0, 0, ())


@pytest.mark.parametrize("row", [0, 7, -1])
def test_a_lost_pose_costs_only_its_own_pair(row):
    eye = EYE.copy()
    eye[row] = np.nan
    assert np.all(pose_error(calibrate_hand_eye(list(HAND), eye).pose, EYE_IN_HAND) < [0.2, 0.3])


def test_opencvs_target_poses_are_refused_with_a_remedy_that_works():
    with pytest.raises(InputError, match=r"pass read=\{'b': 'inverted'\}\.$"):
        calibrate_hand_eye(HAND, np.linalg.inv(EYE))
    found = calibrate_hand_eye(HAND, np.linalg.inv(EYE), read={"b": "inverted"})
    assert np.all(pose_error(found.pose, EYE_IN_HAND) < [0.2, 0.3])


def test_planar_motion_warns_and_holds_the_prior():
    hand = se3.exp(se3.log(HAND) * [0, 0, 1, 1, 1, 0])
    with pytest.warns(UndeterminedWarning, match="z undetermined"):
        found = calibrate_hand_eye(hand, hand @ EYE_IN_HAND, prior_m=(9, 9, 0.15))
    assert found.pose == pytest.approx(EYE_IN_HAND, abs=1e-4)


def test_stamped_poses_give_the_clock_and_the_scale():
    poses = SEEN.scaled(0.5).poses
    found = calibrate_hand_eye(BOAT.poses, poses, BOAT.times + 1.7e9, SEEN.times, scale=True)
    assert np.all(pose_error(found.pose, CAMERA.pose) < [0.05, 3])
    assert found.time_offset_s == pytest.approx(1.7e9 + 0.123, abs=2e-3)
    assert found.scale == pytest.approx(2, rel=1e-3)


def test_a_long_trip_of_paired_poses_needs_no_stamps():
    poses = SEA.poses_at(SEEN.times + 0.123)
    assert np.all(pose_error(calibrate_hand_eye(poses, SEEN.poses).pose, CAMERA.pose) < [0.05, 3])


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((HAND, EYE[:-1]), "pair up row by row"),
        ((HAND[:2], EYE[:2]), "fewer than 3 poses"),
        ((HAND, EYE[0]), r"shape \(4, 4\)"),
        ((HAND, []), "shape"),
        ((HAND, [np.eye(4), np.eye(3)]), "no array of numbers"),
        ((HAND, 2 * EYE), "no rotation matrix"),
        ((HAND, EYE, np.arange(14)), "one stamp for each pose"),
        ((HAND, EYE, None, np.arange(15)), "give stamps_a too"),
        ((HAND, EYE, 1.7e18 + 1e9 * np.arange(15)), "in seconds"),
        ((HAND, EYE[::-1]), "their rows pair up"),
    ],
)
def test_bad_arrays_are_refused_by_name(arguments, named):
    with pytest.raises(InputError, match=named):
        calibrate_hand_eye(*arguments)


def test_a_rig_is_read_from_files_and_objects_alike(tmp_path):
    write_tum(tmp_path / "ins.tum", BOAT)
    fit = calibrate_rig(tmp_path / "ins.tum", SEEN, time_offset_s=0.123)
    assert fit.calibration.reference == "ins"
    assert np.all(pose_error(fit.calibration.sensors["camera"].pose, CAMERA.pose) < [0.05, 3])
