"""Rendered trips in small pictures, tracked once. The errors allowed are in proportion."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_errors import rig_errors_and_sigmas

from calibration_nodes.rig.dataset import read_recordings
from calibration_nodes.rig.options import CameraOptions
from calibration_nodes.simulation.harbour_recording import short_trip, write_harbour_bag


@pytest.fixture(scope="session")
def rendered(tmp_path_factory):
    """Gives the dataset, the true mounts and the folder of a short trip with these changes."""

    def render(**changes):
        folder = tmp_path_factory.mktemp("harbour")
        truth = write_harbour_bag(replace(short_trip(), width=320, **changes), folder / "bag")
        options = CameraOptions(cache=folder / "tracks")
        return read_recordings([folder / "bag"], options, lambda text: None), truth.sensors, folder

    return render


@pytest.fixture(scope="session")
def fisheyes(rendered):
    return rendered()


@pytest.fixture(scope="session")
def assert_right():
    """Checks each axis of each camera against a bound, and against its sigma."""

    def check(calibration, truth, cm=5, degrees=0.06, ms=2, sigmas=4):
        errors, stated = np.abs(rig_errors_and_sigmas(calibration, truth))
        assert (errors < np.repeat([cm, degrees, ms], [3, 3, 1])).all(), errors
        assert (errors <= sigmas * stated).all(), errors / stated
        assert not any(
            calibration.sensors[n].undetermined for n in truth if n in calibration.sensors
        )

    return check
