"""`ship-deck compare`."""

import math
from pathlib import Path

import click

from ship_deck_estimation.cli.options import (
    PATH,
    columns_of,
    columns_option,
    log_rate_option,
    out_option,
)
from ship_deck_estimation.errors import InputError

_LIMIT = click.FloatRange(0, min_open=True)


@click.command(short_help="Judge a tracked deck against the ship's MRU.")
@click.argument("deck", metavar="deck.csv", type=PATH)
@click.argument("log", metavar="MRU_LOG", type=PATH)
@out_option("comparison.yaml and comparison.html")
@click.option(
    "--max-angle", type=_LIMIT, default=0.1, show_default=True, metavar="DEG", help="RMS limit."
)
@click.option(
    "--max-heave-rate",
    type=_LIMIT,
    default=0.1,
    show_default=True,
    metavar="M/S",
    help="RMS limit.",
)
@log_rate_option
@columns_option
def compare(
    deck: Path,
    log: Path,
    out: Path,
    max_angle: float,
    max_heave_rate: float,
    rate: float | None,
    columns: tuple[str, ...],
) -> None:
    """Compare roll, pitch and heave with an MRU's log, and fail beyond the limits.

    MRU_LOG is any log that 'forecast' reads. Its clock, mount and place are found from the motion.
    The default limits are those of CAP 437 for helideck monitors.
    """
    from ship_deck_estimation.evaluation import sea_trial
    from ship_deck_estimation.io.tables.deck_csv import read_deck_csv
    from ship_deck_estimation.io.tables.motion_files import read_motion
    from ship_deck_estimation.reports.comparison import (
        differences_table,
        findings,
        write_comparison,
    )
    from ship_deck_estimation.reports.plain_text import aligned

    if math.isnan(max_angle + max_heave_rate):
        raise InputError("A limit is not a number: give the largest RMS difference that passes.")
    limits = sea_trial.Limits(max_angle, max_heave_rate)
    motion = read_motion(log, rate, columns_of([str(log)], columns).get(str(log), ""))
    result = sea_trial.compare(read_deck_csv(deck), *motion, limits)
    write_comparison(out, f"{deck} against {log}", result, limits)
    table = differences_table(result, limits)
    click.echo("\n".join([*findings(result), aligned([table.header, *table.rows])]))
    click.echo(f"Wrote {out / 'comparison.yaml'} and {out / 'comparison.html'}")
    if result.failures:
        raise InputError(" ".join(result.failures))
    click.echo("Passed.")
