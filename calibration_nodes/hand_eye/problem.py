"""What is to be solved, and the parameters of an answer."""

from dataclasses import dataclass, field, replace
from typing import TypeGuard

import numpy as np

from calibration_nodes.hand_eye.partial_poses import MissingAxes
from calibration_nodes.hand_eye.uncertainty import SCALE, TIME_OFFSET, moved_mount
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

Recording = Trajectory | GyroLog

BIAS = slice(SCALE + 1, SCALE + 4)
CLOCK_DRIFT = BIAS.stop
WORLD = slice(CLOCK_DRIFT + 1, CLOCK_DRIFT + 4)
ATTITUDE_LAGS = slice(WORLD.stop, WORLD.stop + 2)
SEGMENTS = slice(ATTITUDE_LAGS.stop, None)
BIAS_SIGMA = 0.02
"""A typical bias: odometry's in velocity, as a share of its speed, or a gyro's in rad/s."""
WORLD_SIGMA_RAD = np.radians(2.0)
"""A map grid's north is about this far from true north."""
GRID_SCALE_ERROR = 1e-3
"""UTM's scale is within this share of 1 throughout a zone."""
CLOCK_RATE_SIGMA = 1e-3
"""Prior of a clock's rate error. A crystal has a tenth of this, and a slewed clock half."""
ATTITUDE_LAG_SIGMA_S = 0.2
"""An INS's attitude filter, or a compass on a slow serial line, is late by about this much."""


@dataclass(frozen=True)
class Estimate:
    """Everything that is solved for.

    Attributes:
        pose: ``T_reference_sensor``.
        lag_s: The reference's `times` minus the sensor's, at the middle of their overlap.
        scale: Metres per unit of the sensor's trajectory.
        bias: (3,) a gyro's, in rad/s. Between two trajectories, a constant velocity of one world
            in the other, as a current gives to a speed log, divided by the mean speed.
        segment_scales: The scales of the sensor's segments 1, 2... over that of its segment 0.
        clock_drift_s: How much the lag grows from the start of the overlap to its end.
        world: (3, 3) rotates one trajectory's positions into the world of the attitudes.
        attitude_lags_s: (2,) how much older the reference's attitudes are than its positions, and
            the sensor's.
    """

    pose: Array
    lag_s: float
    scale: float
    bias: Array
    segment_scales: Array
    clock_drift_s: float = 0.0
    world: Array = field(default_factory=lambda: np.eye(3))
    attitude_lags_s: Array = field(default_factory=lambda: np.zeros(2))

    def moved(self, step: Array) -> "Estimate":
        """The estimate after a step in its parameters, with angles about the reference's axes."""
        return Estimate(
            pose=moved_mount(self.pose, step),
            lag_s=self.lag_s + float(step[TIME_OFFSET]),
            scale=self.scale * float(np.exp(step[SCALE])),
            bias=self.bias + step[BIAS],
            segment_scales=self.segment_scales * np.exp(step[SEGMENTS]),
            clock_drift_s=self.clock_drift_s + float(step[CLOCK_DRIFT]),
            world=so3.exp(step[WORLD]) @ self.world,
            attitude_lags_s=self.attitude_lags_s + step[ATTITUDE_LAGS],
        )

    def scales_at(self, sensor: Trajectory, times: Array) -> Array:
        """(n,) the scale of the segment that each of the sensor's times falls in."""
        if len(self.segment_scales) == 0:
            return np.full(len(times), float(self.scale))
        return self.scale * np.r_[1.0, self.segment_scales][sensor.segments_at(times)]


@dataclass(frozen=True)
class Problem:
    """Two recordings for a hand-eye calibration, and what is known beforehand.

    Attributes:
        given: (k,) the parameters that are fixed at their initial values.
        prior_m: (3,) where to hold an offset that the motion does not show.
        prior_sigmas: (k,) of each nuisance parameter's zero-mean prior; infinite for the others.
        overlap_s: The sensor's times at which the two start and stop running together.
        sensor_world: Whether the estimate's `world` is the sensor's, and not the reference's.
        missing: The axes that one trajectory lacks, and takes from the other.
    """

    reference: Recording
    sensor: Recording
    given: Mask
    prior_m: Array
    prior_sigmas: Array
    overlap_s: tuple[float, float]
    sensor_world: bool = False
    missing: MissingAxes | None = None

    @property
    def stills(self) -> bool:
        """Whether these are two lists of still poses."""
        return is_stills(self.sensor)

    @property
    def position_only(self) -> bool:
        """Whether the sensor has no attitude at all."""
        return self.missing is not None and self.missing.heading

    @property
    def on_grid(self) -> bool:
        """Whether positions on a map's grid are compared, whose north may not be the heading's."""
        return not self.rotation_only and any(map(is_on_grid, (self.reference, self.sensor)))

    def progress(self, sensor_times: Array) -> Array:
        """(n,) from -0.5 at the start of the overlap to 0.5 at its end."""
        start_s, end_s = self.overlap_s
        return (sensor_times - start_s) / (end_s - start_s) - 0.5

    @property
    def rotation_only(self) -> bool:
        """Whether a gyro takes part, so that there is no translation to compare."""
        return has_gyro(self.reference, self.sensor)

    def trajectories(self, estimate: Estimate) -> tuple[Trajectory, Trajectory]:
        """Both as trajectories. Of two gyros, the sensor takes the difference of the biases."""
        if isinstance(self.sensor, GyroLog):
            return as_trajectory(self.reference), self.sensor.integrate(estimate.bias)
        if isinstance(self.reference, GyroLog):
            return self.reference.integrate(estimate.bias), self.sensor
        ours, theirs = (np.eye(3), estimate.world)[:: 1 if self.sensor_world else -1]
        return (
            without_faults(self.reference, ours, estimate.attitude_lags_s[0]),
            without_faults(self.sensor, theirs, estimate.attitude_lags_s[1]),
        )


def without_faults(trajectory: Trajectory, world: Array, attitude_lag_s: float) -> Trajectory:
    """With its positions rotated by `world`, and each attitude from the time of its position."""
    if attitude_lag_s:
        later = trajectory.times + attitude_lag_s
        rotations = trajectory.poses_at(later)[:, :3, :3]
        restarted = trajectory.segments_at(later) != trajectory.segments
        rotations[restarted] = trajectory.rotations[restarted]
        trajectory = replace(trajectory, poses=se3.from_parts(rotations, trajectory.positions))
    if np.array_equal(world, np.eye(3)):
        return trajectory
    return trajectory.with_rotated_positions(world)


def has_gyro(*recordings: Recording) -> bool:
    """Whether any of them has rotations only."""
    return any(isinstance(each, GyroLog) for each in recordings)


def is_stills(recording: Recording) -> TypeGuard[Trajectory]:
    """Whether it is a list of still poses, without stamps."""
    return isinstance(recording, Trajectory) and not recording.stamped


def is_track(recording: Recording) -> bool:
    """Whether it has positions only, as from GNSS."""
    return isinstance(recording, Trajectory) and not recording.oriented


def is_on_grid(recording: Recording) -> bool:
    """Whether its positions are map coordinates, such as UTM's."""
    return isinstance(recording, Trajectory) and recording.georeferenced and not recording.geodetic


def as_trajectory(recording: Recording) -> Trajectory:
    """A trajectory as it is, or a gyro's with its bias still in it."""
    return recording.integrate() if isinstance(recording, GyroLog) else recording
