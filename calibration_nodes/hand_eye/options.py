"""What a user can tell the calibrator. This module imports nothing heavy: `--help` reads it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ship_deck_estimation.errors import InputError

METHODS = ("joint", "park-martin", "kronecker", "gauss-newton")
# The other ways to read a recording, each with its words in a message.
POSE_READINGS = {
    "w-first": "its quaternions read with w first",
    "inverted": "its poses inverted (or the other's, which fits as well)",
    "millimetres": "its positions read as millimetres",
    **{f"negated-{name}": f"its {name} negated" for name in ("roll", "pitch", "yaw", *"xyz")},
    "mirrored": "its poses read as left-handed, with y mirrored (or x or z, which fit as well)",
}
GYRO_READINGS = {
    "degrees": "its rates read as deg/s",
    "left-handed": "its z axis mirrored (or its x or y, which fit as well)",
    "double": "its rates halved, as for a gyro that reads double",
    "half": "its rates doubled, as for a gyro that reads half",
}


@dataclass(frozen=True)
class Options:
    """The choices of `rig-calib solve`.

    Attributes:
        scale: Also estimate each sensor's scale, as for a single camera's odometry.
        time_offset_s: Reference time minus sensor time, if it is known.
        priors_m: By sensor, where to hold an offset (x, y, z) that the motion does not show.
        method: `joint` is the robust refinement of everything together. The others of `METHODS`
            are the published solvers, run on its clock offset.
    """

    scale: bool = False
    time_offset_s: float | None = None
    priors_m: Mapping[str, Sequence[float]] = field(default_factory=dict)
    method: str = "joint"

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"There is no method '{self.method}': use {', '.join(METHODS)}.")
        if not math.isfinite(self.time_offset_s or 0.0):
            raise InputError(f"The time offset is {self.time_offset_s}: give it in seconds.")
        for name, prior_m in self.priors_m.items():
            if len(prior_m) != 3 or not all(map(math.isfinite, prior_m)):
                raise InputError(f"The prior of '{name}' is not x, y and z: give them in metres.")
