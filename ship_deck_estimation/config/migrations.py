"""What has become of released parameters and nodes, so that a stored config file still opens."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

logger = logging.getLogger(__name__)


class Retired(NamedTuple):
    """A parameter that no longer exists. It is ignored, with a warning."""

    name: str


class Moved(NamedTuple):
    """A section for `node` also sets the `targets`' parameters that have one of the `prefixes`."""

    node: str
    targets: tuple[str, ...]
    prefixes: tuple[str, ...] = ("",)


_TRACKING = ("vanishing_points", "attitude_filter", "range_filter", "deck_filter", "deck_plane")
_PIPELINE = ("attitude.gains", "range.method")

MIGRATIONS: tuple[Retired | Moved, ...] = (
    Retired("range.new_level_s"),
    Retired("gravity.gyro_noise_deg"),
    Retired("gravity.gyro_bias_deg_s"),
    Moved("attitude_filter", ("deck_filter",)),
    Moved("attitude_filter", ("range_filter",), ("range.",)),
    Moved("range_filter", ("deck_filter",), ("range.", "mounts.")),
    Moved("deck_plane", ("deck_filter",), ("gravity.",)),
    *(Moved(node, _TRACKING, _PIPELINE) for node in _TRACKING),
)


def migrate_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters by their dotted names, without the retired ones."""
    current = dict(values)
    for row in MIGRATIONS:
        if isinstance(row, Retired) and row.name in current:
            del current[row.name]
            logger.warning("The parameter '%s' has no effect: remove it.", row.name)
    return current


def migrate_sections(
    sections: Mapping[str, Mapping[str, Any]],
) -> Iterator[tuple[str, dict[str, Any]]]:
    """A file's sections in their order, each followed by the values that it gives other nodes.

    A value in a target's own section is kept.
    """
    for name, values in sections.items():
        yield name, dict(values)
        namespace, _, node = name.rpartition("/")
        for row in MIGRATIONS:
            if isinstance(row, Moved) and row.node == node:
                for target in (f"{namespace}/{each}" for each in row.targets):
                    own = sections.get(target, {})
                    moved = [key for key in values if key.startswith(row.prefixes)]
                    yield target, {key: own.get(key, values[key]) for key in moved}
