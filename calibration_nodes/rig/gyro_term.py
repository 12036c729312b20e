"""What a gyro says about the body's trajectory."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from calibration_nodes.odometry.bundle import Dependence
from calibration_nodes.rig.spline import PoseSpline
from ship_deck_estimation.estimation.robust import cauchy_weights
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.integration import RunningIntegral
from ship_deck_estimation.geometry.trajectory import GyroLog

GYRO_PARAMETERS = 13

_LEAST_NOISE_RAD = 2e-5  # per interval
_ROBUST_SIGMAS = 4.0
_MARGIN_S = 0.3  # room for the delay to change
_LEAST_EXPLAINED = 0.9  # of the body's turning


@dataclass(frozen=True)
class GyroTerm:
    """The body's angular rate as `gains @ (reading, 1)`, with the reading stamped `delay_s` later.

    The gains (3, 4) are free, so they hold the mount, the bias, the unit and the scale errors.
    Rotation is compared over intervals that begin at `starts` and last half a knot: a spline could
    follow longer ones exactly, and their noise could not be learnt.
    """

    log: GyroLog
    starts: Array
    gains: Array
    delay_s: float
    weights: Array

    @classmethod
    def fit(cls, log: GyroLog, body: PoseSpline) -> "GyroTerm | None":
        """The term, or None if the gyro does not turn with the body on the body's clock."""
        near = (log.times > body.start_s - _MARGIN_S) & (log.times < body.end_s + _MARGIN_S)
        if near.sum() < 4 * GYRO_PARAMETERS:
            return None
        log = replace(log, times=log.times[near], rates=log.rates[near])
        starts = np.arange(body.start_s, body.end_s - body.step_s, body.step_s / 2)
        seen = log.integrate()
        early, late = starts - _MARGIN_S, starts + body.step_s + _MARGIN_S
        whole = seen.segments_at(early) == seen.segments_at(late)
        starts = starts[whole & seen.covers(early) & seen.covers(late)]
        if len(starts) < 4 * GYRO_PARAMETERS:
            return None
        term = cls(log, starts, np.zeros((3, 4)), 0.0, np.zeros(len(starts)))
        readings, increments = term._readings(body), term.errors(body)
        scales = np.r_[np.full(3, np.linalg.norm(readings[:, :3])), np.linalg.norm(readings[:, 3])]
        ridge = np.diag(1e-6 * scales**2 + 1e-12)
        gains = np.linalg.solve(readings.T @ readings + ridge, readings.T @ increments).T
        if np.sum((increments - readings @ gains.T) ** 2) > (1 - _LEAST_EXPLAINED) * np.sum(
            increments**2
        ):
            return None
        return replace(term, gains=gains).relearnt(body)

    def errors(self, body: PoseSpline) -> Array:
        """(n, 3) the spline's rotation over each interval less the gyro's, in the body's axes."""
        rates = self.log.rates @ self.gains[:, :3].T + self.gains[:, 3]
        measured = replace(self.log, rates=rates).integrate()
        start, end = (measured.poses_at(t + self.delay_s)[:, :3, :3] for t in self._ends(body))
        early, late = (body.poses_at(t)[:, :3, :3] for t in self._ends(body))
        return so3.log(so3.inverse(end) @ start @ so3.inverse(early) @ late)

    def cost(self, body: PoseSpline) -> float:
        """The weighted sum of squared errors."""
        return float(self.weights @ np.sum(self.errors(body) ** 2, axis=1))

    def jacobian(self, body: PoseSpline) -> sparse.csr_matrix:
        """(3 n, body.size + 13) of the errors, for the spline's parameters and then its own."""
        size, (starts, ends) = body.size + GYRO_PARAMETERS, self._ends(body)
        to_body = np.zeros((len(starts), 3, 6))
        to_body[:, :, :3] = so3.inverse(body.poses_at(ends)[:, :3, :3])
        by_gains = np.einsum("ij,nk->nijk", np.eye(3), self._readings(body)).reshape(-1, 3, 12)
        speeding = body.velocities_at(ends) - body.velocities_at(starts)
        own = -np.concatenate([by_gains, to_body @ speeding[:, :, None]], axis=2)
        columns = np.tile(np.arange(body.size, size), (len(starts), 1))
        early, late = (body.dependence(t, size).then(to_body).matrix() for t in (starts, ends))
        return late - early + Dependence(own, columns, size).matrix()

    def add_to(self, normal: Array, gradient: Array, body: PoseSpline) -> None:
        """Add this term to normal equations that begin with the parameters of `jacobian`."""
        jacobian = self.jacobian(body)
        weighted = jacobian.T @ sparse.diags(np.repeat(self.weights, 3))
        product = (weighted @ jacobian).tocoo()
        normal[product.row, product.col] += product.data
        gradient[: jacobian.shape[1]] += weighted @ self.errors(body).ravel()

    def moved(self, steps: Array) -> "GyroTerm":
        """After a step (13,) of the gains and the delay."""
        gains = self.gains + steps[:12].reshape(3, 4)
        return replace(self, gains=gains, delay_s=self.delay_s + float(steps[12]))

    def relearnt(self, body: PoseSpline) -> "GyroTerm":
        """With weights from the present errors. The spline may have taken half their variance."""
        squares = np.sum(self.errors(body) ** 2, axis=1)
        median = float(np.median(squares))
        variance = max(2 * median / 2.37, _LEAST_NOISE_RAD**2)  # the median of χ²₃
        return replace(self, weights=cauchy_weights(squares / variance, _ROBUST_SIGMAS) / variance)

    def _ends(self, body: PoseSpline) -> tuple[Array, Array]:
        return self.starts, self.starts + body.step_s / 2

    def _readings(self, body: PoseSpline) -> Array:
        """(n, 4) the integral of (reading, 1) over each interval."""
        starts, ends = self._ends(body)
        integral = RunningIntegral(self.log.times, self.log.rates)
        return np.c_[integral.between(starts + self.delay_s, ends + self.delay_s), ends - starts]
