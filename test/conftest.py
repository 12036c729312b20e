"""Fixtures for the whole suite."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
_domains = itertools.count()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside recordings."""
    folder = Path(os.environ.get("SHIP_DECK_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("The outside recordings are absent; SHIP_DECK_DATA names their folder.")
    return folder


@pytest.fixture
def ros_environment(monkeypatch):
    """DDS on this machine only, in a domain of this test's own; child processes inherit it."""
    pytest.importorskip("rclpy", reason="rclpy is absent; install the 'ros' extra or source ROS 2.")
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(1 + (worker * 50 + next(_domains) % 50) % 100))
    return dict(os.environ)


@pytest.fixture
def processes(ros_environment, tmp_path, monkeypatch):
    """Starts real processes, and ends them."""
    from node_trials.processes import Processes

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    with Processes(tmp_path) as group:
        yield group
    for process in group.started:
        print(process.output)


@pytest.fixture
def observer(processes):
    """A real node that watches them over DDS."""
    from node_trials.processes import observing

    with observing() as watcher:
        yield watcher


def _command(package):
    def run(*arguments, timeout=600):
        program = f"from {package}.cli.main import main; main()"
        return subprocess.run(
            [sys.executable, "-c", program, *map(str, arguments)],
            capture_output=True,
            text=True,
            timeout=timeout,
        )

    return run


@pytest.fixture(scope="session")
def ship_deck():
    """Runs `ship-deck` as a process."""
    return _command("ship_deck_estimation")


@pytest.fixture(scope="session")
def rig_calib():
    """Runs `rig-calib` as a process."""
    return _command("calibration_nodes")


@pytest.fixture(scope="session")
def deck_recording(tmp_path_factory):
    """A folder with `bag` and `truth.csv`: seven rendered seconds of a deck, in small images."""
    from ship_deck_estimation.simulation.deck_recording import write_recording
    from ship_deck_estimation.simulation.scenario import preset

    folder = tmp_path_factory.mktemp("deck")
    small = {"width": 480, "height": 360, "image_hz": 10, "mounts": "turned"}
    write_recording(preset("calm", 1, duration_s=7, **small), folder)
    return folder


@pytest.fixture
def edited_bag(deck_recording, tmp_path):
    """Copies that bag through `edit`, a map of streams of (topic, arrival, message)."""
    from ship_deck_estimation.io.bags.bag_writer import writing_bag
    from ship_deck_estimation.io.bags.reader import Bag

    def copy(edit, name="edited"):
        with Bag(deck_recording / "bag") as source, writing_bag(tmp_path / name) as bag:
            for record in edit(source.messages(source.topics)):
                bag.write(*record)
        return tmp_path / name

    return copy
