"""The image's step of the deck filter: patches and lines correct the whole state together."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ship_deck_estimation.attitude import lines
from ship_deck_estimation.estimates import Features, ImagePoints
from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.estimation.drive import IN_USE
from ship_deck_estimation.estimation.kalman import Innovation, Measurement
from ship_deck_estimation.estimation.landmark_model import TWIST, line_equations, patch_equations
from ship_deck_estimation.estimation.relative_motion import RelativeMotion
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.small_matrices import exp
from ship_deck_estimation.position import patches

POSE = 6
"""The attitude and the position lead the state."""
JUMP_NIS = 30.0
"""In three dimensions, chance passes this once in 700,000."""

_GATE_SIGMAS = 4.0
_JUMP_WITNESSES = 2 * POSE
_MAX_MISSES = 3
# The pose is fitted alone first, until a step moves no ray by more than this (rad).
_LINEAR_STEP, _MAX_POSE_STEPS = 5e-4, 4
# Process noise is steered towards a mean NIS, at this rate an image, within these factors. For a
# stand-in the aim is lower: a swell is no white noise, and carries further than one image shows.
_AIMS, _ADAPTATION_RATES = (3.0, 1.5), (0.04, 0.06)
_LEAST_INFLATIONS, _MAX_INFLATION = (1.0, 0.02), 1e5
_FITTING_INFLATION = 25.0
_MEDIAN_RESIDUAL, _NOISE_RATE = 0.6, 0.15


@dataclass(frozen=True)
class _Observations:
    """The landmarks in view, by their slots."""

    patch_slots: Indices
    patches: ImagePoints
    line_slots: Indices
    starts: ImagePoints
    ends: ImagePoints
    motion: RelativeMotion

    def measurement(self, belief: Belief, shift: Array) -> Measurement:
        """Linearised at the belief's pose plus `shift` (6,), but with the belief's innovation."""
        R, x = exp(shift, 1.0) @ belief.R, belief.x.copy()
        x[state.part(state.POSITION)] += shift[3:]
        slots, motion = self.patch_slots, self.motion
        by_patches, off_patches, neglected = patch_equations(
            R, x, slots, belief.patches["anchor"][slots], self.patches.points, motion
        )
        inverse = np.repeat(state.PATCHES + 3 * slots + 2, 2)
        patch_noise = belief.inflations[2, 0] * np.repeat(self.patches.sigmas**2, 2)
        patch_noise += neglected**2 * belief.P[inverse, inverse]
        points = np.concatenate([self.starts.points, self.ends.points])
        sigmas = np.concatenate([self.starts.sigmas, self.ends.sigmas])
        by_lines, off_lines, line_noise = line_equations(
            R, x, self.line_slots, belief.lines["axis"][self.line_slots], points, sigmas, motion
        )
        H = np.concatenate([by_patches, by_lines])
        # The twist's error shears the whole image. So does a lens's, so it teaches no twist.
        twist = motion.J @ belief.P[: state.CORE, : state.CORE] @ motion.J.T
        shear = np.linalg.cholesky(twist + 1e-12 * np.eye(TWIST))
        shear *= math.sqrt(belief.P[state.READOUT, state.READOUT] + x[state.READOUT] ** 2)
        return Measurement(
            H[:, :-TWIST].copy(),
            np.concatenate([off_patches, off_lines]) + H[:, :POSE] @ shift,
            np.concatenate([patch_noise, belief.inflations[2, 1] * line_noise]),
            H[:, -TWIST:] @ shear,
        )


def observe_features(
    belief: Belief, features: Features, motion: RelativeMotion, guess: Array
) -> tuple[Indices, bool]:
    """Correct the belief by an image that is of its own time.

    `guess` (3,) is the attitude's correction by the image's own fit. Returns the slots of the new
    patches, and whether the IMUs have ceased to fit.
    """

    def observations(R: Array) -> _Observations:
        slots, seen = np.nonzero(belief.patches["id"][:, None] == features.patches.ids)
        line_slots, found = lines.match_lines(belief, features, R)
        starts, ends = features.starts[found], features.ends[found]
        return _Observations(slots, features.patches[seen], line_slots, starts, ends, motion)

    shift = _fit_pose(belief, observations(exp(guess, 1.0) @ belief.R), guess)
    R, camera = exp(shift, 1.0) @ belief.R, belief.x[state.part(state.POSITION)] + shift[3:]
    new = patches.add_patches(belief, features.patches, R, camera)
    seen = observations(R)
    measurement = seen.measurement(belief, shift)
    if not len(measurement.H):
        return new, False

    measurement = replace(measurement, H=belief.gauge().blind(measurement.H))
    innovation = Innovation(belief.P, measurement)
    residuals, count = _residuals(innovation), 2 * len(seen.patch_slots)
    belief.lines["by_attitude"][seen.line_slots] = measurement.H[count:, : state.POSITION]
    patch_residuals = residuals[:count].reshape(-1, 2)
    _adapt_noise(belief, 0, patch_residuals[~np.isin(seen.patch_slots, new)])
    _adapt_noise(belief, 1, residuals[count:])
    fitting = patch_residuals.max(axis=1, initial=0.0) < _GATE_SIGMAS
    kept = np.concatenate([np.repeat(fitting, 2), residuals[count:] < _GATE_SIGMAS])
    jumped = False
    if kept.any():
        jumped = correct_pose(
            belief, innovation if kept.all() else Innovation(belief.P, measurement[kept])
        )

    misses = belief.patches["misses"]
    misses[seen.patch_slots] = np.where(fitting, 0, misses[seen.patch_slots] + 1)
    inverse = belief.x[patches.patch_states(seen.patch_slots)[:, 2]] * belief.height
    moving = seen.patch_slots[(misses[seen.patch_slots] >= _MAX_MISSES) | (inverse < 0.2)]
    in_view = set(features.patches.ids.tolist())
    belief.moving = (belief.moving & in_view).union(belief.patches["id"][moving].tolist())
    patches.drop_patches(belief, moving)
    lines.drop_lines(belief, seen.line_slots[~kept[count:]])
    return new[~np.isin(new, moving)], jumped


def correct_pose(belief: Belief, innovation: Innovation) -> bool:
    """The Kalman update. A jump of the pose is taken as one, and teaches the calibration nothing.

    Against IMUs, a jump takes two images running. Returns whether they have ceased to fit.
    """
    jump, covariance = innovation.jump(POSE)
    in_use, knocked = belief.kinematics[IN_USE], False
    parts = state.part(state.ATTITUDE), state.part(state.POSITION)
    scores = [float(jump[p] @ np.linalg.solve(covariance[p, p], jump[p])) for p in parts]
    measures = bool(in_use[0] and in_use[1]), bool(in_use[2])
    confirmed, belief.jumped = belief.jumped, max(scores) > JUMP_NIS
    if belief.jumped and measures[0] and not confirmed:
        return False
    for kind, (part, nis, measured) in enumerate(zip(parts, scores, measures, strict=True)):
        fitted = measured and belief.inflations[0, kind] < _FITTING_INFLATION
        if nis > JUMP_NIS:
            belief.widen(part, jump[part] @ jump[part])
            if kind:
                since_s = max(belief.t - belief.seen_t, 0.1)
                belief.widen(state.part(state.VELOCITY), jump[part] @ jump[part] / since_s**2)
        if covariance[part, part].trace() < 1e3:  # Else the image does not show that part.
            adapt_process_noise(belief, kind, measured, nis)
        knocked |= fitted and (nis > JUMP_NIS or belief.inflations[0, kind] >= _FITTING_INFLATION)
    if belief.jumped:
        innovation = Innovation(belief.P, innovation.measurement)
    belief.correct(innovation.update(belief.P))
    return knocked


def adapt_process_noise(belief: Belief, kind: int, measured: bool, nis: float) -> None:
    """Widen the noise of rotation (0) or translation (1) while images surprise, else narrow it."""
    source = 0 if measured else 1
    factor = math.exp(_ADAPTATION_RATES[source] * (min(nis, JUMP_NIS) - _AIMS[source]))
    inflation = belief.inflations[source, kind] * factor
    belief.inflations[source, kind] = min(max(inflation, _LEAST_INFLATIONS[source]), _MAX_INFLATION)


def _residuals(innovation: Innovation) -> Array:
    """Against the prediction, unless many more rows agree on a jump than one could explain."""
    residuals = innovation.residuals(_GATE_SIGMAS)
    if (outliers := np.count_nonzero(residuals > _GATE_SIGMAS)) <= _JUMP_WITNESSES:
        return residuals
    jumped = innovation.residuals(_GATE_SIGMAS, POSE)
    gained = outliers - np.count_nonzero(jumped > _GATE_SIGMAS)
    return jumped if gained > _JUMP_WITNESSES else residuals


def _fit_pose(belief: Belief, seen: _Observations, guess: Array) -> Array:
    """(6,): the pose's correction by the known landmarks alone, to linearise at."""
    # The image's own fit is the start only where the prediction cannot be.
    far = guess @ guess > math.radians(2.0) ** 2
    shift = np.concatenate([guess * far, np.zeros(3)])
    units = np.repeat([1.0, belief.height], 3)
    prior = np.linalg.inv(belief.P[:POSE, :POSE] + np.diag((_LINEAR_STEP * 20 * units) ** 2))
    for _ in range(_MAX_POSE_STEPS):
        measurement = seen.measurement(belief, shift)
        H, own = measurement.H[:, :POSE], measurement.H[:, state.CORE :]
        if not len(H):
            break
        variances = measurement.variances + own**2 @ belief.P.diagonal()[state.CORE :]
        squares = (measurement.innovation - H @ shift) ** 2 / variances
        weighted = H.T / (variances * (1 + squares / (4 * np.median(squares) + 9)))
        step = np.linalg.solve(weighted @ H + prior, weighted @ measurement.innovation) - shift
        shift += step
        if np.abs(step / units).max() < _LINEAR_STEP:
            break
    return shift


def _adapt_noise(belief: Belief, kind: int, residuals: Array) -> None:
    if residuals.size > POSE:
        ratio = min(float(np.median(residuals)) / _MEDIAN_RESIDUAL, 10.0)
        belief.inflations[2, kind] = max(
            belief.inflations[2, kind] * ratio ** (2 * _NOISE_RATE), 1.0
        )
