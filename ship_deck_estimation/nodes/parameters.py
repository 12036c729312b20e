"""A node's settings, from parameter files and `-p` arguments."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from ship_deck_estimation.config.migrations import migrate_sections
from ship_deck_estimation.config.settings import entries
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.parameter_files import misspells, names_node, read_parameter_file

logger = logging.getLogger(__name__)


def split_parameter_files(arguments: Sequence[str]) -> tuple[list[Path], list[str]]:
    """The files named by `--params-file`, and the other arguments."""
    files, rest = [], []
    remaining = iter(arguments)
    for argument in remaining:
        if argument == "--params-file":
            files.append(Path(next(remaining, "")))
        else:
            rest.append(argument)
    return files, rest


def file_values(path: Path, node: str, siblings: Collection[str]) -> dict[str, Any]:
    """What a file sets for the node of this full name. It may be for `siblings` instead."""
    sections = read_parameter_file(path)
    namespace, _, name = node.rpartition("/")
    family = [node, *(f"{namespace}/{sibling}" for sibling in siblings)]
    unmatched = [each for each in sections if not any(names_node(each, other) for other in family)]
    remedy = f"this node is {node}, so write '{node}:', '/**/{name}:' or '/**:'."
    if len(unmatched) == len(sections):
        raise InputError(f"{path} matches no node (it names {', '.join(unmatched)}): {remedy}")
    if not any(names_node(each, node) and each.endswith(name) for each in sections):
        for section in unmatched:
            if misspells(section, name):
                logger.warning("%s: the section '%s' matches no node: %s", path, section, remedy)
    values: dict[str, Any] = {}
    for section, its_values in migrate_sections(sections):
        if names_node(section, node):
            values |= its_values
    return values


def declare(node: Any, settings: Any) -> None:
    """Show the settings in force to `ros2 param`. They are read once, so they are read-only."""
    for entry in entries(settings):
        about = entry.description
        descriptor = ParameterDescriptor(
            description=f"{about.meaning} [{about.unit}]" if about.unit else about.meaning,
            read_only=True,
            dynamic_typing=True,
        )
        value = list(entry.value) if isinstance(entry.value, tuple) else entry.value
        node.declare_parameter(entry.name, value, descriptor, ignore_override=True)
