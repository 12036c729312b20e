"""Runs the tracker on a simulation, without a bag, and scores it: for tests and benchmarks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ship_deck_estimation.attitude.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.config.settings import override
from ship_deck_estimation.config.tracker_settings import TrackerSettings
from ship_deck_estimation.estimates import DeckEstimate, RotationMeasurement
from ship_deck_estimation.evaluation.scoring import Errors
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.samples import ImageSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.simulation.deck import Arrival, DeckSimulation, Sample
from ship_deck_estimation.simulation.scenario import Scenario
from ship_deck_estimation.simulation.seaway import pose
from ship_deck_estimation.tracker import DeckTracker

Tamper = Callable[[Iterator[Arrival]], Iterable[Arrival]]


@dataclass(frozen=True)
class Trial:
    """Each estimate that has a distance, with its time, errors and quarter turns off the bow."""

    tracker: DeckTracker
    estimates: list[DeckEstimate]
    t: Array
    attitude_deg: Errors
    distance_m: Errors
    turns: Indices

    def usable(self, start_s: float = 0.0, end_s: float = np.inf) -> Mask:
        """The estimates of a stretch of time that are tracking or coasting."""
        usable = np.array([estimate.state.usable for estimate in self.estimates], bool)
        return usable & (start_s <= self.t) & (self.t < end_s)

    def wrong(self, start_s: float = 0.0) -> Mask:
        """The usable estimates that are beyond 5 sigma, and beyond 5 cm or 0.3° too."""
        limits = (self.attitude_deg, 0.3), (self.distance_m, 0.05)
        far = [np.abs(each.error) > np.maximum(5 * each.sigma, least) for each, least in limits]
        return self.usable(start_s) & (far[0] | far[1])

    def along_deck(self, simulation: DeckSimulation, anchoring: Mask) -> Errors:
        """Those of x and y, less their median in the `anchoring` rows; NaN without a spot."""
        places, sigmas = np.full((len(self.t), 2), np.nan), np.full(len(self.t), np.nan)
        for row, estimate in enumerate(self.estimates):
            if spot := estimate.spot:
                places[row] = QUARTER_TURNS[self.turns[row], :2, :2] @ spot.position[:2]
                sigmas[row] = spot.sigma_xy_m
        truth = simulation.truth(self.t)
        errors = places - np.column_stack([truth.x_m, truth.y_m])
        errors -= np.nanmedian(errors[anchoring], axis=0)
        return Errors(np.linalg.norm(errors, axis=1), sigmas)

    def at(self, t: float) -> DeckEstimate:
        """The estimate nearest to a time."""
        return self.estimates[np.abs(self.t - t).argmin()]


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
    return DeckTracker(Mounts(Mount(lidar), Mount(crane_imu), Mount(deck_imu)), settings)


def estimates(
    tracker: DeckTracker,
    simulation: DeckSimulation,
    arrivals: Iterable[Arrival],
    rate_hz: float = 50.0,
) -> Iterator[DeckEstimate]:
    """Feed the tracker, and ask it at a steady rate."""
    row = 0
    for now, sensor, sample in arrivals:
        while (row + 1) / rate_hz < now:
            row += 1
            yield tracker.estimate(row / rate_hz)
        if isinstance(sample, ImageSample):
            tracker.add_image(sample, simulation.rig.given_camera)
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
    """`tamper` may change the samples on their way. Attitude errors are up to quarter turns."""
    simulation = DeckSimulation(scenario)
    tracker = tracker_for(simulation, settings, beam_error_deg)
    rows = [
        (each, each.attitude, each.distance)
        for each in estimates(tracker, simulation, tamper(simulation.arrivals(rendered)))
        if each.attitude and each.distance
    ]
    if not rows:
        nothing = np.zeros(0)
        errors = Errors(nothing, nothing)
        return Trial(tracker, [], nothing, errors, errors, np.zeros(0, int))
    t = np.array([estimate.t for estimate, _, _ in rows])
    truth = simulation.truth(t)
    R = np.array([attitude.R_camera_deck for _, attitude, _ in rows])
    angles = so3.angle((so3.inverse(R) @ truth.R_camera_deck)[:, None] @ QUARTER_TURNS)
    sigmas = [attitude.sigma for _, attitude, _ in rows]
    heights, height_sigmas = np.array([(each.distance_m, each.sigma_m) for _, _, each in rows]).T
    return Trial(
        tracker,
        [estimate for estimate, _, _ in rows],
        t,
        Errors(np.degrees(angles.min(axis=1)), np.degrees(sigmas)),
        Errors(heights - truth.distance_m, height_sigmas),
        angles.argmin(axis=1),
    )
