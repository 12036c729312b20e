"""An adjusted rig's covariance, what must be held, and which hypotheses the data support."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from calibration_nodes.hand_eye.uncertainty import HELD_SIGMAS, LIMITS, TAPE_SIGMA_M
from calibration_nodes.rig.adjustment import Rig, covariance_of
from calibration_nodes.rig.extrinsics import PER_CAMERA
from calibration_nodes.rig.hypotheses import Hypothesis
from calibration_nodes.rig.observability import (
    body_velocities,
    unobservable_changes,
    unobservable_motions,
    untied_changes,
)
from calibration_nodes.rig.scene_system import SPANS, SceneSystem
from ship_deck_estimation.estimation.least_squares import covariance_root
from ship_deck_estimation.estimation.observability import conditioned, fewest_to_hold
from ship_deck_estimation.geometry.arrays import Array, Mask

_UNOBSERVABLE_LIMITS = 1e3  # the sigma of an unobservable direction, in units of `LIMITS`
_EXACT_M = 1e-3  # how closely a held offset follows its measured prior
_SHARED_ERROR = 0.3  # the bias of all of a camera's tracks, as a share of their median error
_USUAL_DISAGREEMENT = 4.0  # formal variances: each of the four clusterings counts the noise once


class Uncertainty:
    """The uncertainty of the rig's k shared parameters. The first 7 c are the mounts'.

    Attributes:
        information: (k, k) of the data alone.
        gradient: (k,) likewise.
        cluster_gradients: (s, k), see `SceneSystem.cluster_gradients`.
        gauge: (k, k) from the adjustment's unit of length to the result's.
        measured: (c,) the mounts with a prior from a tape measure.
    """

    def __init__(
        self,
        rig: Rig,
        systems: Sequence[SceneSystem],
        steps: Array,
        pair: tuple[int, int] | None,
        measured: Mask,
    ) -> None:
        """From what `adjust` returns. The distance between a `pair` of cameras counts as exact."""
        self.rig, self.measured = rig, measured
        self.information = np.sum([each.normal for each in systems], axis=0)
        self.gradient = np.sum([each.gradient for each in systems], 0) + self.information @ steps
        self.cluster_gradients = np.vstack([each.cluster_gradients() for each in systems])
        self.gauge = keeping_distance(rig, *pair, len(steps)) if pair else np.eye(len(steps))

    def to_hold(self, leniency: float = 1.0) -> Mask:
        """(c, 7) the fewest parameters to hold so that the rest are within the limits."""
        given, size = self.rig.given, self.rig.mounts.size
        covariance = self.gauge[:size, :size] @ self._unheld @ self.gauge[:size, :size].T
        return fewest_to_hold(
            given.ravel(),
            lambda held: np.diag(conditioned(covariance, held & ~given.ravel())),
            leniency * np.tile(LIMITS[:PER_CAMERA], len(given)),
            np.repeat(1.0 + self.measured, PER_CAMERA),  # Prefer to hold what was measured.
        ).reshape(given.shape)

    def places_to_hold(self, held: Mask, priors: Array) -> Array:
        """(c, 3) the positions, moved towards their priors along the unobservable directions."""
        places, taped = self.rig.mounts.poses[:, :3, 3], held[:, :3] & self.measured[:, None]
        offsets = np.tile(np.arange(PER_CAMERA) < 3, len(held))
        covariance = self._unheld[np.ix_(offsets, offsets)]
        spread = np.diag(np.where(taped, _EXACT_M, HELD_SIGMAS[:3]).ravel() ** 2)
        pull = covariance @ np.linalg.solve(covariance + spread, (priors - places).ravel())
        return places + pull.reshape(-1, 3)

    def hypotheses(self) -> list[Hypothesis]:
        """The rig's, each at its likeliest level."""
        never = *self._untestable, "shape"
        return [
            replace(each, level=0 if each.kind in never else int(chances.argmax()))
            for each, (chances, _) in zip(self.rig.hypotheses, self._evidence, strict=True)
        ]

    def covariance(self, with_wider: bool = True) -> Array:
        """(k, k) including the errors of held values and, if wanted, of the hypotheses' levels."""
        rig, size = self.rig, self.rig.mounts.size
        inverse, robust = self._covariances(rig)
        by_priors = inverse * np.diag(rig.prior()[0])  # the Jacobian by each prior's mean
        sigmas = np.tile(HELD_SIGMAS[:PER_CAMERA], (len(rig.held), 1))
        sigmas[self.measured, :3] = TAPE_SIGMA_M
        of_held = by_priors[:, :size] * (sigmas * rig.unknown).ravel()
        covariance = robust + of_held @ of_held.T + self._of_clocks(inverse)
        if with_wider:
            covariance += self._of_wider_levels(by_priors)
        loose = untied_changes(rig)
        covariance[:size, :size] += loose @ loose.T
        covariance = self.gauge @ covariance @ self.gauge.T
        covariance[:size, :size] += self._persistence**2 * _biases(rig)
        return covariance

    @cached_property
    def _unheld(self) -> Array:
        """(7 c, 7 c) the mounts' covariance if nothing were held."""
        rig, size = self.rig, self.rig.mounts.size
        limits = np.tile(LIMITS[:PER_CAMERA], len(rig.held))[:, None]
        changes = unobservable_changes(rig)
        changes = _UNOBSERVABLE_LIMITS * changes / (np.abs(changes / limits).max(axis=0) + 1e-9)
        robust = self._covariances(replace(rig, held=rig.given))[1]
        return robust[:size, :size] + changes @ changes.T

    @cached_property
    def _untestable(self) -> tuple[str, ...]:
        """The hypotheses that cannot be tested. On flat water, heading looks like mount yaw."""
        return ("centre", "heading") if unobservable_motions(self.rig).size else ("centre",)

    def _of_wider_levels(self, by_priors: Array) -> Array:
        """(k, k) from the chance that a parameter needs a wider prior than it was given."""
        # The lens's own terms absorb most of any distortion that its model lacks.
        precision = self._widest(with_shapes=False).prior()[0]
        with_free_lens = covariance_of(self.information + precision) * np.diag(precision)
        covariance = np.zeros_like(by_priors)
        for each, (chances, moments) in zip(self.rig.hypotheses, self._evidence, strict=True):
            responses = with_free_lens if each.kind == "shape" else by_priors
            response = responses[:, self.rig.mounts.size + each.columns]
            wider = slice(each.level + 1, None)
            covariance += response @ np.tensordot(chances[wider], moments[wider], 1) @ response.T
        return covariance

    def _widest(self, with_shapes: bool) -> Rig:
        """With every hypothesis that can be tested at its widest."""
        held = self._untestable if with_shapes else (*self._untestable, "shape")
        levels = [replace(h, level=0 if h.kind in held else -1) for h in self.rig.hypotheses]
        return replace(self.rig, hypotheses=levels)

    def _fit(self, rig: Rig) -> tuple[Array, Array, Array]:
        """Under this rig's priors: the parameters, and their formal and robust covariances."""
        precision, from_priors = rig.prior()
        inverse, robust = self._covariances(rig)
        return from_priors - inverse @ (self.gradient + precision @ from_priors), inverse, robust

    @cached_property
    def _evidence(self) -> list[tuple[Array, Array]]:
        """`Hypothesis.posterior` of each. A `shape` is held while the others are tested."""
        fits, evidence = [self._fit(self._widest(shapes)) for shapes in (False, True)], []
        for each in self.rig.hypotheses:
            if each.kind in self._untestable:
                evidence.append(each.prior())
                continue
            estimates, inverse, covariance = fits[each.kind == "shape"]
            columns = self.rig.mounts.size + each.columns
            estimate, block = estimates[columns], np.ix_(columns, columns)
            shrinkage = inverse[block] / each.levels[-1] ** 2
            noise = covariance[block] - shrinkage @ inverse[block]
            evidence.append(each.posterior(estimate, np.eye(len(columns)) - shrinkage, noise))
        return evidence

    def _of_clocks(self, inverse: Array) -> Array:
        """(k, k) the clocks' covariance from errors that repeat in every turn of the vessel.

        Where the clusters disagree on a clock by more than their noise, their mean is taken to be
        as wrong as one span's estimate: a random effect, as in `hand_eye.lasting`.
        """
        rows = np.arange(PER_CAMERA - 1, self.rig.mounts.size, PER_CAMERA)
        clocks, shifts = np.ix_(rows, rows), self.cluster_gradients @ inverse[:, rows]
        excess, axes = np.linalg.eigh(shifts.T @ shifts - inverse[clocks])
        covariance = np.zeros_like(inverse)
        covariance[clocks] = SPANS * (axes * np.maximum(excess, 0.0)) @ axes.T
        return covariance

    def _covariances(self, rig: Rig) -> tuple[Array, Array]:
        """Under this rig's priors: the formal one, and that plus how much the clusters disagree.

        Where the tracks' errors are white, the formal one already covers the usual disagreement.
        """
        root = covariance_root(self.information + rig.prior()[0])
        shifts = self.cluster_gradients @ root
        spreads, axes = np.linalg.eigh(shifts.T @ shifts)
        added = np.maximum(self._persistence * spreads, spreads - _USUAL_DISAGREEMENT)
        return root @ root.T, (root @ axes * (1 + added)) @ (root @ axes).T

    @cached_property
    def _persistence(self) -> float:
        return max(each.persistence(each.errors(self.rig.mounts)) for each in self.rig.scenes)


def keeping_distance(rig: Rig, first: int, second: int, size: int) -> Array:
    """(size, size) how the errors change when the rig is scaled to one fixed distance."""
    levers, slope = np.zeros((2, *rig.held.shape))
    levers[:, :3] = rig.mounts.poses[:, :3, 3]
    baseline = levers[second] - levers[first]
    slope[second], slope[first] = baseline, -baseline
    change = np.outer(levers, slope) / (baseline @ baseline)
    return np.eye(size) - np.pad(change, (0, size - levers.size))


def _biases(rig: Rig) -> Array:
    """(7 c, 7 c) from the bias of tracking: all patches slip alike as the viewpoint changes."""
    angles, depth = np.zeros(len(rig.held)), rig.depth
    for camera, errors in enumerate(rig.errors_by_camera()):
        angles[camera] = _SHARED_ERROR * np.median(errors) / rig.optics.lenses[camera].focal_px
    if not rig.has_body:  # The first camera's error is in every mount that is given in its frame.
        angles[len(rig.optics) :] = angles[0]
    flow_rad_s = np.linalg.norm(body_velocities(rig) / [[1.0], [depth]], axis=(1, 2)).mean()
    clock = 0.0 if rig.same_clock and not rig.has_body else 1 / flow_rad_s
    sigmas = np.outer(angles, [depth, depth, depth, 1.0, 1.0, 1.0, clock]) * ~rig.given
    covariance = np.diag(sigmas.ravel() ** 2)
    if rig.same_clock:
        clocks = slice(PER_CAMERA - 1, PER_CAMERA * len(rig.optics), PER_CAMERA)
        covariance[clocks, clocks] = sigmas[:, -1].max() ** 2
    return covariance
