"""A run's figures as rows of text, for the terminal and the report alike."""

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.scoring import Errors, RunScore
from ship_deck_estimation.io.tables.deck_csv import STATES
from ship_deck_estimation.reports import plain_text

ERROR_HEADER = ("Error", "RMS", "Worst", "Claimed sigma", "Beyond 3 sigma")


def state_shares(counts: dict[State, int]) -> str:
    """The share of the rows in each state that occurred."""
    total = sum(counts.values())
    return ", ".join(
        f"{counts[state] / total:.1%} {state.value}" for state in STATES if counts.get(state)
    )


def error_rows(score: RunScore) -> list[tuple[str, ...]]:
    """Under `ERROR_HEADER`."""
    name = "Attitude, up to quarter turns" if score.quarter_turns else "Attitude"
    rows = [_row(name, score.attitude_deg, "{:.3f}°", 1.0)]
    if score.has_distance:
        rows.append(_row("Distance", score.distance_m, "{:.2f} cm", 100.0))
    if score.xy_m:
        rows.append(_row("Along the deck", score.xy_m.known, "{:.2f} cm", 100.0))
    return rows


def aligned(rows: list[tuple[str, ...]]) -> str:
    """Rows as columns of plain text, close enough for long topic names to fit a terminal."""
    return plain_text.aligned(rows, gap=2)


def _row(name: str, errors: Errors, form: str, scale: float) -> tuple[str, ...]:
    figures = (form.format(scale * value) for value in (errors.rms, errors.worst, errors.rms_sigma))
    return name, *figures, f"{errors.beyond_three_sigma:.1%}"
