"""The tracker's errors against a truth. Nothing in the estimator imports this."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS, nearest_quarter_turn
from ship_deck_estimation.io.tables.columns import Columns
from ship_deck_estimation.io.tables.deck_csv import DeckTable
from ship_deck_estimation.io.tables.text_tables import read_table

SETTLING_S = 5.0
"""Figures leave out the start of a run."""

_COLUMNS = ("t", "qx", "qy", "qz", "qw", "range")
_MAX_TRUTH_GAP_S = 0.25
# The offsets that are tried for the truth's clock, and the number of rows that test them.
_OFFSETS_S, _CLOCK_ROWS = np.linspace(-3, 3, 601), 400


@dataclass(frozen=True)
class Truth:
    """Increasing stamps (N,), `R_camera_deck` (N, 3, 3) and the distance (N,).

    A measured truth has sigmas of its own, which a score adds to the tracker's.
    """

    t: Array
    R_camera_deck: Array
    distance_m: Array
    sigma_deg: float = 0.0
    sigma_m: float = 0.0
    xy_m: Array | None = None
    """(N, 2): the camera's place along the deck, from any origin."""


@dataclass(frozen=True)
class Errors:
    """One quantity's errors and claimed sigmas (N,), at the rows that are scored."""

    error: Array
    sigma: Array
    protection: Array | None = None
    """The protection levels, where the rows had them."""

    @property
    def rms(self) -> float:
        """The RMS error."""
        return rms(self.error)

    @property
    def worst(self) -> float:
        """The largest error."""
        return float(np.abs(self.error).max())

    @property
    def rms_sigma(self) -> float:
        """The RMS error that the sigmas claim."""
        return rms(self.sigma)

    @property
    def beyond_three_sigma(self) -> float:
        """The share of the rows whose error exceeds 3 sigma."""
        return float(np.mean(np.abs(self.error) > 3 * self.sigma))

    @property
    def known(self) -> "Errors":
        """Without the rows whose error is NaN."""
        return self[np.isfinite(self.error)]

    def __getitem__(self, rows: Mask) -> "Errors":
        protection = None if self.protection is None else self.protection[rows]
        return Errors(self.error[rows], self.sigma[rows], protection)


@dataclass(frozen=True)
class RunScore:
    """The errors of the usable rows, at `t` (N,) seconds after the first row."""

    t: Array
    attitude_deg: Errors
    distance_m: Errors
    quarter_turns: int
    """Quarter turns that were applied to the rows in which the bow was not known."""
    xy_m: Errors | None = None
    """Along the deck, with one offset removed for each spot; NaN in rows without a spot."""

    @property
    def has_distance(self) -> bool:
        """Without a lidar, its errors are NaN."""
        return bool(np.isfinite(self.distance_m.error).any())


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def read_truth(path: Path) -> Truth:
    """A table with the columns `t,qx,qy,qz,qw,distance_m`, and perhaps `x_m,y_m`, in any order."""
    try:
        columns = Columns(read_table(path, len(_COLUMNS)))
        columns.need(*_COLUMNS)
    except InputError as error:
        raise InputError(f"{error} For an MRU's log, use 'ship-deck compare'.") from None
    t, values = columns.stamps(), columns.values(*_COLUMNS[1:])
    known = np.isfinite(t + values.sum(axis=1)) & values[:, :4].any(axis=1)
    t, first = np.unique(t[known], return_index=True)
    if len(t) < 2:
        raise InputError(f"{path} has fewer than two whole rows: give the truth of the whole run.")
    values = values[known][first]
    xy_m = columns.values("x", "y", sparse=True)[known][first] if columns.has("x", "y") else None
    return Truth(t, so3.from_quaternion_xyzw(values[:, :4]), values[:, 4], xy_m=xy_m)


def score(table: DeckTable, truth: Truth) -> RunScore | None:
    """None where no usable row has a truth."""
    start = table["t"][0]
    t, truth_t = table["t"] - start, truth.t - start
    before = np.clip(np.searchsorted(truth_t, t, side="right") - 1, 0, len(truth_t) - 2)
    gaps = np.diff(truth_t)[before]
    share = (t - truth_t[before]) / gaps
    settled = t >= (SETTLING_S if t.max() > SETTLING_S + 1 else 0.0)
    rows = table.usable & settled & (share >= 0) & (share <= 1) & (gaps <= _MAX_TRUTH_GAP_S)
    if not rows.any():
        return None

    first, second = truth.R_camera_deck[before[rows]], truth.R_camera_deck[before[rows] + 1]
    R = so3.exp(share[rows, None] * so3.log(second @ so3.inverse(first))) @ first
    residual = so3.inverse(R) @ table.rotations(rows)
    known = table["bow_known"][rows] == 1
    turns = int(nearest_quarter_turn(residual[~known].sum(axis=0).T))
    residual[~known] = residual[~known] @ QUARTER_TURNS[turns]
    distance = table["distance_m"][rows] - np.interp(t[rows], truth_t, truth.distance_m)
    angle = np.degrees(so3.angle(residual))
    return RunScore(
        t[rows],
        _errors(angle, table, rows, "deg", truth.sigma_deg),
        _errors(distance, table, rows, "m", truth.sigma_m),
        turns,
        _along_deck(table, truth, rows, np.where(known, 0, turns)),
    )


def clock_problems(table: DeckTable, truth: Truth) -> list[str]:
    """A line if the attitudes agree far better with the truth's stamps shifted."""
    rows = table.usable & (table["t"] > truth.t[0]) & (table["t"] < truth.t[-1])
    rows &= np.cumsum(rows) % (rows.sum() // _CLOCK_ROWS + 1) == 0
    if rows.sum() < _CLOCK_ROWS / 4:
        return []
    ours, theirs = (so3.log(R @ R[0].T) for R in (table.rotations(rows), truth.R_camera_deck))
    truth_t, t = truth.t - truth.t[0], table["t"][rows] - truth.t[0] - _OFFSETS_S[:, None]
    costs = sum(
        np.var(np.interp(t, truth_t, their) - our, axis=1)
        for our, their in zip(ours.T, theirs.T, strict=True)
    )
    best, now = np.argmin(costs), np.abs(_OFFSETS_S).argmin()
    line = f"The truth fits far better with {_OFFSETS_S[best]:+.2f} s added: check its clock."
    return [line] if np.take(costs, best) < np.take(costs, now) / 4 else []


def _errors(error: Array, table: DeckTable, rows: Mask, name: str, truth_sigma: float) -> Errors:
    """With the sigmas and bounds of the columns `sigma_NAME` and `protection_NAME`."""
    protection = table.columns.get(f"protection_{name}")
    sigma = np.hypot(table[f"sigma_{name}"][rows], truth_sigma)
    return Errors(error, sigma, None if protection is None else protection[rows])


def _along_deck(table: DeckTable, truth: Truth, rows: Mask, turns: Indices) -> Errors | None:
    """`turns` (M,) bring the chosen rows' axes to the truth's."""
    if truth.xy_m is None:
        return None
    xy = np.column_stack([table["x_m"][rows], table["y_m"][rows]])
    xy = np.einsum("ni,nij->nj", xy, QUARTER_TURNS[turns][:, :2, :2])
    t, truth_t = table["t"][rows] - truth.t[0], truth.t - truth.t[0]
    errors = xy - np.column_stack([np.interp(t, truth_t, axis) for axis in truth.xy_m.T])
    spots = np.where(np.isfinite(errors).all(axis=1), table["spot"][rows], 0)
    for spot in np.unique(spots[spots > 0]):
        errors[spots == spot] -= np.median(errors[spots == spot], axis=0)
    found = _errors(np.linalg.norm(errors, axis=1), table, rows, "xy_m", 0.0)
    return found if spots.any() else None
