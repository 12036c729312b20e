"""The tracking API, and the examples of docs/api.md as they are printed."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ship_deck_estimation

MANUAL = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
FROM_BAG, FROM_SAMPLES = (
    block
    for block in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    if "calibration_nodes" not in block
)


def test_every_name_is_offered_and_in_the_manual():
    for name in ship_deck_estimation.__all__:
        assert getattr(ship_deck_estimation, name).__name__ == name
        assert name in MANUAL
    assert not hasattr(ship_deck_estimation, "track_bags")


def test_importing_the_package_loads_no_heavy_library():
    program = "import sys, ship_deck_estimation; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "cv2", "numba", "scipy", "rclpy"} & set(loaded)


@pytest.mark.slow
def test_the_example_that_tracks_a_bag(deck_recording, tmp_path, monkeypatch, capsys):
    (tmp_path / "trip").symlink_to(deck_recording / "bag")
    monkeypatch.chdir(tmp_path)
    exec(FROM_BAG, {})
    stamp_ns, distance_m, sigma_m = map(float, capsys.readouterr().out.splitlines()[-1].split())
    truth = np.genfromtxt(deck_recording / "truth.csv", delimiter=",", names=True)
    true_m = np.interp(stamp_ns / 1e9, truth["t"], truth["distance_m"])
    assert abs(distance_m - true_m) < 3 * sigma_m < 0.5


@pytest.mark.slow
def test_the_example_that_feeds_samples():
    names = {}
    exec(FROM_SAMPLES, names)
    distance, truth = names["tracker"].estimate(5.0).distance, names["sensors"].truth(5.0)
    assert abs(distance.distance_m - truth.distance_m) < 3 * distance.sigma_m < 0.5
