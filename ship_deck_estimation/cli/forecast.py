"""`ship-deck forecast`."""

from pathlib import Path

import click

from ship_deck_estimation.cli.options import (
    PATH,
    columns_of,
    columns_option,
    config_option,
    log_rate_option,
)


@click.command()
@click.argument("motion", metavar="MOTION.csv", type=PATH)
@click.option(
    "--horizon", required=True, type=click.FloatRange(0.1, 10), metavar="S", help="Seconds ahead."
)
@click.option("--csv", "out", type=PATH, metavar="F", help="For the forecasts; else to stdout.")
@log_rate_option
@columns_option
@config_option
def forecast(
    motion: Path,
    horizon: float,
    out: Path | None,
    rate: float | None,
    columns: tuple[str, ...],
    config: Path | None,
) -> None:
    """Forecast roll, pitch and heave, each row from the rows up to it.

    MOTION.csv has the columns t,roll_deg,pitch_deg,heave_m; a deck.csv will do, and so will
    a log of $PSXN,23, TSS1, $PASHR or $PRDID sentences.
    """
    from ship_deck_estimation.cli.forecast_run import run_forecast

    names = columns_of([str(motion)], columns).get(str(motion), "")
    run_forecast(motion, horizon, out, config, rate, names)
