"""`rig-calib`. Commands import what they need when they run, so that `--help` is instant."""

import click

from ship_deck_estimation.cli.failure import Commands


@click.group("rig-calib", cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ship_deck_estimation")
def main() -> None:
    """Find where each sensor sits, and how its clock runs, from motion alone."""
