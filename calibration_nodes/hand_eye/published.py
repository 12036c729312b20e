"""Runs one of the published solvers on the motions and the clock of a joint fit."""

from warnings import catch_warnings, simplefilter

import numpy as np

from calibration_nodes.hand_eye import solvers
from calibration_nodes.hand_eye.options import Options
from calibration_nodes.hand_eye.pairs import LONG_SPAN_S
from calibration_nodes.hand_eye.refinement import Fit
from calibration_nodes.hand_eye.uncertainty import ROTATION, SCALE, TRANSLATION
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array


def published_solution(fit: Fit, options: Options) -> tuple[Array, float]:
    """The pose and scale by a published solver, at the fit's clock and held where the fit is."""
    comparison, estimate = fit.comparison, fit.estimate
    if comparison.problem.missing:
        raise InputError(f"The method {options.method} needs whole poses: use joint.")
    span = comparison.pairs.span_near(LONG_SPAN_S)
    a, b = comparison.measured[span], comparison.pairs.motions(comparison.sensor_poses)[span]
    if comparison.problem.rotation_only:
        b[:, :3, 3] = 0.0
    with catch_warnings():  # The fit tells what is undetermined.
        simplefilter("ignore", solvers.UndeterminedWarning)
        solution = solvers.park_martin(a, b)
        if options.method == "kronecker":
            with_scale = not (comparison.problem.given[SCALE] or fit.held[SCALE])
            solution = solvers.kronecker(a, b, with_scale=with_scale)
        elif options.method == "gauss-newton":
            solution = solvers.gauss_newton(a, b, start=solution.pose)
    rotation = (estimate if fit.held[ROTATION].any() else solution).pose[:3, :3]
    unseen = fit.held[TRANSLATION] | np.isin(list("xyz"), solution.undetermined)
    translation = np.where(unseen, estimate.pose[:3, 3], solution.pose[:3, 3])
    return se3.from_parts(rotation, translation), estimate.scale * max(solution.scale, 1e-6)
