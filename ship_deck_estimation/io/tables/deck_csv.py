"""`deck.csv`, the tracker's result. docs/formats.md describes the columns."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import DeckEstimate, State
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Mask

HEADER = (
    "t,qx,qy,qz,qw,distance_m,sigma_deg,sigma_m,state,"
    "closing_speed_m_s,sigma_speed_m_s,blocked,bow_known,roll_deg,pitch_deg,heave_m,"
    "x_m,y_m,sigma_xy_m,speed_x_m_s,speed_y_m_s,spot,"
    "sigma_roll_deg,sigma_pitch_deg,sigma_heave_m,heave_speed_m_s\n"
)


STATES = tuple(State)


@dataclass(frozen=True)
class DeckTable:
    """A `deck.csv`: each column (N,) by name, with `state` as an index into `STATES`."""

    columns: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    @property
    def usable(self) -> Mask:
        """(N,): the rows that are tracking or coasting."""
        return np.isin(self["state"], [STATES.index(state) for state in STATES if state.usable])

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
    second, nanosecond = divmod(stamp_ns, 10**9)
    return (
        f"{second}.{nanosecond // 1000:06d},{rotation},{height:.4f},{sigma_deg:.5f},{sigma_m:.5f},"
        f"{estimate.state.value},{motion},{bow_known:d},"
        f"{math.degrees(estimate.roll):.4f},{math.degrees(estimate.pitch):.4f},"
        f"{estimate.heave_m:.4f},{along_deck},"
        f"{math.degrees(estimate.sigma_roll):.4f},{math.degrees(estimate.sigma_pitch):.4f},"
        f"{estimate.sigma_heave_m:.5f},{estimate.heave_speed_m_s:.4f}\n"
    )


def _with_later_columns(columns: dict[str, Array]) -> dict[str, Array]:
    """A file of an earlier release has no spot, and its heave is that below the camera."""
    if "closing_speed_m_s" in columns:
        columns.setdefault("heave_speed_m_s", columns["closing_speed_m_s"])
    for name in HEADER.strip().split(","):
        unknown = math.inf if name.startswith("sigma") else 0.0 if name == "spot" else math.nan
        columns.setdefault(name, np.broadcast_to(unknown, columns["state"].shape))
    return columns


def read_deck_csv(path: Path) -> DeckTable:
    """A file as the tracker wrote it, by the names in its header."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            names = file.readline().strip().split(",")
            state: dict[int | str, Any] = {
                names.index("state"): lambda cell: STATES.index(State(cell))
            }
            rows = np.loadtxt(file, delimiter=",", converters=state, ndmin=2, encoding="utf-8")
        return DeckTable(_with_later_columns(dict(zip(names, rows.T, strict=True))))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path} ({error}): give a deck.csv from 'ship-deck track'."
        ) from None
