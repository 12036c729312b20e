"""The manual and the shipped files against the code. Run as a program, it renews the table."""

import re
from pathlib import Path

import pytest
import yaml

from ship_deck_estimation.config.settings import markdown_table
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.tracker_settings import SENSOR_TOPICS, TrackerSettings, read_settings

ROOT = Path(__file__).parents[2]
MANUAL = ROOT / "docs" / "parameters.md"
NODES = (ROOT / "docs" / "nodes.md").read_text(encoding="utf-8")


def current_manual():
    prose = MANUAL.read_text(encoding="utf-8").partition("| Parameter | Default |")[0]
    return prose + markdown_table(TrackerSettings()) + "\n"


def test_the_manual_lists_every_parameter():
    assert MANUAL.read_text(encoding="utf-8") == current_manual(), f"Run: python {__file__}"


def test_the_manual_has_the_default_topics_and_an_example_that_loads(tmp_path):
    manual = current_manual()
    for name, topic in SENSOR_TOPICS.items():
        assert re.search(rf"^\| [^|]*`{name}`[^|]* \| [^|]*`{topic}`", NODES, re.MULTILINE)
    (tmp_path / "p.yaml").write_text(manual.split("```yaml")[1].partition("```")[0])
    assert read_settings(tmp_path / "p.yaml", "/deck").range.noise_m == 0.03


def test_the_shipped_config_holds_the_defaults_and_the_papers_does_not():
    assert read_settings(ROOT / "config" / "deck_tracking.yaml", "/deck") == TrackerSettings()
    assert read_settings(ROOT / "config" / "paper.yaml", "/").attitude.gains == "fixed"


def test_rviz_shows_the_topics_that_the_manual_names():
    view = yaml.safe_load((ROOT / "config" / "deck_tracking.rviz").read_text())
    displays = [each for each in view["Visualization Manager"]["Displays"] if "Topic" in each]
    assert len(displays) == 2
    for display in displays:
        kind = display["Class"].partition("/")[2]
        assert f"| `{display['Topic']['Value']}` | `{kind}` |" in NODES


def test_a_section_without_the_namespace_matches_no_running_node(tmp_path):
    (tmp_path / "p.yaml").write_text("deck_plane:\n  ros__parameters: {node.frame: port}")
    assert read_settings(tmp_path / "p.yaml").node.frame == "port"
    with pytest.raises(InputError, match="is for a node '/deck_plane', and there is none"):
        read_settings(tmp_path / "p.yaml", "/deck")


if __name__ == "__main__":
    MANUAL.write_text(current_manual(), encoding="utf-8")
