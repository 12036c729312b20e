"""All the tracker's settings, and the ROS 2 parameter file that holds them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.filters.attitude_gains import AttitudeSettings
from ship_deck_estimation.filters.gravity import GravitySettings
from ship_deck_estimation.filters.plane import PlaneSettings
from ship_deck_estimation.filters.range_core import RangeSettings
from ship_deck_estimation.mounts import MountSettings
from ship_deck_estimation.recordings.yaml_files import read_yaml
from ship_deck_estimation.settings import override
from ship_deck_estimation.vision.deck_finder import VisionSettings

TRACKING_NODES = ("vanishing_points", "attitude_filter", "range_filter", "deck_plane")
_OTHER_NODES = ("mru_output", "forecast")
_ROS_OWN_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")


@dataclass(frozen=True)
class TrackerSettings:
    """One group a stage. A parameter's name is its group's and its own: `range.noise_m`."""

    vision: VisionSettings = field(default_factory=VisionSettings)
    attitude: AttitudeSettings = field(default_factory=AttitudeSettings)
    range: RangeSettings = field(default_factory=RangeSettings)
    gravity: GravitySettings = field(default_factory=GravitySettings)
    plane: PlaneSettings = field(default_factory=PlaneSettings)
    mounts: MountSettings = field(default_factory=MountSettings)


def read_settings(path: Path) -> TrackerSettings:
    """The settings that a parameter file gives the tracking nodes."""
    values: dict[str, Any] = {}
    for node, parameters in _sections(read_yaml(path), "", path):
        if node in TRACKING_NODES or "*" in node:
            values.update(_flattened(parameters))
        elif node not in _OTHER_NODES:
            raise InputError(
                f"{path} is for a node '{node}', and there is none: "
                f"write '/**' or one of {', '.join(TRACKING_NODES)}."
            )
    own = {
        name: value for name, value in values.items() if not name.startswith(_ROS_OWN_PARAMETERS)
    }
    try:
        return override(TrackerSettings(), own)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _sections(document: Any, node: str, path: Path) -> Iterator[tuple[str, Any]]:
    """Each node's name, without its namespace, and what stands under its `ros__parameters`."""
    if not isinstance(document, dict):
        raise InputError(
            f"{path} is not a ROS 2 parameter file: put '/**:' and 'ros__parameters:' above '{node}'."
        )
    for key, value in document.items():
        if key == "ros__parameters":
            yield node, value or {}
        else:
            yield from _sections(value, str(key).rpartition("/")[2], path)


def _flattened(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(inner, f"{name}.{key}" if name else str(key))
    else:
        yield name, value
