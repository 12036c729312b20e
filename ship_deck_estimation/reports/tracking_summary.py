"""A run's figures as rows of text, for the terminal and the report alike."""

from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.scoring import Errors, RunScore
from ship_deck_estimation.io.bags.deck_sensors import DeckSensors
from ship_deck_estimation.io.tables.deck_csv import STATES

ERROR_HEADER = ("Error", "RMS", "Worst", "Claimed sigma", "Beyond 3 sigma")


def state_shares(counts: dict[State, int]) -> str:
    """The share of the rows in each state that occurred."""
    total = sum(counts.values())
    return ", ".join(
        f"{counts[state] / total:.1%} {state.value}" for state in STATES if counts.get(state)
    )


def error_rows(score: RunScore) -> list[tuple[str, ...]]:
    """The rows of the table whose header is `ERROR_HEADER`."""
    name = "Attitude, up to quarter turns" if score.quarter_turns else "Attitude"
    rows = [_row(name, score.attitude_deg, "{:.3f}°", 1.0)]
    if score.has_distance:
        rows.append(_row("Distance", score.distance_m, "{:.2f} cm", 100.0))
    if score.xy_m:
        rows.append(_row("Along the deck", score.xy_m.known, "{:.2f} cm", 100.0))
    return rows


def input_rows(sensors: DeckSensors) -> list[tuple[str, ...]]:
    """Each sensor with its topic and its frame."""
    topics, frames = sensors.topics, sensors.frames
    lens = topics.camera_info or ("--fov" if sensors.lens.guessed else "--camera")
    rows = [
        ("Images", topics.image, frames.camera),
        ("Lens", lens, frames.camera),
        ("Lidar", topics.lidar, frames.lidar),
        ("Crane IMU", topics.crane_imu, frames.crane_imu),
        ("Deck IMU", topics.deck_imu, frames.deck_imu),
    ]
    separate = {"Crane accelerometer": topics.crane_accel, "Deck accelerometer": topics.deck_accel}
    rows += [(sensor, topic, None) for sensor, topic in separate.items() if topic]
    return [(sensor, topic or "none", frame or "") for sensor, topic, frame in rows]


def _row(name: str, errors: Errors, form: str, scale: float) -> tuple[str, ...]:
    figures = (form.format(scale * value) for value in (errors.rms, errors.worst, errors.rms_sigma))
    return name, *figures, f"{errors.beyond_three_sigma:.1%}"
