"""`ship-deck`. Commands import what they need when they run, so that `--help` is instant."""

import click

from ship_deck_estimation.cli.attitude import attitude
from ship_deck_estimation.cli.compare import compare
from ship_deck_estimation.cli.demo import demo
from ship_deck_estimation.cli.failure import Commands
from ship_deck_estimation.cli.forecast import forecast
from ship_deck_estimation.cli.live import live
from ship_deck_estimation.cli.play import play
from ship_deck_estimation.cli.simulate import simulate
from ship_deck_estimation.cli.track import track

_COMMANDS = [attitude, compare, demo, forecast, live, play, simulate, track]


@click.group("ship-deck", cls=Commands, commands=_COMMANDS)
@click.version_option(package_name="ship_deck_estimation")
def main() -> None:
    """Track a ship's deck with a camera, a single-beam lidar and two gyros."""
