"""The lag between two clocks, however far apart, from the speeds that both sensors saw."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from calibration_nodes.hand_eye.first_guess import InitialEstimate, first_guess
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import Trajectory

SAME_CLOCK_S = 1.0
"""An offset below this is a delay on one clock, which is likelier than any other offset."""
_FINEST_STEP_S = 0.02
_MOST_STEPS = 100_000
# Window of the speeds. In a shorter one, noise hides a ship's slow turning.
_SPEED_WINDOW_S = 0.4
# The same for a track of fixes, whose turning shows only in its course.
_COURSE_WINDOW_S = 2.0
# In an overlap below this share of the shorter recording, a correlation means nothing.
_LEAST_OVERLAP = 0.15
_TURNING_PEAKS = 5
_TRAVEL_PEAKS = 2
# Two lags whose residuals are within this ratio fit equally well.
_EQUAL_FIT = 1.15
# Lags this close lie on one peak, and the refinement reaches the same answer from both.
_SAME_PEAK_S = 0.5


@dataclass(frozen=True)
class ClockSearch:
    """The lags that were tried, as the reference's `times` minus the sensor's.

    Attributes:
        lags_s: (n,) every lag with enough overlap.
        correlation: (n,) of the angular speeds at each lag.
        guesses: The closed form at each peak, the chosen one first.
        alternative: Another peak that fits as well, where the motion repeats itself.
    """

    lags_s: Array
    correlation: Array
    guesses: tuple[InitialEstimate, ...]
    alternative: InitialEstimate | None


def search_clocks(reference: Trajectory, sensor: Trajectory, *, gyro: bool = False) -> ClockSearch:
    """Correlate speeds over all lags, then let the fit choose among the peaks.

    Waves repeat, so the highest peak may be false. Equal clocks are always a candidate, and are
    preferred among equal fits.
    """
    slowest_s = max(reference.interval_s, sensor.interval_s)
    longest_s = max(float(np.ptp(_extent(trajectory))) for trajectory in (reference, sensor))
    step_s = max(_FINEST_STEP_S, slowest_s / 4, longest_s / _MOST_STEPS)
    track = not sensor.oriented
    window = max(1, round(max(_COURSE_WINDOW_S if track else _SPEED_WINDOW_S, slowest_s) / step_s))
    ours, theirs = (_speeds(each, step_s, window, by_course=track) for each in (reference, sensor))
    start_s = _extent(reference)[0] - _extent(sensor)[0]
    lags_s = start_s + step_s * np.arange(1 - theirs.shape[1], ours.shape[1])

    correlation, overlap = _correlate(ours[0], theirs[0])
    candidates = _peaks(lags_s, correlation, overlap, _TURNING_PEAKS)
    if not gyro:  # On a straight run only the speed along the track marks the time.
        candidates += _peaks(lags_s, *_correlate(ours[1], theirs[1]), _TRAVEL_PEAKS)
    same_clock_s = float(sensor.epoch_s - reference.epoch_s)
    tried = (
        first_guess(reference, sensor, lag, gyro=gyro, free_lag=lag != same_clock_s)
        for lag in [same_clock_s, *candidates]
    )
    guesses = [guess for guess in tried if guess is not None]
    most_poses = max((guess.poses for guess in guesses), default=0)

    def is_same_clock(guess: InitialEstimate) -> bool:
        return abs(guess.lag_s - same_clock_s) < SAME_CLOCK_S

    def score(guess: InitialEstimate) -> float:
        # A short overlap is easier to fit by chance, so its residual is scaled up.
        residual = guess.residual * (most_poses / max(guess.poses, 1)) ** 0.25
        return float(residual / _EQUAL_FIT if is_same_clock(guess) else residual)

    guesses.sort(key=score)
    alternative = _alternative(guesses) if guesses and not is_same_clock(guesses[0]) else None
    return ClockSearch(lags_s[overlap > 0], correlation[overlap > 0], tuple(guesses), alternative)


def _alternative(guesses: list[InitialEstimate]) -> InitialEstimate | None:
    best, *others = guesses
    for other in others:
        distinct = abs(other.lag_s - best.lag_s) > _SAME_PEAK_S and 2 * other.poses > best.poses
        if distinct and other.residual < _EQUAL_FIT * best.residual:
            return other
    return None


def _extent(trajectory: Trajectory) -> Array:
    """The first and last time that can be interpolated, which ignores a stray stamp."""
    joined = np.flatnonzero(~trajectory.gaps)
    return trajectory.times[[joined[0], joined[-1] + 1] if len(joined) else [0, -1]]


def _speeds(trajectory: Trajectory, step_s: float, window: int, *, by_course: bool) -> Array:
    """(2, n) the angle and the distance covered in `window` steps; NaN in gaps."""
    start_s, end_s = _extent(trajectory)
    times = start_s + step_s * np.arange(max(int((end_s - start_s) / step_s) + 1, window + 1))
    poses = trajectory.poses_at(times)
    increments = np.swapaxes(poses[:-window, :3, :3], 1, 2) @ poses[window:, :3, :3]
    travel = poses[window:, :3, 3] - poses[:-window, :3, 3]
    speeds = np.linalg.norm([so3.log(increments), travel], axis=2)
    if by_course:
        later = travel[np.minimum(np.arange(len(travel)) + window, len(travel) - 1)]
        sines = np.linalg.norm(np.cross(travel, later), axis=1)
        speeds[0] = np.arctan2(sines, np.sum(travel * later, axis=1))
    covered, segments = trajectory.covers(times), trajectory.segments_at(times)
    valid = covered[window:] & covered[:-window] & (segments[window:] == segments[:-window])
    if valid.any():  # One jump of a tracker would otherwise outweigh the whole recording.
        speeds = np.minimum(speeds, 2 * np.quantile(speeds[:, valid], 0.97, axis=1, keepdims=True))
    return np.where(valid, speeds, np.nan)


def _correlate(ours: Array, theirs: Array) -> tuple[Array, Array]:
    """Pearson's correlation at every lag, over the samples that both have, and their number.

    The number is zero where the overlap is too short (Padfield 2012, masked registration).
    """
    lags = len(ours) + len(theirs) - 1
    size = fft.next_fast_len(lags, real=True)

    def spectra(signal: Array) -> Array:
        known = np.isfinite(signal)
        values = np.where(known, signal - (signal[known].mean() if known.any() else 0.0), 0.0)
        return fft.rfft([known, values, values**2], size)

    left, right = spectra(ours), spectra(theirs[::-1])
    products = left[[0, 1, 0, 2, 0, 1]] * right[[0, 0, 1, 0, 2, 1]]
    count, x, y, xx, yy, xy = fft.irfft(products, size)[:, :lags]
    count = np.maximum(np.round(count), 1.0)
    spread = np.maximum(xx - x * x / count, 0.0) * np.maximum(yy - y * y / count, 0.0)
    correlation = (xy - x * y / count) / np.sqrt(spread + 1e-9 * spread.max() + 1e-30)
    enough = count >= max(_LEAST_OVERLAP * count.max(), 4)
    return np.where(enough, np.clip(correlation, -1.0, 1.0), 0.0), np.where(enough, count, 0.0)


def _peaks(lags_s: Array, correlation: Array, overlap: Array, count: int) -> list[float]:
    """The lags of the most significant peaks, each placed between samples by a parabola."""
    before, here, after = correlation[:-2], correlation[1:-1], correlation[2:]
    tops = np.flatnonzero((here > before) & (here >= after) & (here > 0))
    significance = np.arctanh(0.999 * here[tops]) * np.sqrt(overlap[1:-1][tops])
    found: list[float] = []
    for top in tops[np.argsort(-significance)]:
        shift = 0.5 * (before[top] - after[top]) / (before[top] - 2 * here[top] + after[top])
        lag_s = float(lags_s[top + 1] + shift * (lags_s[1] - lags_s[0]))
        if all(abs(lag_s - other) > _SAME_PEAK_S for other in found):
            found.append(lag_s)
        if len(found) == count:
            break
    return found
