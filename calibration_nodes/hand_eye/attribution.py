"""Which of two trajectories has a rotated world or a scale error, and how large that is."""

from dataclasses import dataclass, replace

import numpy as np

from calibration_nodes.hand_eye.problem import GRID_SCALE_ERROR, WORLD, WORLD_SIGMA_RAD
from calibration_nodes.hand_eye.refinement import Fit
from calibration_nodes.hand_eye.uncertainty import LIKELY_SIGMAS, SCALE, TRANSLATION
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import NavigationFaults

WORLD_NOTICED_RAD = WORLD_SIGMA_RAD / 4
"""A possible rotation between worlds gets a warning above this angle."""


@dataclass(frozen=True)
class Scales:
    """What is known about the two trajectories' units.

    Attributes:
        wrong: The fit needed a scale far from 1 that was not asked for.
        of_reference: The factor that the reference's positions were given before the fit.
        metric_reference: Another sensor has confirmed the reference's scale.
    """

    wrong: bool = False
    of_reference: float = 1.0
    metric_reference: bool = False


def world_faults(fit: Fit, covariance: Array) -> tuple[dict[str, NavigationFaults], list[str]]:
    """A rotated world if the data show one, or a warning if they could not rule one out."""
    problem = fit.comparison.problem
    if problem.position_only or (problem.given[WORLD].all() and not problem.on_grid):
        return {}, []
    name = (problem.sensor if problem.sensor_world else problem.reference).name
    rotation, sigmas = so3.log(fit.estimate.world), np.sqrt(np.diag(covariance)[WORLD])
    warnings = []
    if problem.given[WORLD].all() or sigmas.max() > WORLD_NOTICED_RAD:
        warnings.append(
            f"The heading of '{name}' may be off the grid of its positions, and only roll and "
            "pitch tell that from the mount's yaw: record those, or give latitude and longitude."
        )
    far = np.isinf(problem.prior_sigmas[WORLD]).any()
    if not (far or np.any(np.abs(rotation) > LIKELY_SIGMAS * sigmas)):
        return {}, warnings
    return {name: NavigationFaults(np.degrees(rotation), np.degrees(sigmas))}, warnings


def attribute_scale(
    fit: Fit, scales: Scales, pose: Array, covariance: Array, found: dict[str, NavigationFaults]
) -> tuple[Array, Array]:
    """The pose in metres and its covariance, with the scale error entered in `found`.

    GNSS gives true metres, apart from a map grid's own scale. Without them the data cannot
    show which is wrong: the reference is assumed to be, and the lever arm's sigma covers both.
    """
    problem, scale = fit.comparison.problem, fit.estimate.scale
    ours, theirs = problem.trajectories(fit.estimate)
    beyond_grid = abs(np.log(scale)) > GRID_SCALE_ERROR
    true_reference, true_sensor = (
        each.geodetic or (each.georeferenced and beyond_grid) for each in (ours, theirs)
    )
    true_reference |= scales.metric_reference
    true_sensor |= problem.position_only
    name, factor = (theirs.name, scale) if true_reference else (ours.name, 1 / scale)
    sigma = float(np.sqrt(covariance[SCALE, SCALE]))
    change = np.diag(np.arange(len(covariance)) != SCALE).astype(float)
    if not true_reference:
        pose = se3.from_parts(pose[:3, :3], factor * pose[:3, 3])
        change[TRANSLATION] *= factor
        change[TRANSLATION, SCALE] = -pose[:3, 3]
        factor *= scales.of_reference
    covariance = change @ covariance @ change.T
    if not (true_reference or true_sensor):
        covariance[TRANSLATION, TRANSLATION] += np.outer(*[np.log(scale) * pose[:3, 3]] * 2)
    if not fit.held[SCALE]:
        faults = found.get(name, NavigationFaults())
        found[name] = replace(faults, scale=factor, sigma_scale=sigma * factor)
    return pose, covariance
