"""`deck.csv`, the tracker's result. docs/formats.md describes the columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import SENSOR_NAMES, DeckEstimate, State, Verdict
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask

HEADER = (
    "t,qx,qy,qz,qw,distance_m,sigma_deg,sigma_m,state,"
    "closing_speed_m_s,sigma_speed_m_s,blocked,bow_known,roll_deg,pitch_deg,heave_m,"
    "x_m,y_m,sigma_xy_m,speed_x_m_s,speed_y_m_s,spot,"
    "sigma_roll_deg,sigma_pitch_deg,sigma_heave_m,heave_speed_m_s,"
    "protection_deg,protection_m,protection_xy_m,clearance_m,excluded,landing,spot_speed_m_s,"
    "world_heave_m,world_heave_speed_m_s,sigma_world_heave_m,sigma_world_heave_speed_m_s,"
    "inclination_deg\n"
)

STATES, VERDICTS = tuple(State), tuple(Verdict)
_NONE = "none"
_WORDS: dict[str, Callable[[str], int]] = {
    "state": lambda cell: STATES.index(State(cell)),
    "landing": lambda cell: VERDICTS.index(Verdict(cell)),
    "excluded": lambda cell: sum(
        2 ** SENSOR_NAMES.index(name) for name in cell.split("+") if name != _NONE
    ),
}
_ABSENT = {"spot": 0.0, "excluded": 0.0, "landing": float(VERDICTS.index(Verdict.UNKNOWN))}


@dataclass(frozen=True)
class DeckTable:
    """A `deck.csv`: each column (N,) by name.

    `state` and `landing` are indices into `STATES` and `VERDICTS`; `excluded` has a bit a sensor.
    """

    columns: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def select(self, rows: Indices | slice) -> "DeckTable":
        """The table with only these rows."""
        return DeckTable({name: column[rows] for name, column in self.columns.items()})

    @property
    def elapsed_s(self) -> Array:
        """(N,): seconds after the first row."""
        return self["t"] - self["t"][0]

    @property
    def usable(self) -> Mask:
        """(N,): the rows that are tracking or coasting."""
        return np.isin(self["state"], [STATES.index(state) for state in STATES if state.usable])

    def excludes(self, sensor: str) -> Mask:
        """(N,): the rows in which one of `SENSOR_NAMES` is excluded."""
        return np.asarray(self["excluded"] // 2 ** SENSOR_NAMES.index(sensor) % 2 == 1)

    def rotations(self, rows: Mask) -> Array:
        """(M, 3, 3): `R_camera_deck` in these rows."""
        quaternions = np.column_stack([self[name][rows] for name in ("qx", "qy", "qz", "qw")])
        return so3.from_quaternion_xyzw(quaternions)


def format_row(stamp_ns: int, estimate: DeckEstimate) -> str:
    """One line. What has not been measured at all is `nan`, with a sigma of `inf`."""
    attitude, distance = estimate.attitude, estimate.distance
    rotation, sigma_deg, bow_known = "nan,nan,nan,nan", math.inf, False
    if attitude:
        rotation = "{:.8f},{:.8f},{:.8f},{:.8f}".format(
            *so3.to_quaternion_xyzw(attitude.R_camera_deck).tolist()
        )
        sigma_deg, bow_known = math.degrees(attitude.sigma), attitude.bow_known
    height, sigma_m, motion = math.nan, math.inf, "nan,inf,0"
    if distance:
        height, sigma_m = distance.distance_m, distance.sigma_m
        motion = (
            f"{distance.closing_speed_m_s:.4f},{distance.sigma_speed_m_s:.4f},{distance.blocked:d}"
        )
    along_deck = "nan,nan,inf,nan,nan,0"
    if spot := estimate.spot:
        (x, y, _), (vx, vy, _) = spot.position.tolist(), spot.velocity.tolist()
        along_deck = f"{x:.4f},{y:.4f},{spot.sigma_xy_m:.5f},{vx:.4f},{vy:.4f},{spot.number}"
    world_heave = "nan,nan,inf,inf"
    if own := estimate.world_heave:
        world_heave = (
            f"{own.heave_m:.4f},{own.speed_m_s:.4f},{own.sigma_m:.4f},{own.sigma_speed_m_s:.4f}"
        )
    second, nanosecond = divmod(stamp_ns, 10**9)
    return (
        f"{second}.{nanosecond // 1000:06d},{rotation},{height:.4f},{sigma_deg:.5f},{sigma_m:.5f},"
        f"{estimate.state.value},{motion},{bow_known:d},"
        f"{math.degrees(estimate.roll):.4f},{math.degrees(estimate.pitch):.4f},"
        f"{estimate.heave_m:.4f},{along_deck},"
        f"{math.degrees(estimate.sigma_roll):.4f},{math.degrees(estimate.sigma_pitch):.4f},"
        f"{estimate.sigma_heave_m:.5f},{estimate.heave_speed_m_s:.4f},"
        f"{estimate.protection_deg:.4f},{estimate.protection_m:.4f},{estimate.protection_xy_m:.4f},"
        f"{estimate.clearance_m:.4f},{'+'.join(estimate.excluded) or _NONE},"
        f"{estimate.landing.value},{estimate.spot_speed_m_s:.4f},"
        f"{world_heave},{math.degrees(estimate.inclination):.4f}\n"
    )


def _with_later_columns(columns: dict[str, Array]) -> dict[str, Array]:
    """A file of an earlier release has no spot, and its heave is that below the camera."""
    if "closing_speed_m_s" in columns:
        columns.setdefault("heave_speed_m_s", columns["closing_speed_m_s"])
    for name in HEADER.strip().split(","):
        is_bound = name.startswith(("sigma", "protection"))
        unknown = _ABSENT.get(name, math.inf if is_bound else math.nan)
        columns.setdefault(name, np.broadcast_to(unknown, columns["state"].shape))
    return columns


def read_deck_csv(path: Path) -> DeckTable:
    """A file as the tracker wrote it, by the names in its header."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            names = file.readline().strip().split(",")
            words: dict[int | str, Any] = {
                names.index(name): read
                for name, read in _WORDS.items()
                if name in names or name == "state"
            }
            rows = np.loadtxt(file, delimiter=",", converters=words, ndmin=2, encoding="utf-8")
        return DeckTable(_with_later_columns(dict(zip(names, rows.T, strict=True))))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path} ({error}): give a deck.csv from 'ship-deck track'."
        ) from None
