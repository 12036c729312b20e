"""`ship-deck live`."""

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
@click.option("--image", metavar="TOPIC", help="The topic of the images or the video.")
@click.option("--camera-info", metavar="TOPIC", help="The CameraInfo topic.")
@click.option(
    "--fov",
    type=click.FloatRange(0, 179, min_open=True),
    metavar="DEG",
    help="Without one: the horizontal field of view. The lens is then learnt.",
)
@click.option("--lidar", metavar="TOPIC", help="The Range or LaserScan topic, or 'none'.")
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
        from ship_deck_estimation.config.tracker_settings import (
            TrackerSettings,
            choose_nodes,
            read_settings,
        )
        from ship_deck_estimation.io.bags.deck_sensors import Topics
        from ship_deck_estimation.nodes.live_run import LiveRun

        values: dict[str, object] = {"mounts.calibration": str(mounts)} if mounts else {}
        values |= {"self_calibration.file": str(save_calibration)} if save_calibration else {}
        values |= {"node.imus": "none"} if no_gyros else {}
        values |= {"node.fov_deg": fov} if fov else {}
        settings = override(
            read_settings(config, namespace) if config else TrackerSettings(), values
        )
        names = choose_nodes(settings, forecast, mru_output, confined)
        run = LiveRun(names, namespace, config, values, Topics(**topics), composed)
        if bag:
            run.on_bag(bag, settings, rate)
        else:
            run.on_sensors()
