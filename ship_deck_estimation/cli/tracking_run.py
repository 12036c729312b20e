"""What `ship-deck track` and `demo` do: replay a bag, write the results, and say how it went."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
import cv2

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.board_truth import at_images, measure_board, square_to_deck
from ship_deck_estimation.evaluation.replay import Replay
from ship_deck_estimation.evaluation.run_log import RunLog
from ship_deck_estimation.evaluation.scoring import RunScore, Truth, clock_problems, score
from ship_deck_estimation.evaluation.turned_images import turned_images
from ship_deck_estimation.io.bags.dataset import Dataset
from ship_deck_estimation.io.bags.deck_sensors import DeckSensors, unused_topics
from ship_deck_estimation.io.files.output import replacing_results
from ship_deck_estimation.io.tables.deck_csv import HEADER, DeckTable, format_row, read_deck_csv
from ship_deck_estimation.reports.plain_text import aligned
from ship_deck_estimation.reports.tracking_summary import (
    ERROR_HEADER,
    error_rows,
    input_rows,
    state_shares,
)
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.board import Board

# `self_calibration.yaml` is not listed, so an earlier one stays until a run has a new one.
_RESULTS = ("deck.csv", "report.html")
# Spaces between columns: few, so that long topic names fit a terminal.
_GAP = 2


def run_tracking(
    bag: Dataset,
    sensors: DeckSensors,
    settings: TrackerSettings,
    out: Path,
    reference: Truth | Board | None,
    spots: Sequence[tuple[float, float, float]] = (),
    report: bool = True,
) -> None:
    """Write `deck.csv`, `self_calibration.yaml` and `report.html`, scored against `reference`.

    Earlier results are replaced only once the whole recording has been tracked.
    """
    cv2.setNumThreads(1)  # Its calls are so short that more threads would mostly wait.
    log = RunLog(for_report=report)
    replay = Replay(bag, sensors, settings, log, spots)
    click.echo("\n".join([aligned(input_rows(sensors), _GAP), *unused_topics(bag, sensors.topics)]))
    truth = _truth(bag, sensors, reference)
    with replacing_results(out, _RESULTS) as draft:
        counts = _write_rows(replay, draft / "deck.csv", bag.path)
        if 2 * counts[State.TRACKING] < counts.total():
            log.note(turned_images(bag, sensors))
        scored, notes = None, list[str]()
        if truth or report:
            table = read_deck_csv(draft / "deck.csv")
        if truth:
            scored, notes = _score(table, truth, isinstance(reference, Board), log)
        if report:
            # Matplotlib takes half a second to load.
            from ship_deck_estimation.reports.tracking import write_tracking_report

            page, title = draft / "report.html", str(bag.path)
            write_tracking_report(page, title, sensors, table, log, scored, settings, notes)
        replay.save_self_calibration(draft / "self_calibration.yaml")
        names = sorted(path.name for path in draft.iterdir())

    log.log_warnings()
    click.echo(f"\n{counts.total()} rows: {state_shares(counts)}")
    if scored:
        click.echo("\n".join([aligned([ERROR_HEADER, *error_rows(scored)], _GAP), *notes]))
    click.echo(f"Wrote {', '.join(str(out / name) for name in names)}")


def _truth(bag: Dataset, sensors: DeckSensors, reference: Truth | Board | None) -> Truth | None:
    """The truth on the rows' clock. For a video, it may be given on the clock of the tables."""
    if isinstance(reference, Board):
        return measure_board(bag, sensors, reference)
    if reference and reference.t[0] > bag.end_ns / 1e9:
        return replace(reference, t=reference.t - bag.origin_s)
    return reference


def _write_rows(replay: Replay, path: Path, source: Path) -> Counter[State]:
    """Track the recording. Returns the number of rows in each state."""
    counts: Counter[State] = Counter()
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(HEADER)
        for stamp_ns, estimate in replay:
            file.write(format_row(stamp_ns, estimate))
            counts[estimate.state] += 1
    if not counts:
        replay.run_log.log_warnings()
        raise InputError(f"{source} ends before anything is measured: record for some seconds.")
    if not any(state.usable for state in counts):
        replay.run_log.note(["The deck was never tracked: no row may be used."])
    return counts


def _score(
    table: DeckTable, truth: Truth, from_board: bool, log: RunLog
) -> tuple[RunScore | None, list[str]]:
    """The score, and sentences on how to read it."""
    notes: list[str] = []
    if from_board:
        truth, notes = square_to_deck(truth, table)
        table = at_images(table, truth)
    scored = score(table, truth)
    no_truth = "No usable row has a truth: give it on the recording's clock, at 5 Hz or more."
    log.note(clock_problems(table, truth) if scored else [no_truth])
    return scored, notes
