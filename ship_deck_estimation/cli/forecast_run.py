"""What `ship-deck forecast` does: forecast a file row by row, and say how well that went."""

import math
import sys
from contextlib import nullcontext
from pathlib import Path

import click
import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.forecast.forecaster import HEAVE, MAX_GAP_S, PITCH, ROLL, ForecastSettings
from ship_deck_estimation.forecast.series import forecast_series, score_forecasts
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.output import writing
from ship_deck_estimation.io.tables.motion_files import read_motion

_HEADER = "t,roll_deg,pitch_deg,heave_m,sigma_heave_m,sigma_roll_deg,sigma_pitch_deg"
_FILE_UNITS = np.array([180 / np.pi, 180 / np.pi, 1.0])
_NAMES = {ROLL: ("Roll", "°"), PITCH: ("Pitch", "°"), HEAVE: ("Heave", " m")}


def run_forecast(
    path: Path,
    horizon_s: float,
    out: Path | None,
    config: Path | None,
    rate_hz: float | None,
    names: str,
) -> None:
    """Rows without a forecast hold `nan`."""
    if math.isnan(horizon_s):
        raise InputError("--horizon is not a number: give the seconds ahead.")
    if out and out.resolve() == path.resolve():
        raise InputError(f"--csv would overwrite {path}: choose another file.")
    t, motion = read_motion(path, rate_hz, names)
    # The forecaster needs its third channel. Without heave, an angle takes that place.
    lead = next((each for each in (HEAVE, ROLL) if np.isfinite(motion[:, each]).any()), PITCH)
    order = [ROLL, PITCH, HEAVE]
    order[lead], order[HEAVE] = HEAVE, lead
    forecasts = forecast_series(t, motion[:, order], horizon_s, _settings(config))
    values, sigmas = (each[:, order] for each in forecasts)
    if np.isnan(values[:, lead]).all():
        raise InputError(
            f"{path} is too short or too sparse to learn from: give a minute of motion or more, "
            f"with rows under {MAX_GAP_S:g} s apart."
        )
    table = np.column_stack([t, values * _FILE_UNITS, np.roll(sigmas * _FILE_UNITS, 1, axis=1)])
    with writing(out) if out else nullcontext(sys.stdout) as file:
        np.savetxt(file, table, ["%.6f"] + 6 * ["%.4f"], ",", header=_HEADER, comments="")
    series = (each[:, lead] * _FILE_UNITS[lead] for each in (motion, values, sigmas))
    click.echo(_summary(_NAMES[lead], horizon_s, t, *series), err=not out)


def _settings(config: Path | None) -> ForecastSettings:
    if config is None:
        return ForecastSettings()
    from ship_deck_estimation.tracker_settings import read_settings

    return read_settings(config).forecast


def _summary(channel: tuple[str, str], horizon_s: float, t: Array, *series: Array) -> str:
    (name, unit), (signal, values, sigmas) = channel, series
    lines = [f"{np.isfinite(values).sum()} of {len(t)} rows have a forecast."]
    if score := score_forecasts(t, signal, values, sigmas, horizon_s):
        lines.append(
            f"{name} {horizon_s:g} s ahead, after two minutes of learning: "
            f"{score.rms:.3f}{unit} RMS, {score.relative:.3f} of its standard deviation; "
            f"{score.beyond_two_sigma:.1%} beyond 2 sigma."
        )
    return "\n".join(lines)
