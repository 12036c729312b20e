"""All the tracker's settings, and the ROS 2 parameter file that holds them."""

import logging
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from ship_deck_estimation.config.ekf_settings import (
    AttitudeSettings,
    GravitySettings,
    IntegritySettings,
    RangeSettings,
)
from ship_deck_estimation.config.migrations import migrate_sections, migrate_values
from ship_deck_estimation.config.settings import override, setting
from ship_deck_estimation.controller.settings import ControllerSettings
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.filters.complementary import ComplementarySettings
from ship_deck_estimation.filters.low_pass import LowPassSettings
from ship_deck_estimation.forecast.forecaster import ForecastSettings
from ship_deck_estimation.forecast.landing import LandingSettings
from ship_deck_estimation.io.files.parameter_files import (
    misspells,
    names_node,
    read_parameter_file,
    without_ros_parameters,
)
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.io.messages.mount_finder import MountFinder
from ship_deck_estimation.io.streams import StreamSettings
from ship_deck_estimation.mru.ports import MruSettings, open_ports
from ship_deck_estimation.position.plane import PlaneSettings
from ship_deck_estimation.self_calibration.mounts import MountSettings
from ship_deck_estimation.self_calibration.settings import SelfCalibrationSettings
from ship_deck_estimation.vision.deck_finder import VisionSettings

logger = logging.getLogger(__name__)

TRACKING_NODES = (
    "vanishing_points",
    "attitude_filter",
    "range_filter",
    "deck_filter",
    "deck_plane",
)
NODES = (*TRACKING_NODES, "forecast", "mru_output", "camera_stream")
SENSOR_TOPICS = {
    "image": "/crane/camera/image_raw/compressed",
    "camera_info": "/crane/camera/camera_info",
    "lidar": "/crane/lidar",
    "crane_imu": "/crane/imu",
    "deck_imu": "/vessel/imu",
}
"""Where `ship-deck live` and the launch file look for the sensors, unless told otherwise."""


@dataclass(frozen=True)
class NodeSettings:
    """What only the nodes need."""

    rate_hz: float = setting(100.0, "Hz", "How often the deck is published.", low=20.0, high=1000.0)
    imus: str = setting(
        "both",
        "",
        "Which IMUs there are: `both`, `crane`, `deck` or `none`.",
        choices=("both", "crane", "deck", "none"),
    )
    frame: str = setting(
        "deck_plane", "", "The name of the published frame, a child of the camera's."
    )
    fov_deg: float = setting(
        0.0,
        "°",
        "In place of a `CameraInfo`: the rough horizontal field of view. The lens is then learnt.",
        low=0.0,
        high=179.0,
    )


@dataclass(frozen=True)
class AttitudeGroup(ComplementarySettings, AttitudeSettings):
    """The parameters `attitude.*`: those of both filters, and the choice between them."""

    gains: str = setting(
        "kalman",
        "",
        "`kalman` is the EKF's attitude; `fixed` is that of the paper's complementary filter.",
        choices=("kalman", "fixed"),
    )


@dataclass(frozen=True)
class RangeGroup(LowPassSettings, RangeSettings):
    """The parameters `range.*`: those of both filters, and the choice between them."""

    method: str = setting(
        "fused",
        "",
        "`fused` is the EKF; `low_pass` is the paper's filter, which mistakes a load for the deck.",
        choices=("fused", "low_pass"),
    )


@dataclass(frozen=True)
class TrackerSettings:
    """One group a stage. A parameter's name is its group's and its own: `range.noise_m`."""

    vision: VisionSettings = field(default_factory=VisionSettings)
    attitude: AttitudeGroup = field(default_factory=AttitudeGroup)
    range: RangeGroup = field(default_factory=RangeGroup)
    gravity: GravitySettings = field(default_factory=GravitySettings)
    integrity: IntegritySettings = field(default_factory=IntegritySettings)
    plane: PlaneSettings = field(default_factory=PlaneSettings)
    mounts: MountSettings = field(default_factory=MountSettings)
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    landing: LandingSettings = field(default_factory=LandingSettings)
    mru: MruSettings = field(default_factory=MruSettings)
    controller: ControllerSettings = field(default_factory=ControllerSettings)
    stream: StreamSettings = field(default_factory=StreamSettings)
    node: NodeSettings = field(default_factory=NodeSettings)
    self_calibration: SelfCalibrationSettings = field(default_factory=SelfCalibrationSettings)

    @property
    def uses_ekf(self) -> bool:
        """False for the paper's pipeline, whose two filters need nothing else."""
        return self.attitude.gains == "kalman" or self.range.method == "fused"


def read_settings(path: Path, namespace: str | None = None) -> TrackerSettings:
    """The settings that a parameter file gives the nodes in a namespace, or in whichever."""
    sections = read_parameter_file(path)
    strays = [name for name in sections if not _is_for_tracker(name, namespace)]
    if len(strays) == len(sections):
        remedy = (
            f"one of {', '.join(NODES)}" if namespace is None else "'/**/' before a node's name"
        )
        raise InputError(
            f"{path} is for a node '{strays[0]}', and there is none: write '/**' or {remedy}."
        )
    for name in strays:
        if namespace is None and any(misspells(name, node) for node in NODES):
            logger.warning("%s: the section '%s' matches no node: check its spelling.", path, name)
    values: dict[str, Any] = {}
    for name, its_values in migrate_sections(sections):
        if _is_for_tracker(name, namespace):
            values |= its_values
    try:
        return override(TrackerSettings(), migrate_values(without_ros_parameters(values)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def choose_nodes(
    settings: TrackerSettings,
    forecast: bool,
    mru_output: bool,
    confined: bool = False,
    stream: bool = False,
) -> list[str]:
    """The nodes to start. What would end them at once is refused here instead, in one line.

    `confined` says that they get a recording, which must stay on this machine.
    """
    MountFinder(settings.mounts, FrameTree())
    if mru_output and not settings.uses_ekf:
        raise InputError(
            "The paper's pipeline gives no roll and pitch for the MRU output: use the default one."
        )
    for output in settings.controller, *[settings.mru] * mru_output:
        for port in open_ports(output, confined):
            port.close()
    if stream and not (settings.stream.camera or settings.node.fov_deg):
        raise InputError("A stream has no calibration: give the lens with --camera or --fov.")
    tracking = [name for name in TRACKING_NODES if settings.uses_ekf or name != "deck_filter"]
    return [
        *tracking,
        *["forecast"] * forecast,
        *["mru_output"] * mru_output,
        *["camera_stream"] * stream,
    ]


def _is_for_tracker(section: str, namespace: str | None) -> bool:
    if namespace is None:
        return section.rpartition("/")[2] in (*NODES, "*", "**")
    return any(names_node(section, str(PurePosixPath("/", namespace, node))) for node in NODES)
