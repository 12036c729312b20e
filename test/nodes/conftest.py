"""What the tracking nodes are tested on."""

import pytest


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """A small rendered recording, with the nodes' loops compiled beforehand."""
    from benchmarks.node_trials import Recording
    from ship_deck_estimation.fusion import warm_up

    warm_up.warm_up_vision()
    warm_up.warm_up_attitude()
    warm_up.warm_up_range()
    small = {"width": 320, "height": 240, "image_hz": 10.0, "imu_hz": 50.0, "lidar_hz": 50.0}
    return Recording.simulate(
        tmp_path_factory.mktemp("deck"), duration_s=12.0, mounts="turned", **small
    )
