"""A sea trial: the tracker's roll, pitch and heave against the log of the ship's own MRU.

The two share no clock, no mount and no place. Those are fitted, and what is left is judged.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares
from scipy.signal import correlate, savgol_filter

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.evaluation.scoring import rms
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.io.tables.deck_csv import DeckTable

SETTLING_S = 30.0
"""Roll and pitch settle as the installation is learnt. This much of them is left out."""
CHANNELS = ("roll", "pitch", "heave", "heave_speed")

_STEP_S, _LEAST_OVERLAP_S, _LONGEST_LOG_S, _LONGEST_GAP_S = 0.1, 20.0, 3 * 86400.0, 2.2
# An MRU gives heave in whole centimetres. Its rate is the slope of a cubic over so many steps.
_RATE_WINDOW = 11
# Logs that differ by more than both of these do not show the same motion.
_MISMATCH, _MISMATCH_SHARE = math.radians(0.3), 0.15
# An offset this far from the best one must fit this many times worse, in mean square.
_OTHER_WAVE_S, _UNIQUE_RATIO = 2.0, 2.0
# Clock drift is fitted only for longer trials, where 100 ppm exceed the offset's own error.
_MIN_DRIFT_SPAN_S = 300.0


@dataclass(frozen=True)
class Limits:
    """The largest RMS differences that pass: by default, CAP 437's for a helideck monitor."""

    angle_deg: float = 0.1
    heave_speed_m_s: float = 0.1


@dataclass
class MruComparison:
    """It has passed if there are no `failures`.

    Attributes:
        t: (N,) seconds after the tracker's first row.
        ours, theirs: (N, 4) of `CHANNELS`, in degrees and metres; the MRU's as moved to the spot.
        time_offset_s: The tracker's time = the log's + this, in the middle of the comparison.
        misalignment_deg: (3,) roll, pitch and yaw of the MRU in the tracker's deck frame.
        lever_arms_m: By the spot's number, the MRU's place from it: to the bow and to port.
    """

    t: Array
    ours: Array
    theirs: Array
    time_offset_s: float
    clock_drift_ppm: float
    misalignment_deg: Array
    reversed_signs: list[str]
    lever_arms_m: dict[int, Array] = field(default_factory=dict)
    matched: bool = True
    failures: list[str] = field(default_factory=list)

    def differences(self, channel: str) -> tuple[float, float, float]:
        """The RMS, the worst, and the seconds that were compared; NaN if there are none."""
        errors = (self.ours - self.theirs)[:, CHANNELS.index(channel)]
        errors = np.abs(errors[np.isfinite(errors)])
        if not len(errors):
            return math.nan, math.nan, 0.0
        return rms(errors), float(errors.max()), len(errors) * _STEP_S


class _Signal:
    """Columns (N, C) at increasing times (N,), read at any time; NaN in their gaps."""

    def __init__(self, t: Array, values: Array, longest_gap_s: float) -> None:
        known = np.isfinite(values).all(axis=1)
        self._t, self._longest_gap_s, self._width = t[known], longest_gap_s, values.shape[1]
        self.spline = CubicSpline(self._t, values[known]) if known.sum() > 1 else None

    def __call__(self, t: Array) -> Array:
        if self.spline is None:
            return np.full((len(t), self._width), np.nan)
        gaps = np.diff(self._t, prepend=-np.inf, append=np.inf)[np.searchsorted(self._t, t)]
        return np.where(gaps[:, None] <= self._longest_gap_s, self.spline(t), np.nan)


def compare(
    deck: DeckTable, log_t: Array, log: Array, limits: Limits | None = None
) -> MruComparison:
    """`log_t` (N,) and `log` (N, 3) are as `read_motion` gives them."""
    t, ours, spots = _settled_rows(deck)
    up, since_s = _up(np.radians(ours[:, :2])), log_t - log_t[0]
    if since_s[-1] > _LONGEST_LOG_S:
        raise InputError("The MRU's log spans more than three days: cut out the trial's day.")
    their_up = _Signal(since_s, _up(log[:, :2]), _LONGEST_GAP_S)
    lag, is_unique = _coarse_lag(up, their_up(np.arange(0, since_s[-1], _STEP_S)))
    offset_s, drift, log_times = _fit_clock(t, up, their_up, t[0] - lag * _STEP_S)

    Q = _orthogonal_fit(up, their_up(log_times))
    signs = max(
        (np.array([x, x * np.sign(np.linalg.det(Q)), 1.0]) for x in (1, -1)),
        key=lambda each: float(each @ Q.diagonal()),
    )
    aligned = their_up(log_times) @ Q.T
    theirs = np.full_like(ours, np.nan)
    theirs[:, :2] = np.degrees([np.arctan2(*aligned.T[1:]), -np.arcsin(aligned[:, 0])]).T
    result = MruComparison(
        t,
        ours,
        theirs,
        float(deck["t"][0] - log_t[0] + offset_s),
        1e6 * drift,
        np.degrees(so3.to_roll_pitch_yaw(Q * signs)),
        [name for name, sign in (("roll", signs[1]), ("pitch", signs[0])) if sign < 0],
    )
    heave = _Signal(since_s, log[:, 2:], _LONGEST_GAP_S)(log_times)[:, 0]
    _move_heave_to_spots(result, heave, aligned, spots)
    _judge(result, is_unique, limits or Limits())
    return result


def _settled_rows(deck: DeckTable) -> tuple[Array, Array, Array]:
    """At even times (N,): the `CHANNELS` (N, 4), and the spot's number (N,)."""
    since_s = deck.elapsed_s
    if not (np.diff(since_s) > 0).all() or since_s[-1] > _LONGEST_LOG_S:
        raise InputError("The times of deck.csv jump: track one unbroken recording.")
    first_s = since_s[np.isfinite(deck["roll_deg"])].min(initial=since_s[-1]) + SETTLING_S
    t = np.arange(first_s, since_s[-1] - _STEP_S / 2, _STEP_S)
    names = "roll_deg", "pitch_deg", "world_heave_m", "world_heave_speed_m_s"
    columns = [np.where(deck.usable, deck[name], np.nan) for name in names]
    ours = np.column_stack([np.interp(t, since_s, each) for each in columns])
    if np.isfinite(ours[:, 0]).sum() * _STEP_S < _LEAST_OVERLAP_S:
        raise InputError(
            f"deck.csv has under {_LEAST_OVERLAP_S:g} s of roll and pitch after the first "
            f"{SETTLING_S:g} s of them: track for two minutes or more, with an IMU."
        )
    return t, ours, deck["spot"][np.searchsorted(since_s, t)]


def _up(angles: Array) -> Array:
    """(N, 3): the vertical in a body's axes, from its roll and pitch (N, 2)."""
    return so3.from_roll_pitch_yaw(np.column_stack([angles, np.zeros(len(angles))]))[:, 2]


def _coarse_lag(ours: Array, theirs: Array) -> tuple[int, bool]:
    """The log's row at our first row, for any heading and signs; and whether it is unique.

    A tilt is a complex number here, so that a heading is a phase, and a sign a conjugate.
    """
    a, b = (up[:, 0] + 1j * up[:, 1] for up in (ours, theirs))
    in_a, in_b = np.isfinite(a) * 1.0, np.isfinite(b) * 1.0
    a, b = np.nan_to_num(a), np.nan_to_num(b)
    least = max(_LEAST_OVERLAP_S / _STEP_S, min(in_a.sum(), in_b.sum()) / 2)
    counts = correlate(in_b, in_a) if len(b) else np.zeros(0)
    lags = np.flatnonzero(counts > least - 0.5)
    if not len(lags):
        raise InputError(
            f"The MRU's log has under {_LEAST_OVERLAP_S:g} s of roll and pitch to compare: "
            f"log for longer, with rows under {_LONGEST_GAP_S:g} s apart."
        )

    def mean(of_a: Array, of_b: Array) -> Array:
        return correlate(of_b, of_a.conj(), method="fft")[lags] / counts[lags]

    mean_a, mean_b = mean(a, in_b), mean(in_a, b)
    power = mean(abs(a) ** 2, in_b) + mean(in_a, abs(b) ** 2) - abs(mean_a) ** 2 - abs(mean_b) ** 2
    shared = abs(mean(a.conj(), b) - mean_a.conj() * mean_b), abs(mean(a, b) - mean_a * mean_b)
    costs = 1 - 2 * np.maximum(*shared) / np.maximum(power, 1e-12)
    best = lags[costs.argmin()]
    others = costs[abs(lags - best) * _STEP_S > _OTHER_WAVE_S]
    return int(best) - len(a) + 1, bool((others > _UNIQUE_RATIO * costs.min() + 1e-6).all())


def _fit_clock(
    t: Array, up: Array, their_up: _Signal, offset_s: float
) -> tuple[float, float, Array]:
    """The offset and its drift, and the log's times (N,) at ours."""
    rows = np.isfinite(up + their_up(t - offset_s)).all(axis=1)
    span_s = np.ptp(t[rows])
    along = (t - t[rows].mean()) / span_s * (span_s > _MIN_DRIFT_SPAN_S)

    def residuals(shifts_s: Array) -> Array:
        assert their_up.spline
        theirs = their_up.spline((t - offset_s - shifts_s[0] - shifts_s[1] * along)[rows])
        return np.degrees(theirs @ _orthogonal_fit(up[rows], theirs).T - up[rows]).ravel()

    shift_s, drift_s = least_squares(residuals, np.zeros(2), method="lm").x
    return offset_s + shift_s, drift_s / span_s, t - offset_s - shift_s - drift_s * along


def _orthogonal_fit(ours: Array, theirs: Array) -> Array:
    """(3, 3): the rotation, or the reflection, that takes their vectors (N, 3) to ours."""
    rows = np.isfinite(ours + theirs).all(axis=1)
    return orthogonal_procrustes(ours[rows], theirs[rows])[0]


def _move_heave_to_spots(result: MruComparison, heave: Array, up: Array, spots: Array) -> None:
    """A place at `lever` from the spot heaves by `up @ lever` more. The rates show that lever."""
    values = np.column_stack([heave, up[:, :2]])
    rates = savgol_filter(values, _RATE_WINDOW, 3, 1, _STEP_S, axis=0, mode="constant", cval=np.nan)
    known = np.isfinite(result.ours[:, 3] + rates.sum(axis=1))
    rows_by_spot = {int(number): known & (spots == number) for number in np.unique(spots[known])}
    rows_by_spot = {
        n: rows for n, rows in rows_by_spot.items() if rows.sum() * _STEP_S >= _LEAST_OVERLAP_S
    }

    def weights(sign: float, rows: Mask) -> Array:
        extra = sign * rates[rows, 0] - result.ours[rows, 3]
        return np.r_[sign, -np.linalg.lstsq(rates[rows, 1:], extra, rcond=None)[0]]

    def cost(sign: float) -> float:
        errors = (rates[r] @ weights(sign, r) - result.ours[r, 3] for r in rows_by_spot.values())
        return sum(each @ each for each in errors)

    sign = min((1.0, -1.0), key=cost)
    result.reversed_signs += ["heave"] * (sign < 0)
    for number, rows in rows_by_spot.items():
        to_spot = weights(sign, rows)
        moved = values[rows] @ to_spot
        result.theirs[rows, 2] = moved + np.mean(result.ours[rows, 2] - moved)
        result.theirs[rows, 3] = rates[rows] @ to_spot
        result.lever_arms_m[number] = -to_spot[1:]


def _judge(result: MruComparison, is_unique: bool, limits: Limits) -> None:
    roll, pitch, speed = (result.differences(each)[0] for each in ("roll", "pitch", "heave_speed"))
    residual, motion = math.hypot(roll, pitch), math.hypot(*np.nanstd(result.ours[:, :2], axis=0))
    if residual > max(math.degrees(_MISMATCH), _MISMATCH_SHARE * motion):
        result.failures.append(
            "The logs do not match: at the best clock offset, roll and pitch differ by "
            f"{residual:.2f}° RMS, of {motion:.2f}° of motion. Check that the log is of this ship "
            "and this time, and the warnings of 'ship-deck track'."
        )
    elif not is_unique:
        result.failures.append(
            "The logs match at several clock offsets, as the ship moved too little or too "
            "regularly: record for longer, in a seaway."
        )
    result.matched = not result.failures
    if not result.matched:
        return
    for name, error, limit, unit in (
        ("Roll", roll, limits.angle_deg, "°"),
        ("Pitch", pitch, limits.angle_deg, "°"),
        ("The heave rate", speed, limits.heave_speed_m_s, " m/s"),
    ):
        if error > limit:
            result.failures.append(
                f"{name} differs by {error:.3f}{unit} RMS, over {limit:g}{unit}."
            )
    if math.isnan(speed) and limits.heave_speed_m_s < math.inf:
        result.failures.append(
            f"The logs share under {_LEAST_OVERLAP_S:g} s of heave at one spot: track with the "
            "crane's IMU and log $PSXN,23 or TSS1, or give --max-heave-rate inf."
        )
