"""The gyros' mounts, delays and biases by robust least squares, with their covariance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibration_nodes.mounts.gyro_track import GyroTrack
from calibration_nodes.mounts.mount_guess import (
    BLOCK_S,
    CRANE,
    DECK,
    MountGuess,
    guess_mounts,
    robust_weights,
)
from calibration_nodes.mounts.mount_model import (
    BIAS,
    FINEST_ANGLE,
    MEMORY_S,
    PARAMETERS,
    SCALE,
    GyroMount,
    Innovations,
    Views,
)
from ship_deck_estimation.estimation.least_squares import (
    NormalEquations,
    covariance_root,
    gauss_newton,
)
from ship_deck_estimation.estimation.observability import noise_shares
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, Indices

# Prior sigmas. For the rotation and the delay they only keep the steps finite.
_PRIOR_SIGMAS = np.array([1.0, 1.0, 1.0, 0.3, *[math.radians(3.0)] * 3, *[0.005] * 3])
_ITERATIONS = 12
_SETTLED_SIGMAS = 0.05
# A gyro's noise looks like motion. Above this share of noise, a direction is unobservable.
_MOST_NOISE_SHARE = 0.5
# Time constants to try. With a shorter one, image errors that follow the motion bias the fit.
_MEMORIES_S = (0.35, 0.7, 1.4, 2.8)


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
        motion: The median rotation in about half a second, in radians.
        residual: The median part of it that the gyros do not explain.
        free_residual: The same with general matrices in place of the mounts' rotations.
        seen_s: How long the deck was followed while the gyros had samples.
    """

    gyros: Mapping[int, GyroFit]
    views: Views
    motion: float
    residual: float
    free_residual: float
    seen_s: float

    @property
    def contradicted(self) -> bool:
        """Whether no mounts at all make these gyros agree with the images."""
        noise = math.sqrt(2 * np.median(self.views.variances))
        return self.residual > min(max(0.5 * self.motion, 5 * noise), 2 * self.free_residual)


def fit_mounts(
    views: Views, gyros: Mapping[int, GyroTrack], offsets_s: Mapping[int, float]
) -> MountFit:
    """Fit from rough time offsets. A body with no gyro is still."""
    for _ in range(3):
        problem = _Problem(views, gyros, offsets_s)
        fit = problem.solve()
        # While the deck was out of sight, it may have turned past the nearest quarter turn.
        quarters = problem.better_quarter_turns()
        if not quarters.any():
            break
        views = views.turned(quarters)
    return fit


class _Problem:
    """Gauss-Newton on the innovations, with the noise levels that make them likeliest."""

    def __init__(
        self, views: Views, gyros: Mapping[int, GyroTrack], offsets_s: Mapping[int, float]
    ) -> None:
        self._views, self._guess = views, guess_mounts(views, gyros, offsets_s)
        guesses = self._guess.mounts
        self._gyros = {b: GyroTrack(g.t, g.rates * guesses[b].correction) for b, g in gyros.items()}
        self._mounts: Mapping[int, GyroMount] = {
            body: GyroMount(guesses[body].R_body_imu, offsets_s[body]) for body in gyros
        }
        self._prior = np.diag(np.tile(_PRIOR_SIGMAS, len(gyros)) ** -2.0)

    def solve(self) -> MountFit:
        """Fit with the usual filter, and then with the one that suits the residuals."""
        self._descend(MEMORY_S)
        residuals = self._residuals(self._views)
        memory_s = min(_MEMORIES_S, key=lambda each: _cost(self._innovations(each), residuals))
        covariance = self._covariance(self._descend(memory_s), memory_s)
        fits = {}
        for index, (body, mount) in enumerate(self._mounts.items()):
            own = slice(index * PARAMETERS, (index + 1) * PARAMETERS)
            fits[body] = GyroFit(mount, covariance[own, own], self._guess.mounts[body])
        filtered = self._innovations(MEMORY_S)
        increments = map(filtered.of, (self._views.increments, self._residuals(self._views)))
        motion, residual = (float(np.median(np.linalg.norm(each, axis=1))) for each in increments)
        return MountFit(fits, self._views, motion, residual, self._guess.residual, filtered.seen_s)

    def better_quarter_turns(self) -> Indices:
        """(N,) for each run, a quarter turn that fits the deck's gyro far better; else 0."""
        views = self._views
        if DECK not in self._gyros or not views.runs.any():
            return np.zeros_like(views.runs)
        filtered = self._innovations(MEMORY_S)
        residuals = [filtered.of(self._residuals(views.turned(k))) for k in range(4)]
        runs, count = views.runs[filtered.steps], views.runs[-1] + 1
        costs = np.array([np.bincount(runs, np.linalg.norm(m, axis=1), count) for m in residuals])
        return np.where(costs.min(axis=0) < 0.5 * costs[0], costs.argmin(axis=0), 0)[views.runs]

    def _descend(self, memory_s: float) -> Array:
        """Move the mounts to the minimum, and return the information there."""

        def linearise(mounts: Mapping[int, GyroMount]) -> NormalEquations:
            filtered, residuals, whitening = self._weighed(memory_s)
            J = whitening @ filtered.of(self._jacobian(self._gyros, mounts))
            equations = NormalEquations.of(J, se3.rotate(whitening, residuals))
            return equations.with_prior(self._prior, self._from_priors())

        def move(mounts: Mapping[int, GyroMount], step: Array) -> Mapping[int, GyroMount]:
            parts = zip(mounts, step.reshape(-1, PARAMETERS), strict=True)
            self._mounts = {body: mounts[body].moved(part) for body, part in parts}
            return self._mounts

        minimum = gauss_newton(
            self._mounts, linearise, move, iterations=_ITERATIONS, tolerance=_SETTLED_SIGMAS
        )
        return minimum.equations.information

    def _weighed(self, memory_s: float) -> tuple[Innovations, Array, Array]:
        """The filter, the (M, 3) residuals that it gives, and their (M, 3, 3) whitening."""
        filtered = self._innovations(memory_s)
        residuals = filtered.of(self._residuals(self._views))
        return filtered, residuals, self._whitening(filtered, residuals)

    def _innovations(self, memory_s: float) -> Innovations:
        offsets_s = {body: mount.time_offset_s for body, mount in self._mounts.items()}
        return Innovations(self._views, self._gyros, offsets_s, memory_s)

    def _residuals(self, views: Views) -> Array:
        increments = np.zeros((2, len(views.t) - 1, 3))
        for body, gyro in self._gyros.items():
            increments[body] = self._mounts[body].increments(gyro, views.t)
        return views.residuals(increments[CRANE], increments[DECK])

    def _jacobian(self, gyros: Mapping[int, GyroTrack], mounts: Mapping[int, GyroMount]) -> Array:
        views = self._views
        parts = [views.effects[b] @ mounts[b].jacobian(gyros[b], views.t) for b in gyros]
        return np.concatenate(parts, axis=2)

    def _noise_jacobian(self) -> Array:
        """The Jacobian that the gyros' noise alone would give."""
        rng = np.random.default_rng(0)
        still = {body: gyro.noise_alone(rng) for body, gyro in self._gyros.items()}
        unbiased = {b: GyroMount(m.R_body_imu, m.time_offset_s) for b, m in self._mounts.items()}
        J = self._jacobian(still, unbiased)
        J.reshape(-1, PARAMETERS)[:, BIAS] = 0.0
        return J

    def _from_priors(self) -> Array:
        """How far each parameter is from its prior's mean."""
        offsets = np.zeros((len(self._mounts), PARAMETERS))
        for row, mount in zip(offsets, self._mounts.values(), strict=True):
            row[BIAS], row[SCALE] = mount.bias, mount.scale_error
        return offsets.ravel()

    def _whitening(self, filtered: Innovations, residuals: Array) -> Array:
        """(M, 3, 3) that give the residuals unit scatter, or less if they are autocorrelated."""
        roots = np.sqrt(robust_weights(residuals / filtered.sigmas[:, None])) / filtered.sigmas
        weighted = residuals * roots[:, None]
        scatter = weighted.T @ weighted / len(weighted) + FINEST_ANGLE**2 * np.eye(3)
        to_unit = np.linalg.inv(np.linalg.cholesky(scatter))
        blocks = (self._views.t[filtered.steps] - self._views.t[0]) / BLOCK_S
        terms = 3 * filtered.seen_s / BLOCK_S
        freedom = terms - 2 * PARAMETERS
        inflation = _long_run_variance(to_unit @ weighted.T, blocks) * terms / freedom
        if len(self._gyros) == 1:
            # The residuals hold the other body's motion, which is correlated with this one's.
            inflation *= filtered.seen_s / BLOCK_S
        return roots[:, None, None] * to_unit / math.sqrt(max(inflation, 1.0))

    def _covariance(self, information: Array, memory_s: float) -> Array:
        """The inverse of the information, without the share that comes from the gyros' noise."""
        filtered, _, whitening = self._weighed(memory_s)
        noise = (whitening @ filtered.of(self._noise_jacobian())).reshape(-1, len(information))
        shares, directions = noise_shares(covariance_root(information), noise.T @ noise)
        real = np.where(shares < _MOST_NOISE_SHARE, 1 - shares, 0.0)
        keep = information @ (directions * real) @ directions.T
        return np.linalg.inv(keep @ (information - self._prior) @ keep.T + self._prior)


def _cost(filtered: Innovations, residuals: Array) -> float:
    """The negative log-likelihood, with a median for the noise's size."""
    sizes = np.linalg.norm(filtered.of(residuals), axis=1) / filtered.sigmas
    return math.log(np.median(sizes) + 1e-20) + float(np.log(filtered.sigmas).mean())


def _long_run_variance(series: Array, blocks: Array) -> float:
    """The variance of white noise whose block sums would scatter as those of the series (3, M).

    `blocks` (M,) is time in blocks. Their windows are triangles, which leak little fast noise.
    """
    index, after = blocks.astype(int), blocks % 1
    indices, weights = np.r_[index, index + 1], np.r_[1 - after, after]
    sums = [np.bincount(indices, weights * np.tile(values, 2)) for values in series]
    return float(np.square(sums).sum() / (len(series) * (weights**2).sum()))
