"""Which of the patches' heights is the deck: the lowest that many share, over some breadth."""

import numpy as np

from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.position.patches import HEIGHT_SHARE, live_patches, patch_coordinates
from ship_deck_estimation.position.surface import RestsOn

# All as shares of the camera's height. A patch counts once parallax gives its height this well.
_RESOLVED = 0.015
# A deck is this flat, and two levels this far apart are not the same deck.
_FLATNESS, _OTHER_LEVEL = 0.0005, 0.02
# A rail, or a strake on the hull's side, is narrower than this (RMS).
_BREADTH = 0.04
_MANY = 6
_SIGMAS = 3.0
# A patch is held to the level anew when its height has become this many times sharper.
_SHARPER = 2.5
# The map's drift, once the camera has travelled as far as it is high. Over the deck it is
# less, and goes with the speed times the parallax (s^1.5).
_DRIFT, _SLIP = 0.005, 0.1


def survey_level(belief: Belief) -> bool:
    """Hold the patches that lie on the deck to its level. Returns whether the level has moved."""
    slots = live_patches(belief)
    many = max(min(_MANY, len(slots) // 2), 3)
    if len(slots) < many:
        return False
    heights, J = patch_coordinates(belief, slots, 2)
    covariance = J @ belief.P @ J.T
    sigmas = _relative_sigmas(covariance)
    resolved = sigmas < _RESOLVED * belief.height
    J[:, state.LEVEL] = -1.0
    steps = heights - belief.x[state.LEVEL]
    margins = _SIGMAS * np.sqrt(((J @ belief.P) * J).sum(axis=1)) + _OTHER_LEVEL * belief.height
    members = _lowest_plane(belief, slots, heights, sigmas, resolved & (steps < -margins), many)
    if moved := members is not None:
        level = np.average(heights[members], weights=sigmas[members] ** -2)
        belief.drift += (level - belief.x[state.LEVEL]) ** 2  # One of the two levels is false.
        belief.forget(slice(state.LEVEL, state.LEVEL + 1), HEIGHT_SHARE * belief.height, level)
        belief.patches["tie"] = np.inf
    else:
        members = _lowest_plane(
            belief, slots, heights, sigmas, resolved & (np.abs(steps) < margins), many
        )
    if members is None:  # Only cargo is in view.
        return False

    ties = np.maximum(sigmas, _FLATNESS * belief.height)
    tied = members & (_SHARPER * ties < belief.patches["tie"][slots])
    if tied.any():
        belief.observe(
            belief.gauge().blind(J[tied]), belief.x[state.LEVEL] - heights[tied], ties[tied] ** 2
        )
        belief.patches["tie"][slots[tied]] = ties[tied]
    return moved


def hold_to_level(belief: Belief, slots: Indices) -> None:
    """These patches are known to lie on the deck."""
    heights, J = patch_coordinates(belief, slots, 2)
    J[:, state.LEVEL] = -1.0
    belief.patches["tie"][slots] = tie = _FLATNESS * belief.height
    belief.observe(J, belief.x[state.LEVEL] - heights, np.full(len(slots), tie**2))


def let_level_drift(belief: Belief, dt: float, speed: float) -> None:
    """The map drifts as any odometry does, by more than its noise explains."""
    if not len(belief.lines):
        return
    if belief.surface.rests_on is RestsOn.DECK or _holding(belief) >= _MANY:
        belief.widen(slice(state.LEVEL, state.SPOT), (_SLIP * speed**2 / belief.height) ** 2 * dt)
    else:
        variance = _DRIFT**2 * belief.height * speed * dt
        belief.widen(slice(state.LEVEL, state.CORE), variance)
        belief.drift += variance


def level_is_seen(belief: Belief) -> bool:
    """Whether patches in view hold the level."""
    return _holding(belief) > 0


def _holding(belief: Belief) -> int:
    return int(np.isfinite(belief.patches["tie"][live_patches(belief)]).sum())


def _relative_sigmas(covariance: Array) -> Array:
    """(N,): each height's sigma, less what all share through the scale and the camera's place."""
    variances = covariance.diagonal()
    apart = variances[:, None] + variances - 2 * covariance
    sharpest = np.argsort(np.sort(apart, axis=1)[:, 2])[: max(len(apart) // 3, 3)]
    centred = variances - 2 * covariance[:, sharpest].mean(axis=1)
    return np.sqrt(np.maximum(centred + covariance[np.ix_(sharpest, sharpest)].mean(), 1e-12))


def _lowest_plane(
    belief: Belief, slots: Indices, heights: Array, sigmas: Array, resolved: Mask, many: int
) -> Mask | None:
    widths = _SIGMAS * np.hypot(sigmas, 2 * _FLATNESS * belief.height)
    near = (np.abs(heights - heights[:, None]) < widths) & resolved
    if np.count_nonzero(resolved) < many:
        return None
    places = np.column_stack([patch_coordinates(belief, slots, axis)[0] for axis in range(2)])
    for seed in np.argsort(heights):
        if not resolved[seed] or near[seed].sum() < many:
            continue
        members = near[seed]
        for _ in range(3):  # From the plane's lower fringe to its middle.
            level = np.average(heights[members], weights=widths[members] ** -2)
            members = (np.abs(heights - level) < widths) & resolved
            if members.sum() < many:
                break
        else:
            spread = np.linalg.eigvalsh(np.cov(places[members].T))[0]
            if spread > (_BREADTH * belief.height) ** 2:
                return members
    return None
