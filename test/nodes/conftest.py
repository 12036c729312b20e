"""What the tracking nodes are tested on."""

import pytest


@pytest.fixture(scope="session")
def compiled():
    """The nodes' loops are in the cache, so that no wait for a node includes compiling."""
    from ship_deck_estimation.fusion import warm_up

    warm_up.warm_up()


@pytest.fixture(scope="session")
def recording(tmp_path_factory, compiled):
    """A small rendered recording."""
    from node_trials.tracking import Recording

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
