"""Settings as frozen dataclasses: the source of ROS parameters, config files and their manual."""

import dataclasses
import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ship_deck_estimation.errors import InputError

Value = TypeVar("Value")
Settings = TypeVar("Settings")


@dataclass(frozen=True)
class Description:
    """What a setting means and which values it takes."""

    unit: str
    meaning: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Entry:
    """One setting of a tree of dataclasses, under its dotted name."""

    name: str
    value: Any
    description: Description


def setting(
    default: Value,
    unit: str,
    meaning: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    choices: tuple[str, ...] = (),
) -> Value:
    """A dataclass field: a bool, int, float, str, or a tuple of floats."""
    description = Description(unit, meaning, low, high, choices)
    return dataclasses.field(default=default, metadata={"description": description})


def entries(settings: Any, prefix: str = "") -> Iterator[Entry]:
    """Every setting, those of nested dataclasses as `group.name`."""
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if dataclasses.is_dataclass(value):
            yield from entries(value, f"{prefix}{field.name}.")
        else:
            yield Entry(prefix + field.name, value, field.metadata["description"])


def override(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """A copy with the dotted names set. Unknown names and invalid values are refused."""
    known = {entry.name: entry for entry in entries(settings)}
    for name, value in values.items():
        if name not in known:
            raise InputError(f"There is no parameter '{name}': {_suggest(name, list(known))}")
        settings = _replace(settings, name, _checked(known[name], value))
    return settings


def markdown_table(settings: Any) -> str:
    """The manual's table of these settings."""
    lines = ["| Parameter | Default | Unit | Meaning |", "|---|---|---|---|"]
    for entry in entries(settings):
        about = entry.description
        default = list(entry.value) if isinstance(entry.value, tuple) else entry.value
        default = str(default).lower() if isinstance(default, bool) else str(default) or '""'
        lines.append(f"| `{entry.name}` | `{default}` | {about.unit} | {about.meaning} |")
    return "\n".join(lines)


def _suggest(name: str, known: list[str]) -> str:
    ungrouped = [other for other in known if other.endswith(f".{name}")]
    close = ungrouped or difflib.get_close_matches(name, known, n=1)
    return f"did you mean '{close[0]}'?" if close else "remove it, or see docs/parameters.md."


def _replace(settings: Any, name: str, value: Any) -> Any:
    head, _, rest = name.partition(".")
    new = _replace(getattr(settings, head), rest, value) if rest else value
    return dataclasses.replace(settings, **{head: new})


def _checked(entry: Entry, value: Any) -> Any:
    choices = entry.description.choices
    if isinstance(entry.value, bool):
        if not isinstance(value, bool):
            raise _invalid(entry, value, "true or false")
        return value
    if isinstance(entry.value, str):
        if not isinstance(value, str) or (choices and value not in choices):
            raise _invalid(entry, value, " or ".join(choices) or "text, in quotes")
        return value
    if isinstance(entry.value, tuple):
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            raise _invalid(entry, value, "a list of numbers")
        return tuple(_number(entry, item) for item in value)
    number = _number(entry, value)
    if isinstance(entry.value, int):
        if not number.is_integer():
            raise _invalid(entry, value, "a whole number")
        return int(number)
    return number


def _number(entry: Entry, value: Any) -> float:
    low, high = entry.description.low, entry.description.high
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        raise _invalid(entry, value, "a number")
    if not low <= value <= high:
        raise _invalid(entry, value, f"a value from {low:g} to {high:g}")
    return float(value)


def _invalid(entry: Entry, value: Any, wanted: str) -> InputError:
    return InputError(f"The parameter '{entry.name}' is {value!r}: give {wanted}.")
