"""The landing advice as a section of the tracking report, checked against what then happened."""

import numpy as np

from ship_deck_estimation.forecast.forecaster import ForecastSettings
from ship_deck_estimation.forecast.landing import LandingSettings
from ship_deck_estimation.forecast.series import landing_score, peak_speeds
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.reports.page import (
    Picture,
    Section,
    Table,
    legend_above,
    new_figure,
    plot_picture,
    shade,
)

_TITLE = "Landing advice"
_CAVEAT = "This is advice, and no certified safety function."
_MAX_POINTS = 5000


def landing_section(
    t: Array,
    roll: Array,
    pitch: Array,
    heave_m: Array,
    closing_speed_m_s: Array,
    landing: LandingSettings | None = None,
    forecast: ForecastSettings | None = None,
) -> Section:
    """From arrays (N,), the angles in radians, with NaN for heave where the deck is not tracked."""
    landing = landing or LandingSettings()
    speed = np.where(np.isnan(heave_m), np.nan, closing_speed_m_s)
    motion = np.column_stack([roll, pitch, heave_m, speed])
    foreseen, actual = peak_speeds(t, motion, landing, forecast)
    if np.isnan(foreseen).all():
        return Section(_TITLE, f"None: it takes 30 to 40 s of unbroken tracking. {_CAVEAT}")

    limit = landing.speed_limit_m_s
    shares = np.isfinite(foreseen).mean(), *landing_score(foreseen, actual, landing)
    figures = tuple("–" if np.isnan(share) else f"{share:.1%}" for share in shares)
    header = ("Time with advice", "Advised clear", "Clear in hindsight", "Clear, but wrongly")
    return Section(
        _TITLE,
        f"Clear means that the closing speed was forecast to stay under {limit:g} m/s for "
        f"{landing.window_s:g} s, by {landing.margin_sigmas:g} sigma. {_CAVEAT} "
        "The middle two figures are shares of the time with advice, and the last is a share of the "
        "time advised clear.",
        [Table(header, [figures])],
        [_plot(t - t[0], speed, foreseen, limit)],
    )


def _plot(t: Array, speed: Array, foreseen: Array, limit: float) -> Picture:
    t, speed, foreseen = (each[:: len(t) // _MAX_POINTS + 1] for each in (t, speed, foreseen))
    figure = new_figure()
    axes = figure.subplots()
    shade(axes, t, foreseen < limit, "#c4ebc9")
    shade(axes, t, np.isnan(foreseen), "#dfe5ea")
    axes.plot(t, speed, color="#1b2733", lw=0.8, label="closing speed")
    axes.plot(t, foreseen, color="#2369c9", lw=0.8, label="foreseen peak, with margin")
    axes.axhline(limit, color="#d1342b", lw=0.8, ls="--", label="limit")
    axes.set(xlabel="Time (s)", ylabel="Closing (m/s)", xmargin=0)
    legend_above(axes)
    return plot_picture(figure, "Green: clear. White: wait. Gray: no forecast.")
