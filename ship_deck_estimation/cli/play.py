"""`ship-deck play`."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import click

from ship_deck_estimation.cli.options import PATH
from ship_deck_estimation.cli.ros import network_option, prepare_ros
from ship_deck_estimation.errors import InputError


@click.command(short_help="Publish a bag, without rosbag2.")
@click.argument("bag_path", metavar="BAG", type=PATH)
@click.option(
    "--rate", type=click.FloatRange(0.001, 1000), default=1.0, help="Speed; 1 is real time."
)
@click.option("--start", type=click.FloatRange(0), default=0.0, help="Seconds to leave out first.")
@click.option("--loop", is_flag=True, help="Begin again at the end, until Ctrl-C.")
@click.option("--clock", is_flag=True, help="Publish /clock, for nodes with use_sim_time.")
@click.option("--topic", "topics", multiple=True, help="Play only this topic; may be repeated.")
@click.option(
    "--wait-for",
    "awaited",
    metavar="TOPIC",
    multiple=True,
    help="Begin when this topic has a subscriber; may be repeated.",
)
@network_option
def play(
    bag_path: Path,
    rate: float,
    start: float,
    loop: bool,
    clock: bool,
    topics: tuple[str, ...],
    awaited: tuple[str, ...],
    network: bool,
) -> None:
    """Publish a ROS 2 or ROS 1 bag with its own stamps, where rosbag2 is absent."""
    prepare_ros(local_only=not network)

    from tqdm import tqdm

    from ship_deck_estimation.io.bags.reader import Bag
    from ship_deck_estimation.nodes.player import Player
    from ship_deck_estimation.nodes.process import plain_node

    with Bag(bag_path) as bag, plain_node(f"player_{os.getpid()}") as node:
        for topic in (*topics, *awaited):
            if topic not in bag.topics:
                held = ", ".join(sorted(bag.topics))
                raise InputError(f"{bag_path} has no topic {topic}: name one of {held}.")
        duration = (bag.end_ns - bag.start_ns) / 1e9
        if not start <= duration:
            raise InputError(f"{bag_path} lasts {duration:.1f} s: give a smaller --start.")
        player = Player(node, bag, {*topics, *awaited} if topics else bag.topics, clock)
        with suppress(KeyboardInterrupt), tqdm(total=int(duration), unit="s", disable=None) as bar:
            if awaited:
                bar.write(f"Waiting for subscribers to {', '.join(awaited)}.", file=sys.stderr)
            player.wait_for_subscribers(awaited)
            while True:
                for seconds in player.play(rate, start):
                    bar.update(int(seconds) - bar.n)
                if not loop:
                    break
