"""Reads YAML safely, as ROS, OpenCV and people write it; and writes it."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.output import write_text
from ship_deck_estimation.io.files.text_files import read_text

MAX_YAML_BYTES = 4 * 2**20
MAX_YAML_DEPTH = 32
MAX_YAML_ALIASES = 100
"""Nested aliases can each double a document's size, so they are refused, as are more than this."""


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        """Refuse a repeated key, of which PyYAML would silently keep the last."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' stands twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 1e-3 and 1.5e3 as text; YAML 1.2, ROS and people read numbers.
_Loader.add_implicit_resolver(  # type: ignore[no-untyped-call]
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)
_Loader.add_constructor(
    "tag:yaml.org,2002:opencv-matrix",
    lambda loader, node: loader.construct_mapping(node, deep=True),  # type: ignore[arg-type]
)
# launch_ros writes lists so, in the parameter files that it hands to nodes.
_Loader.add_constructor(
    "tag:yaml.org,2002:python/tuple",
    lambda loader, node: loader.construct_sequence(node, deep=True),  # type: ignore[arg-type]
)


def read_yaml(path: Path) -> dict[Any, Any]:
    """The file's top-level mapping."""
    text = read_text(path, MAX_YAML_BYTES).replace("\xa0", " ")  # As pasted from a web page.
    text = re.sub(r"\A\s*%YAML:.*|^```\w*$", "", text, flags=re.MULTILINE)
    try:
        _check_limits(text, path)
        document = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}; fix the YAML there.") from None
    except (yaml.YAMLError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"{path} is not YAML ({reason}): check that it is the right file."
        ) from None
    if not isinstance(document, dict):
        raise InputError(f"{path} holds no 'key: value' lines: check that it is the right file.")
    return document


def write_yaml(path: Path, document: dict[str, Any]) -> None:
    """Replace `path`. The keys keep their order, and a list of numbers takes one line."""
    text = yaml.safe_dump(
        document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )
    write_text(path, text)


def require(mapping: Any, key: str, where: str | Path) -> Any:
    """`mapping[key]`, or an error that names the missing key."""
    if not isinstance(mapping, dict) or mapping.get(key) is None:
        raise InputError(f"{where} lacks the key '{key}': add it (see docs/formats.md).")
    return mapping[key]


def _check_limits(text: str, path: Path) -> None:
    anchored: list[bool] = []
    aliases = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            anchored.append(event.anchor is not None)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchored.pop()
        elif isinstance(event, yaml.AliasEvent):
            aliases += 1
            if aliases > MAX_YAML_ALIASES or any(anchored):
                raise InputError(f"{path} has too many or nested aliases: write the values out.")
        if len(anchored) > MAX_YAML_DEPTH:
            raise InputError(
                f"{path} nests over {MAX_YAML_DEPTH} deep: check that it is the right file."
            )
