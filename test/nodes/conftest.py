"""What the tracking nodes are tested on."""

import pytest


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """A small rendered recording, with the nodes' loops compiled beforehand."""
    from node_trials.tracking import Recording

    from ship_deck_estimation.fusion import warm_up

    warm_up.warm_up()
    small = {"width": 480, "height": 360, "image_hz": 10.0, "imu_hz": 50.0, "lidar_hz": 50.0}
    return Recording.simulate(
        tmp_path_factory.mktemp("deck"), duration_s=9.0, sea=1.6, mounts="turned", **small
    )


@pytest.fixture
def exact(tmp_path):
    """A parameter file that takes the sensors as exact, so that a centimetre's error shows."""
    path = tmp_path / "exact.yaml"
    path.write_text("/**:\n  ros__parameters: {self_calibration.enabled: false}\n")
    return path
