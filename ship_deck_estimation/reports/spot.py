"""The landing spot as a section of the tracking report."""

import numpy as np

from ship_deck_estimation.io.tables.deck_csv import DeckTable
from ship_deck_estimation.reports import page
from ship_deck_estimation.reports.page import Section


def spot_section(table: DeckTable) -> Section:
    """The camera's place from the spot: over time, and as a path over the deck."""
    t, spots = table.elapsed_s, table["spot"]
    # A gap separates the paths of two spots.
    moved = np.diff(spots, prepend=spots[0]) != 0
    x, y = (np.where(moved, np.nan, table[name]) for name in ("x_m", "y_m"))
    figure = page.new_figure()
    over_time, plan = figure.subplots(1, 2, width_ratios=(2, 1))
    over_time.plot(t, x, page.RED, lw=1, label="x, to the bow")
    over_time.plot(t, y, page.GREEN, lw=1, label="y, to port")
    over_time.set(xlabel="Time (s)", ylabel="Camera from the spot (m)", xlim=(0, t.max()))
    page.legend_above(over_time)
    plan.plot(x, y, page.INK, lw=0.8, label="camera")
    plan.plot(0, 0, "+", color="#d02bd1", ms=12, mew=2, label="spot")
    plan.set(xlabel="x (m)", ylabel="y (m)")
    plan.set_aspect("equal", "datalim")
    page.legend_above(plan)
    for axes in (over_time, plan):
        axes.grid(alpha=0.3)
    chosen = [t[np.argmax(spots == each)] for each in np.unique(spots[spots > 0])]
    return Section(
        "The landing spot",
        "A point fixed to the deck: where the beam first lay on it, or where --spot put it. "
        f"It was chosen at {', '.join(f'{each:.1f}' for each in chosen)} s.",
        pictures=[page.plot_picture(figure, "The camera's place in the deck's axes.")],
    )
