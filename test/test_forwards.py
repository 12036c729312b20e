"""`released_names.txt` has a line for each released module: its names, with their arguments."""

import dataclasses
import functools
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

RELEASED = {
    line.split()[0]: line.split()[1:]
    for line in Path(__file__).with_name("released_names.txt").read_text().splitlines()
}


def breaks(module, entry):
    name, _, arguments = entry.rstrip(")").partition("(")
    try:
        offered = functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        return True
    if not arguments:
        return False
    today = [each for each in inspect.signature(offered).parameters.values() if each.name != "self"]
    called = offered.__init__ if isinstance(offered, type) else offered
    released = [getattr(called, "old_keywords", {}).get(n, n) for n in arguments.split(",")]
    return [each.name for each in today[: len(released)]] != released or any(
        each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        for each in today[len(released) :]
    )


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_module_offers_its_names_with_their_arguments(path):
    if ".nodes." in path:
        pytest.importorskip("rclpy")
    module = importlib.import_module(path)
    assert [entry for entry in RELEASED[path] if breaks(module, entry)] == []


def test_a_moved_module_is_found_through_its_old_package():
    from ship_deck_estimation.recordings import bags

    from ship_deck_estimation.io.bags.reader import Bag

    assert bags.Bag is Bag


def test_a_renamed_field_is_given_and_read_by_its_old_name():
    from calibration_nodes.rig.calibration import CameraRigFit

    fit = CameraRigFit(None, {}, [], None, footage="first")
    assert (fit.dataset, fit.footage) == ("first", "first")
    assert dataclasses.replace(fit, footage="second").dataset == "second"


@pytest.mark.slow
def test_a_moved_module_still_runs_as_a_program():
    command = [sys.executable, "-m", "ship_deck_estimation.warm_up"]
    assert subprocess.run(command, check=False).returncode == 0
