"""`ship-deck forecast`."""

from pathlib import Path

import click

_FILE = click.Path(path_type=Path)


@click.command()
@click.argument("motion", metavar="MOTION.csv", type=_FILE)
@click.option(
    "--horizon", required=True, type=click.FloatRange(0.1, 10), metavar="S", help="Seconds ahead."
)
@click.option("--csv", "out", type=_FILE, metavar="F", help="For the forecasts; else to stdout.")
@click.option("--config", type=_FILE, metavar="F", help="A parameter file, as for ros2 launch.")
def forecast(motion: Path, horizon: float, out: Path | None, config: Path | None) -> None:
    """Forecast roll, pitch and heave, each row from the rows up to it.

    MOTION.csv has the columns t,roll_deg,pitch_deg,heave_m; a deck.csv will do.
    """
    from ship_deck_estimation.cli.forecast_run import run_forecast

    run_forecast(motion, horizon, out, config)
