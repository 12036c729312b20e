"""A mount's covariance, and which of its parameters are unobservable.

Parameters are in the order of `QUANTITIES`: metres along and radians about the reference's axes,
seconds, and the logarithm of the scale. Any further ones are nuisances, such as a gyro's bias.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ship_deck_estimation.estimation.least_squares import covariance_root
from ship_deck_estimation.estimation.observability import fewest_to_hold, noise_shares
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.io.files.calibration_file import QUANTITIES, SensorCalibration

TRANSLATION, ROTATION, TIME_OFFSET, SCALE = slice(0, 3), slice(3, 6), 6, 7
MOUNT = slice(0, len(QUANTITIES))
OFFSETS, ANGLES = set(QUANTITIES[TRANSLATION]), set(QUANTITIES[ROTATION])

LIMITS = np.array([0.3, 0.3, 0.3, *np.radians([3.0, 3.0, 3.0]), 0.1, 0.1])
"""A sigma above this is worse than a guess by eye: the parameter is undetermined."""
HELD_SIGMAS = np.array([3.0, 3.0, 3.0, 1.0, 1.0, 1.0, 1.0, 1.0])
"""The sigma that is assumed for a held parameter, and propagated to those that depend on it."""
TAPE_SIGMA_M = 0.05
"""The same for an offset that was measured with a tape."""
SIGNIFICANT_SIGMAS = 4.0
"""A fault or a change is reported from this. With sigmas from 16 blocks, 1 in 1,000 is false."""
LIKELY_SIGMAS = 3.0
"""Enough to choose between two explanations, or to widen the sigmas for a possible fault."""
WRONG_SCALE = 0.1
"""A scale or gain that is off by this share is a mistake in the input, not a sensor's error."""
_HELD_NUISANCE_SIGMA = 0.3
# Noise in the poses looks like motion. A direction is unobservable if noise makes up more than this
# share of its information. Pure noise gives a share of 1.
_MOST_NOISE_SHARE = 0.6
_UNOBSERVABLE = 1e12
# Newey-West bandwidth, in blocks: the usual choice for 16 samples.
_BANDWIDTH = 3


@dataclass(frozen=True)
class FitStatistics:
    """The information of a weighted least-squares fit of k parameters, at its solution.

    Attributes:
        information: (k, k) ``J' J`` of the whitened Jacobian.
        noise_information: (k, k) the part of it that comes from noise in the Jacobian itself.
        block_information: (b, k, k) the part of it that each block of the data contributes.
        block_gradients: (b, k) that block's part of ``J' r``.
        stretches: How many of the first blocks follow each other in time.
    """

    information: Array
    noise_information: Array
    block_information: Array
    block_gradients: Array
    stretches: int

    def covariance(self, free: Mask, *, persistent: bool = True) -> Array:
        """(k, k) with the others fixed, from how the answer moves as each block is left out.

        This block jackknife (Künsch 1989) allows for errors that overlapping motions share and
        for errors that change slowly, which ``(J' J)^-1`` alone takes for independent. With
        `persistent`, errors that outlast a block widen it further.
        """
        root = inverse_root(self.information, free)
        if root.size == 0:
            return np.zeros_like(self.information)
        shares, axes = noise_shares(root, self.noise_information)
        blocks, identity = len(self.block_gradients), np.eye(root.shape[1])
        remaining = (1 + 1e-6) * identity - root.T @ self.block_information @ root
        shifts = np.linalg.solve(remaining, (self.block_gradients @ root)[..., None])[..., 0]
        spread, directions = np.linalg.eigh(shifts.T @ shifts * (blocks - 1) / max(blocks, 1))
        seen = root @ directions * np.sqrt(np.maximum(spread, 1.0))
        if persistent:
            seen *= _persistence(shifts[: self.stretches] @ root.T)[:, None]
        unobservable = axes[:, shares > _MOST_NOISE_SHARE]
        return seen @ seen.T + _UNOBSERVABLE * unobservable @ unobservable.T

    def undetermined(self, given: Mask, limits: Array) -> Mask:
        """(k,) the fewest parameters to hold so that the rest are within their limits."""

        def variances(held: Mask) -> Array:
            return np.diag(self.covariance(~held, persistent=False))

        # The scale is held first: an offset held at zero would pull it to zero too.
        preference = np.where(np.arange(len(given)) == SCALE, 100.0, 1.0)
        limits = _padded(limits, LIMITS[SCALE], len(given))
        return fewest_to_hold(given, variances, limits, preference) & ~given

    def total_covariance(self, given: Mask, held: Mask, held_sigmas: Array) -> Array:
        """(k, k) with the held parameters' sigmas propagated: a consider covariance."""
        free = ~given & ~held
        sigmas = _padded(held_sigmas, _HELD_NUISANCE_SIGMA, len(given))
        inherited = self.response(free, held) * sigmas[held]
        return self.covariance(free) + inherited @ inherited.T

    def response(self, free: Mask, held: Mask) -> Array:
        """(k, held) how every parameter follows when a held one is moved by one unit."""
        root = inverse_root(self.information, free)
        return np.eye(len(free))[:, held] - root @ (root.T @ self.information[:, held])


def _persistence(shifts: Array) -> Array:
    """(k,) how much wider the sigmas are for (b, k) errors that carry over from block to block.

    This is the estimator of Newey and West (1987). The correlations of one series are noisy,
    so each is averaged with the mean over the mount's parameters.
    """
    power = np.sum(shifts**2, axis=0)
    if not power[MOUNT].any():
        return np.ones(shifts.shape[1])
    lagged = (
        2 * (1 - lag / _BANDWIDTH) * np.sum(shifts[lag:] * shifts[:-lag], axis=0)
        for lag in range(1, _BANDWIDTH)
    )
    excess = sum(lagged) / np.maximum(power, 1e-300)
    return np.sqrt(1 + np.maximum((excess + excess[MOUNT][power[MOUNT] > 0].mean()) / 2, 0.0))


def inverse_root(information: Array, free: Mask) -> Array:
    """`covariance_root`, kept finite by `weak_prior`."""
    return covariance_root(information + weak_prior(len(free)), free)


def weak_prior(count: int) -> Array:
    """(k, k) the precision of a prior a hundred times wider than the limits."""
    return np.diag((100 * _padded(LIMITS, LIMITS[SCALE], count)) ** -2.0)


def limits_beside_prior(translation_m: Array, prior_m: Array) -> Array:
    """(8,) `LIMITS`, tightened for an offset that cannot be told from its prior.

    An offset is held if it is less precise than a tape measure and within three sigmas of its
    prior. In so weak a direction, odometry's systematic errors are larger than its noise.
    """
    limits = LIMITS.copy()
    away_m = np.abs(translation_m - prior_m)
    limits[TRANSLATION] = np.clip(away_m / LIKELY_SIGMAS, TAPE_SIGMA_M, LIMITS[TRANSLATION])
    return limits


def moved_mount(pose: Array, step: Array) -> Array:
    """Poses (..., 4, 4) after the translation and rotation of steps (..., k)."""
    rotation = so3.exp(step[..., ROTATION]) @ pose[..., :3, :3]
    return se3.from_parts(rotation, pose[..., :3, 3] + step[..., TRANSLATION])


def difference(pose: Array, scale: float, base_pose: Array, base_scale: float) -> Array:
    """(8,) the step from a base to another pose and scale, on the same clock."""
    angles = so3.log(pose[:3, :3] @ base_pose[:3, :3].T)
    return np.r_[pose[:3, 3] - base_pose[:3, 3], angles, 0.0, np.log(scale / base_scale)]


def with_sigmas(sensor: SensorCalibration, covariance: Array, held: Mask) -> SensorCalibration:
    """The entry with the sigmas of this (8, 8) covariance and these (8,) held parameters."""
    sigmas = np.where(held, np.inf, np.sqrt(np.maximum(np.diag(covariance), 0.0)))
    return replace(
        sensor,
        sigma_translation_m=sigmas[TRANSLATION],
        sigma_rotation_deg=np.degrees(sigmas[ROTATION]),
        sigma_time_offset_s=float(sigmas[TIME_OFFSET]),
        sigma_scale=float(sigmas[SCALE] * sensor.scale),
        undetermined=tuple(QUANTITIES[index] for index in np.flatnonzero(sigmas > LIMITS)),
    )


def relative_to(
    base: SensorCalibration, sensor: SensorCalibration, covariance: Array
) -> SensorCalibration:
    """One sensor in another's frame and on its clock. The covariance (14, 14) is of both."""
    R_base_parent = base.pose[:3, :3].T
    own = block_diag(R_base_parent, R_base_parent, [[1.0], [0.0]])
    slopes = np.hstack([-own, own])
    slopes[TRANSLATION, ROTATION] = R_base_parent @ so3.hat((sensor.pose - base.pose)[:3, 3])
    held = np.isin(QUANTITIES, [*OFFSETS, "scale"]) & ("scale" in sensor.undetermined)
    offset_s = sensor.time_offset_s - base.time_offset_s
    relative = SensorCalibration(se3.inverse(base.pose) @ sensor.pose, offset_s)
    return with_sigmas(relative, slopes @ covariance @ slopes.T, held)


def held_at_prior(sensor: SensorCalibration, prior_m: Array) -> SensorCalibration:
    """The entry with each undetermined offset at its prior, even one that the fit left free.

    Such an offset only follows a held parameter, as x follows the clock in a steady circle.
    """
    unknown = np.isin(QUANTITIES[TRANSLATION], sensor.undetermined)
    return replace(
        sensor,
        pose=se3.from_parts(sensor.pose[:3, :3], np.where(unknown, prior_m, sensor.pose[:3, 3])),
        sigma_translation_m=np.where(unknown, np.inf, sensor.sigma_translation_m),
    )


def _padded(values: Array, nuisance: float, count: int) -> Array:
    return np.r_[values, np.full(count - len(values), nuisance)]
