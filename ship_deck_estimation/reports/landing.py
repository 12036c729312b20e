"""The landing advice as a section of the tracking report, checked against what then happened."""

import numpy as np

from ship_deck_estimation.estimates import Verdict
from ship_deck_estimation.forecast.landing import LandingSettings
from ship_deck_estimation.forecast.series import actual_peaks, landing_score
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.io.tables.deck_csv import VERDICTS, DeckTable
from ship_deck_estimation.reports import page
from ship_deck_estimation.reports.page import Picture, Section, Table

_TITLE = "Landing advice"
_CAVEAT = "This is advice, and no certified safety function."


def landing_section(table: DeckTable, landing: LandingSettings) -> Section:
    """From the columns `landing` and `spot_speed_m_s`."""
    t, speed = table.elapsed_s, table["spot_speed_m_s"]
    clear = table["landing"] == VERDICTS.index(Verdict.CLEAR)
    advised = table["landing"] != VERDICTS.index(Verdict.UNKNOWN)
    if not advised.any():
        reason = "it takes about 40 s of unbroken tracking, in which the crane does not manoeuvre"
        return Section(_TITLE, f"None: {reason}. {_CAVEAT}")

    limit, actual = landing.speed_limit_m_s, actual_peaks(t, speed, landing.window_s)
    shares = advised.mean(), *landing_score(clear[advised], actual[advised], landing)
    figures = tuple("–" if np.isnan(share) else f"{share:.1%}" for share in shares)
    header = ("Time with advice", "Advised clear", "Clear in hindsight", "Clear, but wrongly")
    return Section(
        _TITLE,
        f"Clear means that the spot's closing speed was forecast to stay under {limit:g} m/s for "
        f"{landing.window_s:g} s, by {landing.margin_sigmas:g} sigma. {_CAVEAT} "
        "The middle two figures are shares of the time with advice, and the last is a share of the "
        "time advised clear.",
        [Table(header, [figures])],
        [_plot(t, speed, clear, advised, limit)],
    )


def _plot(t: Array, speed: Array, clear: Mask, advised: Mask, limit: float) -> Picture:
    rows = page.plotted_rows(t)
    figure = page.new_figure()
    axes = figure.subplots()
    page.shade(axes, t[rows], clear[rows], "#c4ebc9")
    page.shade(axes, t[rows], ~advised[rows], "#dfe5ea")
    axes.plot(t[rows], speed[rows], color=page.INK, lw=0.8, label="the spot's closing speed")
    axes.axhline(limit, color=page.RED, lw=0.8, ls="--", label="limit")
    axes.set(xlabel="Time (s)", ylabel="Closing (m/s)", xmargin=0)
    page.legend_above(axes)
    return page.plot_picture(figure, "Green: clear. White: wait. Gray: unknown.")
