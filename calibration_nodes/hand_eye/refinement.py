"""Mount, clock and scale together, by robust Gauss-Newton on SE(3)."""

from dataclasses import dataclass, replace

import numpy as np

from calibration_nodes.hand_eye.clocks import SAME_CLOCK_S
from calibration_nodes.hand_eye.noise import Noise, learn_noise
from calibration_nodes.hand_eye.pairs import FEWEST_STILLS, MotionPairs, choose_pairs
from calibration_nodes.hand_eye.problem import (
    ATTITUDE_LAGS,
    BIAS,
    BIAS_SIGMA,
    CLOCK_DRIFT,
    WORLD,
    Estimate,
    Problem,
)
from calibration_nodes.hand_eye.residuals import Comparison
from calibration_nodes.hand_eye.uncertainty import (
    LIMITS,
    ROTATION,
    SCALE,
    TIME_OFFSET,
    TRANSLATION,
    FitStatistics,
    inverse_root,
    limits_beside_prior,
    weak_prior,
)
from ship_deck_estimation.estimation.least_squares import NormalEquations, gauss_newton
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Mask

STRETCHES = 16
"""Blocks of time: enough to estimate a variance within a third, yet each longer than a wave."""
_MOST_ITERATIONS = 20
_MOST_ROUNDS = 4
_ROUGH_POSES = 400
# Steps in units of the formal sigma, which is itself well below the reported one.
_ROUGH_STEP, _CONVERGED_STEP = 2.0, 0.3
# Information (1/rad²) that keeps a level frame's z on the mean vertical.
_PINNED = 1e14


@dataclass(frozen=True)
class Fit:
    """The comparison at the solution, its statistics, the (k,) gradient and held parameters."""

    comparison: Comparison
    statistics: FitStatistics
    gradient: Array
    held: Mask
    noise: Noise

    @property
    def estimate(self) -> Estimate:
        """The solution."""
        return self.comparison.estimate

    def if_freed(self, parameters: Mask) -> tuple[Array, Array]:
        """The (k,) step and (k, k) covariance, to first order, with given parameters set free."""
        free = (~self.comparison.problem.given | parameters) & ~self.held
        root = inverse_root(self.statistics.information, free)
        shift = -root @ (root.T @ self.gradient)
        # The jackknife needs each block's gradient at the freed solution.
        gradients = self.statistics.block_gradients + self.statistics.block_information @ shift
        return shift, replace(self.statistics, block_gradients=gradients).covariance(free)

    def costs(self, comparison: Comparison) -> Array:
        """The weighted squares of residuals on the same motions, for each stretch of time."""
        squares = np.sum(self.noise.whiten(comparison.residuals[:, :, None]) ** 2, axis=(1, 2))
        middles = (comparison.pairs.first + comparison.pairs.second) / 2
        return np.histogram(middles, STRETCHES, weights=squares)[0]


def refine(problem: Problem, start: Estimate) -> Fit | None:
    """Solve roughly, then in turn hold unobservable parameters and solve, until none are left.

    The motions are chosen twice, because the lag decides which instants fall in gaps. None means
    that too few are left.
    """
    pairs = choose_pairs(*problem.trajectories(start), start.lag_s, most_poses=_ROUGH_POSES)
    if pairs is None:
        return None
    start = _Descent(problem, pairs, start).rough_solution()
    pairs = choose_pairs(*problem.trajectories(start), start.lag_s) or pairs
    return _settle(_Descent(problem, pairs, start))


def refine_further(fit: Fit, problem: Problem, start: Estimate | None = None) -> Fit:
    """Solve a changed problem on the same motions, from the fit's solution or from `start`."""
    descent = _Descent(problem, fit.comparison.pairs, start or fit.estimate)
    descent.restart(descent.rough_solution())
    return _settle(descent)


def _settle(descent: "_Descent") -> Fit:
    problem = descent.problem
    statistics = descent.statistics(stretches=0)
    further = descent.undetermined(statistics)
    held = np.zeros_like(further)
    poses = len(descent.pairs.times)  # The jackknife needs a pose to spare.
    stretches = min(STRETCHES, poses) if poses > FEWEST_STILLS else 0
    for _ in range(_MOST_ROUNDS):
        held |= further
        if held.any():
            descent.restart(_hold(problem, descent.comparison.estimate, statistics, held))
        descent.run(held, _CONVERGED_STEP)
        statistics = descent.statistics(stretches)
        limits = limits_beside_prior(descent.comparison.estimate.pose[:3, 3], problem.prior_m)
        further = descent.undetermined(statistics, limits, held)
        if not further.any():
            break
    gradient = descent.normal_equations(descent.comparison).gradient
    return Fit(descent.comparison, statistics, gradient, held | further, descent.noise)


class _Descent:
    """Gauss-Newton on one choice of motions, learning the noise anew after each step."""

    def __init__(self, problem: Problem, pairs: MotionPairs, start: Estimate) -> None:
        self.problem, self.pairs = problem, pairs
        self.restart(start)
        self.noise: Noise = learn_noise(self.comparison)
        self.sensor_is_quieter = _sensor_is_quieter(self.comparison)
        self.prior = np.diag(problem.prior_sigmas**-2.0)
        if problem.missing:
            axis = problem.missing.yaw_axis(start.pose)
            self.prior[ROTATION, ROTATION] = _PINNED * (np.eye(3) - np.outer(axis, axis))

    def restart(self, estimate: Estimate) -> None:
        self.comparison = Comparison(self.problem, self.pairs, estimate)
        self.velocities = self.comparison.velocities()

    def rough_solution(self) -> Estimate:
        self.run(self.undetermined(self.statistics(stretches=0)), _ROUGH_STEP)
        return self.comparison.estimate

    def run(self, held: Mask, tolerance: float) -> None:
        damping = weak_prior(len(held))
        gauss_newton(
            self.comparison,
            lambda comparison: self.normal_equations(comparison).with_prior(damping),
            self._move,
            iterations=_MOST_ITERATIONS,
            tolerance=tolerance,
            free=~self.problem.given & ~held,
        )

    def _move(self, comparison: Comparison, step: Array) -> Comparison:
        estimate = comparison.estimate.moved(_bounded(step))
        self.comparison = Comparison(self.problem, self.pairs, estimate)
        self.noise = learn_noise(self.comparison, self.noise)
        return self.comparison

    def normal_equations(self, comparison: Comparison) -> NormalEquations:
        """From the quieter sensor's motions, since noise in a Jacobian biases the fit."""
        motions = comparison.implied if self.sensor_is_quieter else comparison.measured
        jacobian = self.noise.whiten(comparison.jacobian(motions, self.velocities.mean(axis=0)))
        estimate, nuisances = comparison.estimate, np.zeros(len(self.prior))
        nuisances[SCALE], nuisances[BIAS] = np.log(estimate.scale), estimate.bias
        nuisances[CLOCK_DRIFT], nuisances[WORLD] = estimate.clock_drift_s, so3.log(estimate.world)
        nuisances[ATTITUDE_LAGS] = estimate.attitude_lags_s
        return NormalEquations.of(jacobian, self._residuals()).with_prior(self.prior, nuisances)

    def statistics(self, stretches: int) -> FitStatistics:
        """The Jacobian is formed from each sensor's motions: their mean is signal, the rest noise.

        The jackknife leaves out each stretch of time, and each span, since an error that follows
        the motion shows as a disagreement between short spans and long ones.
        """
        views = zip(self.comparison.views, self.velocities, strict=True)
        ours, theirs = (self.noise.whiten(self.comparison.jacobian(*view)) for view in views)
        jacobian, residuals = 0.5 * (ours + theirs), self._residuals() * self.noise.loss_correction
        jacobian_noise = ours - jacobian
        stretch = np.arange(len(self.pairs.times)) * stretches // len(self.pairs.times)
        first, second = stretch[self.pairs.first], stretch[self.pairs.second]
        blocks: list[Mask | slice] = [(first == n) | (second == n) for n in range(stretches)]
        if stretches and len(self.pairs.spans) > 2:
            blocks += self.pairs.spans
        count = len(self.prior)
        parts = [NormalEquations.of(jacobian[block], residuals[block]) for block in blocks]
        return FitStatistics(
            information=NormalEquations.of(jacobian, residuals).information + self.prior,
            noise_information=NormalEquations.of(jacobian_noise, residuals).information,
            block_information=np.reshape([part.information for part in parts], (-1, count, count)),
            block_gradients=np.reshape([part.gradient for part in parts], (-1, count)),
            stretches=0 if self.pairs.stills else stretches,
        )

    def undetermined(
        self, statistics: FitStatistics, limits: Array = LIMITS, held: Mask | bool = False
    ) -> Mask:
        """(k,) what else to hold. Nuisances have tight limits, so they go before a mount angle."""
        world = np.minimum(0.6 * self.problem.prior_sigmas[WORLD], 0.8 * LIMITS[ROTATION])
        lag_s = LIMITS[TIME_OFFSET]
        limits = np.r_[limits, np.full(3, 1.25 * BIAS_SIGMA), lag_s, world, lag_s, lag_s]
        return statistics.undetermined(self.problem.given | held, limits)

    def _residuals(self) -> Array:
        return self.noise.whiten(self.comparison.residuals[:, :, None])


def _sensor_is_quieter(comparison: Comparison) -> bool:
    """Whether the sensor's rotations are clearly less rough from one pose to the next."""
    shortest = comparison.pairs.spans[0]
    ours, theirs = (
        np.median(np.sum(np.diff(motions[shortest, :3, :3], axis=0) ** 2, axis=(1, 2)))
        for motions in (comparison.measured, comparison.implied)
    )
    return bool(theirs < 0.5 * ours)


def _bounded(step: Array) -> Array:
    """The step, shortened to where the linearisation holds: 0.5 rad, s or log scale."""
    return step / max(1.0, 2 * np.abs(step[ROTATION.start :]).max())


def _hold(problem: Problem, estimate: Estimate, statistics: FitStatistics, held: Mask) -> Estimate:
    """The estimate with its held parameters reset: offsets to the prior, others to neutral."""
    rotation = estimate.pose[:3, :3]
    if problem.missing and held[ROTATION].any():
        rotation = _least_spin(rotation, problem.missing.yaw_axis(estimate.pose))
    elif np.count_nonzero(held[ROTATION]) > 1:
        rotation = np.eye(3)
    elif held[ROTATION].any():
        response = statistics.response(~problem.given & ~held, held)
        rotation = _least_spin(rotation, response[ROTATION, np.count_nonzero(held[TRANSLATION])])
    translation = np.where(held[TRANSLATION], problem.prior_m, estimate.pose[:3, 3])
    same_clock_s = problem.sensor.epoch_s - problem.reference.epoch_s
    if held[TIME_OFFSET] and abs(estimate.lag_s - same_clock_s) < SAME_CLOCK_S:
        estimate = replace(estimate, lag_s=float(same_clock_s))
    scale = 1.0 if held[SCALE] else estimate.scale
    if not problem.rotation_only:
        estimate = replace(estimate, bias=estimate.bias * ~held[BIAS])
    if held[WORLD].any() and np.isfinite(problem.prior_sigmas[WORLD]).all():
        estimate = replace(estimate, world=so3.exp(so3.log(estimate.world) * ~held[WORLD]))
    estimate = replace(estimate, clock_drift_s=estimate.clock_drift_s * (not held[CLOCK_DRIFT]))
    estimate = replace(estimate, attitude_lags_s=estimate.attitude_lags_s * ~held[ATTITUDE_LAGS])
    return replace(estimate, pose=se3.from_parts(rotation, translation), scale=scale)


def _least_spin(rotation: Array, direction: Array) -> Array:
    """Of all rotations that differ from this one by a spin about `direction`, the smallest."""
    axis = direction / np.linalg.norm(direction)
    quaternion = so3.to_quaternion_xyzw(rotation)
    return so3.exp(-2 * np.arctan2(axis @ quaternion[:3], quaternion[3]) * axis) @ rotation
