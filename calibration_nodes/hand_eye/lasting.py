"""The covariance from errors that last for a whole trip, and so do not average out.

Odometry's course and scale drift slowly. The mean of that error over one trip biases the mount, and
is about as large as the drift itself. This is the random-effects model: the variance between
stretches does not average out (DerSimonian and Laird 1986).
"""

import numpy as np

from calibration_nodes.hand_eye.problem import WORLD, WORLD_SIGMA_RAD
from calibration_nodes.hand_eye.refinement import Fit
from calibration_nodes.hand_eye.uncertainty import SCALE
from ship_deck_estimation.geometry.arrays import Array


def lasting_covariance(fit: Fit) -> Array:
    """(k, k) from a constant error in course and scale, as large as their scatter over time."""
    problem, statistics = fit.comparison.problem, fit.statistics
    if problem.rotation_only or not statistics.stretches:
        return np.zeros_like(statistics.information)
    lasting = np.zeros_like(problem.given)
    lasting[WORLD] = lasting[SCALE] = True
    lasting &= problem.given
    stretches = slice(0, statistics.stretches)
    information = np.einsum("bii->bi", statistics.block_information[stretches])[:, lasting] + 1e-12
    errors = statistics.block_gradients[stretches, lasting] / information
    errors -= np.average(errors, axis=0, weights=information)
    wander = np.average(errors**2, axis=0, weights=information) - _share_of_noise(fit) ** 2
    sigmas = np.sqrt(np.clip(wander, 0.0, WORLD_SIGMA_RAD**2))
    if problem.on_grid and lasting[WORLD].all():  # A bare heading cannot show the grid's north.
        sigmas[-1] = WORLD_SIGMA_RAD
    effect = statistics.response(~problem.given & ~fit.held, lasting) * sigmas
    effect[problem.given] = 0.0
    return effect @ effect.T


def _share_of_noise(fit: Fit) -> float:
    """The error in a stretch's course or scale that the noise of its two ends would explain."""
    comparison = fit.comparison
    pairs = comparison.pairs
    stretch = pairs.span_near(float(np.ptp(pairs.times)) / fit.statistics.stretches)
    travel_m = np.linalg.norm(comparison.measured[stretch, :3, 3], axis=1).mean()
    noise_m = np.median(np.linalg.norm(comparison.residuals[pairs.spans[0], 3:], axis=1))
    return float(noise_m / (travel_m + 1e-9))
