"""The navigation's faults: a rotated world, a scale error, a drifting clock and late attitudes.

Each is a hypothesis. A score test on the plain fit says whether the data show it, and only then
does it become a parameter, since a needless one would cost precision.
"""

from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.problem import ATTITUDE_LAGS, CLOCK_DRIFT, WORLD, without_faults
from calibration_nodes.hand_eye.refinement import Fit, refine_further
from calibration_nodes.hand_eye.uncertainty import (
    LIKELY_SIGMAS,
    SCALE,
    SIGNIFICANT_SIGMAS,
    TIME_OFFSET,
)
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.geometry.trajectory import Trajectory
from ship_deck_estimation.io.files.calibration_file import Calibration, NavigationFaults

# Each fault's parameters, and the least size that matters: in scale, seconds and radians.
_FAULTS = (
    (slice(SCALE, SCALE + 1), 2e-4),
    (slice(CLOCK_DRIFT, CLOCK_DRIFT + 1), 5e-4),
    (WORLD, 2e-4),
)
_LEAST_LAG_S = 2e-3
_ROUNDS = 3
_HALF_TURN_DEG = 170.0  # A rotation between worlds beyond this counts as 180°.
# In metres and radians: the noise of a first pose.
_AT_ORIGIN = 0.05


def with_faults(fit: Fit) -> Fit:
    """The fit with each significant fault. Tests are repeated, as a large fault hides others."""
    for _ in range(_ROUNDS):
        problem = fit.comparison.problem
        shown = _significant(fit)
        if not shown.any():
            break
        fit = refine_further(fit, replace(problem, given=problem.given & ~shown))
    return fit


def suspected(fit: Fit) -> Mask:
    """(k,) the faults that this pair could have, and that are not yet estimated."""
    problem = fit.comparison.problem
    possible = np.zeros_like(problem.given)
    possible[CLOCK_DRIFT] = not (problem.given[TIME_OFFSET] or fit.held[TIME_OFFSET])
    possible[SCALE] = not problem.rotation_only
    possible[WORLD] = not (problem.rotation_only or problem.missing or problem.stills)
    possible[ATTITUDE_LAGS] = possible[CLOCK_DRIFT] and possible[WORLD].all()
    return possible & problem.given


def _significant(fit: Fit) -> Mask:
    """(k,) the significant faults. A lag is tested first, because it can look like the others."""
    candidates, lags = suspected(fit), ATTITUDE_LAGS
    shown = np.zeros_like(candidates)
    if candidates[lags].all():
        shift, covariance = fit.if_freed(candidates)
        shown[lags] = _late_one(fit, shift[lags], covariance[lags, lags])
        if shown.any():
            return shown
    candidates[lags] = False
    shift, covariance = fit.if_freed(candidates)
    sigmas = np.sqrt(np.diag(covariance))
    for group, least in _FAULTS:
        shown[group] = np.any(
            np.abs(shift[group]) > np.maximum(SIGNIFICANT_SIGMAS * sigmas[group], least)
        )
    return shown & candidates


def _late_one(fit: Fit, lags_s: Array, covariance: Array) -> Mask:
    """(2,) which trajectory's attitudes lag, if any, from the estimates of both lags.

    Their difference shows as an offset that grows with the speed. Only the lever arm's motion tells
    which trajectory is late. If that is unclear it is the reference, unless only the reference is
    odometry.
    """
    sigma_s = np.sqrt(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1])
    if abs(lags_s[0] - lags_s[1]) < max(SIGNIFICANT_SIGMAS * sigma_s, _LEAST_LAG_S):
        return np.zeros(2, bool)
    scores = np.abs(lags_s) / np.sqrt(np.diag(covariance))
    if scores.max() > LIKELY_SIGMAS:
        return scores == scores.max()
    ours, theirs = map(_is_odometry, fit.comparison.problem.trajectories(fit.estimate))
    return np.arange(2) == int(ours and not theirs)


def attribute_world(fit: Fit) -> tuple[Fit, Fit | None]:
    """The fit with the right trajectory's world rotated, and the other choice if it fits too.

    The two choices differ only in how the lever arm rolls. If that is unclear it is the reference,
    unless only the reference starts at its own origin: that is odometry, which has only one world.
    """
    problem, world = fit.comparison.problem, fit.estimate.world
    if problem.given[WORLD].all() or problem.missing:
        return fit, None
    ours, theirs = problem.trajectories(fit.estimate)
    compared_already = np.isinf(problem.prior_sigmas[WORLD]).any()  # By the first guess.
    if compared_already or ours.georeferenced or theirs.georeferenced or not so3.angle(world):
        return fit, None
    swapped = replace(problem, sensor_world=True)
    other = refine_further(fit, swapped, replace(fit.estimate, world=np.eye(3)))
    gains = fit.costs(fit.comparison) - fit.costs(other.comparison)
    score = gains.mean() / (gains.std(ddof=1) / np.sqrt(len(gains)) + 1e-12)
    if abs(score) > LIKELY_SIGMAS:
        return other if score > 0 else fit, None
    return (other, fit) if _is_odometry(ours) and not _is_odometry(theirs) else (fit, other)


def _is_odometry(trajectory: Trajectory) -> bool:
    return bool(np.abs(trajectory.poses[0] - np.eye(4)).max() < _AT_ORIGIN)


def corrected(trajectory: Trajectory, faults: NavigationFaults | None) -> Trajectory:
    """The trajectory with its positions in metres, and in the world and time of its attitudes."""
    if faults is None:
        return trajectory
    world = so3.exp(np.radians(faults.world_rotation_deg))
    repaired = without_faults(trajectory, world, faults.attitude_lag_s).scaled(faults.scale)
    return replace(repaired, times=repaired.times + min(faults.attitude_lag_s, 0.0))


def findings(calibration: Calibration) -> list[str]:
    """A sentence for each fault that was found, and allowed for."""
    sentences = []
    for name, faults in calibration.navigation.items():
        if faults.world_rotation_deg.any():
            sentences.append(_world_finding(name, faults))
        if lag_s := faults.attitude_lag_s:
            late, timely = ("attitudes", "positions")[:: 1 if lag_s > 0 else -1]
            sentences.append(
                f"The {late} of '{name}' lag its {timely} by {abs(lag_s):.3f} ± "
                f"{faults.sigma_attitude_lag_s:.3f} s. This is allowed for: time offsets refer to "
                f"its {timely}."
            )
        if faults.scale != 1:
            sentences.append(
                f"'{name}' has a scale error: its distances are taken times {faults.scale:.5f} "
                f"± {faults.sigma_scale:.5f}."
            )
    for name, sensor in calibration.sensors.items():
        if sensor.clock_drift_ppm:
            pace = "fast" if sensor.clock_drift_ppm > 0 else "slow"
            sentences.append(
                f"The clock of '{name}' drifts: it runs {abs(sensor.clock_drift_ppm):.1f} ± "
                f"{sensor.sigma_clock_drift_ppm:.1f} ppm {pace}. The time offset is that at its "
                f"stamp {sensor.time_offset_stamp_s:.1f}."
            )
    return sentences


def _world_finding(name: str, faults: NavigationFaults) -> str:
    rotation_deg, sigmas_deg = faults.world_rotation_deg, faults.sigma_world_rotation_deg
    angle_deg = float(np.linalg.norm(rotation_deg))
    worlds = f"The positions and the attitudes of '{name}' are in different worlds"
    allowed = "This is allowed for."
    if angle_deg > _HALF_TURN_DEG:
        allowed += (
            " Two negated angles would look the same, and put the result a half turn off: "
            "check that each sensor lies where you expect it."
        )
    if np.hypot(*rotation_deg[:2]) < min(0.3 * angle_deg, 3.0):
        cause = "grid convergence or a compass error" if angle_deg < 45 else "another zero of yaw"
        return (
            f"{worlds}: its heading is {rotation_deg[2]:+.2f}° ± {sigmas_deg[2]:.2f}° off the grid "
            f"of its positions, as from {cause}. {allowed}"
        )
    cause = ", as ECEF or north-east-down beside east-north-up" if angle_deg > 10 else ""
    axis = ", ".join(f"{round(each, 2) + 0.0:.2f}" for each in rotation_deg / angle_deg)
    return f"{worlds}, rotated by {angle_deg:.2f}° about ({axis}){cause}. {allowed}"
