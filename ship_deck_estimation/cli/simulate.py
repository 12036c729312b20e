"""`ship-deck simulate`."""

import json
from pathlib import Path
from typing import Any

import click

from ship_deck_estimation.cli.options import out_option
from ship_deck_estimation.errors import InputError


def _list_settings(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from ship_deck_estimation.config.settings import markdown_table
        from ship_deck_estimation.simulation.fault_kinds import KINDS
        from ship_deck_estimation.simulation.scenario import PRESETS, Scenario

        click.echo(markdown_table(Scenario()))
        click.echo(f"\nScenarios: {', '.join(PRESETS)}")
        click.echo("\n| Fault | Sizes drawn | Unit |\n|---|---|---|")
        for name, kind in KINDS.items():
            sizes = f"{kind.least:g} to {kind.most:g}" if kind.unit else "1"
            click.echo(f"| `{name}` | ±{sizes} | {kind.unit} |")
        context.exit()


@click.command()
@out_option("bag/, truth.csv and mru.log")
@click.option(
    "--scenario",
    metavar="NAME",
    default="calm",
    show_default=True,
    help="The preset to start from: calm, rough, installed, lift, or another of --list.",
)
@click.option(
    "--seed", default=0, show_default=True, help="Decides heading, waves, deck and noise."
)
@click.option("--duration", type=float, metavar="S", help="Seconds to record.")
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change the preset, as in tilt_deg=45 or no_lidar_s=[10,12].",
)
@click.option(
    "--list",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_settings,
    help="List the scenarios, settings and faults, and exit.",
)
def simulate(
    out: Path, scenario: str, seed: int, duration: float | None, changes: tuple[str, ...]
) -> None:
    """Render a deck in a seaway into a ROS 2 bag, with its truth."""
    from ship_deck_estimation.config.settings import override
    from ship_deck_estimation.simulation.deck_recording import write_recording
    from ship_deck_estimation.simulation.scenario import PRESETS, preset

    if scenario not in PRESETS:
        raise click.BadParameter(f"choose {', '.join(PRESETS)}.", param_hint="--scenario")
    values = dict(map(_name_and_value, changes))
    if duration is not None:
        values["duration_s"] = duration
    simulation = write_recording(override(preset(scenario, values.pop("seed", seed)), values), out)
    for fault in simulation.faults:
        click.echo(f"Fault: {fault.kind}:{fault.start_s:.2f}:{fault.end_s:.2f}:{fault.size:.3g}")
    click.echo(f"Wrote {out / 'bag'}, {out / 'truth.csv'} and {out / 'mru.log'}")


def _name_and_value(change: str) -> tuple[str, Any]:
    name, equals, text = change.partition("=")
    if not equals:
        raise InputError(f"--set {change} has no value: write NAME=VALUE, as in tilt_deg=45.")
    try:
        return name, json.loads(text)
    except (ValueError, RecursionError):
        return name, text
