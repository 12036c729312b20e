"""The residuals of ``A X = X B`` under an estimate, and their Jacobian."""

from functools import cached_property

import numpy as np

from calibration_nodes.hand_eye.pairs import MotionPairs
from calibration_nodes.hand_eye.problem import (
    ATTITUDE_LAGS,
    BIAS,
    CLOCK_DRIFT,
    SEGMENTS,
    WORLD,
    Estimate,
    Problem,
)
from calibration_nodes.hand_eye.uncertainty import ROTATION, SCALE, TIME_OFFSET, TRANSLATION
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.integration import RunningIntegral
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

_HALF_WINDOWS_S = (0.03, 0.1, 0.3, 1.0)
# A window is wide enough once the two sensors' velocities differ by this share of their change.
_VELOCITY_AGREEMENT = 0.35
# A velocity that differs this many times more than usual comes from a jump.
_VELOCITY_JUMP = 4.0
# Odometry and the antenna's own sway add about this much (m) to the sigma of any fix.
_LEAST_FIX_SIGMA_M = 0.01


class Comparison:
    """The reference's motions as it measured them, and as the sensor's motions predict them.

    All is in the reference's frame at the start of each motion, so nothing here depends on how
    the sensor's frame was chosen.

    Attributes:
        reference_poses: (n, 4, 4) at the instants.
        sensor_poses: (n, 4, 4) at the instants, in metres.
        measured: (m, 4, 4) the reference's motions A.
        implied: (m, 4, 4) ``X B X^-1``.
        residuals: (m, 6) errors in rotation and translation. The latter is taken halfway along
            the motion, where it is uncorrelated with the error in rotation that bends it.
    """

    def __init__(self, problem: Problem, pairs: MotionPairs, estimate: Estimate) -> None:
        self.problem, self.pairs, self.estimate = problem, pairs, estimate
        self._reference, self._sensor = problem.trajectories(estimate)
        self._progress = problem.progress(pairs.instants(estimate.lag_s)[1])
        lags_s = estimate.lag_s + estimate.clock_drift_s * self._progress
        self._reference_times, self._sensor_times = pairs.instants(lags_s)
        self._scales = estimate.scales_at(self._sensor, self._sensor_times)
        self.reference_poses = self._reference.poses_at(self._reference_times)
        self.sensor_poses = self._sensor.poses_at(self._sensor_times)
        self.sensor_poses[:, :3, 3] *= self._scales[:, None]
        self._borrowed = self._complete_poses()

        self.measured = pairs.motions(self.reference_poses)
        self.implied = pairs.motions(self.sensor_poses @ se3.inverse(estimate.pose))
        travel = self.measured[:, :3, 3]
        if problem.rotation_only:
            travel[:] = self.implied[:, :3, 3] = 0.0
        speed = np.mean(np.linalg.norm(travel, axis=1) / pairs.durations_s)
        to_start = so3.inverse(self.reference_poses[:, :3, :3])[pairs.first]
        self._velocity_bias = to_start * (speed * pairs.durations_s)[:, None, None]
        self.implied[:, :3, 3] += se3.rotate(self._velocity_bias, estimate.bias)

        angles = so3.log(self.implied[:, :3, :3] @ so3.inverse(self.measured[:, :3, :3]).copy())
        shift = self.implied[:, :3, 3] - travel - 0.5 * np.cross(angles, travel)
        self.residuals = self._measured_part(np.hstack([angles, shift])[:, :, None])[:, :, 0]

    @cached_property
    def views(self) -> tuple[Array, Array]:
        """Two measurements of the same (m, 4, 4) motions, with independent noise.

        Where an attitude is borrowed, the second view takes it from the poses on either side.
        """
        missing = self.problem.missing
        if missing is None:
            return self.measured, self.implied
        complete = self._sensor if missing.in_reference else self._reference
        times = self._sensor_times if missing.in_reference else self._reference_times
        step_s = complete.interval_s
        here, *beside = (complete.poses_at(times + n * step_s) for n in (0, -1, 1))
        shift = so3.log(so3.inverse(here[:, :3, :3]) @ np.array(beside)[:, :, :3, :3]).mean(axis=0)
        shift[~(complete.covers(times - step_s) & complete.covers(times + step_s))] = 0
        shift = shift @ self.estimate.pose[:3, :3].T if missing.in_reference else shift
        shifted = self.reference_poses @ se3.from_parts(so3.exp(shift), np.zeros(3))
        return self.measured, self.pairs.motions(shifted)

    @cached_property
    def fix_quality(self) -> Array:
        """(m,) the sigma of a motion between two good fixes, over each motion's own."""
        sigmas_m = self._reference.sigmas_at(self._reference_times)
        sigmas_m += self._sensor.sigmas_at(self._sensor_times)
        variances = np.mean(sigmas_m[:, :2] ** 2, axis=1) + _LEAST_FIX_SIGMA_M**2
        both = variances[self.pairs.first] + variances[self.pairs.second]
        return np.sqrt(2 * np.quantile(variances, 0.1) / both)

    def velocities(self) -> Array:
        """(2, n, 6) the reference's velocity at each instant, as it and as the sensor saw it.

        A spline's own slope carries the noise of the poses beside it, which would pull the lag to
        halfway between two samples. Central differences over whole samples do not.
        """
        interval_s = min(self._reference.interval_s, self._sensor.interval_s)
        views, least = np.empty((2, len(self.pairs.times), 6)), np.full(6, np.inf)
        for samples in sorted({max(1, round(window / interval_s)) for window in _HALF_WINDOWS_S}):
            disagreement, tried = self._velocities_over(samples * interval_s)
            better = (disagreement < least) & (least >= _VELOCITY_AGREEMENT)
            views[:, :, better], least[better] = tried[:, :, better], disagreement[better]
            if least.max() < _VELOCITY_AGREEMENT:
                break
        mismatch = np.linalg.norm((views[0] - views[1]).reshape(-1, 2, 3), axis=2)
        if self.problem.rotation_only:
            views[:, :, 3:] = mismatch[:, 1] = 0.0
        smooth = np.all(mismatch <= _VELOCITY_JUMP * np.quantile(mismatch, 0.6, axis=0), axis=1)
        times = self.pairs.times
        return np.apply_along_axis(lambda v: np.interp(times, times[smooth], v[smooth]), 1, views)

    def jacobian(self, motions: Array, velocities: Array) -> Array:
        """(m, 6, k) derivatives of the residuals by the parameters of `Estimate.moved`.

        They depend on the true (m, 4, 4) motions and (n, 6) velocities. Either sensor's
        measurement of those may be given.
        """
        rotation, travel = motions[:, :3, :3], motions[:, :3, 3]
        lever = np.eye(3) - rotation
        offset = self.estimate.pose[:3, 3]

        jacobian = np.zeros((len(motions), 6, len(self.problem.given)))
        angles, shift = jacobian[:, :3], jacobian[:, 3:]
        angles[:, :, ROTATION] = 0.0 if self.problem.missing else lever
        jacobian[:, :, TIME_OFFSET] = self._by_lag(motions, velocities)
        jacobian[:, :, CLOCK_DRIFT] = self._by_lag(motions, velocities * self._progress[:, None])
        if self.problem.rotation_only:
            angles[:, :, BIAS] = self._rotation_by_bias()
            return jacobian
        across = so3.hat(travel)
        shift[:, :, TRANSLATION] = lever
        shift[:, :, ROTATION] = lever @ so3.hat(offset) - across + 0.5 * across @ lever
        shift[:, :, SCALE] = travel - se3.rotate(lever, offset)
        shift[:, :, BIAS] = self._velocity_bias
        rates = velocities[:, :3]
        ours, theirs = np.c_[rates, 0 * rates], -np.c_[rates, np.cross(offset, rates)]
        by_lags = [self._by_lag(motions, each) for each in (ours, theirs)]
        jacobian[:, :, ATTITUDE_LAGS] = np.dstack(by_lags)
        if self.problem.sensor_world:
            from_world = self.estimate.pose[:3, :3] @ so3.inverse(self.sensor_poses[:, :3, :3])
            shift[:, :, WORLD] = -so3.hat(shift[:, :, SCALE]) @ from_world[self.pairs.first]
        else:
            to_start = so3.inverse(self.reference_poses[:, :3, :3])
            shift[:, :, WORLD] = across @ to_start[self.pairs.first]
        if len(self.estimate.segment_scales):
            segments = self._sensor.segments_at(self._sensor_times)[self.pairs.first]
            further = np.flatnonzero(segments > 0)
            shift[further, :, SEGMENTS.start + segments[further] - 1] = shift[further, :, SCALE]
        return self._measured_part(jacobian)

    def _by_lag(self, motions: Array, velocities: Array) -> Array:
        rotation, travel = motions[:, :3, :3], motions[:, :3, 3]
        start, end = velocities[self.pairs.first], velocities[self.pairs.second]
        angles = start[:, :3] - se3.rotate(rotation, end[:, :3])
        shift = start[:, 3:] - se3.rotate(rotation, end[:, 3:])
        return np.hstack([angles, shift + np.cross(travel, 0.5 * angles - start[:, :3])])

    def _complete_poses(self) -> Array | None:
        """Give one side what it lacks. Returns (n, 3, 3) the rotations that this adds to it."""
        missing, mount = self.problem.missing, self.estimate.pose[:3, :3]
        if missing is None:
            return None
        ours, theirs = self.reference_poses[:, :3, :3], self.sensor_poses[:, :3, :3]
        if missing.in_reference:
            own, borrowed = ours, theirs @ mount.T
            segments = self._sensor.segments_at(self._sensor_times)
        else:
            own, borrowed = theirs, ours @ mount
            segments = self._reference.segments_at(self._reference_times)
        given = own.copy()
        own[:] = missing.completed(given, borrowed, segments)
        return so3.inverse(given) @ own

    def _measured_part(self, rows: Array) -> Array:
        """(m, 6, k) residuals or their derivatives, without the axes that a trajectory lacks."""
        missing, pose = self.problem.missing, self.estimate.pose
        if missing is None:
            return rows
        rows[:, :3] = np.outer(*[missing.yaw_axis(pose)] * 2) @ rows[:, :3]
        if missing.height:
            poses = self.reference_poses if missing.in_reference else self.sensor_poses
            up = (self.estimate.world[:, 2] @ poses[:, :3, :3])[self.pairs.first]
            up = up if missing.in_reference else up @ pose[:3, :3].T
            rows[:, 3:] -= up[:, :, None] * (up[:, None] @ rows[:, 3:])
        return rows

    def _velocities_over(self, half_window_s: float) -> tuple[Array, Array]:
        """(6,) the views' disagreement as a share of the change within the window, and the two."""
        ours = self._reference.velocities_at(self._reference_times, half_window_s)
        theirs = self._sensor.velocities_at(self._sensor_times, half_window_s)
        theirs[:, 3:] *= self._scales[:, None]
        missing, pose = self.problem.missing, self.estimate.pose
        if missing and self._borrowed is not None:
            own = ours if missing.in_reference else theirs
            own[:] = (own.reshape(-1, 2, 3) @ self._borrowed).reshape(-1, 6)
        theirs = theirs @ se3.adjoint(pose).T
        if missing:  # A change of lag moves what was measured, and not what was borrowed.
            full, axis = theirs if missing.in_reference else ours, missing.yaw_axis(pose)
            tilting = full[:, :3] - np.outer(full[:, :3] @ axis, axis)
            full[:, :3] -= tilting
            full[:, 3:] += 0.0 if missing.in_reference else np.cross(tilting, pose[:3, 3])
        times = self.pairs.times
        later = np.minimum(np.searchsorted(times, times + 1.9 * half_window_s), len(times) - 1)
        mean = 0.5 * (ours + theirs).reshape(-1, 2, 3)
        change = np.linalg.norm(mean[later] - mean, axis=2).mean(axis=0)
        disagreement = np.median(np.linalg.norm((ours - theirs).reshape(-1, 2, 3), axis=2), axis=0)
        shares = disagreement / (change + 1e-12)
        if missing or self.problem.rotation_only:  # One window, chosen by what both measure.
            shares[:] = shares[int(self.problem.position_only)]
        return np.repeat(shares, 3), np.stack([ours, theirs])

    def _rotation_by_bias(self) -> Array:
        if isinstance(self.problem.sensor, GyroLog):
            integrals = _attitude_integrals(self._sensor, self._sensor_times, self.pairs)
            return -self.estimate.pose[:3, :3] @ integrals
        return _attitude_integrals(self._reference, self._reference_times, self.pairs)


def _attitude_integrals(gyro: Trajectory, times: Array, pairs: MotionPairs) -> Array:
    """(m, 3, 3) how a constant rate rotates each motion: its attitude, integrated over it."""
    at_instants = RunningIntegral(gyro.times, gyro.rotations).at(times)
    to_start = so3.inverse(gyro.poses_at(times)[:, :3, :3])[pairs.first]
    return to_start @ (at_instants[pairs.second] - at_instants[pairs.first])
