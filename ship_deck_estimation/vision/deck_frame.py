"""From vanishing points to the deck's frame (Holen et al. 2021, section 4.4).

The paper takes the two largest clusters. Cargo has vertical edges and hatching runs at 45°, so
here every orthogonal frame that the clusters suggest competes, on all the lines.
"""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.vectors import cross, perpendicular
from ship_deck_estimation.vision.lines import Lines
from ship_deck_estimation.vision.rotation_fit import (
    ANY_AXIS,
    EITHER_DECK_AXIS,
    RotationFit,
    align,
    fit_rotation,
)

_MAX_PAIR_COSINE = math.sin(math.radians(15.0))
_SWEEP_BINS = 45
_SWEEP_PEAKS = 2
_SWEEP_CLEARANCE = math.radians(2.0)
# Every guess is tried on the longest lines, and only the best few on all of them.
_SHORTLIST = 6
_SHORTLIST_LINES = 150
_ROUGH_TOLERANCES = tuple(np.radians([4.0, 2.5, 1.5, 1.0]))
_FINE_TOLERANCES = tuple(np.radians([1.5, 1.0, 0.7, 0.5, 0.5]))
# A line supports an axis that it misses by less than this, or by less than its own noise.
_SUPPORT_TOLERANCE = math.radians(0.6)
# A line that also passes this near another vanishing point is ambiguous, and counts less.
_AMBIGUITY = math.radians(8.0)
# A scene's lines are parallel either exactly, or to some tenths of a degree.
_SCATTERS = np.radians([0.0, 0.5])
# The least log-likelihood ratio of "lines follow this direction" against chance.
_MIN_EVIDENCE = 10.0
# A frame with less than this share of the votes needs this many times that evidence.
_MIN_SHARE, _MINORITY_FACTOR = 0.35, 2.0
_MIN_FITTED_LINES = 30
_SHARES = np.array([0.05, 0.3, 0.8])[:, None, None]  # shares of the lines that may follow an axis
# Waves are roughly parallel, so chance is judged among the lines within this angle of a direction.
_CHANCE_BAND = math.radians(12.0)
MAX_SIGMA = math.radians(2.0)
# The deck's normal is within the first angle of the optical axis. Lines within the second angle of
# the deck's horizon are not on it.
_MAX_VIEW_COSINE = math.cos(math.radians(72.0))
_HORIZON_SINE = math.sin(math.radians(5.0))
# The normal lies within this of a rough `up`: 20° for its error, and 10° for the deck's heel.
_LEVEL_COSINE = math.cos(math.radians(30.0))
# Cameras are mostly mounted upright, so that the normal points up the image.
_UPRIGHT_PREFERENCE = 3.0
_NOT_LEVEL = "the lines lie in no level plane"


@dataclass(frozen=True)
class DeckFrame:
    """A fit whose rotation is `R_camera_deck`, up to quarter turns about z, and its lines."""

    fit: RotationFit
    lines: Lines
    candidates: Lines
    """All the lines that were seen, of which `lines` were fitted."""


def fit_deck_frame(directions: Array, lines: Lines, up: Array | None = None) -> DeckFrame | Miss:
    """The best-supported orthogonal frame. With a rough `up` (3,), only a level one will do."""
    if not len(directions):
        return Miss("no parallel lines", lines.ends)
    longest = lines[:_SHORTLIST_LINES]
    guesses = [*_from_pairs(directions), *_from_sweeps(directions, lines)]
    rough = np.array([align(R, longest, _ROUGH_TOLERANCES) for R in guesses])
    if up is not None:
        rough = rough[np.abs(up @ rough).max(axis=1) > _LEVEL_COSINE]
        if not len(rough):
            return Miss(_NOT_LEVEL, lines.ends)
    shortlist = rough[np.argsort(-support(rough, longest), kind="stable")[:_SHORTLIST]]
    frames = np.array([align(R, lines, _FINE_TOLERANCES) for R in shortlist])
    R = _with_normal_last(frames[support(frames, lines).argmax()], lines, up)
    evidence, counts = _evidence(R, lines)
    # Leave out clutter that is aligned by chance: lines too short to add evidence, and lines along
    # the normal, unless that axis has enough evidence or more support than a deck axis.
    upright = evidence[2] >= _MIN_EVIDENCE or _line_votes(R, lines).sum(axis=1).argmin() != 2
    informative = lines[: max(*counts[: 2 + upright], _MIN_FITTED_LINES)]
    fit = fit_rotation(
        R, informative, np.full(len(informative), ANY_AXIS if upright else EITHER_DECK_AXIS)
    )

    evidence = np.sort(_evidence(fit.R, lines)[0])
    # Among many stray lines, some are parallel by chance, and each rope or pipe gives two.
    minority = _line_votes(fit.R, lines).sum() < _MIN_SHARE * lines.votes.sum()
    needed = _MIN_EVIDENCE * (_MINORITY_FACTOR if minority else 1)
    if evidence[2] < needed:
        return Miss("no parallel lines", lines.ends)
    if evidence[1] < needed:
        return Miss("lines in one direction only", lines.ends)
    if fit.covariance.trace() > MAX_SIGMA**2:
        return Miss("the lines are too few or too short to give the tilt", lines.ends)
    if up is not None and fit.R[:, 2] @ up < _LEVEL_COSINE:
        return Miss(_NOT_LEVEL, lines.ends)
    return DeckFrame(fit, informative, lines)


def support(R: Array, lines: Lines) -> Array:
    """How much of the lines follows each frame (..., 3, 3); two directions outweigh one."""
    misses = _misalignments(R, lines)
    votes = _votes(misses, lines)
    runner_up = misses.sum(axis=-2) - misses.min(axis=-2) - misses.max(axis=-2)
    distinct = votes * np.minimum(runner_up / _AMBIGUITY, 1)[..., None, :] ** 2
    _, second, first = np.sort(distinct.sum(axis=-1), axis=-1).T
    return votes.sum(axis=(-2, -1)).T + 2 * np.sqrt(first * second)


def _line_votes(R: Array, lines: Lines) -> Array:
    """(..., 3, N): each line's vote, given to the axis that it follows."""
    return _votes(_misalignments(R, lines), lines)


def _misalignments(R: Array, lines: Lines) -> Array:
    """(..., 3, N): the sine of the angle by which each line misses each axis."""
    return lines.misalignments(so3.inverse(R).reshape(-1, 3)).T.reshape(*R.shape[:-1], -1)


def _votes(misses: Array, lines: Lines) -> Array:
    tolerances = np.hypot(_SUPPORT_TOLERANCE, lines.sigmas)
    nearest = misses == misses.min(axis=-2, keepdims=True)
    return nearest * np.exp(-0.5 * np.minimum(misses / tolerances, 10) ** 2) * lines.votes


def _from_pairs(directions: Array) -> Array:
    """(K, 3, 3): Procrustes on each pair of nearly orthogonal directions (eqs. 53 to 55)."""
    first, second = np.nonzero(np.triu(np.abs(directions @ directions.T) < _MAX_PAIR_COSINE))
    x, y = directions[first], directions[second]
    return so3.nearest_rotation(np.stack([x, y, cross(x, y)], axis=-1))


def _from_sweeps(directions: Array, lines: Lines) -> Array:
    """(K, 3, 3): frames turned about each direction to where the other lines agree most.

    This finds a second direction whose lines are too few to have made a cluster.
    """
    x = directions
    y = perpendicular(x)
    z = cross(x, y)
    bin_width = np.pi / 2 / _SWEEP_BINS
    angles = np.arctan2(lines.normals @ z.T, lines.normals @ y.T)
    bins = np.floor(angles / bin_width).astype(int) % _SWEEP_BINS + _SWEEP_BINS * np.arange(len(x))
    others = (lines.misalignments(x) > _SWEEP_CLEARANCE) * lines.votes[:, None]
    votes = np.bincount(bins.ravel(), others.ravel(), len(x) * _SWEEP_BINS).reshape(-1, _SWEEP_BINS)
    pairs = votes + np.roll(votes, 1, axis=1)
    peaks = pairs * (pairs >= np.maximum(np.roll(pairs, 1, axis=1), np.roll(pairs, -1, axis=1)))
    best = bin_width * np.argsort(-peaks, axis=1, kind="stable")[:, :_SWEEP_PEAKS].T[..., None]
    towards = np.cos(best) * y + np.sin(best) * z
    frames = np.stack([np.broadcast_to(x, towards.shape), towards, cross(x, towards)], axis=-1)
    return frames.reshape(-1, 3, 3)


def _with_normal_last(R: Array, lines: Lines, up: Array | None) -> Array:
    """Relabel the axes: z is nearest `up`, or else normal to the plane that holds most lines."""
    lengths = _line_votes(R, lines)

    def merit(axis: int) -> float:
        normal = -np.copysign(1.0, R[2, axis]) * R[:, axis]
        if -normal[2] < _MAX_VIEW_COSINE:
            return -1.0
        in_plane = lengths @ (lines.middles @ normal < -_HORIZON_SINE)
        prior = normal[2] ** 2 * _UPRIGHT_PREFERENCE ** -normal[1]
        return in_plane[axis - 1] * in_plane[axis - 2] * prior

    axis = max(range(3), key=merit) if up is None else int(np.abs(up @ R).argmax())
    z = np.copysign(1.0, -R[2, axis] if up is None else up @ R[:, axis]) * R[:, axis]
    # Of the four quarter turns, the one whose x points most nearly up the image.
    x = min((sign * R[:, axis - step] for step in (1, 2) for sign in (1, -1)), key=lambda x: x[1])
    return np.column_stack([x, cross(z, x), z])


def _evidence(R: Array, lines: Lines) -> tuple[Array, Indices]:
    """Per axis (3,): the log-likelihood ratio of "some lines follow it" to "none does".

    Clutter is mostly short, so the count runs from the longest line down and stops where it is
    best. Also returns how many lines that takes.
    """
    misses = lines.misalignments(R.T)
    sigmas = np.hypot(2 * lines.sigmas[:, None], _SCATTERS[:, None, None, None])
    odds = (
        2 * _CHANCE_BAND * np.exp(-0.5 * (misses / sigmas) ** 2) / (sigmas * math.sqrt(2 * np.pi))
    )
    informative = (odds >= odds.max(axis=-1, keepdims=True) - 1) & (misses < _CHANCE_BAND)
    ratios = (informative * np.log(1 - _SHARES + _SHARES * odds)).cumsum(axis=-2).max(axis=(0, 1))
    return ratios.max(axis=0), ratios.argmax(axis=0) + 1
