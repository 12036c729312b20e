"""ROS 2 parameter files, read without ROS.

rcl's own parser refuses `[0, 0.5, 1]` for its mixed types, and says nothing of a section that
names no node.
"""

import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.yaml_files import read_yaml

_KEY = "ros__parameters"
_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}
_ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
# How alike a section's name and a node's must be to count as a typing error.
_MISSPELT = 0.85


def find_config(path: Path) -> Path:
    """The file at this path. Where there is none, `config/NAME` is the package's own."""
    if path.exists() or path.parent != Path("config"):
        return path
    folders = Path(__file__).resolve().parents
    installed = [folder / "share" / "ship_deck_estimation" for folder in folders]
    source = folders[3]
    return next((each / path for each in (source, *installed) if (each / path).is_file()), path)


def read_parameter_file(path: Path) -> dict[str, dict[str, Any]]:
    """For each section's node name, such as `/**`, its values under their dotted names."""
    return dict(_sections(read_yaml(find_config(path)), "", path))


def names_node(section: str, node: str) -> bool:
    """Whether a section is for the node of this full name."""
    parts = section.strip("/").split("/")
    pattern = "".join(_WILDCARDS.get(part, re.escape(f"/{part}")) for part in parts)
    return re.fullmatch(pattern, node) is not None


def misspells(section: str, name: str) -> bool:
    """Whether a section's name looks like a misspelling of this node's short name."""
    return bool(difflib.get_close_matches(section.rpartition("/")[2], [name], cutoff=_MISSPELT))


def without_ros_parameters(values: dict[str, Any]) -> dict[str, Any]:
    """The values, without the parameters that ROS gives every node."""
    return {name: value for name, value in values.items() if not name.startswith(_ROS_PARAMETERS)}


def _sections(tree: dict[Any, Any], name: str, path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in tree.items():
        if key == _KEY and name and isinstance(value, dict | None):
            yield name, dict(_dotted(value or {}, ""))
        elif key != _KEY and isinstance(value, dict):
            yield from _sections(value, f"{name}/{str(key).strip('/')}", path)
        else:
            raise InputError(
                f"{path} is not a ROS 2 parameter file ('{key}' is out of place): put the "
                f"parameters under '/**:' and then '{_KEY}:', with two underscores."
            )


def _dotted(tree: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
