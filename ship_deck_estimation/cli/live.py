"""`ship-deck live`."""

import os
import re
from contextlib import suppress
from pathlib import Path

import click

from ship_deck_estimation.cli.options import (
    PATH,
    accelerometer_options,
    config_option,
    mounts_option,
    no_gyros_option,
    tracker_values,
)
from ship_deck_estimation.cli.ros import network_option, prepare_ros

_NAMESPACE = r"(/[A-Za-z_]\w*)*"


@click.command(short_help="Run the tracking nodes, without ros2 launch.")
@click.option("--bag", type=PATH, metavar="BAG", help="Play this bag, and exit at its end.")
@config_option
@mounts_option
@no_gyros_option
@click.option("--forecast", is_flag=True, help="Also forecast the motion, and advise on landing.")
@click.option("--mru-output", is_flag=True, help="Also send MRU sentences, as the config says.")
@click.option("--composed", is_flag=True, help="Run all nodes in one process, which costs less.")
@click.option(
    "--save-calibration",
    type=PATH,
    metavar="F",
    help="Save self_calibration.yaml here, on request and at exit.",
)
@click.option("--namespace", default="/deck", show_default=True, help="For the nodes.")
@click.option("--image", metavar="TOPIC|URL", help="The images' topic, or a stream: rtsp://...")
@click.option("--camera", type=PATH, metavar="F", help="The calibration of a stream's lens.")
@click.option("--camera-info", metavar="TOPIC", help="The CameraInfo topic.")
@click.option(
    "--fov",
    type=click.FloatRange(0, 179, min_open=True),
    metavar="DEG",
    help="Without a calibration: the horizontal field of view. The lens is then learnt.",
)
@click.option("--lidar", metavar="TOPIC", help="A range, scan, cloud or depth topic, or 'none'.")
@click.option("--crane-imu", metavar="TOPIC", help="The Imu topic of the crane.")
@click.option("--deck-imu", metavar="TOPIC", help="The Imu topic of the vessel.")
@accelerometer_options
@click.option("--rate", type=click.FloatRange(0.1, 100), default=1.0, help="The bag's speed.")
@network_option
def live(
    bag: Path | None,
    config: Path | None,
    mounts: Path | None,
    no_gyros: bool,
    forecast: bool,
    mru_output: bool,
    composed: bool,
    save_calibration: Path | None,
    namespace: str,
    fov: float | None,
    camera: Path | None,
    rate: float,
    network: bool,
    **topics: str | None,
) -> None:
    """Run the tracking nodes as processes, without ros2 launch, until Ctrl-C."""
    namespace = "/" + namespace.strip("/")
    if not re.fullmatch(_NAMESPACE, namespace.rstrip("/"), re.ASCII):
        raise click.BadParameter("use letters, digits and underscores.", param_hint="--namespace")
    confined = bag is not None and not network
    prepare_ros(local_only=confined)
    with suppress(KeyboardInterrupt):
        from ship_deck_estimation.config.settings import override
        from ship_deck_estimation.io.bags.deck_sensors import Topics
        from ship_deck_estimation.io.streams import ADDRESS_VARIABLE, is_address
        from ship_deck_estimation.nodes.live_run import LiveRun
        from ship_deck_estimation.tracker_settings import (
            TrackerSettings,
            choose_nodes,
            read_settings,
        )

        values = tracker_values(mounts, no_gyros)
        values |= {"self_calibration.file": str(save_calibration)} if save_calibration else {}
        values |= {"node.fov_deg": fov} if fov else {}
        values |= {"stream.camera": str(camera)} if camera else {}
        stream = is_address(topics["image"])
        if (stream and bag) or (camera and not stream):
            raise click.UsageError("--camera is for a stream, and a stream does not go with --bag.")
        if stream:
            os.environ[ADDRESS_VARIABLE] = topics["image"] or ""
            topics |= {key: f"{namespace.rstrip('/')}/{key}" for key in ("image", "camera_info")}
        settings = override(
            read_settings(config, namespace) if config else TrackerSettings(), values
        )
        names = choose_nodes(settings, forecast, mru_output, confined, stream)
        run = LiveRun(names, namespace, config, values, Topics(**topics), composed)
        if bag:
            run.on_bag(bag, settings, rate)
        else:
            run.on_sensors()
