"""The gyros' mounts, delays and biases by robust least squares, with their covariance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.arrays import Array, Indices
from ship_deck_estimation.filters.mount_guess import (
    BLOCK_S,
    CRANE,
    DECK,
    Guess,
    MountGuess,
    guess_mounts,
    robust_weights,
    usable_windows,
)
from ship_deck_estimation.filters.mount_model import (
    BIAS,
    PARAMETERS,
    SCALE,
    GyroMount,
    GyroTrack,
    Views,
    Windows,
)
from ship_deck_estimation.geometry import se3

# What is known beforehand. For the turn and the delay this only keeps the steps finite.
_PRIOR_SIGMAS = np.array([1.0, 1.0, 1.0, 0.3, *[math.radians(3.0)] * 3, *[0.005] * 3])
_UNKNOWNS = 2 * PARAMETERS
_ITERATIONS = 12
_SETTLED_SIGMAS = 0.05
# A gyro's noise looks like motion. A direction is unseen where noise may be this share of it.
_MOST_NOISE_SHARE = 0.25


@dataclass(frozen=True)
class GyroFit:
    """One gyro. `mount` is for its rates times `guess.correction`.

    `covariance` (`PARAMETERS`, `PARAMETERS`) allows for all that is unknown of the other gyro.
    """

    mount: GyroMount
    covariance: Array
    guess: MountGuess


@dataclass(frozen=True)
class MountFit:
    """The gyros by their bodies, for the quarter turns of `views`.

    Attributes:
        motion: The median turn in a window, in radians.
        misfit: What the gyros leave of it.
        free_misfit: What they leave when any matrices may stand for the mounts.
        seen_s: How long the deck was followed while the gyros were heard.
    """

    gyros: Mapping[int, GyroFit]
    views: Views
    motion: float
    misfit: float
    free_misfit: float
    seen_s: float

    @property
    def contradicted(self) -> bool:
        """Whether no mounts at all make these gyros agree with the images."""
        noise = math.sqrt(2 * np.median(self.views.variances))
        return self.misfit > min(max(0.5 * self.motion, 5 * noise), 2 * self.free_misfit)


def fit_mounts(
    views: Views, gyros: Mapping[int, GyroTrack], offsets_s: Mapping[int, float]
) -> MountFit | None:
    """Fit from rough time offsets; None if too little is seen. A body with no gyro is still."""
    fit = None
    for _ in range(3):
        guess = guess_mounts(views, gyros, offsets_s)
        windows = usable_windows(views, gyros, offsets_s)
        if guess is None or windows is None:
            break
        problem = _Problem(views, windows, gyros, guess, offsets_s)
        fit = problem.solve()
        # While the deck was out of sight, it may have turned past the nearest quarter turn.
        quarters = problem.better_quarter_turns()
        if not quarters.any():
            break
        views = views.turned(quarters)
    return fit


class _Problem:
    """Gauss-Newton on the windows' misfits, weighted by their own scatter."""

    def __init__(
        self,
        views: Views,
        windows: Windows,
        gyros: Mapping[int, GyroTrack],
        guess: Guess,
        offsets_s: Mapping[int, float],
    ) -> None:
        self._views, self._windows, self._guess = views, windows, guess
        guesses = guess.mounts
        self._gyros = {b: GyroTrack(g.t, g.rates * guesses[b].correction) for b, g in gyros.items()}
        self._mounts = {b: GyroMount(guesses[b].R_body_imu, offsets_s[b]) for b in gyros}
        self._prior = np.diag(np.tile(_PRIOR_SIGMAS, len(gyros)) ** -2.0)
        variances = views.variances[windows.first] + views.variances[windows.last]
        self._trust = 1 / np.maximum(variances / np.median(variances), 1.0)
        self._blocks = (views.t[windows.first] - views.t[0]) / BLOCK_S
        self._seen_s = float(np.diff(views.t)[windows.first].sum())

    def solve(self) -> MountFit:
        for _ in range(_ITERATIONS):
            misfits = self._misfits(self._views)
            whitening = self._whitening(misfits)
            J = (whitening @ self._jacobian(self._gyros, self._mounts)).reshape(
                -1, len(self._prior)
            )
            information = J.T @ J + self._prior
            gradient = J.T @ se3.rotate(whitening, misfits).ravel() + self._prior @ self._strayed()
            step = -np.linalg.solve(information, gradient)
            for body, part in zip(self._gyros, step.reshape(-1, PARAMETERS), strict=True):
                self._mounts[body] = self._mounts[body].moved(part)
            if step @ information @ step < _SETTLED_SIGMAS**2:
                break

        covariance = self._covariance(information, whitening)
        fits = {}
        for index, (body, mount) in enumerate(self._mounts.items()):
            own = slice(index * PARAMETERS, (index + 1) * PARAMETERS)
            fits[body] = GyroFit(mount, covariance[own, own], self._guess.mounts[body])
        sizes = np.linalg.norm([self._windows.sums(self._views.turns), misfits], axis=2)
        motion, misfit = np.median(sizes, axis=1).tolist()
        return MountFit(fits, self._views, motion, misfit, self._guess.misfit, self._seen_s)

    def better_quarter_turns(self) -> Indices:
        """(N,) for each run, the turn that fits the deck's gyro far better than its own; else 0."""
        views = self._views
        if DECK not in self._gyros or not views.runs.any():
            return np.zeros_like(views.runs)
        runs, count = views.runs[self._windows.first], views.runs[-1] + 1
        sizes = [np.linalg.norm(self._misfits(views.turned(k)), axis=1) for k in range(4)]
        costs = np.array([np.bincount(runs, size, count) for size in sizes])
        return np.where(costs.min(axis=0) < 0.5 * costs[0], costs.argmin(axis=0), 0)[views.runs]

    def _misfits(self, views: Views) -> Array:
        turns = np.zeros((2, len(views.t) - 1, 3))
        for body, gyro in self._gyros.items():
            turns[body] = self._mounts[body].turns(gyro, views.t)
        return self._windows.sums(views.misfits(turns[CRANE], turns[DECK]))

    def _jacobian(self, gyros: Mapping[int, GyroTrack], mounts: Mapping[int, GyroMount]) -> Array:
        views = self._views
        parts = [views.effects[b] @ mounts[b].jacobian(gyros[b], views.t) for b in gyros]
        return self._windows.sums(np.concatenate(parts, axis=2))

    def _strayed(self) -> Array:
        """How far each parameter is from its prior's mean."""
        strayed = np.zeros((len(self._mounts), PARAMETERS))
        for row, mount in zip(strayed, self._mounts.values(), strict=True):
            row[BIAS], row[SCALE] = mount.bias, mount.scale_error
        return strayed.ravel()

    def _whitening(self, misfits: Array) -> Array:
        """(M, 3, 3) that make the windows count for as much as they are independent."""
        # As a delay moves, windows slip past the ends of the gyro's samples.
        t = self._views.t
        holes = [~self._gyros[b].covers(t - m.time_offset_s) for b, m in self._mounts.items()]
        trust = self._trust * (self._windows.sums(np.any(holes, axis=0)) == 0)
        roots = np.sqrt(trust * robust_weights(misfits * np.sqrt(self._trust)[:, None]))
        weighted = misfits * roots[:, None]
        scatter = weighted.T @ weighted / len(weighted) + 1e-16 * np.eye(3)
        to_unit = np.linalg.inv(np.linalg.cholesky(scatter))
        terms = 3 * self._seen_s / BLOCK_S
        overlap = (
            _long_run_variance(to_unit @ weighted.T, self._blocks) * terms / (terms - _UNKNOWNS)
        )
        if len(self._gyros) == 1:
            # The other body's motion is in the misfits, and waves never average out.
            overlap *= self._seen_s / BLOCK_S
        return roots[:, None, None] * to_unit / math.sqrt(overlap + 1e-9)

    def _covariance(self, information: Array, whitening: Array) -> Array:
        """The inverse, without the information that still gyros would seem to give as well."""
        rng = np.random.default_rng(0)
        still = {body: gyro.noise_alone(rng) for body, gyro in self._gyros.items()}
        unbiased = {b: GyroMount(m.R_body_imu, m.time_offset_s) for b, m in self._mounts.items()}
        J = (whitening @ self._jacobian(still, unbiased)).reshape(-1, len(still), PARAMETERS)
        J[..., BIAS] = 0.0
        root = np.linalg.cholesky(information)
        spurious = np.linalg.solve(root, J.reshape(len(J), -1).T)
        shares, axes = np.linalg.eigh(spurious @ spurious.T)
        seen = axes[:, shares < _MOST_NOISE_SHARE]
        keep = root @ seen @ seen.T @ np.linalg.inv(root)
        return np.linalg.inv(keep @ (information - self._prior) @ keep.T + self._prior)


def _long_run_variance(series: Array, blocks: Array) -> float:
    """What white noise would scatter as much over a block as the series (3, M) does.

    Windows overlap and errors linger, so this exceeds the plain variance. `blocks` (M,) is time in
    blocks. Their weights are triangles, whose soft ends let the images' noise cancel as in the fit.
    """
    index, after = blocks.astype(int), blocks % 1
    indices, weights = np.r_[index, index + 1], np.r_[1 - after, after]
    sums = [np.bincount(indices, weights * np.tile(values, 2)) for values in series]
    return float(np.square(sums).sum() / (len(series) * (weights**2).sum()))
