"""Runs the tracker on a simulation, without a bag, and scores it: for tests and benchmarks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from ship_deck_estimation.config.settings import override
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import DeckEstimate, RotationMeasurement
from ship_deck_estimation.evaluation.trial_score import ROWS_PER_SECOND, Trial
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import ImageSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.simulation.arrivals import Arrival, Sample, busy_computer
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_recording import JPEG_QUALITY
from ship_deck_estimation.simulation.faults import Fault, with_faults
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import pose
from ship_deck_estimation.tracker import DeckTracker
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.features import Features

Tamper = Callable[[Iterator[Arrival]], Iterable[Arrival]]

_ROWS_PER_CHECK = 5


@dataclass(frozen=True)
class Recording:
    """A scenario's arrivals with their images as JPEG, as in its bag. It can be pickled."""

    scenario: Scenario
    packed: list[Arrival]

    def __iter__(self) -> Iterator[Arrival]:
        def unpack(sample: ImageSample) -> ImageSample:
            return replace(sample, image=cv2.imdecode(sample.image, cv2.IMREAD_GRAYSCALE))

        return iter(altered("camera", unpack)(iter(self.packed)))


def record(scenario: Scenario) -> Recording:
    """Render a scenario once, for any number of trials."""

    def pack(sample: ImageSample) -> ImageSample:
        quality = [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY]
        return replace(sample, image=cv2.imencode(".jpg", sample.image, quality)[1])

    arrivals = DeckSimulation(scenario).arrivals(rendered=True)
    return Recording(scenario, list(altered("camera", pack)(arrivals)))


def track(
    recording: Recording,
    settings: TrackerSettings | None = None,
    faults: Iterable[Fault] = (),
    busy: float = 0.0,
    spots: Iterable[tuple[float, float, float]] = (),
    seed: int = 0,
    rate_hz: float = ROWS_PER_SECOND,
) -> Trial:
    """Track a recording, with faults and on a busy computer, whose draws `seed` varies.

    Each of `spots` is a time, and a pixel of the first image from then on, as for `--spot`.
    """
    simulation, arrivals = DeckSimulation(recording.scenario), with_faults(recording, faults)
    if busy:
        arrivals = busy_computer(arrivals, recording.scenario.seed + (seed << 32), busy)
    return follow(tracker_for(simulation, settings), simulation, arrivals, spots, rate_hz)


def exact(**values: Any) -> TrackerSettings:
    """Settings that take the installation as given, and any `group={"name": value}`."""
    dotted = {f"{group}.{name}": v for group, each in values.items() for name, v in each.items()}
    return override(TrackerSettings(), {"self_calibration.enabled": False, **dotted})


def altered(sensor: str, change: Callable[[Any], Sample]) -> Tamper:
    """A `tamper` that maps one sensor's samples."""
    return lambda arrivals: (
        each._replace(sample=change(each.sample)) if each.sensor == sensor else each
        for each in arrivals
    )


def restamped(sensor: str, shift_s: float) -> Tamper:
    """A `tamper` that adds to one sensor's stamps."""
    return altered(sensor, lambda sample: replace(sample, t=sample.t + shift_s))


def tracker_for(
    simulation: DeckSimulation, settings: TrackerSettings | None = None, beam_error_deg: float = 0.0
) -> DeckTracker:
    """A tracker with the mounts that a user is told, and this further error in the beam's pitch."""
    lidar, crane_imu, deck_imu = simulation.rig.given_poses()
    lidar = lidar @ pose((0, 0, 0), (0, np.radians(beam_error_deg), 0))
    beam = Mount(lidar) if simulation.scenario.lidar else None
    return DeckTracker(Mounts(beam, Mount(crane_imu), Mount(deck_imu)), settings)


def estimates(
    tracker: DeckTracker,
    simulation: DeckSimulation,
    arrivals: Iterable[Arrival],
    rate_hz: float = ROWS_PER_SECOND,
) -> Iterator[DeckEstimate]:
    """Feed the tracker, and ask it at a steady rate."""
    row = 0
    for now, sensor, sample in arrivals:
        while (row + 1) / rate_hz < now:
            row += 1
            yield tracker.estimate(row / rate_hz)
        if isinstance(sample, ImageSample):
            tracker.add_image(sample, simulation.rig.given_camera)
        elif isinstance(sample, Features):
            tracker.add_features(sample)
        elif isinstance(sample, RotationMeasurement):
            tracker.add_sighting(sample)
        elif isinstance(sample, RangeSample):
            tracker.add_range(sample)
        elif sensor == "crane_imu":
            tracker.add_crane_imu(sample)
        else:
            tracker.add_deck_imu(sample)


def run_trial(
    scenario: Scenario,
    settings: TrackerSettings | None = None,
    rendered: bool = False,
    tamper: Tamper = iter,
    beam_error_deg: float = 0.0,
) -> Trial:
    """Keeps no image, and only the estimates with a distance. `tamper` may change samples."""
    needs_patches = settings is None or settings.uses_ekf
    simulation = DeckSimulation(replace(scenario, landmarks=scenario.landmarks or needs_patches))
    tracker = tracker_for(simulation, settings, beam_error_deg)
    trial = follow(tracker, simulation, tamper(simulation.arrivals(rendered)))
    return replace(trial, estimates=[each for each in trial.estimates if each.distance])


def follow(
    tracker: DeckTracker,
    simulation: DeckSimulation,
    arrivals: Iterable[Arrival],
    spots: Iterable[tuple[float, float, float]] = (),
    rate_hz: float = ROWS_PER_SECOND,
) -> Trial:
    """Feed a tracker, which may have run before, and collect its rows and messages."""
    requests = sorted(spots)
    rows: list[DeckEstimate] = []
    chosen: list[tuple[float, Array]] = []
    messages: dict[str, tuple[float, float]] = {}

    def note(text: str, t: float) -> None:
        messages[text] = messages.get(text, (t,))[0], t

    def choosing() -> Iterator[Arrival]:
        for arrival in arrivals:
            yield arrival  # The tracker has it when this resumes.
            stamp = arrival.sample.t
            if requests and arrival.sensor == "camera" and stamp >= requests[0][0]:
                pixel = np.array(requests.pop(0)[1:], float)
                try:
                    tracker.choose_spot(stamp, pixel, simulation.rig.given_camera)
                except InputError as error:
                    note(f"The spot was refused. {error}", arrival.t)
                    continue
                true_t = stamp + simulation.rig.faults.offsets_s["camera"]
                chosen.append((arrival.t, simulation.point_at(true_t, pixel)))

    for row, estimate in enumerate(estimates(tracker, simulation, choosing(), rate_hz)):
        if estimate.attitude:
            rows.append(estimate)
        for text in () if row % _ROWS_PER_CHECK else tracker.problems():
            note(text, estimate.t)
    return Trial(simulation, tracker, rows, chosen, messages, rate_hz)
