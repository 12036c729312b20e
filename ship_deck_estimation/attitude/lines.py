"""The deck's lines as landmarks. Each has its own direction, about that of its axis.

The motion is thus exact even where the deck is not, and the absolute attitude is as good as the
lines' scatter allows. That scatter is learnt, and has heavy tails: ropes and shadows count little.
"""

import math

import numpy as np

from ship_deck_estimation.attitude.alignment import LEAST_LINES, common_rotation, loosen_map
from ship_deck_estimation.estimates import Features
from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import FREE, Belief
from ship_deck_estimation.estimation.kalman import reweight_priors
from ship_deck_estimation.geometry.arrays import Array, Indices

_FORGOTTEN_S = 1.0
# Towards the horizon, a slope on the deck is no longer linear in the ray.
_MIN_DEPRESSION_SINE = 0.2
_MAX_SLOPE = math.tan(math.radians(5.0))
# Stains and blur displace an edge alike in every image, by this share of its scatter.
_LASTING_SHARE = 0.8
_SCATTERS = np.radians(np.geomspace(0.004, 1.5, 20))
_SCATTER_RATE = 0.4
_STUDENT_DOF = 4.0
# So many lines stray together, as a field of planks does, and count as one.
_NEIGHBOURS = 10.0
# With errors taken so widely, a common rotation of this NIS is no chance.
_ASKEW_NIS = 4.0
# A slope seems to creep as the line travels through the errors of a real lens, by this share of
# the scatter that such errors cause, per rad/s (√s).
_CREEP_PER_RATE = 0.5


def match_lines(belief: Belief, features: Features, R: Array) -> tuple[Indices, Indices]:
    """The slots and the observations of the lines in view. New ones take free slots, best first."""
    starts, ends, lines = features.starts, features.ends, belief.lines
    first, last = starts.points[:, :3] @ R.T, ends.points[:, :3] @ R.T
    steep = np.maximum(first[:, 2], last[:, 2]) < -_MIN_DEPRESSION_SINE
    same = (lines["id"][:, None] == starts.ids) & steep
    lines["seen_t"][same.any(axis=1)] = belief.t
    stale = (lines["seen_t"] < belief.t - _FORGOTTEN_S) & (lines["id"] != FREE)
    drop_lines(belief, np.flatnonzero(stale))

    free, new = np.flatnonzero(lines["id"] == FREE), np.flatnonzero(steep & ~same.any(axis=0))
    if len(free) and len(new):
        run = np.abs(first[new, :2] / first[new, 2:] - last[new, :2] / last[new, 2:])
        levers = np.hypot(starts.sigmas[new] / first[new, 2], ends.sigmas[new] / last[new, 2])
        sigmas, axes = levers / run.max(axis=1), run.argmax(axis=1)
        order: Indices = np.argsort(sigmas)
        order = order[(run.min(axis=1) < _MAX_SLOPE * run.max(axis=1))[order]]
        order = _both_axes(order, axes)[: len(free)]
        slots = free[: len(order)]
        lines["id"][slots], lines["axis"][slots] = starts.ids[new[order]], axes[order]
        lines["seen_t"][slots], lines["bias"][slots] = (
            belief.t,
            (_LASTING_SHARE * sigmas[order]) ** 2,
        )
        # A new line has little say until `reweigh_lines` has seen how it lies.
        variances = lines["bias"][slots] + _NEIGHBOURS * (3 * belief.scatter) ** 2
        lines["precision"][slots] = 1 / variances
        belief.forget(state.LINES + slots, np.sqrt(variances))
        same[slots, new[order]] = True
    slots, seen = np.nonzero(same)
    return slots, seen


def drop_lines(belief: Belief, slots: Indices) -> None:
    """Free these slots."""
    if len(slots):
        belief.lines["id"][slots] = FREE
        belief.forget(state.LINES + slots, 0.0)


def let_lines_creep(belief: Belief, dt: float, flow: float) -> None:
    """Add the slopes' process noise. The lines cross the image at `flow` rad/s."""
    slots = np.flatnonzero(belief.lines["id"] != FREE)
    variance = (_CREEP_PER_RATE * belief.scatter * flow) ** 2 * dt
    belief.widen(state.LINES + slots, variance)
    belief.lines["precision"][slots] /= 1 + belief.lines["precision"][slots] * variance


def reweigh_lines(belief: Belief) -> None:
    """Learn the scatter from the lines' slopes, and give each line the prior that it deserves."""
    slots = np.flatnonzero(belief.lines["id"] != FREE)
    if not len(slots):
        return
    lines, states = belief.lines[slots], state.LINES + slots
    slopes, variances = belief.x[states], belief.P[states, states]
    # What the images and the other lines say of each slope, without its own prior.
    unspent = np.maximum(1 - variances * lines["precision"], 1e-3)
    own_slopes, own_variances = slopes / unspent, variances / unspent

    noises, by_attitude = own_variances + lines["bias"], lines["by_attitude"]
    if len(slots) >= LEAST_LINES:
        rotation, covariance = common_rotation(own_slopes, noises + belief.scatter**2, by_attitude)
        aligned = own_slopes - by_attitude @ rotation
        covariance += _NEIGHBOURS * _scatter(aligned, noises) ** 2 * np.eye(3)
        if rotation @ np.linalg.solve(covariance, rotation) > _ASKEW_NIS:
            loosen_map(belief, rotation, slots)
            own_slopes, lines["precision"] = aligned, 0.0
    belief.scatter *= (_scatter(own_slopes, noises) / belief.scatter) ** _SCATTER_RATE

    spread = lines["bias"] + belief.scatter**2
    weights = _STUDENT_DOF / (_STUDENT_DOF + own_slopes**2 / (spread + own_variances))
    belief.lines["precision"][slots] = precisions = weights / (
        lines["bias"] + _NEIGHBOURS * belief.scatter**2
    )
    belief.correct(reweight_priors(belief.P, states, slopes, precisions - lines["precision"]))


def _scatter(slopes: Array, noises: Array) -> float:
    """The posterior RMS of the scatter, from slopes (N,) that are known to these variances."""
    spreads = noises[:, None] + _SCATTERS**2
    tails = (_STUDENT_DOF + 1) * np.log1p(slopes[:, None] ** 2 / spreads / _STUDENT_DOF)
    costs = (np.log(spreads) + tails).sum(axis=0) / 2
    likelihoods = np.exp(costs.min() - costs)
    return math.sqrt(likelihoods @ _SCATTERS**2 / likelihoods.sum())


def _both_axes(order: Indices, axes: Indices) -> Indices:
    """The same lines, with the best of the two axes in turn."""
    along_y = axes[order] == 1
    rank = np.where(along_y, np.cumsum(along_y), np.cumsum(~along_y))
    return order[np.argsort(rank, kind="stable")]
