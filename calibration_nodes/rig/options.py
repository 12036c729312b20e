"""What a user can tell the calibration of cameras."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from calibration_nodes.hand_eye.options import Options
from calibration_nodes.odometry.settings import LensGuess, OdometrySettings
from ship_deck_estimation.errors import InputError


@dataclass(frozen=True)
class CameraOptions:
    """The choices of `rig-calib cameras`. Cameras are named by their frames.

    Attributes:
        baseline: Two cameras and the metres between them: the scale, where there is no odometry.
        lenses: Calibration files, in place of CameraInfo.
        masks: Images that are black where a camera is to be ignored, in place of the hull found.
        priors_m: Where to hold an offset (x, y, z) that the motion does not show.
        odometry_topic: The vessel's own poses; by default the only Odometry topic, or else
            the only NavSatFix; or a file, `BAG:TOPIC` or `none`.
        imu_topic: Likewise for an IMU.
        stretches: The most stretches of a long trip to use.
        cache: A folder to keep tracks in for a later run.
        hold_lenses: Do not refine the lenses, and assume global shutters.
        same_clock: The cameras' stamps come from one clock or trigger.
        guesses: For lenses with no calibration, in place of CameraInfo; under "" for all cameras.
        fps: The videos' frame rate, in place of their own times.
        readings: How to read the odometry or the gyro another way, as pairs of name and reading.
        columns: By file, the names of a table's columns, as `--columns` gives them.
    """

    baseline: tuple[str, str, float] | None = None
    lenses: Mapping[str, Path] = field(default_factory=dict)
    masks: Mapping[str, Path] = field(default_factory=dict)
    priors_m: Mapping[str, Sequence[float]] = field(default_factory=dict)
    odometry_topic: str | None = None
    imu_topic: str | None = None
    stretches: int = 4
    cache: Path | None = None
    tracking: OdometrySettings = field(default_factory=OdometrySettings)
    hold_lenses: bool = False
    same_clock: bool = False
    guesses: Mapping[str, LensGuess] = field(default_factory=dict)
    fps: float | None = None
    readings: Sequence[tuple[str, str]] = ()
    columns: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        Options(priors_m=self.priors_m)  # checks them
        if self.stretches < 1:
            raise InputError("Give --stretches as 1 or more.")
        for name in ("lenses", "masks"):  # A script may give its paths as text.
            object.__setattr__(self, name, {k: Path(v) for k, v in getattr(self, name).items()})
        object.__setattr__(self, "cache", self.cache and Path(self.cache))
        if self.hold_lenses and self.guesses:
            raise InputError("A lens from --fov is only a guess: leave out --hold-lenses.")
        if self.baseline:
            first, second, metres = self.baseline
            if first == second or not 0 < metres < math.inf:
                raise InputError("Give --baseline two different cameras and a length above zero.")
