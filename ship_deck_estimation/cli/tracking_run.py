"""What `ship-deck track` and `demo` do: replay a bag, write the results, and say how it went."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import click
import cv2

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.board_truth import at_images, measure_board, square_to_deck
from ship_deck_estimation.evaluation.replay import Replay
from ship_deck_estimation.evaluation.run_log import RunLog
from ship_deck_estimation.evaluation.scoring import RunScore, Truth, clock_problems, score
from ship_deck_estimation.evaluation.spot_requests import SpotRequest
from ship_deck_estimation.evaluation.turned_images import turned_images
from ship_deck_estimation.io.bags.dataset import Dataset
from ship_deck_estimation.io.bags.deck_sensors import DeckSensors, Topics, unused_topics
from ship_deck_estimation.io.files.output import replacing_results
from ship_deck_estimation.io.tables.deck_csv import HEADER, format_row, read_deck_csv
from ship_deck_estimation.reports.tracking_summary import (
    ERROR_HEADER,
    aligned,
    error_rows,
    state_shares,
)
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.board import Board

logger = logging.getLogger(__name__)

# An earlier calibration is not among these: it stays until a run has a new one.
_RESULTS = ("deck.csv", "report.html")


@dataclass(frozen=True)
class TrackingRun:
    """One bag or video in, `deck.csv`, `self_calibration.yaml` and `report.html` out."""

    bag: Path
    out: Path
    settings: TrackerSettings = field(default_factory=TrackerSettings)
    topics: Topics = field(default_factory=Topics)
    truth: Truth | None = None
    gyros: bool = True
    report: bool = True
    board: Board | None = None
    camera: Camera | Path | None = None
    fps: float | None = None
    start_s: float | None = None
    spots: Sequence[SpotRequest] = ()
    fov_deg: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)

    def run(self) -> None:
        """Earlier results are replaced only once the whole recording has been tracked."""
        cv2.setNumThreads(1)  # Its calls are so short that more threads would mostly spin.
        log = RunLog(overlays=self.report)
        with Dataset(self.bag, self.topics, self.fps, self.start_s, self.columns) as bag:
            imus = self.settings.node.imus if self.gyros else "none"
            sensors = bag.sensors(self.settings.mounts, imus, self.camera, self.fov_deg)
            replay = Replay(bag, sensors, self.settings, log, self.spots)
            click.echo("\n".join([aligned(_inputs(sensors)), *unused_topics(bag, sensors.topics)]))
            truth = self._truth(bag, sensors)
            with replacing_results(self.out, _RESULTS) as draft:
                counts = self._write_rows(replay, draft / "deck.csv")
                if 2 * counts[State.TRACKING] < counts.total():
                    log.note(turned_images(bag, sensors), 0.0)
                scored, notes = self._assess(draft / "deck.csv", sensors, log, truth)
                replay.save_self_calibration(draft / "self_calibration.yaml")
                names = sorted(path.name for path in draft.iterdir())

        for warning in log.warnings():
            logger.warning(warning)
        click.echo(f"\n{counts.total()} rows: {state_shares(counts)}")
        if scored:
            click.echo("\n".join([aligned([ERROR_HEADER, *error_rows(scored)]), *notes]))
        click.echo(f"Wrote {', '.join(str(self.out / name) for name in names)}")

    def _truth(self, bag: Dataset, sensors: DeckSensors) -> Truth | None:
        """On the rows' clock. A video's may be on its tables' instead."""
        if self.board:
            return measure_board(bag, sensors.topics, self.board, sensors.camera)
        if self.truth and self.truth.t[0] > bag.end_ns / 1e9:
            return replace(self.truth, t=self.truth.t - bag.origin_s)
        return self.truth

    def _write_rows(self, replay: Replay, path: Path) -> Counter[State]:
        counts: Counter[State] = Counter()
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(HEADER)
            for stamp_ns, estimate in replay:
                file.write(format_row(stamp_ns, estimate))
                counts[estimate.state] += 1
        if not counts:
            for warning in replay.run_log.warnings():
                logger.warning(warning)
            raise InputError(
                f"{self.bag} ends before anything is measured: record for some seconds."
            )
        if not any(state.usable for state in counts):
            replay.run_log.note(["The deck was never tracked: no row may be used."], 0.0)
        return counts

    def _assess(
        self, rows: Path, sensors: DeckSensors, log: RunLog, truth: Truth | None
    ) -> tuple[RunScore | None, list[str]]:
        """Write the report. Returns the score, and sentences on how to read it."""
        notes: list[str] = []
        if not (truth or self.report):
            return None, notes
        table = read_deck_csv(rows)
        compared = table
        if truth and self.board:
            compared = at_images(table, truth)
            truth, notes = square_to_deck(truth, table)
        scored = score(compared, truth) if truth else None
        log.note(clock_problems(compared, truth) if truth and scored else [], 0.0)
        if truth and not scored:
            log.note(
                ["No usable row has a truth: give it on the recording's clock, at 5 Hz or more."],
                0.0,
            )
        if self.report:
            # Matplotlib takes half a second to load.
            from ship_deck_estimation.reports.tracking import write_tracking_report

            write_tracking_report(
                rows.with_name("report.html"),
                str(self.bag),
                _inputs(sensors),
                table,
                log,
                scored,
                self.settings,
                notes,
            )
        return scored, notes


def _inputs(sensors: DeckSensors) -> list[tuple[str, ...]]:
    topics, frames = sensors.topics, sensors.frames
    rows = [
        ("Images", topics.image, frames.camera),
        (
            "Lens",
            topics.camera_info or ("--fov" if sensors.lens.guessed else "--camera"),
            frames.camera,
        ),
        ("Lidar", topics.lidar, frames.lidar),
        ("Crane IMU", topics.crane_imu, frames.crane_imu),
        ("Deck IMU", topics.deck_imu, frames.deck_imu),
    ]
    apart = {"Crane accelerometer": topics.crane_accel, "Deck accelerometer": topics.deck_accel}
    rows += [(sensor, topic, None) for sensor, topic in apart.items() if topic]
    return [(sensor, topic or "none", frame or "") for sensor, topic, frame in rows]
