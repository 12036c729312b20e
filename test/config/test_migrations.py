"""Stored config files, as `track` reads them and as each node does."""

import shutil
from pathlib import Path

import pytest

from ship_deck_estimation.config.migrations import MIGRATIONS, Moved, Retired
from ship_deck_estimation.config.settings import entries
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files import parameter_files
from ship_deck_estimation.tracker_settings import (
    NODES,
    TrackerSettings,
    choose_nodes,
    read_settings,
)

CURRENT = {entry.name: entry.value for entry in entries(TrackerSettings())}
STORED = """
/**/attitude_filter:
  ros__parameters: {attitude.gains: fixed, attitude.bow_wait_s: 9, attitude.lost_sigma_deg: 3}
/**/deck_filter:
  ros__parameters: {attitude.lost_sigma_deg: 2}
/**/range_filter:
  ros__parameters: {range.noise_m: 0.05, node.imus: none}
/deck/deck_plane:
  ros__parameters: {gravity.ship_speed_m_s: 1.0}
"""


@pytest.mark.parametrize("row", [row for row in MIGRATIONS if isinstance(row, Retired)], ids=str)
def test_a_file_with_a_retired_parameter_opens(row, tmp_path, caplog):
    assert row.name not in CURRENT
    (tmp_path / "p.yaml").write_text(f"/**:\n  ros__parameters: {{{row.name}: 1.0}}")
    assert read_settings(tmp_path / "p.yaml") == TrackerSettings()
    assert row.name in caplog.text


def test_what_moves_goes_to_nodes_and_parameters_that_exist():
    for row in (row for row in MIGRATIONS if isinstance(row, Moved)):
        assert set(row.targets) <= set(NODES)
        assert all(any(name.startswith(start) for name in CURRENT) for start in row.prefixes)


def test_sections_for_the_released_nodes_reach_the_ekf(tmp_path):
    pytest.importorskip("rclpy")
    from ship_deck_estimation.nodes.parameters import file_values

    (path := tmp_path / "p.yaml").write_text(STORED)
    assert file_values(path, "/deck/deck_filter", NODES) == {
        "attitude.gains": "fixed",
        "attitude.bow_wait_s": 9,
        "attitude.lost_sigma_deg": 2,
        "range.noise_m": 0.05,
        "gravity.ship_speed_m_s": 1.0,
    }
    assert file_values(path, "/deck/vanishing_points", NODES) == {"attitude.gains": "fixed"}
    assert file_values(path, "/deck/attitude_filter", NODES)["attitude.lost_sigma_deg"] == 3
    assert read_settings(path).attitude.lost_sigma_deg == 2


def test_the_packages_own_files_are_found_from_anywhere_but_come_second(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paper = Path("config/paper.yaml")
    assert "deck_filter" not in choose_nodes(read_settings(paper), False, False)
    with pytest.raises(InputError, match=r"config/absent\.yaml"):
        read_settings(Path("config/absent.yaml"))

    share = tmp_path / "prefix/share/ship_deck_estimation"
    shutil.copytree(parameter_files.find_config(paper).parent, share / "config")
    module = tmp_path / "prefix/lib/python3/site-packages/ship_deck_estimation/io/files/module.py"
    monkeypatch.setattr(parameter_files, "__file__", str(module))
    assert parameter_files.find_config(paper) == share / paper

    paper.parent.mkdir()
    paper.write_text("/**:\n  ros__parameters: {}")
    assert "deck_filter" in choose_nodes(read_settings(paper), False, False)
